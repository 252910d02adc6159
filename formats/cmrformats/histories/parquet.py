"""Parquet histories: a plain table, plus metadata that make it lossless. See docs/parquet-histories.md."""

import io
from dataclasses import replace
from typing import Annotated, Literal, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic import ConfigDict, Field, ValidationError

from cmrcore.data.encounters import DESCRIPTIONS
from cmrcore.data.frames import SPECIAL_COLUMNS, histories_from_frame, variable_name
from cmrcore.data.histories import PRESENCE, DataType, Histories, as_visits
from cmrcore.data.symbols import with_symbols
from cmrcore.settings.base import Number, Spec
from cmrcore.support.messages import InputError
from cmrformats.histories.count_columns import signed_counts
from cmrformats.histories.document import Document
from cmrformats.histories.mark_header import data_type_of
from cmrformats.tabular.grid import numbered
from cmrformats.tabular.parquet import parquet_frame
from cmrformats.tabular.reading import PARQUET

_BATCH = 20_000
_KEY = b"cmrcore"
_FORMER_TYPES = {"live-dead or known-fate": "live-dead", "robust design": "live"}


class Variable(Spec):
    model_config = ConfigDict(extra="ignore")

    name: str
    column: str
    """Differs from `name` only where that is taken, as `freq` is."""
    levels: list[str] | None = None
    """A factor's levels in order, unused ones too. Null for a number."""


class Metadata(Spec):
    """The JSON stored under the key `cmrcore` of a Parquet file of histories."""

    model_config = ConfigDict(extra="ignore", title="cmrcore-histories")

    format: Literal["cmrcore-histories"]
    format_version: Literal[1, 2]
    """2 for states and nests, which version 1 could not hold."""
    data_type: str
    """`live`, `multistate`, `live-dead`, `nest`, or MARK's name for a type of data."""
    symbols: list[str] | None = None
    """The states of multistate histories, those never seen too."""
    begin_time: Number
    intervals: list[Annotated[Number, Field(ge=0)]]
    """One fewer than the codes of a history, or than the days of a nesting season."""
    initial_age: str = "0"
    """The age at first capture: a number, or an expression of the variables."""
    variables: list[Variable]
    groups: list[str]
    """The names of the factors that form the groups."""
    group_order: list[list[str]]
    """The groups in the order of their count columns, empty ones too, each as its level of every factor."""


def recognises(document: Document) -> bool:
    return document.binary.startswith(PARQUET) and (_is_ours(document) or document.plan.layout == "history")


def _is_ours(document: Document) -> bool:
    return _KEY in (document.parquet.schema.metadata or {})


def read(document: Document) -> Histories:
    table, source = document.parquet, document.source
    frame = parquet_frame(table, document.name)
    if _is_ours(document):
        return _restored(frame, _metadata(table.schema.metadata[_KEY], document.name), document.name)
    plan = document.plan
    roles = {plan.column(role): role for role in ("ch", "freq", "id") if role in plan.roles}
    variables = {name: variable_name(name) for name in plan.variables}
    frame = frame.rename(columns=str.strip).rename(columns=variables | roles)
    histories = histories_from_frame(frame, source.occasions, source.encounters, document.name)
    return replace(histories, plan=plan.keys())


def _metadata(text: bytes, file: str) -> Metadata:
    try:
        return Metadata.model_validate_json(text)
    except ValidationError as error:
        fault = error.errors()[0]
        if fault["loc"] == ("format_version",) and fault["type"] == "literal_error":
            message = f"these are histories of version {fault['input']}. Upgrade cmrcore to read them."
        else:
            message = f"the metadata are damaged at '{'.'.join(map(str, fault['loc']))}': {fault['msg']}."
        raise InputError(message, file) from None


