"""Recoveries, alone and with recaptures, against likelihoods written out as sums over what was not seen."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import cmrcore
from cmrcore.support.messages import InputError
from engine import SET_A, column, counted, row

MATRIX = [[40, 22, 15, 6], [55, 30, 12], [38, 25], [47]]
RINGED = [500, 620, 480, 510]


def ringed(matrix=MATRIX, totals=RINGED):
    years, counts = len(matrix[0]), {}
    for cohort, (found, total) in enumerate(zip(matrix, totals, strict=True)):
        for year, count in enumerate([*found, total - sum(found)], start=cohort):
            counts["".join(f"{t == cohort:d}{t == year:d}" for t in range(years))] = count
    return counted(counts)


def cell_chances(survival, recovery, cohort):
    found = [survival[cohort:year].prod() * recovery[year] for year in range(cohort, len(recovery))]
    return np.array([*found, 1 - sum(found)])


def matrix_neg2lnl(rates, matrix=MATRIX, totals=RINGED):
    """`rates` gives S and f by year, for a cohort."""
    return -2 * sum(
        np.array([*found, total - sum(found)]) @ np.log(cell_chances(*rates(cohort), cohort))
        for cohort, (found, total) in enumerate(zip(matrix, totals, strict=True))
    )


def assert_is_the_minimum(found, neg2lnl):
    beta, least = found.beta["estimate"].to_numpy(float), row(found.models).neg2lnl
    assert neg2lnl(beta) == pytest.approx(least, abs=1e-6)
    assert minimize(neg2lnl, beta + 0.1).fun == pytest.approx(least, abs=1e-4)


def test_seber_with_an_age_class_and_unequal_intervals():
    lengths, years = np.array([1, 2, 0.5, 1]), np.arange(4)
    found = cmrcore.fit(ringed(), family="recovery", intervals=lengths.tolist(), S="~I(Age == 0)", r="~Time")

    def rates(beta, cohort):
        survival = expit(beta[0] + beta[1] * (years == cohort)) ** lengths
        return survival, (1 - survival) * expit(beta[2] + beta[3] * np.array([0, 1, 3, 3.5]))

    assert_is_the_minimum(found, lambda beta: matrix_neg2lnl(lambda cohort: rates(beta, cohort)))


def test_brownie_with_a_trend():
    found, years = cmrcore.fit(ringed(), family="brownie", S="~Time", f="~Time"), np.arange(4)
    assert_is_the_minimum(
        found, lambda b: matrix_neg2lnl(lambda _: (expit(b[0] + b[1] * years), expit(b[2] + b[3] * years)))
    )
    assert column(found.real, "time", parameter="S") == [1, 2, 3]


def test_time_dependence_has_the_closed_form_and_one_parameter_fewer_than_seber_states():
    brownie = cmrcore.fit(ringed(), family="brownie", S="~time", f="~time")
    seber = cmrcore.fit(ringed(), family="recovery", S="~time", r="~time")
    cells = np.array([[0] * cohort + found for cohort, found in enumerate(MATRIX)])
    share, by_year = cells.sum(axis=1) / RINGED, cells.sum(axis=0)
    to_come = np.array([cells[: year + 1, year:].sum() for year in range(4)])
    survival = (share * (1 - by_year / to_come))[:-1] / share[1:]
    assert column(brownie.real, parameter="f") == pytest.approx(share * by_year / to_come, abs=1e-6)
    assert column(brownie.real, parameter="S") == pytest.approx(survival, abs=1e-6)
    assert column(seber.real, parameter="S")[:3] == pytest.approx(survival, abs=1e-6)
    assert column(seber.real, "status", time=4) == ["confounded"] * 2
    for model in (row(brownie.models), row(seber.models)):
        assert (model.npar, model.ess, model.deviance_df) == (7, sum(RINGED), 3)


def test_pearson_s_statistic_and_the_residuals_are_those_of_the_matrix():
    tested = {"models": [{"name": "constant"}], "tests": [{"type": "gof", "model": "constant"}]}
    found = cmrcore.fit(ringed(), family="brownie", residuals=True, **tested)
    rates = [np.full(4, expit(beta)) for beta in found.beta["estimate"]]
    expected = np.concatenate([total * cell_chances(*rates, cohort) for cohort, total in enumerate(RINGED)])
    observed = ringed()["freq"].to_numpy()
    test, cells = row(found.tests, method="gof"), found.tables["expected_marray"]
    assert (test.statistic, test.df) == pytest.approx((((observed - expected) ** 2 / expected).sum(), 8))
    assert cells["observed"].tolist() == observed.tolist()
    assert cells["expected"].tolist() == pytest.approx(expected)


def test_a_record_for_each_bird_gives_the_fit_of_the_matrix_and_the_row_of_a_fault():
    matrix = ringed().assign(freq=lambda frame: frame["freq"] * 5)
    birds = matrix.loc[matrix.index.repeat(matrix["freq"]), ["ch"]].reset_index(drop=True)
    each, pooled = (row(cmrcore.fit(frame, family="recovery").models) for frame in (birds, matrix))
    assert (each.neg2lnl, each.deviance, each.ess) == pytest.approx((pooled.neg2lnl, pooled.deviance, 10_550))
    birds.loc[9_000, "ch"] = "10100000"
    with pytest.raises(InputError, match="row 9001"):
        cmrcore.fit(birds, family="recovery")


def test_years_without_ringing_add_one_parameter_each():
    found = cmrcore.fit(ringed(MATRIX[:2], RINGED[:2]), family="brownie", S="~time", f="~time")
    assert row(found.models).npar == 5
    assert column(found.real, "status", parameter="S") == ["ok", "confounded", "confounded"]


def test_birds_ringed_young_need_adults_beside_them():
    young = ringed([[70, 14, 9, 5], [90, 20, 9], [66, 13], [75]])
    both = pd.concat([young.assign(ringed="young"), ringed().assign(ringed="adult")])
    model = {"family": "recovery", "S": "~first", "r": "~first"}
    ages = {"initial_age": "ringed == 'adult'", "design": {"first": "Age == 0"}}
    assert row(cmrcore.fit(both, groups=["ringed"], **ages, **model).models).npar == 4
    grouped = cmrcore.fit(both, groups=["ringed"], **ages, **model).data
    blind, aware = (cmrcore.fit_tests(each) for each in (replace(grouped, initial_age="0"), grouped))
    assert row(blind.gof, test="total").p_value < 0.05 < row(aware.gof, test="total").p_value
    alone = cmrcore.fit(young, design={"first": "Age == 0"}, **model)
    assert row(alone.models).npar == 3
    assert column(alone.real, "status", parameter="S", time=2) == ["confounded", "ok"]


def test_brownie_leaves_no_cohort_a_negative_chance_of_never_being_recovered():
    """Without the constraint, the first cohort's cells would sum to more than 1."""
    found = cmrcore.fit(ringed([[9, 9, 9], [6, 4], [5]], [27, 12, 9]), family="brownie", S="~time", f="~time")
    survival, recovery = (np.array(column(found.real, parameter=name)) for name in "Sf")
    assert row(found.models).converged
    assert cell_chances(survival, recovery, 0)[-1] == pytest.approx(0, abs=1e-5)


