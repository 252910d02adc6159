"""The tables of covariates that an analysis or a design names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from cmrcore.design.variables import BUILT_INS
from cmrcore.settings.base import Spec
from cmrcore.support.messages import Note, at_key
from cmrformats.analysis_file import beside
from cmrformats.tabular.reading import read_table


@dataclass
class DesignTables:
    words: set[str] | None = None  # of the analysis, if known: a column that is not among them is unused
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)  # by the name that the user gave
    paths: list[Path] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def read(self, name: str, path: Path) -> None:
        self.frames[name], notes = read_table(path, self._is_used)
        self.paths.append(path)
        self.notes += notes

    def _is_used(self, column: str) -> bool:
        return self.words is None or not {*self.words, *BUILT_INS}.isdisjoint(_words(column))


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.lower()))


def read_design_tables(names: Sequence[str], analysis: Spec, named_in: Path | None) -> DesignTables:
    """The names are relative to the file that holds them, or else to the working folder."""
    tables = DesignTables(_words(analysis.model_dump_json()) if names else None)
    for position, name in enumerate(names):
        with at_key("design_tables", position):
            path = beside(named_in, name) if named_in else Path(name)
        tables.read(name, path)
    return tables
