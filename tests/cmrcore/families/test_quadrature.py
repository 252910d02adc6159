"""The integral over an effect for each animal, against a dense grid."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import comb, expit

import cmrcore
from cmrcore.families.chains import family

OCCASIONS = 10
CAPTURES = np.arange(OCCASIONS + 1)
GRID = np.linspace(-9, 9, 2001)


def chances(mean, sigma):
    """Of one history with each number of captures, given that the animal is caught."""
    p, density = expit(mean + sigma * GRID)[:, None], np.exp(-(GRID**2) / 2)
    each = density @ (p**CAPTURES * (1 - p) ** (OCCASIONS - CAPTURES))
    return each[1:] / (density.sum() - each[0])


def fitted(sigma):
    counts = (3000 * comb(OCCASIONS, CAPTURES[1:]) * chances(-1, sigma)).round()
    frame = pd.DataFrame({"ch": [("1" * k).ljust(OCCASIONS, "0") for k in CAPTURES[1:]], "freq": counts})
    results = cmrcore.fit(frame, family="huggins", p={"formula": "~(1 | animal)", "share": True}, starts=1)
    return results, results.models["neg2lnl"][0] + 2 * counts @ np.log(chances(*results.beta["estimate"]))


def test_animals_that_differ_widely_are_integrated_over_closely():
    results, error = fitted(3)
    assert abs(error) < 1e-3
    assert results.beta["estimate"][1] == pytest.approx(3, abs=0.05)
    assert not results.warnings


def test_too_coarse_a_rule_is_warned_of_with_its_error(monkeypatch):
    monkeypatch.setattr(family, "_QUADRATURE_ERROR", 1e-4)
    results, error = fitted(5)
    (said,) = re.findall(r"off by about (\S+) in", " ".join(results.warnings))
    assert float(said) == pytest.approx(abs(error), rel=0.1)
