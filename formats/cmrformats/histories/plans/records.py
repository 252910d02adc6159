"""The rows of a table that the key `records` keeps."""

import numpy as np
import pandas as pd

from cmrcore.support.messages import InputError, at_key, notice
from cmrformats.tabular.grid import Grid


def chosen_records(table: Grid, condition: str | None) -> Grid:
    """As if the other rows were not in the file."""
    if condition is None:
        return table
    from cmrcore.formulas.evaluation import rows_where

    frame = pd.DataFrame({name: table.variable(name)[0] for name in table.columns})
    with at_key("data", "records"):
        if not (chosen := rows_where(frame, condition)).any():
            raise InputError(f"no row satisfies '{condition}'.")
    said = f"`records` keeps {chosen.sum():,} of the {len(chosen):,} rows."
    return table.take(np.flatnonzero(chosen)).noting(notice(said))
