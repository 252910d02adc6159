"""The HEADED format of U-CARE and E-SURGE, whose first line tags each column: H:, S:, RC:, $COV: or COV:."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.data.encounters import with_guessed_type
from cmrcore.data.histories import Histories
from cmrcore.data.symbols import parse_histories
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError
from cmrformats.histories.count_columns import (
    Layout,
    exact,
    from_count_columns,
    settle_layout,
    signed_counts,
    stated_counts,
)
from cmrformats.histories.document import Document
from cmrformats.histories.mark_syntax import Words
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid, as_factor, numbered

_TAG = re.compile(r"(?i)(H|S|RC|\$COV|COV):(.*)")


def recognises(document: Document) -> bool:
    return bool(re.search(r"(?im)^[ \t]*(?:(?:S|RC|\$?COV):\S*+[ \t]++)*+H:(?!\\)", document.head))


def read(document: Document) -> Histories:
    table, tagged = _tagged_columns(document)
    spaced = [table.columns[column] for column in tagged["H"]]
    texts = pc.binary_join_element_wise(*(column.cast(pa.string()) for column in spaced), ",")
    codes, symbols = parse_histories(texts, table.refusal)
    counts = [table.numbers(column) for column in tagged["S"]] or [np.ones(len(codes))]
    for column in tagged["RC"]:
        removed = np.nan_to_num(table.numbers(column)) != 0
        counts = [np.where(removed, -np.abs(values), values) for values in counts]
    layout = Layout(1, {}, [])
    if len(counts) > 1:
        labels = list(tagged["S"].values())
        stated = document.source.groups if stated_counts(document.source) == len(counts) else None
        source = document.source.model_copy(update={"covariates": None, "groups": stated})
        layout = settle_layout(counts, source, labels)
    histories = from_count_columns(codes, counts, layout, document.name, table.lines).with_notes(*table.notes)
    histories = with_guessed_type(replace(histories, symbols=symbols))
    return _with_covariates(histories, table.take(np.nonzero(np.column_stack(counts))[0]), tagged)


def _tagged_columns(document: Document) -> tuple[Grid, dict[str, dict[str, str]]]:
    """The rows below the tags, and for each tag its columns and their labels."""
    text = Words(document.text, document.name).without_comments().replace("\t", " ")
    grid = document.spaced_grid(text)
    top = int(np.argmax(cells.matches(grid.columns["V1"], f"^{_TAG.pattern}")))
    tagged: dict[str, dict[str, str]] = {tag: {} for tag in ("H", "S", "RC", "$COV", "COV")}
    table = grid.take(np.arange(top + 1, len(grid.lines)))
    for (column, values), heading in zip(table.columns.items(), grid.row(top), strict=True):
        empty = cells.matches(values, "^$")
        if tag := _TAG.fullmatch(heading):
            tagged[tag[1].upper()][column] = tag[2] or str(len(tagged[tag[1].upper()]) + 1)
        elif heading:
            raise grid.refusal(top, f"'{heading[:30]}' is not one of the tags H:, S:, RC:, $COV: and COV:.")
        for row in np.flatnonzero(empty == bool(heading))[:1]:
            raise table.refusal(row, "this row does not have one value for each tag of the header.")
    if not tagged["H"] or not table.lines.size:
        raise InputError("the file needs a column tagged H:, and histories below it.", document.name)
    return table, tagged


def _with_covariates(histories: Histories, table: Grid, tagged: dict[str, dict[str, str]]) -> Histories:
    """Text covariates form groups, as in U-CARE."""
    values: list[Floats | pd.Categorical] = [table.numbers(column) for column in tagged["COV"]]
    values += [as_factor(table.columns[column]) for column in tagged["$COV"]]
    names = numbered([*histories.groups, *tagged["COV"].values(), *tagged["$COV"].values()])
    variables = histories.variables.assign(**dict(zip(names[len(histories.groups) :], values, strict=True)))
    factors = variables.select_dtypes("category")
    groups = tuple(factors.columns[factors.notna().all()])
    order = histories.group_order if groups == histories.groups else ()
    return replace(histories, variables=variables, groups=groups, group_order=order)


def write(histories: Histories) -> str:
    columns = {"H:": histories.text(), "S:": exact(signed_counts(histories))}
    for name, values in histories.variables.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            columns[f"$COV:{name}"] = values.astype(object).fillna("NA").to_numpy()
        else:
            columns[f"COV:{name}"] = exact(values.to_numpy(), "NA")
    return "".join(" ".join(row) + "\n" for row in [columns, *zip(*columns.values(), strict=True)])
