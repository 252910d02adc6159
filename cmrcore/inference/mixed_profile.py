"""Profile intervals for the variances and the coefficients of a mixed model, from its marginal likelihood."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from cmrcore.design.design import Expansion
from cmrcore.fitting.fitted import Fit
from cmrcore.fitting.mixed import RADIUS, Laplace
from cmrcore.fitting.optimiser import Climber, usable
from cmrcore.support.arrays import Floats

_LARGEST = 30.0  # a deviation on the link scale, or a number of standard errors, as good as infinite
_MOST_STEPS = 30  # each takes many passes

Excess = Callable[[float], float]


def variance_rows(fit: Fit, rise: float) -> list[dict[str, Any]]:
    """Each variance, with the interval over which -2 ln L rises by no more than `rise`."""
    rows = []
    for position, (effect, deviation) in enumerate(zip(fit.design.random, fit.deviations, strict=True)):
        lcl, ucl = _deviation_interval(fit, position, rise)
        row = {"method": "laplace", "sigma2": deviation**2, "npar": fit.npar, "neg2lnl": fit.neg2lnl}
        row |= {"AIC": fit.neg2lnl + 2 * fit.npar, "parameter": effect.parameter, "term": effect.term}
        rows.append(row | {"lcl": lcl**2, "ucl": ucl**2, "status": "ok" if deviation else "boundary"})
    return rows


def coefficient_interval(fit: Fit, column: int, se: float, rise: float) -> tuple[float, float]:
    """Of a reported coefficient, with the variances estimated anew at each of its values."""
    row = fit.design.basis.to_reported[column, fit.design.fixed_effects]
    excess = _excess(fit, np.append(row, 0 * fit.deviations), rise)
    estimate = float(fit.reported[column])

    def limit(step: float) -> float:
        return estimate + step * _outer_limit(lambda errors: excess(estimate + errors * step), 0.0, 2.0)

    return limit(-se), limit(se)


def _deviation_interval(fit: Fit, position: int, rise: float) -> tuple[float, float]:
    fixed = len(fit.design.fixed_effects)
    excess = _excess(fit, np.eye(fixed + len(fit.deviations))[fixed + position], rise)
    estimate, lower = float(fit.deviations[position]), math.nan
    with suppress(ArithmeticError):
        lower = brentq(excess, 0, estimate, xtol=1e-4) if estimate and excess(0.0) > 0 else 0.0
    return lower, _outer_limit(excess, estimate, 1.5 * estimate + 0.25)


def _outer_limit(excess: Excess, inside: float, outside: float) -> float:
    """NaN for a limit that sparse data put where the approximation has no maximum."""
    with suppress(ArithmeticError):
        while outside < _LARGEST and excess(outside) < 0:
            inside, outside = outside, 1.5 * outside
        return float(brentq(excess, inside, outside, xtol=1e-4)) if outside < _LARGEST else math.inf
    return math.nan


def _excess(fit: Fit, row: Floats, rise: float) -> Excess:
    """How far the profile of `row @ (coefficients, deviations)` is above `rise`, at each value."""
    laplace, free = Laplace(fit.design), null_space(row[None])
    climber = Climber(free.T @ laplace.metric @ free)
    start = np.append(fit.coefficients[laplace.fixed], np.maximum(fit.deviations, 0.1))
    # With the only deviation held, its rows of the Hessian are not needed.
    expand = laplace if free[len(laplace.fixed) :].round(12).any() else laplace.slope

    @cache
    def excess(value: float) -> float:
        origin = start + row * (value - row @ start) / (row @ row)

        def objective(steps: Floats) -> Expansion:
            found = expand(origin + free @ steps)
            return Expansion(found.value, found.gradient @ free, free.T @ found.hessian @ free)

        summit = climber.climb(objective, np.zeros(free.shape[1]), RADIUS, tolerance=1e-5, most=_MOST_STEPS)
        if summit.steps == _MOST_STEPS or not usable(summit.expansion):
            raise ArithmeticError
        return -2 * summit.value - fit.neg2lnl - rise

    return excess
