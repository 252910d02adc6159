"""Excel workbooks, read through the optional python-calamine."""

import io
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING
from xml.etree.ElementTree import ParseError

import numpy as np
import pyarrow as pa

from cmrcore.support import limits
from cmrcore.support.messages import InputError, listing, notice, suggestion
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid, plain_name
from cmrformats.tabular.sheet_xml import error_cells
from cmrformats.text import normalised

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook


def parse_workbook(data: bytes, file: str, sheet: str | None = None, landmarks: Iterable[str] = ()) -> Grid:
    """The named sheet, or else the only visible one that holds data."""
    with _reading(file):
        book = _opened(data, file)
        names = _visible(book) if sheet is None else [_called(sheet, book.sheet_names, file)]
        sheets = {name: grid for name in names if (grid := _grid(book, name, data, file))}
    if not sheets:
        raise InputError(
            "the workbook is empty." if sheet is None else f"the sheet '{sheet}' is empty.", file
        )
    if len(sheets) == 1:
        return next(iter(sheets.values()))
    wanted = set(map(plain_name, landmarks))
    tables = [name for name, grid in sheets.items() if _holds_numbers(grid)]
    chosen = [name for name in tables if wanted & _opening_words(sheets[name])] or tables
    if len(chosen) != 1:
        message = f"the data may be on any of the sheets {listing(chosen or sheets)}."
        raise InputError(f"{message} State `sheet`, or save that sheet alone.", file)
    return sheets[chosen[0]].noting(notice(f"{file}: the data are read from the sheet '{chosen[0]}'."))


@contextmanager
def _reading(file: str) -> Iterator[None]:
    try:
        from python_calamine import CalamineError
    except ImportError:
        raise InputError("reading a workbook needs `pip install python-calamine`.", file) from None
    try:
        yield
    except BaseException as error:
        damage = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError)
        # The library is written in Rust, whose panics have no class that can be imported.
        if isinstance(error, OverflowError) or type(error).__name__ == "PanicException":
            message = "a cell cannot be read. Look for a huge number that is formatted as a date or duration."
            raise InputError(message, file) from None
        if isinstance(error, damage):
            message = f"this is not a readable workbook ({error}). Save it again as xlsx."
            raise InputError(message, file) from None
        raise


def _opened(data: bytes, file: str) -> "CalamineWorkbook":
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                message = f"unpacked, the workbook is over the limit of {limits.FILE_BYTES:,} bytes."
                raise InputError(message, file)
    return CalamineWorkbook.from_filelike(io.BytesIO(data))


def _visible(book: "CalamineWorkbook") -> list[str]:
    from python_calamine import SheetVisibleEnum

    return [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]


def _called(sheet: str, names: Sequence[str], file: str) -> str:
    alike = [name for name in names if normalised(name).strip() == normalised(sheet).strip()]
    if not alike:
        raise InputError(f"there is no sheet '{sheet}'. {suggestion(sheet, names)}", file)
    return sheet if sheet in names else alike[0]


def _grid(book: "CalamineWorkbook", name: str, data: bytes, file: str) -> Grid | None:
    errors = error_cells(data, name, file)
    rows: list[list[object]] = [
        [*row] for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    ]
    for (row, column), error in (errors or {}).items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = error
    columns = list(zip(*rows, strict=True))
    texts = [[_text(cell) for cell in column] for column in columns]
    if not any(map(any, texts)):
        return None
    stored = [
        np.array([cell if type(cell) in (int, float) else np.nan for cell in c], float) for c in columns
    ]
    grid = Grid.from_cells(map(pa.array, texts), np.arange(len(rows)) + 1, file, stored=stored)
    return replace(grid, sheet=name, hides_errors=errors is None)


def _holds_numbers(grid: Grid) -> bool:
    return any(cells.matches(column, r"^[-+]?[\d.,/-]+$").sum() > 1 for column in grid.columns.values())


def _opening_words(grid: Grid) -> set[str]:
    return {plain_name(cell) for column in grid.columns.values() for cell in column[:20].to_pylist()}


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # Excel keeps 15 digits, so a longer history comes out as an exponent, and is refused.
        return f"{cell:.14E}" if abs(cell) >= 1e15 else repr(cell).removesuffix(".0")
    return cell.date().isoformat() if isinstance(cell, datetime) else normalised(str(cell)).strip()
