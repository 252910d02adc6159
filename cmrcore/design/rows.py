"""Rows of design data: an animal at an occasion, and every variable's value there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from cmrcore.data.histories import format_number, sorted_levels, tidy_times
from cmrcore.design.family import SLOT, Family, Parameter
from cmrcore.design.variables import CELL_SOURCES, PARAMETER, REDEFINABLE, DesignTable, Variables
from cmrcore.formulas.evaluation import evaluate
from cmrcore.formulas.syntax import Node, variable
from cmrcore.formulas.transforms import Transform
from cmrcore.formulas.values import (
    Column,
    Factor,
    as_factor,
    as_numbers,
    is_missing,
    measured_factor,
    raw,
    take,
)
from cmrcore.kernels.distinct import number_rows
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Floats, Integers
from cmrcore.support.messages import InputError, at_key

OPTIONAL_KEYS = ("age", "cohort", "td")  # real parameters are shown by these only where they depend on them


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row takes its animal's variables from one record. Without a parameter, rows are just animals."""

    variables: Variables
    records: Integers
    parameter: Parameter | None = None
    occasions: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    td: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    slots: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    learnt: dict[Node, Transform] = field(default_factory=dict)
    animals: Floats | None = None  # how many animals each record stands for, if not its own count
    # When predicting: values that variables are set to. Other individual covariates are at their means.
    at: Mapping[str, Column] | None = None
    within: str | None = None  # the variable of `design` that is being worked out
    _found: dict[str, Column] = field(default_factory=dict, init=False)

    @property
    def size(self) -> int:
        return len(self.records)

    def take(self, rows: Array) -> Self:
        occasions, td, slots = self.occasions[rows], self.td[rows], self.slots[rows]
        return replace(self, records=self.records[rows], occasions=occasions, td=td, slots=slots)

    def lookup(self, name: str) -> Column:
        if name not in self._found:
            self._found[name] = self._find(name)
        return self._found[name]

    def source(self, name: str) -> Array:
        """An array that tells rows apart exactly where this source does."""
        histories = self.variables.histories
        if name == SLOT:
            return self.slots
        match name:
            case "time":
                return self.occasions
            case "td":
                return self.td
            case "group":
                return histories.group_index[self.records]
            case "cohort":  # the occasions of a session are one
                return np.searchsorted(histories.elapsed, histories.elapsed)[histories.first[self.records]]
        return raw(self.lookup("Age" if name == "age" else name))

    def marking_times(self) -> Floats:
        """The cohorts, even where `design` bins them."""
        return as_numbers(self._built_in("cohort"))

    def distinct(self, sources: frozenset[str]) -> tuple[Integers, Integers]:
        return number_rows([self.source(name) for name in sorted(sources)], self.size)

    def weights(self, node: Node) -> Floats:
        """Each animal once if individual covariates are involved; else each distinct setting once."""
        sources = self.variables.sources([node])
        weights = np.zeros(self.size)
        if sources <= CELL_SOURCES:
            weights[self.distinct(sources)[1]] = 1
        else:
            keys = [self.records, *(self.source(name) for name in sorted(sources & CELL_SOURCES))]
            first = number_rows(keys, self.size)[1]
            animals = self.variables.histories.counts if self.animals is None else self.animals
            weights[first] = animals[self.records[first]]
        return weights

    def missing_value(self, node: Node, row: int) -> InputError:
        """Why an expression has no value in this row, traced to where the gap is."""
        variables = self.variables
        for name in node.names:
            if not is_missing(self.lookup(name))[row]:
                continue
            if variables.is_defined(name, self.within):
                return replace(self, within=name).missing_value(variables.design[name], row)
            if name in variables.tables:
                table = variables.tables[name]
                place = " and ".join(f"{key} = {self._label(key, row)}" for key in table.keys)
                unmatched = "time" in table.keys and (self._matches(table) < 0).all()
                remedy = "No row matches at all: is begin_time set?" if unmatched else "Add it."
                return InputError(f"there is no value of '{name}' for {place}. {remedy}", table.name)
            if name not in variables.columns:
                column = variables.time_varying[name].get(self.occasions[row])
                stem = own if (own := name.removeprefix("data_")) in variables.built_ins else name
                name = column or stem + format_number(variables.histories.times[self.occasions[row]])
            if name not in variables.columns:
                return InputError(
                    f"the data have no column '{name}', which this time-varying covariate needs. Its columns "
                    "must end in the times of the occasions, which start at begin_time."
                )
            message = (
                f"the value of '{name}' is missing. Fill it in, or leave the animal out with select.where."
            )
            return variables.histories.refusal(self.records[row], message)
        place = ", ".join(f"{name} = {self._label(name, row)}" for name in node.names)
        message = f"'{node.text}' has no finite value where {place}. Change it so that it has."
        if variables.covariates([node]):
            return variables.histories.refusal(self.records[row], message)
        return InputError(message)

    def _label(self, name: str, row: int) -> str:
        factor = as_factor(take(self.lookup(name), np.array([row])))
        return (*factor.levels, "NA")[int(factor.codes[0])]

    def _find(self, name: str) -> Column:
        variables = self.variables
        if self.at and name in self.at:
            return take(self.at[name], np.zeros(self.size, np.int64))
        if name in variables.columns:
            return self._column(name)
        if variables.is_defined(name, self.within):
            scope = self if variables.design.keys().isdisjoint(REDEFINABLE) else replace(self, within=name)
            with at_key("design", name):
                value = evaluate(variables.design[name], scope)
            value = as_numbers(value) if isinstance(value, Factor) and value.is_logical else value
            return as_factor(value) if name in REDEFINABLE else value
        if name in variables.built_ins:
            return self._built_in(name)
        if name in variables.tables:
            table = variables.tables[name]
            column, rows = table.columns[name], self._matches(table)
            if isinstance(column, Factor):
                return replace(column, codes=np.append(column.codes, -1)[rows])
            return np.append(column, np.nan)[rows]
        variables.sources([variable(name)])  # refuses an unknown name
        if name == PARAMETER and self.parameter and variables.family:
            names = tuple(parameter.name for parameter in variables.family.parameters)
            code = names.index(self.parameter.name) if self.parameter.name in names else -1
            return Factor(np.full(self.size, code), names)
        return self._time_varying(name)

    def _column(self, name: str) -> Column:
        histories, column = self.variables.histories, self.variables.columns[name]
        if self.at is None or name in histories.groups:
            return take(column, self.records)
        known = ~is_missing(column)
        if isinstance(column, Factor):
            return replace(column, codes=np.full(self.size, -1))
        mean = np.average(column[known], weights=histories.counts[known]) if known.any() else np.nan
        return np.full(self.size, mean)

    def _built_in(self, name: str) -> Column:
        if name == "group":
            return Factor(self.source("group"), tuple(self.variables.histories.group_labels))
        if (delays := self.variables.clock.delays) is not None and name.lower() in ("time", "cohort"):
            moved = tidy_times(as_numbers(self._by_occasion(name)) + delays[self.source("group")])
            return measured_factor(moved) if name.islower() else moved - delays.min()
        return self._by_occasion(name)

    def _by_occasion(self, name: str) -> Column:
        histories, parameter = self.variables.histories, self.parameter
        if name == "cohort":
            # Those marked on the last occasion reach only what applies at once.
            levels = histories.times[
                : -1 if parameter and (parameter.trailing or parameter.waits > 0) else None
            ]
            return measured_factor(histories.times[self.source("cohort")], np.unique(levels))
        if name == "Cohort":
            return tidy_times(histories.elapsed)[self.source("cohort")]
        if parameter is None:
            raise InputError(f"'{name}' changes over the study, so it cannot describe an animal. Use cohort.")
        if name in parameter.by_slot:
            return take(parameter.by_slot[name], self.slots)
        if name in parameter.by_occasion:
            return take(parameter.by_occasion[name], self.occasions)
        own = parameter.occasions(histories.occasions)
        match name:
            case "time":
                return measured_factor(histories.times[self.occasions], np.unique(histories.times[own]))
            case "Time":
                return tidy_times(histories.elapsed - histories.elapsed[own[:1].sum()])[self.occasions]
            case "td":
                return self.td.astype(np.float64)
            case "age":
                return measured_factor(as_numbers(self.lookup("Age")))
        if name != "Age":
            raise InputError(f"{parameter.name} does not vary by {name}, so it cannot use that variable.")
        initial = self.variables.initial_ages
        elapsed = histories.elapsed[self.occasions] - histories.elapsed[self.source("cohort")]
        elapsed = elapsed * self.variables.clock.age_unit
        return tidy_times(elapsed if initial is None else elapsed + initial[self.records])

    def _time_varying(self, name: str) -> Column:
        if self.parameter is None:
            raise InputError(
                f"'{name}' varies in time, so it cannot describe an animal. Name one of its columns."
            )
        order = np.argsort(self.occasions, kind="stable")
        edges = np.searchsorted(self.occasions[order], np.arange(self.variables.histories.occasions + 1))
        parts = []
        for occasion, source in self.variables.time_varying[name].items():
            rows = order[edges[occasion] : edges[occasion + 1]]
            parts.append((rows, self.take(rows).lookup(source)))
        factors = [part for _, part in parts if isinstance(part, Factor)]
        orders = {factor.levels for factor in factors}
        levels = factors[0].levels if len(orders) == 1 else tuple(sorted_levels(sum(orders, ())))
        values = np.full(self.size, -1 if factors else np.nan)
        for rows, part in parts:
            values[rows] = as_factor(part).with_levels(levels).codes if factors else part
        column = Factor(values, levels) if factors else values
        if (family := self.variables.family) and 0 < (gaps := is_missing(column)).sum() < self.size:
            idle = gaps & family.unneeded(self.variables.histories, self.records, self.occasions)
            values[idle] = values[~gaps][0] if factors else values[~gaps].mean()
        return column

    def _matches(self, table: DesignTable) -> Integers:
        """Each row's row of the table, or -1."""
        keys = []
        for name, key in table.keys.items():
            wanted = as_factor(self.lookup(name))
            if wanted.numbers is not None and key.numbers is not None:
                wanted, key = (measured_factor(as_numbers(side).round(8)) for side in (wanted, key))
            keys.append(np.concatenate([key.codes, wanted.with_levels(key.levels).codes]))
        length = len(keys[0]) - self.size
        numbers, first = number_rows(keys, len(keys[0]))
        complete = np.all([key >= 0 for key in keys], axis=0)
        repeated = np.flatnonzero((first[numbers] != np.arange(len(numbers)))[:length] & complete[:length])
        if len(repeated):
            place = " and ".join(
                f"{name} = {key.levels[key.codes[repeated[0]]]}" for name, key in table.keys.items()
            )
            raise InputError(
                f"there are two rows for {place}. Remove one, or add a column to join on.", table.name
            )
        return np.where((first[numbers] < length) & complete, first[numbers], -1)[length:]


