"""The dates of a long table, and the longer periods within which its occasions may be numbered anew."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.data_source import Dates
from cmrformats.histories.plans import names
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.plans.series import is_code
from cmrformats.histories.schedule import YEAR, row_schedule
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


def has_calendar(plan: Plan) -> bool:
    """Whether the rows have dates or years, which cannot start again."""
    table, date = plan.table, plan.roles["date"]
    in_years = cells.matches(table.days(date[0]).unique(), YEAR).mean() > 0.5
    return bool(in_years or plan.source.dates.origin or holds_dates(table, date))


def with_sessions(plan: Plan) -> Plan:
    """Occasions that start again in each period must not be pooled unasked."""
    if "session" not in plan.roles:
        expected = plan.source.expects_sessions
        plan = _as_robust_design(plan) if expected else plan.noting(*_doubts_on_pooling(plan))
    if has_calendar(plan) or _follow_the_dates(plan):
        return plan
    if "session" in plan.roles:
        return plan.noting(*_doubts_on_sessions(plan))
    return plan.noting(*(list(_doubts_on_occasions(plan)) or _doubts_on_runs(plan)))


def _follow_the_dates(plan: Plan) -> bool:
    """Whether a column of dates shows the occasions one after another, so that none comes round again."""
    for name in names.called(plan.free, names.ANY_DATE):
        dated = ~cells.missing(texts := date_cells(plan.table, [name]))
        if dated.mean() < 0.9 or not holds_dates(plan.table, [name]):
            continue
        try:
            day = row_schedule(plan.table, texts.filter(dated), Dates(order=plan.source.dates.order)).moment
        except InputError:
            continue
        occasion = plan.table.codes(*plan.moment)[dated]
        spans = pd.Series(day).groupby(occasion).agg(["min", "max"]).sort_values("min").to_numpy()
        if len(spans) > 1 and (spans[1:, 0] > spans[:-1, 1]).all():
            return True
    return False


def _doubts_on_pooling(plan: Plan) -> Iterator[Note]:
    """Sessions that are taken as the occasions, beside the nights within them."""
    table, date = plan.table, plan.roles["date"][0]
    if plan.source.columns.date or not names.called([date], *names.SESSION) or len(plan.roles["date"]) > 1:
        return
    shorter = (*names.OCCASION, "week|season|period|survey|trip|round|campaign|bout|sample")
    if name := names.first_called(plan.free, *shorter):
        divides = table.count_distinct(date, name) > table.count_distinct(date)
        if divides and not (names.called(plan.free, names.MONTH) or table.is_distinct(name)):
            said = f"Each '{date}' is one occasion, whatever the '{name}'. If that is not meant, state"
            yield warning(f"{said} `columns: {{date: {name}}}`, and for a robust design `session: {date}`.")


def _as_robust_design(plan: Plan) -> Plan:
    date = plan.roles["date"][0]
    finer = names.first_called(plan.free, *names.OCCASION)
    if finer and names.called([date], *names.SESSION) and not plan.source.columns.date:
        plan = replace(plan, roles=plan.roles | {"session": [date], "date": [finer]})
    plan = plan.giving("session", names.first_called(plan.free, *names.SESSION))
    session = plan.column("session")
    return plan.noting(notice(f"The sessions are those of the column '{session}'.")) if session else plan


def _doubts_on_sessions(plan: Plan) -> Iterator[Note]:
    """A session and an occasion must name one moment, and not come round in each year or month."""
    table, session, date = plan.table, plan.roles["session"], plan.roles["date"]
    for name in _possible_periods(plan):
        if table.count_distinct(*plan.moment, name) <= 1.25 * table.count_distinct(*plan.moment):
            continue
        both = names.called([*session, name], *names.PERIODS)
        doubt = f"the same {listing(session)} and {date[0]} come with several values of '{name}'."
        remedies = (
            "If the two make a session together, state "
            f"`columns: {{session: [{listing(both if len(both) == 2 else [name, *session])}]}}`."
            if len(session) == 1
            else "Give each session a label of its own.",
            f"To pool them, state `columns: {{variables: [{name}]}}`.",
        )
        if names.called([name], *names.LONG_PERIODS):
            raise plan.rivals(doubt, *remedies)
        if not names.is_called(name, names.PLACE) and _acts_as_period(plan, name):
            yield warning(" ".join(["The occasions are pooled, although", doubt, *remedies]))


def _doubts_on_occasions(plan: Plan) -> Iterator[Note]:
    """A period shows in its name and in its rows. Either draws a warning, and both a refusal."""
    table, date, periods = plan.table, plan.roles["date"][0], _possible_periods(plan)
    rank = next((place for place, each in enumerate(names.PERIODS) if names.is_called(date, each)), 3)
    named = names.called(periods, *names.PERIODS[: rank + 1])
    year = names.called(names.called(named, names.PLAIN_PERIOD), names.ANY_YEAR)[:1]
    for name in dict.fromkeys([*year, *names.called(named, "session|primary.*"), *named, *periods]):
        if name not in named and names.is_called(name, names.PLACE):
            continue  # an animal may come to several traps in a night
        is_named = name in named and not names.is_called(name, names.LIKE_A_PERIOD)
        acts = (is_named and names.is_called(name, names.PLAIN_PERIOD)) or _acts_as_period(plan, name)
        is_named = is_named or _holds_years(table.columns[name])
        in_doubt = is_named if acts is None else acts
        if not in_doubt or (row := _restart(plan, list(dict.fromkeys([*year, name])))) is None:
            continue
        keys = (
            f"For a robust design, state `columns: {{session: {name}}}`. To make each {name} one occasion, "
            f"state `columns: {{date: {name}}}`. To pool the occasions of the same number, state "
            f"`columns: {{variables: [{name}]}}`."
        )
        if is_named and acts:
            said = f"'{date}' starts again in each {name}, so {table.columns[date][row]} is not a date."
            raise table.refusal(row, f"{said} {keys}")
        said = f"'{date}' starts again for each '{name}', and occasions of the same number are pooled."
        yield warning(f"{said} If '{name}' is a period, that is wrong. {keys}")


def _doubts_on_runs(plan: Plan) -> Iterator[Note]:
    """The occasions may start again down the table, with no column to say so on every row."""
    table, date = plan.table, plan.roles["date"][0]
    back = np.flatnonzero(np.diff(_occasion_numbers(plan)) < 0) + 1
    if not 0 < len(back) < len(table.lines) / 10:
        return
    runs = pa.array(np.searchsorted(back, np.arange(len(table.lines)), "right").astype(str))
    count = (with_runs := replace(table, columns=table.columns | {"": runs})).count_distinct
    if any(count(name) > 1 and count("", name) == count("") for name in table.columns):
        return  # the rows are sorted by that column
    if tells_captures_apart(replace(plan, table=with_runs), ""):
        yield warning(
            f"'{date}' starts again on line {listing(table.lines[back])}, and occasions of the same number "
            "are pooled. If a session starts there, give every row its own, and state `columns.session`."
        )


def _possible_periods(plan: Plan) -> list[str]:
    """A year of birth or of marking is no period, and stays the same for an animal."""
    return [name for name in plan.free if plan.changes(name) or names.is_called(name, "year|session")]


def _holds_years(column: pa.Array) -> bool:
    return bool(cells.matches(column.unique(), rf"^\D*{YEAR}(\D\d+)?$").all())


def _acts_as_period(plan: Plan, name: str) -> bool | None:
    """None if the rows are too few to tell."""
    if not 1 < plan.table.count_distinct(name) <= len(plan.table.lines) / 3:
        return None
    tells_apart = tells_captures_apart(plan, name)
    if tells_apart is not None or is_code(plan.table.columns[name].unique()).all():
        return tells_apart  # people sort by a flag too
    return _orders_rows(plan, name) or None


def tells_captures_apart(plan: Plan, name: str) -> bool | None:
    """An animal is often caught on night 2 of two winters, but seldom twice on night 2 of one.

    A trait or a method never parts two such rows, unless the rows that it does not part are as common.
    """
    ids, moment = plan.mark, plan.moment

    def pairs(*columns: str) -> int:
        alike = np.bincount(plan.table.codes(*columns))
        return int((alike * (alike - 1)).sum()) // 2

    within, twice_within = pairs(ids, name), pairs(ids, name, *moment)
    across, twice_across = pairs(ids) - within, pairs(ids, *moment) - twice_within
    rows = len(plan.table.lines)
    by_chance = across * (pairs(*moment) - pairs(name, *moment)) / max(rows * (rows - 1) / 2 - pairs(name), 1)
    if twice_across <= (by_chance - 5) / 2:
        return False
    twice, share = twice_within + twice_across, within / max(within + across, 1)
    shortfall = twice * share - twice_within
    return (twice > 1 and shortfall > 2 * (twice * share * (1 - share)) ** 0.5) or None


def _orders_rows(plan: Plan, name: str) -> bool:
    """Its values come in blocks, or an animal's occasions go back only as it changes, and not by chance."""
    values, animal = plan.table.codes(name), plan.table.codes(plan.mark)
    if np.count_nonzero(np.diff(values)) == values.max():
        return True
    order = np.argsort(animal, kind="stable")
    same = np.diff(animal[order]) == 0
    back, changes = (np.diff(_occasion_numbers(plan)[order]) < 0)[same], (np.diff(values[order]) != 0)[same]
    return bool(back.any() and changes[back].all() and changes.mean() ** back.sum() < 0.1)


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
    if distinct["number"].isna().any():
        return int(shared.index[-1]) if shared["date"].nunique() >= distinct["period"].nunique() > 1 else None
    spans = distinct.groupby("period")["number"].agg(["min", "max", "idxmin"])
    years = cells.numbers(plan.table.columns[period[0]])[spans["idxmin"]]
    by_year = len(period) == 1 and names.is_called(period[0], names.YEAR) and not np.isnan(years).any()
    if shared.empty and not by_year and names.called(plan.roles["date"], *names.RIVAL_OF_DATE):
        return None  # the count runs on, while months or seasons come round
    spans = spans.iloc[np.argsort(years)] if by_year else spans.sort_values(["min", "max"])
    overlaps = spans["min"].to_numpy()[1:] < spans["max"].to_numpy()[:-1]
    return int(spans["idxmin"].iloc[1 + overlaps.argmax()]) if overlaps.any() else None


def _occasion_numbers(plan: Plan) -> Floats:
    column = plan.table.columns[plan.roles["date"][0]]
    return np.abs(cells.numbers(pc.replace_substring_regex(column, r"^\D+", "")))
