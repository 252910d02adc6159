"""Which rows of two tables go together in a `derive` expression.

Rows are keyed by each group variable and by time. One rule holds for the groups, and then for the times:

1. A side that lacks a key, or whose condition leaves one value of it, goes with every row of the other.
2. On the keys that both have, equally many estimates pair in order.
3. Otherwise rows pair by label, and one side's labels must all be among the other's.

Only the keys decide, never the values, so that every model of a list is paired alike.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Literal, Self

import numpy as np

from cmrcore.support.arrays import Array, Integers, distinct_rows

# Data never pair in order. Intervals pair by what a row spans, and once combined with other data by time too.
Kind = Literal["estimates", "data", "intervals", "data and intervals"]


class Timing(IntEnum):
    """How time tells rows apart. Outside a robust design, each occasion is a period."""

    NONE = 0
    ONE = 1  # a condition chose one time, which still says which interval is its own
    PERIOD = 2
    OCCASION = 3


@dataclass(frozen=True)
class Keys:
    """The labels of some rows, in order of group and then time."""

    group: Integers
    occasion: Integers
    span: Integers  # row x 2: the first and the last period that it concerns
    variables: frozenset[str] = frozenset()  # the group variables that tell rows apart
    timing: Timing = Timing.NONE
    kind: Kind = "data"

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros((1, 2), np.int64))

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, rows: Array) -> Self:
        return replace(self, group=self.group[rows], occasion=self.occasion[rows], span=self.span[rows])

    @property
    def is_exact(self) -> bool:
        return self.kind != "estimates"

    @property
    def has_intervals(self) -> bool:
        return "intervals" in self.kind and self.timing > Timing.ONE


class Mismatch(Exception):
    """Why two sides cannot be paired."""


@dataclass
class Pairing:
    left: Integers
    right: Integers
    keys: Keys
    is_irregular: bool  # rows were paired in order, though their labels do not run in step


@dataclass(frozen=True)
class Study:
    """What the labels mean."""

    levels: Mapping[str, Array]  # of each group variable, by group
    period: Integers  # of each occasion
    by_end: bool  # an interval bears the time of its end

    def paired(self, left: Keys, right: Keys, within_groups: bool) -> Pairing:
        """`within_groups`, a group that one side lacks is left out."""
        if not (left.variables <= right.variables or right.variables <= left.variables):
            raise Mismatch("choose their groups by different variables. Name the same ones on each side.")
        matcher = _Matcher(ordered=not (left.is_exact or right.is_exact))
        groups = [np.unique(side.group) for side in (left, right)]
        levels = [self.levels[name] for name in left.variables & right.variables]
        kinds = distinct_rows(levels, len(self.levels["group"]))[0]
        labels = [kinds[own] for own in groups]
        pairs = _equal(*labels) if within_groups else matcher.matched(labels[0], labels[1], "groups")
        if not len(pairs[0]):
            raise Mismatch("have no group in common.")
        times, found = self._times(left, right), []
        for one, other in zip(groups[0][pairs[0]], groups[1][pairs[1]], strict=True):
            ours, theirs = np.flatnonzero(left.group == one), np.flatnonzero(right.group == other)
            own = matcher.matched(times[0][ours], times[1][theirs], "times")
            found.append([ours[own[0]], theirs[own[1]]])
        rows = np.concatenate(found, axis=1)
        keys = self._joined(left[rows[0]], right[rows[1]])
        order = np.lexsort([keys.occasion, keys.group])
        return Pairing(rows[0, order], rows[1, order], keys[order], matcher.is_irregular)

    def _times(self, left: Keys, right: Keys) -> list[Integers]:
        """Each side's times, no finer than both have them."""
        coarser = min(left.timing, right.timing)
        if coarser >= Timing.ONE and _takes_intervals(left, right):
            return [self._interval_of(side) for side in (left, right)]
        if coarser == Timing.OCCASION:
            return [left.occasion, right.occasion]
        return [self.period[side.occasion] * (coarser == Timing.PERIOD) for side in (left, right)]

    def _interval_of(self, keys: Keys) -> Integers:
        """The one that a row spans; for a moment, the one that bears its time."""
        start, end = keys.span.T
        if (end - start > 1).any():
            raise Mismatch("have no one interval in common, as a term spans several. Write out the length.")
        return np.asarray(start - self.by_end * (start == end))

    def _joined(self, left: Keys, right: Keys) -> Keys:
        """Of rows that are already paired. The finer side gives each label, or else the first."""
        grouped = right if right.variables > left.variables else left
        timed = right if right.timing > left.timing else left
        if min(left.timing, right.timing) >= Timing.ONE and _takes_intervals(left, right):
            timed = right if left.kind == "intervals" and left.has_intervals else left
        level = min(timed.timing, Timing.PERIOD)
        spans = np.hstack([side.span for side in (left, right) if side.timing >= level])
        span = np.column_stack([spans.min(axis=1), spans.max(axis=1)])
        for side, other in (left, right), (right, left):
            meets = side.has_intervals and other.timing > Timing.ONE
            if meets and (self._interval_of(side) != self._interval_of(other)).any():
                raise Mismatch("belong to different intervals. Combine `interval` with the estimates first.")
        keys = Keys(grouped.group, timed.occasion, span, grouped.variables, timed.timing, "estimates")
        if not (left.is_exact and right.is_exact):
            return keys
        kinds = {side.kind for side in (left, right) if side.timing >= level}
        return replace(keys, kind=kinds.pop() if len(kinds) == 1 else "data and intervals")


def _takes_intervals(left: Keys, right: Keys) -> bool:
    return any(side.kind == "intervals" and side.has_intervals for side in (left, right))


@dataclass
class _Matcher:
    ordered: bool
    is_irregular: bool = field(default=False, init=False)

    def matched(self, left: Integers, right: Integers, what: str) -> tuple[Integers, Integers]:
        (ours, our_ranks), (theirs, their_ranks) = (
            np.unique(own, return_inverse=True) for own in (left, right)
        )
        if self.ordered and len(ours) == len(theirs):
            shifts = ours - theirs
            self.is_irregular |= bool(np.ptp(shifts) if what == "times" else shifts.any())
            return _equal(our_ranks, their_ranks)
        if not (np.isin(ours, theirs).all() or np.isin(theirs, ours).all()):
            remedy = "as many, or the same ones," if self.ordered else "the same ones"
            data = "" if self.ordered else f", and data pair by {what[:-1]}"
            raise Mismatch(f"each have {what} that the other lacks{data}. Choose {remedy} on each side.")
        return _equal(left, right)


def _equal(left: Integers, right: Integers) -> tuple[Integers, Integers]:
    ours, theirs = np.nonzero(left[:, None] == right)
    return ours, theirs
