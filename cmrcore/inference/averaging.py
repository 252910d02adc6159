"""Model-averaged estimates, lined up across models of different structure."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmrcore.design.family import Family
from cmrcore.design.real import key_labels
from cmrcore.design.rows import OPTIONAL_KEYS, grid
from cmrcore.design.variables import Variables
from cmrcore.inference.estimates import Confidence
from cmrcore.support.arrays import Array, Floats, Integers, distinct_rows
from cmrcore.support.tables import ESTIMATE, covariance_table, make_table, schema_of

_NEGLIGIBLE = 0.05  # the weight of the models that may be left out, for want of an estimate, without a flag
_COVARIANCE_ROWS = 500  # fewer than for one model, since averages repeat for every age and cohort
_KEYS = {"parameter": str, "quantity": str, "index": int, "group": str, "time": float, "age": float}
_KEYS |= {"cohort": float, "td": int}
_VALUES = {**ESTIMATE, "status": str, "weight_used": float}


def averages(
    tables: dict[str, pd.DataFrame],
    family: Family,
    variables: Variables,
    confidence: Confidence,
    left_out: Sequence[tuple[str, str]],
) -> dict[str, pd.DataFrame]:
    """`left_out` are the models and names whose estimates mean something else there."""
    averager = _Averager(tables, family, variables, confidence, left_out)
    keys = _KEYS | family.labels
    cell = ["parameter", "group", "time", *OPTIONAL_KEYS, *family.labels]
    parts = [averager.average("real", cell)]
    if "derived" in tables:
        parts.append(averager.average("derived", ["quantity", "group", "time", *family.labels]))
    shown = dict(itertools.dropwhile(lambda item: item[0] != "ceiling", schema_of(tables["real"]).items()))
    del shown["ceiling"]  # what follows it are the group variables, and `real_columns`
    found = {
        "averaged": _table(_stacked([part.rows for part in parts]), keys | _VALUES | shown),
        "averaged_vcov": _covariances(parts),
    }
    if "predictions" in tables:
        columns = schema_of(tables["predictions"])
        schema = {name: kind for name, kind in columns.items() if name.startswith("at")}
        schema |= {name: kind for name, kind in (keys | _VALUES).items() if name not in ("quantity", "index")}
        schema |= dict.fromkeys(variables.histories.group_levels, str)
        found["averaged_predictions"] = _table(averager.average("predictions", ["at", *cell]).rows, schema)
    return found


class _Averages(NamedTuple):
    rows: pd.DataFrame
    covariance: Floats | None


@dataclass
class _Averager:
    tables: dict[str, pd.DataFrame]
    family: Family
    variables: Variables
    confidence: Confidence
    left_out: Sequence[tuple[str, str]]

    def average(self, name: str, keys: list[str]) -> _Averages:
        """Of the rows of a table that agree in `keys`."""
        weights = self.tables["models"].set_index("model")["weight"].dropna()
        table = self.tables[name]
        rows = self._lined_up(table[table["model"].isin(weights.index)], keys)
        number, first = distinct_rows([_codes(rows[key]) for key in keys], len(rows))
        usable = (rows["status"].to_numpy(object) != "confounded") & rows["estimate"].notna().to_numpy()
        if self.left_out:
            names = "parameter" if "parameter" in keys else "quantity"
            usable &= ~pd.MultiIndex.from_frame(rows[["model", names]]).isin(self.left_out)
        weight = rows["model"].map(weights).to_numpy(np.float64) * usable
        found, pairs = _average(rows, number, first, weight, self.confidence), self.tables.get(f"{name}_vcov")
        if pairs is None or len(found) > _COVARIANCE_ROWS:
            return _Averages(found, None)
        return _Averages(found, _covariance(rows, number, weight, found, pairs))

    def _lined_up(self, rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        """With each model's rows repeated for the cells that only other models tell apart."""
        if "at_Time" in rows or "at_Age" in rows:  # which need not be on the study's grid
            on = [key for key in keys if key not in OPTIONAL_KEYS]
            return _spread(rows, on, [[key] for key in OPTIONAL_KEYS])
        if "parameter" in keys:
            return _on_common_grid(rows, self.family, self.variables)
        labels = [["time", *self.family.labels], list(self.variables.histories.group_levels)]
        return _spread(rows, ["quantity"], labels)


def _covariances(parts: list[_Averages]) -> pd.DataFrame:
    """Their rows are numbered on from one part to the next, as in `averaged`."""
    starts = np.cumsum([1, *(len(part.rows) for part in parts)])
    matrices = [
        ("averaged", start + np.arange(len(part.rows)), part.covariance)
        for start, part in zip(starts, parts, strict=False)
        if part.covariance is not None
    ]
    return covariance_table(matrices, int)


def _table(frame: pd.DataFrame, schema: dict[str, type]) -> pd.DataFrame:
    columns = {name: frame[name] for name in schema if name in frame}
    columns = {name: column for name, column in columns.items() if column.notna().any()}
    return make_table(schema, columns | {"index": np.arange(1, len(frame) + 1)})


