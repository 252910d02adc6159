"""The times in several columns of a table, on one scale, and the periods that they fall in."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cmrcore.support import limits
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError, Note
from cmrformats.data_source import Dates
from cmrformats.histories.plans.periods import date_cells
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.time_units import first_day, period_of, times_of_days
from cmrformats.tabular import cells
from cmrformats.tabular.dates import doubts_on_origin, from_origin, is_season, parse_dates

_NUMBER = r"^-?\d{1,4}([.,]\d+)?$"


class Moments(NamedTuple):
    values: Floats  # roles x rows: numbers as they stand, or days as ordinals; NaN where missing
    dated: bool
    notes: tuple[Note, ...] = ()


class Periods(NamedTuple):
    edges: Floats  # where each starts, and the last ends, on the scale of the moments
    times: Floats  # of the edges
    name: str


def moments_of(plan: Plan, *roles: str, optional: str | None = None) -> Moments:
    """Day and month stand in one order in all the columns. In the optional one, 0 may stand for never."""
    table, rows = plan.table, len(plan.table.lines)
    columns = [date_cells(table, plan.roles[role]).cast(pa.string()) for role in roles]
    encoded = pa.concat_arrays(columns).dictionary_encode()
    texts, which = encoded.dictionary, encoded.indices.to_numpy().reshape(len(roles), rows)
    if all(is_season(text) for text in texts.to_pylist() if text):
        texts = pa.array([text[:4] for text in texts.to_pylist()])
    known = np.flatnonzero(~cells.matches(texts, "^0?$"))
    is_number = cells.matches(texts.take(known), _NUMBER)

    def refusal(place: int, message: str) -> InputError:
        return table.refusal(int((which == known[place]).any(axis=0).argmax()), message)

    rule = plan.source.dates
    notes: tuple[Note, ...] = ()
    if dated := bool(rule.origin or is_number.sum() < len(known) / 2):
        values = np.full(len(texts), np.nan)
        written = from_origin(texts.take(known).to_pylist(), rule.origin, refusal)
        days = parse_dates(written, rule.order, refusal)
        notes = tuple(doubts_on_origin(written, days))
        values[known] = [day.toordinal() for day in days]
    else:
        for place in np.flatnonzero(~is_number)[:1]:
            text = texts[known[place]].as_py()[:40]
            raise refusal(place, f"'{text}' is not a number like the other times.")
        _check_rule_for_numbers(rule)
        values = cells.numbers(texts, plan.source.decimal or ",")
    found = values[which]
    for role, column in zip(roles, found, strict=True):
        if role == optional:
            column[(column == 0) & (found[0].min() > 0)] = np.nan
            continue
        for row in np.flatnonzero(np.isnan(column))[:1]:
            raise table.refusal(row, f"{plan.column(role)} is missing. Fill it in, or remove the row.")
    return Moments(found, dated, notes)


def _check_rule_for_numbers(rule: Dates) -> None:
    if rule.occasions or rule.unit or rule.first_month or rule.labels or rule.by not in (None, "year"):
        raise InputError(
            "the times are numbers, not dates, so this rule cannot apply.", key=("data", "dates")
        )


def periods_of(plan: Plan, moments: Moments, rule: Dates) -> Periods:
    """Every period from that of the first moment to that of the last, with or without records."""
    first, last = (int(np.floor(end(moments.values))) for end in (np.nanmin, np.nanmax))
    if not moments.dated:
        _check_count(plan, last - first + 1, "unit")
        edges = np.arange(first, last + 2.0)
        return Periods(edges, edges, "unit of time")
    by, month = rule.period, rule.first_month or 1
    first, last = (period_of(date.fromordinal(day), by, month) for day in (first, last))
    _check_count(plan, last - first + 1, by)
    days = np.array([first_day(period, by, month).toordinal() for period in range(first, last + 2)])
    return Periods(days.astype(float), times_of_days(days[:, None], rule.unit or by), by)


def _check_count(plan: Plan, periods: int, name: str) -> None:
    if periods > (most := limits.OCCASIONS // 2):
        message = f"the times span {periods:,} {name}s, which is over the limit of {most:,} intervals."
        remedy = "Look for a mistyped time, or choose a longer period with `dates: {by: ...}`."
        raise InputError(f"{message} {remedy}", plan.table.file)
