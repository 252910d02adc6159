"""Zeros that stand for no sampling, and numbers that are no measurements."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cmrcore import fit

RNG = np.random.default_rng(5)
SHARED = {"formula": "~1", "share": True}


def said(fits, words):
    return [note.text for note in fits.notes if words in note.text]


def frame(codes, **variables):
    table = pd.DataFrame({"ch": ["".join(row) for row in codes.astype(str)], **variables})
    return table[table["ch"].str.contains("[1AB]")].reset_index(drop=True)


def caught(occasions, animals=200):
    return (RNG.random((animals, occasions)) < 0.4).astype(int)


def test_a_year_of_zeros_is_warned_of_unless_the_model_allows_for_it():
    codes = caught(5) * [1, 1, 0, 1, 1]
    fixed = {"formula": "~1", "fix": [{"where": "time == 3", "value": 0}]}
    fits = fit(frame(codes), models=[{"name": "plain"}, {"name": "fixed", "p": fixed}, {"p": "~time"}])
    assert "on occasion 3, but captures are expected there by plain. " in said(fits, "Nothing was")[0]
    dotted = fit(frame(np.where([1, 1, 0, 1, 1], codes.astype(str), ".")))
    assert not said(dotted, "Nothing was")
    assert dotted.models["neg2lnl"][0] == approx(fits.models.set_index("model")["neg2lnl"]["fixed"])


@pytest.mark.parametrize(
    ("settings", "where"),
    [
        ({"family": "huggins", "p": SHARED}, "grid B on occasion 1, 2,"),
        ({"family": "huggins", "p": SHARED, "groups": ["grid"]}, "group B on occasion 1, 2,"),
        ({"family": "robust-huggins", "p": SHARED, "intervals": [0, 1, 0]}, "grid B on occasion 1, 2,"),
        ({"family": "cjs", "groups": ["grid"]}, None),  # which counts from the first release
    ],
)
def test_a_grid_that_was_added_later(settings, where):
    codes = caught(4)
    codes[100:, :2] = 0
    warnings = said(fit(frame(codes, grid=np.repeat(["A", "B"], 100)), **settings), "Nothing was")
    assert [where in text for text in warnings] == [True] * bool(where)


def test_a_location_that_was_given_up():
    codes = caught(5, 400)
    codes[200:, 3:] = 0
    animals = frame(codes, Location=np.repeat(["Ash", "Oak"], 200))
    assert said(fit(animals), "in Location Oak on occasion 4, 5,")


def test_a_site_that_was_not_visited():
    codes = np.where(caught(4, 400), RNG.choice(["A", "B"], (400, 4)), "0")
    codes[codes[:, 2] == "B", 2] = "0"
    assert len(said(fit(frame(codes), family="multistate"), "in state B on occasion 3,")) == 1


@pytest.mark.parametrize("code", [-999, 0, 215, 21.5])
def test_a_code_among_measurements(code):
    animals = frame(caught(4), mass=np.linspace(18, 24, 200))
    animals.loc[[3, 9], "mass"] = code
    assert len(said(fit(animals, Phi="~mass"), f"row 4: 'mass' is {code} here and in 1 more")) == (
        code != 21.5
    )


def test_numbered_sites_are_said_to_get_a_slope():
    animals = frame(caught(4), site=np.arange(200) % 3 + 1)
    assert said(fit(animals, Phi="~site"), "one slope")
    assert not said(fit(animals, Phi="~factor(site)"), "one slope")
    assert not said(fit(animals, Phi="~site", groups=["site"]), "one slope")


def test_a_file_of_only_the_resighted():
    codes = caught(4)
    assert said(fit(frame(codes[codes.sum(axis=1) > 1])), "only once")
    assert not said(fit(frame(codes)), "only once")


def test_a_size_under_fixed_rates_keeps_its_limits():
    animals = pd.DataFrame({"ch": ["11", "10", "01"], "freq": [20, 30, 40]})
    size = fit(animals, family="huggins", p=SHARED | {"fixed": 0.4}, ci="profile").derived.iloc[0]
    unseen, spread = 90 / 0.64 - 90, np.sqrt(90 * 0.36) / 0.64
    factor = np.exp(1.96 * np.sqrt(np.log1p((spread / unseen) ** 2)))
    assert [size["lcl"], size["ucl"]] == approx([90 + unseen / factor, 90 + unseen * factor])
