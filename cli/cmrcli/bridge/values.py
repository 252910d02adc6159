"""What JSON has no word for: formulas, data frames and saved fits. rbridge/R/values.R is the other half."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrformats.results.folder import read_results, write_results
from cmrformats.results.manifest import MANIFEST, read_manifest

Table = TypeVar("Table")

_NA_INTEGER = -(2**31)
_NA_DOUBLE = 0x7FF0_0000_0000_07A2  # the one NaN that R calls NA
_SAVED_TABLES = ("models", "beta", "real", "derived")  # enough to rebuild a fit, and to simulate from it


@dataclass(frozen=True)
class Formula:
    """An R formula, which stands either for a model's formula or for an expression."""

    text: str


def decoded(value: dict[str, Any]) -> object:
    match value:
        case {"$formula": text}:
            return Formula(text)
        case {"$frame": columns}:
            return pd.DataFrame({column["name"]: _decoded_column(**column) for column in columns})
        case {"$saved": files}:
            return _restored(files)
    return value


def _decoded_column(name: str, kind: str, data: str, levels: list[str] | None = None) -> Any:
    if kind == "double":
        numbers = np.frombuffer(b64decode(data), "<f8")
        return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA makes numpy warn
    whole = np.frombuffer(b64decode(data), "<i4")
    missing = whole == _NA_INTEGER
    if levels is None:
        return pd.arrays.IntegerArray(whole, missing).astype("boolean" if kind == "logical" else "Int32")
    labels = pd.Categorical.from_codes(np.where(missing, 0, whole) - 1, pd.Index(levels, dtype=str))
    return labels if kind == "factor" else labels.astype("string")


def encoded(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        return [{"name": name, **_encoded_column(column)} for name, column in value.items()]
    if isinstance(value, Histories):
        kept = ("begin_time", "initial_age", "groups", "group_order", "data_type")
        layout = {name: getattr(value, name) for name in kept} | {
            "intervals": value.stated_intervals.tolist()
        }
        layout |= {"occasions": value.occasions} if value.data_type == "nest" else {}
        return {"frame": value.to_frame(), "layout": layout}
    if isinstance(value, Results):
        saved = None if value.data is None else _saved(value)
        return {"tables": value.tables, "command": value.command, "analysis": value.analysis, "saved": saved}
    raise TypeError(f"{type(value).__name__} cannot be sent to R")


def _encoded_column(column: pd.Series) -> dict[str, Any]:
    if column.dtype.kind == "f":
        numbers = column.to_numpy("<f8", na_value=np.nan)
        bits = np.where(np.isnan(numbers), _NA_DOUBLE, numbers.view("<i8"))
        return {"kind": "double", "data": _text(bits.astype("<i8").tobytes())}
    if column.dtype.kind in "ib":
        whole = column.astype("Int32").to_numpy("<i4", na_value=_NA_INTEGER)
        return {"kind": "integer" if column.dtype.kind == "i" else "logical", "data": _text(whole.tobytes())}
    labels = pd.Categorical(column)
    codes = np.where(labels.codes < 0, np.int32(_NA_INTEGER), labels.codes.astype(np.int32) + 1)
    return {
        "kind": "factor" if column.dtype == "category" else "character",
        "data": _text(codes.astype("<i4").tobytes()),
        "levels": labels.categories.tolist(),
    }


def _text(data: bytes) -> str:
    return b64encode(data).decode()


def _kept(tables: Mapping[str, Table]) -> dict[str, Table]:
    return {name: tables[name] for name in _SAVED_TABLES if name in tables}


def _saved(results: Results) -> dict[str, str]:
    """The files of a small result folder. That format is kept readable, so an old .rds file is too."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "results")
        write_results(replace(results, tables=_kept(results.tables)), folder)
        return {name: _text((folder / name).read_bytes()) for name in read_manifest(folder).files()}


def _restored(files: dict[str, str]) -> Results:
    """The manifest may list more tables than were kept. It alone names the files, as it is checked."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "inputs").mkdir()
        (folder / MANIFEST).write_bytes(b64decode(files[MANIFEST]))
        manifest = read_manifest(folder)
        for name in files.keys() & set(manifest.files()):
            (folder / name).write_bytes(b64decode(files[name]))
        tables = {
            name: entry for name, entry in _kept(manifest.tables).items() if files.keys() & set(entry.files)
        }
        (folder / MANIFEST).write_text(
            manifest.model_copy(update={"tables": tables}).model_dump_json(), encoding="utf-8"
        )
        return read_results(folder)
