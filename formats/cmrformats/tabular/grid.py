"""A table of text cells that remembers its lines."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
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
from cmrcore.support.messages import InputError, Note, warning
from cmrformats.tabular import cells
from cmrformats.tabular.dates import day_texts
from cmrformats.tabular.escaping import unguarded

Variable = Floats | pd.Categorical | pd.arrays.BooleanArray

_GRID_SQUARE = r"^\d+E\d+$"  # programs write an exponent with a sign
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
    stored: Mapping[str, Floats] = field(default_factory=dict)  # the cells stored as numbers, others NaN
    sheet: str | None = None
    hides_errors: bool = False  # whether a spreadsheet's error cells came as empty ones
    known_days: dict[str, pa.Array] = field(default_factory=dict)  # what `days` has worked out

    @classmethod
    def from_cells(
        cls,
        columns: Iterable[pa.Array],
        lines: Integers,
        file: str,
        separator: str = ",",
        stored: Sequence[Floats] = (),
    ) -> Self:
        """Columns V1, V2, ..., without the rows and columns that are empty."""
        kept: dict[str, pa.Array] = {}
        numbers = {}
        used = np.zeros(len(lines), bool)
        for place, column in enumerate(pc.utf8_trim_whitespace(each.fill_null("")) for each in columns):
            filled = pc.binary_length(column).to_numpy() > 0
            if filled.any():
                kept[name := f"V{len(kept) + 1}"] = column
                used |= filled
                if stored and not np.isnan(stored[place]).all():
                    numbers[name] = stored[place]
        if not kept:
            raise InputError("the file is empty.", file)
        grid = cls(kept, lines, file, separator, stored=numbers)
        return grid if used.all() else grid.take(np.flatnonzero(used))

    def take(self, rows: Array) -> Self:
        return self.take_each(dict.fromkeys(self.columns, rows), rows)

    def take_each(self, rows: Mapping[str, Array], line_rows: Array) -> Self:
        """These columns, each from rows of its own."""
        columns = {name: self.columns[name].take(rows[name]) for name in rows}
        stored = {name: self.stored[name][rows[name]] for name in rows if name in self.stored}
        days = {name: self.known_days[name].take(rows[name]) for name in rows if name in self.known_days}
        return replace(self, columns=columns, stored=stored, known_days=days, lines=self.lines[line_rows])

    def renamed(self, names: Mapping[str, str]) -> Self:
        """These columns, under their new names."""
        columns = {new: self.columns[old] for old, new in names.items()}
        stored = {new: self.stored[old] for old, new in names.items() if old in self.stored}
        return replace(self, columns=columns, stored=stored, known_days={})

    def days(self, name: str) -> pa.Array:
        """A column of dates without their times of day, which is empty where one is missing."""
        if name not in self.known_days:
            self.known_days[name] = day_texts(self.columns[name])
        return self.known_days[name]

    def row(self, row: int) -> list[str]:
        return [column[row].as_py() for column in self.columns.values()]

    def refusal(self, row: int, message: str) -> InputError:
        return InputError(message, self.file, int(self.lines[row]))

    def noting(self, *notes: Note) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def find(self, *names: str) -> str | None:
        """The column that has the first of these names, whatever its letter case and spaces."""
        found = (name if name in self.columns else self._plain_names.get(plain_name(name)) for name in names)
        return next(filter(None, found), None)

    @cached_property
    def _plain_names(self) -> dict[str, str]:
        return {plain_name(name): name for name in reversed(self.columns)}

    def is_distinct(self, name: str) -> bool:
        return len(self.columns[name].unique()) == len(self.lines)

    def codes(self, *names: str) -> Integers:
        """A number for each distinct combination of these columns, from 0 in order of appearance."""
        codes = cells.codes(self.columns[names[0]])
        for name in names[1:]:
            codes = pd.factorize(codes * len(self.lines) + cells.codes(self.columns[name]))[0]
        return codes

    def count_distinct(self, *names: str) -> int:
        return int(self.codes(*names).max()) + 1

    def numbers(self, name: str) -> Floats:
        """A column that must hold numbers. Missing ones are NaN."""
        values = self._values(name)
        for row in self._words(name, values)[:1]:
            raise self.refusal(row, f"'{self.columns[name][row].as_py()[:60]}' in {name} is not a number.")
        return values

    def variable(self, name: str, as_labels: bool = False) -> tuple[Variable, list[Note]]:
        """A column as numbers if it can be, or else as a factor, with a warning if it nearly could."""
        column = self.columns[name]
        if name in self.levels:
            positions = pc.index_in(column, pa.array(self.levels[name], column.type)).fill_null(-1)
            return factor(positions.to_numpy(), self.levels[name], keep_order=True), []
        values = self._values(name)
        words = self._words(name, values)
        if not words.size:
            return self._numerals(name, values, as_labels)
        if cells.matches(column.take(words), "(?i)^(true|false)$").all() and np.isnan(values).all():
            return pd.arrays.BooleanArray(cells.matches(column, "(?i)^true$"), cells.missing(column)), []
        labels = as_factor(unguarded(column))
        with_units = cells.matches(column.take(words), r"^[-($€£]?\d+([.,]\d+)?( ?%|-|\)| \pL{1,3})?$")
        if len(words) > np.isfinite(values).sum() and not with_units.all():
            return labels, []
        where = f"{self.file}, line {self.lines[words[0]]}"
        said = f"'{column[words[0]].as_py()[:60]}' is not a number, which makes all of '{name}' labels"
        remedy = "If it holds measurements, correct that cell, and save them without units or a % format."
        return labels, [warning(f"{where}: {said}. {remedy}")]

    def _numerals(
        self, name: str, values: Floats, as_labels: bool
    ) -> tuple[Floats | pd.Categorical, list[Note]]:
        """Plot 4.10 is not plot 4.1, though a mass of 21.50 is one of 21.5."""
        column = self.columns[name]
        first = column[int(np.isnan(values).argmin())].as_py()
        if (
            not as_labels
            and re.match(_GRID_SQUARE, first)
            and cells.matches(column, _GRID_SQUARE).mean() > 0.9
        ):
            said = f"{self.file}: '{name}' is read as labels, such as {first}."
            return as_factor(column), [warning(f"{said} If it holds numbers, write them without the E.")]
        if not (as_labels or cells.COUNTING.match(first)):
            return values, []
        known = np.flatnonzero(~np.isnan(values))
        spellings = column.take(known).unique()
        merges = len(spellings) > len(np.unique(values[known]))
        if as_labels and cells.spelling_matters(spellings, merges):
            return as_factor(column), []
        if not (merges and cells.counts_after_point(spellings) and len(spellings) <= max(30, len(known) / 2)):
            return values, []
        padded = next(text for text in spellings.to_pylist() if text.endswith("0"))
        said = f"{self.file}: '{name}' is read as labels, in which {padded} differs from {padded[:-1]}."
        return as_factor(column), [warning(f"{said} If it holds measurements, write each in one way.")]

    def _values(self, name: str) -> Floats:
        """A number that was stored as one is taken as it is, whatever the decimal mark."""
        values = cells.numbers(self._typed(name), self._decimal_mark)
        stored = self.stored.get(name)
        return values if stored is None else np.where(np.isfinite(stored), stored, values)

    def _typed(self, name: str) -> pa.Array:
        """The cells that were stored as text."""
        column = self.columns[name]
        return pc.if_else(np.isnan(self.stored[name]), column, "") if name in self.stored else column

    def to_frame(self) -> tuple[pd.DataFrame, dict[str, list[Note]]]:
        """Every column as a variable, and the doubts about each."""
        variables = {name: self.variable(name) for name in self.columns}
        frame = pd.DataFrame({name: values for name, (values, _) in variables.items()})
        return frame, {name: doubts for name, (_, doubts) in variables.items()}

    def has_words(self, name: str) -> bool:
        return bool(self._words(name, self._values(name)).size)

    def _words(self, name: str, values: Floats) -> Integers:
        """The rows that hold neither a number nor a missing value."""
        rows = np.flatnonzero(np.isnan(values))
        return rows[~cells.missing(self.columns[name].take(rows))] if rows.size else rows

    @cached_property
    def _decimal_mark(self) -> str:
        if self.decimal:
            return self.decimal
        columns = list(map(self._typed, self.columns))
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


def as_factor(column: pa.Array) -> pd.Categorical:
    encoded = pc.if_else(cells.missing(column), "", column).dictionary_encode()
    return factor(encoded.indices.to_numpy(), encoded.dictionary.to_pylist())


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