def joint_chance(history, survival, capture, reporting, fidelity):
    """Summed over the interval of death and the interval of leaving, either of which may be never."""
    live, dead, total = history[::2], history[1::2], 0.0
    years, first = len(live), live.index("1")
    for death, leaving in itertools.product(range(first, years + 1), range(first, years)):
        chance = survival[first:death].prod() * fidelity[first:leaving].prod()
        chance *= 1 - fidelity[leaving] if leaving < years - 1 else 1
        chance *= 1 - survival[death] if death < years else 1
        for t in range(first, years):
            seen, reported = capture[t] * (t <= min(death, leaving)), reporting[t] * (t == death)
            chance *= {"1": seen, "0": 1 - seen, ".": 1}[live[t]] if t > first else 1
            chance *= reported if dead[t] == "1" else 1 - reported
        total += chance
    return total


def test_burnham_with_dots_and_unequal_intervals():
    counts = {"100000": 210, "110000": 31, "100100": 12, "100001": 9, "101000": 60, "101100": 9, "101001": 4}
    counts |= {"101010": 22, "101011": 3, "100010": 20, "100011": 2, "001000": 150, "001010": 45}
    counts |= {"001100": 20, "001001": 8, "000010": 90, "000011": 11, "10.010": 7, "10.100": 3, "11.000": 5}
    lengths, times = np.array([1, 2, 0.5]), np.array([0, 1, 3])
    found = cmrcore.fit(counted(counts), family="burnham", intervals=lengths.tolist(), S="~Time", p="~time")

    def neg2lnl(beta):
        rates = expit(beta[0] + beta[1] * times) ** lengths, expit(beta[2] + beta[3] * (times == 3))
        rates += np.full(3, expit(beta[4])), np.full(2, expit(beta[5]))
        return -2 * sum(count * np.log(joint_chance(ch, *rates)) for ch, count in counts.items())

    assert_is_the_minimum(found, neg2lnl)
    assert row(found.models).ess == sum(count * ch[::2].count("1") for ch, count in counts.items())
    assert [column(found.real, "time", parameter=name) for name in "pF"] == [[2, 4], [1, 2]]