def _restored(frame: pd.DataFrame, metadata: Metadata, file: str) -> Histories:
    """Columns that were added, or dropped, since the metadata were written are allowed for."""
    declared = [variable for variable in metadata.variables if variable.column in frame]
    others = frame.drop(columns=[variable.column for variable in declared])
    histories = _typed(others, metadata, file)
    variables = {variable.name: _values(frame[variable.column], variable, file) for variable in declared}
    factors = {variable.name for variable in declared if variable.levels is not None}
    if len(metadata.intervals) != histories.occasions - 1:
        raise _edited(f"{len(metadata.intervals)} intervals for {histories.occasions} occasions", file)
    for name in metadata.groups:
        if name not in factors or pd.isna(variables[name]).any() or metadata.groups.count(name) > 1:
            raise _edited(f"a group variable '{name}' that is not a complete factor", file)
    if any(len(levels) != len(metadata.groups) for levels in metadata.group_order):
        raise _edited("a `group_order` that does not fit `groups`", file)
    return replace(
        histories,
        variables=pd.DataFrame(
            variables | dict(histories.variables.items()), index=histories.variables.index
        ),
        intervals=np.array(metadata.intervals, np.float64),
        begin_time=metadata.begin_time,
        initial_age=metadata.initial_age,
        groups=tuple(metadata.groups),
        group_order=tuple(map(tuple, metadata.group_order)),
        ids=frame["id"].astype("string").to_numpy(object, na_value="") if "id" in frame else None,
    )


def _typed(frame: pd.DataFrame, metadata: Metadata, file: str) -> Histories:
    stated = _FORMER_TYPES.get(metadata.data_type, metadata.data_type)
    etype = None if stated in DESCRIPTIONS else stated
    data_type = data_type_of(etype) if etype else cast(DataType, stated)
    days = len(metadata.intervals) + 1 if data_type == "nest" else None
    histories = histories_from_frame(frame, days, None if data_type == "other" else data_type, file)
    if metadata.symbols:
        histories = with_symbols(histories, metadata.symbols, "the metadata's symbols")
    return replace(histories, data_type=data_type, etype=etype)


def _values(column: pd.Series, variable: Variable, file: str) -> pd.Series:
    if variable.levels is None:
        if column.dtype.kind not in "fiub":
            raise _edited(f"'{variable.name}' as a number", file)
        return column.astype(np.float64)
    levels = pd.Index(variable.levels, dtype=str).unique()
    codes = levels.get_indexer(pd.Index(column.astype("string")))
    if ((codes < 0) & column.notna()).any():
        raise _edited(f"other levels for '{variable.name}'", file)
    return pd.Series(pd.Categorical.from_codes(codes, levels))


def _edited(what: str, file: str) -> InputError:
    return InputError(f"the metadata give {what}. If the table was edited, write it without them.", file)


def write(histories: Histories) -> bytes:
    import pyarrow.parquet as pq

    columns = {} if histories.ids is None else {"id": pa.array(map(str, histories.ids), pa.string())}
    nests = histories.data_type == "nest"
    visits = as_visits(histories.codes) if nests else {}
    records = {name: pa.array(days, pa.int32()) for name, days in visits.items()} or {"ch": _texts(histories)}
    columns |= records
    columns |= {
        "freq": pa.array(signed_counts(histories), pa.float64()),
        "injected": pa.array(histories.injected),
    }
    taken = list(dict.fromkeys([*SPECIAL_COLUMNS, *records]))
    names = numbered([*taken, *histories.variables.columns])[len(taken) :]
    variables = []
    for column, (name, values) in zip(names, histories.variables.items(), strict=True):
        levels = list(values.cat.categories) if values.dtype == "category" else None
        variables.append(Variable(name=str(name), column=column, levels=levels))
        columns[column] = pa.array(values, pa.float64()) if levels is None else _dictionary(values, levels)
    metadata = Metadata(
        format="cmrcore-histories",
        format_version=1 if histories.symbols == PRESENCE else 2,
        data_type=histories.etype or "other" if histories.data_type == "other" else histories.data_type,
        symbols=None if nests or histories.symbols == PRESENCE else list(histories.symbols),
        begin_time=histories.begin_time,
        initial_age=histories.initial_age,
        intervals=histories.intervals.tolist(),
        variables=variables,
        groups=list(histories.groups),
        group_order=list(map(list, histories.group_order)),
    )
    sink = io.BytesIO()
    pq.write_table(pa.table(columns, metadata={_KEY: metadata.model_dump_json()}), sink)
    return sink.getvalue()


def _texts(histories: Histories) -> pa.ChunkedArray:
    """In batches, because numpy holds a character in four bytes."""
    batches = (slice(first, first + _BATCH) for first in range(0, histories.records or 1, _BATCH))
    parts = [pa.table({"ch": pa.array(histories.text(rows), pa.string())}) for rows in batches]
    return pa.concat_tables(parts)["ch"]


def _dictionary(values: pd.Series, levels: list[str]) -> pa.Array:
    """A dictionary of plain strings, which is the kind that R's readers turn into a factor."""
    codes = values.cat.codes.to_numpy(np.int32)
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), pa.array(levels, pa.string()))
