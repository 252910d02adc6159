"""The dates of a long table, and the longer periods within which its occasions may be numbered anew."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.support.arrays import Flags, Floats
from cmrcore.support.messages import Note, listing, notice, warning
from cmrformats.histories.plans import names
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.schedule import YEAR
from cmrformats.tabular import cells, times
from cmrformats.tabular.dates import is_date
from cmrformats.tabular.grid import Grid


def date_cells(table: Grid, columns: Sequence[str]) -> pa.Array:
    """One text for each row, without any time of day. It is empty where a part is missing."""
    parts = [table.days(name) for name in columns]
    if len(parts) == 1:
        return parts[0]
    known = np.all([~cells.matches(part, "^$") for part in parts], axis=0)
    parts = [pc.replace_substring_regex(part, r"\.0$", "") for part in parts]  # as pandas writes beside NaN
    # A short year is given its century, so that the text shows which part is which.
    year = pc.replace_substring_regex(parts[0], r"^(69|[7-9]\d)$", r"19\1")
    year = pc.replace_substring_regex(year, r"^(\d\d)$", r"20\1")
    joined = pc.binary_join_element_wise(*(part.cast(pa.string()) for part in (year, *parts[1:])), "-")
    return pc.if_else(known, joined, "")


def holds_dates(table: Grid, columns: Sequence[str]) -> bool:
    texts = [text for text in date_cells(table, columns).unique()[:50].to_pylist() if text]
    return bool(texts) and (sum(map(is_date, texts)) > len(texts) / 2 or bool(times.as_months(texts, None)))


def with_sessions(plan: Plan) -> Plan:
    """Refuses occasions that start again, unless the table is known to hold a robust design."""
    table, date = plan.table, plan.roles["date"]
    if "session" in plan.roles or plan.source.expects_sessions:
        plan = plan if "session" in plan.roles else _as_robust_design(plan)
        _check_sessions(plan)
        return plan
    plan = plan.noting(*_doubts_on_pooling(plan))
    if holds_dates(table, date) or cells.matches(table.columns[date[0]], YEAR).mean() > 0.5:
        return plan
    doubtful = []
    for period in _longer_periods(plan):
        if (row := _restart(plan, period)) is None:
            continue
        name = period[-1]
        if names.is_called(name, names.PLAIN_PERIOD) or _orders_rows(plan, name):
            raise table.refusal(
                row,
                f"'{date[0]}' starts again in each {name}, so {table.columns[date[0]][row]} is not a date. "
                f"For a robust design, state `columns: {{session: {name}}}`. To make each {name} "
                f"one occasion, state `columns: {{date: {name}}}`. To pool the occasions of the same "
                f"number, state `columns: {{variables: [{name}]}}`.",
            )
        if not _is_a_trait(plan, name):
            doubtful.append(name)
    return plan.noting(_pooled_within(date[0], doubtful[0])) if doubtful else _with_doubts_on_blocks(plan)


def _doubts_on_pooling(plan: Plan) -> Iterator[Note]:
    """Sessions that are taken as the occasions, beside the nights within them."""
    table, date = plan.table, plan.roles["date"][0]
    if plan.source.columns.date or not names.called([date], *names.SESSION) or len(plan.roles["date"]) > 1:
        return
    for name in names.called(plan.free, *names.OCCASION, "week|season|period|survey|trip|round")[:1]:
        divides = table.count_distinct(date, name) > table.count_distinct(date)
        if divides and not names.called(plan.free, names.MONTH):
            said = f"Each '{date}' is one occasion, whatever the '{name}'. If that is not meant, state"
            yield warning(f"{said} `columns: {{date: {name}}}`, and for a robust design `session: {date}`.")


def _as_robust_design(plan: Plan) -> Plan:
    date = plan.roles["date"][0]
    finer = names.first_called(plan.free, *names.OCCASION)
    if finer and names.called([date], *names.SESSION) and not plan.source.columns.date:
        plan = Plan(plan.table, plan.source, plan.roles | {"session": [date], "date": [finer]}, "long")
    plan = plan.giving("session", names.first_called(plan.free, *names.SESSION))
    session = plan.column("session")
    return plan.noting(notice(f"The sessions are those of the column '{session}'.")) if session else plan


def _check_sessions(plan: Plan) -> None:
    """A session and an occasion must name one moment, and not come round in each year or month."""
    table, session, date = plan.table, plan.roles.get("session"), plan.roles["date"]
    if not session or holds_dates(table, date):
        return
    for name in names.called(plan.free, *names.PERIODS[:3]):
        moments = table.count_distinct(*session, *date, name)
        if _is_period(plan, name) and moments > 1.25 * table.count_distinct(*session, *date):
            both = listing(names.called([*session, name], *names.PERIODS) if len(session) == 1 else ())
            raise plan.rivals(
                f"the same {listing(session)} and {date[0]} come with several values of '{name}'.",
                f"If the two make a session together, state `columns: {{session: [{both}]}}`."
                if "," in both
                else "Give each session a label of its own.",
                f"To pool them, state `columns: {{variables: [{name}]}}`.",
            )


def _is_period(plan: Plan, name: str) -> bool:
    """A year of birth or of marking is no period, and stays the same for an animal."""
    ids = plan.roles["id"][0]
    changes = plan.table.count_distinct(ids, name) > plan.table.count_distinct(ids)
    return changes or names.is_called(name, "year|session")


def _longer_periods(plan: Plan) -> list[list[str]]:
    """Each is a column, perhaps with the year that it comes round in."""
    date = plan.roles["date"][0]
    rank = next((place for place, each in enumerate(names.PERIODS) if names.is_called(date, each)), 3)
    periods = [name for name in names.called(plan.free, *names.PERIODS[: rank + 1]) if _is_period(plan, name)]
    year = names.called(names.called(periods, names.PLAIN_PERIOD), names.YEAR, names.PERIODS[0])[:1]
    periods.sort(key=lambda name: (name not in year, not names.is_called(name, "session|primary.*")))
    return [[name] if name in year else [*year, name] for name in periods]


def _orders_rows(plan: Plan, name: str) -> bool:
    """An animal's occasions go back, and only as this column changes. A round of the nets leaves them be."""
    back, changes = _steps(plan, name)
    return bool(back.any() and changes[back].all())


