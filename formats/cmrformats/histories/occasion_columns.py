"""Which columns of a wide table are its occasions, and the date or time that each name gives."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from cmrcore.support.arrays import Flags
from cmrcore.support.messages import InputError, listing
from cmrformats.histories.document import Document
from cmrformats.tabular import cells
from cmrformats.tabular.dates import is_date, is_season
from cmrformats.tabular.grid import Grid, plain_name

SEEN_CELL, MISSED_CELL = r"(?i)^(1(\.0*)?|true|x|y|yes)$", r"(?i)^(0(\.0*)?|false|n|no)$"
_CAPTURE_WORDS = re.compile(
    r"|[xytv]|yr|year|time|day|week|ch|occ(asion)?|session|visit|survey|seen|caught|(re)?cap(t|tured?)?"
)

Series = dict[str, str]  # from a column's name to its date or time


def occasion_columns(document: Document) -> Series:
    """Those stated; or the one series of 0/1 columns; or else every 0/1 column, in order."""
    table = document.table
    if stated := document.source.columns.occasions:
        names = [document.stated_column(name, "occasions", table) for name in stated]
        return next((found for _, found in _series(names) if len(found) == len(names)), _in_order(names))
    counts = document.column("freq")
    coded = [name for name, column in table.columns.items() if name != counts and _is_code(column).all()]
    if not (candidates := coded_series(table)):
        return _in_order(coded)
    usual = [found for word, found in candidates if _CAPTURE_WORDS.fullmatch(word)]
    chosen = usual[0] if usual else candidates[0][1]
    if len(usual) == 1:
        # Other series are then covariates, but a lone column in the midst of this one is in doubt.
        names, places = list(table.columns), [list(table.columns).index(name) for name in chosen]
        in_series = {name for _, found in _series(names) if len(found) > 1 for name in found}
        rivals = [name for name in names[places[0] : places[-1]] if name in coded and name not in in_series]
    else:
        rivals = [name for name in coded if name not in chosen and re.search(r"\d", name)]
    if rivals:
        raise InputError(
            f"{listing(chosen, 4)} look like occasions, but so do {listing(rivals, 4)}. List the columns of "
            "the occasions, in order: `columns: {occasions: [...]}`.",
            table.file,
        )
    return chosen


def coded_series(table: Grid) -> list[tuple[str, Series]]:
    """Each series of columns, such as y2001, y2002, that holds codes; with the word that they share."""
    return [
        (word, found)
        for word, found in _series(table.columns)
        if len(found) > 1 and np.mean([_is_code(table.columns[name]).mean() for name in found]) > 0.5
    ]


def _series(names: Iterable[str]) -> Iterator[tuple[str, Series]]:
    dates: Series = {}
    by_prefix: dict[str, list[re.Match[str]]] = defaultdict(list)
    for name in names:
        bare = name.removeprefix("X")  # R puts an X before a name that starts with a digit
        if is_date(bare) or is_season(bare):
            dates[name] = bare
        elif parts := re.fullmatch(r"(\D*)([0-9]{1,4})(\D*)", name):
            by_prefix[plain_name(parts[1])].append(parts)
    yield "", dates
    for prefix, members in by_prefix.items():
        # A word after the number is a mere remark if few have one, and no number comes twice.
        distinct = len({int(parts[2]) for parts in members}) == len(members)
        remarks = distinct and sum(bool(parts[3]) for parts in members) < len(members) / 2
        by_word: dict[str, Series] = defaultdict(dict)
        for parts in members:
            by_word[prefix + plain_name("" if remarks else parts[3])][parts[0]] = parts[2]
        yield from by_word.items()


def _in_order(names: list[str]) -> Series:
    return {name: str(place) for place, name in enumerate(names, 1)}


def _is_code(column: pa.Array) -> Flags:
    return cells.matches(column, SEEN_CELL) | cells.matches(column, MISSED_CELL) | cells.missing(column)
