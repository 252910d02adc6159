"""Which layout a table with a header has: the one stated, or else the only one that fits its data."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cmrcore.support.messages import InputError, Note, listing, warning
from cmrformats.data_source import DataSource
from cmrformats.histories.plans import names
from cmrformats.histories.plans.fates import doubts_on_spells, fate_plan
from cmrformats.histories.plans.long import long_plan
from cmrformats.histories.plans.marks import doubts_on_repeats, identifiers, repeats
from cmrformats.histories.plans.plan import Plan, stated_names
from cmrformats.histories.plans.records import chosen_records
from cmrformats.histories.plans.series import Series, is_code, occasion_series
from cmrformats.histories.plans.wide import wide_plan
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid

RECAPTURE_TIME = re.compile(r"(?i)(?:[jmx] ?=? ?)?(-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]{1,2})?)")
_LONG_ROLES = ("date", "session", "detected", "state")
_FATE_ROLES = ("entry", "exit", "first_found", "last_present", "last_checked", "recovered")


def make_plan(table: Grid, source: DataSource) -> Plan:
    plan = _layout_plan(chosen_records(table, source.records), source)
    if plan.layout not in ("history", "wide"):
        return plan
    return plan.noting(*doubts_on_repeats(plan), *_doubts_on_losses(plan))


def _doubts_on_losses(plan: Plan) -> Iterator[Note]:
    if "freq" in plan.roles or plan.source.expected_type not in (None, "live", "multistate"):
        return
    for name in names.called(plan.free, names.LOSS):
        values = plan.table.columns[name].unique()
        if is_code(values).all() and cells.matches(values, cells.SEEN).any():
            said = f"'{name}' is an ordinary variable, and every animal is taken as released."
            yield warning(
                f"{said} If it marks losses, add a column `freq` with -1 for those, and 1 for others."
            )


def _layout_plan(table: Grid, source: DataSource) -> Plan:
    stated = (source.format or "").lower()
    if plan := history_plan(table, source) or fate_plan(table, source):
        return plan
    is_wide = stated == "wide" or bool(source.columns.occasions)
    if stated == "long" or (_states_any(source, *_LONG_ROLES) and not is_wide):
        if plan := long_plan(table, source):
            return plan
        message = "name the columns of a table of captures: `columns: {id: NAME, date: NAME}`."
        raise InputError(message, table.file)
    if is_wide:
        return wide_plan(table, source)
    if released_column(table) and _is_marray(table):
        return Plan(table, source, layout="marray")
    if plan := _wide_or_long(table, source):
        return plan.noting(*doubts_on_spells(table, source)) if plan.layout == "long" else plan
    if names.called(table.columns, *names.HISTORY):
        return _with_history(table, source)  # for the reader to say what is wrong with its cells
    if re.fullmatch(r"[A-Z\d.]*([A-Z]0|0[A-Z])[A-Z\d.]*", first := next(iter(table.columns))):
        message = f"no histories were found, and '{first}' is no header. If it is a history with states,"
        raise InputError(f"{message} in a file without semicolons, state `from: inp`.", table.file)
    raise InputError(
        f"no histories were found among the columns {listing(table.columns)}. Call a column of "
        "whole histories `ch`. If each row is a capture, state `columns: {id: NAME, date: NAME}`; if each "
        "occasion has a column, `columns: {occasions: [...]}`; and for a table of fates, `from` as "
        "known-fate, nests or ringing.",
        table.file,
    )


def _states_any(source: DataSource, *roles: str) -> bool:
    return any(stated_names(source, role) for role in roles)


def history_plan(table: Grid, source: DataSource) -> Plan | None:
    """None unless a column holds whole histories, and no stated key makes them from other columns."""
    stated = (source.format or "").lower()
    if stated in ("wide", "long", "secr", "known-fate", "nests", "ringing"):
        return None
    if source.columns.ch:
        return _with_history(table, source)
    usual = names.called(Plan.stated(table, source).free, *names.HISTORY)
    if any(_holds_histories(table.columns[name]) for name in usual):
        return None if _states_other_layout(table, source) else _with_history(table, source)
    return _with_history(table, source) if stated == "rmark" else None


def _holds_histories(column: pa.Array) -> bool:
    """As `CH` may be a carapace's height, and `history` a remark."""
    opening = column[:1000]
    plain = cells.matches(opening, r"""^['="]*[01.][01., ]+"?$""")
    with_states = cells.matches(opening, r"""^['="]*0(\w{2,}|(,[^,]+){2,})|^\w*[A-Za-z]0+[A-Za-z0]*$""")
    return bool(plain.mean() > 0.5 or with_states.mean() > 0.2)


