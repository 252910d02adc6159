"""Errors from the expected information, and log-normal intervals."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cmrcore import InputError, fit
from engine import dipper, rows, simulated, with_sexes

EXPECTED = {"information": "expected"}
ANIMALS = with_sexes(simulated(3, 300, 5))


def chance(history, survival, capture):
    """Given the first capture. `capture` is after a miss, and after a capture."""
    first, last = history.index("1"), history.rindex("1")
    total = 0.0
    for death in range(last, len(history)):
        path = survival ** (death - first) * (1 - survival if death < len(history) - 1 else 1)
        for before, now in itertools.pairwise(history[first : death + 1]):
            path *= capture[int(before)] if now == "1" else 1 - capture[int(before)]
        total += path
    return total


def test_the_information_is_the_sum_over_all_histories():
    found = fit(ANIMALS[["ch"]], p="~td", ci=EXPECTED).beta
    cohorts = ANIMALS["ch"].str.index("1").value_counts()
    histories = ["".join(codes) for codes in itertools.product("01", repeat=5)][1:]

    def counts(beta):
        survival, *capture = 1 / (1 + np.exp(-np.array([beta[0], beta[1], beta[1] + beta[2]])))
        return np.array([cohorts.get(h.index("1"), 0) * chance(h, survival, capture) for h in histories])

    beta = found["estimate"].to_numpy()
    slopes = np.array([(counts(beta + step) - counts(beta - step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    information = slopes / np.maximum(counts(beta), 1e-300) @ slopes.T
    assert list(found["se"]) == approx(np.sqrt(np.linalg.inv(information).diagonal()), rel=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"family": "popan", "pent": "~time"},
        {"family": "popan", "likelihood": "conditional", "pent": "~time"},
    ],
)
def test_both_informations_agree_where_the_model_fits_its_statistics_exactly(settings):
    """With losses on capture, too. The full POPAN likelihood is a half animal from exact."""
    animals = simulated(1, 4000, 5)
    lost = (animals.index % 4 == 0) & (animals["ch"].str[2] == "1")
    frame = pd.DataFrame(
        {"ch": animals["ch"].where(~lost, animals["ch"].str[:3] + "00"), "freq": 1 - 2 * lost}
    )
    observed, expected = (
        fit(frame, Phi="~time", p="~time", ci=ci, **settings).real.query("parameter == 'Phi' and time < 4")[
            "se"
        ]
        for ci in ("wald", EXPECTED)
    )
    assert list(expected) == approx(list(observed), rel=2e-3)


def test_a_random_effect_is_refused():
    with pytest.raises(InputError, match="observed information only"):
        fit(ANIMALS, Phi="~(1 | time)", ci=EXPECTED)


def test_log_normal_intervals_are_those_of_lebreton_et_al():
    real = fit(dipper(), Phi="~I(time %in% c(1982, 1983))", ci="lognormal").real
    limits = [rows(real, parameter=name)[["lcl", "ucl"]].iloc[0].tolist() for name in ("Phi", "p")]
    assert limits == [approx([0.549, 0.671], abs=1e-3), approx([0.845, 0.959], abs=1.5e-3)]


def test_a_log_normal_interval_of_a_probability_stops_at_1():
    assert fit(dipper(), p="~time", ci="lognormal").real["ucl"].max() == 1
