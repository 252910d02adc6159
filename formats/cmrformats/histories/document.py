"""A data file being read: each view of it is worked out once, for detection and reading alike."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Self

import pyarrow as pa

from cmrcore.support.messages import InputError, Note
from cmrformats.data_source import Columns, DataSource
from cmrformats.histories.plans import names
from cmrformats.histories.plans.plan import Plan, stated_names
from cmrformats.tabular.delimited import parse_delimited
from cmrformats.tabular.grid import Grid
from cmrformats.tabular.header import under_header
from cmrformats.tabular.parquet import parquet_grid, parse_parquet
from cmrformats.tabular.reading import PARQUET, WORKBOOK, parse_grid
from cmrformats.text import decode, read_bytes

COMMENT = r"(?s)/\*.*?(?:\*/|\Z)"
UNCLOSED_COMMENT = "the comment opened here is never closed. Add */."
_OPENING_ROWS = 1000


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

    @classmethod
    def of(cls, source: DataSource) -> Self:
        return cls(read_bytes(source.path), source)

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
        return under_header(self.grid, self._landmarks)

    @cached_property
    def parquet(self) -> pa.Table:
        return parse_parquet(self.binary, self.name)

    @cached_property
    def plan(self) -> Plan:
        """Of a table with a header. A Parquet file's column of histories is read from the file itself."""
        from cmrformats.histories.plans.choice import history_plan, make_plan

        if self.binary.startswith(PARQUET):
            opening = under_header(parquet_grid(self.parquet[:_OPENING_ROWS], self.name), self._landmarks)
            if plan := history_plan(opening, self.source):
                return plan
        return make_plan(self.table, self.source)

    @property
    def _landmarks(self) -> tuple[str, ...]:
        stated = [name for role in Columns.model_fields for name in stated_names(self.source, role)]
        return (*stated, *names.HISTORY, *names.PLAIN_ID, "firstfound")
