"""Whether a long table also has rows for misses, and which column then tells them from captures."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from cmrcore.support.arrays import Flags, Integers
from cmrcore.support.messages import InputError, listing, notice, warning
from cmrformats.histories.plans import names
from cmrformats.histories.plans.periods import date_cells
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.schedule import row_schedule
from cmrformats.tabular import cells

_EVENT = "(seen|caught|captured|detected|observed|present|found|(re)?sighted)"
_NO_EVENT = f"missed|(not|un)[-_ ]?{_EVENT}|no[-_ ](capture|detection|sighting|signal)"
_CAPTURE = rf"{cells.SEEN}|(?i)^(t|oui|ja|s[ií]|{_EVENT})$"
_MISS = rf"{cells.MISSED}|(?i)^(f|non|nein|absent|{_NO_EVENT})$"
_FEWEST_CELLS = 10  # a smaller table may be full by chance


def detections(column: pa.Array) -> tuple[Flags, Flags]:
    """The captures, which may be counted, and the misses. A missing value is a miss if no cell says so."""
    for present, absent in ("pa", "+-"):
        if cells.among(column.unique(), (present, absent)).all():
            return cells.among(column, present), cells.among(column, absent)
    missed = cells.matches(column, _MISS)
    caught = cells.matches(column, rf"{_CAPTURE}|^[1-9]\d*$")
    return caught, missed if missed.any() else cells.matches(column, cells.EMPTY)


class _Flag(NamedTuple):
    """A column that could tell captures from misses."""

    name: str
    caught: Flags
    missed: Flags
    is_named: bool  # by its name or its words
    is_plain: bool  # 0 and 1, or yes and no, as opposed to a count, a letter or an empty cell

    def differs_within(self, groups: Integers) -> bool:
        return bool(np.isin(groups[self.caught], groups[self.missed]).any())

    def finds_every(self, animal: Integers) -> bool:
        """Unlike a flag for breeding, say."""
        return bool((np.bincount(animal, self.caught) > 0).mean() >= 0.98)

    def comes_and_goes(self, animal: Integers, occasion: Integers) -> bool:
        """Misses are common, and some are followed by a capture. A flag for the young stays off."""
        last = pd.Series(occasion * self.caught).groupby(animal).transform("max").to_numpy()
        is_common = self.missed.sum() >= max(_FEWEST_CELLS / (2 if self.is_plain else 1), len(animal) / 8)
        return bool(is_common and (self.missed & (occasion < last)).any())


def with_detection(plan: Plan) -> Plan:
    if "detected" in plan.roles:
        return plan
    animal = plan.table.codes(plan.mark)
    if name := names.first_called(plan.free, names.ABSENT):
        said = f"Each row is taken as a capture, whatever '{name}' says."
        plan = plan.noting(warning(f"{said} If it marks misses, leave their rows out with `records`."))
    flags = list(_flags(plan, animal))
    named = [flag.name for flag in flags if flag.is_named]
    if "state" in plan.roles and not named:
        return plan  # the state 0 marks the misses
    occasion = _occasions(plan)
    rows = pd.DataFrame({"animal": animal, "occasion": occasion})[occasion >= 0].drop_duplicates()
    # A miss may also show only as a row without measurements.
    may_hold_misses = flags or any(
        cells.missing(plan.table.columns[name].unique()).any() for name in plan.free
    )
    flags = [flag for flag in flags if flag.differs_within(occasion)]  # unlike the weather
    if _is_full(rows, small_too=bool(named)) or (may_hold_misses and _has_no_gaps(rows)):
        return _with_flag(
            plan, named, [flag.name for flag in flags if flag.is_plain and flag.finds_every(animal)]
        )
    if named:
        raise plan.rivals(*_two_readings(named))
    # Of animals that have rows only for their captures, many have just one.
    all_followed = (np.bincount(animal) > 1).mean() >= 0.98 and animal.max() >= 3 * _FEWEST_CELLS
    doubtful = [
        flag.name
        for flag in flags
        if ((all_followed and flag.is_plain) or flag.finds_every(animal))
        and flag.comes_and_goes(animal, occasion)
    ]
    said = " ".join(["Each row is taken as a capture, but", *_two_readings(doubtful)])
    return plan.noting(warning(said)) if doubtful else plan


def _with_flag(plan: Plan, named: list[str], others: list[str]) -> Plan:
    """For a table that has a row for each animal and occasion."""
    if len(chosen := named or others) > 1:
        raise plan.rivals(*_two_readings(chosen))
    if not chosen:
        said = "The animals' rows leave hardly a gap, and each row is taken as a capture. If a column"
        return plan.noting(warning(f"{said} marks the misses, name it with `columns: {{detected: NAME}}`."))
    roles = {role: columns for role, columns in plan.roles.items() if columns != chosen}
    said = f"The table has rows for misses too, and '{chosen[0]}' says which rows are captures."
    doubt = warning(f"{said} If it does not, state `columns: {{variables: [{chosen[0]}]}}`.")
    return replace(plan, roles=roles | {"detected": chosen}).noting(notice(said) if named else doubt)


def _flags(plan: Plan, animal: Integers) -> Iterator[_Flag]:
    for name in plan.free + ([] if plan.source.columns.fate else plan.roles.get("fate", [])):
        values = plan.table.columns[name].unique()
        caught, missed = detections(values)
        if not (caught.any() and missed.any() and (caught | missed | cells.missing(values)).all()):
            continue
        counts = cells.matches(values, r"^([2-9]|\d\d+)$").any()
        has_misses = cells.matches(values, _MISS).any()
        usual = f"(?!y$)({names.DETECTED})" if counts else names.DETECTED  # y is then a place
        is_named = names.is_called(name, usual) or cells.matches(values, f"(?i)^({_NO_EVENT})$").any()
        if counts and not (has_misses or is_named):
            continue  # a measurement
        is_plain = has_misses and (not counts or names.is_called(name, "n|counts?"))
        flag = _Flag(name, *detections(plan.table.columns[name]), bool(is_named), bool(is_plain))
        # A flag for recaptures is off exactly once for each animal.
        once = min(np.bincount(animal[rows]).max() for rows in (flag.caught, flag.missed)) == 1
        if flag.differs_within(animal) and not (once and names.is_called(name, names.RECAPTURE_FLAG)):
            yield flag


def _occasions(plan: Plan) -> Integers:
    """Each row's place in time, or -1. Times that the reader may yet refuse count as they come."""
    places = np.zeros(len(plan.table.lines), np.int64)
    for columns in [*([name] for name in plan.roles.get("session", ())), plan.roles["date"]]:
        when = date_cells(plan.table, columns)
        dated = ~cells.matches(when, "^$") & (places >= 0)
        if not dated.any():
            return np.full(len(places), -1)
        try:
            found = row_schedule(plan.table, when.filter(dated), plan.source.dates).occasion
        except InputError:
            found = cells.codes(when.filter(dated))
        places[dated] = np.unique(places[dated] * len(places) + found, return_inverse=True)[1]
        places[~dated] = -1
    return places


def _two_readings(columns: list[str]) -> tuple[str, str, str]:
    name = columns[0] if len(columns) == 1 else "NAME"
    return (
        f"{listing(columns)} may say whether the animal was caught.",
        f"If some rows are misses, state `columns: {{detected: {name}}}`.",
        f"If every row is a capture, state `columns: {{variables: [{listing(columns)}]}}`.",
    )


def _is_full(rows: pd.DataFrame, small_too: bool) -> bool:
    """Whether nearly every animal has a row for each occasion, from its first to the study's last."""
    first = rows.groupby("animal")["occasion"].min()
    due = (rows["occasion"].max() - first).sum()
    return bool(len(rows) - len(first) >= 0.9 * due and (small_too or due >= _FEWEST_CELLS))


def _has_no_gaps(rows: pd.DataFrame) -> bool:
    """Whether each animal has a row for every occasion between its own first and last."""
    spans = rows.groupby("animal")["occasion"]
    inner = (spans.max() - spans.min() - 1).clip(lower=0).sum()
    return bool(inner >= 2 * _FEWEST_CELLS and (spans.size() - 2).clip(lower=0).sum() >= 0.98 * inner)
