"""A bare matrix with one column for each occasion, and perhaps counts after them."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cmrcore.data.frames import parse_codes, with_guessed_type
from cmrcore.data.histories import Histories
from cmrcore.support.messages import InputError, notice
from cmrformats.data_source import DataSource
from cmrformats.histories.count_columns import from_count_columns, settle_layout, stated_counts
from cmrformats.histories.document import Document
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid


def recognises(document: Document) -> bool:
    grid = _below_title(document.grid)
    numbers_occasions = grid.row(0)[:3] == ["1", "2", "3"]
    opening = list(grid.columns.values())[:2]
    return len(opening) == 2 and not numbers_occasions and all(_single(column[:5]) for column in opening)


def _below_title(grid: Grid) -> Grid:
    """A title opens with a word and, unlike a header, does not fill its row."""
    opening = grid.row(0)
    if len(grid.lines) == 1 or all(opening) or not opening[0][:1].isalpha():
        return grid
    return grid.take(np.arange(1, len(grid.lines))).noting(notice(f"{grid.file}: the title is skipped."))


def _single(column: pa.Array) -> bool:
    return bool(cells.matches(column, r"^[\d.]$").all())


def read(document: Document) -> Histories:
    grid = _below_title(document.grid)
    occasions = stated_occasions(grid, document.source) or _guessed_occasions(grid)
    after = len(grid.columns) - occasions
    said = f"The matrix is read as {occasions} occasions and " + (
        "then counts" if after else "one animal a row"
    )
    return read_matrix(grid, occasions, document.source).with_notes(
        notice(f"{said}; `occasions` says otherwise.")
    )


def stated_occasions(grid: Grid, source: DataSource) -> int | None:
    counts = stated_counts(source)
    if source.occasions is None and counts is None and source.covariates is None:
        return None
    occasions = source.occasions or len(grid.columns) - (counts or 1) - len(source.covariates or [])
    if not 2 <= occasions <= len(grid.columns):
        message = f"the matrix has {len(grid.columns)} columns, too few for the stated occasions and groups."
        raise InputError(message, grid.file)
    return occasions


def _guessed_occasions(grid: Grid) -> int:
    *others, last = grid.columns.values()
    if cells.matches(last, "^[01.]$").all() and not cells.matches(last, "^1$").all():
        return len(others) + 1
    if all(map(_single, [*others, last])) and not all(
        cells.matches(column, "^[01.]$").all() for column in others
    ):
        return len(others) + 1  # states, which are refused by name
    return before_one_count(grid)


def before_one_count(grid: Grid) -> int:
    """The number of occasions, if the last column, and no other, is plainly a count."""
    *others, last = grid.columns.values()
    if len(others) < 2 or cells.matches(last, "^0$").any() or not _single(others[-1]):
        message = (
            "it is not clear where the occasions end and the counts begin. State `occasions` or `groups`."
        )
        raise InputError(message, grid.file)
    return len(others)


def read_matrix(grid: Grid, occasions: int, source: DataSource) -> Histories:
    names = list(grid.columns)
    codes = joined_codes(grid, names[:occasions])
    columns = [grid.numbers(name) for name in names[occasions:]] or [np.ones(len(codes))]
    layout = settle_layout(columns, source)
    layout = layout._replace(notes=layout.notes if len(columns) > 1 else [])
    histories = from_count_columns(codes, columns, layout, grid.file, grid.lines)
    return with_guessed_type(histories.with_notes(*grid.notes))


def joined_codes(grid: Grid, names: Sequence[str]) -> NDArray[np.int8]:
    return parse_codes(joined([grid.columns[name] for name in names], grid), grid.refusal)


def joined(columns: Sequence[pa.Array], grid: Grid) -> pa.Array:
    """Histories from one column of codes for each occasion."""
    for occasion, column in enumerate(columns, 1):
        for row in np.flatnonzero(pc.utf8_length(column).to_numpy() != 1)[:1]:
            found = column[row].as_py()[:30]
            raise grid.refusal(
                row, f"occasion {occasion} has '{found}'. Write 1, 0, or a dot for no sampling."
            )
    return pc.binary_join_element_wise(*(column.cast(pa.string()) for column in columns), "")
