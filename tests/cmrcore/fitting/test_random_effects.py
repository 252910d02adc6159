"""Mixed models. With capture certain, survival is a binomial GLMM, and lme4 gives the answers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit

import twin
from cmrcore import InputError, fit
from engine import column, dipper, row, rows, simulated, with_sexes

PEERS = Path(__file__).parent / "peers"
ANSWERS = [json.loads(line) for line in (PEERS / "glmer.jsonl").read_text().splitlines()]
FLOOD = {"flood": "time %in% c(1982, 1983)"}


def fit_releases(formula, **settings):
    """Those found alive are not released again."""
    data = pd.read_csv(PEERS / "glmer.csv")
    dead = data.assign(
        ch=["0" * (t - 1) + "10" for t in data["time"]], freq=data["released"] - data["survived"]
    )
    alive = data.assign(ch=["0" * (t - 1) + "11" for t in data["time"]], freq=-data["survived"])
    frame = pd.concat([dead, alive])[["ch", "freq", "site"]].assign(ch=lambda f: f["ch"].str.ljust(13, "0"))
    rain = data[["time", "rain"]].drop_duplicates()
    return fit(frame, Phi=formula, p={"fix": [{"value": 1}]}, design_tables=[rain], **settings)


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda answer: answer["formula"])
def test_estimates_agree_with_glmer(answer):
    fits = fit_releases(answer["formula"])
    assert fits.models["neg2lnl"][0] == approx(answer["neg2lnl"], abs=1e-4)
    assert fits.models["npar"][0] == len(answer["estimate"]) + len(answer["sigma2"])
    assert column(fits.beta) == approx(answer["estimate"], abs=2e-4)
    assert column(fits.beta, "se") == approx(answer["se"], rel=1e-3)
    for factor, sigma2 in answer["sigma2"].items():
        [term] = [t for t in fits.variance["term"] if set(t[5:-1].split(":")) == set(factor.split(":"))]
        assert row(fits.variance, term=term)["sigma2"] == approx(sigma2, rel=1e-3)
        assert sorted(column(fits.random, effect=term)) == approx(sorted(answer["modes"][factor]), abs=5e-4)
    if answer["sigma_limits"]:
        assert list(row(fits.variance)[["lcl", "ucl"]] ** 0.5) == approx(answer["sigma_limits"], rel=2e-3)


def test_profile_intervals_of_coefficients_agree_with_glmer():
    fits = fit_releases(ANSWERS[1]["formula"], ci="profile")
    assert fits.beta[["lcl", "ucl"]].to_numpy() == approx(np.array(ANSWERS[1]["limits"]), abs=2e-3)


def test_real_estimates_are_the_shrunk_ones():
    fits = fit_releases("~(1 | time)")
    expected = expit(ANSWERS[0]["estimate"][0] + np.array(ANSWERS[0]["modes"]["time"]))
    assert column(fits.real, parameter="Phi") == approx(expected, abs=1e-4)


def test_a_variance_at_zero_is_flagged_and_leaves_the_fixed_model():
    fits = fit(dipper(), Phi=["~flood", "~flood + (1 | time)"], design=FLOOD)
    fixed, mixed = (rows(fits.beta, model=name) for name in fits.models["model"])
    assert column(fits.models, "npar") == [3, 4]
    assert column(fits.models, "neg2lnl") == approx([660.103] * 2, abs=5e-4)
    assert mixed[["estimate", "se"]].to_numpy() == approx(fixed[["estimate", "se"]].to_numpy(), rel=1e-3)
    assert list(row(fits.variance)[["sigma2", "lcl", "status"]]) == [0, 0, "boundary"]
    assert row(fits.variance)["ucl"] > 0
    assert "on the boundary, at 0" in " ".join(fits.warnings)


def varying(seed=1, occasions=6, animals=1500):
    survival, capture = expit(np.random.default_rng(seed).normal([[0.8], [0]], 0.7, (2, occasions)))
    return with_sexes(simulated(seed, animals, occasions, survival, capture))


def test_effects_on_both_parameters_give_laplaces_approximation_to_the_twins_integral():
    frame = varying(occasions=5).groupby("ch").size().reset_index(name="freq")
    fits = fit(frame, Phi="~(1 | time)", p="~(1 | time)")
    means, deviations = np.repeat(column(fits.beta), 4), np.repeat(column(fits.variance, "sigma2"), 4) ** 0.5
    animals = twin.records(frame)

    def cost(effects):
        rates = expit(means + deviations * effects)
        return effects @ effects / 2 - twin.cjs(animals, twin.by_occasion(rates), twin.by_occasion(rates[3:]))

    mode = minimize(cost, np.zeros(8))
    curvature = twin.slopes(lambda effects: twin.slopes(cost, effects, 1e-3), mode.x, 1e-3)
    assert fits.models["neg2lnl"][0] == approx(2 * mode.fun + np.linalg.slogdet(curvature)[1], abs=1e-3)
    assert column(fits.random) == approx(deviations * mode.x, abs=1e-3)
    assert fits.models["npar"][0] == 4


@pytest.mark.parametrize(
    ("settings", "npar"),
    [
        ({"Phi": "~(1 | cohort)"}, 3),
        ({"Phi": "~(1 | time)", "p": "~time"}, 7),
        ({"Phi": {"formula": "~sex + (1 | time)", "link": "loglog"}, "intervals": [1, 2, 1, 1, 2]}, 4),
        ({"family": "popan", "p": "~(1 | time)", "pent": "~(1 | time)"}, 6),
        ({"Phi": "~(1 | nest)"}, 3),
    ],
    ids=str,
)
def test_a_random_effect_fits_at_least_as_well_as_none(settings, npar):
    def without(spec):
        if isinstance(spec, dict):
            return spec | {"formula": without(spec["formula"])}
        return spec.partition("(1 |")[0] + "1" if "|" in str(spec) else spec

    frame = varying().assign(nest=lambda data: data.index % 12)
    mixed, fixed = (
        fit(frame, **settings),
        fit(frame, **{key: without(spec) for key, spec in settings.items()}),
    )
    assert (mixed.models["converged"][0], mixed.models["npar"][0]) == (True, npar)
    assert mixed.models["neg2lnl"][0] <= fixed.models["neg2lnl"][0] + 1e-6
    assert mixed.variance.eval("lcl <= sigma2 < ucl").all()


@pytest.mark.parametrize(
    ("phi", "said"),
    [
        ("~(Time | sex)", "random intercept"),
        ({"formula": "~(1 | time)", "link": "identity"}, "links"),
        ("~(1 | group)", "two or more levels"),
    ],
    ids=str,
)
def test_a_random_effect_that_cannot_be_fitted_is_refused(phi, said):
    with pytest.raises(InputError, match=said):
        fit(varying(), Phi=phi)
