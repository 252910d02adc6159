"""The variance over time on its own."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

from cmrcore import InputError, fit
from engine import row, rows, simulated
from trapping import caught, intervals

ANIMALS = simulated(11, animals=2000, occasions=8, survival=[0.5, 0.8, 0.6, 0.75, 0.4, 0.7, 0.65, 0.5])


def examine(frame=ANIMALS, **test):
    return fit(frame, name="t", Phi="~time", tests=[{"type": "variance", "model": "t"} | test])


def test_it_is_the_constant_part_of_a_covariate_test():
    beside = examine(type="covariate", covariate="Time", permutations=0).variance
    assert list(examine().variance["sigma2"]) == approx(list(rows(beside, mean_model="constant")["sigma2"]))


def test_the_real_scale_gives_rmarks_variance_components():
    """RMark 3.1.0's var.components, given this fit's survival rates and their covariance."""
    found = row(examine(scale="real").variance, method="moments")
    assert list(found[["sigma2", "lcl", "ucl", "intercept"]]) == approx(
        [0.013730953, 0.004587626, 0.074297208, 0.6130875], rel=1e-4
    )
    assert found["scale"] == "real"


def test_an_explicit_variance_from_few_animals_is_flagged():
    flagged = [
        any("gls variance" in text for text in examine(frame).warnings)
        for frame in (simulated(0, animals=70, occasions=7), ANIMALS)
    ]
    assert flagged == [True, False]


def test_a_covariate_test_needs_its_covariate():
    with pytest.raises(InputError, match="'covariate' is missing"):
        examine(type="covariate")


def test_a_formula_that_p_shares_with_c_gives_the_variance_of_their_logits():
    rng = np.random.default_rng(1)
    logits = rng.normal(-0.5, 0.6, 10)
    animals = caught(rng.random((20_000, 10)) < expit(logits))
    test = {"type": "variance", "model": "m", "parameter": "p"}
    shared = {"formula": "~time", "share": True}
    found = fit(animals, encounters="live", family="huggins", name="m", p=shared, tests=[test])
    by_method = found.variance.set_index("method")
    assert by_method["sigma2"]["moments"] == approx(logits.var(ddof=1), rel=0.1)
    assert by_method["sigma2"]["gls"] == approx(logits.var(ddof=1), rel=0.25)


def test_times_that_recur_in_each_session_are_refused():
    animals = caught(np.random.default_rng(1).random((200, 8)) < 0.4)
    test = {"type": "variance", "model": "m", "parameter": "p"}
    with pytest.raises(InputError, match="not one rate for each time"):
        fit(animals, family="robust-huggins", intervals=intervals([4, 4]), name="m", p="~time", tests=[test])
