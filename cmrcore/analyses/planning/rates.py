"""The true value of a parameter in any design rows, from what the plan states or from a saved fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from cmrcore.analyses.planning.plan import Coefficients, Stated, texts_in
from cmrcore.data.histories import format_number
from cmrcore.design.cells import own_intervals
from cmrcore.design.columns import Coding, formula_block
from cmrcore.design.family import SLOT, Family, Parameter
from cmrcore.design.models import compact
from cmrcore.design.predictors import Predictor, link_code
from cmrcore.design.rows import Rows, reachable
from cmrcore.design.variables import Variables
from cmrcore.formulas.evaluation import evaluate, parse_expression
from cmrcore.formulas.syntax import Node
from cmrcore.formulas.terms import parse_formula
from cmrcore.formulas.transforms import Transform
from cmrcore.formulas.values import Factor, as_factor, as_numbers
from cmrcore.kernels.links import MLOGIT, from_links
from cmrcore.support.arrays import Array, Floats, Integers, distinct_rows
from cmrcore.support.messages import InputError, Key, at_key, listing, suggestion

CELL_KEYS = ("group", "time", "age", "cohort", "td")


class Rate(Protocol):
    @property
    def parameter(self) -> Parameter: ...

    def sources(self, variables: Variables) -> frozenset[str]:
        """The cell properties and covariates that it may depend on, besides group and time."""

    def values(self, rows: Rows) -> Floats: ...


def by_record(rate: Rate, variables: Variables) -> Floats:
    """Record x occasion x slot x td, with 0 where a record's animals cannot be."""
    histories, family, slots = variables.histories, variables.family, rate.parameter.slots
    assert family
    states, starts = 2 if "td" in rate.sources(variables) else 1, family.starts(histories)
    records, rows = reachable(
        variables, family, rate.parameter, np.arange(len(starts)), starts, states, slots
    )
    values = np.zeros((histories.records, histories.occasions, slots, states))
    values[records, rows.occasions, rows.slots, rows.td] = rate.values(rows)
    return np.broadcast_to(values, (*values.shape[:3], 2))


def check_shares(family: Family, rates: Mapping[str, Floats]) -> None:
    """The probabilities of one row must leave something for its rest."""
    for share in dict.fromkeys(share for each in family.parameters for share in each.shares if share):
        total = np.max(sum(rates[name][:, :, slot] for name, slot in share.members if name in rates))
        if total > share.total + 1e-9:
            name, slot = next(member for member in share.members if member[0] in rates)
            origin = family.parameter(name).by_slot.get("stratum")
            where = f" from {origin.levels[origin.codes[slot]]}" if isinstance(origin, Factor) else ""
            message = f"the values{where} add up to {total:g}. Keep them within {share.total:g}"
            raise InputError(f"{message}: the rest is found by subtraction.", key=("truth", name))


def cell_labels(rows: Rows, keys: tuple[str, ...]) -> dict[str, Array]:
    """The key columns of the `real` table."""
    groups = rows.variables.histories.group_table["group"].to_numpy(object)
    labels: dict[str, Array] = {}
    for key in keys:
        if key == "group":
            labels[key] = groups[rows.source(key)]
        elif rows.parameter and rows.parameter.labels.get(key) is str:
            factor = as_factor(rows.lookup(key))
            labels[key] = np.array(factor.levels, object)[factor.codes]
        else:
            labels[key] = as_numbers(rows.lookup("Age" if key == "age" else key))
    return labels


