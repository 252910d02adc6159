"""Tables with one row for each animal or nest, and the dates that decide its fate."""

from dataclasses import replace

from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.data_source import DataSource
from cmrformats.histories.plans import names
from cmrformats.histories.plans.marks import recaptures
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
    if ids is None:
        return False
    # Minutes of recovery or times of day, beside the dates of capture.
    ends = plan.roles["recovered" if is_ringing else "exit"]
    in_years = cells.matches(table.columns[ends[0]], YEAR).any()
    if any(holds_dates(table, [name]) for name in dates) and not (in_years or holds_dates(table, ends)):
        return True
    if is_ringing:
        return table.count_distinct(ids) < 0.9 * len(table.lines)
    # An animal may come under study again, but not twice at one time.
    if table.count_distinct(ids, *plan.roles["entry"]) < 0.9 * len(table.lines):
        return True
    if plan.source.expected_type == "live-dead" or plan.source.died:
        return False
    return any(
        recaptures(plan, ids, [date]) and (date in plan.free or not _may_be_spells(plan))
        for date in names.called(table.columns, *names.DATE)
    )


def _may_be_spells(plan: Plan) -> bool:
    """Unless no fate can be a death, or the entry and exit are a survey's own or times of day."""
    table, times = plan.table, [*plan.roles["entry"], *plan.roles["exit"]]
    if cells.matches(table.columns[plan.roles["fate"][0]], f"(?i)^({names.LIVE_EVENT})$").all():
        return False
    on_the_clock = r"^([01]?\d|2[0-3])[0-5]\d$"
    if all(cells.matches(table.columns[name], on_the_clock).all() for name in times):
        return bool(cells.matches(table.columns[times[0]], f"^{YEAR}$").all())
    return table.count_distinct(*times) > table.count_distinct(times[0])


def doubts_on_spells(table: Grid, source: DataSource) -> list[Note]:
    """For a table that is read as captures, because its animals recur."""
    if source.encounters in ("live", "multistate"):
        return []
    plan = _filled(table, source, "known-fate")
    if not (set(_USUAL_NAMES["known-fate"]) <= set(plan.roles) and _may_be_spells(plan)):
        return []
    said = f"Each row is taken as a capture. If it is a spell at risk from '{plan.column('entry')}' to"
    return [warning(f"{said} '{plan.column('exit')}', state `from: known-fate`, and if not, `from: long`.")]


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
