"""Array types, and finding the distinct rows of a set of columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]
Array = NDArray[Any]


def distinct_rows(columns: Sequence[Array], rows: int) -> tuple[Integers, Integers]:
    """Number the distinct rows in order of appearance: each row's number, and each number's first row."""
    numbers: Integers = np.zeros(rows, np.int64)
    if not rows:
        return numbers, numbers
    count = 1
    for column in columns:
        codes, values = _coded(column)
        if count * values >= 2**63:  # hashing is slow, so columns are joined for as long as they fit
            numbers, count = _coded(numbers)
        numbers, count = numbers * values + codes, count * values
        if values == rows == codes[-1] + 1 and np.array_equal(codes, np.arange(rows)):
            return np.arange(rows), np.arange(rows)
    if count > rows:
        numbers, distinct = pd.factorize(numbers)
        return numbers, _first_rows(numbers, len(distinct))
    first = _first_rows(numbers, count)
    order = np.argsort(first)[: np.count_nonzero(first < rows)]
    renumbered = np.empty(count, np.int64)
    renumbered[order] = np.arange(len(order))
    return renumbered[numbers], first[order]


def _first_rows(numbers: Integers, count: int) -> Integers:
    """Where each number first stands, or past the end if it does not."""
    first = np.full(count, len(numbers))
    first[numbers[::-1]] = np.arange(len(numbers) - 1, -1, -1)
    return first


def _coded(column: Array) -> tuple[Integers, int]:
    """Equal codes for equal values, and a bound on the codes. Close integers need no hashing."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "ib":
        low, high = int(column.min()), int(column.max())
        if high - low < len(column):
            return column.astype(np.int64) - low, high - low + 1
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return codes, len(values)


def sums_by(index: Integers, weights: Array, length: int = 0) -> Floats:
    return np.bincount(index, weights, length).astype(np.float64, copy=False)


def plain(array: Array) -> Array:
    """Contiguous and writable, because any other kind is a new type to numba, and so a new compilation."""
    return array if array.flags.c_contiguous and array.flags.writeable else array.copy()


def squared_lengths(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def principal_axes(matrix: Floats, metric: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of a symmetric matrix in a metric, in rising order, and vectors of length 1 in it."""
    whiten = inverse_root(metric)
    values, vectors = np.linalg.eigh(whiten @ matrix @ whiten.T)
    return values, whiten.T @ vectors


def inverse_root(matrix: Floats) -> Floats:
    """The inverse of Cholesky's lower factor. scipy.linalg would add a tenth to the time of a small job."""
    lower = np.linalg.cholesky(matrix)
    return np.linalg.inv(lower.T).T  # an upper triangle is solved with no pivoting


def normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite points, and their weights, that stand for the standard normal distribution."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
