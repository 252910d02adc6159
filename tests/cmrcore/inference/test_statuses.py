"""A status, an error or a doubt must not depend on the units of time, or on where the search started."""

import numpy as np
import pytest
from pytest import approx

from cmrcore import fit
from engine import SET_B, column, counted, row, rows, simulated, with_sexes

ANIMALS = simulated(2, animals=900, occasions=5, survival=0.45)


@pytest.mark.parametrize(("length", "link"), [(0.003, "logit"), (1e-4, "logit"), (0.001, "loglog")])
def test_survival_over_a_short_interval_is_what_it_is_in_other_units(length, link):
    plain = rows(fit(ANIMALS, Phi="~time").real, parameter="Phi")
    survival = {"formula": "~time", "link": link}
    short = fit(ANIMALS, Phi=survival, intervals=[length] * 4, derive={"each": "Phi^interval"})
    assert set(short.real["status"]) == set(short.beta["status"]) == {"ok"}
    assert short.models["message"].isna().all()
    for name in ("estimate", "se"):
        assert column(short.derived, name) == approx(list(plain[name]), rel=1e-4)


@pytest.mark.parametrize(
    ("counts", "edge"), [(SET_B, 1), (counted({"100": 60, "011": 20, "010": 30}), 0)], ids=["all", "none"]
)
def test_a_true_boundary_is_still_one_over_a_short_interval(counts, edge):
    fits = fit(counts, Phi="~time", p={"fix": [{"value": 0.2}]}, intervals=[0.002, 1])
    assert list(row(fits.real, parameter="Phi", time=1)[["status", "estimate"]]) == ["boundary", edge]


@pytest.mark.parametrize("start", [1e-6, 0.5, 1 - 1e-6])
def test_survival_with_no_animal_present_is_confounded(start):
    late = ANIMALS.assign(ch="0" + ANIMALS["ch"])
    fits = fit(late, family="popan", Phi={"formula": "~time", "start": start}, pent="~time")
    assert column(fits.real, "status", parameter="Phi") == ["confounded", *["ok"] * 4]


def test_the_error_of_abundance_is_that_at_the_end_of_the_ridge():
    model = {"family": "popan", "likelihood": "conditional", "Phi": "~time", "pent": "~time"}
    ends = {"formula": "~time", "fix": [{"where": "time %in% c(1, 5)", "value": 1}]}
    expected = column(fit(ANIMALS, p=ends, **model).derived, "se", quantity="N_t")[1:-1]
    for start in (0.1, 0.9):
        free = fit(ANIMALS, p={"formula": "~time", "start": start}, **model)
        assert column(free.derived, "se", quantity="N_t")[1:-1] == approx(expected, rel=1e-4)


def test_barely_determined_means_an_error_above_ten_however_many_cells_there_are():
    frame = with_sexes(simulated(5, animals=60, occasions=20, survival=0.6)).assign(brood=lambda x: x.index)
    fits = fit(frame, Phi="~sex * I(Time^2)", groups=["sex", "brood"])
    assert fits.models["message"].isna().all()
    rare = counted({"11": 0.005, "10": 40})
    fits = fit(rare, p={"fix": [{"value": 1}]})
    assert fits.beta["se"][0] == approx(np.sqrt(1 / 0.005 + 1 / 40), rel=1e-3)
    assert fits.models["message"][0] == "barely determined"


@pytest.mark.parametrize("link", ["logit", "log", "cloglog", "probit"])
def test_days_given_in_years_fit_as_well_with_any_link(link):
    plain = fit(ANIMALS).models["neg2lnl"][0]
    short = fit(ANIMALS, Phi={"link": link}, intervals=[1 / 1500] * 4)
    assert short.models["neg2lnl"][0] == approx(plain, abs=1e-4)
    assert set(short.real["status"]) == {"ok"}


def test_a_covariate_test_does_not_depend_on_the_unit_of_time():
    """With the log link, a change of unit only rescales the coefficients."""
    animals = simulated(3, animals=900, occasions=7, survival=0.5)
    survival = {"formula": "~time", "link": "log"}
    test = {"type": "covariate", "model": "m", "covariate": "Time", "permutations": 0}
    plain, short = (
        fit(animals, name="m", Phi=survival, intervals=[length] * 6, tests=[test]) for length in (1, 0.01)
    )
    for method in ("gls", "moments"):
        expected = [1e4 * value for value in column(plain.variance, "sigma2", method=method)]
        assert column(short.variance, "sigma2", method=method) == approx(expected, rel=1e-3)
