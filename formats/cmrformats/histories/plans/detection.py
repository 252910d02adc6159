"""Whether a long table also has rows for misses, and which column then tells them from captures."""

from dataclasses import replace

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
_CAPTURE = rf"{cells.SEEN}|(?i)^(t|{_EVENT})$"
_MISS = rf"{cells.MISSED}|(?i)^(f|absent|missed|(not|un)[-_ ]?{_EVENT})$"
_FEWEST_CELLS = 10  # a smaller table may be full by chance


def detections(column: pa.Array) -> tuple[Flags, Flags]:
    """The captures, which may be counted, and the misses. A missing value is a miss if no cell says so."""
    missed = cells.matches(column, _MISS)
    caught = cells.matches(column, rf"{_CAPTURE}|^[1-9]\d*$")
    return caught, missed if missed.any() else cells.matches(column, cells.EMPTY)


def with_detection(plan: Plan) -> Plan:
    if "detected" in plan.roles:
        return plan
    animal = plan.table.codes(plan.roles["id"][0])
    flags = [name for name in (*plan.free, *plan.roles.get("fate", ())) if _may_detect(plan, name, animal)]
    named = [name for name in flags if names.is_called(name, names.DETECTED) or _says_so(plan, name)]
    if "state" in plan.roles and not named:
        return plan  # the state 0 marks the misses
    occasion = _occasions(plan)
    candidates = named or [name for name in flags if _finds_every_animal(plan, name, animal, occasion)]
    # A miss may also show only as a row without measurements.
    may_hold_misses = flags or any(
        cells.missing(plan.table.columns[name].unique()).any() for name in plan.free
    )
    rows = pd.DataFrame({"animal": animal, "occasion": occasion})[occasion >= 0].drop_duplicates()
    if not (_is_full(rows, small_too=bool(named)) or (may_hold_misses and _has_no_gaps(rows))):
        if named:
            raise plan.rivals(*_two_readings(named))
        doubtful = [name for name in candidates if _comes_and_goes(plan, name, animal, occasion)]
        said = " ".join(["Each row is taken as a capture, but", *_two_readings(doubtful)])
        return plan.noting(warning(said)) if doubtful else plan
    if len(candidates) > 1:
        raise plan.rivals(*_two_readings(candidates))
    if not candidates:
        said = "The animals' rows leave hardly a gap, and each row is taken as a capture. If a column"
        return plan.noting(warning(f"{said} marks the misses, name it with `columns: {{detected: NAME}}`."))
    roles = {role: columns for role, columns in plan.roles.items() if columns != candidates}
    said = f"The table has rows for misses too, and '{candidates[0]}' says which rows are captures."
    if named:
        return replace(plan, roles=roles).giving("detected", named).noting(notice(said))
    said += f" If it does not, state `columns: {{variables: [{candidates[0]}]}}`."
    return replace(plan, roles=roles).giving("detected", candidates).noting(warning(said))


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


def _finds_every_animal(plan: Plan, name: str, animal: Integers, occasion: Integers) -> bool:
    """Unlike a flag for breeding, say. One for the weather is the same for all on an occasion."""
    caught, missed = detections(plan.table.columns[name])
    return bool((np.bincount(animal, caught) > 0).mean() >= 0.98 and _mixed(occasion, caught, missed))


def _mixed(groups: Integers, caught: Flags, missed: Flags) -> bool:
    return bool(np.isin(groups[caught], groups[missed]).any())


def _comes_and_goes(plan: Plan, name: str, animal: Integers, occasion: Integers) -> bool:
    """Misses are common, and some are followed by a capture. A flag for the young stays off."""
    caught, missed = detections(plan.table.columns[name])
    last = pd.Series(occasion * caught).groupby(animal).transform("max").to_numpy()
    return bool(missed.sum() >= max(_FEWEST_CELLS, len(missed) / 8) and (missed & (occasion < last)).any())


def _two_readings(columns: list[str]) -> tuple[str, str, str]:
    name = columns[0] if len(columns) == 1 else "NAME"
    return (
        f"{listing(columns)} may say whether the animal was caught.",
        f"If some rows are misses, state `columns: {{detected: {name}}}`.",
        f"If every row is a capture, state `columns: {{variables: [{listing(columns)}]}}`.",
    )


def _says_so(plan: Plan, name: str) -> bool:
    return bool(
        cells.matches(plan.table.columns[name].unique(), f"(?i)^(missed|(not|un)[-_ ]?{_EVENT})$").any()
    )


def _may_detect(plan: Plan, name: str, animal: Integers) -> bool:
    column = plan.table.columns[name]
    values = column.unique()
    caught, missed = detections(values)
    if not (caught.any() and missed.any() and (caught | missed | cells.missing(values)).all()):
        return False
    counted = (caught & ~cells.matches(values, _CAPTURE)).any()
    if counted and not names.is_called(name, f"(?!y$)({names.DETECTED}|n|counts?)"):  # y is then a place
        return False
    if name == plan.source.columns.fate or (
        not cells.matches(values, _MISS).any() and not names.is_called(name, names.DETECTED)
    ):
        return False
    caught, missed = detections(column)
    # A flag for recaptures is off exactly once for each animal.
    once = np.bincount(animal[missed]).max() == 1 or np.bincount(animal[caught]).max() == 1
    return _mixed(animal, caught, missed) and not (once and names.is_called(name, names.RECAPTURE_FLAG))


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
