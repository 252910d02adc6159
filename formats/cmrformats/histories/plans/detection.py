"""Whether a long table also has rows for misses, and which column then tells them from captures."""

import numpy as np
import pandas as pd
import pyarrow as pa

from cmrcore.support.arrays import Flags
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
    """The captures, which may be counted, and the misses. An empty cell is a miss if no cell says so."""
    missed = cells.matches(column, _MISS)
    caught = cells.matches(column, rf"{_CAPTURE}|^[1-9]\d*$")
    return caught, missed if missed.any() else cells.matches(column, "^$")


def with_detection(plan: Plan) -> Plan:
    if "detected" in plan.roles:
        return plan
    animal = plan.table.codes(plan.roles["id"][0])
    candidates = [
        name for name in (*plan.free, *plan.roles.get("fate", ())) if _may_detect(plan, name, animal)
    ]
    named = [name for name in candidates if names.is_called(name, names.DETECTED) or _says_so(plan, name)]
    if "state" in plan.roles and not named:
        return plan  # the state 0 marks the misses
    # A miss may also show only as a row without measurements.
    may_hold_misses = candidates or any(cells.missing(plan.table.columns[name]).any() for name in plan.free)
    if not (_is_full(plan, small_too=bool(named)) or (may_hold_misses and _has_no_gaps(plan))):
        if named:
            raise _two_readings(plan, named)
        return plan
    candidates = named or [name for name in candidates if _finds_every_animal(plan, name, animal)]
    if len(candidates) > 1:
        raise _two_readings(plan, candidates)
    if not candidates:
        said = "The animals' rows leave hardly a gap, and each row is taken as a capture. If a column"
        return plan.noting(warning(f"{said} marks the misses, name it with `columns: {{detected: NAME}}`."))
    roles = {role: columns for role, columns in plan.roles.items() if columns != candidates}
    said = f"The table has rows for misses too, and '{candidates[0]}' says which rows are captures."
    found = Plan(plan.table, plan.source, roles | {"detected": candidates}, "long")
    return found.noting(notice(said) if named else warning(said))


def _finds_every_animal(plan: Plan, name: str, animal: np.ndarray) -> bool:
    """Unlike a flag for breeding, say."""
    return bool((np.bincount(animal, detections(plan.table.columns[name])[0]) > 0).mean() >= 0.98)


def _two_readings(plan: Plan, columns: list[str]) -> Exception:
    name = columns[0] if len(columns) == 1 else "NAME"
    return plan.rivals(
        f"{listing(columns)} may say whether the animal was caught.",
        f"If some rows are misses, state `columns: {{detected: {name}}}`.",
        f"If every row is a capture, state `columns: {{variables: [{listing(columns)}]}}`.",
    )


def _says_so(plan: Plan, name: str) -> bool:
    return bool(
        cells.matches(plan.table.columns[name].unique(), f"(?i)^(missed|(not|un)[-_ ]?{_EVENT})$").any()
    )


def _may_detect(plan: Plan, name: str, animal: np.ndarray) -> bool:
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
    varies = np.intersect1d(animal[caught], animal[missed]).size > 0
    # A flag for recaptures is off exactly once for each animal.
    once = np.bincount(animal[missed]).max() == 1 or np.bincount(animal[caught]).max() == 1
    return varies and not (once and names.is_called(name, names.RECAPTURE_FLAG))


def _is_full(plan: Plan, small_too: bool) -> bool:
    """Whether nearly every animal has a row for each occasion, from its first to the study's last."""
    when = date_cells(plan.table, [*plan.roles.get("session", ()), *plan.roles["date"]])
    rows = pd.DataFrame({"animal": plan.table.codes(plan.roles["id"][0]), "date": cells.codes(when)})
    rows = rows.drop_duplicates()
    # In a full table the later an occasion is, the more animals it has, so the dates need not be parsed.
    animals = np.bincount(rows["date"])
    later = np.argsort(np.argsort(-animals, kind="stable"))
    due = pd.Series(later[rows["date"]]).groupby(rows["animal"].to_numpy()).max().sum()
    found = len(rows) - rows["animal"].nunique()
    return bool(found >= 0.9 * due and (small_too or due >= _FEWEST_CELLS))


def _has_no_gaps(plan: Plan) -> bool:
    """Whether each animal has a row for every occasion between its own first and last."""
    when = date_cells(plan.table, plan.roles["date"])
    dated = ~cells.missing(when)
    try:
        occasion = row_schedule(plan.table, when.filter(dated), plan.source.dates).occasion
    except InputError:
        return False  # the reader refuses these dates by their line
    spans = pd.Series(occasion).groupby(plan.table.codes(plan.roles["id"][0])[dated])
    inner = (spans.max() - spans.min() - 1).clip(lower=0).sum()
    return bool(inner >= 2 * _FEWEST_CELLS and (spans.nunique() - 2).clip(lower=0).sum() >= 0.98 * inner)
