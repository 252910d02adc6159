"""The variables that an analysis may name, and what each one depends on."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from cmrcore.data.histories import Histories, format_number
from cmrcore.data.sessions import Sessions
from cmrcore.design.family import SLOT, Family
from cmrcore.formulas.evaluation import parse_expression
from cmrcore.formulas.syntax import Node
from cmrcore.formulas.values import Column, Factor, as_factor, from_series
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError, at_key, listing, suggestion

# Each built-in variable, and the property of a design cell that it comes from.
BUILT_INS = {
    "time": "time",
    "Time": "time",
    "age": "age",
    "Age": "age",
    "cohort": "cohort",
    "Cohort": "cohort",
}
BUILT_INS |= {"td": "td", "group": "group"}
CELL_SOURCES = frozenset([*BUILT_INS.values(), SLOT])
REDEFINABLE = ("age", "cohort")  # `design` may bin these under their own names
PARAMETER = "parameter"  # the name of the parameter, unless the user has a variable called so


@dataclass(frozen=True, eq=False)
class DesignTable:
    name: str
    keys: dict[str, Factor]
    columns: dict[str, Column]


class Clock(NamedTuple):
    """How the occasions become times and ages."""

    age_unit: float = 1.0
    delays: Floats | None = None  # how long after begin_time each group starts; None if all start then


class Variables:
    """A variable's *sources* are the cell properties and the individual covariates behind it."""

    def __init__(
        self,
        histories: Histories,
        design: Mapping[str, str] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        initial_ages: Floats | None = None,
        pooled: bool = False,
        family: Family | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.histories, self.clock = histories, clock or Clock()
        self.family, self._stated = family, (design, tables)
        self.built_ins = BUILT_INS | (family.variables if family else {})
        self.pooled = pooled  # there are no individual covariates, and no two records are alike
        self.unpooled: tuple[Histories, Integers] | None = None  # the records before, and where each went
        self.initial_ages = initial_ages  # None if all are 0
        self.columns = {str(name): from_series(column) for name, column in histories.variables.items()}
        self.design: dict[str, Node] = {}
        self.tables: dict[str, DesignTable] = {}  # by the variables they supply
        self._sources: dict[str, frozenset[str]] = {}
        for name, expression in (design or {}).items():
            with at_key("design", name):
                if (name in self.built_ins and name not in REDEFINABLE) or name in self.columns:
                    raise InputError(f"there is already a variable '{name}'. Choose another name.")
                self.design[name] = parse_expression(expression)
        for name, table in (tables or {}).items():
            self._join(name, table)
        for name, expression in (family.design_variables(histories) if family else {}).items():
            if name not in self.names:
                self.design[name] = parse_expression(expression)

    def over(self, histories: Histories, initial_ages: Floats | None, pooled: bool) -> "Variables":
        """The same variables, for other records."""
        return Variables(histories, *self._stated, initial_ages, pooled, self.family, self.clock)

    @cached_property
    def time_varying(self) -> dict[str, dict[int, str]]:
        """For `weight`, the columns `weight1981`, `weight1982`, ... by occasion. `td2` is of `data_td`."""
        times = [format_number(time) for time in self.histories.times] if self.columns else []
        stems = self._stems(times)
        if times and not self.histories.intervals.all():
            # As in RMark, a name may end in the session and then the occasion within it, if all are there.
            places = Sessions.joined_by_zeros(self.histories).within + 1
            finer = self._stems([f"{time}{place}" for time, place in zip(times, places, strict=True)])
            stems |= {stem: columns for stem, columns in finer.items() if len(columns) == len(times)}
        return stems

    def _stems(self, labels: list[str]) -> dict[str, dict[int, str]]:
        stems: dict[str, dict[int, str]] = {}
        for name in self.columns:
            for occasion, label in enumerate(labels):
                if name.endswith(label) and name != label:
                    stem = name.removesuffix(label)
                    stems.setdefault(f"data_{stem}" if stem in self.built_ins else stem, {})[occasion] = name
        return {stem: columns for stem, columns in stems.items() if stem not in self.columns}

    @property
    def names(self) -> list[str]:
        return list(
            dict.fromkeys([*self.built_ins, *self.columns, *self.design, *self.tables, *self.time_varying])
        )

    def sources(self, nodes: Iterable[Node], inside: tuple[str, ...] = ()) -> frozenset[str]:
        names = (name for node in nodes for name in node.names)
        return frozenset().union(*(self._sources_of(name, inside) for name in names))

    def covariates(self, nodes: Iterable[Node]) -> list[str]:
        return sorted(self.sources(nodes) - CELL_SOURCES)

    def is_defined(self, name: str, within: str | None = None) -> bool:
        """Whether `design` gives its meaning. Up to a built-in's own definition, it keeps the usual one."""
        if name in self.design and name in REDEFINABLE and within in self.design:
            order = list(self.design)
            return order.index(name) < order.index(within)
        return name in self.design

    def _sources_of(self, name: str, inside: tuple[str, ...]) -> frozenset[str]:
        if name in REDEFINABLE and not self.is_defined(name, inside[-1] if inside else None):
            return self._of_built_in(name)
        if name in inside:
            raise InputError(f"'{name}' is defined in terms of itself: {' -> '.join([*inside, name])}.")
        if name not in self._sources:
            self._sources[name] = self._find_sources(name, (*inside, name))
        return self._sources[name]

    def _find_sources(self, name: str, inside: tuple[str, ...]) -> frozenset[str]:
        if name in self.design:
            with at_key("design", name):
                return self.sources([self.design[name]], inside)
        if name in self.built_ins or name in self.histories.groups:
            return self._of_built_in(name)
        if name in self.columns:
            return frozenset([name])
        if name in self.tables:
            return frozenset().union(*(self._sources_of(key, inside) for key in self.tables[name].keys))
        if name in self.time_varying and self.clock.delays is not None:
            raise InputError(f"'{name}' has one column for each time, which begin_times does not allow.")
        if name in self.time_varying:
            return frozenset([name, "time"])
        if name == PARAMETER and self.family:
            return frozenset(["time"])  # so that it is never worked out for an animal alone
        if len(numbered := self._numbered(name)) > 1:
            times = listing(map(format_number, self.histories.times), 4)
            raise InputError(
                f"the columns {listing(numbered, 4)} would form the time-varying '{name}' if they ended in "
                f"the times of the occasions, which are {times}. Rename them, or change begin_time."
            )
        if name == "id" and self.histories.ids is not None:
            raise InputError("'id' only labels the animals. To use it in a model, copy it to another column.")
        raise InputError(f"there is no variable '{name}'. {suggestion(name, self.names)}")

    def _of_built_in(self, name: str) -> frozenset[str]:
        source = self.built_ins.get(name, "group")
        by_group = self.clock.delays is not None and source in ("time", "cohort")
        return frozenset([source, "group"] if by_group else [source])

    def _numbered(self, stem: str) -> list[str]:
        stem = own if (own := stem.removeprefix("data_")) in self.built_ins else stem
        return [name for name in self.columns if re.fullmatch(rf"{re.escape(stem)}\d+(\.\d+)?", name)]

    def _join(self, name: str, table: pd.DataFrame) -> None:
        known = [*self.built_ins, *self.columns, *self.design, *self.tables]
        if self.family and PARAMETER in table:
            parameters = [parameter.name for parameter in self.family.parameters]
            known += [PARAMETER] * bool(table[PARAMETER].isin(parameters).any())
        by_case = {variable.lower(): variable for variable in reversed(known)}
        keys, columns = {}, {}
        for header, series in table.items():
            variable = str(header) if header in known else by_case.get(str(header).lower())
            if variable is None:
                columns[str(header)] = from_series(series)
                continue
            keys[variable] = key = as_factor(from_series(series))
            # A heading typed as `Time` over years means the factor; the number starts at 0.
            if variable in ("Time", "Cohort") and self._are_times(key):
                keys[variable.lower()] = keys.pop(variable)
        if not keys or not columns:
            raise InputError(
                f"a design table needs a column to join on ({listing(known, 12)}) and a column with a new "
                f"name, but this has {listing(table.columns)}. Rename a column.",
                name,
            )
        self.tables |= dict.fromkeys(columns, DesignTable(name, keys, columns))

    def _are_times(self, key: Factor) -> bool:
        numbers = set() if key.numbers is None else set(key.numbers)
        return 0 not in numbers and not numbers.isdisjoint(self.histories.times)


def rename_reserved(
    histories: Histories, family: Family, result_columns: Iterable[str]
) -> tuple[Histories, dict[str, str]]:
    """A column named like a built-in variable, or a group like a result column, becomes `data_...`."""
    reserved = {*BUILT_INS, *family.variables, *(set(result_columns) & set(histories.groups))}
    if histories.groups == ("group",):
        reserved.remove("group")
    renamed = {str(name): f"data_{name}" for name in histories.variables if name in reserved}
    if taken := set(renamed.values()) & set(histories.variables):
        raise InputError(f"the column '{min(taken)}' has a name that is needed. Rename it.", histories.source)
    return histories.renamed(renamed) if renamed else histories, renamed
