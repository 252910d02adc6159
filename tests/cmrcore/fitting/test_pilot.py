import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrcore.fitting import fit, pilot
from engine import simulated


@pytest.mark.parametrize(
    "settings",
    [
        {"Phi": "~time + weight"},
        {"Phi": "~weight + rare", "p": "~td + I(Age == 1)"},
        {"family": "popan", "likelihood": "conditional", "p": "~weight"},
        {"family": "huggins", "p": {"formula": "~weight", "share": True}},
    ],
    ids=str,
)
def test_a_start_from_a_coarse_copy_changes_no_estimate(settings, monkeypatch):
    frame = simulated(1, animals=2000)
    frame = frame.assign(weight=np.random.default_rng(1).normal(size=len(frame)), rare=0.0)
    frame.loc[frame.index[4:40], "rare"] = 1.0
    plain = cmrcore.fit(frame, **settings)
    found = []
    monkeypatch.setattr(pilot, "_FEWEST_TRACKS", 1)
    monkeypatch.setattr(fit, "pilot_starts", lambda *given: found.extend(pilot.pilot_starts(*given)) or found)
    pd.testing.assert_frame_equal(cmrcore.fit(frame, **settings).beta, plain.beta, atol=1e-5)
    assert len(found) == 1
