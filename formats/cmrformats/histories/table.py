"""CSV, TSV and Excel tables with a column of histories."""

from collections.abc import Mapping, Sequence
from csv import QUOTE_NONNUMERIC
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cmrcore.data.frames import SPECIAL_COLUMNS, histories_from_frame, spelt_alike, variable_name
from cmrcore.data.histories import PRESENCE, SEEN, DataType, Histories, history_texts
from cmrcore.data.symbols import Coded
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError, Note
from cmrformats.data_source import DataSource
from cmrformats.histories.document import Document
from cmrformats.histories.plans.plan import Plan
from cmrformats.tabular.escaping import guard_text, unguarded
from cmrformats.tabular.grid import Grid, plain_name


def recognises(document: Document) -> bool:
    return document.plan.layout == "history"


def recognises_tabs(document: Document) -> bool:
    return document.grid.separator == "\t" and recognises(document)


def recognises_workbook(document: Document) -> bool:
    return bool(document.binary) and recognises(document)


def read(document: Document) -> Histories:
    if (layout := document.plan.layout) != "history":
        message = (
            f"{document.name} has no column of histories. Its layout is `{layout}`; state that, or nothing."
        )
        raise InputError(message, key=("data", "from"))
    return read_histories_column(document.plan)


def read_histories_column(plan: Plan) -> Histories:
    # '0101 and ="0101" are how people keep a spreadsheet from dropping zeros.
    texts = pc.utf8_trim(plan.table.columns[plan.roles["ch"][0]], "'=\" ")
    given = {"ch": pd.array(texts, "string[pyarrow]")}
    return _records(plan, given, plan.source.occasions, plan.source.encounters)


def with_codes(
    plan: Plan, coded: Coded, counts: Floats | None = None, data_type: DataType = "live"
) -> Histories:
    """Histories from one row of codes for each row of the table. Negative counts are losses."""
    given = {"ch": history_texts(np.minimum(coded.codes, SEEN))}
    if counts is not None:
        given["freq"] = counts
    has_states = data_type == "live" and (coded.symbols != PRESENCE or "state" in plan.roles)
    plan = plan.noting(*spelt_alike(coded.symbols, "the states"))
    return replace(
        _records(plan, given, None, "live"),
        codes=coded.codes,
        symbols=coded.symbols,
        data_type="multistate" if has_states else data_type,
    )


def _records(
    plan: Plan, given: Mapping[str, Any], occasions: int | None, encounters: DataType | None
) -> Histories:
    table, columns = plan.table, dict(given)
    if counts := plan.column("freq"):
        columns["freq"] = table.numbers(counts)
    if ids := plan.column("id"):
        columns["id"] = pd.array(unguarded(table.columns[ids]), "string[pyarrow]")
    variables, doubts = variables_of(table, plan.variables, plan.source)
    for name, values in variables.items():
        columns[variable_name(name)] = values
    histories = histories_from_frame(
        pd.DataFrame(columns, copy=False), occasions, encounters, table.file, table.lines
    )
    return replace(histories, plan=plan.keys()).with_notes(*table.notes, *doubts)


def variables_of(table: Grid, names: Sequence[str], source: DataSource) -> tuple[dict[str, Any], list[Note]]:
    """These columns, and the doubts about them. Those that form groups keep their spelling."""
    labels = {plain_name(name) for name in (*source.group_columns, *source.levels)}
    variables = {name: table.variable(name, plain_name(name) in labels) for name in names}
    doubts = [doubt for _, found in variables.values() for doubt in found]
    return {name: values for name, (values, _) in variables.items()}, doubts


def as_frame(histories: Histories) -> pd.DataFrame:
    """The table to write, with whole counts as integers, and no text that a spreadsheet would run."""
    taken = {name: f"data_{name}" for name in histories.variables.columns if name.lower() in SPECIAL_COLUMNS}
    frame = replace(histories, variables=histories.variables.rename(columns=taken)).to_frame()
    if (frame["freq"] == frame["freq"].round()).all():
        frame["freq"] = frame["freq"].astype(int)
    for name in frame.select_dtypes(exclude=["number", "bool"]).columns.drop("ch", errors="ignore"):
        frame[name] = frame[name].map(guard_text, na_action="ignore")
    return frame.rename(columns=guard_text)


def write(histories: Histories, separator: str = ",") -> str:
    return as_frame(histories).to_csv(
        sep=separator, index=False, quoting=QUOTE_NONNUMERIC, lineterminator="\n"
    )


def write_tabs(histories: Histories) -> str:
    return write(histories, "\t")
