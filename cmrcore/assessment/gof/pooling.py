"""Pooling sparse tables: R2ucare's rule where rows and columns have no order, and the labels of pools."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmrcore.assessment.gof.statistics import expected_counts
from cmrcore.kernels.contingency import SMALLEST_EXPECTED
from cmrcore.support.arrays import Floats, Integers

_ROWS, _COLUMNS = 0, 1


class Labelled(NamedTuple):
    table: Floats
    rows: list[str]
    columns: list[str]


def pooled(counts: Labelled, bases: int = 0) -> Labelled:
    """While an expected count is below 2, the thinner of its row and column takes in the smallest other.

    The last `bases` rows are never pooled, and a row and a column more than they are always left.
    """
    fewest, rows_watched = max(bases, 1) + 1, None
    while True:
        table = counts.table
        expected = expected_counts(table)[:rows_watched]
        column, row = map(int, np.unravel_index(expected.T.argmin(), expected.T.shape))
        if expected[row, column] >= SMALLEST_EXPECTED:
            return counts
        in_basis = row >= len(table) - bases
        axis = _COLUMNS if in_basis or table[row].mean() > table[:, column].mean() else _ROWS
        if table.shape[axis] <= fewest and in_basis:
            rows_watched = len(table) - bases
            continue
        if max(table.shape) <= fewest:
            return counts
        axis = 1 - axis if table.shape[axis] <= fewest else axis
        counts, rows_watched = _joined(counts, axis, (row, column)[axis], bases), None


def _joined(counts: Labelled, axis: int, kept: int, bases: int) -> Labelled:
    totals = counts.table.sum(axis=1 - axis)
    totals[kept] = np.inf
    if axis == _ROWS:
        totals[len(totals) - bases :] = np.inf
    other = int(totals.argmin())
    table, labels = counts.table.swapaxes(0, axis).copy(), [list(counts.rows), list(counts.columns)]
    table[kept] += table[other]
    labels[axis][kept] += f" + {labels[axis][other]}"
    del labels[axis][other]
    return Labelled(np.delete(table, other, axis=0).swapaxes(0, axis), *labels)


def span_labels(starts: Sequence[int] | Integers, labels: Sequence[str]) -> list[str]:
    """For pools of neighbours that each run from their start to the next one's."""
    return [
        labels[start] if end == start + 1 else f"{labels[start]} to {labels[end - 1]}"
        for start, end in zip(starts, [*starts[1:], len(labels)], strict=False)
    ]
