"""The POPAN family: abundance, entries, closure, and its two likelihoods."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar
from scipy.special import expit

import cmrcore
import cmrformats
import twin
from cmrcore import InputError
from engine import SET_A, column, counted, row, rows, simulated, with_sexes

LIKELIHOODS = ["full", "conditional"]
ENTRY = [0.4, 0.1, 0.2, 0.1, 0.1, 0.1]
OPEN = simulated(1, 800, entry=ENTRY)
TIME = {"Phi": "~time", "p": "~time", "pent": "~time"}


def fit(frame, **settings):
    return cmrcore.fit(frame, family="popan", encounters="live", **settings)


def fixed(value, where="TRUE", **others):
    return {"fix": [{"where": where, "value": value}], **others}


def known(frame, **settings):
    entry = {"fix": [{"where": "time == 2", "value": 0.3}, {"where": "time == 3", "value": 0.2}]}
    return fit(frame, Phi=fixed(0.8), pent=entry, N=fixed(1000), **settings).derived


def test_abundance_follows_from_entries_and_survival():
    derived = known(SET_A)
    assert column(derived, quantity="N_t") == approx([500, 700, 760])
    assert (column(derived, quantity="B"), column(derived, "time", quantity="B")) == (
        approx([300, 200]),
        [2, 3],
    )
    gross = np.array([300, 200]) * math.log(0.8) / (0.8 - 1)
    assert column(derived, quantity="B_gross") == approx(gross)
    assert column(derived, quantity="N_gross") == approx([500 + gross.sum()])
    assert set(derived["status"]) == {"fixed"}


def test_losses_leave_the_population_and_injections_join_it():
    assert column(known(pd.concat([SET_A, counted({"100": -10})])), quantity="N_t") == approx(
        [500, 692, 753.6]
    )
    added = pd.concat([SET_A.assign(injected=False), counted({"010": 10}, injected=True)])
    assert column(known(added), quantity="N_t") == approx([500, 700, 768])


def test_entries_are_not_scaled_by_the_interval_but_survival_is():
    entry = {"fix": [{"where": "time == 3", "value": 0.3}, {"where": "time == 3.5", "value": 0.2}]}
    derived = fit(SET_A, Phi=fixed(0.8), pent=entry, N=fixed(1000), intervals=[2, 0.5]).derived
    assert column(derived, quantity="N_t") == approx([500, 620, 620 * 0.8**0.5 + 200])
    assert column(derived, quantity="B_gross")[0] == approx(300 * math.log(0.64) / (0.64 - 1))


def test_an_animal_never_seen_was_missed_on_every_occasion():
    fits = fit(SET_A, likelihood="conditional", Phi=fixed(1), p=fixed(0.5), pent=fixed(0))
    size = row(fits.real, parameter="N")
    assert size["estimate"] == approx(150 / (1 - 0.125))
    assert size["se"] == approx(math.sqrt(150 * 0.125) / (1 - 0.125))


def test_every_occasion_has_a_capture_probability_and_every_animal_counts():
    fits = fit(pd.concat([SET_A, counted({"001": 25})]))
    assert column(fits.real, "time", parameter="p") == [1, 2, 3]
    assert column(fits.real, "time", parameter="pent") == [2, 3]
    assert row(fits.real, parameter="N", time=None)["lcl"] > 175
    assert fits.models["ess"][0] == 270


def test_the_interval_for_n_is_log_normal_in_those_never_seen():
    size = row(fit(OPEN).real, parameter="N")
    unseen = size["estimate"] - len(OPEN)
    factor = math.exp(1.96 * math.sqrt(math.log(1 + (size["se"] / unseen) ** 2)))
    assert [size["lcl"], size["ucl"]] == approx([len(OPEN) + unseen / factor, len(OPEN) + unseen * factor])


def test_the_profile_interval_for_n_is_where_fixing_n_costs_enough():
    fits = fit(OPEN, ci="profile")
    for limit in row(fits.real, parameter="N")[["lcl", "ucl"]]:
        rise = fit(OPEN, N=fixed(limit)).models["neg2lnl"][0] - fits.models["neg2lnl"][0]
        assert rise == approx(1.96**2, abs=0.01)


def test_derived_errors_are_the_delta_methods():
    frame = OPEN.assign(freq=np.where(OPEN.index % 9, 1, -1))
    fits = fit(frame, Phi="~Time", pent="~Time")
    lost = np.bincount(frame["ch"][frame["freq"] < 0].str.rindex("1"))

    def derived(b):
        survival, odds = expit(b[0] + b[1] * np.arange(5)), np.append(1, np.exp(b[3] + b[4] * np.arange(5)))
        entries = (len(frame) + math.exp(b[5])) * odds / odds.sum()
        sizes = [entries[0]]
        for j in range(5):
            sizes.append((sizes[-1] - lost[j]) * survival[j] + entries[j + 1])
        gross = entries[1:] * np.log(survival) / (survival - 1)
        return np.array([*sizes, *entries[1:], *gross, entries[0] + gross.sum()])

    slopes = twin.slopes(derived, column(fits.beta))
    covariance = slopes.T @ fits.beta_vcov["value"].to_numpy().reshape(6, 6) @ slopes
    assert column(fits.derived) == approx(derived(column(fits.beta)))
    assert column(fits.derived, "se") == approx(np.sqrt(covariance.diagonal()), rel=1e-5)
    assert column(fits.derived_vcov, "value") == approx(covariance.ravel(), rel=1e-4)


def test_the_conditional_time_model_is_jollys_closed_form():
    frame = simulated(2, 3000, entry=ENTRY)
    seen = np.array([[code == "1" for code in ch] for ch in frame["ch"]])
    before, after = seen.cumsum(1) > seen, seen[:, ::-1].cumsum(1)[:, ::-1] > seen
    n, m, r, z = (flags.sum(0)[1:-1] for flags in (seen, seen & before, seen & after, ~seen & before & after))
    derived = fit(frame, likelihood="conditional", **TIME).derived
    assert column(derived, quantity="N_t", status="ok") == approx((m + n * z / r) * n / m, rel=1e-5)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_the_time_model_flags_its_ends_and_all_that_rests_on_them(likelihood):
    fits = fit(simulated(2, 3000, entry=ENTRY), likelihood=likelihood, **TIME)
    assert fits.models["npar"][0] == 3 * 6 - 3 - (likelihood == "conditional")
    for parameter, times in {"Phi": [1, 2, 3, 4], "p": [2, 3, 4, 5], "N": []}.items():
        assert column(fits.real, "time", parameter=parameter, status="ok") == times
    for quantity, times in {"N_t": [2, 3, 4, 5], "B": [3, 4, 5], "B_gross": [3, 4, 5], "N_gross": []}.items():
        assert column(fits.derived, "time", quantity=quantity, status="ok") == times
    assert rows(fits.derived, status="confounded")["se"].isna().all()


def test_full_closure_is_the_closed_population_model():
    frame = simulated(3, 200, 4, survival=1, capture=0.3, entry=[1, 0, 0, 0])
    seen, captures = len(frame), frame["ch"].str.count("1").sum()

    def deviance(size):
        p = captures / (4 * size)
        return (
            math.lgamma(size - seen + 1)
            - math.lgamma(size + 1)
            - captures * math.log(p)
            - (4 * size - captures) * math.log(1 - p)
        )

    size = minimize_scalar(deviance, bounds=(seen, 1000)).x
    fits = fit(frame, Phi=fixed(1), pent=fixed(0))
    assert fits.models["npar"][0] == 2
    assert column(fits.derived, quantity="N_t") == approx([size] * 4, rel=1e-5)
    assert column(fits.derived, quantity="N_gross") == approx([size], rel=1e-5)
    assert (column(fits.derived, quantity="B"), column(fits.derived, "status", quantity="B")) == (
        [0] * 3,
        ["fixed"] * 3,
    )


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_closure_to_births_or_deaths_frees_one_end(likelihood):
    deaths_only = simulated(4, 1000, entry=[1, 0, 0, 0, 0, 0])
    fits = fit(deaths_only, likelihood=likelihood, **TIME | {"pent": fixed(0)})
    assert column(fits.derived, "time", quantity="N_t", status="ok") == [1, 2, 3, 4, 5]
    first = row(fits.derived, quantity="N_t", time=1)
    assert abs(first["estimate"] - 1000) < 3 * first["se"]

    fits = fit(simulated(4, 1000, survival=1, entry=ENTRY), likelihood=likelihood, **TIME | {"Phi": fixed(1)})
    assert column(fits.derived, "time", quantity="N_t", status="ok") == [2, 3, 4, 5, 6]
    assert column(fits.derived, quantity="B_gross") == approx(column(fits.derived, quantity="B"))


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("empty", [0, 2, 5])
def test_an_occasion_without_captures_in_one_group_needs_no_constraint(likelihood, empty):
    frame = with_sexes(simulated(5, 3000, entry=ENTRY))
    males = frame["sex"] == "M"
    frame.loc[males, "ch"] = frame["ch"].str.slice_replace(empty, empty + 1, "0")
    fits = fit(frame, likelihood=likelihood, **dict.fromkeys(TIME, "~sex * time"))
    skipped = frame[males].assign(ch=frame["ch"].str.slice_replace(empty, empty + 1, ""))
    alone = [fit(part, likelihood=likelihood, **TIME) for part in (frame[~males], skipped)]
    assert fits.models["neg2lnl"][0] == approx(sum(part.models["neg2lnl"][0] for part in alone), abs=1e-3)
    sizes = column(fits.derived, quantity="N_t", status="ok")
    assert sizes == approx(
        [n for part in alone for n in column(part.derived, quantity="N_t", status="ok")], rel=1e-3
    )


def test_groups_have_their_own_n_unless_told_to_share_those_never_seen():
    frame = with_sexes(OPEN)
    seen = frame["sex"].value_counts().sort_index().to_numpy()
    own, shared = (fit(frame, groups=["sex"], **settings) for settings in ({}, {"N": "~1"}))
    assert own.models["npar"][0] == shared.models["npar"][0] + 1
    assert np.ptp(column(shared.real, parameter="N") - seen) < 1e-9
    for sex in "FM":
        entered = column(own.derived, sex=sex, quantity="N_t")[0] + sum(
            column(own.derived, sex=sex, quantity="B")
        )
        assert [entered] == approx(column(own.real, sex=sex, parameter="N"))


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("closure", [{}, {"Phi": fixed(1), "pent": fixed(0)}])
def test_without_recaptures_n_is_never_printed_as_an_estimate(likelihood, closure):
    fits = fit(counted({"1000": 20, "0100": 20, "0010": 20, "0001": 20}), likelihood=likelihood, **closure)
    assert not rows(fits.real, parameter="N", status="ok").size
    assert not rows(fits.derived, quantity="N_t", status="ok").size
    assert fits.warnings
    if closure:
        assert rows(fits.real, parameter="N")["estimate"].isna().all()
        assert rows(fits.derived, quantity="N_t")["estimate"].isna().all()
        assert any("infinity" in text for text in fits.warnings)


def test_when_every_animal_is_seen_n_is_on_its_boundary():
    size = row(fit(counted({"111": 40, "110": 3, "011": 2}), Phi=fixed(1), pent=fixed(0)).real, parameter="N")
    assert list(size[["estimate", "lcl", "status"]]) == [45, 45, "boundary"]
    assert 45 < size["ucl"] < 47


def heterogeneous(seed, animals=300):
    weight = np.random.default_rng([seed, 1]).normal(size=animals)
    frame = simulated(seed, animals, capture=expit(0.6 * weight)[:, None], survival=0.8)
    return frame.assign(weight=weight[frame.index])


def test_abundance_with_an_individual_covariate_is_horvitz_and_thompsons():
    frame = heterogeneous(1, 200)
    fits = fit(frame, likelihood="conditional", p="~weight")
    phi, intercept, slope, pent = column(fits.beta)
    entry = np.array([1, *[math.exp(pent)] * 5]) / (1 + 5 * math.exp(pent))
    rates = (
        twin.constant(expit(phi)),
        lambda animal, *_: expit(intercept + slope * animal["weight"]),
        lambda _: entry,
    )
    size = sum(1 / sum(twin.first_captures(animal, *rates)) for animal in twin.records(frame))
    assert column(fits.real, parameter="N") == approx([size])
    assert column(fits.derived, quantity="B") == approx(size * entry[1:])


def test_conditional_errors_match_the_spread_of_simulated_estimates():
    sizes = pd.concat(
        fit(heterogeneous(seed), likelihood="conditional", p="~weight").real for seed in range(100)
    )
    sizes = rows(sizes, parameter="N")
    # 100 replicates know a standard deviation to 7%.
    assert sizes["se"].mean() == approx(sizes["estimate"].std(), rel=0.2)
    assert sizes["estimate"].mean() == approx(300, rel=0.02)


def test_the_two_likelihoods_agree_in_a_large_sample():
    frame = simulated(6, 20_000, entry=ENTRY)
    full, conditional = (fit(frame, likelihood=likelihood, pent="~time") for likelihood in LIKELIHOODS)
    for table in ("real", "derived"):
        for name in ("estimate", "se"):
            assert column(conditional.tables[table], name) == approx(
                column(full.tables[table], name), rel=2e-3
            )


def test_a_sparse_study_with_long_intervals_converges(reference_data):
    histories = cmrformats.read_histories(reference_data / "popan_turtle_sex_unequal.inp")
    fits = cmrcore.fit(
        histories, family="popan", Phi=["~1", "~group"], p=["~1", "~group"], pent=["~1", "~Time"]
    )
    assert fits.models["converged"].all()
    seen = np.bincount(histories.group_index, histories.counts)
    assert (np.reshape(column(fits.real, parameter="N"), (-1, len(seen))) >= seen).all()


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"p": "~weight"}, "likelihood: conditional"),
        ({"Phi": "~age"}, "cannot depend on age"),
        ({"N": "~time"}, "cannot depend on time"),
        ({"N": fixed(100)}, "below the number of animals seen"),
        ({"N": "~1", "likelihood": "conditional"}, "'N' is not a parameter"),
        ({"likelihood": "partial"}, "conditional"),
        ({"N": {"link": "logit"}}, "cannot have the link"),
        ({"pent": fixed(0.6)}, "pent sum to 1.2"),
        ({"p": fixed(0, "time == 1")}, "history 1.. impossible"),
        ({"pent": fixed(0), "p": fixed(1, "time == 1")}, "history 0.. impossible"),
    ],
)
def test_what_the_family_cannot_do_is_refused(settings, said):
    with pytest.raises(InputError, match=said):
        fit(SET_A.assign(weight=range(6)), **settings)


def test_entries_on_the_boundary_get_a_profile_interval_unasked():
    frame = simulated(1, 300, 5, entry=[1, 0, 0, 0, 0], capture=0.8)
    wald, profile = (fit(frame, pent="~time", ci=ci).derived for ci in ("wald", "profile"))
    limits = column(wald, "ucl", quantity="B", status="boundary")
    assert limits == approx(column(profile, "ucl", quantity="B", status="boundary")) and min(limits) > 0


def test_dots_that_only_pad_a_history():
    lost = (OPEN.index % 3 == 0) & (OPEN["ch"].str[2] == "1")
    zeros, dots = (
        OPEN.assign(ch=OPEN["ch"].where(~lost, OPEN["ch"].str[:3] + tail), freq=np.where(lost, -1, 1))
        for tail in ("000", "...")
    )
    pd.testing.assert_frame_equal(*(fit(frame, likelihood="conditional").real for frame in (zeros, dots)))
    with pytest.raises(InputError, match="every first capture comes straight after a dot"):
        fit(OPEN.assign(ch=OPEN["ch"].str.lstrip("0").str.rjust(6, ".")), likelihood="conditional")


def test_a_large_fixed_entry_leaves_a_start_under_any_link():
    fix = [{"where": "time == 2", "value": 0.6}]
    logit, mlogit = (fit(OPEN, pent={"link": link, "fix": fix}).models for link in ("logit", "mlogit"))
    assert logit["neg2lnl"][0] == approx(mlogit["neg2lnl"][0], abs=1e-3)
