"""The occasion of each row of a long table, within its session if there are sessions."""

from collections.abc import Callable, Iterator
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.data.sessions import LONG_BREAK
from cmrcore.support import limits
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import Note, listing, notice, warning
from cmrformats.data_source import Dates
from cmrformats.histories.plans import names
from cmrformats.histories.plans.periods import date_cells, holds_dates
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.schedule import YEAR, Schedule, check_occasions, row_schedule
from cmrformats.histories.time_units import times_of_days
from cmrformats.tabular import cells
from cmrformats.tabular.dates import hours_of_day
from cmrformats.tabular.grid import Grid


def _secr_occasion(table: Grid) -> str | None:
    """The third column, if the table opens as a capture file of secr does."""
    session, _, occasion, *_ = [*table.columns, "", ""]
    as_in_secr = names.is_called(session, "session") and names.is_called(occasion, "occ(asion)?")
    return occasion if as_in_secr else None


def negative_occasions(plan: Plan) -> Flags:
    """secr marks a death on capture so."""
    if occasion := _secr_occasion(plan.table):
        return cells.matches(plan.table.columns[occasion], r"^-\d+$")
    return np.zeros(len(plan.table.lines), bool)


def capture_schedule(plan: Plan, identified: Callable[[Plan], Plan]) -> tuple[Plan, Schedule]:
    """The plan with only the rows that have an id, and their occasions.

    In a capture file the other rows still show that an occasion took place.
    """
    marked = identified(plan)
    whole = plan if _secr_occasion(plan.table) else marked
    found = _in_sessions(whole) if "session" in plan.roles else _in_one_session(whole)
    check_occasions(found, whole.table.refusal)
    rows = np.searchsorted(whole.table.lines, marked.table.lines)
    return marked, found._replace(occasion=found.occasion[rows], moment=found.moment[rows])


def _is_counted(plan: Plan) -> bool:
    """Whether the occasions are secr's, which run from 1 whether or not each has a capture."""
    counted = plan.roles["date"] == [_secr_occasion(plan.table)]
    return counted and bool(
        cells.matches(plan.table.columns[plan.roles["date"][0]], r"^-?[1-9]\d{0,2}$").all()
    )


def _in_one_session(plan: Plan) -> Schedule:
    texts = date_cells(plan.table, plan.roles["date"])
    if _is_counted(plan):
        texts = pc.utf8_ltrim(texts, "-")
        if plan.source.format == "secr" or plan.table.find("detector", "trap", "trap id"):
            occasion = cells.numbers(texts).astype(np.int64) - 1
            return Schedule(occasion, occasion, np.arange(1.0, occasion.max() + 2), [])
    found = row_schedule(plan.table, texts, plan.source.dates)
    return found._replace(
        notes=[*found.notes, *_doubts_on_days(plan, found.occasion), *_doubts_on_nights(plan)]
    )


def _doubts_on_days(plan: Plan, occasion: Integers) -> Iterator[Note]:
    """Each date is an occasion unasked, but a column may number the occasions in another way."""
    table, source, dated = plan.table, plan.source, plan.roles["date"]
    rivals = names.called(plan.free, *names.RIVAL_OF_DATE)
    by = source.dates.by
    if not rivals or source.columns.date or by in ("day", "year") or source.dates.occasions:
        return
    if not holds_dates(table, dated):
        return
    for name in rivals:
        rows = pd.DataFrame(
            {"day": occasion, "label": table.codes(name), "id": table.codes(*plan.roles["id"])}
        )
        rows = rows[~cells.missing(table.columns[name])].drop_duplicates()
        pairs = rows.drop_duplicates(["day", "label"]).sort_values(["day", "label"])
        days, runs = pairs["day"].nunique(), np.count_nonzero(np.diff(pairs["label"])) + 1
        # Two periods may be before and after a treatment.
        pools = 1 + names.is_called(name, "period") < runs < days
        divides = names.is_called(name, ".*(occ|session).*") and rows.duplicated(["day", "id"]).any()
        # A stated period is in doubt only where it is mostly the column's, and cuts a few of those in two.
        if (pools and days <= 1.5 * runs) if by else (pools or divides):
            own = dated[0] if len(dated) == 1 else f"[{listing(dated)}]"
            robust = f", or for a robust design `columns: {{session: {name}}}`" * bool(pools)
            yield warning(
                f"Each {by or 'date'} is taken as an occasion, but '{name}' gives other histories. "
                f"Choose with `columns: {{date: {own}}}` or `columns: {{date: {name}}}`{robust}."
            )
            return


