"""Parquet histories: a plain table, plus metadata that make it lossless. See docs/file-formats.md."""

import io
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic import ConfigDict, Field, ValidationError

from cmrcore.data.frames import SPECIAL_COLUMNS, histories_from_frame
from cmrcore.data.histories import Histories
from cmrcore.settings.analysis import Number, Spec
from cmrcore.support.messages import InputError
from cmrformats.histories.count_columns import signed_counts
from cmrformats.histories.document import Document
from cmrformats.tabular.grid import Grid, numbered
from cmrformats.tabular.reading import PARQUET, parquet_frame, parse_parquet

_KEY = b"cmrcore"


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
    format_version: Literal[1]
    data_type: str
    """`live`, or the name of a kind of data that cannot be analysed."""
    begin_time: Number
    intervals: list[Annotated[Number, Field(ge=0)]]
    """One fewer than the occasions."""
    initial_age: str = "0"
    """The age at first capture: a number, or an expression of the variables."""
    variables: list[Variable]
    groups: list[str]
    """The names of the factors that form the groups."""
    group_order: list[list[str]]
    """The groups in the order of their count columns, empty ones too, each as its level of every factor."""


def recognises(document: Document) -> bool:
    if not document.binary.startswith(PARQUET):
        return False
    return document.column("ch", _names(parse_parquet(document.binary, document.name), document)) is not None


def _names(table: pa.Table, document: Document) -> Grid:
    return Grid(dict.fromkeys(table.column_names), np.zeros(0, np.int64), document.name)


def read(document: Document) -> Histories:
    table, source = parse_parquet(document.binary, document.name), document.source
    frame = parquet_frame(table, document.name)
    if _KEY in (table.schema.metadata or {}):
        return _restored(frame, _metadata(table.schema.metadata[_KEY], document.name), document.name)
    wanted = ("ch", "freq", "id") if source.columns.id else ("ch", "freq")
    roles = {document.column(role, _names(table, document)): role for role in wanted}
    return histories_from_frame(
        frame.rename(columns=roles), source.occasions, source.encounters, document.name
    )


def _metadata(text: bytes, file: str) -> Metadata:
    try:
        return Metadata.model_validate_json(text)
    except ValidationError as error:
        fault = error.errors()[0]
        if fault["loc"] == ("format_version",) and fault["type"] == "literal_error":
            message = f"these are histories of version {fault['input']}, not 1. Upgrade cmrcore to read them."
        else:
            message = f"the metadata are damaged at '{'.'.join(map(str, fault['loc']))}': {fault['msg']}."
        raise InputError(message, file) from None


def _restored(frame: pd.DataFrame, metadata: Metadata, file: str) -> Histories:
    """Columns that were added, or dropped, since the metadata were written are allowed for."""
    declared = [variable for variable in metadata.variables if variable.column in frame]
    others = frame.drop(columns=[variable.column for variable in declared])
    histories = histories_from_frame(others, encounters="live", source=file)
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
        data_type=metadata.data_type,
        ids=frame["id"].astype("string").to_numpy(object, na_value="") if "id" in frame else None,
    )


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
    columns |= {
        "ch": pa.array(histories.text(), pa.string()),
        "freq": pa.array(signed_counts(histories), pa.float64()),
        "injected": pa.array(histories.injected),
    }
    names = numbered([*SPECIAL_COLUMNS, *histories.variables.columns])[len(SPECIAL_COLUMNS) :]
    variables = []
    for column, (name, values) in zip(names, histories.variables.items(), strict=True):
        levels = list(values.cat.categories) if values.dtype == "category" else None
        variables.append(Variable(name=str(name), column=column, levels=levels))
        columns[column] = pa.array(values, pa.float64()) if levels is None else _dictionary(values, levels)
    metadata = Metadata(
        format="cmrcore-histories",
        format_version=1,
        data_type=histories.data_type,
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


def _dictionary(values: pd.Series, levels: list[str]) -> pa.Array:
    """A dictionary of plain strings, which is the kind that R's readers turn into a factor."""
    codes = values.cat.codes.to_numpy(np.int32)
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), pa.array(levels, pa.string()))
