"""A data file being read: each view of it is worked out once, for detection and reading alike."""

import re
from dataclasses import replace
from functools import cached_property

from cmrcore.support.messages import InputError, Note, suggestion
from cmrformats.data_source import DataSource
from cmrformats.tabular.delimited import parse_delimited
from cmrformats.tabular.grid import Grid
from cmrformats.tabular.reading import PARQUET, WORKBOOK, parse_grid
from cmrformats.text import decode

COMMENT = r"(?s)/\*.*?(?:\*/|\Z)"
UNCLOSED_COMMENT = "the comment opened here is never closed. Add */."

# The names under which a column is found when `columns` does not name it.
USUAL_NAMES = {
    "ch": ("ch", "capture history", "encounter history", "history", "caphist", "hist", "eh"),
    "freq": ("freq",),
    "id": ("id", "animal id", "individual id", "tag id", "individual", "animal", "tag", "ring", "band"),
    "date": ("date", "capture date", "datetime", "occasion", "session", "year"),
    "fate": ("fate", "event"),
}


def _without_quoted_lines(text: str) -> str:
    """A spreadsheet that holds each record of an .inp in one cell may save it in quotes."""
    if re.match(r'\s*"[^"\n]*(;|\*/) *"\n', text):
        return re.sub(r'(?m)^"([^"\n]*)"$', r"\1", text)
    return text


class Document:
    def __init__(self, data: bytes, source: DataSource) -> None:
        self.source = source
        self.name = source.path
        self.notes: list[Note] = []
        self.binary = data if data.startswith((PARQUET, *WORKBOOK)) else b""
        self.text = ""
        if not self.binary:
            self.text, self.notes = decode(data, self.name, source.encoding)
            self.text = _without_quoted_lines(self.text)
            if not re.search(r"\S", self.head):
                raise self._emptiness()

    def _emptiness(self) -> InputError:
        for comment in re.finditer(COMMENT, self.text):
            if not comment[0][2:].endswith("*/"):
                return InputError(UNCLOSED_COMMENT, self.name, self.text.count("\n", 0, comment.start()) + 1)
        return InputError("the file is empty, or is all one /* comment */.", self.name)

    @cached_property
    def head(self) -> str:
        """The opening lines, without comments."""
        opening = re.sub(COMMENT, " ", self.text[:500_000]).lstrip() or self.text[500_000:].lstrip()
        return opening if len(opening) < 10_000 else opening[:10_000].rpartition("\n")[0] or opening[:10_000]

    @cached_property
    def grid(self) -> Grid:
        grid = parse_grid(self.binary or self.text, self.name, self.source.sheet, self._landmarks)
        return replace(grid, decimal=grid.decimal or self.source.decimal)

    def spaced_grid(self, text: str) -> Grid:
        """The words of this file's text, after a reader has blanked out what is not its table."""
        return replace(parse_delimited(text, self.name, " "), decimal=self.source.decimal)

    @cached_property
    def table(self) -> Grid:
        """The grid under its header."""
        return self.grid.under_header(self._landmarks)

    @property
    def _landmarks(self) -> tuple[str, ...]:
        stated = filter(None, [getattr(self.source.columns, role) for role in USUAL_NAMES])
        return (*stated, *(self.source.columns.occasions or ()), *USUAL_NAMES["ch"], *USUAL_NAMES["id"][:4])

    def column(self, role: str, table: Grid | None = None) -> str | None:
        """The name of the column that holds `ch`, `freq`, `id`, `date` or `fate`, if there is one."""
        table = table or self.table
        stated = getattr(self.source.columns, role)
        if stated is None:
            return table.find(*USUAL_NAMES[role])
        return self.stated_column(stated, role, table)

    def stated_column(self, stated: str, role: str, table: Grid) -> str:
        if found := table.find(stated):
            return found
        message = f"{self.name} has no column '{stated}'. {suggestion(stated, table.columns)}"
        raise InputError(message, key=("data", "columns", role))