def _doubts_on_nights(plan: Plan) -> Iterator[Note]:
    """Captures on both sides of midnight, and none by day."""
    column, rule = plan.table.columns[plan.roles["date"][0]], plan.source.dates
    if rule.by not in (None, "day") or rule.occasions or rule.first_month:
        return
    hours = set(hours_of_day(column.take(np.arange(0, len(column), len(column) // 500 + 1)).to_pylist()))
    if hours & {22, 23} and hours & {0, 1, 2} and not hours & {12, 13, 14, 15}:
        said = "The captures run past midnight, so each night is cut into two occasions. Add a column with"
        yield warning(f"{said} the date on which the night began, and name it: `columns: {{date: NAME}}`.")


def _in_sessions(plan: Plan) -> Schedule:
    """No time passes within a session."""
    table, rule = plan.table, plan.source.dates
    dated = bool(rule.origin) or holds_dates(table, plan.roles["date"])
    texts = date_cells(table, plan.roles["date"])
    within = rule.model_copy(update={"labels": None} if dated else dict.fromkeys(Dates.model_fields))
    days = row_schedule(table, pc.utf8_ltrim(texts, "-") if _is_counted(plan) else texts, within)
    session, times, notes = _sessions(plan, days, dated)
    inside = (days.occasion >= 0) & (session >= 0)
    number = days.times[days.occasion].astype(np.int64) - 1 if _is_counted(plan) else days.occasion
    span = int(number.max()) + 1
    keys = session * span + number
    held = np.unique(keys[inside])
    if _is_counted(plan):
        held = np.unique(
            np.concatenate([np.arange(key - key % span, key + 1) for key in held[: limits.OCCASIONS + 1]])
        )
    occasion = np.where(inside, np.searchsorted(held, keys), -1)
    sizes = np.unique(held // span, return_counts=True)[1]
    said = f"The sessions have {listing(sizes, 20)} occasions."
    notes.append(notice(said) if sizes.min() > 1 else warning(f"{said} Check the label of any that has one."))
    if dated:
        notes += _long_breaks(days.moment[inside], occasion[inside], held // span)
    return Schedule(occasion, days.moment if dated else occasion, times[held // span], notes)


def _long_breaks(day: Integers, occasion: Integers, session: Integers) -> Iterator[Note]:
    """`day` and `occasion` are of each row, and `session` is of each occasion."""
    starts = pd.Series(day).groupby(occasion).min().to_numpy()
    within = np.flatnonzero(np.diff(session) == 0)
    gaps = np.diff(starts)[within]
    if len(gaps) and gaps.max() >= LONG_BREAK * np.median(gaps):
        yield warning(
            f"{gaps.max()} days pass after {date.fromordinal(starts[within[gaps.argmax()]])} within one "
            "session, for which the population is taken as closed. If it was not, give each part a label."
        )


def _sessions(plan: Plan, days: Schedule, dated: bool) -> tuple[Integers, Floats, list[Note]]:
    """Each row's session, and each session's time: the one that its label gives, or else its middle."""
    table, rule = plan.table, plan.source.dates
    labels = date_cells(table, plan.roles["session"])
    if not dated and (parts := plan.roles["session"])[1:]:
        if not names.is_called(parts[1], names.MONTH):
            return _numbered_in_years(table, parts, rule)
        rule = rule.model_copy(update={"by": rule.by or "month"})
    is_year = cells.matches(labels, f"^{YEAR}$").all()
    if not dated or (is_year and rule.unit is None):
        found = row_schedule(table, labels, Dates(labels=rule.labels) if dated else rule)
        return found.occasion, found.times, found.notes
    return _dated_sessions(plan, labels, days.moment)


def _dated_sessions(plan: Plan, labels: pa.Array, day: Integers) -> tuple[Integers, Floats, list[Note]]:
    session = cells.codes(labels)
    spans = pd.Series(day).groupby(session).agg(["min", "max", "idxmin"]).sort_values("min")
    overlaps = spans["min"].to_numpy()[1:] <= spans["max"].to_numpy()[:-1]
    for row in spans["idxmin"].to_numpy()[1:][overlaps][:1]:
        message = f"the session '{labels[row]}' starts before the one before it ends."
        both = f"`columns: {{session: [YEAR, {plan.roles['session'][-1]}]}}`"
        remedy = f"Correct the date, or if labels recur each year, state {both}."
        raise plan.table.refusal(row, f"{message} {remedy}")
    unit = plan.source.dates.unit or "day"
    said = (
        f"A session's time is the middle of its dates, and survival is per {unit}; `dates.unit` changes that."
    )
    times = times_of_days(spans[["min", "max"]].to_numpy(), unit)
    return np.argsort(spans.index)[session], times, [notice(said)]


def _numbered_in_years(table: Grid, parts: list[str], rule: Dates) -> tuple[Integers, Floats, list[Note]]:
    year = row_schedule(table, date_cells(table, parts[:1]), Dates())
    within = row_schedule(table, date_cells(table, parts[1:]), Dates(labels=rule.labels))
    held, session = np.unique(year.occasion * len(within.times) + within.occasion, return_inverse=True)
    said = "The sessions are put in order, and 1 apart. State `intervals`, with 0 within a session."
    return session, np.arange(1.0, len(held) + 1), [warning(said)]
