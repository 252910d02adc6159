"""CSV, TSV and Excel tables with a column of histories."""

from collections.abc import Mapping
from csv import QUOTE_NONNUMERIC
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from cmrcore.data.frames import SPECIAL_COLUMNS, histories_from_frame
from cmrcore.data.histories import Histories
from cmrcore.support.messages import InputError, listing
from cmrformats.histories.document import Document
from cmrformats.tabular.escaping import guard_text, unguarded
from cmrformats.tabular.grid import Grid


def recognises(document: Document) -> bool:
    return document.column("ch") is not None


def recognises_tabs(document: Document) -> bool:
    return document.grid.separator == "\t" and recognises(document)


def recognises_workbook(document: Document) -> bool:
    return bool(document.binary) and recognises(document)


def read(document: Document) -> Histories:
    return read_grid(document.table, document)


def read_grid(table: Grid, document: Document) -> Histories:
    history = document.column("ch", table)
    if history is None:
        message = (
            f"there is no column `ch` among {listing(table.columns)}. Name it with `columns: {{ch: NAME}}`."
        )
        raise InputError(message, document.name)
    # '0101 and ="0101" are how people keep a spreadsheet from dropping zeros.
    texts = pc.utf8_trim(table.columns[history], "'=\" ")
    return with_histories(
        table, document, {"ch": pd.array(texts, "string[pyarrow]")}, {history}, document.source.encounters
    )


def with_histories(
    table: Grid, document: Document, given: Mapping[str, Any], used: set[str], encounters: str | None
) -> Histories:
    """Histories from the `given` columns, and from the counts, ids and variables that are not yet `used`."""
    columns, notes, source = dict(given), list(table.notes), document.source
    if "freq" not in given and (counts := document.column("freq", table)):
        columns["freq"], used = table.numbers(counts), used | {counts}
    if (ids := _id_column(table, document)) and ids not in used:
        columns["id"], used = pd.array(unguarded(table.columns[ids]), "string[pyarrow]"), used | {ids}
    for name in table.columns:
        if name not in used:
            free = f"data_{name}" if name.lower() in SPECIAL_COLUMNS[:3] else name
            columns[free], doubts = table.variable(name)
            notes += doubts
    frame = pd.DataFrame(columns, copy=False)
    return histories_from_frame(frame, source.occasions, encounters, table.file, table.lines).with_notes(
        *notes
    )


def _id_column(table: Grid, document: Document) -> str | None:
    """A column such as `tag` is an ordinary variable unless it tells the rows apart."""
    name = document.column("id", table)
    if name is None or name.lower() == "id" or document.source.columns.id:
        return name
    return name if table.is_distinct(name) else None


def as_frame(histories: Histories) -> pd.DataFrame:
    """The table to write, with whole counts as integers, and no text that a spreadsheet would run."""
    taken = {name: f"data_{name}" for name in histories.variables.columns if name.lower() in SPECIAL_COLUMNS}
    frame = replace(histories, variables=histories.variables.rename(columns=taken)).to_frame()
    if (frame["freq"] == frame["freq"].round()).all():
        frame["freq"] = frame["freq"].astype(int)
    for name in frame.select_dtypes(exclude=["number", "bool"]).columns.drop("ch"):
        frame[name] = frame[name].map(guard_text, na_action="ignore")
    return frame.rename(columns=guard_text)


def write(histories: Histories, separator: str = ",") -> str:
    return as_frame(histories).to_csv(
        sep=separator, index=False, quoting=QUOTE_NONNUMERIC, lineterminator="\n"
    )


def write_tabs(histories: Histories) -> str:
    return write(histories, "\t")
