"""RELEASE's contingency tables, for real data and for the replicates of a study alike.

`recaptures[status, release, next]` is one group's m-array, split into OLD animals (caught before that
release) and NEW ones. Its last column, past the last occasion, holds those never seen again.
A table is built in the first `width` columns of a scratch array with two rows, and `starts` gives the
first occasion in each of its columns.
"""

import numpy as np

from cmrcore.data.histories import SEEN
from cmrcore.kernels.compiler import inlined, kernel
from cmrcore.support.arrays import Array, Flags, Floats, Integers

OLD, NEW = 0, 1
TEST_3SR, TEST_3SM, TEST_2C = 0, 1, 2
SMALLEST_EXPECTED = 2.0
_MOST_STEPS = 100_000


@kernel
def tally_recaptures(codes: Array, counts: Floats, lost: Flags) -> Floats:
    occasions = codes.shape[1]
    recaptures = np.zeros((2, occasions - 1, occasions + 1))
    for record in range(len(counts)):
        status, release = NEW, -1
        for occasion in range(occasions):
            if codes[record, occasion] == SEEN:
                if release >= 0:
                    recaptures[status, release, occasion] += counts[record]
                    status = OLD
                release = occasion
        if 0 <= release < occasions - 1 and not lost[record]:
            recaptures[status, release, occasions] += counts[record]
    return recaptures


@kernel
def full_table(test: int, recaptures: Floats, occasion: int, table: Floats, starts: Integers) -> int:
    """A component's table before any pooling, with a column for each later occasion."""
    occasions = recaptures.shape[2] - 1
    width: int = occasions - occasion - (test != TEST_3SR)
    for column in range(width):
        later = occasion + 1 + column
        starts[column] = later
        old, new = recaptures[OLD, occasion, later], recaptures[NEW, occasion, later]
        if test == TEST_2C:
            missed = 0.0
            for earlier in range(occasion):
                missed += recaptures[OLD, earlier, later] + recaptures[NEW, earlier, later]
            table[0, column], table[1, column] = missed, old + new
        else:
            table[0, column], table[1, column] = old, new
    return width


@inlined
def merge_columns(table: Floats, starts: Integers, width: int, begin: int, end: int) -> int:
    """Pool the columns from `begin` up to, but not including, `end`."""
    removed = end - begin - 1
    if removed <= 0:
        return width
    for column in range(begin + 1, end):
        table[0, begin] += table[0, column]
        table[1, begin] += table[1, column]
    for column in range(end, width):
        table[0, column - removed], table[1, column - removed] = table[0, column], table[1, column]
        starts[column - removed] = starts[column]
    return width - removed


@inlined
def _drop_empty_columns(table: Floats, starts: Integers, width: int) -> int:
    kept = 0
    for column in range(width):
        if table[0, column] + table[1, column] > 0:
            table[0, kept], table[1, kept], starts[kept] = table[0, column], table[1, column], starts[column]
            kept += 1
    return kept


@inlined
def _row_totals(table: Floats, width: int) -> tuple[float, float]:
    upper = lower = 0.0
    for column in range(width):
        upper += table[0, column]
        lower += table[1, column]
    return upper, lower


@kernel
def pool_sparse_columns(table: Floats, starts: Integers, width: int) -> int:
    """RELEASE's rule: the smallest column joins its smaller neighbour, until the data are sufficient."""
    if width > 2:
        width = _drop_empty_columns(table, starts, width)
    upper, lower = _row_totals(table, width)
    while width > 2:
        smallest, least = 0, np.inf
        for column in range(width):
            expected = (table[0, column] + table[1, column]) * min(upper, lower) / (upper + lower)
            if expected < least:
                smallest, least = column, expected
        if least >= SMALLEST_EXPECTED:
            break
        left, right = smallest - 1, smallest + 1
        if right == width or (
            left >= 0 and table[0, left] + table[1, left] < table[0, right] + table[1, right]
        ):
            smallest = left
        width = merge_columns(table, starts, width, smallest, smallest + 2)
    return width


@kernel
def release_table(test: int, recaptures: Floats, occasion: int, table: Floats, starts: Integers) -> int:
    """A component's table as RELEASE pools it."""
    width = full_table(test, recaptures, occasion, table, starts)
    if test == TEST_3SR:
        return merge_columns(table, starts, width, 0, width - 1)
    if test == TEST_3SM:
        return merge_columns(table, starts, width, 1, width)
    return pool_sparse_columns(table, starts, width)


