"""The BIOMECO format of U-CARE and E-SURGE: the matrix's size, two lines for label files, then the matrix."""

import re

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.support.messages import InputError
from cmrformats.histories.count_columns import count_texts
from cmrformats.histories.document import Document
from cmrformats.histories.matrix import read_matrix
from cmrformats.histories.plans.bare import before_one_count, stated_occasions
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid

_FEWEST_ROWS = 10  # fewer may have one 1 in their last occasions by chance
_HEADER = re.compile(r"\s*+([0-9]{1,12})[ \t]+([0-9]{1,12})[ \t]*(?:\n\s*+[^\s\d.-]\S*[ \t]*){2}\n")


def recognises(document: Document) -> bool:
    return bool(_HEADER.match(document.head))


def read(document: Document) -> Histories:
    header = _HEADER.match(document.text)
    if header is None:
        raise InputError(
            "the file must open with the numbers of rows and columns, and two lines of $.", document.name
        )
    body = "\n" * header[0].count("\n") + document.text[header.end() :]
    grid = document.spaced_grid(body)
    if (int(header[1]), int(header[2])) != (len(grid.lines), len(grid.columns)):
        message = f"the file announces {header[1]} rows and {header[2]} columns"
        raise InputError(f"{message}, but has {len(grid.lines)} and {len(grid.columns)}.", document.name, 1)
    occasions = stated_occasions(grid, document.source) or _before_groups(grid) or before_one_count(grid)
    return read_matrix(grid, occasions, document.source)


def _before_groups(grid: Grid) -> int | None:
    """The number of occasions, if each row has just one count in several last columns."""
    counted = np.array([cells.numbers(column) != 0 for column in grid.columns.values()])
    if len(grid.lines) < _FEWEST_ROWS:
        return None
    for occasions in range(len(counted) - 2, 1, -1):
        if (counted[occasions:].sum(axis=0) == 1).all():
            # An empty column before them may be an occasion or a group.
            return occasions if counted[occasions - 1 : occasions + 1].any(axis=1).all() else None
    return None


def write(histories: Histories) -> str:
    counts = count_texts(histories)
    rows = (
        " ".join([*history, *rest]) + "\n" for history, *rest in zip(histories.text(), *counts, strict=True)
    )
    return f"{histories.records} {histories.occasions + len(counts)}\n$\n$\n{''.join(rows)}"
