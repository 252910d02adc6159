"""Known fates, against R's glm and survfit, and against the binomial written out."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cmrcore
from cmrcore.support.messages import InputError
from engine import column, counted, row, rows

PEERS = Path(__file__).parent / "peers"
ANSWERS = [json.loads(line) for line in (PEERS / "glm.jsonl").read_text().splitlines()]
COLLARS = pd.read_csv(PEERS / "glm.csv", dtype={"ch": str})
STAGGERED = counted({"101010": 30, "110000": 5, "101100": 4, "001011": 3, "100010": 6, "101000": 2})


def fit(frame, **settings):
    return cmrcore.fit(frame, family="known-fate", **settings)


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda answer: answer["formula"])
def test_it_equals_glm(answer):
    found = fit(COLLARS, S={"formula": answer["formula"], "link": answer["link"]})
    model, beta = row(found.models), found.beta.set_index("term").loc[answer["term"]]
    assert (model.neg2lnl, model.ess, model.npar) == pytest.approx(
        (answer["neg2lnl"], answer["ess"], len(beta))
    )
    assert beta["estimate"].tolist() == pytest.approx(answer["estimate"], abs=1e-5)
    if answer["link"] == "logit":  # otherwise glm's errors are from the expected information
        assert beta["se"].tolist() == pytest.approx(answer["se"], rel=1e-4)


def test_the_kaplan_meier_table_equals_survfit_and_the_full_model():
    found, theirs = fit(COLLARS[["ch", "sex"]], S="~sex * time"), pd.read_csv(PEERS / "survfit.csv")
    table = found.tables["kaplan_meier"]
    ours = theirs[["sex", "time"]].astype({"time": float}).merge(table)
    for name in theirs.columns[2:]:
        assert ours[name].tolist() == pytest.approx(theirs[name].tolist())
    assert table["expected"].tolist() == pytest.approx(table["estimate"].tolist(), abs=1e-6)
    assert row(found.models).deviance == pytest.approx(0, abs=1e-5)
    for name in ("estimate", "se", "lcl", "ucl"):
        assert column(found.derived, name) == pytest.approx(column(table, name, time=7), abs=1e-5)


def test_unequal_intervals_are_powers_of_survival():
    lengths, at_risk, deaths = np.array([[1, 2, 0.5], [47, 39, 39], [5, 4, 3]])
    found = fit(STAGGERED, intervals=lengths.tolist(), S="~Time")
    intercept, slope = found.beta["estimate"]
    survival = expit(intercept + slope * np.array([0, 2, 2.5])) ** lengths
    height = (at_risk - deaths) @ np.log(survival) + deaths @ np.log1p(-survival)
    assert row(found.models).neg2lnl == pytest.approx(-2 * height)
    assert column(found.real, "time") == [2, 4, 4.5]
    assert row(found.derived, quantity="S_overall").estimate == pytest.approx(survival.prod())


def test_an_interval_that_nobody_was_monitored_in_does_not_count():
    found = fit(counted({"100010": 30, "110000": 5, "100011": 3}), S="~time")
    assert (row(found.models).npar, row(found.models).deviance_df) == (2, 0)
    assert column(found.real, "status") == ["ok", "confounded", "ok"]
    assert row(found.derived).status == "confounded"


def test_an_interval_without_deaths_leaves_overall_survival_its_error():
    found = fit(counted({"1010": 30, "1100": 10}), S="~time")
    assert column(found.real, "status") == ["ok", "boundary"]
    overall = row(found.derived)
    assert (overall.estimate, overall.se) == pytest.approx((0.75, np.sqrt(0.75 * 0.25 / 40)), abs=1e-5)


def test_overall_survival_follows_the_age_of_an_animal_there_from_the_start():
    found = fit(STAGGERED, S="~Age")
    oldest = [row(found.real, time=age + 1, age=age).estimate for age in (1, 2, 3)]
    assert row(found.derived).estimate == pytest.approx(np.prod(oldest))
    assert len(rows(found.real, age=1)) == 2


def test_selected_occasions_keep_the_intervals_between_them():
    whole, part = (fit(COLLARS, S="~time", select={"occasions": kept}) for kept in (None, [2, 3, 4]))
    assert column(part.real) == pytest.approx(column(whole.real)[1:3])
    assert any("end at occasion 4, without the interval" in text for text in part.notices)
    assert row(part.models).ess == sum(ch[2:6:2].count("1") for ch in COLLARS["ch"])


def test_a_covariate_must_be_known_while_the_animal_is_monitored():
    gap = COLLARS.assign(snow2=COLLARS["snow2"].where(COLLARS.index != COLLARS["snow2"].first_valid_index()))
    with pytest.raises(InputError, match="'snow2' is missing"):
        fit(gap, S="~snow")


@pytest.mark.parametrize(
    ("counts", "said"),
    [
        ({"100000": 9, "100100": 2}, "'100100' has a death while .* not monitored.* recovery or brownie"),
        ({"101000": 9, "100100": 2}, "family burnham"),
        ({"101000": -9, "101100": 2}, "negative count"),
    ],
)
def test_other_data_are_refused(counts, said):
    with pytest.raises(InputError, match=said):
        fit(counted(counts))


@pytest.mark.parametrize("intervals", [[1, 1, 1], [1, 2, 0.5]])
def test_each_rate_is_paired_with_its_own_interval(intervals):
    found = fit(STAGGERED, S="~time", intervals=intervals, derive={"whole": "prod(S^interval)"})
    by_hand = np.prod(np.array(column(found.real, parameter="S")) ** intervals)
    assert row(found.derived, quantity="whole").estimate == pytest.approx(by_hand)


def test_a_fit_with_its_own_interval_is_simulated_in_the_unit_of_the_data():
    plain, halved = (fit(STAGGERED, S={"formula": "~time", **own}) for own in ({}, {"interval": "2"}))
    counts = [cmrcore.simulate(each, releases=100, expected=True).counts for each in (plain, halved)]
    assert counts[1] == pytest.approx(counts[0], rel=1e-4)


def test_each_of_many_animals_keeps_its_own_effect():
    animals = pd.DataFrame({"ch": np.resize(["101010", "110000", "101100"], 12_000), "id": range(12_000)})
    assert fit(animals, encounters="live-dead", S="~(1 | id)").random["term"].nunique() == 12_000


def test_the_dead_are_not_among_the_animals_caught():
    found = fit(STAGGERED, derive={"seen": "n[time == 2] * S[time == 2] / S[time == 2]"})
    assert row(found.derived, quantity="seen").estimate == pytest.approx(30 + 4 + 3 + 2)
