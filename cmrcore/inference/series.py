"""Values labelled by group and time, and how a `derive` expression pairs and summarises them."""

import operator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate

import numpy as np

from cmrcore.design.dual import Dual
from cmrcore.support.arrays import Array, Integers, distinct_rows

NONE = -1  # the label of a value that belongs to no one group, or to no one time
KEYS = ("group", "time")


@dataclass(frozen=True)
class Series:
    values: Dual
    labels: Integers  # value x KEYS: the number of its group, and of its occasion
    is_data: bool = False  # counts and covariates, which go with the estimate that has their time

    @staticmethod
    def single(value: Dual) -> "Series":
        return Series(value, np.full((1, len(KEYS)), NONE))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: Array) -> "Series":
        return replace(self, values=self.values[rows], labels=self.labels[rows])

    @property
    def keys(self) -> Array:
        """Which of KEYS it is labelled by."""
        return np.asarray((self.labels != NONE).all(axis=0))


def paired(left: Series, right: Series, own_time: bool = False) -> tuple[Series, Series] | None:
    """Both with the labels of the result. Equally many estimates pair in order, as in R; others by label.

    A lone value goes with all of the other side's, unless it is an estimate that keeps to its `own_time`.
    """
    short, long = sorted((left, right), key=len)
    by_label = left.is_data or right.is_data
    if len(left) == len(right) and not by_label and (len(left) == 1 or (left.keys == right.keys).all()):
        return left, replace(right, labels=left.labels)
    keeps_time = own_time and not short.is_data and short.keys[1] and long.keys[1]
    if len(short) == 1 and not keeps_time and (len(long) > 1 or not (short.keys & long.keys).any()):
        rows = [np.arange(len(long)) * (side is long) for side in (left, right)]
        return replace(left[rows[0]], labels=long.labels), replace(right[rows[1]], labels=long.labels)
    shared = left.keys & right.keys
    rows = list(np.nonzero((left.labels[:, None, shared] == right.labels[:, shared]).all(axis=2)))
    matched = [len(np.unique(own)) == len(side) for own, side in zip(rows, (left, right), strict=True)]
    if not len(rows[0]) or not (any(matched) or by_label):
        return None
    labels = np.maximum(left.labels[rows[0]], right.labels[rows[1]])
    return replace(left[rows[0]], labels=labels), replace(right[rows[1]], labels=labels)


def spread(series: Series, starts: Integers) -> Series:
    """Each value once for every occasion of its session. `starts` has the start of each occasion's."""
    if len(series) == 1 or not series.keys[1]:
        return series
    rows, occasions = np.nonzero(series.labels[:, 1:] == starts)
    return replace(series[rows], labels=np.column_stack([series.labels[rows, 0], occasions]))


def summarised(series: Series, function: str, over: tuple[str, ...]) -> Series:
    """`sum`, `mean` or `prod` over some keys, for each value of the others."""
    labels = np.where(np.isin(KEYS, over), NONE, series.labels)
    numbers, first = distinct_rows(list(labels.T), len(series))
    totals = []
    for number in range(len(first)):
        terms = [series.values[row] for row in np.flatnonzero(numbers == number)]
        total: Dual = reduce(operator.mul if function == "prod" else operator.add, terms)
        totals.append(total / len(terms) if function == "mean" else total)
    return Series(Dual.stack(totals), labels[first], series.is_data)


def accumulated(series: Series, function: str) -> Series:
    """`cumsum` or `cumprod` over time, within each group."""
    groups = series.labels[:, 0]
    order = np.argsort(groups, kind="stable")
    step = operator.mul if function == "cumprod" else operator.add
    totals = [
        total
        for group in np.unique(groups)
        for total in accumulate((series.values[row] for row in np.flatnonzero(groups == group)), step)
    ]
    return Series(Dual.stack(totals), series.labels[order], series.is_data)