def _is_a_trait(plan: Plan, name: str) -> bool:
    """Were `yearling` a period, several animals would be caught on occasions of the same number in two."""
    count, ids, date = plan.table.count_distinct, plan.roles["id"][0], plan.roles["date"][0]
    expected = (count(ids, name) - count(ids)) / count(date)
    unlikely = expected >= 5 or names.is_called(name, names.LIKE_A_PERIOD)
    return unlikely and count(ids, date, name) == count(ids, date)


def _steps(plan: Plan, name: str) -> tuple[Flags, Flags]:
    """From each row of an animal to its next: whether the occasion goes back, and this column changes."""
    animal = plan.table.codes(plan.roles["id"][0])
    order = np.argsort(animal, kind="stable")
    same = np.diff(animal[order]) == 0
    back, changes = np.diff(_occasion_numbers(plan)[order]) < 0, np.diff(plan.table.codes(name)[order]) != 0
    return back[same], changes[same]


def _restart(plan: Plan, period: list[str]) -> int | None:
    """A row that shows it. One occasion may span the end of a period, but two cannot."""
    column, number = plan.table.columns[plan.roles["date"][0]], _occasion_numbers(plan)
    rows = pd.DataFrame({"period": plan.table.codes(*period), "date": cells.codes(column), "number": number})
    known = ~cells.missing(column) & ~cells.missing(plan.table.columns[period[-1]])
    distinct = rows[known].drop_duplicates(["period", "date"])
    shared = distinct[distinct.duplicated("date", keep=False)]
    opens = shared["number"] == distinct.groupby("period")["number"].transform("min")[shared.index]
    inside = shared.groupby("period")["date"].transform("size") > 2
    first_of_both = opens.groupby(shared["date"]).transform("sum") > 1
    suspects = shared[inside | first_of_both]
    if len(suspects := suspects[suspects.duplicated("date")]):
        return int(suspects.index[0])
    # Otherwise the periods overlap, or years run backwards.
    spans = (
        distinct.groupby("period")["number"].agg(["min", "max", "idxmin"])
        if distinct["number"].notna().all()
        else None
    )
    if spans is None:
        return int(shared.index[-1]) if shared["date"].nunique() >= distinct["period"].nunique() > 1 else None
    years = cells.numbers(plan.table.columns[period[0]])[spans["idxmin"]]
    by_year = len(period) == 1 and names.is_called(period[0], names.YEAR) and not np.isnan(years).any()
    if shared.empty and not by_year and names.called(plan.roles["date"], *names.RIVAL_OF_DATE):
        return None  # the count runs on, while months or seasons come round
    spans = spans.iloc[np.argsort(years)] if by_year else spans.sort_values(["min", "max"])
    overlaps = spans["min"].to_numpy()[1:] < spans["max"].to_numpy()[:-1]
    return int(spans["idxmin"].iloc[1 + overlaps.argmax()]) if overlaps.any() else None


def _with_doubts_on_blocks(plan: Plan) -> Plan:
    """A period under an unusual name still shows in the order of the rows, and its animals recur."""
    table, ids, date = plan.table, plan.roles["id"][0], plan.roles["date"][0]
    for name in plan.free:
        if names.is_called(name, names.PLACE) or not 1 < table.count_distinct(name) <= len(table.lines) / 5:
            continue
        in_blocks = np.count_nonzero(np.diff(table.codes(name))) + 1 == table.count_distinct(name)
        if (
            table.count_distinct(ids, name) > 1.1 * table.count_distinct(ids)
            and table.count_distinct(date, name) > 1.1 * table.count_distinct(name)  # unlike a finer time
            and (in_blocks or _explains_steps_back(plan, name))
            and _restart(plan, [name]) is not None
        ):
            plan = plan.noting(_pooled_within(date, name))
    return plan


def _pooled_within(date: str, period: str) -> Note:
    said = f"'{date}' starts again for each '{period}', and occasions of the same number are pooled."
    return warning(f"{said} If '{period}' is a period, state `columns: {{session: {period}}}`.")


def _explains_steps_back(plan: Plan, name: str) -> bool:
    """Whether an animal's occasions go back from one of its rows to the next only as this column changes."""
    back, changes = _steps(plan, name)
    return bool(back.sum() >= 3 and changes[back].all() and (~changes).sum() >= 3)


def _occasion_numbers(plan: Plan) -> Floats:
    column = plan.table.columns[plan.roles["date"][0]]
    return np.abs(cells.numbers(pc.replace_substring_regex(column, r"^\D+", "")))
