"""Table cells as a person reads them, on the terminal or in the report."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from cmrcore.data.histories import format_number
from cmrcore.support.messages import listing

_LABELS = ("time", "age", "cohort")
_MEASURED = ("estimate", "se", "lcl", "ucl", "truth", "bias")  # whole only by chance


def shown_table(table: pd.DataFrame, decimals: Mapping[str, int] | None = None) -> pd.DataFrame:
    """Every cell as text, and a missing one empty. A fraction has 4 decimals unless `decimals` says."""
    places = decimals or {}
    return pd.DataFrame({name: _shown(table[name], places.get(name)) for name in table.columns}, dtype=object)


def first_rows(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """The first rows of each parameter, so that a long run of one does not hide the others."""
    label = next((name for name in ("parameter", "quantity") if name in table), None)
    if len(table) <= most + 1:  # the line about one more row would take that row's place
        return table
    if label is None:
        return table.head(most)
    turn = table.groupby(label, sort=False, dropna=False).cumcount().to_numpy()
    return table.iloc[sorted(turn.argsort(kind="stable")[:most])]


def is_numeric(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "fiu"


def spelt_out(values: Collection[Any], possible: Collection[Any]) -> str:
    """Some of the possible labels or numbers, such as `1978 to 1984`. All of them, or none, is blank."""
    if len(values) in (0, len(possible)):
        return ""
    if any(isinstance(value, str) for value in values):
        return listing([value for value in possible if value in values], 4)
    first, last = min(values), max(values)
    if len(values) > 2 and len(values) == sum(first <= value <= last for value in possible):
        return f"{format_number(first)} to {format_number(last)}"
    return listing(map(format_number, sorted(values)), 4)


def _shown(column: "pd.Series[Any]", decimals: int | None) -> list[str]:
    exact = decimals is None and column.dtype.kind == "f" and (column.dropna() % 1 == 0).all()

    def cell(value: Any) -> str:
        if column.dtype.kind == "b":
            return "yes" if value else "no"
        if column.dtype.kind != "f":
            return str(value)
        if column.name in ("p_value", "p_exact"):
            return "<0.0001" if value < 0.0001 else f"{value:.4f}"
        if column.name in _LABELS or (exact and column.name not in _MEASURED):
            return format_number(value)
        return f"{value:.4g}" if abs(value) >= 1e10 else f"{value:z.{4 if decimals is None else decimals}f}"

    return ["" if pd.isna(value) else cell(value) for value in column]


def telling_columns(estimates: pd.DataFrame) -> pd.DataFrame:
    """Of a planned study: without the empty ones, or the name of an only case or group."""
    lone = [name for name in ("case", "group") if estimates[name].nunique() == 1]
    return estimates.drop(columns=lone).dropna(axis=1, how="all")