@kernel
def pearson(table: Floats, width: int) -> tuple[float, int]:
    """The chi-square of a table with two rows, and its degrees of freedom. Empty columns do not count."""
    upper, lower = _row_totals(table, width)
    if upper == 0 or lower == 0:
        return 0.0, 0
    statistic, columns = 0.0, 0
    for column in range(width):
        total = table[0, column] + table[1, column]
        if total > 0:
            statistic += (table[0, column] * lower - table[1, column] * upper) ** 2 / total
            columns += 1
    return (statistic / (upper * lower), columns - 1) if columns > 1 else (0.0, 0)


@kernel
def pearson_of_each(tables: Floats) -> Floats:
    statistics = np.empty(len(tables))
    for index in range(len(tables)):
        statistics[index] = pearson(tables[index], tables.shape[2])[0]
    return statistics


@inlined
def _likelihood_ratio(table: Floats, width: int) -> float:
    """G = 2 sum O ln(O / E)."""
    upper, lower = _row_totals(table, width)
    statistic = 0.0
    for column in range(width):
        share = (table[0, column] + table[1, column]) / (upper + lower)
        for row in range(2):
            if table[row, column] > 0:
                expected = share * (lower if row else upper)
                statistic += 2 * table[row, column] * np.log(table[row, column] / expected)
    return statistic


@inlined
def _is_sufficient(table: Floats, width: int) -> bool:
    upper, lower = _row_totals(table, width)
    for column in range(width):
        if (
            0
            < (table[0, column] + table[1, column]) * min(upper, lower) / (upper + lower)
            < SMALLEST_EXPECTED
        ):
            return False
    return True


@kernel
def release_sums(recaptures: Floats, by_g: bool) -> Floats:
    """Of replicates x groups of m-arrays: replicates x (3.SR, 3.Sm, 2.C) x (all, sufficient) x (sum, df)."""
    occasions = recaptures.shape[4] - 1
    table, starts = np.empty((2, occasions)), np.empty(occasions, np.int64)
    sums = np.zeros((len(recaptures), 3, 2, 2))
    for replicate in range(len(recaptures)):
        for group in range(recaptures.shape[1]):
            counts = recaptures[replicate, group]
            for test in range(3):
                for occasion in range(1, occasions - 1):
                    width = release_table(test, counts, occasion, table, starts)
                    statistic, df = pearson(table, width)
                    if df == 0:
                        continue
                    if by_g:
                        statistic = _likelihood_ratio(table, width)
                    for tables in range(2 if _is_sufficient(table, width) else 1):
                        sums[replicate, test, tables, 0] += statistic
                        sums[replicate, test, tables, 1] += df
    return sums


@kernel
def fit_mixtures(table: Floats, weights: Floats, bases: Floats, tolerance: float) -> float:
    """EM, in place. The first rows of the table are `weights` @ `bases`, and the last are `bases`."""
    (mixtures, states), columns = weights.shape, table.shape[1]
    by_basis, by_mixture = np.empty_like(bases), np.empty(states)
    reached = -np.inf
    for _ in range(_MOST_STEPS):
        log_likelihood = 0.0
        for state in range(states):
            for column in range(columns):
                by_basis[state, column] = count = table[mixtures + state, column]
                if count > 0:
                    log_likelihood += count * np.log(bases[state, column])
        for row in range(mixtures):
            log_likelihood += _share_out(table[row], weights[row], bases, by_basis, by_mixture)
        for state in range(states):
            total = by_basis[state].sum()
            for column in range(columns):
                bases[state, column] = by_basis[state, column] / total
        if log_likelihood - reached < tolerance:
            break
        reached = log_likelihood
    return reached


@inlined
def _share_out(counts: Floats, weights: Floats, bases: Floats, by_basis: Floats, shares: Floats) -> float:
    """One mixture's step: credit its animals to the bases, renew its weights, and give its log-likelihood."""
    log_likelihood, animals = 0.0, counts.sum()
    if animals == 0:
        return 0.0
    shares[:] = 0.0
    for column in range(len(counts)):
        if counts[column] > 0:
            chance = 0.0
            for state in range(len(weights)):
                chance += weights[state] * bases[state, column]
            log_likelihood += counts[column] * np.log(chance)
            for state in range(len(weights)):
                share = counts[column] * weights[state] * bases[state, column] / chance
                by_basis[state, column] += share
                shares[state] += share
    for state in range(len(weights)):
        weights[state] = shares[state] / animals
    return log_likelihood
