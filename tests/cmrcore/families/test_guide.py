"""The family in the architecture page's guide, registered and used with no other change."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrcore.families import FAMILIES
from command_line import cmr
from engine import row, simulated

PAGE = Path(__file__).parents[3] / "docs" / "architecture.md"


@pytest.fixture
def frame(tmp_path, monkeypatch):
    code = re.search(r'title="transients.py"\n(.*?)```', PAGE.read_text(), re.DOTALL)[1]
    (tmp_path / "transients.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(FAMILIES, "transients", "transients:TRANSIENTS")
    residents = simulated(1, 600)
    passing = pd.DataFrame({"ch": ["100000", "010000", "001000", "000100", "000010"] * 30})
    frame = pd.concat([residents, passing], ignore_index=True)
    return frame.assign(weight=np.sin(frame.index))


def test_it_is_cjs_with_a_survival_of_its_own_after_marking(frame):
    ours = cmrcore.fit(frame, family="transients", ci="profile")
    ages = cmrcore.fit(frame, Phi="~I(Age > 0)", ci="profile")
    assert row(ours.models)[["neg2lnl", "npar"]].tolist() == pytest.approx(
        row(ages.models)[["neg2lnl", "npar"]].tolist()
    )
    limits = ["estimate", "lcl", "ucl"]
    resident = row(ages.real, parameter="Phi", time=2, age=1)[limits].tolist()
    assert row(ours.real, parameter="Phi", time=2)[limits].tolist() == pytest.approx(resident, abs=1e-4)


def test_its_parameters_are_counted(frame):
    """The first tau is confounded with the first Phi, since all are new then."""
    results = cmrcore.fit(frame, family="transients", Phi="~time", tau="~time")
    assert row(results.models)[["n_columns", "npar"]].tolist() == [11, 10]
    assert row(results.real, parameter="tau", time=1)["status"] == "confounded"


def test_it_predicts_and_reports(frame):
    results = cmrcore.fit(frame, family="transients", tau="~weight")
    slope = row(results.beta, term="weight")["estimate"]
    low, high = (
        cmrcore.predict(results, weight=[0, 1])
        .tables["predictions"]
        .query("parameter == 'tau' and time == 1")["estimate"]
    )
    assert np.log(high / (1 - high) / (low / (1 - low))) == pytest.approx(slope)
    frame.to_csv("birds.csv", index=False)
    cmr("fit birds.csv --family transients --formula tau=~Time -o results")
    cmr("report results -o report.html")
    assert "tau" in Path("report.html").read_text("utf-8")
