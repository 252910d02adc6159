"""`manifest.json`: what a result folder holds, and how it was made."""

import json
import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from cmrcore.settings.validation import validate
from cmrcore.support.messages import InputError

MANIFEST = "manifest.json"
ColumnType = Literal["float64", "int32", "bool", "string"]
COLUMN_TYPES: dict[type, ColumnType] = {float: "float64", int: "int32", bool: "bool", str: "string"}

# No name can lead out of the folder.
TableFile = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]*\.(parquet|csv|json)$")]
InputFile = Annotated[str, Field(pattern=r"^inputs/[A-Za-z0-9_]+\.parquet$")]


class _Part(BaseModel):
    """Unknown keys are ignored, so that later releases can add some without a new format version."""

    model_config = ConfigDict(frozen=True, defer_build=True)


class TableEntry(_Part):
    files: Annotated[list[TableFile], Field(min_length=1)]
    """The same table in each format that was asked for."""
    rows: int
    key: list[str]
    """The columns that tell its rows apart."""
    columns: dict[str, ColumnType]
    """In order, with their types."""


class NoteEntry(_Part):
    level: Literal["notice", "warning"]
    text: str


class Manifest(_Part):
    """The index of a cmrcore result folder."""

    format: Literal["cmrcore-results"]
    format_version: Literal[1]
    command: str
    software: dict[str, str]
    """The versions that wrote the folder."""
    analysis: dict[str, Any]
    """The settings, with their defaults filled in."""
    inputs: dict[str, str]
    """The SHA-256 of each input file, by its name."""
    tables: dict[str, TableEntry]
    data: InputFile | None = None
    """The copy of the histories."""
    design_tables: dict[str, InputFile] = {}
    """The copy of each design table, by its name."""
    warnings: list[str]
    notes: list[NoteEntry]
    """The warnings again, together with the notices, in the order in which they arose."""

    def files(self) -> Iterator[str]:
        yield MANIFEST
        yield from (file for table in self.tables.values() for file in table.files)
        yield from filter(None, [self.data, *self.design_tables.values()])


def software_versions() -> dict[str, str]:
    packages = ("cmrcore", "numba", "numpy", "pandas", "pyarrow", "scipy")
    return {name: version(name) for name in packages} | {"python": platform.python_version()}


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        reason = f"it has no {MANIFEST}" if folder.exists() else "it does not exist"
        raise InputError(f"not a result folder: {reason}. Name a folder written with -o.", str(folder))
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON ({error}). Run the analysis again.", str(path)) from None
    if not isinstance(content, dict) or content.get("format") != "cmrcore-results":
        raise InputError("not the manifest of a cmrcore result folder", str(path))
    if (found := content.get("format_version")) != 1:
        raise InputError(f"format version {found} is not one that this release reads. Upgrade it.", str(path))
    try:
        return validate(Manifest, content)
    except InputError as error:
        error.file = str(path)
        raise
