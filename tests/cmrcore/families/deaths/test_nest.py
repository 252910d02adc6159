"""Nest survival, against its likelihood written out."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit

import cmrcore
from cmrcore.support.messages import InputError
from engine import column, row, rows

DAYS = 30


def simulated_nests(count=150):
    """Visited every third day from finding until the age of 15 days."""
    rng, records = np.random.default_rng(3), []
    for begun, age, cover in zip(*rng.integers(1, [15, 6], (count, 2)).T, rng.random(count), strict=True):
        found = present = checked = begun + age
        while present == checked and checked - begun < 14:
            checked += 3
            ages = np.arange(present, checked) - begun + 1
            present = checked if rng.random() < expit(1.8 + 0.1 * ages + cover).prod() else present
        records.append((found, present, checked, int(present < checked), 2 - begun, cover))
    return pd.DataFrame(
        records, columns=["FirstFound", "LastPresent", "LastChecked", "Fate", "AgeDay1", "cover"]
    )


NESTS = simulated_nests()


def neg2lnl(beta):
    day = np.arange(1, DAYS + 1)
    found, present, checked, failed, age, cover = NESTS.to_numpy().T[:, :, None]
    daily = expit(beta[0] + beta[1] * (age + day - 1) + beta[2] * cover + beta[3] * (day - 1))
    survived = np.where((found <= day) & (day < present), daily, 1).prod(axis=1)
    outlasted = np.where((present <= day) & (day < checked), daily, 1).prod(axis=1)
    return -2 * np.log(survived * (1 - failed[:, 0] * outlasted)).sum()


def test_the_fit_is_the_maximum_of_the_likelihood():
    found = cmrcore.fit(NESTS, family="nest", S="~NestAge + cover + Time")
    beta, model = found.beta["estimate"].to_numpy(float), row(found.models)
    assert neg2lnl(beta) == pytest.approx(model.neg2lnl, abs=1e-6)
    assert minimize(neg2lnl, beta + 0.01).fun == pytest.approx(model.neg2lnl, abs=1e-4)
    assert model.ess == (NESTS["LastPresent"] - NESTS["FirstFound"] + NESTS["Fate"]).sum()


@pytest.mark.parametrize("period", [12, {"days": 12, "first_age": 0}])
def test_a_nest_grows_older_through_its_period(period):
    found = cmrcore.fit(NESTS, family="nest", S="~NestAge + cover + Time", nesting_period=period)
    beta, day = found.beta["estimate"].to_numpy(float), np.arange(12)
    columns = np.column_stack([day * 0 + 1, day + (period == 12), day * 0 + NESTS["cover"].mean(), day + 4])
    daily = expit(columns @ beta)
    slope = daily.prod() * (1 - daily) @ columns
    error = np.sqrt(slope @ found.beta_vcov["value"].to_numpy(float).reshape(4, 4) @ slope)
    lower = expit(logit(daily.prod()) - 1.96 * error / daily.prod() / (1 - daily.prod()))
    ours = row(found.derived, quantity="S_period", time=5)
    assert (ours.estimate, ours.se, ours.lcl) == pytest.approx((daily.prod(), error, lower))
    assert rows(found.derived, quantity="S_period")["time"].max() + 12 == NESTS["LastChecked"].max()


def test_so_does_an_age_that_the_user_makes():
    settings = {"family": "nest", "nesting_period": 12, "design": {"days": "AgeDay1 + Time"}}
    found = cmrcore.fit(NESTS, S=["~NestAge", "~days"], **settings).derived
    theirs, ours = (column(found, quantity="S_period", model=f"S(~{age})") for age in ("days", "NestAge"))
    assert theirs == pytest.approx(ours)


def test_the_period_is_predicted_and_averaged_at_chosen_covariates():
    found = cmrcore.fit(
        NESTS, family="nest", S=["~1", "~cover"], nesting_period=12, predict={"cover": [0, 1]}
    )
    cells, tables = {"time": 1, "at_cover": 1}, found.tables
    daily = np.array(column(tables["predictions"], parameter="S", **cells))
    assert column(tables["predictions"], parameter="S_period", **cells) == pytest.approx(daily**12)
    weights = found.models.set_index("model")["weight"][["S(~1)", "S(~cover)"]].to_numpy(float)
    averaged = row(tables["averaged_predictions"], parameter="S_period", **cells)
    assert averaged.estimate == pytest.approx(weights @ daily**12)


def test_with_constant_survival_the_period_is_a_power():
    found = cmrcore.fit(NESTS, family="nest", nesting_period=12)
    daily, period = row(found.real, time=1), rows(found.derived, quantity="S_period")
    assert period["index"].nunique() == 1
    assert period["estimate"].iloc[0] == pytest.approx(daily.estimate**12)
    assert period["se"].iloc[0] == pytest.approx(12 * daily.estimate**11 * daily.se)


def test_days_between_the_same_visits_cannot_be_told_apart():
    visits = [(1, 5, 5, 0, 20), (1, 1, 3, 1, 4), (1, 3, 5, 1, 3)]
    frame = pd.DataFrame(visits, columns=["FirstFound", "LastPresent", "LastChecked", "Fate", "Freq"])
    found = cmrcore.fit(frame, family="nest", S="~time")
    assert row(found.models).npar == 2
    assert column(found.real, "status") == ["confounded"] * 4
    assert (row(found.derived).estimate, row(found.derived).status) == (pytest.approx(20 / 27), "ok")


def test_the_age_when_found_serves_for_the_age_on_day_one():
    aged = NESTS.assign(AgeFound=NESTS["AgeDay1"] + NESTS["FirstFound"] - 1).drop(columns="AgeDay1")
    ours, theirs = (cmrcore.fit(frame, family="nest", S="~NestAge").beta for frame in (aged, NESTS))
    assert ours["estimate"].tolist() == pytest.approx(theirs["estimate"].tolist())


def test_what_a_period_and_an_age_need():
    with pytest.raises(InputError, match="span only"):
        cmrcore.fit(NESTS, family="nest", nesting_period=DAYS + 10)
    with pytest.raises(InputError, match="is for nest"):
        cmrcore.fit(NESTS, nesting_period=10)
    with pytest.raises(InputError, match="cannot be cut"):
        cmrcore.fit(NESTS, family="nest", select={"occasions": [1, 2, 3, 4, 5, 6]})
    with pytest.raises(InputError, match="would not rise"):
        cmrcore.fit(NESTS.rename(columns={"AgeDay1": "NestAge"}), family="nest", S="~NestAge")
    with pytest.raises(InputError, match="one start for all"):
        cmrcore.fit(NESTS.assign(site="a"), family="nest", S="~NestAge", begin_times={"site": {"a": 9}})
    with pytest.raises(InputError, match="AgeFound, or AgeDay1"):
        cmrcore.fit(NESTS.drop(columns="AgeDay1"), family="nest", S="~NestAge")


def test_a_fit_that_the_log_link_holds_back_says_so():
    design = {"family": "nest", "occasions": 30, "visits": 4, "nesting_period": 10, "releases": 20}
    nests = cmrcore.simulate(truth={"S": "0.9 + 0.008 * pmin(NestAge, 11)"}, expected=True, **design)
    models = [{"name": link, "S": {"formula": "~NestAge", "link": link}} for link in ("log", "logit")]
    models += [{"name": "constant", "S": {"link": "log"}}]
    results = cmrcore.fit(nests, family="nest", models=models, starts=1)
    assert results.models.set_index("model")["message"].dropna().to_dict() == {"log": "held at a limit"}
    assert any(text.startswith("In log a probability that is not shown") for text in results.warnings)
