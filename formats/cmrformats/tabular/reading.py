"""Tables from CSV, TSV, Excel or Parquet files."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from cmrcore.data.frames import as_variable, as_variables
from cmrcore.support.messages import InputError, Note
from cmrformats.tabular.delimited import parse_delimited
from cmrformats.tabular.grid import Grid, check_size
from cmrformats.text import PathLike, decode, read_bytes

PARQUET = b"PAR1"
WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(path: PathLike, is_used: Callable[[str], bool]) -> tuple[pd.DataFrame, list[Note]]:
    """A design table, as float64 and categorical columns, and what was assumed.

    A doubt about the file, or about a column that is used, is a refusal.
    """
    data, file = read_bytes(path), str(path)
    if data.startswith(PARQUET):
        return as_variables(parquet_frame(parse_parquet(data, file), file)), []
    text, assumed = (data, []) if data.startswith(WORKBOOK) else decode(data, file, remedy="save it as UTF-8")
    grid = parse_grid(text, file).under_header()
    frame, doubts = grid.to_frame()
    notes = [*grid.notes, *(note for name in doubts if is_used(name) for note in doubts[name])]
    for note in [*assumed, *notes]:
        if note.level == "warning":
            raise InputError(note.text)
    return frame, [*assumed, *notes]


def parse_grid(
    content: str | bytes, file: str, sheet: str | None = None, landmarks: Iterable[str] = ()
) -> Grid:
    """The cells of delimited text, a workbook or a Parquet file, with the header still among the rows."""
    if isinstance(content, str):
        return parse_delimited(content, file)
    if content.startswith(PARQUET):
        frame = parquet_frame(parse_parquet(content, file), file)
        columns = (pa.array([str(name), *_as_text(column)]) for name, column in frame.items())
        levels = {
            str(name).strip(): list(values.categories)
            for name, column in frame.items()
            if isinstance(values := as_variable(column), pd.Categorical)
        }
        return replace(Grid.from_cells(columns, np.arange(len(frame) + 1), file), decimal=".", levels=levels)
    from cmrformats.tabular.workbook import parse_workbook

    return parse_workbook(content, file, sheet, landmarks)


def _as_text(column: pd.Series) -> pd.Series:
    """R keeps whole numbers as doubles, but the animal 1 is not called 1.0."""
    texts = column.astype("string").fillna("")
    return texts.str.removesuffix(".0") if column.dtype.kind == "f" else texts


def parse_parquet(data: bytes, file: str) -> pa.Table:
    import pyarrow.parquet as pq

    try:
        parquet = pq.ParquetFile(pa.BufferReader(data))
        check_size(parquet.metadata.num_rows, parquet.metadata.num_columns, file)
        table = parquet.read(use_threads=False)
        table.validate(full=True)
        return table
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged: {error}", file) from None


def parquet_frame(table: pa.Table, file: str) -> pd.DataFrame:
    for field in table.schema:
        if pa.types.is_nested(field.type) or "binary" in str(field.type):
            raise InputError(f"the column '{field.name}' holds lists, records or bytes. Drop it.", file)
        if table.column_names.count(field.name) > 1:
            raise InputError(f"two columns are called '{field.name}'. Rename one.", file)
    named = [name for name in table.column_names if not name.startswith("__index_level_")]
    frame: pd.DataFrame = table.select(named).replace_schema_metadata().to_pandas(use_threads=False)
    return frame
