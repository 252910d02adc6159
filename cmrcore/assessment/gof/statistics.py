"""The statistics of a contingency table: Pearson's, G, Fisher's and the signed root."""

from typing import NamedTuple

import numpy as np
from scipy import special

from cmrcore.kernels.contingency import SMALLEST_EXPECTED, pearson_of_each
from cmrcore.settings.analysis import GofMethod
from cmrcore.support import limits
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError

TIE = 1e-7  # values this near, relatively, count as equally extreme
_CELLS_AT_ONCE = 1_000_000


class Outcome(NamedTuple):
    statistic: float
    df: int
    sufficient: bool


def expected_counts(table: Floats) -> Floats:
    expected: Floats = np.outer(table.sum(axis=1), table.sum(axis=0)) / (table.sum() or 1)
    return expected


def occupied(table: Floats) -> Floats:
    return np.ascontiguousarray(table[table.any(axis=1)][:, table.any(axis=0)])


def is_whole(counts: Floats) -> bool:
    return bool((counts == np.round(counts)).all())


def is_sparse_for_ucare(table: Floats) -> bool:
    # R2ucare multiplies by 1 / N, which can turn an expected count of exactly 2 into a sparse one.
    smallest = table.sum(axis=1).min() * table.sum(axis=0).min() * (1 / (table.sum() or 1))
    return bool(smallest < SMALLEST_EXPECTED)


def pearson(tables: Floats, expected: Floats) -> Floats:
    """Of one table, or of each in a stack. Cells in which nothing is expected do not count."""
    return np.asarray(
        ((tables - expected) ** 2 / np.where(expected > 0, expected, np.inf)).sum(axis=(-2, -1))
    )


def assess(table: Floats, method: GofMethod) -> Outcome:
    """Pearson's statistic or, where the method says so, G or the chi-square that has Fisher's P."""
    table = occupied(table)
    if min(table.shape) < 2:
        return Outcome(0.0, 0, False)
    expected, df = expected_counts(table), (table.shape[0] - 1) * (table.shape[1] - 1)
    statistic = float(pearson(table, expected))
    if method == "g":
        statistic = max(float(2 * special.xlogy(table, table / expected).sum()), 0.0)
    elif df == 1 and method == "fisher":
        statistic = _chi_square_having(log_exact_p(table))
    elif df == 1 and method == "ucare" and is_sparse_for_ucare(table) and is_whole(table):
        statistic = _chi_square_having(_log_fisher_p(table))
    return Outcome(statistic, df, bool(expected.min() >= SMALLEST_EXPECTED))


def signed_root(table: Floats, method: GofMethod) -> float:
    """A normal deviate for a 2 x 2 table, positive when its first cell holds more than expected."""
    excess = table[0, 0] * table[1, 1] - table[0, 1] * table[1, 0]
    return float(np.sign(excess) * np.sqrt(assess(table, method).statistic))


def log_exact_p(table: Floats) -> float:
    """Of a 2 x 2 table: the tables at least as far from expectation. This is RELEASE's Fisher test."""
    corners, log_probabilities = _hypergeometric(table)
    expected = expected_counts(table)[0, 0]
    extreme = np.abs(corners - expected) >= abs(table[0, 0] - expected) * (1 - TIE)
    return _log_share(log_probabilities, extreme)


def random_statistics(table: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Pearson's statistic for random tables with the same margins."""
    table = occupied(table)
    if len(table) > 2:
        return _random_statistics_of_many_rows(table, count, rng)
    totals = table.sum(axis=0)
    upper = rng.multivariate_hypergeometric(totals.astype(np.int64), int(table[0].sum()), size=count)
    return pearson_of_each(np.stack([upper, totals - upper], axis=1))


def _random_statistics_of_many_rows(table: Floats, count: int, rng: np.random.Generator) -> Floats:
    from scipy.stats import random_table

    margins = table.sum(axis=1).astype(np.int64), table.sum(axis=0).astype(np.int64)
    expected, step = expected_counts(table), max(_CELLS_AT_ONCE // table.size, 1)
    sizes = np.diff([*range(0, count, step), count])
    stacks = (random_table.rvs(*margins, size=size, random_state=rng) for size in sizes)
    return np.concatenate([pearson(tables, expected) for tables in stacks])


def _log_fisher_p(table: Floats) -> float:
    """Of a 2 x 2 table: the tables that are no more probable. This is R's Fisher test."""
    corners, log_probabilities = _hypergeometric(table)
    observed = log_probabilities[corners == table[0, 0]]
    return _log_share(log_probabilities, log_probabilities <= observed + TIE)


def _hypergeometric(table: Floats) -> tuple[Floats, Floats]:
    """Each value that the margins allow in the first cell, and its log probability less a constant."""
    upper, lower, left = table[0].sum(), table[1].sum(), table[:, 0].sum()
    least, most = max(0.0, left - lower), min(upper, left)
    if not is_whole(table) or most - least > limits.EXACT_TEST_ANIMALS:
        raise InputError(
            f"Fisher's test needs whole counts, of no more than {limits.EXACT_TEST_ANIMALS:,} animals. "
            "Use the method `release`."
        )
    corners = np.arange(least, most + 1, dtype=np.float64)
    cells = np.array([corners, upper - corners, left - corners, lower - left + corners])
    return corners, -special.gammaln(cells + 1).sum(axis=0)


def _log_share(log_weights: Floats, chosen: np.ndarray) -> float:
    return float(np.logaddexp.reduce(log_weights[chosen]) - np.logaddexp.reduce(log_weights))


def _chi_square_having(log_p: float) -> float:
    return float(special.ndtri_exp(log_p - np.log(2)) ** 2) if log_p < 0 else 0.0
