"""Runs of columns whose names differ only in a date or a number, such as y2001, y2002."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cmrcore.support.arrays import Flags
from cmrformats.data_source import Dates
from cmrformats.histories.plans import names
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.schedule import YEAR
from cmrformats.tabular import cells, times
from cmrformats.tabular.dates import is_date, is_season
from cmrformats.tabular.grid import Grid, plain_name

_MOST_STATES = 30


class Series(NamedTuple):
    word: str  # that the names share
    times: dict[str, str]  # each column's date or time

    @property
    def is_calendar(self) -> bool:
        texts = list(self.times.values())
        dated = all(re.fullmatch(YEAR, text) or is_date(text) or is_season(text) for text in texts)
        return dated or bool(times.as_months(texts, "month"))

    @property
    def is_usual(self) -> bool:
        return re.fullmatch(f"|day|week|{names.COUNTER}", self.word) is not None

    def is_likely(self, table: Grid) -> bool:
        """By its name, or because there is hardly a row without a capture."""
        return self.is_usual or (len(self.times) > 2 and self.share_seen(table) >= 0.95)

    def share_seen(self, table: Grid) -> float:
        seen = [cells.matches(table.columns[name], cells.SEEN) for name in self.times]
        return float(np.any(seen, axis=0).mean())


def occasion_series(plan: Plan) -> list[Series]:
    """The series that hold 0 and 1, or failing that states. Those with a usual name come first."""
    columns = plan.table.columns
    runs = [series for series in all_series(plan.free, plan.source.dates) if len(series.times) > 1]
    coded = [run for run in runs if np.mean([_share_coded(columns[name]) for name in run.times]) > 0.5]
    if not any(run.is_usual for run in coded):
        stated = plan.source.encounters == "multistate"
        with_states = [run for run in runs if (run.is_usual or stated) and _holds_states(plan.table, run)]
        longest = max((len(run.times) for run in coded if run.is_likely(plan.table)), default=0)
        coded = [run for run in with_states if stated or len(run.times) >= longest] or coded
    return sorted(coded, key=lambda series: not series.is_usual)


def _share_coded(column: pa.Array) -> float:
    """The reader refuses a dash by its line, as it may mean a miss or no sampling."""
    return float((is_code(column) | cells.matches(column, "^-$")).mean())


def _holds_states(table: Grid, series: Series) -> bool:
    values = pa.concat_arrays([table.columns[name].unique() for name in series.times]).unique()
    if len(values) > _MOST_STATES or not cells.matches(values, "^0?$").any():
        return False
    return bool((cells.matches(values, r"^(\d\d?|\pL.*)$") | cells.missing(values)).all())


def is_code(column: pa.Array) -> Flags:
    return cells.matches(column, cells.SEEN) | cells.matches(column, cells.MISSED) | cells.missing(column)


def all_series(columns: Iterable[str], rule: Dates) -> Iterator[Series]:
    # R puts an X before a name that starts with a digit.
    bare = {name: re.sub(r"^X(?=\d)", "", name) for name in columns}
    dated = {name: text for name, text in bare.items() if is_date(text) or is_season(text)}
    for pattern in (times.MONTH_AND_SHORT_YEAR, times.YEAR_POINT_MONTH):
        months = {name: text for name, text in bare.items() if re.fullmatch(pattern, text)}
        if times.as_months(list(months.values()), rule.by):
            dated |= months
    if dated:
        yield Series("", {name: dated[name] for name in bare if name in dated})
    others = [name for name in bare if name not in dated]
    yield from _numbered(others)
    yield from _twice_numbered(others)


def _numbered(columns: list[str]) -> Iterator[Series]:
    by_prefix: dict[str, dict[str, re.Match[str]]] = defaultdict(dict)
    has_numbers = sum(map(str.isdecimal, columns)) > 1  # beside which `first_capture` is not occasion 1
    for name in columns:
        text = name if has_numbers else times.with_numerals(name)
        if parts := re.fullmatch(r"(\D*)([0-9]{1,4})(\D*)", text):
            by_prefix[plain_name(parts[1])][name] = parts
    for prefix, members in by_prefix.items():
        # A word after the number is a mere remark if few have one, and no number comes twice.
        distinct = len({int(parts[2]) for parts in members.values()}) == len(members)
        remarks = distinct and sum(bool(parts[3]) for parts in members.values()) < len(members) / 2
        by_word: dict[str, dict[str, str]] = defaultdict(dict)
        for name, parts in members.items():
            by_word[prefix + plain_name("" if remarks else parts[3])][name] = parts[2]
        yield from (Series(word, found) for word, found in by_word.items())


def _twice_numbered(columns: list[str]) -> Iterator[Series]:
    """Such as s1_1, s1_2, s2_1: a session, and an occasion within it."""
    by_word: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for name in columns:
        if parts := re.fullmatch(times.TWO_NUMBERS, name):
            by_word[plain_name(parts[1]), parts[3]][name] = name
    for (word, _), found in by_word.items():
        # Two columns of one name are told apart as y1 and y1.1.
        if not any(name.rpartition(".")[0] in columns for name in found):
            yield Series(word, found)
