"""Cormack-Jolly-Seber fits whose answers are known: closed forms, invariances and users' known troubles."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize
from scipy.special import expit, logit

import twin
from cmrcore import fit
from engine import CERTAIN, SET_A, SET_B, column, counted, design_of, dipper, row, rows, simulated, with_sexes

ALL_LINKS = list(twin.INVERSE_LINKS)


def weighed(seed=1, animals=400):
    weight, wing = np.random.default_rng(seed).normal(0, 1, (2, animals))
    frame = simulated(seed, animals, survival=expit(0.8 + 0.7 * weight)[:, None])
    return frame.assign(mass=5000 + 500 * weight[frame.index], wing=90 + wing[frame.index])


@pytest.mark.parametrize("link", ALL_LINKS)
def test_constant_rates_and_their_errors_are_the_same_under_every_link(link):
    fits = fit(SET_A, Phi={"link": link}, p={"link": link})
    assert fits.models["neg2lnl"][0] == approx(322.782, abs=5e-4)
    assert column(fits.real, time=2) == approx([0.6956, 0.6110], abs=5e-5)
    for name in ("se", "lcl", "ucl"):
        assert column(fits.real, name) == approx(column(fit(SET_A).real, name), rel=1e-4)


def test_summary_columns_follow_marks_rules():
    model = fit(SET_A).models.iloc[0]
    saturated = -2 * sum(
        n * math.log(n / total) for n, total in zip(SET_A["freq"], [100] * 4 + [50] * 2, strict=True)
    )
    assert (model["ess"], model["npar"], model["deviance_df"]) == (200, 2, 2)
    assert model["deviance"] == approx(model["neg2lnl"] - saturated)
    penalties = [4, 4 + 12 / 197, 2 * math.log(200), 2 * math.log(200) + 2]
    assert list(model[["AIC", "AICc", "BIC", "CAIC"]] - model["neg2lnl"]) == approx(penalties)
    assert fit(SET_A, aicc="anderson1994").models["AICc"][0] == approx(model["AIC"] + 2 * 3 * 4 / 196)


def test_animals_lost_on_capture_are_not_releases():
    lost = pd.concat([SET_A, counted({"110": -7, "100": -4, "101": -3})])
    assert fit(lost).models["ess"][0] == 200 + 7 + 3


def test_the_last_rates_of_a_time_model_are_confounded_but_their_product_is_not():
    fits = fit(SET_A, Phi="~time", p="~time", derive={"last": "Phi[time == 2] * p[time == 3]"})
    assert list(fits.models.loc[0, ["npar", "n_columns", "neg2lnl"]]) == approx([3, 4, 318.159], abs=5e-4)
    assert column(fits.real, "status") == ["ok", "confounded", "ok", "confounded"]
    assert column(fits.real, status="ok") == approx([0.7857, 0.6364], abs=5e-5)
    assert rows(fits.real, status="confounded")[["se", "lcl", "ucl"]].isna().all(axis=None)
    assert column(fits.beta, "status") == ["ok", "confounded", "ok", "confounded"]
    assert list(row(fits.derived)[["estimate", "se"]]) == approx([0.35, math.sqrt(0.35 * 0.65 / 100)])
    assert "cannot tell them apart" in fits.warnings[0]


@pytest.mark.parametrize("link", ALL_LINKS)
def test_survival_that_would_exceed_one_stops_on_the_boundary_and_still_counts(link):
    fits = fit(SET_B, Phi={"formula": "~time", "link": link}, p="~time")
    assert list(fits.models.loc[0, ["npar", "neg2lnl"]]) == approx([3, 251.529], abs=1e-3)
    first = row(fits.real, parameter="Phi", time=1)
    assert (first["estimate"], first["ucl"], first["status"]) == (1, 1, "boundary")
    assert np.isnan(first["se"])
    assert first["lcl"] == approx(
        row(fit(SET_B, Phi="~time", p="~time").real, parameter="Phi", time=1)["lcl"], abs=1e-3
    )
    assert list(row(fits.real, parameter="p", time=2)[["estimate", "se"]]) == approx([0.2, 0.04], abs=1e-4)


@pytest.mark.parametrize("link", ALL_LINKS)
@pytest.mark.parametrize(("history", "interval"), [("10", [0, 0.062]), ("11", [0.938, 1])])
def test_none_or_all_of_thirty_get_the_papers_one_sided_interval(link, history, interval):
    phi = row(fit(counted({history: 30}), Phi={"link": link}, p=CERTAIN).real, parameter="Phi")
    assert phi["status"] == "boundary"
    assert [phi["lcl"], phi["ucl"]] == approx(interval, abs=5e-4)


@pytest.mark.parametrize(
    ("chat", "level", "rise"), [(1, 0.95, 1.96**2), (1, 0.8, 1.642374), (1.2, 0.95, 1.2 * 1.96**2)]
)
def test_a_profile_interval_is_where_the_twins_deviance_has_risen_enough(chat, level, rise):
    fits = fit(SET_A, ci={"method": "profile", "level": level}, chat=chat)

    def excess(eta):
        def deviance(other):
            return -2 * twin.cjs(
                twin.records(SET_A), twin.constant(expit(eta)), twin.constant(expit(other[0]))
            )

        return minimize(deviance, [0.0]).fun - fits.models["neg2lnl"][0] - rise

    limits = np.array([brentq(excess, logit(0.6956), end) for end in (-3, 8)])
    assert list(row(fits.beta, parameter="Phi")[["lcl", "ucl"]]) == approx(limits, abs=2e-3)
    assert list(row(fits.real, parameter="Phi", time=1)[["lcl", "ucl"]]) == approx(expit(limits), abs=2e-4)


@pytest.mark.parametrize(
    ("intervals", "expected"), [([2, 2], [0.8340, 0.6110, 322.782]), ([1.7, 2.9], [0.8307, 0.6507, 318.881])]
)
def test_survival_is_per_unit_of_time(intervals, expected):
    fits = fit(SET_A, intervals=intervals)
    assert [*fits.real["estimate"].unique(), fits.models["neg2lnl"][0]] == approx(expected, rel=1e-4)


@pytest.mark.parametrize("unit", [1 / 365, 365, 86_400])
def test_the_unit_of_time_changes_neither_the_fit_nor_any_status(unit):
    yearly, fits = fit(dipper(), Phi="~time"), fit(dipper(), Phi="~time", intervals=[unit] * 6)
    assert fits.models["neg2lnl"][0] == approx(yearly.models["neg2lnl"][0], abs=1e-4)
    assert fits.models["npar"][0] == 7
    if unit > 1:
        assert set(fits.real["status"]) == {"ok"}
        assert np.array(column(fits.real, parameter="Phi")) ** unit == approx(
            column(yearly.real, parameter="Phi"), abs=1e-4
        )


@pytest.mark.parametrize("factor", [1e-3, 1e6])
def test_scaling_every_count_scales_only_the_errors(factor):
    usual, scaled = (fit(SET_A.assign(freq=SET_A["freq"] * n), Phi="~time", p="~time") for n in (1, factor))
    assert column(scaled.real, "status") == column(usual.real, "status")
    assert column(scaled.real, status="ok") == approx(column(usual.real, status="ok"), rel=1e-3)
    assert np.array(column(scaled.real, "se", status="ok")) * factor**0.5 == approx(
        column(usual.real, "se", status="ok"), rel=1e-3
    )


def test_rates_are_labelled_by_calendar_time_and_empty_occasions_are_kept():
    fits = fit(
        counted({"10100": 5, "10001": 3, "00101": 4, "10000": 8}),
        p="~time",
        begin_time=2001,
        encounters="live",
    )
    assert column(fits.real, "time", parameter="Phi") == [2001, 2002, 2003, 2004]
    assert column(fits.real, "time", parameter="p") == [2002, 2003, 2004, 2005]
    empty = fits.real[(fits.real["parameter"] == "p") & fits.real["time"].isin([2002, 2004])]
    assert (list(empty["estimate"]), list(empty["status"])) == ([0, 0], ["boundary"] * 2)


def test_animals_first_caught_on_the_last_occasion_change_nothing():
    usual, extended = fit(SET_A), fit(pd.concat([SET_A, counted({"001": 25, "000": 9})]))
    for name in ("models", "beta", "real"):
        pd.testing.assert_frame_equal(extended.tables[name], usual.tables[name])


def test_nothing_before_the_first_release_is_estimated_or_needed():
    late = counted({"0011": 5, "0010": 5})
    fits = fit(late, Phi="~time", p=CERTAIN, encounters="live")
    assert list(fits.models.loc[0, ["npar", "n_columns"]]) == [1, 1]
    assert column(fits.real, parameter="Phi", status="ok") == approx([0.5])
    sized = pd.concat([late.assign(size3=1.0), late.assign(size3=2.0, freq=[8, 2])]).assign(
        size1=np.nan, size2=np.nan
    )
    assert row(fit(sized, Phi="~size", p=CERTAIN, encounters="live").beta, term="size")["estimate"] == approx(
        math.log(4)
    )


def test_a_group_that_starts_late_has_fewer_parameters():
    frame = with_sexes(simulated(2, 600))
    fits = fit(
        frame[(frame["sex"] == "F") | frame["ch"].str.startswith("00")], Phi="~sex * time", p="~sex * time"
    )
    assert fits.models["npar"][0] == 9 + 5
    assert column(fits.real, "time", sex="M", parameter="Phi", status="ok") == [3, 4]


@pytest.mark.parametrize(
    ("phi", "p", "npar"),
    [
        ("~sex * time", "~sex * time", 22),
        ("~sex * time", "~time", 17),
        ("~time", "~sex * time", 17),
        ("~sex + time", "~time", 13),
        ("~sex + time", "~sex + time", 14),
        ("~Time", "~time", 8),
        ("~time + Time + sex + group", "~1", 8),
    ],
)
def test_parameter_counts_are_the_known_ranks(phi, p, npar):
    assert fit(dipper(), Phi=phi, p=p).models["npar"][0] == npar


def test_a_rank_is_that_of_the_twins_jacobian():
    frame = simulated(3, 2000, occasions=5)
    histories = [{"ch": ch, "freq": 1} for ch in (f"{n:05b}" for n in range(2, 32))]
    models = {
        ("~time", "~time * td"): lambda b, a, j, td: (b[j], b[4 + j + 5 * td]),
        ("~time", "~time + td"): lambda b, a, j, td: (b[j], b[4 + j] + b[9] * td),
        ("~cohort * time", "~time"): lambda b, a, j, td: (b[5 + 5 * a["ch"].index("1") + j], b[j]),
        ("~age", "~age"): lambda b, a, j, td: (b[j - a["ch"].index("1")], b[5 + j - a["ch"].index("1")]),
        ("~time * td", "~time"): lambda b, a, j, td: (b[5 + j + 5 * td], b[j]),
    }
    for (phi, p), etas in models.items():

        def probabilities(b, etas=etas):
            rates = [lambda *cell, which=which: expit(etas(b, *cell)[which]) for which in (0, 1)]
            return np.array([twin.history_probability(animal, *rates) for animal in histories])

        rank = np.linalg.matrix_rank(twin.slopes(probabilities, np.sin(np.arange(30) ** 2)), tol=1e-8)
        assert (phi, p, fit(frame, Phi=phi, p=p).models["npar"][0]) == (phi, p, rank)


def test_aliased_columns_are_dropped_and_reported():
    fits = fit(dipper(), Phi="~flood + time", design={"flood": "time %in% c(1982, 1983)"})
    assert fits.models["neg2lnl"][0] == approx(659.730, abs=5e-4)
    assert "time1983" not in column(fits.beta, "term")
    assert any("Phi:time1983" in notice for notice in fits.notices)


def test_fixed_values_are_flagged_and_not_counted():
    fits = fit(SET_A, Phi="~time", p={"formula": "~time", "fix": [{"where": "time == 3", "value": 1}]})
    assert list(fits.models.loc[0, ["npar", "n_columns"]]) == [3, 3]
    assert column(fits.real, "status") == ["ok", "ok", "ok", "fixed"]
    assert column(fits.real, time=2, parameter="Phi") == approx([0.35])


def test_a_model_with_nothing_to_estimate_gives_each_historys_probability():
    fixed = {"Phi": {"fix": [{"value": 0.8}]}, "p": {"fix": [{"value": 0.5}]}}
    fits = fit(SET_A, **fixed, residuals=True, ci="profile")
    found = dict(fits.history_probabilities[["history", "probability"]].to_numpy())
    assert [found[ch] for ch in ("111", "110", "101", "100")] == approx([0.16, 0.24, 0.16, 0.44])
    assert fits.models["npar"][0] == 0


def test_rows_that_share_an_estimate_share_an_index_and_its_variance():
    fits = fit(dipper(), Phi="~flood", p="~sex", design={"flood": "time %in% c(1982, 1983)"})
    assert len(fits.real) == 24
    assert fits.real.groupby("index")["estimate"].nunique().tolist() == [1] * 4
    variances = fits.real_vcov.query("row == col").set_index("row")["value"]
    assert variances[fits.real["index"]].tolist() == approx((fits.real["se"] ** 2).tolist())
    assert fits.real[["age", "cohort", "td"]].isna().all(axis=None)


def test_the_order_of_terms_columns_and_rows_changes_no_coefficient():
    def named(fits):
        return fits.beta.set_index(["parameter", "term"])["estimate"].to_dict()

    frame = weighed()
    turned = fit(frame.iloc[::-1, ::-1], Phi="~wing + mass", p="~mass + wing")
    assert named(fit(frame, Phi="~mass + wing", p="~wing + mass")) == approx(named(turned), rel=1e-5)


@pytest.mark.parametrize("settings", [{}, {"family": "popan", "likelihood": "conditional"}])
@pytest.mark.parametrize("unit", [1e-9, 1e3])
def test_a_covariates_unit_changes_only_its_slope(settings, unit):
    frame = weighed()
    grams = fit(frame, Phi="~mass + I(mass^2)", **settings, predict={"mass": 5500})
    other = fit(
        frame.assign(mass=frame["mass"] / unit),
        Phi="~mass + I(mass^2)",
        **settings,
        predict={"mass": 5500 / unit},
    )
    assert other.models["neg2lnl"][0] == approx(grams.models["neg2lnl"][0])
    assert set(other.beta["status"]) == {"ok"}
    for name in ("estimate", "se"):
        assert column(other.beta, name, term="mass")[0] == approx(
            unit * column(grams.beta, name, term="mass")[0], rel=1e-4
        )
        assert column(other.predictions, name) == approx(column(grams.predictions, name), rel=1e-5)


def test_real_estimates_are_at_the_count_weighted_mean_of_a_covariate():
    frame = weighed().assign(freq=lambda data: 1 + data.index % 4)
    fits = fit(frame, Phi="~log(mass)")
    intercept, slope = column(fits.beta, parameter="Phi")
    mean = np.average(frame["mass"], weights=frame["freq"])
    assert column(fits.real, parameter="Phi") == approx([expit(intercept + slope * math.log(mean))] * 5)


def test_a_count_stands_for_that_many_rows_even_in_a_spline():
    frame = weighed().assign(freq=lambda data: 1 + data.index % 3)
    formulas = ["~scale(mass)", "~poly(mass, 2)", "~ns(mass, 3)"]
    pooled, single = (
        fit(frame, Phi=formulas),
        fit(frame.loc[frame.index.repeat(frame["freq"])].assign(freq=1), Phi=formulas),
    )
    assert column(pooled.beta) == approx(column(single.beta), rel=1e-5)


def test_long_names_and_values_that_differ_in_the_ninth_digit_stay_apart():
    frame = counted({"11": 30, "10": 10}, body_mass_spring=0.123456781)
    frame = pd.concat([frame, counted({"11": 10, "10": 30}, body_mass_spring=0.123456789)])
    fits = fit(
        frame.assign(body_mass_autumn=[1, 1, 2, 2]), Phi=["~body_mass_spring", "~body_mass_autumn"], p=CERTAIN
    )
    assert list(fits.models["neg2lnl"]) == approx([-2 * (60 * math.log(0.75) + 20 * math.log(0.25))] * 2)
    assert column(fits.beta, term="body_mass_spring") == approx([-2 * math.log(3) / 8e-9], rel=1e-4)


def test_a_covariate_that_separates_the_animals_is_flagged():
    frame = pd.DataFrame({"ch": ["10"] * 10 + ["11"] * 10, "mass": range(20)})
    fits = fit(frame, Phi="~mass", p=CERTAIN)
    assert row(fits.beta, term="mass")["status"] == "boundary"
    assert fits.warnings


def test_an_unused_level_adds_no_estimate():
    frame = pd.concat([SET_A.assign(site="north"), SET_B.assign(site="south")])
    spare = frame.assign(site=pd.Categorical(frame["site"], ["east", "north", "south"]))
    assert column(fit(spare, p="~site").real) == approx(column(fit(frame, p="~site").real))


@pytest.mark.parametrize("start", [0.05, 0.99, {"(Intercept)": -8}, {"(Intercept)": 12, "sexMale": -20}])
def test_poor_starting_values_reach_the_same_fit(start):
    fits = fit(dipper(), Phi={"formula": "~sex", "start": start})
    assert column(fits.real) == approx(column(fit(dipper(), Phi="~sex").real), abs=1e-5)


def test_memory_grows_in_step_with_the_occasions_of_a_time_varying_covariate():
    def peak(occasions):
        frame = simulated(1, 1500, occasions, survival=0.9)
        sizes = np.random.default_rng(1).normal(size=(occasions, len(frame)))
        frame = frame.assign(**{f"size{j}": values for j, values in enumerate(sizes, start=1)})
        tracemalloc.start()
        design_of(frame, Phi="~size + time", p="~time")
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used / len(frame)

    peak(5)  # imports and compiled code
    assert peak(40) < 2.5 * peak(20)
