"""The sets of animals that may share a table: those of one group whose later sampling is the same."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmrcore.assessment.gof.components import Component
from cmrcore.data.histories import MISSED, NOT_SAMPLED, Histories, format_number
from cmrcore.support.arrays import Array, Flags, Integers, distinct_rows
from cmrcore.support.messages import Note, notice


class Subset(NamedTuple):
    records: Integers
    occasions: range  # at which these records are alike
    group: int
    cohort: int | None
    label: str | None  # of their dots

    def holding(self, components: Iterable[Component]) -> Iterator[Component]:
        for component in components:
            label = "; ".join(filter(None, [self.label, component.subset])) or None
            yield replace(component, cohort=self.cohort, subset=label)


def records_by(numbers: Integers) -> list[Integers]:
    """The positions of each distinct number, from the smallest."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else []


def partial_dots(histories: Histories) -> Flags:
    """The dots that matter. One that a whole group has is a zero, since each occasion has its own p."""
    dots = histories.codes == NOT_SAMPLED
    for occasion in np.flatnonzero(dots.any(axis=0)):
        marked = histories.first < occasion
        at_large = marked & ~(histories.lost & (histories.last < occasion))
        sampled = np.isin(histories.group_index, histories.group_index[at_large & ~dots[:, occasion]])
        dotted = np.isin(histories.group_index, histories.group_index[at_large & dots[:, occasion]])
        dots[:, occasion] &= marked & sampled & dotted
    return np.asarray(dots)


def comparable_subsets(histories: Histories, by_cohort: bool = False) -> Iterator[Subset]:
    """A table is about what follows its occasion, so only the dots after that keep animals apart."""
    dots = partial_dots(histories)
    kinds = histories.group_index * histories.occasions + histories.first * by_cohort
    changes = [1, *(int(occasion) for occasion in np.flatnonzero(dots.any(axis=0)) if occasion > 1)]
    for begin, end in zip(changes, [*changes[1:], histories.occasions], strict=True):
        later = dots[:, begin + 1 :]
        patterns = distinct_rows(list(np.packbits(later, axis=1).T), histories.records)[0]
        marked = np.flatnonzero(histories.first < end)
        for members in records_by((kinds * histories.records + patterns)[marked]):
            records, one = marked[members], marked[members[0]]
            if len(records) == 1 and later[one].any():
                continue  # one history makes no table
            cohort = int(histories.first[one]) if by_cohort else None
            occasions = range(max(begin, (cohort or 0) + 1), min(end, histories.occasions - 1))
            label = dots_label(histories.times[begin + 1 :][later[one]])
            yield Subset(records, occasions, int(histories.group_index[one]), cohort, label)


def dot_notes(histories: Histories) -> list[Note]:
    if not (animals := float(histories.counts @ partial_dots(histories).any(axis=1))):
        return []
    said = f"{format_number(animals)} animals have a dot when others of their group were sampled."
    return [notice(f"{said} Each table compares only animals whose later dots are the same.")]


def skipping_notes(histories: Histories) -> list[Note]:
    skipped = histories.skipped
    if (skipped == skipped[0]).all() or partial_dots(histories).any():
        return []
    said = "The groups were not all sampled on the same occasions."
    return [notice(f"{said} TEST 1 compares only those whose later dots are the same.")]


def next_captures(codes: Array, occasion: int) -> Integers:
    """The occasion of each record's first capture after this one, or the number of occasions."""
    later = np.column_stack([codes[:, occasion + 1 :] > MISSED, np.ones(len(codes), bool)])
    return np.asarray(occasion + 1 + later.argmax(axis=1))


def previous_captures(codes: Array, occasion: int) -> Integers:
    """The occasion of each record's last capture before this one, or -1."""
    last: int = codes.shape[1] - 1
    return last - next_captures(codes[:, ::-1], last - occasion)


def dots_label(times: Array) -> str | None:
    return f"dots at {', '.join(map(format_number, times))}" if len(times) else None
