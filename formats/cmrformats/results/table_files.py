"""One result table as Parquet, JSON or CSV. Each reads back exactly, given the types of its columns."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cmrcore.support.tables import Schema, make_table, schema_of
from cmrformats.tabular.escaping import guard_text, unguarded

_ARROW_TYPES = {float: pa.float64(), int: pa.int32(), bool: pa.bool_(), str: pa.string()}
_PANDAS_TYPES = {pa.int32(): pd.Int32Dtype(), pa.bool_(): pd.BooleanDtype(), pa.string(): pd.StringDtype()}

_JSON_ROWS_AT_ONCE = 100_000


def write_table(table: pd.DataFrame, path: Path) -> None:
    """The suffix of `path` chooses the format."""
    schema = schema_of(table)
    clean = make_table(schema, {name: table[name].array for name in schema})
    columns = {name: pa.array(clean[name], _ARROW_TYPES[kind]) for name, kind in schema.items()}
    TABLE_FORMATS[path.suffix[1:]].write(pa.table(columns).combine_chunks(), path)


def read_result_table(path: Path, schema: Schema) -> pd.DataFrame:
    types = pa.schema({name: _ARROW_TYPES[kind] for name, kind in schema.items()})
    table = TABLE_FORMATS[path.suffix[1:]].read(path, types)
    frame: pd.DataFrame = table.to_pandas(types_mapper=_PANDAS_TYPES.get)
    return frame


def _read_parquet(path: Path, types: pa.Schema) -> pa.Table:
    with pq.ParquetFile(path) as file:
        return file.read().select(types.names).cast(types)


def _write_csv(table: pa.Table, path: Path) -> None:
    from pyarrow import csv

    names = [guard_text(name) for name in table.column_names]
    csv.write_csv(_map_text(table, guard_text).rename_columns(names), path)


def _read_csv(path: Path, types: pa.Schema) -> pa.Table:
    from pyarrow import csv

    # All text is quoted, which tells the empty text "" from a missing value.
    conversion = csv.ConvertOptions(
        column_types={guard_text(field.name): field.type for field in types},
        include_columns=[guard_text(name) for name in types.names],
        null_values=[""],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    parsing = csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=len(types) > 1)
    table = csv.read_csv(path, parse_options=parsing, convert_options=conversion)
    columns = [unguarded(column) if column.type == pa.string() else column for column in table.columns]
    return pa.table(columns, types.names)


def _write_json(table: pa.Table, path: Path) -> None:
    # pandas would round to 15 digits, and the json module is slow on a large covariance matrix.
    from pyarrow import compute

    with path.open("w", encoding="utf-8", newline="\n") as stream:
        stream.write("[")
        for start in range(0, table.num_rows, _JSON_ROWS_AT_ONCE):
            block = _map_text(table.slice(start, _JSON_ROWS_AT_ONCE), _json_text)
            pieces: list[str | pa.ChunkedArray] = []
            for name in block.column_names:
                label = f"{',' if pieces else '{'}{_json_text(name)}:"
                pieces += [label, block[name].cast(pa.string()).fill_null("null")]
            rows = compute.binary_join_element_wise(*pieces, "}", "").to_pylist()
            stream.write((",\n" if start else "\n") + ",\n".join(rows))
        stream.write("\n]\n")


def _read_json(path: Path, types: pa.Schema) -> pa.Table:
    rows = json.loads(path.read_bytes(), parse_int=float)
    return pa.table({name: [row[name] for row in rows] for name in types.names}).cast(types)


def _json_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _map_text(table: pa.Table, change: Callable[[str], str]) -> pa.Table:
    def changed(column: pa.ChunkedArray) -> pa.Array:
        coded = column.combine_chunks().dictionary_encode()
        return pa.array(map(change, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)

    columns = [changed(column) if column.type == pa.string() else column for column in table.columns]
    return pa.table(columns, table.column_names)


class TableFormat(NamedTuple):
    write: Callable[[pa.Table, Path], None]
    read: Callable[[Path, pa.Schema], pa.Table]


# Fastest to read first.
TABLE_FORMATS = {
    "parquet": TableFormat(pq.write_table, _read_parquet),
    "csv": TableFormat(_write_csv, _read_csv),
    "json": TableFormat(_write_json, _read_json),
}
