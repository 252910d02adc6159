"""Excel workbooks, read through the optional python-calamine."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable
from datetime import datetime

import numpy as np
import pyarrow as pa

from cmrcore.support import limits
from cmrcore.support.messages import InputError, listing, notice, suggestion
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid, check_size, plain_name
from cmrformats.text import normalised


def parse_workbook(data: bytes, file: str, sheet: str | None = None, landmarks: Iterable[str] = ()) -> Grid:
    """The named sheet, or else the only one that holds data."""
    sheets = _sheets(data, file)
    if sheet is not None and sheet not in sheets:
        raise InputError(f"there is no sheet '{sheet}' with data. {suggestion(sheet, sheets)}", file)
    if not sheets:
        raise InputError("the workbook is empty.", file)
    if sheet is not None or len(sheets) == 1:
        return sheets[sheet or next(iter(sheets))]
    wanted = set(map(plain_name, landmarks))
    tables = [name for name, grid in sheets.items() if _holds_numbers(grid)]
    chosen = [name for name in tables if wanted & _opening_words(sheets[name])] or tables
    if len(chosen) != 1:
        message = f"the data may be on any of the sheets {listing(chosen or sheets)}."
        raise InputError(f"{message} State `sheet`, or save that sheet alone.", file)
    return sheets[chosen[0]].noting(notice(f"{file}: the data are read from the sheet '{chosen[0]}'."))


def _holds_numbers(grid: Grid) -> bool:
    return any(cells.matches(column, r"^[-+]?[\d.,/-]+$").sum() > 1 for column in grid.columns.values())


def _opening_words(grid: Grid) -> set[str]:
    return {plain_name(cell) for column in grid.columns.values() for cell in column[:20].to_pylist()}


def _sheets(data: bytes, file: str) -> dict[str, Grid]:
    try:
        import python_calamine
    except ImportError:
        raise InputError("reading a workbook needs `pip install 'cmrcore[xlsx]'`.", file) from None
    try:
        if data.startswith(b"PK"):
            _check_extent(data, file)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names
        }
    except (python_calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"this is not a readable workbook ({error}). Save it again as xlsx.", file) from None
    texts = {name: [[_text(cell) for cell in row] for row in rows] for name, rows in sheets.items()}
    return {
        name: Grid.from_cells(map(pa.array, zip(*rows, strict=True)), np.arange(len(rows)) + 1, file)
        for name, rows in texts.items()
        if any(map(any, rows))
    }


def _check_extent(data: bytes, file: str) -> None:
    """The reader allocates the whole rectangle out to a sheet's farthest value."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
            raise InputError(
                f"unpacked, the workbook is over the limit of {limits.FILE_BYTES:,} bytes.", file
            )
        for name in archive.namelist():
            places = re.findall(rb'\br="([A-Z]{1,7})(\d{1,10})"[^>]*(?<!/)>', archive.read(name))
            if places:
                letters = max((len(column), column) for column, _ in places)[1]
                columns = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
                check_size(max(int(row) for _, row in places), columns, file)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # Excel keeps 15 digits, so a longer history comes out as an exponent, and is refused.
        return f"{cell:.14E}" if abs(cell) >= 1e15 else repr(cell).removesuffix(".0")
    return cell.date().isoformat() if isinstance(cell, datetime) else normalised(str(cell)).strip()
