"""What RMark's users are used to saying, against the longer way to say it."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from scipy.stats import binom

from cmrcore import InputError, fit, predict, rerank
from engine import SET_A, column, counted, row, rows, simulated, with_sexes

ANIMALS = with_sexes(simulated(8, animals=400, occasions=5)).assign(
    mass=lambda frame: np.cos(frame.index), wing=lambda frame: np.sin(3 * frame.index)
)


def neg2lnl(**settings):
    return fit(ANIMALS, **settings).models["neg2lnl"][0]


@pytest.mark.parametrize(
    ("fixed", "fix"),
    [
        (0.5, [("TRUE", 0.5)]),
        ({"time": [2, 4], "value": 0.4}, [("time %in% c(2, 4)", 0.4)]),
        ({"time": [2, 4], "value": [0.4, 0.6]}, [("time == 2", 0.4), ("time == 4", 0.6)]),
        ({"sex": "F", "value": 0.4}, [("sex == 'F'", 0.4)]),
    ],
)
def test_fixed_is_a_short_form_of_fix(fixed, fix):
    fits = fit(ANIMALS, p={"fixed": fixed})
    expected = neg2lnl(p={"fix": [{"where": where, "value": value} for where, value in fix]})
    assert [fits.models["neg2lnl"][0], rerank(fits, 2).models["neg2lnl"][0]] == approx([expected] * 2)


@pytest.mark.parametrize("ages", [[0, 1], {"sex": [0, 1]}, {"sex": {"M": 1, "F": 0}}])
def test_initial_ages_by_level(ages):
    model = {"Phi": "~I(Age >= 1)", "groups": ["sex"]}
    assert neg2lnl(initial_age=ages, **model) == approx(neg2lnl(initial_age="sex == 'M'", **model))


def test_age_unit_scales_the_years_since_marking_and_not_the_initial_age():
    fits = fit(ANIMALS, Phi="~Age", initial_age={"sex": [0, 5]}, age_unit=12)
    assert fits.models["neg2lnl"][0] == approx(neg2lnl(Phi="~I(12 * Age + 5 * (sex == 'M'))"))
    assert set(rows(fits.real, parameter="Phi")["age"]) == {0, 12, 24, 36, 5, 17, 29, 41}


def test_groups_that_begin_at_different_times_share_calendar_years():
    begins = {"sex": {"F": 2001, "M": 2003}}
    fits = fit(ANIMALS, Phi=["~time", "~Time", "~cohort"], begin_times=begins, derive={"odds": "Phi / 2"})
    later = "+ 2 * (sex == 'M'))"
    for formula, same in {"time": "factor(time", "Time": "I(Time", "cohort": "factor(cohort"}.items():
        assert column(fits.models, "neg2lnl", Phi=f"~{formula}") == approx([neg2lnl(Phi=f"~{same} {later}")])
    own = {"model": "Phi(~time)p(~1)", "sex": "M"}
    assert column(fits.real, "time", parameter="Phi", **own) == [2003, 2004, 2005, 2006]
    assert column(fits.derived, "time", **own) == [2003, 2004, 2005, 2006]
    assert set(rows(fits.averaged, parameter="Phi", sex="M")["cohort"]) == {2003, 2004, 2005, 2006}
    assert rows(fits.averaged, parameter="Phi")["weight_used"].min() == approx(1)


def test_a_stated_npar_goes_into_the_criteria():
    found = fit(SET_A, Phi="~time", p="~time", npar=4).models.iloc[0]
    assert [found["npar"], found["AIC"]] == approx([4, found["neg2lnl"] + 8])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"p": {"fixed": {"index": [1], "value": 0}}}, "In place of indices"),
        ({"p": {"fixed": {"time": [2, 3, 4], "value": [0, 1]}}}, "one for each time"),
        ({"initial_age": [0, 1]}, "name the one variable"),
        ({"initial_age": {"sex": [0]}}, "each level of sex: F, M"),
        ({"initial_age": {"sex": {"F": 0}}}, "no number for sex = 'M'"),
        ({"begin_times": {"sex": [1, 3]}, "groups": []}, "Add it to `groups`"),
        ({"begin_times": {"sex": [1, 3]}, "residuals": True}, "cannot go with residuals"),
        ({"begin_times": {"sex": [1, 3]}, "derive": {"x": "sum(Phi, over = group)"}}, "single estimates"),
        ({"Phi": ["~1", "~sex"], "npar": 3}, "Split the list"),
        ({"predict": [{"mass": 1}, {"wing": 1}]}, "the same variables"),
        ({"real_columns": ["mass"]}, "individual covariate"),
        ({"ci": "bootstrap", "family": "popan"}, "keeps their number"),
        ({"ci": "bootstrap", "chat": 2}, "not from c-hat"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        fit(ANIMALS, **settings)


def test_prediction_at_paired_points():
    fits, points = fit(ANIMALS, Phi="~mass + wing"), pd.DataFrame({"mass": [0, 1, 2], "wing": [3, -1, 3]})
    intercept, *slopes = column(fits.beta, parameter="Phi")
    found = column(predict(fits, points).predictions, parameter="Phi", time=1)
    assert found == approx(list(expit(intercept + points @ slopes)))


def test_prediction_between_and_beyond_the_occasions_and_ages():
    fits = fit(ANIMALS, Phi=["~Time + Age", "~1"], p="~1", predict={"Time": [0.5, 9], "Age": 1.5})
    model = "Phi(~Time+Age)p(~1)"
    intercept, by_time, by_age = column(fits.beta, parameter="Phi", model=model)
    found = rows(fits.predictions, parameter="Phi", model=model)
    assert list(found["estimate"]) == approx(expit(intercept + by_time * np.array([0.5, 9]) + by_age * 1.5))
    assert list(found["time"]) == [1.5, 10]
    assert column(fits.averaged_predictions, "weight_used", parameter="Phi") == approx([1, 1])


def test_a_time_dependent_model_predicts_only_at_its_own_times():
    fits = fit(ANIMALS, Phi="~time", predict={"Time": [2, 2.5]})
    known, unknown = column(fits.predictions, parameter="Phi")
    assert known == approx(row(fits.real, parameter="Phi", time=3)["estimate"])
    assert np.isnan(unknown)


def test_design_variables_beside_the_estimates():
    design = {"late": "time >= 3", "age": "ifelse(age < 1, 'young', 'old')"}
    fits = fit(ANIMALS, Phi=["~late", "~age"], design=design, real_columns=["late", "age"])
    for table in (fits.real, fits.averaged):
        assert list(table["late"]) == list(1.0 * (table["time"] >= 3))
        assert list(table["design_age"] == "young") == list(table["age"] == 0)
    assert rows(fits.real, model="Phi(~late)p(~1)", parameter="Phi")["index"].nunique() == 2


def test_the_bootstrap_of_a_proportion_is_binomial():
    settings = {"method": "bootstrap", "replicates": 600, "level": 0.8}
    fits = fit(counted({"11": 30, "10": 70}), p={"fixed": 1}, ci=settings, encounters="live")
    survival = row(fits.real, parameter="Phi")
    assert survival["se"] == approx(np.sqrt(0.3 * 0.7 / 100), rel=0.08)
    assert list(survival[["lcl", "ucl"]]) == approx(binom.ppf([0.1, 0.9], 100, 0.3) / 100, abs=0.011)
    assert fits.real_vcov["value"].max() == approx(survival["se"] ** 2)


def test_the_bootstrap_agrees_with_the_hessian_under_the_true_model():
    many = simulated(9, animals=4000, occasions=5).assign(mass=lambda frame: frame.index % 3)
    states = many.assign(
        ch=[ch.replace("1", "B", k % 4).replace("1", "A") for k, ch in enumerate(many["ch"])]
    )
    for frame, model in ((many, {"Phi": "~mass"}), (states, {"family": "multistate", "S": "~mass"})):
        wald, drawn = (
            fit(frame, ci=ci, **model).beta for ci in ("wald", {"method": "bootstrap", "replicates": 100})
        )
        assert column(drawn, "se", term="mass") == approx(column(wald, "se", term="mass"), rel=0.25)
