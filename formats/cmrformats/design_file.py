"""The design file of `cmr simulate`, `cmr power` and `cmr study`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from cmrcore.analyses.planning.plan import Plan
from cmrcore.analyses.planning.project import Project
from cmrcore.data.results import Results
from cmrcore.support.messages import at_key
from cmrformats.analysis_file import beside, file_hashes
from cmrformats.design_tables import read_design_tables
from cmrformats.results.folder import read_results
from cmrformats.yaml_file import YamlFile, read_yaml


class DesignFile(Plan):
    """A planned study: its animals, their true rates, and how its data are to be analysed."""

    design_tables: list[str] = []  # noqa: RUF012
    """Tables of covariates, joined on the columns that name known variables."""
    saved: str | None = Field(None, alias="from")
    """The result folder of a fit, whose estimates are then the truth."""


@dataclass(frozen=True)
class LoadedDesign:
    document: YamlFile
    project: Project
    paths: tuple[Path, ...]  # everything that was read
    hashes: dict[str, str]

    def signed(self, results: Results) -> Results:
        return replace(results, inputs=self.hashes)


def load_design(path: Path, **flags: Any) -> LoadedDesign:
    """The flags that are not None replace keys of the file."""
    document = read_yaml(path)
    content = document.content | {key: value for key, value in flags.items() if value is not None}
    document = replace(document, content=content)
    stated = document.validate(DesignFile)
    saved = None
    with document.locating():
        tables = read_design_tables(stated.design_tables, stated, path)
        paths = [path, *tables.paths]
        if stated.saved is not None:
            with at_key("from"):
                folder = beside(path, stated.saved)
            saved = read_results(folder)
            paths += [folder, *sorted(folder.glob("manifest.json")), *sorted(folder.glob("beta.*"))]
    keys = {key: value for key, value in content.items() if key in Plan.model_fields}
    project = Project(keys, tables.frames, saved, tables.notes)
    return LoadedDesign(document, project, tuple(paths), file_hashes(*filter(Path.is_file, paths)))
