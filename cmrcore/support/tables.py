"""Result tables: flat frames of float64, int32, bool and text, in which anything undefined is missing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.support.arrays import Array, Floats

Schema = Mapping[str, type]
Columns = dict[str, Array]

ESTIMATE: Schema = {"estimate": float, "se": float, "lcl": float, "ucl": float}
TESTS: Schema = {"test": str, "method": str, "statistic": float, "df": float, "df2": float, "p_value": float}

LABELS = ("stratum", "tostratum", "session", "mixture")  # the key columns that only some families have
# A table's key is those of its columns that are named here.
KEY_COLUMNS = (
    *("case", "model", "test", "method", "mean_model", "criterion", "parameter", "quantity", "term", "at"),
    *LABELS,
    *("group", "time", "age", "cohort", "td", "history", "recaptured", "row", "col", "replicate"),
)

_PANDAS_TYPES: dict[type, Any] = {int: pd.Int32Dtype(), bool: pd.BooleanDtype(), str: pd.StringDtype()}


def stack(parts: Sequence[Columns]) -> Columns:
    """Rows under rows. A column that a part lacks is missing there."""
    if len(parts) == 1:
        return parts[0]
    lengths = [len(next(iter(part.values()))) for part in parts]
    names = {name: column.dtype.kind in "fi" for part in parts for name, column in part.items()}
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full(rows, np.nan if numeric else None)
                for part, rows in zip(parts, lengths, strict=True)
            ]
        )
        for name, numeric in names.items()
    }


def make_table(schema: Schema, content: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """A table from its columns or its rows. Columns left out, None and infinities become missing."""
    if not isinstance(content, Mapping):
        content = {name: [row.get(name) for row in content] for name in schema}
    rows = max((len(column) for column in content.values()), default=0)
    columns = {
        name: _column(content[name] if name in content else [None] * rows, kind)
        for name, kind in schema.items()
    }
    return pd.DataFrame(columns, copy=False)


def _column(values: Any, kind: type) -> Any:
    if kind is int and isinstance(values, np.ndarray) and values.dtype.kind == "i":  # no need to inspect each
        return pd.arrays.IntegerArray(values.astype(np.int32), np.zeros(len(values), bool))
    if kind is not float:
        return pd.array(values, dtype=_PANDAS_TYPES[kind])
    numbers = np.asarray(values, dtype=np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def covariance_table(matrices: Sequence[tuple[str, Array, Floats]], kind: type) -> pd.DataFrame:
    """Each model's matrix, with the names of its rows, in long form: a million rows for 1,000 estimates."""
    sizes = np.array([len(names) for _, names, _ in matrices], np.int64)
    spans = [np.arange(end - size, end) for size, end in zip(sizes, sizes.cumsum(), strict=True)]
    row = np.concatenate([sizes[:0], *(span.repeat(len(span)) for span in spans)])
    col = np.concatenate([sizes[:0], *(np.tile(span, len(span)) for span in spans)])
    names = _column(np.concatenate([own for _, own, _ in matrices]) if matrices else [], kind)
    models = _column([name for name, _, _ in matrices], str).repeat(sizes**2)
    values = np.concatenate([np.zeros(0), *(matrix.ravel() for _, _, matrix in matrices)])
    columns = {
        "model": models,
        "row": names.take(row),
        "col": names.take(col),
        "value": _column(values, float),
    }
    return pd.DataFrame(columns, copy=False)


def schema_of(table: pd.DataFrame) -> Schema:
    kinds = {"f": float, "i": int, "b": bool}
    return {str(name): kinds.get(dtype.kind, str) for name, dtype in table.dtypes.items()}


def key_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if name in KEY_COLUMNS]
