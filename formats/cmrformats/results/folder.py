"""The result folder: a manifest, one file per table, and a copy of the inputs of a fit."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cmrcore.data.encounters import folded, unfolded
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.support.messages import InputError, Note, listing, suggestion
from cmrcore.support.tables import key_columns, schema_of
from cmrformats.data_source import DataSource
from cmrformats.histories import parquet, read_source
from cmrformats.output import can_write_in, whole_folder
from cmrformats.results.manifest import (
    COLUMN_TYPES,
    MANIFEST,
    Manifest,
    NoteEntry,
    TableEntry,
    read_manifest,
    software_versions,
)
from cmrformats.results.table_files import TABLE_FORMATS, read_result_table, write_table

# File managers and workflow tools leave these in any folder.
_LITTER = re.compile(r"\.DS_Store|\._.*|Icon\r|Thumbs\.db|desktop\.ini|\.snakemake_timestamp", re.IGNORECASE)
# Excel and LibreOffice keep one of these beside a file while it is open.
_LOCK = re.compile(r"(?:~\$|\.~lock\.)(.+?)#?")


def write_results(results: Results, folder: str | Path, formats: Sequence[str] = ("parquet",)) -> None:
    """Write a result folder, whole or not at all, with its tables as `parquet`, `json` or `csv`.

    Earlier results in the folder are replaced. A folder that holds anything else is refused.
    """
    manifest = _describe(results, _checked_formats(formats))
    check_replaceable(folder)
    _check_same_kind(Path(folder), results.command)
    with whole_folder(folder) as draft:
        for name, entry in manifest.tables.items():
            for file in entry.files:
                write_table(results.tables[name], draft / file)
        _write_inputs(results, manifest, draft)
        (draft / MANIFEST).write_bytes(manifest.model_dump_json(indent=2).encode() + b"\n")
        check_replaceable(folder)


def read_results(folder: str | Path) -> Results:
    """Read a result folder back into the object that was written."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    return Results(
        tables={name: _read_table(folder, entry) for name, entry in manifest.tables.items()},
        command=manifest.command,
        analysis=manifest.analysis,
        notes=[Note(note.level, note.text) for note in manifest.notes],
        inputs=manifest.inputs,
        data=_read_data(folder / manifest.data) if manifest.data else None,
        design_tables={name: _read_frame(folder / file) for name, file in manifest.design_tables.items()},
    )


def check_ready(folder: Path) -> None:
    """Refuse, before long work, a folder that could not take its results."""
    check_replaceable(folder)
    for file in folder.iterdir() if folder.exists() else ():
        if lock := _LOCK.fullmatch(file.name):
            message = (
                f"{lock[1]} is open in another program. Close it (or, if it is not, delete {file.name})."
            )
            raise InputError(message, str(folder))


def check_replaceable(folder: str | Path) -> None:
    """Refuse a folder that cannot be replaced without loss."""
    path = Path(folder)
    if path.exists() and not path.is_dir():
        raise InputError("this is a file, but results go into a folder. Give another name.", str(folder))
    if path.resolve() == Path.cwd() or os.path.ismount(path.resolve()):
        raise InputError(
            f"results replace their folder, which cannot be done to this one. Use {path / 'results'}.",
            str(folder),
        )
    parent = next((parent for parent in path.resolve().parents if parent.exists()), path)
    if not can_write_in(parent):
        raise InputError(f"no folder can be made in {parent}. Name another place.", str(folder))
    if path.exists() and (others := sorted(_foreign_files(path))):
        raise InputError(
            f"the folder holds files that are not results ({listing(others, 3)}), so it was left alone. "
            "Move them, or name a new folder.",
            str(folder),
        )


def _check_same_kind(folder: Path, command: str) -> None:
    """A quick look at the data must not take the place of long work."""
    if command not in ("inspect", "gof"):
        return
    try:
        earlier = read_manifest(folder).command
    except InputError:
        return
    if earlier in ("fit", "study"):
        message = f"the folder holds the results of `cmr {earlier}`, so it was left alone. Name a new folder."
        raise InputError(message, str(folder))


def _foreign_files(folder: Path) -> set[str]:
    ours: set[str] = set()
    with suppress(InputError):
        ours = {*read_manifest(folder).files(), "inputs"}
    found = [*folder.iterdir(), *folder.glob("inputs/*")]
    kept = [file for file in found if not (_LITTER.fullmatch(file.name) or _LOCK.fullmatch(file.name))]
    return {file.relative_to(folder).as_posix() for file in kept} - ours


def _checked_formats(formats: Sequence[str]) -> list[str]:
    chosen = [formats] if isinstance(formats, str) else list(dict.fromkeys(formats))
    for name in chosen or [""]:
        if name not in TABLE_FORMATS:
            raise InputError(f"'{name}' is not a table format. {suggestion(name, TABLE_FORMATS)}")
    return chosen


def _describe(results: Results, formats: list[str]) -> Manifest:
    tables = {
        name: TableEntry(
            files=[f"{name}.{suffix}" for suffix in formats],
            rows=len(table),
            key=key_columns(table),
            columns={column: COLUMN_TYPES[kind] for column, kind in schema_of(table).items()},
        )
        for name, table in results.tables.items()
    }
    return Manifest(
        format="cmrcore-results",
        format_version=1,
        command=results.command,
        software=software_versions(),
        analysis=results.analysis,
        inputs=results.inputs,
        tables=tables,
        data=None if results.data is None else "inputs/histories.parquet",
        design_tables={
            name: f"inputs/design_table_{number}.parquet"
            for number, name in enumerate(results.design_tables, start=1)
        },
        warnings=results.warnings,
        notes=[NoteEntry(level=note.level, text=note.text) for note in results.notes],
    )


def _write_inputs(results: Results, manifest: Manifest, folder: Path) -> None:
    if manifest.data or manifest.design_tables:
        (folder / "inputs").mkdir()
    if manifest.data and results.data is not None:
        pa.system_memory_pool().release_unused()  # what the fit has freed, which Arrow's own pool cannot use
        (folder / manifest.data).write_bytes(parquet.write(unfolded(results.data)))
    for name, file in manifest.design_tables.items():
        pq.write_table(pa.Table.from_pandas(results.design_tables[name]), folder / file)


def _read_table(folder: Path, entry: TableEntry) -> pd.DataFrame:
    kinds = {name: kind for kind, name in COLUMN_TYPES.items()}
    files = [folder / file for suffix in TABLE_FORMATS for file in entry.files if file.endswith(suffix)]
    path = next((file for file in files if file.exists()), files[0])
    with _unless_damaged(path):
        table = read_result_table(path, {column: kinds[name] for column, name in entry.columns.items()})
        if len(table) != entry.rows:
            raise ValueError(f"it has {len(table)} rows instead of {entry.rows}")
        return table


def _read_data(path: Path) -> Histories:
    with _unless_damaged(path):
        # What was assumed about the original file is already among the notes of the results.
        return replace(folded(read_source(DataSource(path=str(path)))), notes=())


def _read_frame(path: Path) -> pd.DataFrame:
    with _unless_damaged(path):
        return pd.read_parquet(path)


@contextmanager
def _unless_damaged(path: Path) -> Iterator[None]:
    if not path.is_file():
        raise InputError("this file of the results is missing. Run the analysis again.", str(path))
    try:
        yield
    except PermissionError:
        raise
    except (ValueError, KeyError, TypeError, OSError, pa.ArrowException) as error:
        reason = error.message if isinstance(error, InputError) else " ".join(str(error).split())[:200]
        message = f"the file is damaged or was edited ({reason}). Run the analysis again."
        raise InputError(message, str(path)) from None
