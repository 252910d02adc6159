"""What a name in a `derive` expression stands for, with the condition in its brackets."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmrcore.design.cells import own_intervals
from cmrcore.design.design import Design
from cmrcore.design.family import Parameter
from cmrcore.design.quantities import Quantities
from cmrcore.design.real import real_parameter
from cmrcore.design.rows import Rows, grid
from cmrcore.formulas.evaluation import evaluate, holds
from cmrcore.formulas.syntax import Node, variable
from cmrcore.formulas.values import as_numbers
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError, suggestion

_DATA = ("interval", "n", "u")  # unless the user has a variable of that name


class Selection(NamedTuple):
    labels: Integers  # row x (group, occasion)
    places: Integers  # each row's quantity among the `parts`, or its place in `numbers`
    numbers: Floats | None = None  # for data, which have no error
    logarithms: Integers | None = None  # for rates that may be too small to hold: the places of these


@dataclass
class Selector:
    design: Design
    own: Mapping[str, Quantities]
    parts: list[Quantities] = field(default_factory=list)

    @cached_property
    def estimates(self) -> dict[str, Quantities | None]:
        derived = {str(name): part for part in self.own.values() for name in next(iter(part.labels.values()))}
        return derived | dict.fromkeys(self.design.cells)

    def select(self, node: Node) -> Selection:
        name, conditions = (node.arguments[0].word, node.arguments[1:]) if node.arguments else (node.word, ())
        variables = self.design.variables
        if covariates := variables.covariates(conditions):
            raise InputError(
                f"a condition cannot use the individual covariate '{covariates[0]}'. Use 'predict'."
            )
        sources = variables.sources(conditions)
        if name not in self.design.cells and not sources <= {"group", "time"}:
            raise InputError(f"{name} can be chosen by group and time only.")
        source, rows, chosen = self._estimates(name, sources) if name in self.estimates else self._data(name)
        for condition in conditions:
            chosen &= holds(condition, rows)
        if not chosen.any():
            raise InputError(
                f"'{node.text}' matches no estimate. Check the times: p is labelled by its occasion."
            )
        labels = np.column_stack([rows.source("group"), rows.occasions])
        if not isinstance(source, Quantities):
            return Selection(labels[chosen], np.flatnonzero(chosen), source)
        labels[np.isnan(source.labels.get("time", np.full(rows.size, np.nan))), 1] = -1
        selection = Selection(labels[chosen], self._start_of(source) + source.index[chosen])
        if source.logarithm is None:
            return selection
        logarithms = replace(source, function=source.logarithm)
        return selection._replace(logarithms=self._start_of(logarithms) + source.index[chosen])

    def _start_of(self, quantities: Quantities) -> int:
        if quantities not in self.parts:
            if quantities.sampling_covariance and any(part.sampling_covariance for part in self.parts):
                raise InputError(
                    "under a conditional likelihood, one expression cannot mix N with derived values."
                )
            self.parts.append(quantities)
        return sum(map(len, self.parts[: self.parts.index(quantities)]))

    def _estimates(self, name: str, sources: frozenset[str]) -> tuple[Quantities | Floats, Rows, Flags]:
        design, histories = self.design, self.design.variables.histories
        if (derived := self.estimates[name]) is None:
            encoder, records = design.cells[name].encoder, np.arange(histories.records)
            parameter = encoder.predictor.parameter
            rows = grid(design.variables, design.family, parameter, encoder.sources | sources, records)
            return real_parameter(design, name, rows), rows, np.ones(rows.size, bool)
        occasions = np.searchsorted(histories.times, np.nan_to_num(derived.labels["time"], nan=-np.inf))
        rows = self._rows(name, derived.labels["group"], occasions)
        return derived, rows, next(iter(derived.labels.values())) == name

    def _data(self, name: str) -> tuple[Quantities | Floats, Rows, Flags]:
        variables, histories = self.design.variables, self.design.variables.histories
        known = [*self.estimates, *_DATA, *variables.design, *variables.tables]
        if name not in known:
            raise InputError(f"there is no estimate '{name}'. {suggestion(name, known)}")
        is_variable = name in variables.design or name in variables.tables
        if is_variable and not variables.sources([variable(name)]) <= {"group", "time"}:
            raise InputError(f"only a variable of group and time can enter a calculation, unlike '{name}'.")
        shape = len(histories.group_labels), histories.occasions - (name == "interval" and not is_variable)
        rows = self._rows(name, *np.indices(shape).reshape(2, -1))
        numbers = as_numbers(evaluate(variable(name), rows)) if is_variable else self._observed(name, rows)
        return numbers, rows, np.ones(rows.size, bool)

    def _observed(self, name: str, rows: Rows) -> Floats:
        histories = self.design.variables.histories
        if name == "interval":
            predictors = (cells.encoder.predictor for cells in self.design.cells.values())
            stated = [predictor for predictor in predictors if predictor.spec.interval is not None]
            return own_intervals(stated[0], rows) if stated else histories.intervals[rows.occasions]
        groups, counts = len(histories.group_labels), np.zeros(rows.size)
        for occasion in range(histories.occasions):
            first = histories.first == occasion
            caught = (first if name == "u" else histories.codes[:, occasion] > 0) & ~(
                first & histories.injected
            )
            counts[rows.occasions == occasion] = np.bincount(
                histories.group_index, histories.counts * caught, groups
            )
        return counts

    def _rows(self, name: str, groups: Integers, occasions: Integers) -> Rows:
        variables = self.design.variables
        records = np.unique(variables.histories.group_index, return_index=True)[1][groups]
        return Rows(variables, records, Parameter(name), occasions, *np.zeros((2, len(occasions)), np.int64))
