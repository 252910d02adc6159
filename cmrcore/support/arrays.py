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
    count = min(rows, 1)
    for column in columns:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        if len(values) == rows:
            return codes, codes.copy()
        if count * len(values) >= 2**63:  # hashing is slow, so columns are joined for as long as they fit
            numbers, count = _renumbered(numbers)
        numbers, count = numbers * len(values) + codes, count * len(values)
    if len(columns) > 1:
        numbers, count = _renumbered(numbers)
    first = np.empty(count, np.int64)
    first[numbers[::-1]] = np.arange(rows - 1, -1, -1)
    return numbers, first


def _renumbered(numbers: Integers) -> tuple[Integers, int]:
    codes, values = pd.factorize(numbers)
    return codes, len(values)


def sums_by(index: Integers, weights: Array, length: int = 0) -> Floats:
    return np.bincount(index, weights, length).astype(np.float64, copy=False)


def plain(array: Array) -> Array:
    """Contiguous and writable, because any other kind is a new type to numba, and so a new compilation."""
    return np.require(array, requirements=["C", "W"])


def squared_lengths(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
