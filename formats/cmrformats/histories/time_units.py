"""Days, weeks, months and years: the period that a date falls in, and dates as times in such a unit."""

from datetime import date

import numpy as np

from cmrcore.support.arrays import Array, Floats

_DAYS_IN = {"day": 1, "week": 7}
_MONTH_LENGTHS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def period_of(day: date, by: str, first_month: int = 1) -> int:
    """Weeks start on Monday."""
    days, months = day.toordinal() - 1, 12 * day.year + day.month - 1
    return {"day": days, "week": days // 7, "month": months, "year": (months - first_month + 1) // 12}[by]


def first_day(period: int, by: str, first_month: int = 1) -> date:
    if by in _DAYS_IN:
        return date.fromordinal(1 + period * _DAYS_IN[by])
    return date(period // 12, period % 12 + 1, 1) if by == "month" else date(period, first_month, 1)


def times_of_days(spans: Array, unit: str) -> Floats:
    """The time of each row's middle. Its days are ordinals."""
    positions = [[_position(date.fromordinal(day), unit) for day in span] for span in spans.tolist()]
    return _from_first(np.mean(positions, axis=1), unit)


def _position(day: date, unit: str) -> float:
    """Months and years follow the calendar, so that the same date a year later is exactly 1 year on."""
    if unit in _DAYS_IN:
        return day.toordinal() / _DAYS_IN[unit]
    months = 12 * day.year + day.month - 1 + (day.day - 1) / _MONTH_LENGTHS[day.month - 1]
    return months if unit == "month" else months / 12


def _from_first(positions: Floats, unit: str) -> Floats:
    """Times start at 1, or in the year of the first occasion."""
    return np.asarray(positions - positions[0] + (np.floor(positions[0]) if unit == "year" else 1))
