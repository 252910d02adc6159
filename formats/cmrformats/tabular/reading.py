"""Tables from CSV, TSV, Excel or Parquet files."""

from collections.abc import Callable, Iterable

import pandas as pd

from cmrcore.data.frames import as_variables
from cmrcore.support.messages import InputError, Note
from cmrformats.tabular.delimited import parse_delimited
from cmrformats.tabular.grid import Grid
from cmrformats.tabular.header import under_header
from cmrformats.tabular.parquet import parquet_frame, parquet_grid, parse_parquet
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
    grid = under_header(parse_grid(text, file))
    frame, doubts = grid.to_frame()
    notes = [*grid.notes, *(note for name in doubts if is_used(name) for note in doubts[name])]
    # Labels such as 4.1 and 4.10 may be what the table is joined on.
    of_labels = [note for name in doubts if not grid.has_words(name) for note in doubts[name]]
    for note in [*assumed, *notes]:
        if note.level == "warning" and note not in of_labels:
            raise InputError(note.text)
    return frame, [*assumed, *notes]


def parse_grid(
    content: str | bytes, file: str, sheet: str | None = None, landmarks: Iterable[str] = ()
) -> Grid:
    """The cells of delimited text, a workbook or a Parquet file, with the header still among the rows."""
    if isinstance(content, str):
        return parse_delimited(content, file)
    if content.startswith(PARQUET):
        return parquet_grid(parse_parquet(content, file), file)
    from cmrformats.tabular.workbook import parse_workbook

    return parse_workbook(content, file, sheet, landmarks)
