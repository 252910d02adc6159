"""Tests of an environmental covariate (Lebreton, Choquet and Gimenez 2012)."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import expit, logit

from cmrcore import InputError, fit
from engine import SET_A, column, dipper, row, rows, simulated, with_sexes

RAIN = np.array([0.3, -1.2, 0.9, 1.6, -0.4, -0.8, 0.1, 1.1])
WEATHER = pd.DataFrame(
    {"time": range(1, 9), "rain": RAIN, "wind": np.cos(np.arange(8) ** 2), "sun": np.arange(8) % 3}
)


def weathered(seed=1, occasions=8, animals=1500, spread=0.5):
    eta = 0.6 + 0.4 * RAIN + np.random.default_rng(seed).normal(0, spread, 8)
    return with_sexes(simulated(seed, animals, occasions, survival=expit(eta[:occasions])))


def examine(frame, test=None, weather=WEATHER, **settings):
    test = {"type": "covariate", "model": "t", "covariate": "rain", "permutations": 0} | (test or {})
    return fit(frame, **{"name": "t", "Phi": "~time"} | settings, tests=[test], design_tables=[weather])


def test_the_dipper_gives_the_papers_figures():
    test = {"covariate": "flood", "permutations": 9999}
    fits = examine(dipper(), test, design={"flood": "time %in% c(1982, 1983)"})
    tests = fits.tests.set_index("method")
    assert list(tests["statistic"][["lrt", "residual"]]) == approx([6.7349, 0.3725], abs=2e-4)
    assert list(tests.loc["anodev", ["statistic", "df", "df2", "p_value"]]) == approx(
        [72.3211, 1, 4, 0.0010488], rel=1e-3
    )
    assert list(tests["approximation"][["lrt", "residual", "anodev"]]) == approx(
        [6.6894, 0.3755, 71.2586], rel=2e-3
    )
    assert tests["p_value"]["conditional"] == approx(0.0095, abs=5e-5)
    # Two flood years in six can be placed in 15 ways, and the true one fits best.
    assert list(tests.loc["permutation", ["p_value", "p_se"]]) == approx([1 / 15, 0])
    moments = row(fits.variance, method="moments", mean_model="constant")
    assert list(moments[["neg2lnl", "npar", "AIC"]]) == approx([661.274, 4.531, 670.336], abs=0.02)


def emptied(frame):
    """Nobody released at the third occasion or before is seen after it, so that survival there is 0."""
    return frame.assign(ch=[ch[:3] + "0" * 5 if "1" in ch[:3] else ch for ch in frame["ch"]])


@pytest.mark.parametrize(
    ("frame", "parameter", "beside", "settings"),
    [
        (weathered(), "Phi", "1", {}),
        (weathered(), "Phi", "sex", {"p": "~sex"}),
        (weathered(), "Phi", "I(Age > 0)", {}),
        (weathered(), "Phi", "weight", {}),
        (weathered(), "Phi", "offset(weight)", {}),
        (weathered(), "Phi", "1", {"p": "~time"}),
        (weathered(), "p", "td", {"Phi": "~1"}),
        (weathered(), "p", "1", {"Phi": "~time"}),
        (weathered(), "Phi", "sex", {"family": "popan", "pent": "~time"}),
        (
            weathered(),
            "p",
            "1",
            {"family": "popan", "likelihood": "conditional", "Phi": "~time", "pent": "~time"},
        ),
        (weathered(animals=90), "Phi", "1", {}),
        (emptied(weathered()), "Phi", "sex", {}),
    ],
    ids=[
        "plain",
        "group",
        "age",
        "individual",
        "offset",
        "confounded",
        "td",
        "p",
        "popan",
        "popan p",
        "sparse",
        "boundary",
    ],
)
def test_the_statistics_are_those_of_separate_fits(frame, parameter, beside, settings):
    frame = frame.assign(weight=frame.index % 3 / 4)
    formulas = [f"~{term} + {beside}" for term in ("1", "rain", "time")]
    apart = [fit(frame, **settings | {parameter: formula}, design_tables=[WEATHER]) for formula in formulas]
    constant, linear, general = (fits.models.iloc[0] for fits in apart)
    explained, left = constant["neg2lnl"] - linear["neg2lnl"], linear["neg2lnl"] - general["neg2lnl"]
    df, slope = general["npar"] - linear["npar"], row(apart[1].beta, term="rain")["estimate"]
    ratio = explained / left * df

    fits = examine(frame, {"parameter": parameter, "permutations": 9}, **settings | {parameter: formulas[2]})
    tests = fits.tests.set_index("method")
    expected = [explained, left, ratio, np.sign(slope) * ratio**0.5, explained / (explained + left)]
    assert list(tests["statistic"][["lrt", "residual", "anodev", "t", "explained"]]) == approx(
        expected, rel=1e-3, abs=1e-4
    )
    assert tests["p_value"]["anodev"] == approx(stats.f.sf(ratio, 1, df), rel=1e-3)
    assert fits.variance["sigma2"].notna().all()
    assert set(fits.variance["method"]) == {"gls", "moments", "laplace"}


@pytest.mark.parametrize(
    ("animals", "settings"),
    [
        (800, {"Phi": "~{} + sex"}),
        (50, {}),
        (800, {"p": "~time"}),
        (800, {"family": "popan", "pent": "~time"}),
    ],
    ids=["group", "sparse", "time in p", "popan"],
)
def test_each_permutation_is_a_real_refit(animals, settings):
    frame, phi = weathered(occasions=5, animals=animals), settings.get("Phi", "~{}")
    orders = pd.DataFrame(itertools.permutations(RAIN[:4])).T.add_prefix("order").assign(time=range(1, 5))
    names = ["1", *orders.columns[:-1]]
    models = [
        {"name": name, "Phi": phi.format(name)}
        | {key: settings[key] for key in ("p", "pent") if key in settings}
        for name in names
    ]
    apart = fit(frame, models=models, family=settings.get("family", "cjs"), design_tables=[orders])
    deviances = apart.models.set_index("model")["neg2lnl"]
    signed = np.array(
        [(deviances["1"] - deviances[n]) * np.sign(row(apart.beta, term=n)["estimate"]) for n in names[1:]]
    )
    for alternative, side in {"two-sided": abs, "greater": np.positive, "less": np.negative}.items():
        fits = examine(
            frame, {"permutations": 24, "alternative": alternative}, **settings | {"Phi": phi.format("time")}
        )
        assert sorted(fits.permutations.eval("statistic * sign")) == approx(sorted(signed), abs=2e-3)
        assert row(fits.tests, method="permutation")["p_value"] == approx(
            np.mean(side(signed) >= side(signed[0]))
        )


def test_sampled_permutations_follow_the_seed_and_give_their_error():
    first, again, other = (
        examine(weathered(), {"permutations": 599, "seed": seed}, jobs=jobs)
        for seed, jobs in [(1, 1), (1, 2), (2, 1)]
    )
    assert column(first.permutations, "statistic") == column(again.permutations, "statistic")
    assert column(first.permutations, "statistic") != column(other.permutations, "statistic")
    found = row(first.tests, method="permutation")
    share = (1 + (first.permutations["statistic"] >= found["statistic"] - 1e-4).sum()) / 600
    assert list(found[["p_value", "p_se"]]) == approx([share, (share * (1 - share) / 599) ** 0.5])


@pytest.mark.parametrize("chat", [1, 1.5])
def test_the_least_squares_figures_are_the_papers_matrix_formulas(chat):
    fits, plain = examine(weathered(), Phi="~time", chat=chat), fit(weathered(), Phi="~-1 + time")
    theta, precision = (
        plain.beta["estimate"].to_numpy(),
        np.linalg.inv(plain.beta_vcov["value"].to_numpy().reshape(8, 8)),
    )
    yearly = np.append(np.ones(7), 0)
    z = np.column_stack([yearly, RAIN * yearly, 1 - yearly])
    line = np.linalg.solve(z.T @ precision @ z, z.T @ precision)
    rest = precision @ (np.eye(8) - z @ line)
    residual = row(fits.tests, method="residual")
    assert residual["approximation"] == approx(theta @ rest @ theta, rel=1e-4)
    expected = [(residual["statistic"] - chat * 5) / (yearly @ rest.diagonal()), *(line @ theta)[:2]]
    assert list(
        row(fits.variance, method="gls", mean_model="covariate")[["sigma2", "intercept", "slope"]]
    ) == approx(expected, rel=1e-4)


def test_without_sampling_error_the_process_variance_is_that_of_a_regression():
    frame = weathered().assign(freq=1e5)
    fits, yearly = examine(frame), column(fit(frame, Phi="~-1 + time").beta, parameter="Phi")
    (slope, intercept), [squares], *_ = np.polyfit(RAIN[:7], yearly, 1, full=True)
    moments = row(fits.variance, method="moments", mean_model="covariate")
    expected = [squares / 5, *squares / stats.chi2.ppf([0.975, 0.025], 5), intercept, slope, 8]
    assert list(moments[["sigma2", "lcl", "ucl", "intercept", "slope", "npar"]]) == approx(expected, rel=1e-3)
    assert column(fits.shrunk, "shrunk", mean_model="covariate") == approx(expit(yearly), abs=1e-4)
    assert row(fits.variance, method="laplace", mean_model="covariate")["sigma2"] == approx(
        squares / 7, rel=1e-2
    )


def test_a_covariates_origin_and_unit_change_no_test():
    usual, moved = (
        examine(weathered(), {"permutations": 50}, weather)
        for weather in (WEATHER, WEATHER.assign(rain=2e6 + 1e3 * RAIN))
    )
    for name in ("statistic", "p_value", "approximation"):
        assert column(moved.tests, name) == approx(column(usual.tests, name), rel=1e-3, nan_ok=True)
    assert column(moved.variance, "sigma2") == approx(column(usual.variance, "sigma2"), rel=1e-2)


def test_a_list_of_covariates_gets_adjusted_levels():
    tests = rows(
        examine(weathered(spread=0), {"covariate": ["rain", "wind", "sun"]}).tests, method="anodev"
    ).sort_values("p_value")
    p_values = tests["p_value"].to_numpy()
    assert tests["test"].iloc[0] == "Phi: rain"
    assert column(tests, "p_bonferroni") == approx(np.minimum(3 * p_values, 1))
    assert column(tests, "p_holm") == approx(np.minimum(np.maximum.accumulate(p_values * [3, 2, 1]), 1))


def test_a_significance_that_anodev_does_not_share_draws_a_warning():
    fits = examine(weathered(animals=6000), {"covariate": "wind"})
    assert row(fits.tests, method="lrt")["p_value"] < 0.05 < row(fits.tests, method="anodev")["p_value"]
    assert "Trust ANODEV" in " ".join(fits.warnings)


@pytest.mark.parametrize(
    ("test", "settings", "said"),
    [
        ({}, {"weather": WEATHER.assign(rain=2)}, "is constant"),
        ({}, {"weather": WEATHER.drop(index=2)}, "no value of 'rain' for time = 3"),
        ({}, {"frame": SET_A}, "at least four intervals"),
        ({}, {"Phi": "~sex"}, "does not depend on time"),
        ({}, {"Phi": "~sex * time"}, "additive"),
        ({}, {"Phi": "~time + (1 | cohort)"}, "random effect"),
        ({"parameter": "phi"}, {}, "Did you mean 'Phi'"),
        ({"parameter": "p"}, {}, "p does not depend on time"),
        ({"covariate": "rian"}, {}, "Did you mean 'rain'"),
        ({"covariate": "sex"}, {}, "one value for each time"),
        ({"model": "u"}, {}, "no model 'u'"),
        ({"permutations": 10**9}, {}, r"tests\[1\].permutations"),
    ],
    ids=range(12),
)
def test_a_test_that_cannot_be_made_says_why(test, settings, said):
    with pytest.raises(InputError, match=said):
        examine(**{"frame": weathered(animals=300), "test": test} | settings)


def test_a_confounded_time_gets_no_weight_at_the_tip_of_its_ridge():
    frame = simulated(0, 2000, 8, survival=0.75, capture=0.4)
    model = {"family": "popan", "p": "~time", "pent": "~time"}
    full, conditional = (examine(frame, likelihood=kind, **model) for kind in ("full", "conditional"))
    assert column(full.tests, "approximation")[:2] == approx(
        column(conditional.tests, "approximation")[:2], abs=0.2
    )
    assert column(full.variance, "intercept", method="gls") == approx(
        column(conditional.variance, "intercept", method="gls"), abs=0.02
    )


def test_shrunk_estimates_are_at_the_means_of_individual_covariates():
    frame = weathered(animals=600)
    fits = examine(frame.assign(weight=10 + np.sin(frame.index)), Phi="~time + sex + weight")
    plain = rows(fits.shrunk, mean_model="constant")
    real = rows(fits.real, parameter="Phi", group="F").set_index("time")["estimate"]
    assert list(plain["estimate"]) == approx(list(real[plain["time"]]))


def test_the_pooled_anodev_adds_the_fit_test_to_its_denominator():
    tests = examine(weathered(), chat={"value": 1.5, "df": 20}).tests.set_index("method")
    G, H, d = *tests["statistic"][["lrt", "residual"]], tests["df"]["residual"]
    F = G / ((H + 30) / (d + 20))
    assert list(tests.loc["anodev_pooled", ["statistic", "df2", "p_value"]]) == approx(
        [F, d + 20, stats.f.sf(F, 1, d + 20)]
    )


def test_sensitivity_is_the_trace_in_equation_17_and_the_bands_follow_the_line():
    fits = examine(weathered())
    line = row(fits.variance, method="gls", mean_model="covariate")
    terms = [f"Phi:{term}" for term in rows(fits.beta, parameter="Phi")["term"]]
    covariance = fits.beta_vcov.pivot(index="row", columns="col", values="value").loc[terms, terms].to_numpy()
    yearly = np.column_stack([np.ones(len(terms)), np.eye(len(terms))[:, 1:]])
    weights, Z = np.linalg.inv(yearly @ covariance @ yearly.T), np.vander(RAIN[: len(terms)], 2)
    left = weights - weights @ Z @ np.linalg.solve(Z.T @ weights @ Z, Z.T @ weights)
    assert line["sensitivity"] == approx(np.trace(left), rel=1e-4)
    centre = line["intercept"] + line["slope"] * fits.bands["covariate"].to_numpy()
    assert logit(fits.bands["line"].to_numpy()) == approx(centre)
    assert logit(fits.bands["minus_2"].to_numpy()) == approx(centre - 2 * np.sqrt(line["sigma2"]))