def _states_other_layout(table: Grid, source: DataSource) -> bool:
    stated = [
        name for role in ("occasions", *_LONG_ROLES, *_FATE_ROLES) for name in stated_names(source, role)
    ]
    if not stated or not all(map(table.find, stated)):
        return False
    if _states_any(source, "occasions", *_FATE_ROLES):
        return True
    return not all(map(table.is_distinct, identifiers(Plan.stated(table, source, "id"))))


def _with_history(table: Grid, source: DataSource) -> Plan:
    plan = replace(Plan.stated(table, source, "ch", "freq", "id"), layout="history")
    usual = names.called(plan.free, *names.HISTORY)
    likely = [name for name in usual if _holds_histories(table.columns[name])] or usual
    if not (likely or plan.column("ch")):
        message = f"there is no column `ch` among {listing(table.columns)}."
        raise InputError(f"{message} Name it with `columns: {{ch: NAME}}`.", table.file)
    return plan.giving("ch", likely[:1]).with_count_and_id()


def released_column(table: Grid) -> str | None:
    return table.find("released", "releases", "number released", "R(i)", "R")


def _is_marray(table: Grid) -> bool:
    """A wide table may say when each animal was released, or that it was."""
    later = [column for name, column in table.columns.items() if RECAPTURE_TIME.fullmatch(name)]
    only_codes = all(cells.matches(column, "^[01]?$").all() for column in later)
    groups, rest = divmod(len(table.lines), len(later) or 1)
    return bool(later) and not (only_codes and (rest or groups > 3 or table.find(*names.ID)))


def _wide_or_long(table: Grid, source: DataSource) -> Plan | None:
    plan = Plan.stated(table, source, "id", "freq")
    series = occasion_series(plan)
    ids, date = identifiers(plan), names.first_called(plan.free, *names.DATE)
    if ids and date and not (series and series[0].is_likely(table)):
        _check_not_wide(plan, ids[0], date)
    if not series or {"0.1", "1.1"} & set(table.columns):  # or the header is a row of a bare matrix
        return long_plan(table, source)
    if not (ids and date) or not (repeated := repeats(plan, ids[0])):
        return wide_plan(table, source)
    if not series[0].is_likely(table) or _repeats_histories(plan, ids[0], series[0]):
        return long_plan(table, source)
    if (
        series[0].is_calendar
        or repeated <= max(2, len(table.lines) / 10)
        or _is_numbered_within(plan, ids[0], date)
    ):
        return wide_plan(table, source)
    raise _long_or_wide(plan, ids[0], date, list(series[0].times))


def _check_not_wide(plan: Plan, ids: str, date: str) -> None:
    """Occasions may have names such as May and June. Unlike flags, they leave no row without a 1."""
    columns = plan.table.columns
    coded = [name for name in plan.free if is_code(columns[name][:100]).all()]  # rules out most at once
    coded = [name for name in coded if is_code(columns[name].unique()).all()]
    seen = {name: cells.matches(columns[name], cells.SEEN) for name in coded}
    seen = {name: ones for name, ones in seen.items() if 0 < ones.mean() < 0.9}
    if len(seen) < (3 if repeats(plan, ids) <= len(plan.table.lines) / 10 else 5):
        return
    captures = np.sum(list(seen.values()), axis=0)
    if captures.min() > 0 and (captures == 1).any() and captures.max() > 1:
        raise _long_or_wide(plan, ids, date, list(seen))


def _long_or_wide(plan: Plan, ids: str, date: str, occasions: list[str]) -> InputError:
    return plan.rivals(
        f"'{ids}' and '{date}' suit a list of captures, but {listing(occasions, 4)} look like occasions.",
        f"If each row is a capture, state `columns: {{date: {date}}}`.",
        "If each row is an animal, state `columns: {occasions: [...]}`.",
    )


def _repeats_histories(plan: Plan, ids: str, series: Series) -> bool:
    """Whether each capture's row carries a copy of its animal's history."""
    animals = plan.table.count_distinct(ids)
    return animals < 0.9 * len(plan.table.lines) and plan.table.count_distinct(ids, *series.times) == animals


def _is_numbered_within(plan: Plan, ids: str, date: str) -> bool:
    """Whether the ids start again in each pond, say."""
    table, rows = plan.table, len(plan.table.lines)
    order = list(table.columns)
    others = order if table.count_distinct(ids, date) < rows else order[: order.index(ids)]
    others = [name for name in others if name not in (ids, date) and table.count_distinct(name) <= rows / 2]
    return bool(np.any([table.count_distinct(ids, name) == rows for name in others]))
