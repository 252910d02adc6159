"""Which columns of a long table tell the animals apart, date the rows, and say what happened."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cmrcore.support.arrays import Flags
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.data_source import DataSource
from cmrformats.histories.plans import names
from cmrformats.histories.plans.detection import with_detection
from cmrformats.histories.plans.periods import date_cells, holds_dates, with_sessions
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.schedule import YEAR
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid

_MARK = "(id|tag(ged)?|mark(ed)?|ring(ed)?|band(ed)?|pit( ?tag(ged)?)?|chip(ped)?|number|code|name)"
_UNREAD = "(known|read(able)?|identified|recorded|applicable|available)"
_NO_MARK = (
    rf"(?i)^([-?\x{{2013}}\x{{2014}}]+|none|unk|unid|missing|n\.a\.?|(no|not|un|non|without|lost|missing|unknown)"
    rf"[-_ .]?({_MARK}s?|{_UNREAD})|{_MARK}[-_ ]?(lost|missing|unknown|unreadable))$"
)


def long_plan(table: Grid, source: DataSource) -> Plan | None:
    plan = Plan.stated(table, source, "id", "date", "session", "detected", "state", "fate")
    ids = identifiers(plan) or names.called(plan.free, *names.LAST_RESORT_MARK)
    dates = _date_candidates(plan)
    if not (ids and dates):
        return None
    plan = replace(plan, layout="long").giving("id", _animal_column(plan, ids, dates))
    plan = with_sessions(_with_date(plan, dates))
    plan = _with_state(plan.giving("fate", names.first_called(plan.free, *names.FATE)))
    animal, date = plan.roles["id"][0], plan.roles["date"]
    said = f"The column '{animal}' tells the animals apart, and '{listing(date)}' dates their captures."
    return with_detection(_with_doubts_on_ids(plan.noting(notice(said))))


def identifiers(plan: Plan) -> list[str]:
    return plan.roles.get("id") or names.called(plan.free, *names.MARK)


def marked_rows(plan: Plan, ids: str) -> Flags:
    column, stated = plan.table.columns[ids], plan.source.no_mark
    unmarked = cells.matches(column, _NO_MARK) if stated is None else cells.among(column, stated)
    return ~(unmarked | cells.missing(column))


def _sightings(plan: Plan, ids: str, date: list[str]) -> pd.DataFrame:
    moments = date_cells(plan.table, date)
    rows = pd.DataFrame({"animal": plan.table.codes(ids), "date": cells.codes(moments)})
    return rows[marked_rows(plan, ids) & ~cells.missing(moments)]


def recaptures(plan: Plan, ids: str, date: list[str]) -> int:
    distinct = _sightings(plan, ids, date).drop_duplicates()
    return len(distinct) - distinct["animal"].nunique()


def _animal_column(plan: Plan, ids: list[str], dates: list[list[str]]) -> str:
    """The first usual one, unless it only numbers the records."""
    if len(ids) == 1:
        return ids[0]
    table = plan.table
    again = {name: max(recaptures(plan, name, date) for date in dates) for name in ids}
    # A column that gives a mark's colour or kind has few values, and each comes often on one date.
    marks = [
        name
        for name in ids[1:]
        if table.count_distinct(name) ** 2 > len(table.lines)
        or table.count_distinct(name, *dates[0]) >= 0.8 * len(table.lines)
        if table.count_distinct(name) > 5 or not cells.matches(table.columns[name], r"^\D{3,}$").all()
    ]
    first, rival = ids[0], max(marks, key=again.__getitem__, default=ids[0])
    if again[rival] > 4 * again[first]:
        return _animal_column(plan, marks, dates)
    # A second tag goes with the first, but a trap's or a day's own numbering cuts across the animals.
    crossed = table.count_distinct(first, rival) > 1.5 * max(map(table.count_distinct, (first, rival)))
    if again[rival] > 1.5 * again[first] + 2 or (crossed and _is_a_mark(plan, rival, dates[0])):
        raise plan.rivals(
            f"'{first}' gives {again[first]} recaptures, and '{rival}' gives {again[rival]}.",
            f"Say which tells the animals apart: `columns: {{id: {first}}}` or `columns: {{id: {rival}}}`.",
        )
    return first


def _is_a_mark(plan: Plan, ids: str, date: list[str]) -> bool:
    """Unlike a colour or a species, a mark seldom comes twice on a date."""
    return bool(_sightings(plan, ids, date).duplicated().mean() < 0.05 and recaptures(plan, ids, date) > 2)


def _date_candidates(plan: Plan) -> list[list[str]]:
    """In order of preference. Each is one column, or those of a year, a month and perhaps a day."""
    if "date" in plan.roles:
        _check_parts(plan, plan.roles["date"])
        return [plan.roles["date"]]
    table, free = plan.table, plan.free
    parts = _date_in_parts(plan)
    usual = [name for name in names.called(free, *names.DATE) if name not in parts[2:]]
    dated = [name for name in names.called(free, names.OTHER_DATE[0]) if holds_dates(table, [name])]
    others = names.called(free, names.OTHER_DATE[1], *names.LAST_RESORT_DATE)
    if "session" in plan.roles or plan.source.expects_sessions:
        others = names.called(free, *names.OCCASION) + others
    found = [[name] for name in dict.fromkeys(usual + dated)] + [parts] * bool(parts)
    return found or [[name] for name in others or _only_time(plan)]


def _only_time(plan: Plan) -> list[str]:
    """A `day` or a `time` that holds whole dates, or counts from 1 but not through a month."""
    found = names.called(plan.free, names.PART_OF_TIME)
    if len(found) != 1:
        return []
    numbers = np.sort(cells.numbers(plan.table.columns[found[0]].unique()))
    counts = len(numbers) < 28 and np.array_equal(numbers, np.arange(1, len(numbers) + 1))
    return found if counts or holds_dates(plan.table, found) else []


def _check_parts(plan: Plan, parts: list[str]) -> None:
    """The 13th of May '19 would pass for the 19th of May 2013."""
    for name in parts[1:]:
        if names.is_called(name, f"y+|{names.YEAR}") or cells.matches(plan.table.days(name), YEAR).all():
            message = f"'{name}' holds years. List the year first, then the month, and then any day."
            raise InputError(message, key=("data", "columns", "date"))