def _on_common_grid(rows: pd.DataFrame, family: Family, variables: Variables) -> pd.DataFrame:
    """Repeat each model's rows for the ages, cohorts and td states that only other models tell apart."""
    if not any(rows[key].notna().any() for key in OPTIONAL_KEYS):
        return rows
    parts = [
        part
        for name, own in rows.groupby("parameter", sort=False)
        for part in _refined(own, str(name), family, variables)
    ]
    return _stacked(parts)


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Without each part's empty columns, about whose type versions of pandas differ."""
    columns = list(dict.fromkeys(name for part in parts for name in part))
    filled = [part.dropna(axis=1, how="all") for part in parts if len(part)] or parts[:1]
    return pd.concat(filled, ignore_index=True).reindex(columns=columns)


def _spread(rows: pd.DataFrame, on: list[str], labels: list[list[str]]) -> pd.DataFrame:
    """Among rows that agree `on` some columns, repeat a model's one value for the labels that others have."""
    for keys in labels:
        kind = distinct_rows([_codes(rows[key]) for key in on], len(rows))[0]
        labelled = rows[keys[0]].notna().to_numpy()
        coarse = ~labelled & np.isin(kind, kind[labelled])
        if coarse.any():
            fine = rows.loc[labelled, keys].assign(_kind=kind[labelled]).drop_duplicates()
            repeated = rows[coarse].drop(columns=keys).assign(_kind=kind[coarse]).merge(fine, on="_kind")
            rows = _stacked([rows[~coarse], repeated.drop(columns="_kind")])
    return rows


def _refined(rows: pd.DataFrame, name: str, family: Family, variables: Variables) -> Iterator[pd.DataFrame]:
    has = rows[list(OPTIONAL_KEYS)].notna()
    keys = frozenset(key for key in OPTIONAL_KEYS if has[key].any())
    if not keys:
        yield rows
        return
    histories = variables.histories
    parameter = family.parameter(name)
    fine = pd.DataFrame(
        key_labels(grid(variables, family, parameter, keys, np.arange(histories.records)), keys)
    )
    fine["group"] = np.array(histories.group_labels, object)[fine["group"]]
    fine = (
        fine.drop(columns="parameter")
        .astype(rows[["group", *parameter.labels]].dtypes)
        .reset_index(names="grid row")
    )
    parts = []
    for pattern, own in rows.groupby([has[key] for key in OPTIONAL_KEYS]):
        absent = [
            key for key, present in zip(OPTIONAL_KEYS, pattern, strict=True) if not present and key in keys
        ]
        parts.append(
            fine.merge(
                own.drop(columns=absent), on=["group", "time", *parameter.labels, *sorted(keys - set(absent))]
            )
        )
    yield _stacked(parts).sort_values("grid row", kind="stable")


def _average(
    rows: pd.DataFrame, number: Integers, first: Integers, weight: Floats, confidence: Confidence
) -> pd.DataFrame:
    """Unconditional errors are MARK's: the root of the weighted mean of variance plus squared distance."""
    status, value = rows["status"].to_numpy(object), np.where(weight > 0, rows["estimate"].to_numpy(), 0)

    def total(values: Array | float) -> Floats:
        return np.bincount(number, weight * values, len(first)).astype(np.float64)

    with np.errstate(invalid="ignore"):
        used = total(1.0)
        mean = total(value) / used
        se = np.sqrt(total(np.nan_to_num(rows["se"].to_numpy()) ** 2 + (value - mean[number]) ** 2) / used)
    flags = [total(status != "fixed") == 0, total(status == "ok") < _NEGLIGIBLE * total(status == "boundary")]
    overall = np.select([used < 1 - _NEGLIGIBLE, *flags], ["confounded", "fixed", "boundary"], "ok")
    se = np.where(overall == "ok", se, np.nan)
    shown = rows.iloc[first]
    floor, ceiling = shown["floor"].fillna(-np.inf).to_numpy(), shown["ceiling"].fillna(np.inf).to_numpy()
    lcl, ucl = confidence.wald(mean, se, floor, ceiling)
    return shown.assign(estimate=mean, se=se, lcl=lcl, ucl=ucl, status=overall, weight_used=used)


def _covariance(
    rows: pd.DataFrame, number: Integers, weight: Floats, averaged: pd.DataFrame, pairs: pd.DataFrame
) -> Floats:
    """The weighted mean of each model's covariance plus the product of its distances from the averages."""
    (owner, models), index = rows["model"].factorize(), rows["index"].to_numpy(np.int64) - 1
    distance = rows["estimate"].to_numpy() - averaged["estimate"].to_numpy()[number]
    used, values = averaged["weight_used"].to_numpy()[number], np.nan_to_num(pairs["value"].to_numpy())
    places, covariance = pairs.groupby("model", sort=False).indices, np.zeros((len(averaged),) * 2)
    for position, model in enumerate(models):
        own = np.flatnonzero((owner == position) & (weight > 0))
        if model not in places:
            return covariance * np.nan
        size = math.isqrt(len(places[model]))
        within = values[places[model]].reshape(size, size)[np.ix_(index[own], index[own])]
        root = np.sqrt(weight[own] / used[own])
        spread = within + np.outer(distance[own], distance[own])
        covariance[np.ix_(number[own], number[own])] += spread * np.outer(root, root)
    known = averaged["status"].to_numpy(object) == "ok"
    return np.where(known & known[:, None], covariance, np.nan)


def _codes(column: pd.Series) -> Integers:
    return column.factorize()[0]
