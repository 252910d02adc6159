"""Nest visits as histories with one occasion a day, and back.

A nest is SEEN on the day it was found and the day it was last present. On the day it was last checked it is
DEAD if it failed, and MISSED if it had succeeded by then. Every other day is NOT_SAMPLED.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmrcore.data.encounters import FATES
from cmrcore.data.histories import DEAD, MISSED, NOT_SAMPLED, SEEN, Histories, as_visits, format_number
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Flags
from cmrcore.support.messages import InputError, Note, listing, warning


class Visits(NamedTuple):
    """Days count from 1."""

    found: Array
    present: Array
    checked: Array
    fate: Array  # 0 for success, 1 for failure


def with_visits(records: Histories, visits: Visits, days: int | None = None) -> Histories:
    """Give these records, whatever their codes, the visits as histories. Impossible ones are left out."""
    _check_values(records, visits, days)
    found, present, checked, fate = (values.astype(np.int64) for values in visits)
    impossible = (present < found) | (checked < present) | ((fate == 1) & (checked == present))
    if impossible.all():
        raise InputError(f"no nest is left. {_left_out(records, impossible).text}", records.source)
    days = days or max(int(checked.max()), 2)
    if records.records * days > limits.SIMULATED_CELLS:
        message = f"{records.records:,} nests over {days:,} days are over the limit"
        raise InputError(f"{message} of {limits.SIMULATED_CELLS:,} nest days.", records.source)
    kept = np.flatnonzero(~impossible)
    codes, rows = np.full((len(kept), days), NOT_SAMPLED, np.int8), np.arange(len(kept))
    codes[rows, checked[kept] - 1] = np.where(fate[kept], DEAD, MISSED)
    codes[rows, found[kept] - 1] = codes[rows, present[kept] - 1] = SEEN
    nests = replace(records.take(kept), codes=codes, symbols=FATES, data_type="nest")
    nests = replace(nests, intervals=np.ones(days - 1))
    return nests.with_notes(_left_out(records, impossible)) if impossible.any() else nests


def visits_of(nests: Histories) -> Visits:
    return Visits(*as_visits(nests.codes).values())


def _check_values(records: Histories, visits: Visits, days: int | None) -> None:
    most = min(days or limits.OCCASIONS, limits.OCCASIONS)
    for name, values in zip(("first found", "last present", "last checked"), visits, strict=False):
        for row in np.flatnonzero(~((values >= 1) & (values <= most) & (values == np.round(values))))[:1]:
            message = f"the day {name} is {_shown(values[row])}."
            raise records.refusal(int(row), f"{message} Number the days of the season from 1 to {most:,}.")
    for row in np.flatnonzero(~np.isin(visits.fate, (0, 1)))[:1]:
        message = f"the fate is {_shown(visits.fate[row])}."
        raise records.refusal(int(row), f"{message} Write 0 for a nest that succeeded, and 1 if it failed.")
    for row in np.flatnonzero(records.lost)[:1]:
        raise records.refusal(int(row), "the number of nests is negative. Make it positive.")


def _shown(value: float) -> str:
    return "missing" if np.isnan(value) else format_number(value)


def _left_out(records: Histories, impossible: Flags) -> Note:
    lines = np.flatnonzero(impossible) + 1 if records.lines is None else records.lines[impossible]
    place = f"{records.source}, line" if records.source and records.lines is not None else "Row"
    return warning(
        f"{place} {listing(np.unique(lines), 50)}: left out, as the days cannot be right. A nest is found, "
        "then last present, then last checked, and one that failed is last checked after it was last present."
    )
