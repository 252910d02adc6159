"""Tables with one row for each animal or nest, and the dates that decide its fate."""

from dataclasses import replace

from cmrcore.support.messages import InputError, listing, notice
from cmrformats.data_source import DataSource
from cmrformats.histories.plans import names
from cmrformats.histories.plans.periods import date_cells, holds_dates
from cmrformats.histories.plans.plan import Layout, Plan, stated_names
from cmrformats.histories.plans.series import occasion_series
from cmrformats.histories.schedule import YEAR
from cmrformats.tabular import cells
from cmrformats.tabular.dates import is_date
from cmrformats.tabular.grid import Grid

_USUAL_NAMES: dict[Layout, dict[str, tuple[str, ...]]] = {
    "nests": {
        "first_found": names.FIRST_FOUND,
        "last_present": names.LAST_PRESENT,
        "last_checked": names.LAST_CHECKED,
        "fate": names.OUTCOME,
    },
    "known-fate": {"entry": names.ENTRY, "exit": names.EXIT, "fate": names.OUTCOME},
    "ringing": {"recovered": names.RECOVERED, "date": names.RINGED},
}


def fate_plan(table: Grid, source: DataSource) -> Plan | None:
    for layout, usual in _USUAL_NAMES.items():
        own = [role for role in usual if role not in ("fate", "date")]
        if (source.format or "").lower() == layout or any(stated_names(source, role) for role in own):
            return _complete(_filled(table, source, layout))
    if (
        source.format in ("wide", "long")
        or source.columns.occasions
        or source.encounters in ("live", "multistate")
    ):
        return None
    for layout, usual in _USUAL_NAMES.items():
        if source.columns.date and layout != "ringing":
            continue
        plan = _filled(table, source, layout)
        if set(usual) <= set(plan.roles) and not _is_of_captures(plan):
            return _complete(plan)
    return None


def _filled(table: Grid, source: DataSource, layout: Layout) -> Plan:
    usual = _USUAL_NAMES[layout]
    plan = replace(Plan.stated(table, source, *usual, "id", "freq"), layout=layout)
    for role, patterns in usual.items():
        found = names.called(plan.free, *patterns)
        plan = plan.giving(role, [name for name in found if role == "fate" or _holds_times(table, name)][:1])
    return plan


def _holds_times(table: Grid, name: str) -> bool:
    """Dates or numbers, but not a flag or a time of day."""
    texts = date_cells(table, [name]).unique()
    texts = texts.filter(~cells.matches(texts, "^$"))
    if not len(texts) or any(map(is_date, texts[:50].to_pylist())):
        return bool(len(texts))
    is_flag = names.is_called(name, "recovered|founddead|out|left") and cells.matches(texts, "^[01]$").all()
    return bool(cells.matches(texts, r"^\d{1,4}(\.\d+)?$").mean() > 0.5 and not is_flag)


def _is_of_captures(plan: Plan) -> bool:
    """A table of live recaptures may have such columns besides."""
    if plan.layout == "nests":
        return False
    table, is_ringing = plan.table, plan.layout == "ringing"
    if any(series.is_likely(table) for series in occasion_series(plan)):
        return True
    ids = plan.column("id") or names.first_called(plan.free, *names.MARK)
    dates = names.called(table.columns, "date|capturedate|datetime|occasion|session")
    # Minutes of recovery or times of day, beside the dates of capture.
    ends = plan.roles["recovered" if is_ringing else "exit"]
    in_years = cells.matches(table.columns[ends[0]], YEAR).any()
    if any(holds_dates(table, [name]) for name in dates) and not (in_years or holds_dates(table, ends)):
        return ids is not None
    # An animal may come under study again, but not twice at one time.
    repeated = [] if is_ringing or set(dates) & set(plan.free) else plan.roles["entry"]
    return ids is not None and table.count_distinct(ids, *repeated) < 0.9 * len(table.lines)


def _complete(plan: Plan) -> Plan:
    assert plan.layout
    roles = list(_USUAL_NAMES[plan.layout])
    if absent := [role for role in roles if role not in plan.roles]:
        keys = ", ".join(f"{role}: NAME" for role in absent)
        raise InputError(f"name the other columns of this table: `columns: {{{keys}}}`.", plan.table.file)
    found = listing(f"{role} is '{plan.column(role)}'" for role in roles)
    plan = plan.with_count_and_id()
    if (mark := mark_column(plan)) and plan.table.is_distinct(mark):
        plan = plan.giving("id", mark)
    return plan.noting(notice(f"The table is read as {plan.layout}: {found}."))


def mark_column(plan: Plan) -> str | None:
    """The id, or a column that is named like one although its values recur."""
    return plan.column("id") or names.first_called(plan.free, *names.MARK, names.NEST)
