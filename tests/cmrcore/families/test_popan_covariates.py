"""POPAN's full likelihood with individual covariates."""

import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrcore.running.saved import saved_analysis

EMPIRICAL = {"family": "popan", "likelihood": "empirical"}


def population(size, slope, seed=1):
    """Entry is even over five occasions, survival is 0.8, and capture depends on `w`."""
    rng = np.random.default_rng(seed)
    w, entry, occasions = rng.normal(size=size).round(1), rng.integers(5, size=size), np.arange(5)
    alive = (entry[:, None] <= occasions) & (occasions < (entry + rng.geometric(0.2, size))[:, None])
    seen = alive & (rng.random((size, 5)) < 1 / (1 + np.exp(-slope * w[:, None])))
    frame = pd.DataFrame({"ch": ["".join(map(str, 1 * row)) for row in seen], "w": w})
    return frame.assign(sex=rng.choice(["F", "M", "M"], size), freq=1.0)[seen.any(axis=1)]


def test_a_covariate_without_effect_leaves_the_full_likelihood():
    animals = population(400, 0)
    animals.loc[animals.index[::9], "freq"] = -1
    shared = {"groups": ["sex"], "N": "~1", "Phi": "~sex"}
    full = cmrcore.fit(animals, family="popan", **shared)
    ours = cmrcore.fit(animals, **EMPIRICAL, p="~offset(0 * w)", **shared)
    assert ours.models["neg2lnl"][0] == pytest.approx(full.models["neg2lnl"][0], abs=1e-6)
    for table in ("beta", "derived"):
        found, expected = (fit.tables[table][["estimate", "se"]].to_numpy() for fit in (ours, full))
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_the_derivatives_are_those_of_the_likelihood():
    fitted = cmrcore.fit(
        population(300, 0.7), **EMPIRICAL, groups=["sex"], N="~1", Phi="~w", p="~w", pent="~Time"
    )
    fit = saved_analysis(fitted).fit(fitted.models["model"][0])
    point, steps = fit.coefficients + 0.1, 1e-5 * np.eye(len(fit.coefficients))
    pairs = [(fit.likelihood(point + step), fit.likelihood(point - step)) for step in steps]
    found = fit.likelihood(point)
    assert found.gradient == pytest.approx([(up.value - down.value) / 2e-5 for up, down in pairs], abs=1e-5)
    slopes = np.array([(up.gradient - down.gradient) / 2e-5 for up, down in pairs])
    assert found.hessian == pytest.approx(slopes, abs=1e-5)


def test_it_recovers_the_population_that_ignoring_the_covariate_misses():
    animals = population(20_000, 1.0)
    plain, ours = (cmrcore.fit(animals, **EMPIRICAL, p=p).real.iloc[-1] for p in ("~1", "~w"))
    assert ours["lcl"] < 20_000 < ours["ucl"] and plain["ucl"] < 19_000