def test_burnham_without_reports_or_emigration_is_cjs():
    paired = SET_A.assign(ch=["".join(code + "0" for code in ch) for ch in SET_A["ch"]])
    fixed = {"r": {"fix": [{"value": 0}]}, "F": {"fix": [{"value": 1}]}}
    with pytest.warns(UserWarning, match="No animal was found dead"):
        joint = cmrcore.fit(paired, family="burnham", **fixed)
    assert joint.beta["estimate"].tolist() == pytest.approx(cmrcore.fit(SET_A).beta["estimate"].tolist())


@pytest.mark.parametrize(
    ("frame", "family", "said"),
    [
        (counted({"100000": 9, "101100": 2}), "recovery", "row 2: .*'101100' has the animal alive.* burnham"),
        (counted({"100000": 9, "101100": 2}), "brownie", "known-fate"),
        (SET_A, "recovery", "live recaptures.* cjs"),
        (SET_A, "nest", "live recaptures.* cjs"),
        (ringed(), "cjs", "known-fate, recovery, brownie, burnham"),
        (ringed(), "nest", "recovery"),
        (pd.concat([ringed(), counted({"11010000": 1})]), "burnham", "two deaths"),
    ],
)
def test_other_data_are_told_the_family_that_suits(frame, family, said):
    with pytest.raises(InputError, match=said):
        cmrcore.fit(frame, family=family)


@pytest.mark.parametrize(
    ("family", "counts", "said"),
    [
        ("burnham", {"101010": 30, "101100": 12, "100000": 9}, "use known-fate"),
        ("recovery", {"100000": 30, "110000": 12, "001000": 30, "001100": 9}, "use known-fate"),
        ("recovery", {"110000": 12, "100100": 6, "001100": 9}, "Every animal was recovered"),
    ],
)
def test_data_of_another_kind_of_study_are_warned_of(family, counts, said):
    def warns(counts):
        return any(
            said in text
            for text in cmrcore.fit(counted(counts), family=family, encounters="live-dead").warnings
        )

    assert warns(counts)
    assert not warns(counts | {"100001": 1, "000010": 5})


def test_an_occasion_without_recaptures_has_the_deviance_of_p_fixed_at_zero():
    counts = {"10.000": 40, "11.000": 9, "10.100": 6, "10.010": 12, "10.011": 3, "10.001": 2, "000010": 7}
    settings = {"family": "burnham", "encounters": "live-dead", "F": {"fixed": 1}}
    dotted = cmrcore.fit(counted(counts), **settings).models
    zeros = counted({text.replace(".", "0"): count for text, count in counts.items()})
    fixed = cmrcore.fit(zeros, p={"fix": [{"where": "time == 2", "value": 0}]}, **settings).models
    for name in ("deviance", "deviance_df"):
        assert column(dotted, name) == pytest.approx(column(fixed, name))
