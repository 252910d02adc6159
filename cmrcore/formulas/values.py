"""What an expression evaluates to, and R's coercions between those kinds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import pandas as pd

from cmrcore.data.histories import format_number, sorted_levels
from cmrcore.support.arrays import Array, Floats, Integers
from cmrcore.support.messages import InputError, listing

_LOGICAL = ("FALSE", "TRUE")


@dataclass(frozen=True, eq=False)
class Factor:
    """Text, a factor or a logical. Code -1 is missing; a constant has a code with no dimensions."""

    codes: Integers
    levels: tuple[str, ...]
    measures: bool = False  # time, age, cohort and logicals stand for numbers, not for labels

    @property
    def is_logical(self) -> bool:
        return self.measures and self.levels == _LOGICAL

    @cached_property
    def numbers(self) -> Floats | None:
        """The levels as numbers, followed by NaN for code -1. None for text, such as 4.1 beside 4.10."""
        try:
            numbers = [0, 1] if self.is_logical else list(map(float, self.levels))
        except ValueError:
            return None
        return np.array([*numbers, np.nan]) if self.measures or len(set(numbers)) == len(numbers) else None

    def take(self, rows: Array) -> Self:
        return type(self)(self.codes[rows], self.levels, self.measures)

    def without_unused_levels(self) -> Self:
        return self.with_levels(
            [self.levels[code] for code in np.flatnonzero(np.bincount(self.codes + 1)[1:])]
        )

    def with_levels(self, levels: Sequence[str]) -> Self:
        """The same labels under other levels; a label that is not among them becomes missing."""
        if tuple(levels) == self.levels:
            return self
        position = {level: code for code, level in enumerate(levels)}
        recode = np.array([*(position.get(level, -1) for level in self.levels), -1])
        return replace(self, codes=recode[self.codes], levels=tuple(levels))


# Numbers are one per row, a constant with no dimensions, or a matrix of basis functions.
Column = Floats | Factor
# `c(...)` and `a:b` give a tuple of constants, which never stands for rows.
Value = Column | tuple[Column, ...]


def logical(truth: Array, missing: Array | bool = False) -> Factor:
    return Factor(np.where(missing, -1, truth), _LOGICAL, measures=True)


def text(label: str) -> Factor:
    return Factor(np.array(0), (label,))


def measured_factor(numbers: Floats, levels: Floats | None = None) -> Factor:
    """Numbers as a factor that still compares as numbers. The default levels are the values present."""
    if levels is None:
        levels = np.unique(numbers[~np.isnan(numbers)])
    codes = np.where(np.isnan(numbers), -1, np.searchsorted(levels, numbers))
    labels = tuple(map(format_number, levels.tolist()))
    # As in R, numbers that print alike are one level.
    return Factor(codes, labels, measures=True).with_levels(list(dict.fromkeys(labels)))


def from_series(series: pd.Series) -> Column:
    if series.dtype.kind in "fiub":
        return series.to_numpy(np.float64, na_value=np.nan)
    ordered = isinstance(series.array, pd.Categorical)
    categorical = cast(pd.Categorical, series.array) if ordered else pd.Categorical(series.array)
    factor = Factor(categorical.codes.astype(np.int64), tuple(map(str, categorical.categories.tolist())))
    return factor if ordered else factor.with_levels(sorted_levels(factor.levels))


def take(column: Column, rows: Array) -> Column:
    return column.take(rows) if isinstance(column, Factor) else column[rows]


def raw(column: Column) -> Array:
    return column.codes if isinstance(column, Factor) else column


def is_missing(column: Column) -> Array:
    return column.codes < 0 if isinstance(column, Factor) else np.isnan(column)


def as_column(value: Value) -> Column:
    if not isinstance(value, tuple):
        return value
    if len(value) != 1:
        raise InputError("a list of values cannot be used here. To test against one, write x %in% c(...).")
    return value[0]


def as_numbers(value: Value) -> Floats:
    column = as_column(value)
    if not isinstance(column, Factor):
        if column.ndim > 1:
            raise InputError("the columns of poly(), ns() or bs() cannot be used in a further calculation.")
        return column
    if column.numbers is None:
        raise InputError(f"text ({listing(column.levels, 4)}) is used where a number is needed.")
    return np.asarray(column.numbers[column.codes])


def as_factor(value: Value) -> Factor:
    column = as_column(value)
    return column if isinstance(column, Factor) else measured_factor(as_numbers(column))


def as_constants(value: Value) -> tuple[Column, ...]:
    items = value if isinstance(value, tuple) else (value,)
    if any(raw(item).ndim for item in items):
        raise InputError("a variable is used where a constant is needed.")
    return items


def constant_numbers(value: Value) -> Floats:
    return np.array([as_numbers(item) for item in as_constants(value)])


def constant_labels(value: Value) -> list[str]:
    factors = [as_factor(item) for item in as_constants(value)]
    return [(*factor.levels, "NA")[int(factor.codes)] for factor in factors]


def constant_number(value: Value) -> float:
    return float(constant_numbers(as_column(value))[0])
