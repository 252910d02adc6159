"""The text that RMark's import.chdata reads: a table that starts with `ch`, with or without its header."""

import re
from dataclasses import replace

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.support.messages import InputError, listing, notice
from cmrformats.histories.document import Document
from cmrformats.histories.mark_syntax import Words
from cmrformats.histories.plans.bare import is_matrix
from cmrformats.histories.plans.choice import make_plan
from cmrformats.histories.table import as_frame, read_histories_column
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid, numbered
from cmrformats.tabular.header import under_header
from cmrformats.tabular.reading import PARQUET

_HISTORY = r"""["']?[01.]{2,}["']?"""
_ROW_COMMENT = re.compile(r"(?m)^[ \t]*/\*|\*/[ \t]*$")


def recognises(document: Document) -> bool:
    if document.binary:
        return not document.binary.startswith(PARQUET) and _opens_with_history(document.grid)
    if re.match(r"ch( [^\n,;\t]*)?\n", document.head):
        return True
    if re.match(rf"{_HISTORY}([\s,;]|$)", document.head):
        return _has_comments(document) or not is_matrix(document.grid)
    return bool(re.match(r"ch\t", document.head) and _has_comments(document))


def _opens_with_history(grid: Grid) -> bool:
    return bool(re.fullmatch(_HISTORY, grid.row(0)[0])) and not is_matrix(grid)


def _has_comments(document: Document) -> bool:
    return bool(_ROW_COMMENT.search(document.text, 0, 100_000))


def read(document: Document) -> Histories:
    words = Words(document.text, document.name) if _has_comments(document) else None
    grid = document.spaced_grid(words.without_comments()) if words else document.grid
    headless = re.fullmatch(_HISTORY, grid.row(0)[0])
    table = _named(grid, document) if headless else under_header(grid, ["ch"])
    histories = read_histories_column(
        make_plan(table, document.source.model_copy(update={"format": "rmark"}))
    )
    if words and histories.lines is not None and histories.ids is None:
        return replace(histories, ids=words.ids(histories.lines, histories.lines)).with_notes(*words.notes)
    return histories


def _named(grid: Grid, document: Document) -> Grid:
    others, names = list(grid.columns)[1:], document.source.covariates
    if names is None:
        if others and cells.matches(grid.columns[others[0]], r"^-?\d+$").all():
            message = "the table has no header, and its second column may be counts. Add a header, or name"
            raise InputError(f"{message} the columns after the history: --covariates freq,sex.", grid.file)
        names = others
        said = f"{grid.file} has no header. Its columns are called {listing(['ch', *names])}"
        grid = grid.noting(notice(f"{said}; `covariates` names those after the history."))
    if len(names) != len(others):
        message = f"{grid.file} has {len(others)} column(s) after the history, but {len(names)} are named."
        raise InputError(message, key=("data", "covariates"))
    return grid.renamed(dict(zip(grid.columns, numbered(["ch", *names]), strict=True)))


def write(histories: Histories) -> str:
    table = as_frame(replace(histories, ids=None)).to_csv(
        sep=" ", na_rep="NA", index=False, lineterminator="\n"
    )
    if histories.ids is None:
        return table
    comments = np.append("", [f"/* {animal} */ " for animal in histories.ids])
    return "".join(f"{comment}{row}\n" for comment, row in zip(comments, table[:-1].split("\n"), strict=True))
