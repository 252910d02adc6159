"""Tables of Jolly's totals n, m, R, r and z, which stand in for histories."""

import itertools
import re

import pandas as pd

from cmrcore.support.messages import Note
from cmrformats.histories.document import Document
from cmrformats.tabular.header import under_header

_LANDMARKS = ("n", "m", "z")
_OPENING_ROWS = 20


def read_totals(document: Document) -> tuple[pd.DataFrame, list[Note]] | None:
    """None if the file is not such a table. Its index holds the rows' lines, under the file's name."""
    if document.source.format or not any(map(_is_header, _opening(document))):
        return None
    grid = under_header(document.grid, _LANDMARKS)
    table, doubts = grid.to_frame()
    notes = [*document.notes, *grid.notes, *itertools.chain(*doubts.values())]
    return table.set_axis(pd.Index(grid.lines, name=document.name)), notes


def _opening(document: Document) -> list[str]:
    if not document.binary:
        return document.head.split("\n")[:_OPENING_ROWS]
    return [" ".join(document.grid.row(row)) for row in range(len(document.grid.lines))[:_OPENING_ROWS]]


def _is_header(line: str) -> bool:
    words = set(re.findall(r"\w+", line.lower()))
    return len(words & {"r", *_LANDMARKS}) >= 3 and "n" in words and "ch" not in words and "=" not in line
