"""What python-calamine does not tell of an xlsx sheet: its extent beforehand, and its error cells."""

import io
import re
import zipfile
from xml.etree import ElementTree

from cmrcore.support.messages import InputError
from cmrformats.tabular.grid import check_size

_PLACE = re.compile(rb'\br="([A-Z]{1,7})(\d{1,10})"[^>]*(?<!/)>')
_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")


def error_cells(data: bytes, sheet: str, file: str) -> dict[tuple[int, int], str] | None:
    """By row and column, from 0. None for the other kinds of workbook, whose errors pass for empty cells."""
    xml = _sheet_xml(data, sheet) if data.startswith(b"PK") else None
    if xml is None:
        return None
    _check_extent(xml, sheet, file)
    errors = {}
    for cell in _CELL.finditer(xml) if b't="e"' in xml or _FORMULA.search(xml) else ():
        if (error := _error(cell[1], cell[2])) and (place := _PLACE.search(cell[0])):
            errors[int(place[2]) - 1, _column_number(place[1]) - 1] = error
    return errors


def _error(attributes: bytes, content: bytes) -> str | None:
    value = _VALUE.search(content)
    if b't="e"' in attributes:
        return value[1].decode(errors="replace") if value else "#VALUE!"
    # A program that writes formulas may leave it to Excel to work them out.
    return "#CALC!" if not value and b't="str"' not in attributes and _FORMULA.search(content) else None


def _sheet_xml(data: bytes, sheet: str) -> bytes | None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name.lower(): name for name in archive.namelist()}

        def elements(member: str) -> list[dict[str, str]]:
            found = ElementTree.fromstring(archive.read(members[member])).iter() if member in members else ()
            return [{key.rpartition("}")[2]: value for key, value in each.items()} for each in found]

        link = [
            each["id"] for each in elements("xl/workbook.xml") if each.get("name") == sheet and "id" in each
        ]
        for each in elements("xl/_rels/workbook.xml.rels"):
            member = "xl/" + each.get("Target", "").lower().removeprefix("/").removeprefix("xl/")
            if each.get("Id") in link and member in members:
                return archive.read(members[member])
    return None


def _check_extent(xml: bytes, sheet: str, file: str) -> None:
    """The library allocates the whole rectangle out to a sheet's farthest value."""
    if places := _PLACE.findall(xml):
        letters, rows = max((len(column), column) for column, _ in places)[1], {row for _, row in places}
        try:
            check_size(max(map(int, rows)), _column_number(letters), file)
        except InputError as error:
            remedy = "Delete any stray cell far from the table, or state another `sheet`."
            raise InputError(f"on the sheet '{sheet}', {error.message} {remedy}", file) from None


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
