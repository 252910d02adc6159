"""A table, with a role for each of its columns."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from cmrcore.support.arrays import Flags
from cmrcore.support.messages import InputError, Note, listing, suggestion, warning
from cmrformats.data_source import Columns, DataSource
from cmrformats.histories.plans import names
from cmrformats.tabular.grid import Grid

Layout = Literal["history", "wide", "long", "marray", "matrix", "known-fate", "nests", "ringing"]


@dataclass(frozen=True)
class Plan:
    """It starts with the roles that were stated, and a guess can only fill one that is still open."""

    table: Grid
    source: DataSource
    roles: dict[str, list[str]] = field(default_factory=dict)  # by their keys under `columns`
    layout: Layout | None = None
    times: Sequence[str] | None = None  # of a wide table's occasions, where their names give them

    @classmethod
    def stated(cls, table: Grid, source: DataSource, *roles: str) -> Self:
        """With those of these roles that `columns` states."""
        found = {role: _stated_columns(table, source, role) for role in (*roles, "variables")}
        plan = cls(table, source, {role: columns for role, columns in found.items() if columns})
        for name in [name for name, roles in Counter(plan._assigned()).items() if roles > 1][:1]:
            raise InputError(
                f"the column '{name}' is named twice. Give it one role.", key=("data", "columns")
            )
        return plan

    def column(self, role: str) -> str | None:
        return next(iter(self.roles.get(role, ())), None)

    @property
    def mark(self) -> str:
        """The column of ids, in a table that has one."""
        return self.roles["id"][0]

    @property
    def moment(self) -> list[str]:
        """The columns that together say when a capture was."""
        return [*self.roles.get("session", ()), *self.roles["date"]]

    def changes(self, name: str) -> bool:
        """Whether this column differs between the rows of some animal."""
        return self.table.count_distinct(self.mark, name) > self.table.count_distinct(self.mark)

    @property
    def free(self) -> list[str]:
        """The columns that a guess may still take."""
        assigned = set(self._assigned())
        return [name for name in self.table.columns if name not in assigned]

    @property
    def variables(self) -> list[str]:
        others = {*self.free, *self.roles.get("variables", ())}
        return [name for name in self.table.columns if name in others]

    def giving(self, role: str, columns: str | Sequence[str] | None) -> Self:
        if not columns or role in self.roles:
            return self
        return replace(
            self, roles=self.roles | {role: [columns] if isinstance(columns, str) else list(columns)}
        )

    def with_count_and_id(self) -> Self:
        """For one row an animal. A `tag` is an ordinary variable unless it tells the rows apart."""
        plan = self.giving("freq", names.first_called(self.free, "freq"))
        ids = names.first_called(plan.free, *names.ID, "rowname")
        return (
            plan.giving("id", ids) if ids and (ids.lower() == "id" or self.table.is_distinct(ids)) else plan
        )

    def without(self, rows: Flags, reason: str) -> Self:
        if rows.all():
            raise InputError(f"all the rows {reason}.", self.table.file)
        if not rows.any():
            return self
        where = f"{self.table.file}, line {listing(self.table.lines[rows])}"
        said = f"{where}: these rows {reason}, and are left out."
        return replace(self, table=self.table.take(np.flatnonzero(~rows))).noting(warning(said))

    def stating(self, **keys: Any) -> Self:
        """With these `data` keys settled, as if they had been stated."""
        return replace(self, source=self.source.model_copy(update=keys))

    def noting(self, *notes: Note) -> Self:
        return replace(self, table=self.table.noting(*notes))

    def rivals(self, doubt: str, *readings: str) -> InputError:
        """A refusal to choose between readings, each given with the key that chooses it."""
        return InputError(" ".join([doubt, *readings]), self.table.file)

    def keys(self) -> dict[str, Any]:
        """The `data` keys that state all that was guessed."""
        roles = self.roles | {"variables": self.variables}
        columns = {
            role: roles[role] if len(roles[role]) > 1 or role == "variables" else roles[role][0]
            for role in Columns.model_fields
            if roles.get(role)
        }
        settled = self.source.model_dump(
            mode="json", exclude_defaults=True, include={"dates", "died", "no_mark"}
        )
        return ({"sheet": self.table.sheet} if self.table.sheet else {}) | {"columns": columns} | settled

    def _assigned(self) -> Iterator[str]:
        return (name for columns in self.roles.values() for name in columns)


def stated_names(source: DataSource, role: str) -> list[str]:
    stated = getattr(source.columns, role) or []
    return [stated] if isinstance(stated, str) else list(stated)


def _stated_columns(table: Grid, source: DataSource, role: str) -> list[str]:
    found = {name: table.find(name) for name in stated_names(source, role)}
    for name in [name for name in found if found[name] is None][:1]:
        message = f"{table.file} has no column '{name}'. {suggestion(name, table.columns)}"
        raise InputError(message, key=("data", "columns", role))
    return [found[name] or name for name in stated_names(source, role)]
