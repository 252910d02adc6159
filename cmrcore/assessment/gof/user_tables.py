"""Counts and contingency tables that the user defines, one for each group and occasion."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cmrcore.assessment.gof.components import Component
from cmrcore.assessment.gof.subsets import next_captures, partial_dots, previous_captures, records_by
from cmrcore.assessment.gof.tables import component_tables
from cmrcore.data.histories import MISSED, NOT_SAMPLED, Histories, format_number
from cmrcore.data.summaries import grouped_table
from cmrcore.design.variables import Variables
from cmrcore.formulas.evaluation import evaluate, holds, parse_expression
from cmrcore.formulas.syntax import Node
from cmrcore.formulas.transforms import Transform
from cmrcore.formulas.values import Column, Factor, as_factor, logical, measured_factor, take
from cmrcore.settings.analysis import GofMethod
from cmrcore.settings.fit_tests import FitTests
from cmrcore.support import limits
from cmrcore.support.arrays import Flags, Floats, Integers, sums_by
from cmrcore.support.messages import InputError, Note, at_key, notice, suggestion, warning
from cmrcore.support.tables import Row

_CONDITIONS = ("caught", "caught_before", "seen_again", "caught_previous", "caught_next", "lost", "sampled")
_TIMES = ("time", "cohort", "first_time", "last_time", "previous_time", "next_time")
_STATES = {"stratum": "time", "previous_stratum": "previous_time", "next_stratum": "next_time"}
_BUILT_INS = (*_CONDITIONS, *_TIMES, *_STATES, "group")
_COUNTS = {"quantity": str, "group": str, "time": float, "animals": float}
_MOST_LEVELS = 100


@dataclass(frozen=True, eq=False)
class _Animals:
    """Some records at one occasion: the scope of the user's expressions."""

    variables: Variables
    occasion: int
    records: Integers
    learnt: dict[Node, Transform] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.records)

    def weights(self, node: Node) -> Floats:
        return self.variables.histories.counts[self.records]

    def where(self, expression: str | None) -> "_Animals":
        if expression is None or not self.size:
            return self
        return replace(self, records=self.records[holds(parse_expression(expression), self)])

    def lookup(self, name: str) -> Column:
        variables, histories = self.variables, self.variables.histories
        if name == "group":
            return Factor(histories.group_index[self.records], tuple(histories.group_labels))
        if name in _CONDITIONS:
            return logical(self._condition(name))
        if name in _TIMES:
            # Both -1 and the number of occasions stand for never.
            return measured_factor(np.append(histories.times, np.nan)[self._occasions(name)], histories.times)
        if name in _STATES:
            codes = np.pad(histories.codes[self.records], ((0, 0), (0, 1))).astype(np.int64)
            seen_as = codes[np.arange(self.size), self._occasions(_STATES[name])]
            return Factor(np.maximum(seen_as, MISSED) - 1, histories.symbols)
        if name in variables.time_varying:
            column = variables.time_varying[name].get(self.occasion)
            return self.lookup(column) if column else np.full(self.size, np.nan)
        for column in (name, name.removeprefix("data_")):
            if column in variables.columns:
                return take(variables.columns[column], self.records)
        known = [*_BUILT_INS, *variables.columns, *variables.time_varying]
        raise InputError(f"there is no variable '{name}'. {suggestion(name, known)}")

    def _condition(self, name: str) -> Flags:
        histories, records, now = self.variables.histories, self.records, self.occasion
        match name:
            case "caught_before":
                return histories.first[records] < now
            case "seen_again":
                return histories.last[records] > now
            case "lost":
                return histories.lost[records] & (histories.last[records] <= now)
            case "sampled":
                return np.asarray(histories.codes[records, now] != NOT_SAMPLED)
        occasion = now + {"caught_previous": -1, "caught": 0, "caught_next": 1}[name]
        if not 0 <= occasion < histories.occasions:
            return np.zeros(self.size, bool)
        return np.asarray(histories.codes[records, occasion] > MISSED)

    def _occasions(self, name: str) -> Integers:
        histories = self.variables.histories
        match name:
            case "time":
                return np.full(self.size, self.occasion)
            case "previous_time":
                return previous_captures(histories.codes[self.records], self.occasion)
            case "next_time":
                return next_captures(histories.codes[self.records], self.occasion)
        return (histories.last if name == "last_time" else histories.first)[self.records]


