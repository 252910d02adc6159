import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrcore.fitting import fit, pilot
from engine import simulated


@pytest.mark.parametrize(("formula", "pilots"), [("~time + weight", 1), ("~weight + rare", 0)])
def test_a_start_from_a_sample_changes_no_estimate(formula, pilots, monkeypatch):
    frame = simulated(1, animals=4000)
    frame = frame.assign(weight=np.random.default_rng(1).normal(size=len(frame)), rare=0.0)
    frame.loc[frame.index[4:10], "rare"] = 1.0  # none of these is in the sample
    plain = cmrcore.fit(frame, Phi=formula)
    found = []
    monkeypatch.setattr(pilot, "_FEWEST_TRACKS", 1)
    monkeypatch.setattr(fit, "pilot_starts", lambda *given: found.extend(pilot.pilot_starts(*given)) or found)
    pd.testing.assert_frame_equal(cmrcore.fit(frame, Phi=formula).beta, plain.beta, atol=1e-4)
    assert len(found) == pilots
