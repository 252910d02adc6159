"""Variables that `design` and design tables define."""

import pandas as pd
import pytest
from pytest import approx

from cmrcore import InputError, fit
from engine import simulated

ANIMALS = simulated(6, occasions=5).assign(mass=lambda x: x.index % 7, wing=lambda x: x.index % 5)


def neg2lnl(**settings):
    return fit(ANIMALS, **settings).models["neg2lnl"][0]


@pytest.mark.parametrize(
    "design",
    [
        {"age": "cut(age, c(-1, 0, 1, 99))"},
        {"age": "pmin(Age, 2)"},
        {"old": "age >= 2", "age": "ifelse(old, 2, age)"},
    ],
)
def test_age_can_be_binned_under_its_own_name(design):
    assert neg2lnl(Phi="~age", design=design) == approx(neg2lnl(Phi="~factor(pmin(Age, 2))"))


def test_later_definitions_see_the_bins_and_estimates_keep_the_true_age():
    design = {"age": "ifelse(age < 1, 'young', 'old')", "young": "age == 'young'"}
    fits = fit(ANIMALS, Phi="~young", design=design)
    assert fits.models["neg2lnl"][0] == approx(neg2lnl(Phi="~I(Age < 1)"))
    assert set(fits.real["age"].dropna()) == {0, 1, 2, 3}


def test_one_name_can_differ_between_parameters():
    design = {"size": "ifelse(parameter == 'p', mass, wing)"}
    assert neg2lnl(Phi="~size", p="~size", design=design) == approx(neg2lnl(Phi="~wing", p="~mass"))
    with pytest.raises(InputError, match="Did you mean 'Phi'"):
        neg2lnl(Phi="~I(parameter == 'phi')")


def test_a_design_table_can_be_joined_on_the_parameter():
    table = pd.DataFrame(
        {
            "parameter": ["Phi"] * 4 + ["p"] * 4,
            "time": [1, 2, 3, 4, 2, 3, 4, 5],
            "x": [0, 1, 4, 9, 1, 0, 0, 1],
        }
    )
    expected = neg2lnl(Phi="~I(Time^2)", p="~I(time %in% c(2, 5))")
    assert neg2lnl(Phi="~x", p="~x", design_tables=[table]) == approx(expected)
