"""Parquet files as tables, with the types that pandas and R gave their columns."""

import base64
import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.data.frames import as_variable
from cmrcore.support.messages import InputError
from cmrformats.tabular.grid import Grid, check_size


def parse_parquet(data: bytes, file: str) -> pa.Table:
    import pyarrow.parquet as pq

    try:
        parquet = pq.ParquetFile(pa.BufferReader(data))
        check_size(parquet.metadata.num_rows, parquet.metadata.num_columns, file)
        table = parquet.read(use_threads=False)
        table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged: {error}", file) from None
    metadata = parquet.metadata.metadata or {}
    return _with_index(_with_categories(table, _categorical(metadata)), metadata)


def _pandas_entries(metadata: dict[bytes, bytes], key: str) -> list[dict[str, Any]]:
    with suppress(KeyError, TypeError, ValueError, RecursionError):
        return [entry for entry in json.loads(metadata[b"pandas"])[key] if isinstance(entry, dict)]
    return []


def _categorical(metadata: dict[bytes, bytes]) -> list[str]:
    """pyarrow restores a dictionary only for text, but the writer's own schema names the others."""
    columns = _pandas_entries(metadata, "columns")
    names = [str(entry.get("name")) for entry in columns if entry.get("pandas_type") == "categorical"]
    with suppress(KeyError, ValueError, OSError, pa.ArrowException):
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(metadata[b"ARROW:schema"])))
        names += [field.name for field in schema if pa.types.is_dictionary(field.type)]
    return names


def _with_categories(table: pa.Table, names: list[str]) -> pa.Table:
    for place, field in enumerate(table.schema):
        if field.name in names and (pa.types.is_integer(field.type) or pa.types.is_floating(field.type)):
            values = table[place].combine_chunks()
            levels = values.filter(pc.is_finite(values)).unique().sort()
            coded = pa.DictionaryArray.from_arrays(pc.index_in(values, levels), levels)
            table = table.set_column(place, field.name, coded)
    return table


def _with_index(table: pa.Table, metadata: dict[bytes, bytes]) -> pa.Table:
    """pandas keeps an index of evenly spaced whole numbers in the metadata alone."""
    for index in _pandas_entries(metadata, "index_columns"):
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            values, name = range(index["start"], index["stop"], index["step"]), index["name"]
            if isinstance(name, str) and name not in table.column_names and len(values) == len(table):
                table = table.append_column(name, pa.array(values, pa.int64()))
    return table


def parquet_frame(table: pa.Table, file: str) -> pd.DataFrame:
    for field in table.schema:
        if pa.types.is_nested(field.type) or "binary" in str(field.type):
            raise InputError(f"the column '{field.name}' holds lists, records or bytes. Drop it.", file)
        if table.column_names.count(field.name) > 1:
            raise InputError(f"two columns are called '{field.name}'. Rename one.", file)
    named = [name for name in table.column_names if not name.startswith("__index_level_")]
    return pd.DataFrame({name: _series(table[name]) for name in named}, copy=False)


def _series(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_time(column.type):
        column = column.cast(pa.string())  # Python's own times stop at microseconds
    if pa.types.is_integer(column.type) and column.null_count:
        return pd.Series(pd.arrays.ArrowExtensionArray(column))  # as floats, long tags would merge
    try:
        series: pd.Series = column.to_pandas(use_threads=False, date_as_object=False)
    except (pa.ArrowException, KeyError, ValueError):
        if not pa.types.is_timestamp(column.type):
            raise
        series = column.cast(pa.timestamp(column.type.unit)).to_pandas()  # a time zone that is unknown here
    return series


def parquet_grid(table: pa.Table, file: str) -> Grid:
    """With the names as its first row, as in other files."""
    frame = parquet_frame(table, file)
    texts = (pa.concat_arrays([pa.array([str(name)]), _as_text(column)]) for name, column in frame.items())
    stored = [np.append(np.nan, _as_numbers(column)) for _, column in frame.items()]
    levels = {
        str(name).strip(): list(values.categories)
        for name, column in frame.items()
        if column.dtype.kind == "O" and isinstance(values := as_variable(column), pd.Categorical)
    }
    grid = Grid.from_cells(texts, np.arange(len(frame) + 1), file, stored=stored)
    return replace(grid, decimal=".", levels=levels)


def _as_numbers(column: pd.Series) -> np.ndarray:
    return (
        column.to_numpy(np.float64, na_value=np.nan)
        if column.dtype.kind in "fiu"
        else np.full(len(column), np.nan)
    )


def _as_text(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "M":
        return pa.array(column.dt.tz_localize(None).to_numpy().astype("datetime64[D]")).cast(pa.string())
    # pandas 2 would take integers beside a null through floats.
    texts = column if column.dtype.kind in "iu" else column.astype("string")
    if (column.cat.categories if column.dtype == "category" else column).dtype.kind == "f":
        texts = texts.str.removesuffix(".0")  # R keeps whole numbers as doubles, but no animal is called 1.0
    return pa.table({"text": texts})["text"].combine_chunks().cast(pa.string())
