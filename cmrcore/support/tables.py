"""Result tables: flat frames of float64, int32, bool and text, in which anything undefined is missing."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from cmrcore.support.arrays import Array, Floats

Schema = Mapping[str, type]
Columns = dict[str, Array]
Row = dict[str, Any]

ESTIMATE: Schema = {"estimate": float, "se": float, "lcl": float, "ucl": float}
TESTS: Schema = {"test": str, "method": str, "statistic": float, "df": float, "df2": float, "p_value": float}

LABELS = ("stratum", "tostratum", "session", "mixture")  # the key columns that only some families have
# A table's key is those of its columns that are named here.
KEY_COLUMNS = (
    *("case", "model", "test", "method", "mean_model", "criterion", "parameter", "quantity", "term", "at"),
    *LABELS,
    *("group", "time", "age", "cohort", "td", "history", "recaptured", "row", "col", "replicate"),
)

_TEXT = pd.StringDtype()
_BEFORE_PANDAS_3 = pd.__version__.startswith("2.")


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
    missing = np.full(rows, np.nan)
    return _frame({name: _column(content.get(name, missing), kind) for name, kind in schema.items()})


def _column(values: Any, kind: type) -> Any:
    """Arrays that are plainly of their kind skip the checks of `pd.array`, which take most of its time."""
    held = values.dtype.kind if isinstance(values, np.ndarray) else ""
    if kind is float:
        return np.asarray(values, dtype=np.float64)
    if kind is int and held in ("i", "f"):
        missing = values != values
        whole = np.where(missing, 0, values).astype(np.int32)
        if held == "i" or ((whole == values) | missing).all():
            return pd.arrays.IntegerArray(whole, missing)
    if kind is bool and held == "b":
        return pd.arrays.BooleanArray(values.copy(), np.zeros(len(values), bool))
    if kind is str and held in ("O", "U") and _TEXT.storage == "pyarrow":
        with suppress(pa.ArrowException):  # some are numbers
            return pd.arrays.ArrowStringArray(pa.array(values, pa.large_string(), from_pandas=True))
    return pd.array(values, dtype={int: "Int32", bool: "boolean", str: _TEXT}[kind])


def _frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    """Of float arrays and pandas' own. `pd.DataFrame` would take as long as a small model takes to fit."""
    (rows,) = {len(array) for array in columns.values()}
    floats = {name: array for name, array in columns.items() if isinstance(array, np.ndarray)}
    numbers = np.array(list(floats.values())).reshape(len(floats), rows)
    numbers[np.isinf(numbers)] = np.nan
    if _BEFORE_PANDAS_3:
        return pd.DataFrame({**columns, **dict(zip(floats, numbers, strict=True))}, copy=False)
    from pandas.api.internals import create_dataframe_from_blocks as from_blocks

    blocks = [(columns[name], np.array([at])) for at, name in enumerate(columns) if name not in floats]
    blocks += [(numbers, np.flatnonzero([name in floats for name in columns]))] * bool(floats)
    return cast(pd.DataFrame, from_blocks(blocks, pd.RangeIndex(rows), _headings(tuple(columns)).view()))


@lru_cache(maxsize=64)
def _headings(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def covariance_table(matrices: Sequence[tuple[str, Array, Floats]], kind: type) -> pd.DataFrame:
    """Each model's matrix, with the names of its rows, in long form: a million rows for 1,000 estimates."""
    sizes = np.array([len(names) for _, names, _ in matrices], np.int64)
    spans = [np.arange(end - size, end) for size, end in zip(sizes, sizes.cumsum(), strict=True)]
    row = np.concatenate([sizes[:0], *(span.repeat(len(span)) for span in spans)])
    col = np.concatenate([sizes[:0], *(np.tile(span, len(span)) for span in spans)])
    names = _column(np.concatenate([own for _, own, _ in matrices]) if matrices else [], kind)
    models = _column([name for name, _, _ in matrices], str).repeat(sizes**2)
    values = np.concatenate([np.zeros(0), *(matrix.ravel() for _, _, matrix in matrices)])
    return _frame({"model": models, "row": names.take(row), "col": names.take(col), "value": values})


def columns_of(table: pd.DataFrame) -> Columns:
    """What `make_table` would turn back into this table, given its schema."""
    return {
        str(name): column.to_numpy()
        if column.dtype.kind == "f"
        else np.where(column.isna(), np.array(None), column.to_numpy(object))
        for name, column in table.items()
    }


def schema_of(table: pd.DataFrame) -> Schema:
    kinds = {"f": float, "i": int, "b": bool}
    return {str(name): kinds.get(dtype.kind, str) for name, dtype in table.dtypes.items()}


def key_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if name in KEY_COLUMNS]