def user_tables(
    histories: Histories, settings: FitTests, method: GofMethod
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    variables, everyone = Variables(histories), np.arange(histories.records)
    counts, components, tables = list[Row](), list[Component](), {}
    for occasion in range(histories.occasions):
        with at_key("where"):
            animals = _Animals(variables, occasion, everyone).where(settings.where)
        counts += _counts(animals, settings.count)
        if settings.rows and settings.columns and animals.size:
            components += _components(animals, settings.rows, settings.columns, method)
    if settings.rows:
        if not components:
            raise InputError(f"no animal satisfies '{settings.where}' on any occasion.", key=("where",))
        tables = component_tables(components, histories, {}, settings.permutations, settings.seed)
    if settings.count:
        counts.sort(key=lambda row: (list(settings.count).index(row["quantity"]), row["group"]))
        tables["counts"] = grouped_table(_COUNTS, counts, histories)
    return tables, _notes(histories, components)


def _counts(animals: _Animals, conditions: dict[str, str]) -> Iterator[Row]:
    histories = animals.variables.histories
    for name, condition in conditions.items():
        with at_key("count", name):
            records = animals.where(condition).records
        totals = sums_by(
            histories.group_index[records], histories.counts[records], len(histories.group_table)
        )
        for group, total in enumerate(totals):
            yield {
                "quantity": name,
                "group": group,
                "time": histories.times[animals.occasion],
                "animals": total,
            }


def _components(animals: _Animals, rows: str, columns: str, method: GofMethod) -> Iterator[Component]:
    histories = animals.variables.histories
    with at_key("rows"):
        down = _classes(animals, rows)
    with at_key("columns"):
        across = _classes(animals, columns)
    shape = len(down.levels), len(across.levels)
    if shape[0] * shape[1] * len(histories.group_table) * histories.occasions > limits.DESIGN_CELLS:
        raise InputError(f"the tables have more than the limit of {limits.DESIGN_CELLS:,} cells.")
    cells, groups = down.codes * shape[1] + across.codes, histories.group_index[animals.records]
    for members in records_by(groups):
        counts = histories.counts[animals.records[members]]
        table = sums_by(cells[members], counts, shape[0] * shape[1]).reshape(shape)
        place = int(groups[members[0]]), animals.occasion
        yield Component(
            "user", *place, method, table, down.levels, across.levels, table if shape == (2, 2) else None
        )


def _classes(animals: _Animals, expression: str) -> Factor:
    """TRUE comes first, so that z is positive when two conditions go together."""
    classes = as_factor(evaluate(parse_expression(expression), animals))
    if (classes.codes < 0).any():
        histories = animals.variables.histories
        raise histories.refusal(
            int(animals.records[classes.codes.argmin()]),
            f"'{expression}' has no value at time {format_number(histories.times[animals.occasion])}. "
            "Leave such animals out with `where`.",
        )
    if classes.is_logical:
        return classes.with_levels(classes.levels[::-1])
    classes = classes.without_unused_levels() if classes.measures else classes
    if len(classes.levels) > _MOST_LEVELS:
        raise InputError(
            f"'{expression}' has more than {_MOST_LEVELS} values. Make classes of them with cut()."
        )
    return classes


def _notes(histories: Histories, components: list[Component]) -> list[Note]:
    notes = [
        notice(f"The column '{name}' is called data_{name} in these expressions.")
        for name in histories.variables
        if name in _BUILT_INS and name != "group"
    ]
    if histories.injected.any():
        notes.append(warning("An injected animal counts as caught on the occasion when it was added."))
    if components and partial_dots(histories).any():
        notes.append(warning("Some animals have dots when others were sampled. They count as not caught."))
    return notes
