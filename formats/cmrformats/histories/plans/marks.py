"""Which column of a table tells the animals apart, and the doubts about its marks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cmrcore.support.arrays import Flags
from cmrcore.support.messages import Note, listing, warning
from cmrformats.histories.plans import names
from cmrformats.histories.plans.periods import date_cells, has_calendar, tells_captures_apart
from cmrformats.histories.plans.plan import Plan
from cmrformats.tabular import cells

_MARK = "(id|tag(ged)?|mark(ed)?|ring(ed)?|band(ed)?|pit( ?tag(ged)?)?|chip(ped)?|number|code|name)"
_UNREAD = "(known|read(able)?|identified|recorded|applicable|available)"
_NO_MARK = (
    rf"(?i)^([-?\x{{2013}}\x{{2014}}]+|none|unk|unid|missing|n\.a\.?|(no|not|un|non|without|lost|missing|unknown)"
    rf"[-_ .]?({_MARK}s?|{_UNREAD})( \pL+)?|{_MARK}[-_ ]?(lost|missing|unknown|unreadable))$"
)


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
    return _recaptures(_sightings(plan, ids, date))


def _recaptures(sightings: pd.DataFrame) -> int:
    return len(sightings.drop_duplicates()) - sightings["animal"].nunique()


def animal_column(plan: Plan, ids: list[str], dates: list[list[str]]) -> str:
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
        return animal_column(plan, marks, dates)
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
    sightings = _sightings(plan, ids, date)
    return bool(sightings.duplicated().mean() < 0.05 and _recaptures(sightings) > 2)


def with_doubts_on_ids(plan: Plan) -> Plan:
    sightings = _sightings(plan, plan.mark, plan.moment)
    plan = plan.noting(
        *_doubts_on_column(plan, sightings), *_doubts_on_reuse(plan, sightings), *_doubts_on_new_marks(plan)
    )
    return plan if plan.source.no_mark is not None else _with_placeholders(plan, sightings)


def _doubts_on_column(plan: Plan, sightings: pd.DataFrame) -> Iterator[Note]:
    ids, again = plan.mark, _recaptures(sightings)
    remedy = "If another column holds the marks, name it with `columns: {id: NAME}`."
    if not again:
        yield warning(f"No value of '{ids}' recurs on another date, so there is no recapture. {remedy}")
    elif again <= 2 and len(sightings) >= 20:
        yield warning(f"Only {again} of the values of '{ids}' recur on another date. {remedy}")
    for rival in [] if plan.source.columns.id else names.called(plan.free, *names.MARK):
        if (more := recaptures(plan, rival, plan.moment)) > again and _is_a_mark(plan, rival, plan.moment):
            yield warning(f"'{ids}' gives {again} recaptures, and '{rival}' {more}. {remedy}")


def _doubts_on_reuse(plan: Plan, sightings: pd.DataFrame) -> Iterator[Note]:
    """Marks that start again at each site, or for each colour, are in two places at once."""
    twice = sightings.duplicated().sum()
    if twice < max(3, len(sightings) / 20) or plan.source.expected_type == "multistate":
        return
    is_numbered = not has_calendar(plan)  # another column that parts the rows is then doubted as a period
    for name in plan.free:
        is_population = names.is_called(name, names.POPULATION)
        if not is_population and (
            is_numbered
            or names.called([name], names.PLACE, names.PART_OF_TIME, names.TIME_OF_DAY, *names.PERIODS)
        ):
            continue
        parts_all = not sightings.assign(at=plan.table.codes(name)[sightings.index]).duplicated().any()
        recurs = plan.table.count_distinct(plan.mark, name) < 0.8 * len(sightings)  # unlike a day of the year
        if parts_all and (is_population or (recurs and tells_captures_apart(plan, name))):
            said = f"{twice} times, one '{plan.mark}' comes with two values of '{name}' on one date."
            yield warning(f"{said} It is taken as one animal. If marks are reused, make them distinct.")


def _doubts_on_new_marks(plan: Plan) -> Iterator[Note]:
    """A worn ring is replaced, and its number noted beside the new one."""
    marks = plan.table.columns[plan.mark]
    for name in names.called(plan.free, names.OTHER_MARK):
        other = plan.table.columns[name]
        linked = pc.and_(pc.is_in(other, marks.unique()), pc.not_equal(other, marks)).to_numpy(False)
        for row in np.flatnonzero(linked & ~cells.missing(other))[:1]:
            said = f"{marks[row]} has {other[row]} under '{name}', but the two are taken as two animals."
            yield warning(f"{said} If a mark was replaced, give all of the animal's rows one '{plan.mark}'.")


def repeats(plan: Plan, ids: str) -> int:
    """How many rows have an id that an earlier one has."""
    if plan.table.is_distinct(ids):
        return 0
    marked = plan.table.columns[ids].filter(marked_rows(plan, ids))
    return len(marked) - len(marked.unique())


def doubts_on_repeats(plan: Plan) -> Iterator[Note]:
    """For one row an animal. A column that gives a mark's colour has few values."""
    for ids in [] if "freq" in plan.roles else identifiers(plan)[:1]:
        if 0 < (again := repeats(plan, ids)) < 0.9 * len(plan.table.lines):
            yield warning(
                f"Each row is taken as one animal, although '{ids}' repeats an earlier one in {again:,} of "
                "them. Give an animal one row, or if each row is a capture, state `from: long`."
            )


def _with_placeholders(plan: Plan, sightings: pd.DataFrame) -> Plan:
    """A word among numbered marks is no animal if it alone is caught twice on a date."""
    column = plan.table.columns[plan.mark]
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
