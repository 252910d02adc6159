"""A part of a `derive` expression: its rows, and how their values follow from the estimates."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate

import numpy as np

from cmrcore.design.dual import Dual
from cmrcore.inference import ranges
from cmrcore.inference.alignment import Keys, Pairing, Timing
from cmrcore.support.arrays import Array, Floats, distinct_rows

Values = Callable[[Dual], Dual]  # of all the estimates that the expression names
FUNCTIONS: dict[str, Values] = {
    "-": operator.neg,
    "log": Dual.log,
    "exp": Dual.exp,
    "sqrt": lambda x: x**0.5,
}


@dataclass(frozen=True)
class Series:
    keys: Keys
    values: Values
    range: ranges.Range
    logarithms: Values | None = None  # for rates that may be too small for a float
    floors: Floats | None = None  # of population sizes and their sums: the animals that were seen

    @staticmethod
    def exact(keys: Keys, numbers: Floats) -> "Series":
        bounds = float(np.fmin.reduce(numbers)), float(np.fmax.reduce(numbers))
        return Series(keys, lambda given: Dual.constant(numbers, given.jacobian.shape[1]), bounds)

    def __getitem__(self, rows: Array) -> "Series":
        values, logs = self.values, self.logarithms
        return Series(
            self.keys[rows],
            lambda given: values(given)[rows],
            self.range,
            logs and (lambda given: logs(given)[rows]),
            None if self.floors is None else self.floors[rows],
        )

    @property
    def numbers(self) -> Floats:
        """Of one that is exact."""
        return self.values(Dual.constant(np.zeros(0), 0)).value

    def logs(self, given: Dual) -> Dual:
        return self.logarithms(given) if self.logarithms else self.values(given).log()


def transformed(series: Series, function: str) -> Series:
    def values(given: Dual) -> Dual:
        return series.logs(given) if function == "log" else FUNCTIONS[function](series.values(given))

    return _finished(Series(series.keys, values, ranges.transformed(function, series.range)))


def combined(symbol: str, left: Series, right: Series, pairing: Pairing) -> Series:
    left, right = left[pairing.left], right[pairing.right]

    def values(given: Dual) -> Dual:
        second = right.values(given)
        if symbol != "^":
            found: Dual = ranges.OPERATORS[symbol](left.values(given), second)
            return found
        if right.keys.is_exact and not left.logarithms:
            return left.values(given) ** second.value
        return (left.logs(given) * (second.value if right.keys.is_exact else second)).exp()

    bounds = ranges.combined(symbol, left.range, right.range)
    return _finished(Series(pairing.keys, values, bounds, floors=_combined_floors(symbol, left, right)))


def _combined_floors(symbol: str, left: Series, right: Series) -> Floats | None:
    rises_with_both = symbol in ("+", "*") or (symbol == "/" and right.keys.is_exact and right.range[0] > 0)
    has_floors = left.floors is not None or right.floors is not None
    if not (has_floors and rises_with_both and min(left.range[0], right.range[0]) >= 0):
        return None
    least = [side.numbers if side.keys.is_exact else side.floors for side in (left, right)]
    return np.asarray(ranges.OPERATORS[symbol](*(0.0 if own is None else own for own in least)))


def _gathered(keys: Keys, series: Series, gather: Values, bounds: ranges.Range) -> Series:
    """`gather` sums or multiplies rows, and so takes their floors to its own."""
    floors = None if series.floors is None else gather(Dual.constant(series.floors, 0)).value
    return _finished(Series(keys, lambda given: gather(series.values(given)), bounds, floors=floors))


def summarised(series: Series, function: str, over: tuple[str, ...]) -> Series:
    """`sum`, `mean` or `prod` over group, time or both, for each value of the other."""
    keys = series.keys
    if "group" in over:
        keys = replace(keys, group=0 * keys.group, variables=frozenset())
    if "time" in over:
        keys = replace(keys, occasion=0 * keys.occasion, timing=Timing.NONE)
    numbers, first = distinct_rows([keys.group, keys.occasion], len(keys))
    first = first[np.lexsort([keys.occasion[first], keys.group[first]])]
    members = [np.flatnonzero(numbers == number) for number in numbers[first]]
    if keys.timing == Timing.ONE and len(np.unique(keys.group[first])) < len(first):
        keys = replace(keys, timing=Timing.PERIOD)  # each group had one time, but not the same
    step = operator.mul if function == "prod" else operator.add

    def gather(terms: Dual) -> Dual:
        totals = Dual.stack([reduce(step, map(terms.__getitem__, rows)) for rows in members])
        return totals / np.array([*map(len, members)]) if function == "mean" else totals

    return _gathered(keys[first], series, gather, ranges.summarised(function, series.range))


def accumulated(series: Series, function: str) -> Series:
    """`cumsum` or `cumprod` over time, within each group."""
    groups, step = series.keys.group, operator.mul if function == "cumprod" else operator.add
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]

    def gather(terms: Dual) -> Dual:
        return Dual.stack([x for rows in members for x in accumulate(map(terms.__getitem__, rows), step)])

    return _gathered(series.keys, series, gather, ranges.summarised(function[3:], series.range))


def _finished(series: Series) -> Series:
    """What is exact is worked out once, and its range is then known."""
    return Series.exact(series.keys, series.numbers) if series.keys.is_exact else series
