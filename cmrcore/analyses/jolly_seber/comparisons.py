"""Tests between models (equations 4, 5, 11 and 12), from the binomial terms of their likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from cmrcore.kernels.contingency import SMALLEST_EXPECTED
from cmrcore.support.arrays import Floats


class Terms(NamedTuple):
    """A series of binomials over the occasions, such as r out of R, as one model fits them."""

    trials: Floats
    observed: Floats
    expected: Floats

    @property
    def log_likelihood(self) -> float:
        trials, observed, expected = self
        chance = np.divide(expected, trials, out=np.zeros_like(trials), where=trials > 0)
        return float(np.sum(xlogy(observed, chance) + xlogy(trials - observed, 1 - chance)))


class Fitted(NamedTuple):
    series: Sequence[Terms]  # those of r, and then that of m
    parameters: int

    def saturated(self) -> "Fitted":
        """Model A or A2, which has a parameter for every binomial."""
        series = [terms._replace(expected=terms.observed) for terms in self.series]
        return Fitted(series, sum(int(np.count_nonzero(terms.trials)) for terms in series))


class Test(NamedTuple):
    """`T1` is the part from the returns r alone, which is Jolly's (1982) statistic; `T2` is that from m."""

    statistic: float
    df: int
    T1: float = np.nan
    T2: float = np.nan


def compare(reduced: Fitted, general: Fitted) -> dict[str, Test]:
    """By method."""
    df = general.parameters - reduced.parameters
    pairs = list(zip(reduced.series, general.series, strict=True))
    cells = [_cells(*pair) for pair in pairs]
    pooled = [_pooled(series) for series in cells]
    return {
        "lrt": _test([2 * (fuller.log_likelihood - own.log_likelihood) for own, fuller in pairs], df),
        "chisq": _test(list(map(_pearson, cells)), df),
        "chisq_pooled": _test(list(map(_pearson, pooled)), df - sum(map(len, cells)) + sum(map(len, pooled))),
    }


def _test(by_series: list[float], df: int) -> Test:
    return Test(max(sum(by_series), 0), df, sum(by_series[:-1]), by_series[-1])


def _cells(reduced: Terms, general: Terms) -> Floats:
    """A row for each binomial: expected successes and failures, the difference, and its variance."""
    used = reduced.trials > 0
    trials, expected = reduced.trials[used], reduced.expected[used]
    failures = trials - expected
    return np.column_stack(
        [expected, failures, general.expected[used] - expected, expected * failures / trials]
    )


def _pooled(cells: Floats) -> Floats:
    """Each binomial with a small expectation joins the next, and the last joins the one before."""
    pools: list[Floats] = []
    for cell in cells:
        if pools and pools[-1][:2].min() < SMALLEST_EXPECTED:
            cell = cell + pools.pop()
        pools.append(cell)
    if len(pools) > 1 and pools[-1][:2].min() < SMALLEST_EXPECTED:
        pools.append(pools.pop() + pools.pop())
    return np.reshape(pools, (-1, 4))


def _pearson(cells: Floats) -> float:
    difference, variance = cells[:, 2], cells[:, 3]
    # A rate on the boundary fits its binomial exactly, but for rounding.
    differs = abs(difference) > 1e-6
    with np.errstate(divide="ignore"):
        return float(np.sum(difference[differs] ** 2 / variance[differs]))
