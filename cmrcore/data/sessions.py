"""Sessions: runs of occasions within which a population is closed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError

LONG_BREAK = 7  # times the median interval: more than a weekend among nights of trapping


@dataclass(frozen=True, eq=False)
class Sessions:
    first: Integers  # occasion of each
    occasions: int

    @classmethod
    def joined_by_zeros(cls, histories: Histories) -> Self:
        return cls(np.flatnonzero(np.append(True, histories.intervals > 0)), histories.occasions)

    @classmethod
    def single(cls, histories: Histories) -> Self:
        return cls(np.zeros(1, np.int64), histories.occasions)

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def last(self) -> Integers:
        return np.append(self.first[1:] - 1, self.occasions - 1)

    @cached_property
    def of_occasion(self) -> Integers:
        return np.arange(len(self)).repeat(self.last - self.first + 1)

    @property
    def within(self) -> Integers:
        """Each occasion's place in its session, from 0."""
        return np.asarray(np.arange(self.occasions) - self.first[self.of_occasion])

    def any_of(self, flags: Flags) -> Flags:
        """From record x occasion to record x session."""
        return np.logical_or.reduceat(flags, self.first, axis=1)


def check_no_sessions(intervals: Floats) -> None:
    if (intervals <= 0).any():
        raise InputError(
            "an interval of 0 belongs to a robust design, which family robust fits. For this analysis, pool "
            "each session with select.occasions, such as [[1, 2], [3, 4]]."
        )
