"""The true value of a parameter in any design rows, from what the plan states or from a saved fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from cmrcore.analyses.planning.plan import Coefficients, Stated
from cmrcore.data.histories import format_number
from cmrcore.design.cells import own_intervals
from cmrcore.design.columns import Coding, formula_block
from cmrcore.design.family import Family, Parameter
from cmrcore.design.predictors import Predictor, link_code
from cmrcore.design.rows import Rows, reachable
from cmrcore.design.variables import Variables
from cmrcore.formulas.evaluation import evaluate, parse_expression
from cmrcore.formulas.syntax import Node
from cmrcore.formulas.terms import parse_formula
from cmrcore.formulas.transforms import Transform
from cmrcore.formulas.values import as_numbers
from cmrcore.kernels.links import MLOGIT, inverse_links
from cmrcore.support.arrays import Array, Floats, Integers, distinct_rows
from cmrcore.support.messages import InputError, Key, at_key, listing, suggestion

CELL_KEYS = ("group", "time", "age", "cohort", "td")


class Rate(Protocol):
    @property
    def parameter(self) -> Parameter: ...

    def sources(self, variables: Variables) -> frozenset[str]:
        """The cell properties and covariates that it may depend on, besides group and time."""

    def values(self, rows: Rows) -> Floats: ...


def by_record(rate: Rate, family: Family, variables: Variables) -> Floats:
    """Record x occasion x td, with 0 where a record's animals cannot be."""
    histories = variables.histories
    states = 2 if "td" in rate.sources(variables) else 1
    starts = histories.first * family.conditions_on_release
    records, rows = reachable(variables, family, rate.parameter, np.arange(len(starts)), starts, states)
    values = np.zeros((histories.records, histories.occasions, states))
    values[records, rows.occasions, rows.td] = rate.values(rows)
    return np.broadcast_to(values, (*values.shape[:2], 2))


def cell_labels(rows: Rows, keys: tuple[str, ...]) -> dict[str, Array]:
    """The key columns of the `real` table."""
    groups = rows.variables.histories.group_table["group"].to_numpy(object)
    return {
        key: groups[rows.source(key)]
        if key == "group"
        else as_numbers(rows.lookup(key.replace("age", "Age")))
        for key in keys
    }


def rows_in_table(real: pd.DataFrame, rows: Rows) -> Integers:
    """Each row's position in one model's `real` table, or -1."""
    assert rows.parameter
    own = np.flatnonzero(real["parameter"].to_numpy(object) == rows.parameter.name)
    if not len(own):
        return np.full(rows.size, -1)
    keys = tuple(key for key in CELL_KEYS if not pd.isna(real[key].iloc[own[0]]))
    columns = [
        np.concatenate([real[key].to_numpy()[own].astype(wanted.dtype), wanted])
        for key, wanted in cell_labels(rows, keys).items()
    ]
    numbers, first = distinct_rows(columns, len(own) + rows.size)
    return np.append(own, -1)[np.minimum(first[numbers[len(own) :]], len(own))]


@dataclass(frozen=True, eq=False)
class SavedRate:
    """Estimates from one model's `real` table, where individual covariates are at their means."""

    parameter: Parameter
    real: pd.DataFrame
    predictor: Predictor | None

    def sources(self, variables: Variables) -> frozenset[str]:
        own = self.real[self.real["parameter"] == self.parameter.name]
        return frozenset(key for key in CELL_KEYS if own[key].notna().any())

    def values(self, rows: Rows) -> Floats:
        values: Floats = np.append(self.real["estimate"], np.nan)[rows_in_table(self.real, rows)]
        if np.isnan(values).any():
            place = _place(rows, int(np.isnan(values).argmax()), self.sources(rows.variables))
            message = f"the saved fit has no estimate of {self.parameter.name}{place}. State it under truth."
            raise InputError(message, key=("from",))
        if self.predictor and self.predictor.spec.interval is not None:  # back to the data's unit of time
            values **= (
                own_intervals(self.predictor, rows) / rows.variables.histories.intervals[rows.occasions]
            )
        return values