def rows_in_table(real: pd.DataFrame, rows: Rows) -> Integers:
    """Each row's position in one model's `real` table, or -1."""
    assert rows.parameter
    own = np.flatnonzero(real["parameter"].to_numpy(object) == rows.parameter.name)
    if not len(own):
        return np.full(rows.size, -1)
    keys = tuple(key for key in (*CELL_KEYS, *rows.parameter.labels) if not pd.isna(real[key].iloc[own[0]]))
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
        sources = frozenset(key for key in CELL_KEYS if own[key].notna().any())
        for key in sorted(sources - {"group", *self.parameter.built_ins})[:1]:
            message = (
                f"the saved {self.parameter.name} depends on {key}, which an animal not yet caught lacks."
            )
            raise InputError(f"{message} State it under truth.", key=("from",))
        return sources

    def values(self, rows: Rows) -> Floats:
        values: Floats = np.append(self.real["estimate"], np.nan)[rows_in_table(self.real, rows)]
        if np.isnan(values).any():
            place = _place(rows, int(np.isnan(values).argmax()), self.sources(rows.variables))
            message = f"the saved fit has no estimate of {self.parameter.name}{place}. State it under truth."
            raise InputError(message, key=("from",))
        if self.predictor and self.predictor.spec.interval is not None:  # back to the data's unit of time
            in_data = self.parameter.intervals(rows.variables.histories, rows.occasions)
            values **= own_intervals(self.predictor, rows) / in_data
        return values


@dataclass(frozen=True, eq=False)
class StatedRate:
    """The first rows that it meets settle the levels of its factors, and what `scale()` and its kin use."""

    parameter: Parameter
    stated: Stated
    key: Key
    by_animal: bool = True  # it may depend on individual covariates
    learnt: dict[Node, Transform] = field(default_factory=dict)
    codings: dict[Node, Coding] = field(default_factory=dict)

    def sources(self, variables: Variables) -> frozenset[str]:
        with at_key(*self.key):
            if isinstance(self.stated, Coefficients):
                sources = variables.sources(parse_formula(self.stated.formula).variables)
            else:
                sources = variables.sources(map(_expression, texts_in(self.stated)))
            allowed = ["group", *self.parameter.built_ins]
            if refused := sorted(
                (sources & set(CELL_KEYS) if self.by_animal else sources) - {*allowed, SLOT}
            ):
                raise InputError(f"this cannot depend on {refused[0]}. Use {' or '.join(allowed)}.")
        return sources

    def values(self, rows: Rows) -> Floats:
        rows = replace(rows, learnt=self.learnt)
        with at_key(*self.key):
            if isinstance(self.stated, Coefficients):
                return self._checked(self._from_coefficients(self.stated, rows), rows)
            own = (self.parameter.by_slot, self.parameter.by_occasion)
            factors = [name for columns in own for name in columns if name in self.parameter.labels]
            return self._by_level(self.stated, rows, ["group", *factors], self.key)

    def _checked(self, values: Floats, rows: Rows) -> Floats:
        # Sums such as 0.85 + 0.15 may miss a bound by a rounding error.
        ceiling = 1.0 if self.parameter.probability else np.inf
        if (outside := ~np.isfinite(values) | (values < -1e-12) | (values > ceiling + 1e-12)).any():
            row = int(outside.argmax())
            place = _place(rows, row, self.sources(rows.variables) | {"group", "time"})
            wanted = "a probability, within [0, 1]" if self.parameter.probability else "a number, 0 or more"
            raise InputError(f"this is {values[row]:.6g}{place}, but it must be {wanted}.")
        return np.clip(values, 0, ceiling)

    def _over_time(self, stated: float | list[float] | str, rows: Rows) -> Floats:
        if isinstance(stated, str):
            return self._checked(as_numbers(evaluate(_expression(stated), rows)), rows)
        if not isinstance(stated, list):
            return self._checked(np.full(rows.size, float(stated)), rows)
        histories = rows.variables.histories
        times = histories.times[occasions := self.parameter.occasions(histories.occasions)]
        if len(stated) != len(times):
            span = f"one for each time from {' to '.join(map(format_number, [*times[:1], *times[-1:]]))}"
            raise InputError(
                f"the list has {len(stated)} values, but with {histories.occasions} occasions it needs "
                f"{len(times)}: {'one number, or one by group' if self.parameter.timeless else span}."
            )
        return self._checked(np.array(stated)[np.searchsorted(occasions, rows.occasions)], rows)

    def _by_level(self, stated: Any, rows: Rows, factors: list[str], key: Key) -> Floats:
        """A mapping is by the first of the remaining factors that has all its keys."""
        if not isinstance(stated, dict):
            return self._over_time(stated, rows)
        if not factors:
            raise InputError(
                "there is nothing further to tell apart. Give a number, a list or an expression."
            )
        columns = {name: as_factor(rows.lookup(name)) for name in factors}
        name = max(factors, key=lambda name: len(stated.keys() & set(columns[name].levels)))
        column, values = columns[name], np.zeros(rows.size)
        if unknown := [label for label in stated if label not in column.levels]:
            known = [level for own in columns.values() for level in own.levels]
            kinds = name if stated.keys() & set(known) else " or ".join(factors)
            raise InputError(f"there is no {kinds} '{unknown[0]}'. {suggestion(unknown[0], known)}")
        for position, label in enumerate(column.levels):
            members = column.codes == position
            if label not in stated and (members.any() or name == "group"):
                raise InputError(f"there is no value for the {name} '{label}'. Add it.")
            if label in stated and rows.size and not members.any() and name in self.parameter.by_slot:
                raise InputError(f"the value for the {name} '{label}' follows from the others. Leave it out.")
            if label in stated:
                with at_key(*key, label):
                    rest = [other for other in factors if other != name]
                    values[members] = self._by_level(stated[label], rows.take(members), rest, (*key, label))
        return values

    def _from_coefficients(self, stated: Coefficients, rows: Rows) -> Floats:
        link = link_code(self.parameter, stated.link)
        values, _ = from_links(np.full(rows.size, link), self._linear_predictor(stated, rows))
        if link != MLOGIT:
            return values
        if not (shares := self.parameter.shares):
            return values / (1 + np.bincount(rows.records, values)[rows.records])
        if any(name != self.parameter.name for share in shares if share for name, _ in share.members):
            raise InputError("this shares its row with another parameter. State probabilities, or a link.")
        row = np.array([shares.index(share) for share in shares])[rows.slots]
        sets = distinct_rows([rows.records, rows.occasions, rows.td, row], rows.size)[0]
        totals = np.array([share.total if share else 1.0 for share in shares])[rows.slots]
        return np.asarray(totals * values / (1 + np.bincount(sets, values)[sets]))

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
        beta = {compact(term): value for term, value in stated.beta.items()}
        coefficients = np.array([*(beta.pop(compact(term), np.nan) for term in terms), 1, 0])
        for term in beta:
            raise InputError(f"the formula has no term '{term}'. {suggestion(term, terms)}")
        used = {column for layer in block.layers for column in np.unique(layer.columns[layer.values != 0])}
        if first_use and (
            missing := [terms[column] for column in sorted(used) if np.isnan(coefficients[column])]
        ):
            raise InputError(f"beta lacks {listing(missing, 20)}. Give every term, with 0 for no effect.")
        parts = (np.nan_to_num(coefficients)[layer.columns] * layer.values for layer in block.layers)
        return sum(parts, np.zeros(rows.size))