def _date_in_parts(plan: Plan) -> list[str]:
    year, month = names.first_called(plan.free, names.YEAR), names.first_called(plan.free, names.MONTH)
    if not (year and month):
        return []
    columns = plan.table.columns
    days = [
        name
        for name in names.called(plan.free, names.DAY)
        if cells.matches(columns[name], r"^\d\d?$").mean() > 0.9
    ]
    parts = [year, month, *days[:1]]
    return parts if holds_dates(plan.table, parts) else []


def _with_date(plan: Plan, dates: list[list[str]]) -> Plan:
    """A date that never changes for an animal is that of its marking or birth, and not of the capture."""
    if len(dates) == 1:
        return plan.giving("date", dates[0])
    ids, rule = plan.roles["id"][0], plan.source.dates
    changing = [date for date in dates if recaptures(plan, ids, date)] or dates
    whole = [date for date in changing if holds_dates(plan.table, date)]
    needs_dates = rule.by not in (None, "year") or rule.occasions or rule.unit or rule.first_month
    chosen, *_ = whole if whole and needs_dates else changing
    _check_marking_has_a_row(plan, chosen, [date for date in dates if date not in changing])
    if chosen in whole[:-1] and not names.called(chosen, *names.DATE) and len(whole[1]) == 1:
        raise plan.rivals(
            f"either '{chosen[0]}' or '{whole[1][0]}' may date the captures.",
            f"State `columns: {{date: {chosen[0]}}}` or `columns: {{date: {whole[1][0]}}}`.",
        )
    if whole and chosen not in whole:
        finer = whole[0][0] if len(whole[0]) == 1 else f"[{listing(whole[0])}]"
        plan = plan.noting(notice(f"To make the occasions from dates, state `columns: {{date: {finer}}}`."))
    return plan.giving("date", chosen)


def _check_marking_has_a_row(plan: Plan, chosen: list[str], fixed: list[list[str]]) -> None:
    """A list of recaptures may give the date of marking only in a column beside them."""
    if not (fixed and names.called(chosen, ".*re(cap|sight|trap).*")):
        return
    marked, again = (date_cells(plan.table, date) for date in (fixed[0], chosen))
    if not pc.any(pc.equal(marked, again)).as_py():
        raise plan.rivals(
            f"'{chosen[0]}' dates only the recaptures, so the captures under '{fixed[0][0]}' would be lost.",
            "Give every capture a row, the first too, with its date in one column.",
            f"To use the recaptures alone, state `columns: {{date: {chosen[0]}}}`.",
        )