@dataclass(frozen=True, eq=False)
class StatedRate:
    """The first rows that it meets settle the levels of its factors, and what `scale()` and its kin use."""

    parameter: Parameter
    stated: Stated
    key: Key
    is_count: bool = False
    learnt: dict[Node, Transform] = field(default_factory=dict)
    codings: dict[Node, Coding] = field(default_factory=dict)

    def sources(self, variables: Variables) -> frozenset[str]:
        with at_key(*self.key):
            if isinstance(self.stated, Coefficients):
                sources = variables.sources(parse_formula(self.stated.formula).variables)
            else:
                parts = self.stated.values() if isinstance(self.stated, dict) else [self.stated]
                sources = variables.sources(_expression(part) for part in parts if isinstance(part, str))
            allowed = ["group", *self.parameter.built_ins]
            by_animal = not self.is_count and "td" in allowed
            if refused := sorted((sources & set(CELL_KEYS) if by_animal else sources) - set(allowed)):
                raise InputError(f"this cannot depend on {refused[0]}. Use {' or '.join(allowed)}.")
        return sources

    def values(self, rows: Rows) -> Floats:
        rows = replace(rows, learnt=self.learnt)
        with at_key(*self.key):
            if isinstance(self.stated, Coefficients):
                return self._checked(self._from_coefficients(self.stated, rows), rows)
            if isinstance(self.stated, dict):
                return self._by_group(self.stated, rows)
            return self._over_time(self.stated, rows)

    def _checked(self, values: Floats, rows: Rows) -> Floats:
        # Sums such as 0.85 + 0.15 may miss a bound by a rounding error.
        ceiling = np.inf if self.is_count else 1.0
        if (outside := ~np.isfinite(values) | (values < -1e-12) | (values > ceiling + 1e-12)).any():
            row = int(outside.argmax())
            place = _place(rows, row, self.sources(rows.variables) | {"group", "time"})
            wanted = "a number of animals, 0 or more" if self.is_count else "a probability, within [0, 1]"
            raise InputError(f"this is {values[row]:.6g}{place}, but it must be {wanted}.")
        return np.clip(values, 0, ceiling)

    def _over_time(self, stated: float | list[float] | str, rows: Rows) -> Floats:
        if isinstance(stated, str):
            return self._checked(as_numbers(evaluate(_expression(stated), rows)), rows)
        if not isinstance(stated, list):
            return self._checked(np.full(rows.size, float(stated)), rows)
        histories = rows.variables.histories
        times = histories.times[self.parameter.occasions(histories.occasions)]
        if len(stated) != len(times):
            span = f"one for each time from {format_number(times[0])} to {format_number(times[-1])}"
            raise InputError(
                f"the list has {len(stated)} values, but with {histories.occasions} occasions it needs "
                f"{len(times)}: {'one number, or one by group' if self.parameter.never_seen else span}."
            )
        return self._checked(np.array(stated)[rows.occasions - self.parameter.first], rows)

    def _by_group(self, stated: Mapping[str, Any], rows: Rows) -> Floats:
        groups = list(rows.variables.histories.group_table["group"])
        if unknown := [label for label in stated if label not in groups]:
            raise InputError(f"there is no group '{unknown[0]}'. {suggestion(unknown[0], groups)}")
        values = np.zeros(rows.size)
        for position, label in enumerate(groups):
            if label not in stated:
                raise InputError(f"there is no value for the group '{label}'. Add it.")
            members = rows.source("group") == position
            with at_key(*self.key, label):
                values[members] = self._over_time(stated[label], rows.take(members))
        return values

    def _from_coefficients(self, stated: Coefficients, rows: Rows) -> Floats:
        link = link_code(self.parameter, stated.link)
        values, slopes = np.empty((2, rows.size))
        inverse_links(np.full(rows.size, link), self._linear_predictor(stated, rows), values, slopes)
        if link != MLOGIT:
            return values
        return values / (1 + np.bincount(rows.records, values)[rows.records])

    def _linear_predictor(self, stated: Coefficients, rows: Rows) -> Floats:
        formula = parse_formula(stated.formula)
        if formula.random:
            raise InputError("state random effects under year_effects or heterogeneity, not in the formula.")
        columns = {node: evaluate(node, rows) for node in formula.variables}
        first_use = len(self.codings) < len(columns) or not columns
        for node, column in columns.items():
            columns[node] = self.codings.setdefault(node, Coding.of(column, False)).conform(column)
        block = formula_block(self.parameter.name, formula, self.codings, columns.__getitem__, rows.size)
        terms = [term for _, term in block.labels]
        beta = {"".join(term.split()): value for term, value in stated.beta.items()}
        coefficients = np.array([*(beta.pop("".join(term.split()), np.nan) for term in terms), 1, 0])
        for term in beta:
            raise InputError(f"the formula has no term '{term}'. {suggestion(term, terms)}")
        used = {column for slot in block.slots for column in np.unique(slot.columns[slot.values != 0])}
        if first_use and (
            missing := [terms[column] for column in sorted(used) if np.isnan(coefficients[column])]
        ):
            raise InputError(f"beta lacks {listing(missing, 20)}. Give every term, with 0 for no effect.")
        parts = (np.nan_to_num(coefficients)[slot.columns] * slot.values for slot in block.slots)
        return sum(parts, np.zeros(rows.size))


def _expression(text: str) -> Node:
    if text.lstrip().startswith("~"):
        raise InputError(f"a formula needs its coefficients: {{formula: {text}, beta: {{...}}}}.")
    return parse_expression(text)


def _place(rows: Rows, row: int, sources: frozenset[str]) -> str:
    assert rows.parameter
    allowed = {"group"} if len(rows.variables.histories.group_table) > 1 else set()
    keys = tuple(key for key in CELL_KEYS if key in sources & {*allowed, *rows.parameter.built_ins})
    labels = {key: column[row] for key, column in cell_labels(rows, keys).items()}
    parts = [f"{key} = {value if key == 'group' else format_number(value)}" for key, value in labels.items()]
    return f" where {', '.join(parts)}" if parts else ""
