"""Counts that summarise histories. The first axis of each array is the row of `group_table`."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories, as_visits
from cmrcore.support import limits
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError
from cmrcore.support.tables import Schema, make_table


class Totals(NamedTuple):
    """Jolly's statistics, each groups x occasions. An injected animal is released without being caught."""

    n: Floats  # caught
    m: Floats  # caught, and already marked
    u: Floats  # caught for the first time
    R: Floats  # released
    r: Floats  # released, and caught again later
    z: Floats  # not caught now, but both before and after
    losses: Floats
    injections: Floats


def totals(histories: Histories) -> Totals:
    shape = len(histories.group_table), histories.occasions

    def tally(occasion: Integers, counts: Floats) -> Floats:
        cell = histories.group_index * shape[1] + np.maximum(occasion, 0)
        return np.bincount(cell, counts * (occasion >= 0), shape[0] * shape[1]).astype(float).reshape(shape)

    m, r, z = np.zeros((3, *shape))
    for occasion in range(histories.occasions):
        seen = histories.codes[:, occasion] > 0
        before, after = histories.first < occasion, histories.last > occasion
        for total, rows in (m, seen & before), (r, seen & after), (z, ~seen & before & after):
            total[:, occasion] = np.bincount(histories.group_index, histories.counts * rows, shape[0])
    u = tally(histories.first, histories.counts * ~histories.injected)
    released = r + tally(histories.last, histories.counts * ~histories.lost)
    losses = tally(histories.last, histories.counts * histories.lost)
    injections = tally(histories.first, histories.counts * histories.injected)
    return Totals(m + u, m, u, released, r, z, losses, injections)


def m_arrays(histories: Histories) -> Floats:
    """Groups x occasions x occasions: the animals released at one occasion and next caught at another.

    The releases are `totals(histories).R`.
    """
    groups, occasions = len(histories.group_table), histories.occasions
    if groups * occasions**2 > limits.DESIGN_CELLS:
        message = f"the m-arrays of {groups} groups and {occasions} occasions are over the limit"
        raise InputError(f"{message} of {limits.DESIGN_CELLS:,} cells. Use fewer groups.", histories.source)
    arrays = np.zeros((groups, occasions, occasions))
    for occasion, rows, released in _recaptures(histories):
        cell = histories.group_index[rows] * occasions + released
        counts = np.bincount(cell, histories.counts[rows], groups * occasions)
        arrays[:, :, occasion] = counts.reshape(groups, occasions)
    return arrays


def _recaptures(histories: Histories) -> Iterator[tuple[int, Integers, Integers]]:
    """For each occasion, the records recaptured then, and when each was last released."""
    previous = np.full(histories.records, -1)
    for occasion in range(histories.occasions):
        seen = histories.codes[:, occasion] > 0
        rows = np.flatnonzero(seen & (previous >= 0))
        yield occasion, rows, previous[rows]
        previous[seen] = occasion


def moves(histories: Histories) -> Floats:
    """Groups x states x states: the animals caught in one state and next caught in another, or the same."""
    states = len(histories.symbols)
    counts = np.zeros((len(histories.group_table), states, states))
    for occasion, rows, released in _recaptures(histories):
        before, after = histories.codes[rows, released] - 1, histories.codes[rows, occasion] - 1
        np.add.at(counts, (histories.group_index[rows], before, after), histories.counts[rows])
    return counts


class Fates(NamedTuple):
    """Each is groups x occasions."""

    new: Floats  # first released, or first found
    alive: Floats  # seen alive, new or not; a nest is so from when it is found until it is last present
    dead: Floats  # found dead in the interval that follows; a nest that is last present now, and fails


def fates(histories: Histories) -> Fates:
    """Of live-dead histories in pairs, or of nests."""
    days = np.arange(1, histories.occasions + 1)
    if histories.paired:
        alive, dead = histories.codes[:, ::2] > 0, histories.codes[:, 1::2] > 0
        new = histories.first[:, None] + 1 == days[::2]
    else:
        found, present, _, failed = (column[:, None] for column in as_visits(histories.codes).values())
        new, alive, dead = (
            days == found,
            (found <= days) & (days <= present),
            (days == present) & (failed > 0),
        )
    return Fates(*(_by_group(histories, flags) for flags in (new, alive, dead)))


def _by_group(histories: Histories, flags: Flags) -> Floats:
    rows, occasions = np.nonzero(flags)
    shape = len(histories.group_table), flags.shape[1]
    cells = histories.group_index[rows] * shape[1] + occasions
    return np.bincount(cells, histories.counts[rows], shape[0] * shape[1]).astype(float).reshape(shape)


def file_groups(histories: Histories) -> tuple[list[tuple[str, ...]], Integers]:
    """The groups in the file's order, empty ones too, and the place among them of each of `group_table`.

    A group is its level of each group variable. Data without groups have the one group `("1",)`.
    """
    if not histories.groups:
        return [("1",)], np.zeros(1, np.int64)
    first = np.unique(histories.group_index, return_index=True)[1]
    present = list(histories.variables[list(histories.groups)].iloc[first].itertuples(index=False, name=None))
    order = dict.fromkeys([*histories.group_order, *(present[group] for group in np.argsort(first))])
    places = {levels: place for place, levels in enumerate(order)}
    return list(places), np.array([places[levels] for levels in present], np.int64)


def grouped_table(schema: Schema, rows: Sequence[dict[str, Any]], histories: Histories) -> pd.DataFrame:
    """The table of rows whose `group` is a position or None, with the groups' labels and variables."""
    variables = {name: str for name in histories.group_levels if name not in schema}
    groups: list[Any] = histories.group_table[["group", *variables]].to_dict("records")
    labelled = [row if row["group"] is None else row | groups[row["group"]] for row in rows]
    return make_table({**schema, **variables}, labelled)
