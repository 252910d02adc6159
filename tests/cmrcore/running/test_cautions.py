"""What is said where a name or a formula may not mean what its author thinks."""

import numpy as np
import pytest
from pytest import approx

from cmrcore import InputError, fit
from engine import column, simulated, with_sexes

ANIMALS = with_sexes(simulated(4, occasions=5)).assign(
    oiled=lambda frame: frame.index % 3 == 0, mass=lambda frame: np.cos(frame.index)
)


def said(fits, words):
    return [note.level for note in fits.notes if words in note.text]


def with_series(stem, first=1):
    return ANIMALS.assign(**{f"{stem}{first + k}": np.sin(ANIMALS.index * (k + 1)) for k in range(5)})


@pytest.mark.parametrize("stem", ["td", "age", "Time"])
def test_a_series_named_as_a_built_in_is_kept_and_warned_of(stem):
    fits = fit(with_series(stem), p=[f"~data_{stem}", "~wrapped", f"~{stem}2"], design={"wrapped": stem})
    expected = fit(with_series("x"), p="~x").models["neg2lnl"][0]
    assert column(fits.models, "neg2lnl", p=f"~data_{stem}") == approx([expected])
    assert said(fits, f"write data_{stem}") == ["warning"]


def test_a_series_off_the_times_is_told_which_times():
    with pytest.raises(InputError, match=r"wing1, wing2.* 2011, 2012.*begin_time"):
        fit(with_series("wing"), Phi="~wing", begin_time=2011)
    with pytest.raises(InputError, match=r"no column 'wing1'.*begin_time"):
        fit(with_series("wing", first=3), Phi="~wing")


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("age", {"Phi": "~I(age == 'F')"}),
        ("age", {"Phi": {"fix": [{"where": "age %in% c('F')", "value": 1}]}}),
        ("cohort", {"derive": {"x": "Phi[cohort != 'F']"}}),
        ("Age", {"Phi": "~Age", "family": "popan", "groups": ["Age"]}),
    ],
)
def test_a_refusal_about_a_built_in_names_the_renamed_column(name, settings):
    with pytest.raises(InputError, match=f"data_{name}"):
        fit(ANIMALS.rename(columns={"sex": name}), **settings)


@pytest.mark.parametrize(
    "formula",
    [
        "~oiled",
        "~-1 + oiled",
        "~mass:oiled",
        "~mass * oiled",
        "~-1 + sex + oiled",
        "~sex + sex:oiled",
        "~sex:oiled",
    ],
)
def test_a_logical_is_warned_of_exactly_where_a_factor_would_be_another_model(formula):
    fits = fit(ANIMALS, Phi=[formula, formula.replace("oiled", "factor(oiled)")])
    assert said(fits, "TRUE/FALSE column") == ["warning"] * (fits.models["npar"].nunique() - 1)


@pytest.mark.parametrize(("term", "notes"), [("Time, df = 2", 1), ("Time, knots = 2", 0), ("mass, 2", 0)])
def test_knots_that_differ_from_rmarks_get_a_notice(term, notes):
    assert said(fit(ANIMALS, Phi=f"~ns({term})"), "The knots") == ["notice"] * notes


def test_a_random_effect_of_nearly_single_animals_is_warned_of():
    few = ANIMALS.head(25).assign(nest=(np.arange(25) * 2 // 3).astype(str))
    assert said(fit(few, p="~(1 | nest)", groups=[]), "one animal to a level") == ["warning"]
    assert not said(fit(few, p="~(1 | time)"), "one animal to a level")


def test_popan_says_when_it_chose_the_groups():
    assert said(fit(ANIMALS, family="popan"), "depends on the groups") == ["notice"]
    assert not said(fit(ANIMALS, family="popan", groups=["sex"]), "depends on the groups")
    assert not said(fit(ANIMALS), "depends on the groups")


def test_the_deviance_counts_only_the_covariates_of_its_own_model():
    columns, plain = ["deviance", "deviance_df"], fit(ANIMALS[["ch", "sex"]], groups=["sex"]).models
    models = fit(ANIMALS, Phi=["~1", "~mass"], groups=["sex"]).models.set_index("Phi")
    assert list(models.loc["~1", columns]) == approx(list(plain.loc[0, columns]))
    assert models["deviance"]["~mass"] == models["neg2lnl"]["~mass"]


def test_the_built_in_age_beside_a_column_of_that_name_is_warned_of():
    animals = ANIMALS.rename(columns={"sex": "age"})
    assert said(fit(animals, Phi="~age"), "write data_age") == ["warning"]
    assert not said(fit(animals, Phi="~age", initial_age="age == 'F'"), "write data_age")


def test_a_logical_is_still_warned_of_when_its_heading_is_in_another_case():
    animals = simulated(1).assign(Tagged=lambda frame: frame.index % 2 == 0)
    assert any("factor(tagged)" in text for text in fit(animals, Phi="~-1 + tagged").warnings)


def test_a_series_by_occasion_is_not_taken_for_sessions_in_silence():
    settings = {"family": "robust-huggins", "intervals": [0, 0, 1, 0], "p": "~x", "starts": 1}
    assert said(fit(with_series("x"), **settings), "as in x11") == ["warning"]
    assert not said(fit(with_series("x").drop(columns=["x3", "x4", "x5"]), **settings), "as in x11")


@pytest.mark.parametrize(
    ("formula", "is_warned_of"),
    [
        ("~north * year", True),  # the product is dropped
        ("~north * Time", True),  # it is kept, but barely
        ("~scale(north) * year", False),
        ("~mass * year + I(year^2)", False),
        ("~north + I(north + 2 * mass) + mass + time + year + offset(mass)", False),  # truly aliased
    ],
)
def test_columns_that_are_nearly_aliased_are_warned_of(formula, is_warned_of):
    frame = ANIMALS.assign(north=5.1e6 + 50 * np.sin(ANIMALS.index))
    fits = fit(frame, Phi=formula, design={"year": "Time + 2001"})
    assert said(fits, "too nearly alike") == ["warning"] * is_warned_of


@pytest.mark.parametrize(
    ("formula", "is_warned_of"),
    [("~Time", True), ("~mass", True), ("~sex + time", True), ("~sex * time", False), ("~1", False)],
)
def test_the_sin_link_is_warned_of_where_rates_share_coefficients(formula, is_warned_of):
    fits = fit(ANIMALS, Phi={"formula": formula, "link": "sin"}, p="~Time", starts=1)
    assert said(fits, "periodic") == ["warning"] * is_warned_of


def test_a_prediction_at_what_no_model_uses_is_warned_of():
    settings = {"Phi": ["~1", "~heavy + Age"], "design": {"heavy": "mass > 0"}, "initial_age": "oiled"}
    fits = fit(ANIMALS, predict={"mass": [-1, 1], "oiled": [1], "Age": [1]}, **settings)
    assert said(fits, "No model uses") == said(fits, "'oiled', so setting it") == ["warning"]
    fits = fit(ANIMALS, predict=[{"mass": -1, "heavy": 1}], **settings)
    assert said(fits, "No model uses") == said(fits, "'mass', so setting it") == ["warning"]
    assert not said(fit(with_series("wing"), Phi="~wing", predict={"wing2": [1]}), "No model uses")
