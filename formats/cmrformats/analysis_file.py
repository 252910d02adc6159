"""The input of a command: an analysis file, or a data file and the keys that describe it."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.design.selection import arrange
from cmrcore.settings.analysis import Analysis
from cmrcore.settings.validation import validate
from cmrcore.support.messages import InputError, at_key, suggestion
from cmrformats.data_source import DataSource
from cmrformats.histories import read_source
from cmrformats.histories.document import Document

if TYPE_CHECKING:
    from cmrformats.yaml_file import YamlFile


class AnalysisFile(Analysis):
    """A cmrcore analysis: the data, the models to fit, and the inference to draw."""

    data: DataSource
    design_tables: list[str] = []  # noqa: RUF012
    """Tables of covariates, joined on the columns that name known variables."""


@dataclass(frozen=True)
class Input:
    """Nothing but the analysis file is read until it is asked for."""

    source: DataSource  # its path is ready to open
    document: "YamlFile | None"  # the analysis file, if there is one

    @property
    def data_path(self) -> Path:
        return Path(self.source.path)

    @property
    def analysis_path(self) -> Path | None:
        return self.document.path if self.document else None

    @property
    def named_files(self) -> list[Path]:
        return [self.document.path, self.data_path] if self.document else [self.data_path]

    @property
    def table_files(self) -> list[Path]:
        """The design tables of the analysis file, whether or not they exist."""
        names = self.document.content.get("design_tables") if self.document else None
        if self.document is None or not isinstance(names, list):
            return []
        return [_named_in(self.document.path, str(name)) for name in names]

    def for_family(self, name: str | None) -> "Input":
        return self if name is None else replace(self, source=self.source.for_family(name))

    def opened(self) -> Document:
        """The data file, for what is in it besides histories."""
        return Document.of(self.source)

    @cached_property
    def as_read(self) -> Histories:
        """The histories before `groups`, `levels`, `begin_time`, `intervals` and `select` are applied."""
        with self.locating(), at_key("data"):
            return read_source(self.source)

    @cached_property
    def histories(self) -> Histories:
        """The histories as the `data` keys arrange them."""
        with self.locating(), at_key("data"):
            return arrange(self.as_read, self.source)

    @property
    def files(self) -> list[Path]:
        """Those named, and the raw file that a POPAN data file may name in its turn."""
        return [*self.named_files, Path(self.as_read.source or self.data_path)]

    @property
    def reading_plan(self) -> dict[str, Any]:
        """For the manifest, the `data` keys that state what was guessed about a table."""
        histories = vars(self).get("as_read")  # a table of totals is never read as histories
        return {"reading_plan": dict(histories.plan)} if histories and histories.plan else {}

    def data_block(self) -> dict[str, Any]:
        """The `data` keys of an analysis file that reads the table in this way, and guesses nothing."""
        stated = self.source.model_dump(mode="json", by_alias=True, exclude_defaults=True)
        path = self.document.content["data"].get("path") if self.document else None
        plan = dict(self.as_read.plan)
        return (
            {"path": path or self.data_path.as_posix()}
            | plan
            | {key: value for key, value in stated.items() if key not in ("path", *plan)}
        )

    def signed(self, results: Results, files: Sequence[Path]) -> Results:
        """The results with a record of the `data` keys and of the files read."""
        keys = self.source.model_dump(mode="json", by_alias=True, exclude_none=True)
        settings = {"data": keys | {"path": self.data_path.name}} | self.reading_plan
        return replace(results, analysis=settings | results.analysis, inputs=file_hashes(*files))

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Say where a refusal that names only a key arose."""
        with self.document.locating() if self.document else _naming_flags(str(self.data_path)):
            yield


def load_input(path: str | Path, /, data: str | Path | None = None, **data_flags: Any) -> Input:
    """`data` replaces an analysis file's `data.path`, and the flags its other `data` keys."""
    path = Path(path)
    flags = {name: value for name, value in data_flags.items() if value is not None}
    with _naming_flags():
        source = validate(DataSource, flags | {"path": str(data or path)})
    if not is_analysis_file(path):
        if data is not None:
            raise InputError("this is not an analysis file, so no other data file can be given", str(path))
        return Input(source, None)
    from cmrformats.yaml_file import YamlFile, read_yaml

    document = read_yaml(path)
    stated = document.content.get("data") or {}
    with document.locating():
        if not isinstance(stated, dict):
            raise InputError("name the data file like this: `data: {path: birds.inp}`", key=("data",))
        content = document.content | {
            "data": _overlaid(stated, flags | ({"path": str(data)} if data else {}))
        }
        document = YamlFile(path, content, document.lines)
        source = validate(_DataPart, content).data
        if data is None:
            with at_key("data", "path"):
                source = source.model_copy(update={"path": str(beside(path, str(source.path)))})
    return Input(source.for_family(content.get("family")), document)


def _overlaid(stated: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """A flag such as `dates.by` leaves the rest of `dates` as it is. Groups are replaced as a whole."""
    nested = {name for name in flags if isinstance(flags[name], dict) and isinstance(stated.get(name), dict)}
    return stated | flags | {name: stated[name] | flags[name] for name in nested - {"groups"}}


class _DataPart(AnalysisFile):
    """Commands that only read the data need no models."""

    models: Any = None


def read_analysis_file(path: Path) -> tuple["YamlFile", AnalysisFile]:
    """An analysis file alone, without looking for the files that it names."""
    if path.is_file() and not is_analysis_file(path):
        raise InputError("this is not an analysis file. `cmr example dipper` writes one to copy.", str(path))
    from cmrformats.yaml_file import read_yaml

    document = read_yaml(path)
    return document, document.validate(AnalysisFile)


def is_analysis_file(path: Path) -> bool:
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(16_384).replace(b"\0", b"")
    keys = re.findall(rb"""(?:^\W*|[\r\n{,]\s*)["']?(version|data|models)["']?:\s""", start)
    return len(set(keys)) > 1


def _named_in(analysis_file: Path, name: str) -> Path:
    """The name may have been written on Windows."""
    return analysis_file.parent / name.replace("\\", "/")


def beside(analysis_file: Path, name: str) -> Path:
    """The file that an analysis file names, which must exist."""
    path = _named_in(analysis_file, name)
    if path.exists():
        return path
    others = sorted(file.name for file in path.parent.glob("*") if file.is_file() and file != analysis_file)
    hint = suggestion(path.name, others) if others else "Paths are relative to the analysis file."
    raise InputError(f"there is no file '{path}'. {hint}")


def file_hashes(*paths: Path) -> dict[str, str]:
    """The SHA-256 of each file, by its name. Folders are left out, so that results can be moved."""
    hashes: dict[str, str] = {}
    for position, path in enumerate(dict.fromkeys(paths), start=1):
        with path.open("rb") as stream:
            name = f"{path.name}#{position}" if path.name in hashes else path.name
            hashes[name] = hashlib.file_digest(stream, "sha256").hexdigest()
    return hashes


@contextmanager
def _naming_flags(job: str | None = None) -> Iterator[None]:
    """Without an analysis file, `models[1].Phi` is plain `Phi`, and a matrix comes from the job."""
    try:
        yield
    except InputError as error:
        error.key = error.key[2:] if error.key[:1] == ("models",) else error.key
        error.key = error.key[1:] if error.key[:1] == ("data",) else error.key
        if job and error.key == ("matrix",):
            error.file, error.key = error.file or job, ()
        raise