@dataclass(frozen=True, eq=False)
class CoveredRate:
    """A parameter that is left out equals the one that can cover it, as c does p."""

    parameter: Parameter
    owner: StatedRate

    def sources(self, variables: Variables) -> frozenset[str]:
        return self.owner.sources(variables)

    def values(self, rows: Rows) -> Floats:
        if isinstance(self.owner.stated, Coefficients):  # as under `share` in a fit
            return self.owner.values(rows)
        return self.owner.values(
            replace(rows, parameter=replace(self.owner.parameter, by_slot=self.parameter.by_slot))
        )


def _expression(text: str) -> Node:
    if text.lstrip().startswith("~"):
        raise InputError(f"a formula needs its coefficients: {{formula: {text}, beta: {{...}}}}.")
    return parse_expression(text)


def _place(rows: Rows, row: int, sources: frozenset[str]) -> str:
    assert rows.parameter
    allowed = {"group"} if len(rows.variables.histories.group_table) > 1 else set()
    keys = tuple(key for key in CELL_KEYS if key in sources & {*allowed, *rows.parameter.built_ins})
    labels = {key: column[row] for key, column in cell_labels(rows, (*keys, *rows.parameter.labels)).items()}
    parts = [f"{key} = {own if isinstance(own, str) else format_number(own)}" for key, own in labels.items()]
    return f" where {', '.join(parts)}" if parts else ""
