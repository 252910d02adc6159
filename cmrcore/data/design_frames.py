"""Design tables that are given as data frames."""

from collections.abc import Mapping, Sequence

import pandas as pd

from cmrcore.data.frames import as_variables, numbers_as_text
from cmrcore.support.messages import InputError, issue_warnings


def design_frames(tables: Sequence[pd.DataFrame] | Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    named = named_tables(tables)
    for table in named.values():
        if not isinstance(table, pd.DataFrame):
            raise InputError("give data frames. cmrformats.fit_file takes files.", key=("design_tables",))
        issue_warnings(numbers_as_text(table))
    return {name: as_variables(table) for name, table in named.items()}


def named_tables(tables: Sequence[pd.DataFrame] | Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
    if isinstance(tables, Mapping):
        return tables
    listed = [tables] if isinstance(tables, pd.DataFrame | str) else tables
    return {f"design table {number}": table for number, table in enumerate(listed, start=1)}
