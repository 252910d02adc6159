"""Sorting a table of estimates into the lines of a figure."""

from dataclasses import dataclass

import pandas as pd

from cmrcli.display import spelt_out


@dataclass(frozen=True)
class Series:
    label: str
    rows: pd.DataFrame  # in order along the axis


def split_series(table: pd.DataFrame, axis: str, keys: list[str]) -> list[Series]:
    """One line per combination of `keys`, except that those which share their estimates share a line."""
    keys = [key for key in keys if key in table and table[key].nunique() > 1]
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
    return "; ".join(f"{key} {values}" for key, values in parts.items() if values)
