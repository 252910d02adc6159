"""Collapsing animals into tracks, as far as a model allows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cmrcore.data.histories import Histories
from cmrcore.kernels.distinct import number_rows
from cmrcore.kernels.layout import UNMARKED
from cmrcore.kernels.spells import count_spells
from cmrcore.support.arrays import Array, Floats, Integers, plain, sums_by


@dataclass(frozen=True, eq=False)
class Tracks:
    """Animals of one *class* share their design cells; those of one *track* share their covariates too."""

    histories: Histories
    of_record: Integers
    record: Integers  # one record of each track
    kind: Integers  # each track's class
    start: Integers  # the first occasion that matters to each track
    class_record: Integers
    spells: Integers
    spell_release: NDArray[np.int16]
    spell_capture: NDArray[np.int16]
    spell_count: Floats

    def __len__(self) -> int:
        return len(self.record)

    @cached_property
    def group(self) -> Integers:
        return self.histories.group_index[self.record]

    @cached_property
    def animals(self) -> Floats:
        return sums_by(self.of_record, self.histories.counts)

    @cached_property
    def caught(self) -> Floats:
        """Animals caught from the population, as opposed to injected into it."""
        return sums_by(self.of_record, self.histories.counts * ~self.histories.injected)

    @cached_property
    def caught_by_group(self) -> Floats:
        return sums_by(self.group, self.caught)

    @cached_property
    def begun(self) -> Integers:
        """Class x occasion: how many tracks have started by then."""
        shape = (len(self.class_record), self.histories.occasions)
        return (
            np.bincount(self.kind * shape[1] + self.start, minlength=np.prod(shape)).reshape(shape).cumsum(1)
        )

    @cached_property
    def captures_and_additions(self) -> tuple[Floats, Floats]:
        """Track x occasion: captures, and injections less losses on capture."""
        width = self.histories.occasions + 1
        rows = np.arange(len(self)).repeat(np.diff(self.spells)) * width
        released = np.where(self.spell_release == UNMARKED, width - 1, self.spell_release)
        captures, releases = (
            sums_by(rows + when, self.spell_count, len(self) * width).reshape(-1, width)[:, :-1]
            for when in (self.spell_capture, released)
        )
        return captures, releases - captures


def collapse(
    histories: Histories, classes: Sequence[Array], covariates: Sequence[Array], starts: Integers
) -> Tracks:
    """Records that agree in group and `classes` form a class, and in `covariates` too, a track."""
    records = histories.records
    keys = [histories.group_index, *classes]
    kind, class_record = number_rows(keys, records)
    of_record, record = number_rows([kind, *covariates], records) if covariates else (kind, class_record)
    start = np.full(len(record), histories.occasions)
    np.minimum.at(start, of_record, starts)

    # Neighbours that share their cells and their length keep the kernel's branches predictable.
    order = _stable_order(kind[record] * histories.occasions + start)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    of_record, record, start = position[of_record], record[order], start[order]

    return Tracks(
        histories, of_record, record, kind[record], start, class_record, *spells_of(histories, of_record)
    )


def merged(tracks: Tracks, into: Integers) -> Tracks:
    """Fewer tracks. Those that go `into` one must share their class and start."""
    member = np.empty(into.max() + 1, np.int64)
    member[into] = np.arange(len(into))
    of_record, histories = into[tracks.of_record], tracks.histories
    record, kind, start = tracks.record[member], tracks.kind[member], tracks.start[member]
    return Tracks(
        histories, of_record, record, kind, start, tracks.class_record, *spells_of(histories, of_record)
    )


def spells_of(
    histories: Histories, of_record: Integers
) -> tuple[Integers, NDArray[np.int16], NDArray[np.int16], Floats]:
    """Where each track's spells start; and each spell's release, next capture and number of animals."""
    edges = np.append(0, np.bincount(of_record).cumsum())
    most = min(
        int(np.count_nonzero(histories.codes > 0)) + histories.records,
        len(edges) * (histories.occasions + 1) ** 2,
    )
    spells, counts = np.zeros(len(edges), np.int64), np.empty(most)
    releases, captures = np.empty((2, most), np.int16)
    codes, animals, lost, injected = map(
        plain, (histories.codes, histories.counts, histories.lost, histories.injected)
    )
    order, place = _stable_order(of_record), np.full((histories.occasions + 1,) * 2, -1)
    count_spells(codes, animals, lost, injected, order, edges, spells, releases, captures, counts, place)
    used = slice(spells[-1])
    return spells, releases[used], captures[used], counts[used]


def _stable_order(keys: Integers) -> Integers:
    """numpy sorts small integers by radix, which is many times faster."""
    return np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
