"""Sorting a table of estimates into the lines or points of a figure."""

from dataclasses import dataclass

import pandas as pd

from cmrcli.condensing import estimate_numbers
from cmrcli.display import spelt_out

_AXES = ("time", "session", "age", "cohort")


@dataclass(frozen=True)
class Series:
    label: str
    rows: pd.DataFrame  # in order along the axis


def axis_of(table: pd.DataFrame, keys: list[str]) -> str | None:
    """The first ordered key that the estimates vary with. Time is not one if age alone explains them."""
    keys = [key for key in keys if key in table and table[key].nunique() > 1]
    for axis in (axis for axis in _AXES if axis in keys):
        keys.remove(axis)
        lines = len(table.drop_duplicates(keys)) if keys else 1
        if len(table.drop_duplicates([*keys, "estimate"])) > lines:
            # What belongs to a whole session has that session's time.
            return "session" if "session" in keys and table[axis].equals(table["session"]) else axis
    return None


def distinct_estimates(table: pd.DataFrame, keys: list[str]) -> list[Series]:
    """Each as one row, labelled by the cells that share it."""
    keys = [key for key in keys if key in table and (table[key].nunique() > 1 or key == "model")]
    sharing = estimate_numbers(table, ["model"], keys)
    return [Series(_label(rows, table, keys), rows[:1]) for _, rows in table.groupby(sharing, sort=False)]


def split_series(table: pd.DataFrame, axis: str, keys: list[str]) -> list[Series]:
    """One line per combination of `keys`, except that those which share their estimates share a line."""
    keys = [key for key in keys if key in table and table[key].nunique() > 1]
    keys = [key for key in keys if not table[key].equals(table[axis])]
    if not keys:
        return [Series("", table.sort_values(axis))]
    lines: list[tuple[dict[float, float], list[pd.DataFrame]]] = []
    for _, rows in table.groupby(keys, sort=False, dropna=False):
        points = dict(zip(rows[axis], rows["estimate"], strict=True))
        line = next((line for line in lines if _coincide(points, line[0])), None)
        if line is None:
            lines.append((points, [rows]))
        else:
            line[0].update(points)
            line[1].append(rows)
    merged = [pd.concat(parts) for _, parts in lines]
    return [
        Series(_label(rows, table, keys), rows.drop_duplicates(axis).sort_values(axis)) for rows in merged
    ]


def _coincide(first: dict[float, float], second: dict[float, float]) -> bool:
    shared = first.keys() & second.keys()
    return bool(shared) and all(first[place] == second[place] for place in shared)


def _label(rows: pd.DataFrame, table: pd.DataFrame, keys: list[str]) -> str:
    parts = {key: spelt_out(set(rows[key].dropna()), list(table[key].dropna().unique())) for key in keys}
    named = [str(rows["model"].iloc[0])] if parts.pop("model", None) is not None else []
    if parts.get("stratum") and parts.get("tostratum"):
        origin, destination = parts.pop("stratum"), parts.pop("tostratum")
        parts["stratum"] = origin if origin == destination else f"{origin} → {destination}"
    return "; ".join([*named, *(f"{key} {values}" for key, values in parts.items() if values)])
