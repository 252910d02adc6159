"""The search for a table's header, and the names that it gives the columns."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from cmrcore.support.messages import listing, notice, warning
from cmrformats.tabular import cells
from cmrformats.tabular.escaping import unguarded
from cmrformats.tabular.grid import TOO_MANY_CELLS, Grid, numbered, plain_name

ROW_NAMES = "row_name"
_OPENING_ROWS = 60


def under_header(grid: Grid, landmarks: Iterable[str] = ()) -> Grid:
    """Name the columns from the header, leaving out any title above it and totals below."""
    top = _header_row(grid, {plain_name(name) for name in landmarks})
    headings, rows = grid.row(top), np.arange(top + 1, len(grid.lines))
    notes = [notice(f"{grid.file}: the header is on line {grid.lines[top]}; the text above is skipped.")]
    notes = notes if top else []
    if rows.size and _ends_with_totals(grid, top):
        notes.append(notice(f"{grid.file}: the row of totals on line {grid.lines[-1]} is skipped."))
        rows = rows[:-1]
    if not rows.size:
        raise grid.refusal(top, "there are no rows of data below the header.")
    return _named(grid.take(rows).noting(*notes), unguarded(pa.array(headings)).to_pylist())


def _ends_with_totals(grid: Grid, top: int) -> bool:
    """By its label, or because it adds up columns of 0 and 1."""
    last = grid.row(-1)
    if re.fullmatch(r"(grand )?totals?:?|sum|effort", next(filter(None, last)).lower()):
        return True
    sums = [
        cells.matches(above, "^1$").sum() == int(cell)
        for cell, column in zip(last, grid.columns.values(), strict=True)
        if re.fullmatch("[2-9]|[1-9][0-9]{1,8}", cell)
        if cells.matches((above := column[top + 1 : -1])[:1000], r"^([01.]?|NA)$").all()
    ]
    return len(sums) > 1 and all(sums)


def _header_row(grid: Grid, landmarks: set[str]) -> int:
    rows = [grid.row(row) for row in range(min(len(grid.lines), _OPENING_ROWS))]
    filled = [sum(map(bool, row)) for row in rows]
    marked = [bool(landmarks & set(map(plain_name, row))) for row in rows]
    for top in np.flatnonzero(marked).tolist():
        if filled[top] > np.median(filled[top:]) / 2:
            return top
    usual = max(int(np.median(filled[len(rows) // 2 :])), min(2, max(filled)))
    # A first column of row names has no heading, and R's write.table leaves no room for one.
    short = [grid.ragged and not row[-1] and (filled[top] > 1 or marked[top]) for top, row in enumerate(rows)]
    return next(top for top, row in enumerate(rows) if filled[top] + (not row[0] or short[top]) >= usual)


def _named(body: Grid, headings: list[str]) -> Grid:
    if _follows_row_names(body, headings):
        headings = ["" if _row_numbers(body.columns["V1"]) else ROW_NAMES, *headings[:-1]]
    names, notes = {}, []
    for place, (heading, (default, column)) in enumerate(zip(headings, body.columns.items(), strict=True)):
        if not heading:
            filled = np.flatnonzero(~cells.missing(column))
            if not filled.size or (place == 0 and _row_numbers(column)):
                continue
            if body.ragged and not any(headings[place:]):
                raise body.refusal(filled[0], TOO_MANY_CELLS)
            heading = _made_up(place, headings)
            notes.append(notice(f"{body.file}: a column without a heading is called {heading}."))
        names[default] = heading
    if repeated := [name for name, times in Counter(names.values()).items() if times > 1]:
        notes.append(warning(f"{body.file}: of the columns called {listing(repeated)}, the first is used."))
    return body.renamed(dict(zip(names, numbered(names.values()), strict=True))).noting(*notes)


def _made_up(place: int, headings: list[str]) -> str:
    """A name that can neither displace a real V1 nor pass for one of its series."""
    if not any(re.fullmatch(r"[Vv]\d+", heading) for heading in headings):
        return f"V{place + 1}"
    return f"column_{place + 1}" if place else ROW_NAMES


def _follows_row_names(body: Grid, headings: list[str]) -> bool:
    """Whether the header is one short because each row starts with its name."""
    if not body.ragged or headings[-1] or not headings[0] or len(headings) < 2:
        return False
    first, second, *_ = columns = list(body.columns.values())
    if not body.is_distinct("V1") or cells.matches(columns[-1], "^$").mean() > 0.5:
        return False
    # Otherwise it is the last column that lacks its heading.
    heads_ids = re.search(r"(?i)id\b|name|ring|band|tag|animal|indiv", headings[0])
    if heads_ids and cells.matches(second, "^[01]$").all():
        return False
    return not cells.matches(first, "^[01.]{2,}$").all()


def _row_numbers(column: pa.Array) -> bool:
    values = cells.numbers(column)
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())
