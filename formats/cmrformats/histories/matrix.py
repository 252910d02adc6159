"""A bare matrix with one column for each occasion, perhaps between ids, and counts or variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.data.encounters import with_guessed_type
from cmrcore.data.histories import Histories
from cmrcore.data.symbols import parse_histories
from cmrcore.support.messages import warning
from cmrformats.data_source import DataSource
from cmrformats.histories.count_columns import from_count_columns, settle_layout
from cmrformats.histories.document import Document
from cmrformats.histories.plans.bare import is_matrix, matrix_plan
from cmrformats.histories.table import variables_of
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid

NO_SAMPLING = warning(
    "A cell with NA or a dot is read as no sampling, which differs from 0. If it means not caught, write 0."
)


def recognises(document: Document) -> bool:
    return is_matrix(document.grid)


def read(document: Document) -> Histories:
    plan = matrix_plan(document.grid, document.source)
    table, occasions, named = plan.table, plan.roles["occasions"], plan.roles.get("variables", [])
    source = plan.source.model_copy(update={"covariates": []}) if named else plan.source
    numbers = table.renamed({name: name for name in occasions + plan.free})
    histories = read_matrix(numbers, len(occasions), source)
    assert histories.lines is not None
    records = table.take(np.searchsorted(table.lines, histories.lines))
    variables, doubts = variables_of(records, named, plan.source)
    ids = plan.column("id")
    return replace(
        histories.with_notes(*doubts),
        variables=histories.variables.assign(**variables),
        ids=records.columns[ids].to_numpy(zero_copy_only=False) if ids else None,
        plan={"occasions": len(occasions)} | ({"covariates": named} if named else {}),
    )


def read_matrix(grid: Grid, occasions: int, source: DataSource) -> Histories:
    names = list(grid.columns)
    texts = joined([grid.columns[name] for name in names[:occasions]], grid)
    codes, symbols = parse_histories(texts, grid.refusal)
    columns = [grid.numbers(name) for name in names[occasions:]] or [np.ones(len(codes))]
    layout = settle_layout(columns, source)
    layout = layout._replace(notes=layout.notes if len(columns) > 1 else [])
    histories = replace(from_count_columns(codes, columns, layout, grid.file, grid.lines), symbols=symbols)
    has_na = any(cells.matches(grid.columns[name], "^NA$").any() for name in names[:occasions])
    return with_guessed_type(histories.with_notes(*grid.notes, *[NO_SAMPLING] * has_na))


def joined(columns: Sequence[pa.Array], grid: Grid) -> pa.Array:
    """Histories from one column of codes for each occasion."""
    columns = [pc.if_else(pc.equal(column, "NA"), ".", column) for column in columns]
    for occasion, column in enumerate(columns, 1):
        for row in np.flatnonzero(pc.utf8_length(column).to_numpy() != 1)[:1]:
            found = column[row].as_py()[:30]
            raise grid.refusal(
                row, f"occasion {occasion} has '{found}'. Write 1, 0, or a dot for no sampling."
            )
    return pc.binary_join_element_wise(*(column.cast(pa.string()) for column in columns), "")
