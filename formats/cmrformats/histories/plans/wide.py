"""Which columns of a wide table are its occasions, in what order, and at what times."""

import re
from dataclasses import replace

import numpy as np

from cmrcore.support.messages import InputError, Note, listing, warning
from cmrformats.data_source import DataSource
from cmrformats.histories.plans import names
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.plans.series import Series, all_series, is_code, occasion_series
from cmrformats.histories.schedule import Schedule, check_occasions, schedule
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid
from cmrformats.tabular.times import as_pairs

_LIST_THEM = "List the columns of the occasions, in order: `columns: {occasions: [...]}`."


def wide_plan(table: Grid, source: DataSource) -> Plan:
    """The occasions are those stated; or the one series of codes; or else every 0/1 column, in order."""
    plan = replace(Plan.stated(table, source, "occasions", "freq", "id"), layout="wide")
    if "occasions" in plan.roles:
        return _with_stated_order(plan).with_count_and_id()
    plan = plan.giving("freq", names.first_called(plan.free, "freq"))
    if candidates := occasion_series(plan):
        _check_no_rivals(plan, candidates)
        _check_order(plan, chosen := candidates[0])
        return (
            _with_times(plan, chosen)
            .with_count_and_id()
            .noting(*_doubts_on_edges(plan, chosen), *_doubts_on_rows(plan, chosen))
        )
    coded = [name for name in plan.free if is_code(table.columns[name]).all()]
    if len(coded) < 2:
        message = "a wide table needs a column of 0 and 1 for each of two or more occasions."
        raise InputError(message, table.file)
    return plan.giving("occasions", coded).with_count_and_id()


def header_schedule(plan: Plan, times: list[str]) -> Schedule:
    def in_header(_: int, message: str) -> InputError:
        return InputError(f"in the header, {message}", plan.table.file)

    found = schedule(times, plan.source.dates, in_header)
    check_occasions(found, in_header)
    return found


def _with_times(plan: Plan, series: Series) -> Plan:
    columns, times = list(series.times), list(series.times.values())
    order = np.argsort(header_schedule(plan, times).moment, kind="stable")
    roles = plan.roles | {"occasions": [columns[place] for place in order]}
    return replace(plan, roles=roles, times=[times[place] for place in order])


def _with_stated_order(plan: Plan) -> Plan:
    """The names give the times only if those run in the order that was stated."""
    stated = plan.roles["occasions"]
    series = next(
        (run for run in all_series(stated, plan.source.dates) if len(run.times) == len(stated)), None
    )
    if series is None:
        return plan
    timed = _with_times(plan, series)
    if timed.roles["occasions"] == stated:
        return timed
    if not series.is_calendar:
        return plan
    said = f"`columns.occasions` is out of date order, so it is taken as {listing(timed.times or ())}."
    return timed.noting(warning(said))


def _check_order(plan: Plan, series: Series) -> None:
    """Weeks 51, 52, 1, 2 are in order, but a program may also leave occ1, occ10, occ2."""
    columns = list(series.times)
    found = header_schedule(plan, texts := list(series.times.values()))
    drops = int((np.diff(found.moment) < 0).sum())
    if not drops or series.is_calendar:
        return
    counts_on = re.fullmatch(names.COUNTER, series.word) and (np.diff(found.times) == 1).all()
    wraps = drops == 1 and found.moment[-1] < found.moment[0] and not counts_on
    by_a_program = columns == sorted(columns) or drops == len(columns) - 1
    may_cycle = re.fullmatch(f"|{names.CYCLE}", series.word) or as_pairs(texts)
    if wraps or (may_cycle and not by_a_program):
        raise plan.rivals(
            f"the numbers of {listing(columns)} do not rise, so they may start again or be out of order.",
            _LIST_THEM,
        )


def _check_no_rivals(plan: Plan, candidates: list[Series]) -> None:
    table, chosen = plan.table, candidates[0]
    coded = [name for name in plan.free if name not in chosen.times and is_code(table.columns[name]).all()]
    coded = [name for name in coded if not cells.missing(table.columns[name]).all()]
    if sum(series.is_usual for series in candidates) == 1:
        # Other series are then covariates, but a lone column in the midst of this one is in doubt.
        runs = [run for run in all_series(plan.free, plan.source.dates) if len(run.times) > 1]
        coded = [name for name in coded if not any(name in run.times for run in runs)]
        order = list(table.columns)
        places = [order.index(name) for name in chosen.times]
        rivals = [name for name in order[min(places) : max(places)] if name in coded]
        for other in candidates[1:]:
            if other.share_seen(table) == 1 > chosen.share_seen(table) + 0.1:
                rivals += other.times
    else:
        rivals = [name for name in coded if re.search(r"\d", name)]
    if rivals := rivals or [name for name in coded if _may_be_occasion(table, name, chosen)]:
        doubt = f"{listing(chosen.times, 4)} look like occasions, but so do {listing(rivals, 4)}."
        raise plan.rivals(doubt, _LIST_THEM)


def _may_be_occasion(table: Grid, name: str, series: Series) -> bool:
    """By its name, or because it has a 1 for every animal that the series never shows."""
    absent = [
        cells.matches(table.columns[each], cells.MISSED) | cells.missing(table.columns[each])
        for each in series.times
    ]
    captures, seen = np.sum(np.logical_not(absent), axis=0), cells.matches(table.columns[name], cells.SEEN)
    never, is_trait = captures == 0, names.is_called(name, names.TRAIT)
    if never.any() and seen[never].all():
        return bool(not is_trait or seen.mean() ** never.sum() < 0.01)
    numbers = [int(time) for time in series.times.values() if time.isdecimal()]
    adjoining = {min(numbers) - 1, max(numbers) + 1} if numbers else set()
    if not is_trait and adjoining & set(map(int, re.findall(r"[0-9]{1,4}", name))):
        return True
    # `released` may hold for every animal, and `recaptured` may sum up its history.
    is_summary = len(seen) >= 10 and (seen.all() or (seen == (captures > 1)).all())
    return names.is_called(name, names.CAPTURE) and not is_summary


def _doubts_on_edges(plan: Plan, series: Series) -> list[Note]:
    """Nothing in its cells tells a first or last occasion from a trait."""
    order = list(plan.table.columns)
    places = [order.index(name) for name in series.times]
    edges = [
        name
        for name in order[: min(places)][-1:] + order[max(places) + 1 :][:1]
        if name in plan.free and not (names.is_called(name, names.TRAIT) or re.search(r"\d", name))
        if cells.matches(plan.table.columns[name], "^[01]$").all()
    ]
    said = f"The 0/1 column {listing(edges)} next to the occasions is taken as a variable."
    remedy = "List it under `columns.occasions` with the others, or under `columns.variables`."
    return [warning(f"{said} {remedy}")] if edges and not series.is_calendar else []


def _doubts_on_rows(plan: Plan, series: Series) -> list[Note]:
    """A table may have a column for each animal, and a row for each date."""
    date = names.first_called(plan.free, *names.DATE)
    if not (date and len(series.times) > len(plan.table.lines) > 2 and plan.table.is_distinct(date)):
        return []
    said = f"Each row is taken as an animal. If each is a '{date}', and each column an animal,"
    return [] if series.is_usual and series.word else [warning(f"{said} transpose the table.")]
