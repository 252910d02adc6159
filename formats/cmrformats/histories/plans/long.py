"""Which columns of a long table date the rows, and hold the states."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.data_source import DataSource
from cmrformats.histories.plans import names
from cmrformats.histories.plans.detection import with_detection
from cmrformats.histories.plans.marks import animal_column, identifiers, recaptures, with_doubts_on_ids
from cmrformats.histories.plans.periods import date_cells, holds_dates, with_sessions
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.schedule import YEAR, cut_seasons
from cmrformats.tabular import cells
from cmrformats.tabular.dates import MONTHS
from cmrformats.tabular.grid import Grid


def long_plan(table: Grid, source: DataSource) -> Plan | None:
    plan = Plan.stated(table, source, "id", "date", "session", "detected", "state", "fate")
    ids = identifiers(plan) or names.called(plan.free, *names.LAST_RESORT_MARK)
    dates = _date_candidates(plan)
    if not (ids and dates):
        return None
    plan = replace(plan, layout="long").giving("id", animal_column(plan, ids, dates))
    plan = with_sessions(_with_date(plan, dates))
    plan = _with_state(plan.giving("fate", names.first_called(plan.free, *names.FATE)))
    date = listing(plan.roles["date"])
    said = f"The column '{plan.mark}' tells the animals apart, and '{date}' dates their captures."
    return with_detection(with_doubts_on_ids(plan.noting(notice(said), *_doubts_on_marking(plan))))


def _date_candidates(plan: Plan) -> list[list[str]]:
    """In order of preference. Each is one column, or those of a year, a month and perhaps a day."""
    if "date" in plan.roles:
        _check_parts(plan, plan.roles["date"])
        return [plan.roles["date"]]
    table, free = plan.table, plan.free
    parts = _date_in_parts(plan)
    usual = [name for name in names.called(free, *names.DATE) if name not in parts[2:]]
    dated = [name for name in names.called(free, names.ANY_DATE) if holds_dates(table, [name])]
    others = names.called(free, names.NUMBERED_PERIOD, *names.LAST_RESORT_DATE)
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
    ids, rule = plan.mark, plan.source.dates
    changing = [date for date in dates if recaptures(plan, ids, date)] or dates
    whole = [date for date in changing if holds_dates(plan.table, date)]
    needs_dates = rule.by not in (None, "year") or rule.occasions or rule.unit or rule.first_month
    chosen, *_ = whole if whole and needs_dates else changing
    if chosen in whole[:-1] and not names.called(chosen, *names.DATE) and len(whole[1]) == 1:
        raise plan.rivals(
            f"either '{chosen[0]}' or '{whole[1][0]}' may date the captures.",
            f"State `columns: {{date: {chosen[0]}}}` or `columns: {{date: {whole[1][0]}}}`.",
        )
    if whole and chosen not in whole:
        finer = whole[0][0] if len(whole[0]) == 1 else f"[{listing(whole[0])}]"
        said = f"To make the occasions from dates, state `columns: {{date: {finer}}}`."
        if rule.by is None and _hides_recaptures(plan, chosen, whole[0]):
            said = f"Most recaptures are in the same '{chosen[0]}', which is one occasion. {said}"
            plan = plan.noting(warning(f"{said} To keep it so, state `columns: {{date: {chosen[0]}}}`."))
        else:
            plan = plan.noting(notice(said))
        if chosen == whole[0][:1]:
            plan = plan.noting(*cut_seasons(_months(plan, whole[0][1])))
    return plan.giving("date", chosen)


def _months(plan: Plan, name: str) -> set[int]:
    """By number or by name."""
    texts = [
        text.removesuffix(".0").lstrip("0")[:3].lower() for text in plan.table.days(name).unique().to_pylist()
    ]
    return {number for number, month in enumerate(MONTHS, start=1) if {str(number), month} & set(texts)}


def _hides_recaptures(plan: Plan, coarse: list[str], fine: list[str]) -> bool:
    animals, kept, every = (plan.table.count_distinct(plan.mark, *date) for date in ([], coarse, fine))
    return kept - animals < (every - animals) / 2


def _doubts_on_marking(plan: Plan) -> Iterator[Note]:
    """A list of recaptures may give the date of marking only in a column beside them."""
    table, date = plan.table, plan.roles["date"]
    of_recaptures = not plan.source.columns.date and names.called(date, ".*re(cap|sight|trap).*")
    marking = (*names.RINGED, names.ANY_DATE) if of_recaptures else names.DATE_OF_MARKING
    for name in names.called(plan.free, *marking):
        marked, again = date_cells(table, [name]), date_cells(table, date)
        spell_years = all(cells.matches(each.unique(), YEAR).any() for each in (marked, again))
        both_dates = holds_dates(table, [name]) and holds_dates(table, date)
        if plan.changes(name) or not (both_dates or spell_years):
            continue
        if not both_dates:
            marked, again = (
                pc.replace_substring_regex(each, f"^.*?({YEAR}).*$", r"\1") for each in (marked, again)
            )
        if pc.any(pc.equal(marked, again)).as_py():
            continue
        doubt = f"'{date[0]}' dates only the recaptures, so the captures under '{name}' are lost."
        remedy = "Give every capture a row, the first too, with its date in one column."
        alone = f"To use the recaptures alone, state `columns: {{variables: [{name}]}}`."
        if of_recaptures:
            raise plan.rivals(doubt, remedy, alone)
        yield warning(f"{doubt} {remedy} {alone}")


def _with_state(plan: Plan) -> Plan:
    if "state" in plan.roles or plan.source.expected_type != "multistate":
        return plan
    if not (states := names.called(plan.free, *names.PLAIN_STATE) or names.called(plan.free, *names.STATE)):
        remedy = "name the column that holds the states: `columns: {state: NAME}`."
        if plan.source.encounters:
            raise InputError(remedy, plan.table.file)
        return plan.noting(warning(f"Every capture is in the state 1. For others, {remedy}"))
    # One that never changes for an animal may be a group, but is no state.
    state, *rivals = list(filter(plan.changes, states)) or states
    count = plan.table.count_distinct
    if rivals := [name for name in rivals if count(state, name) > min(count(state), count(name))]:
        raise plan.rivals(
            f"either '{state}' or '{rivals[0]}' may hold the states.",
            f"State `columns: {{state: {state}}}` or `columns: {{state: {rivals[0]}}}`.",
        )
    return plan.giving("state", state).noting(notice(f"The states are those of the column '{state}'."))
