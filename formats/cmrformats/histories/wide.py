"""Tables with one row for each animal and one 0/1 column for each occasion or date."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.data.frames import history_texts, parse_codes
from cmrcore.data.histories import MISSED, NOT_SAMPLED, Histories
from cmrcore.support.messages import InputError, listing, notice, warning
from cmrformats.histories.document import Document
from cmrformats.histories.matrix import joined
from cmrformats.histories.occasion_columns import MISSED_CELL, SEEN_CELL, coded_series, occasion_columns
from cmrformats.histories.schedule import schedule
from cmrformats.histories.table import with_histories
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid


def recognises(document: Document) -> bool:
    if document.source.columns.occasions:
        return True
    table, ids = document.table, document.column("id")
    if ids and document.column("date") and not table.is_distinct(ids):
        return False  # one row for each capture
    if {"0.1", "1.1"} & set(table.columns):
        return False  # what passed for the header is a row of a bare matrix
    return bool(coded_series(table))


def read(document: Document) -> Histories:
    table, dated = document.table, occasion_columns(document)
    if len(dated) < 2:
        raise InputError(
            "a wide table needs a column of 0 and 1 for each of two or more occasions.", table.file
        )

    def in_header(_: int, message: str) -> InputError:
        return InputError(f"in the header, {message}", table.file)

    plan = schedule(list(dated.values()), document.source.dates, in_header)
    codes = parse_codes(joined(_as_codes(table, list(dated)), table), table.refusal)
    pooled = np.full((len(codes), len(plan.times)), NOT_SAMPLED, np.int8)
    for column, occasion in enumerate(plan.occasion):
        if occasion >= 0:
            pooled[:, occasion] = np.maximum(pooled[:, occasion], codes[:, column])
    pooled[:, ~np.isin(np.arange(len(plan.times)), plan.occasion)] = MISSED
    notes = [notice(f"The occasions come from the {len(dated)} columns {listing(dated)}.")]
    if outside := [name for name, occasion in zip(dated, plan.occasion, strict=True) if occasion < 0]:
        notes.append(warning(f"The columns {listing(outside)} fall in no occasion, and are left out."))
    if (codes == NOT_SAMPLED).any():
        notes.append(warning("A cell with NA or a dot is read as no sampling, which differs from 0."))
    histories = with_histories(table, document, {"ch": history_texts(pooled)}, set(dated), "live")
    return plan.applied_to(histories.with_notes(*notes))


def _as_codes(table: Grid, names: list[str]) -> list[pa.Array]:
    """An empty cell means 0 only where no cell says 0."""
    columns = [table.columns[name] for name in names]
    blank = "" if any(cells.matches(column, MISSED_CELL).any() for column in columns) else "0"
    for pattern, code in (SEEN_CELL, "1"), (MISSED_CELL, "0"), ("^$", blank), ("(?i)^n/?a$", "."):
        columns = [pc.if_else(cells.matches(column, pattern), code, column) for column in columns]
    return columns
