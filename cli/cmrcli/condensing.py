"""A table of estimates with one row for each distinct estimate, labelled by the cells that share it."""

from collections import defaultdict
from math import prod
from typing import Any

import pandas as pd

from cmrcli.display import spelt_out
from cmrcore.data.results import Results
from cmrcore.support.tables import ESTIMATE, LABELS, key_columns

OTHERS = "others"  # the cells that no other row of a parameter names
_NOT_CELLS = {"model", "parameter", "quantity", "index", "at", *ESTIMATE, "status", "floor", "ceiling"}


def cell_keys(results: Results, name: str) -> list[str]:
    """The columns of a table of estimates that say which animals a row is about, in what state, and when."""
    table = results.tables[name]
    groups = results.data.groups if results.data is not None else ()
    keys = key_columns(table)
    others = [name for name in table.columns if name not in {*keys, *groups, *_NOT_CELLS}]
    # Any other column, such as a design variable, is needed only if it tells rows apart.
    for other in (name for name in others if not name.startswith("at_")):
        if table.duplicated([*keys, other]).sum() < table.duplicated(keys).sum():
            keys.append(other)
    cells = [name for name in table.columns if name in keys and name not in {"group", *_NOT_CELLS}]
    return [*(groups or ["group"]), *cells]


def condensed(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row per distinct estimate, with the cells that share it."""
    label = "parameter" if "parameter" in table else "quantity"
    points = [name for name in table.columns if name.startswith("at_")]
    numbers = estimate_numbers(table, [label, *points], keys)
    shown = table[~numbers.duplicated()]
    cells: dict[str, Any] = {key: _cells(table[key], table[label], numbers) for key in keys if key in table}
    shown = shown[[label, *points]].assign(**cells).join(shown[[*ESTIMATE, "status"]])
    # What belongs to a whole session is timed by it, and what stays in its state has no destination.
    for key, other in (("time", "session"), ("tostratum", "stratum")):
        if key in shown and other in shown:
            same = (table[key] == table[other]).fillna(False).groupby(table[label]).transform("all")
            shown[key] = shown[key].mask(same)
    named = shown[list(cells)].notna()
    unnamed = ~named.any(axis=1)
    for key in cells:
        chosen = unnamed & named[key].groupby(shown[label]).transform("any")
        shown[key], unnamed = shown[key].mask(chosen, OTHERS), unnamed & ~chosen
    return without_ok(shown).iloc[pd.factorize(shown[label])[0].argsort(kind="stable")]


def estimate_numbers(table: pd.DataFrame, within: list[str], keys: list[str]) -> "pd.Series[int]":
    """The rows that show one estimate share a number."""
    values = [*within, "estimate", "se"]
    # Predictions have no index.
    sharing = [*within, "index"] if "index" in table else values
    numbers = table.groupby(sharing, sort=False, dropna=False).ngroup()
    rounded = table.dropna(subset="se").round({"estimate": 7, "se": 7})
    if rounded[~numbers[rounded.index].duplicated()].duplicated(values).any():
        # Equal though estimated apart, as a constant pent makes the entries. A row names a whole block.
        for _, rows in rounded.groupby(values, sort=False, dropna=False):
            if len(rows) == prod(rows[key].nunique(dropna=False) for key in keys if key in rows):
                numbers[rows.index] = numbers[rows.index].min()
    return numbers


def _cells(key: "pd.Series[Any]", labels: "pd.Series[str]", numbers: "pd.Series[int]") -> list[str | None]:
    """For each estimate, the values of the key at which it applies."""
    possible: dict[str, dict[Any, None]] = defaultdict(dict)
    found: dict[tuple[str, int], set[Any]] = defaultdict(set)
    for value, known, label, number in zip(key.tolist(), key.notna(), labels.tolist(), numbers, strict=True):
        values = found[label, number]
        if known:
            values.add(value)
            possible[label][value] = None
    if key.name in LABELS:  # a proportion in only one state or class must still say which
        possible |= {label: own | {"": None} for label, own in possible.items() if len(own) == 1}
    return [spelt_out(values, possible[label]) or None for (label, _), values in found.items()]


def without_ok(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(status=table["status"].mask(table["status"] == "ok"))
