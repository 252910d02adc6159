"""From the dates or times in a table to occasions, and the intervals between them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from cmrcore.data.frames import Refusal
from cmrcore.data.histories import Histories, format_number, tidy_times
from cmrcore.support import limits
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.data_source import Dates
from cmrformats.tabular.dates import is_season, parse_dates

_DAYS_IN = {"day": 1, "week": 7}
_MONTH_LENGTHS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_KEY = ("data", "dates")


class Schedule(NamedTuple):
    occasion: Integers  # of each text, from 0; -1 if it falls in none
    times: Floats
    notes: list[Note]

    def applied_to(self, histories: Histories) -> Histories:
        intervals = tidy_times(np.diff(self.times))
        return replace(histories, begin_time=float(self.times[0]), intervals=intervals).with_notes(
            *self.notes
        )


def schedule(texts: Sequence[str], rule: Dates, refusal: Refusal) -> Schedule:
    """The texts are dates, or else years or occasion numbers, which are times as they stand."""
    if all(map(is_season, texts)):
        texts = [text[:4] for text in texts]
    if all(re.fullmatch(r"[0-9]{1,4}(\.[0-9]+)?", text) for text in texts):
        if rule.occasions or rule.unit or rule.by not in (None, "year"):
            raise InputError(f"times such as {texts[0]} are not dates, so this rule cannot apply.", key=_KEY)
        found = _by_number(texts)
    else:
        dates = parse_dates(texts, rule.order, refusal)
        found = _listed(dates, rule) if rule.occasions else _by_period(dates, rule)
        if max(dates) > date.today():
            found.notes.append(warning(f"The date {max(dates)} is in the future. Give years four digits."))
    if not 2 <= len(found.times) <= limits.OCCASIONS:
        message = f"the dates make {len(found.times):,} occasion(s), not from 2 to {limits.OCCASIONS:,}."
        raise refusal(0, f"{message} Choose another period with `dates: {{by: ...}}`.")
    return found


def _by_number(texts: Sequence[str]) -> Schedule:
    numbers, notes = np.array([float(text) for text in texts]), []
    early, late = numbers < 35, (numbers >= 65) & (numbers < 100)
    if (early | late).all() and numbers.min() < 10 and numbers.max() >= 90:
        if any(text.startswith("0") for text in texts):
            numbers += np.where(late, 1900, 2000)
            notes.append(notice(f"The times are taken as the years {numbers.min():g} to {numbers.max():g}."))
        else:
            notes.append(warning("If the times are years that pass 2000, write them with four digits."))
    times, occasion = np.unique(numbers, return_inverse=True)
    return Schedule(occasion, times, [*notes, *_gaps(times, "time")])


def _position(day: date, unit: str) -> float:
    """Months and years follow the calendar, so that the same date a year later is exactly 1 year on."""
    if unit in _DAYS_IN:
        return day.toordinal() / _DAYS_IN[unit]
    months = 12 * day.year + day.month - 1 + (day.day - 1) / _MONTH_LENGTHS[day.month - 1]
    return months if unit == "month" else months / 12


def _from_first(positions: Floats, unit: str) -> Floats:
    """Times start at 1, or in the year of the first occasion."""
    return np.asarray(positions - positions[0] + (np.floor(positions[0]) if unit == "year" else 1))


def _by_period(dates: list[date], rule: Dates) -> Schedule:
    by = rule.by or "day"
    unit = rule.unit or by
    periods, occasion = np.unique([_period(day, by) for day in dates], return_inverse=True)
    times = _from_first(
        np.array([_position(_first_day(period, by), unit) for period in periods.tolist()]), unit
    )
    said = f"Each {by} with records from {min(dates)} to {max(dates)} is an occasion"
    notes = [
        notice(f"{said}, and survival is per {unit}; `dates` changes that."),
        *(_gaps(periods, by) if rule.by else []),
    ]
    return Schedule(occasion, times, notes)


def _period(day: date, by: str) -> int:
    """Weeks start on Monday."""
    days = day.toordinal() - 1
    return {"day": days, "week": days // 7, "month": 12 * day.year + day.month - 1, "year": day.year}[by]


def _first_day(period: int, by: str) -> date:
    if by in _DAYS_IN:
        return date.fromordinal(1 + period * _DAYS_IN[by])
    return date(period // 12, period % 12 + 1, 1) if by == "month" else date(period, 1, 1)


def _gaps(periods: Floats | Integers, name: str) -> list[Note]:
    if not len(steps := np.diff(periods)) or (steps == 1).all():
        return []
    lengths = listing(map(format_number, steps.round(6)), 20)
    return [notice(f"A {name} without records is taken as not sampled, so the intervals are {lengths}.")]


def _listed(dates: list[date], rule: Dates) -> Schedule:
    """An occasion's time is the middle of its days."""
    if rule.by:
        raise InputError("give either `by` or `occasions`.", key=_KEY)
    spans = [span if isinstance(span, tuple) else (span, span) for span in rule.occasions or []]
    starts, ends = np.array([[day.toordinal() for day in span] for span in spans]).T
    if (ends < starts).any() or (starts[1:] <= ends[:-1]).any():
        raise InputError("the occasions must be in order, and must not overlap.", key=(*_KEY, "occasions"))
    days = np.array([day.toordinal() for day in dates])
    occasion = np.searchsorted(starts, days, side="right") - 1
    unit = rule.unit or "day"
    times = _from_first(np.mean([[_position(day, unit) for day in span] for span in spans], axis=1), unit)
    notes = [notice(f"Survival is per {unit}; `dates: {{unit: ...}}` changes that.")]
    return Schedule(np.where(days <= ends[occasion], occasion, -1), times, notes)
