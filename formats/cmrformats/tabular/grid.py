"""A table of text cells that remembers its lines, and the search for its header."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.data.frames import factor
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Floats, Integers
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.tabular import cells
from cmrformats.tabular.escaping import unguarded

_OPENING_ROWS = 60
TOO_MANY_CELLS = "this row has more cells than the header. Put quotes around text that holds a separator."


def plain_name(name: str) -> str:
    """A column name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name).casefold()


def check_size(rows: int, columns: int, file: str, most_columns: int = limits.TABLE_COLUMNS) -> None:
    if columns > most_columns or rows * columns > limits.TABLE_CELLS:
        limit = f"{most_columns:,} columns and {limits.TABLE_CELLS:,} cells"
        raise InputError(
            f"a table of {rows:,} rows and {columns:,} columns is over the limit of {limit}.", file
        )


@dataclass(frozen=True, eq=False)
class Grid:
    columns: dict[str, pa.Array]  # trimmed text, never null
    lines: Integers
    file: str
    separator: str = ","
    decimal: str | None = None  # as stated
    notes: tuple[Note, ...] = ()
    ragged: bool = False  # whether the lines of text differ in their number of separators
    levels: Mapping[str, list[str]] = field(default_factory=dict)  # of the columns stored as labels

    @classmethod
    def from_cells(
        cls, columns: Iterable[pa.Array], lines: Integers, file: str, separator: str = ","
    ) -> Self:
        """Columns V1, V2, ..., without the rows and columns that are empty."""
        trimmed = (pc.utf8_trim_whitespace(column.fill_null("")) for column in columns)
        kept: dict[str, pa.Array] = {}
        used = np.zeros(len(lines), bool)
        for column in trimmed:
            filled = pc.binary_length(column).to_numpy() > 0
            if filled.any():
                kept[f"V{len(kept) + 1}"] = column
                used |= filled
        if not kept:
            raise InputError("the file is empty.", file)
        grid = cls(kept, lines, file, separator)
        return grid if used.all() else grid.take(np.flatnonzero(used))

    def take(self, rows: Array) -> Self:
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def row(self, row: int) -> list[str]:
        return [column[row].as_py() for column in self.columns.values()]

    def refusal(self, row: int, message: str) -> InputError:
        return InputError(message, self.file, int(self.lines[row]))

    def noting(self, *notes: Note) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def find(self, *names: str) -> str | None:
        """The column that has the first of these names, whatever its letter case and spaces."""
        plain = {plain_name(name): name for name in reversed(self.columns)}
        found = (name if name in self.columns else plain.get(plain_name(name)) for name in names)
        return next(filter(None, found), None)

    def is_distinct(self, name: str) -> bool:
        return len(self.columns[name].unique()) == len(self.lines)

    def numbers(self, name: str) -> Floats:
        """A column that must hold numbers. Missing ones are NaN."""
        values = cells.numbers(self.columns[name], self._decimal_mark)
        for row in self._words(name, values)[:1]:
            raise self.refusal(row, f"'{self.columns[name][row].as_py()[:60]}' in {name} is not a number.")
        return values

    def variable(self, name: str) -> tuple[Floats | pd.Categorical, list[Note]]:
        """A column as numbers if it can be, or else as a factor, with a warning if it nearly could."""
        column = self.columns[name]
        if name in self.levels:
            positions = pc.index_in(column, pa.array(self.levels[name], column.type)).fill_null(-1)
            return factor(positions.to_numpy(), self.levels[name], keep_order=True), []
        values = cells.numbers(column, self._decimal_mark)
        words = self._words(name, values)
        if not words.size:
            return values, []
        if cells.matches(column.take(words), "(?i)^(true|false)$").all() and np.isnan(values).all():
            return np.where(cells.missing(column), np.nan, cells.matches(column, "(?i)^true$")), []
        labels = as_factor(unguarded(column))
        with_units = cells.matches(column.take(words), r"^[-($€£]?\d+([.,]\d+)?( ?%|-|\)| \pL{1,3})?$")
        if len(words) > np.isfinite(values).sum() and not with_units.all():
            return labels, []
        where = f"{self.file}, line {self.lines[words[0]]}"
        said = f"'{column[words[0]].as_py()[:60]}' is not a number, which makes all of '{name}' labels"
        remedy = "If it holds measurements, correct that cell, and save them without units or a % format."
        return labels, [warning(f"{where}: {said}. {remedy}")]

    def to_frame(self) -> tuple[pd.DataFrame, dict[str, list[Note]]]:
        """Every column as a variable, and the doubts about each."""
        variables = {name: self.variable(name) for name in self.columns}
        frame = pd.DataFrame({name: values for name, (values, _) in variables.items()})
        return frame, {name: doubts for name, (_, doubts) in variables.items()}

    def _words(self, name: str, values: Floats) -> Integers:
        """The rows that hold neither a number nor a missing value."""
        rows = np.flatnonzero(np.isnan(values))
        return rows[~cells.missing(self.columns[name].take(rows))] if rows.size else rows

    @cached_property
    def _decimal_mark(self) -> str:
        columns = list(self.columns.values())
        if self.decimal:
            return self.decimal
        if self.separator != ";" and not any(b"," in bytes(column.buffers()[2] or b"") for column in columns):
            return "."
        # A dotted history or id looks like a decimal number, but is no evidence.
        measures = [column for column in columns if not cells.matches(column, "^[01.]+$").all()]
        if mark := cells.evident_decimal_mark(measures):
            return mark
        for column in measures:
            if self.separator == ";" and cells.matches(column, cells.DOUBTFUL_COMMA).any():
                return ","
        for column in measures:
            doubtful = cells.matches(column, cells.DOUBTFUL_COMMA)
            if self.separator == ";" and cells.matches(column, r"^[1-9]\d\d$").any():
                doubtful = cells.matches(column, cells.DOUBTFUL_POINT)
            for row in np.flatnonzero(doubtful)[:1]:
                message = f"the mark in '{column[row]}' may set off decimals or thousands."
                raise self.refusal(row, f"{message} Remove thousands marks, or state `decimal`.")
        return "."

    def under_header(self, landmarks: Iterable[str] = ()) -> Self:
        """Name the columns from the header, leaving out any title above it and totals below."""
        top = self._header_row({plain_name(name) for name in landmarks})
        names, rows = self.row(top), np.arange(top + 1, len(self.lines))
        notes = [notice(f"{self.file}: the header is on line {self.lines[top]}; the text above is skipped.")]
        notes = notes if top else []
        if rows.size and re.fullmatch(r"(grand )?totals?:?|sum", next(filter(None, self.row(-1))).lower()):
            notes.append(notice(f"{self.file}: the row of totals on line {self.lines[-1]} is skipped."))
            rows = rows[:-1]
        if not rows.size:
            raise self.refusal(top, "there are no rows of data below the header.")
        return self.take(rows).noting(*notes)._named(names)

    def _named(self, headings: list[str]) -> Self:
        if self.separator == " " and not headings[-1] and _row_numbers(self.columns["V1"]):
            headings = ["", *headings[:-1]]  # R's write.table gives its row names no heading
        headings = unguarded(pa.array(headings)).to_pylist()
        names, columns, notes = [], [], []
        for place, (heading, (default, column)) in enumerate(
            zip(headings, self.columns.items(), strict=True)
        ):
            if not heading:
                filled = np.flatnonzero(~cells.missing(column))
                if not filled.size or (place == 0 and _row_numbers(column)):
                    continue
                if self.ragged and not any(headings[place:]):
                    raise self.refusal(filled[0], TOO_MANY_CELLS)
                notes.append(notice(f"{self.file}: a column without a heading is called {default}."))
            names.append(heading or default)
            columns.append(column)
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            notes.append(
                warning(f"{self.file}: of the columns called {listing(repeated)}, the first is used.")
            )
        return replace(self, columns=dict(zip(numbered(names), columns, strict=True))).noting(*notes)

    def _header_row(self, landmarks: set[str]) -> int:
        rows = [self.row(row) for row in range(min(len(self.lines), _OPENING_ROWS))]
        filled = [sum(map(bool, row)) for row in rows]
        for top, row in enumerate(rows):
            if landmarks & set(map(plain_name, row)) and filled[top] > np.median(filled[top:]) / 2:
                return top
        usual = max(int(np.median(filled[len(rows) // 2 :])), min(2, max(filled)))
        # A first column of row names has no heading.
        return next(top for top, row in enumerate(rows) if filled[top] + (not row[0]) >= usual)


def as_factor(column: pa.Array) -> pd.Categorical:
    encoded = pc.if_else(cells.missing(column), "", column).dictionary_encode()
    return factor(encoded.indices.to_numpy(), encoded.dictionary.to_pylist())


def _row_numbers(column: pa.Array) -> bool:
    values = cells.numbers(column)
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def numbered(names: Iterable[str]) -> list[str]:
    """Tell repeated names apart, as R does: sex, sex.1."""
    distinct: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for name in names:
        free = name
        while free in distinct:
            repeats[name] += 1
            free = f"{name}.{repeats[name]}"
        distinct[free] = None
    return list(distinct)
