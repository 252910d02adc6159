"""What an analysis returns, and what a result folder holds."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cmrcore.data.histories import Histories
from cmrcore.support.messages import Note, suggestion


@dataclass(eq=False, repr=False)
class Results:
    """Named tables, each also an attribute: `results.models`, `results.real`."""

    tables: dict[str, pd.DataFrame]
    command: str = "fit"
    analysis: dict[str, Any] = field(default_factory=dict)  # the resolved settings, as JSON values
    notes: list[Note] = field(default_factory=list)
    inputs: dict[str, str] = field(default_factory=dict)  # file name -> SHA-256
    # A fit keeps its data, so that it can predict, simulate and be re-ranked without the original files.
    data: Histories | None = None
    design_tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        return [note.text for note in self.notes if note.level == "warning"]

    @property
    def notices(self) -> list[str]:
        return [note.text for note in self.notes if note.level == "notice"]

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables: dict[str, pd.DataFrame] = self.__dict__.get("tables", {})
        if name not in tables:
            raise AttributeError(f"There is no table '{name}'. {suggestion(name, tables)}")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        lines = [f"<Results of {self.command}: tables {', '.join(self.tables)}>"]
        if "models" in self.tables:
            criterion = self.analysis.get("criterion", "AICc")
            criterion = f"Q{criterion}" if (self.models["chat"] > 1).any() else criterion
            shown = self.models[["model", "npar", "neg2lnl", criterion, "delta", "weight"]]
            lines.append(shown.to_string(index=False, float_format="{:.3f}".format, na_rep="", max_rows=30))
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])
