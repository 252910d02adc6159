"""What a name in a `derive` expression stands for, with the condition in its brackets."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmrcore.data.histories import DEAD
from cmrcore.data.sessions import Sessions
from cmrcore.design.cells import own_intervals
from cmrcore.design.design import Design
from cmrcore.design.family import SLOT, Parameter
from cmrcore.design.quantities import Quantities
from cmrcore.design.real import real_parameter
from cmrcore.design.rows import Rows, grid
from cmrcore.formulas.evaluation import evaluate, holds
from cmrcore.formulas.syntax import Node, variable
from cmrcore.formulas.values import Factor, as_numbers
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError, suggestion

_DATA = ("interval", "n", "u")  # unless the user has a variable of that name


class Selection(NamedTuple):
    labels: Integers  # row x (group, occasion)
    places: Integers  # each row's quantity among the `parts`, or its place in `numbers`
    numbers: Floats | None = None  # for data, which have no error
    logarithms: Integers | None = None  # for rates that may be too small to hold: the places of these
    repeats: bool = False  # it picks several states, moves or classes, which a sum would count as one
    is_common: bool = False  # data that belong to no group, such as the intervals
    by_session: bool = False  # a value stands for a whole session, and has the label of its first occasion
    by_end: bool = False  # it belongs to an interval, and has the time of that interval's end


@dataclass
class Selector:
    design: Design
    own: Mapping[str, Quantities]
    parts: list[Quantities] = field(default_factory=list)

    @cached_property
    def estimates(self) -> dict[str, Quantities | None]:
        derived = {str(name): part for part in self.own.values() for name in next(iter(part.labels.values()))}
        return derived | dict.fromkeys(self.design.cells)

    @property
    def times_intervals_by_end(self) -> bool:
        parameters = [cells.encoder.predictor.parameter for cells in self.design.cells.values()]
        return any(each.per_unit_time and not each.trailing for each in parameters)

    def select(self, node: Node) -> Selection:
        name, conditions = (node.arguments[0].word, node.arguments[1:]) if node.arguments else (node.word, ())
        variables = self.design.variables
        if covariates := variables.covariates(conditions):
            raise InputError(
                f"a condition cannot use the individual covariate '{covariates[0]}'. Use 'predict'."
            )
        sources = variables.sources(conditions)
        source, rows, chosen = (self._estimates if name in self.estimates else self._data)(name, sources)
        assert rows.parameter
        by_state = bool(rows.parameter.by_slot)
        if name not in self.design.cells and not sources <= {"group", "time", *[SLOT] * by_state}:
            raise InputError(f"{name} can be chosen by group{', stratum' * by_state} and time only.")
        ends = np.arange(1, variables.histories.occasions)
        by_end = np.array_equal(np.unique(rows.occasions[chosen]), ends) and not rows.parameter.detection
        for condition in conditions:
            chosen &= holds(condition, rows)
        if not chosen.any():
            raise InputError(
                f"'{node.text}' matches no estimate. Check the times: p is labelled by its occasion."
            )
        labels = np.column_stack([rows.source("group"), rows.occasions])
        if rows.parameter.trailing or (name == "interval" and name not in self.estimates):
            times = variables.histories.times  # what follows a session goes with its start, as its size does
            labels[:, 1] = np.searchsorted(times, times[rows.occasions])
        by_session = self._is_by_session(name, source, labels[:, 1])
        if not isinstance(source, Quantities):
            is_common = "group" not in sources and self._is_common(name, source)
            if by_session:  # once for each session, and not for each of its occasions
                chosen &= np.isin(labels[:, 1], Sessions.joined_by_zeros(variables.histories).first)
            places = np.flatnonzero(chosen)
            return Selection(labels[chosen], places, source, is_common=is_common, by_session=by_session)
        labels[np.isnan(source.labels.get("time", np.full(rows.size, np.nan))), 1] = -1
        repeats = bool((SLOT in sources or rows.parameter.shares) and np.ptp(rows.slots[chosen]))
        selection = Selection(labels[chosen], self._start_of(source) + source.index[chosen], repeats=repeats)
        selection = selection._replace(by_session=by_session, by_end=by_end)
        if source.logarithm is None:
            return selection
        logarithms = replace(source, function=source.logarithm)
        return selection._replace(logarithms=self._start_of(logarithms) + source.index[chosen])

    def _is_by_session(self, name: str, source: Quantities | Floats, occasions: Integers) -> bool:
        variables = self.design.variables
        sessions = Sessions.joined_by_zeros(variables.histories)
        if len(sessions) == sessions.occasions:
            return False
        if isinstance(source, Quantities) or not (name in variables.design or name in variables.tables):
            return bool(np.isin(occasions, sessions.first).all())
        values = source.reshape(-1, sessions.occasions)
        return np.array_equal(values, values[:, sessions.first[sessions.of_occasion]], equal_nan=True)

    def _is_common(self, name: str, numbers: Floats) -> bool:
        variables = self.design.variables
        if name in variables.design or name in variables.tables:
            return "group" not in variables.sources([variable(name)])
        by_group = numbers.reshape(len(variables.histories.group_labels), -1)
        return name == "interval" and bool((by_group == by_group[0]).all())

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
        strata = derived.labels.get("stratum")
        states = None if strata is None else np.array([*map(histories.symbols.index, strata)])
        rows = self._rows(name, derived.labels["group"], occasions, states)
        return derived, rows, next(iter(derived.labels.values())) == name

    def _data(self, name: str, sources: frozenset[str]) -> tuple[Quantities | Floats, Rows, Flags]:
        variables, histories = self.design.variables, self.design.variables.histories
        known = [*self.estimates, *_DATA, *variables.design, *variables.tables]
        if name not in known:
            raise InputError(f"there is no estimate '{name}'. {suggestion(name, known)}")
        is_variable = name in variables.design or name in variables.tables
        if is_variable and not variables.sources([variable(name)]) <= {"group", "time"}:
            raise InputError(f"only a variable of group and time can enter a calculation, unlike '{name}'.")
        if is_variable and self.design.family.has_sessions:
            self._check_session_times(name)
        if name == "interval" and not is_variable:
            return self._intervals()
        shape = len(histories.group_labels), histories.occasions
        shows_states = histories.data_type == "multistate" and not self.design.family.hides_states
        by_state = shows_states and SLOT in sources and not is_variable
        rows = self._rows(
            name, *(axis.ravel() for axis in np.indices(shape + (len(histories.symbols),) * by_state))
        )
        numbers = as_numbers(evaluate(variable(name), rows)) if is_variable else self._caught(name, rows)
        return numbers, rows, np.ones(rows.size, bool)

    def _check_session_times(self, name: str) -> None:
        """In the formula of a parameter within sessions, `time` counts the occasions of each."""
        if "time" not in self.design.variables.sources([variable(name)]):
            return
        for parameter, cells in self.design.cells.items():
            predictor = cells.encoder.predictor
            if "time" in predictor.parameter.by_occasion and any(
                name in node.names for node in predictor.nodes
            ):
                raise InputError(
                    f"'{name}' follows the occasions within a session in the formula of {parameter}, but in "
                    "a calculation it would follow the sessions. Give the calculation a variable of its own."
                )

    def _intervals(self) -> tuple[Floats, Rows, Flags]:
        """Each bears the time of its survival rate, with which it is paired: its start, or else its end."""
        histories = self.design.variables.histories
        predictors = [cells.encoder.predictor for cells in self.design.cells.values()]
        groups, intervals = np.indices((len(histories.group_labels), histories.occasions - 1)).reshape(2, -1)
        rows = self._rows("interval", groups, intervals + self.times_intervals_by_end)
        stated = [each for each in predictors if each.spec.interval is not None]
        lengths = own_intervals(stated[0], rows) if stated else histories.intervals[intervals]
        return lengths, rows, histories.intervals[intervals] > 0  # there is none within a session

    def _caught(self, name: str, rows: Rows) -> Floats:
        histories = self.design.variables.histories
        codes = max(int(histories.codes.max()), len(histories.symbols)) + 1
        counts = np.zeros((len(histories.group_labels), histories.occasions, codes))
        for occasion in range(histories.occasions):
            first = histories.first == occasion
            caught = (first if name == "u" else histories.codes[:, occasion] > 0) & ~(
                first & histories.injected
            )
            places = histories.group_index[caught], histories.codes[caught, occasion]
            np.add.at(counts[:, occasion], places, histories.counts[caught])
        if histories.data_type in ("live-dead", "nest"):  # the dead are found, and not caught
            counts[:, :, DEAD] = 0
        own = counts[rows.source("group"), rows.occasions]
        by_state = rows.parameter and rows.parameter.by_slot
        return np.asarray(own[np.arange(rows.size), rows.slots + 1] if by_state else own.sum(axis=1))

    def _rows(self, name: str, groups: Integers, occasions: Integers, states: Integers | None = None) -> Rows:
        variables = self.design.variables
        records = np.unique(variables.histories.group_index, return_index=True)[1][groups]
        zeros, symbols = np.zeros(len(occasions), np.int64), variables.histories.symbols
        if states is None:
            return Rows(variables, records, Parameter(name), occasions, zeros, zeros)
        parameter = Parameter(name, by_slot={"stratum": Factor(np.arange(len(symbols)), symbols)})
        return Rows(variables, records, parameter, occasions, zeros, states)