def reachable(
    variables: Variables,
    family: Family,
    parameter: Parameter,
    records: Integers,
    starts: Integers,
    states: int,
    slots: int = 1,
) -> tuple[Integers, Rows]:
    """Each record at every occasion, slot and td state that it can reach from its start; and whose rows."""
    occasions = parameter.occasions(variables.histories.occasions)
    if len(records) * len(occasions) * slots * states > limits.DESIGN_CELLS:
        raise InputError(f"the design has more than the limit of {limits.DESIGN_CELLS:,} cells.")
    # Record x occasion x 1: the occasions since the parameter first applied to the record.
    lead = (occasions - np.array(parameter.leads or parameter.waits) - starts[:, None])[:, :, None]
    reached = np.tile(lead[..., None] >= 0, (slots, states))
    if states > 1 and family.conditions_on_release and (parameter.trailing or parameter.waits > 0):
        reached[..., 0] &= lead > 0  # an animal just released was just caught
    elif states > 1 and not parameter.trailing:
        reached[..., 1] &= lead + parameter.waits > 0  # none was caught before its start
    owner, position, slot, td = np.nonzero(reached)
    return owner, Rows(variables, records[owner], parameter, occasions[position], td, slot)


def grid(
    variables: Variables, family: Family, parameter: Parameter, sources: frozenset[str], records: Integers
) -> Rows:
    """One row per group, slot and time, and per age, cohort and td among `sources`, that `records` reach."""
    keys = frozenset(["group", SLOT, "time", *sources.intersection(OPTIONAL_KEYS)])
    animals = Rows(variables, records)
    kinds = [animals.source("group")]
    if by_cohort := bool(keys & {"age", "cohort"}):
        kinds += [
            animals.source("cohort"),
            *([] if variables.initial_ages is None else [variables.initial_ages[records]]),
        ]
    records = records[number_rows(kinds, len(records))[1]]
    starts = family.starts(variables.histories)[records] * by_cohort
    _, rows = reachable(variables, family, parameter, records, starts, 1 + ("td" in keys), parameter.slots)
    if by_cohort:
        rows = rows.take(rows.distinct(keys)[1])
    order = ("td", "age", "time", "cohort", SLOT, "group")
    return rows.take(np.lexsort([rows.source(key) for key in order if key in keys]))
