"""Histories cut into paths, and paths merged into trees.

Where an event shows the state, the history is cut there. Equal pieces are then counted together, which is
the m-array by state: the work no longer depends on the number of animals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cmrcore.kernels.chain import OPEN, RESUME, Forest
from cmrcore.support.arrays import Array, Flags, Integers, plain

_LINKS_PER_BUNDLE = 2_000  # so that a tree stays in the processor's cache
_PATHS_WORTH_MERGING = 8  # for each track


@dataclass(frozen=True, eq=False)
class Paths:
    """Each runs along a row of `codes`, from `start` to `stop` inclusive, with the rates of a track."""

    codes: NDArray[np.int8]  # a dot stands for any event
    row: Integers
    track: Integers
    start: Integers
    stop: Integers
    entry: Integers  # OPEN or RESUME
    ending: Integers

    @classmethod
    def repeating(
        cls, code: int, occasions: int, track: Integers, start: Integers, stop: Integers, ending: int
    ) -> Self:
        """From an opening, with the same code throughout."""
        zeros = np.zeros(len(track), np.int64)
        return cls(
            np.full((1, occasions), code, np.int8), zeros, track, start, stop, zeros + OPEN, zeros + ending
        )

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> Self:
        firsts = np.cumsum([0, *(len(part.codes) for part in parts)])
        columns = {
            field.name: np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)
        }
        rows = np.concatenate([part.row + first for part, first in zip(parts, firsts, strict=False)])
        return cls(**columns | {"row": rows})

    def __len__(self) -> int:
        return len(self.row)

    def take(self, chosen: Array) -> Self:
        return type(self)(self.codes, *(getattr(self, field.name)[chosen] for field in fields(self)[1:]))


def cut(
    codes: NDArray[np.int8], track: Integers, start: Integers, stop: Integers, known: Flags, opened: bool
) -> Paths:
    """`known` tells by code which events show the state. Unless `opened`, such a first event is given."""
    occasions = np.arange(codes.shape[1])
    shows = np.append(known, False)[codes]
    inside = (occasions > start[:, None]) & (occasions < stop[:, None])
    row, first = np.nonzero((occasions == start[:, None]) | shows & inside)
    is_continued = np.append(row[1:] == row[:-1], False)
    last = np.where(is_continued, np.roll(first, -1), stop[row])
    entry = np.where(shows[row, first], RESUME, OPEN)
    kept = (entry == OPEN) | (last > first)
    row, first, last, entry = row[kept], first[kept], last[kept], entry[kept]
    if opened:
        opening = np.flatnonzero(shows[np.arange(len(codes)), start])
        row, entry = np.append(row, opening), np.append(entry, np.full(len(opening), OPEN))
        first, last = np.append(first, start[opening]), np.append(last, start[opening])
    return Paths(codes, row, track[row], first, last, entry, np.zeros(len(row), np.int64))


def plant(paths: Paths) -> tuple[Forest, Integers, Integers]:
    """The forest, each path's place in it, and the number of links up to the end of each bundle."""
    if len(paths) < _PATHS_WORTH_MERGING * np.count_nonzero(np.bincount(paths.track)):
        order = np.argsort(paths.track, kind="stable")
        distinct = np.ones(len(paths), bool)
        paths, shared = paths.take(order), np.zeros(len(paths), np.int64)
    else:
        keys = _sorting_keys(paths)
        order = np.lexsort(keys[::-1])
        distinct = np.append(True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0))
        paths = paths.take(order[distinct])
        shared = _shared_links(paths)
    place = np.empty(len(order), np.int64)
    place[order] = distinct.cumsum() - 1

    lengths = paths.stop - paths.start + 1
    links = np.append(0, (lengths - shared).cumsum())
    new_track = np.diff(paths.track, prepend=-1) != 0
    within = links[:-1] - np.maximum.accumulate(links[:-1] * new_track)
    firsts = np.flatnonzero(new_track | (np.diff(within // _LINKS_PER_BUNDLE, prepend=0) != 0))
    shared[firsts] = 0
    edges = np.append(firsts, len(paths))
    links = np.append(0, (lengths - shared).cumsum())[edges]
    forest = Forest(
        plain(paths.codes),
        paths.track[firsts].astype(np.int64),
        edges,
        paths.row.astype(np.int64),
        paths.entry.astype(np.int8),
        paths.start.astype(np.int16),
        paths.stop.astype(np.int16),
        shared.astype(np.int16),
        paths.ending.astype(np.int8),
        int(np.diff(links).max(initial=0)),
        int(np.diff(edges).max(initial=0)),
    )
    return forest, place, links[1:]


def _sorting_keys(paths: Paths) -> list[Integers]:
    """Numbers that order paths by track, beginning and events, with a path before those that continue it."""
    occasions, bits = paths.codes.shape[1], (int(paths.codes.max()) + 2).bit_length()
    keys = [(paths.track * occasions + paths.start) * 3 + paths.entry]
    going, per_key = np.arange(len(paths)), 62 // bits
    for depth in range(occasions):
        if not len(going := going[paths.start[going] + depth <= paths.stop[going]]):
            break
        if depth % per_key == 0:
            keys.append(np.zeros(len(paths), np.int64))
        digits = paths.codes[paths.row[going], paths.start[going] + depth].astype(np.int64) + 2
        keys[-1][going] |= digits << bits * (per_key - 1 - depth % per_key)
    return [*keys, paths.ending] if paths.ending.any() else keys


def _shared_links(paths: Paths) -> Integers:
    shared = np.zeros(len(paths), np.int64)
    alike = np.all([np.diff(column) == 0 for column in (paths.track, paths.start, paths.entry)], axis=0)
    going = np.flatnonzero(alike) + 1
    while len(going):
        occasion = paths.start[going] + shared[going]
        inside = occasion <= np.minimum(paths.stop[going], paths.stop[going - 1])
        going, occasion = going[inside], occasion[inside]
        going = going[paths.codes[paths.row[going], occasion] == paths.codes[paths.row[going - 1], occasion]]
        shared[going] += 1
    return shared