def _with_state(plan: Plan) -> Plan:
    if "state" in plan.roles or plan.source.expected_type != "multistate":
        return plan
    if not (states := names.called(plan.free, *names.STATE[:2]) or names.called(plan.free, *names.STATE)):
        remedy = "name the column that holds the states: `columns: {state: NAME}`."
        if plan.source.encounters:
            raise InputError(remedy, plan.table.file)
        return plan.noting(warning(f"Every capture is in the state 1. For others, {remedy}"))
    # One that never changes for an animal may be a group, but is no state.
    count, ids = plan.table.count_distinct, plan.roles["id"][0]
    state, *rivals = [name for name in states if count(ids, name) > count(ids)] or states
    if rivals := [name for name in rivals if count(state, name) > min(count(state), count(name))]:
        raise plan.rivals(
            f"either '{state}' or '{rivals[0]}' may hold the states.",
            f"State `columns: {{state: {state}}}` or `columns: {{state: {rivals[0]}}}`.",
        )
    return plan.giving("state", state).noting(notice(f"The states are those of the column '{state}'."))


def _with_doubts_on_ids(plan: Plan) -> Plan:
    ids, date = plan.roles["id"][0], [*plan.roles.get("session", ()), *plan.roles["date"]]
    sightings = _sightings(plan, ids, date)
    again = len(sightings.drop_duplicates()) - sightings["animal"].nunique()
    remedy = "If another column holds the marks, name it with `columns: {id: NAME}`."
    if not again:
        plan = plan.noting(
            warning(f"No value of '{ids}' recurs on another date, so there is no recapture. {remedy}")
        )
    elif again <= 2 and len(sightings) >= 20:
        plan = plan.noting(warning(f"Only {again} of the values of '{ids}' recur on another date. {remedy}"))
    for rival in [] if plan.source.columns.id else names.called(plan.free, *names.MARK):
        if (more := recaptures(plan, rival, date)) > again and _is_a_mark(plan, rival, date):
            plan = plan.noting(warning(f"'{ids}' gives {again} recaptures, and '{rival}' {more}. {remedy}"))
    plan = plan.noting(*_doubts_on_reuse(plan, sightings))
    return plan if plan.source.no_mark is not None else _with_placeholders(plan, sightings)


def _doubts_on_reuse(plan: Plan, sightings: pd.DataFrame) -> Iterator[Note]:
    """Marks that start again at each site are in two places at once."""
    twice = sightings.duplicated().sum()
    if twice < max(3, len(sightings) / 20) or plan.source.expected_type == "multistate":
        return
    for name in names.called(plan.free, names.POPULATION):
        if not sightings.assign(at=plan.table.codes(name)[sightings.index]).duplicated().any():
            said = f"{twice} times, one '{plan.column('id')}' comes with two values of '{name}' on one date."
            yield warning(f"{said} It is taken as one animal. If marks are reused, make them distinct.")


def _with_placeholders(plan: Plan, sightings: pd.DataFrame) -> Plan:
    """A word among numbered marks is no animal if it alone is caught twice on a date."""
    column = plan.table.columns[plan.roles["id"][0]]
    marks = column.unique()
    caught = np.bincount(sightings["animal"], minlength=len(marks))
    twice = np.bincount(sightings["animal"][sightings.duplicated()], minlength=len(marks))
    numbered = cells.matches(marks, r"\d")[caught > 0].mean() >= 0.8
    odd = cells.matches(marks, r"^\D+$|^(0+|-\d+|9{3,})$") & (caught > 1) & numbered
    placeholders = marks.filter(odd & (twice > 0) & (twice[~odd].sum() <= 0.02 * caught.sum())).to_pylist()
    # 0 and 999 may be ordinary members of a series.
    in_series = cells.matches(marks, r"^\d+$") & cells.matches(marks, "^(0*[1-9]|9+[0-8])$").any()
    words = marks.filter((odd & ~in_series) | (twice >= 5 + 2 * (twice.sum() - twice))).to_pylist()
    if named := [word for word in words if word not in placeholders]:
        said = f"Each of the ids {listing(named)} is taken as one animal."
        plan = plan.noting(warning(f"{said} If one stands for no mark, list it under `no_mark`."))
    if not placeholders:
        return plan
    usual = column.filter(cells.matches(column, _NO_MARK)).unique().to_pylist()
    said = f"The id {listing(placeholders)} comes twice on one date, and is taken to stand for no mark."
    return plan.stating(no_mark=usual + placeholders).noting(
        warning(f"{said} `no_mark` lists the ids that do.")
    )
