"""`derive:` named expressions of real and derived parameters, such as `Phi[time == 6] * p[time == 7]`."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.design.family import Parameter
from cmrcore.design.quantities import Quantities, join
from cmrcore.design.rows import Rows, grid
from cmrcore.formulas.evaluation import CALLABLE, holds
from cmrcore.formulas.syntax import Node, parse
from cmrcore.inference.real import real_parameter
from cmrcore.support.arrays import Floats, Integers, distinct_rows
from cmrcore.support.messages import InputError, Note, at_key, suggestion, warning

Range = tuple[float, float]
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_SUMMARIES = ("sum", "mean", "prod")
_ELEMENTWISE: dict[str, Callable[[Dual], Dual]] = {
    "(": lambda x: x,
    "log": Dual.log,
    "exp": Dual.exp,
    "sqrt": lambda x: x**0.5,
}


class _Ambiguous(Exception):
    """In this model a selection is several estimates, or none."""


def named_expressions(
    design: Design,
    own: Mapping[str, Quantities],
    expressions: Mapping[str, str],
    notes: list[Note],
    model: str,
) -> list[Quantities]:
    found = []
    for name, text in expressions.items():
        with at_key("derive", name):
            expression = _Expression(design, own, parse(text, CALLABLE | {"[", *_SUMMARIES}))
            if name in expression.names:
                raise InputError(f"'{name}' already names an estimate. Choose another name.")
            try:
                found.append(expression.quantities(name))
            except _Ambiguous as reason:
                notes.append(warning(f"{model} gives no '{name}', because {reason}"))
    return found


@dataclass
class _Expression:
    design: Design
    own: Mapping[str, Quantities]
    root: Node
    selections: dict[Node, tuple[Integers, Integers, Integers]] = field(default_factory=dict)
    parts: list[Quantities] = field(default_factory=list)
    by_group: bool = True  # unless a condition speaks of groups, there is one result for each

    @property
    def names(self) -> dict[str, Quantities | None]:
        derived = {str(name): part for part in self.own.values() for name in next(iter(part.labels.values()))}
        return derived | dict.fromkeys(self.design.cells)

    def quantities(self, name: str) -> Quantities:
        self._select(self.root)
        if not self.parts:
            raise InputError(f"'{self.root.text}' uses no estimate. Name one, such as Phi[time == 2].")
        base = join(self.parts)
        groups = list(range(len(self.design.tracks.histories.group_labels))) if self.by_group else [None]

        def of(values: Dual) -> Dual:
            return Dual.concatenate([self._single(self.root, values, group) for group in groups])

        def sampling_covariance(coefficients: Floats) -> Floats:
            assert base.sampling_covariance
            slopes = of(Dual(base(coefficients).value, np.eye(len(base)))).jacobian
            return slopes @ np.nan_to_num(base.sampling_covariance(coefficients)) @ slopes.T

        with np.errstate(all="ignore"):
            of(base(self.design.start))  # raises here if it is ambiguous
            low, high = self._range(self.root, base)
        lower, upper = (0.0, 1.0 if high <= 1 else np.inf) if low >= 0 else (-np.inf, np.inf)
        labels = {"quantity": np.full(len(groups), name, object), "group": np.array(groups, np.float64)}
        return Quantities(
            labels,
            np.arange(len(groups)),
            lambda coefficients, which: of(base(coefficients))[which],
            np.full(len(groups), lower),
            np.full(len(groups), upper),
            sampling_covariance if base.sampling_covariance else None,
        )

    def _select(self, node: Node) -> None:
        """Find the estimates behind each `name[condition]`: their group, time and place in `parts`."""
        if node.kind == "number" or node in self.selections:
            return
        if node.kind != "name" and not node.calls("["):
            unary = node.calls(*_SUMMARIES, *_ELEMENTWISE) and len(node.arguments) == 1
            if not unary and not node.calls(*_ARITHMETIC, "^"):
                raise InputError(
                    f"'{node.text}' cannot be derived. Use + - * / ^, log, exp, sqrt, sum, mean and prod."
                )
            for argument in node.arguments:
                self._select(argument)
            return
        name, conditions = (node.arguments[0].word, node.arguments[1:]) if node.arguments else (node.word, ())
        quantities, rows, chosen = self._rows(name, conditions)
        for condition in conditions:
            chosen &= holds(condition, rows)
        if not chosen.any():
            raise InputError(
                f"'{node.text}' matches no estimate. Check the times: p is labelled by its occasion."
            )
        if quantities not in self.parts:
            if quantities.sampling_covariance and any(part.sampling_covariance for part in self.parts):
                raise InputError(
                    "under a conditional likelihood, one expression cannot mix N with derived values."
                )
            self.parts.append(quantities)
        start = sum(map(len, self.parts[: self.parts.index(quantities)]))
        self.selections[node] = (
            rows.source("group")[chosen],
            rows.occasions[chosen],
            start + quantities.index[chosen],
        )

    def _rows(self, name: str, conditions: tuple[Node, ...]) -> tuple[Quantities, Rows, np.ndarray]:
        if name not in self.names:
            raise InputError(f"there is no estimate '{name}'. {suggestion(name, self.names)}")
        design, variables = self.design, self.design.variables
        histories, sources = variables.histories, variables.sources(conditions)
        if covariates := variables.covariates(conditions):
            raise InputError(
                f"a condition cannot use the individual covariate '{covariates[0]}'. Use 'predict'."
            )
        if any(used == "group" or used in histories.groups for node in conditions for used in node.names):
            self.by_group = False
        if (derived := self.names[name]) is None:
            encoder, records = design.cells[name].encoder, np.arange(histories.records)
            rows = grid(
                variables, design.family, encoder.predictor.parameter, encoder.sources | sources, records
            )
            return real_parameter(design, name, rows), rows, np.ones(rows.size, bool)
        if not sources <= {"group", "time"}:
            raise InputError(f"{name} can be chosen by group and time only.")
        records = np.unique(histories.group_index, return_index=True)[1][derived.labels["group"]]
        occasions = np.searchsorted(histories.times, np.nan_to_num(derived.labels["time"], nan=-np.inf))
        rows = Rows(variables, records, Parameter(name), occasions, np.zeros_like(occasions))
        return derived, rows, next(iter(derived.labels.values())) == name

    def _single(self, node: Node, values: Dual, group: int | None) -> Dual:
        """One value, though it may stand in several rows."""
        if node in self.selections:
            distinct = np.unique(self._places(node, group))
            if len(distinct) > 1:
                raise _Ambiguous(
                    f"{node.text} is several estimates there. Narrow it, or use sum, mean or prod."
                )
            return values[distinct]
        return self._apply(node, values, group, self._single)

    def _each(self, node: Node, values: Dual, group: int | None) -> Dual:
        """One value for each group and time."""
        return (
            values[self._places(node, group)]
            if node in self.selections
            else self._apply(node, values, group, self._each)
        )

    def _places(self, node: Node, group: int | None) -> Integers:
        columns = self.selections[node]
        groups, occasions, places = (
            column[columns[0] == group] if group is not None else column for column in columns
        )
        numbers, first = distinct_rows([groups, occasions], len(places))
        if not len(places) or (places != places[first][numbers]).any():
            raise _Ambiguous(
                f"{node.text} is not one estimate for each group and time there. Narrow it by age, cohort "
                "or td."
            )
        return places[first]

    def _apply(
        self, node: Node, values: Dual, group: int | None, inner: Callable[[Node, Dual, int | None], Dual]
    ) -> Dual:
        if node.kind == "number":
            return Dual.constant(np.array([float(node.word)]), values.jacobian.shape[1])
        if node.calls(*_SUMMARIES):
            terms = self._each(node.arguments[0], values, group)
            each = [terms[place : place + 1] for place in range(len(terms.value))]
            total: Dual = reduce(operator.mul if node.word == "prod" else operator.add, each)
            return total / len(each) if node.word == "mean" else total
        first, *rest = (inner(argument, values, group) for argument in node.arguments)
        if not rest:
            return -first if node.word == "-" else _ELEMENTWISE.get(node.word, _ELEMENTWISE["("])(first)
        if len({len(first.value), len(rest[0].value)} - {1}) > 1:
            raise InputError(f"the two sides of '{node.text}' pick different numbers of estimates.")
        if node.word == "^":
            return (first.log() * rest[0]).exp() if node.arguments[1].names else first ** rest[0].value
        combined: Dual = _ARITHMETIC[node.word](first, rest[0])
        return combined

    def _range(self, node: Node, base: Quantities) -> Range:
        """The values that it could take, which decide the kind of interval."""
        if node in self.selections:
            return 0.0, float(base.upper[self.selections[node][2]].max())
        if node.kind == "number":
            return float(node.word), float(node.word)
        (low, high), *rest = (self._range(argument, base) for argument in node.arguments)
        if rest:
            return _combined_range(node.word, (low, high), rest[0])
        if node.calls("log", "exp", "sqrt"):
            function = getattr(np, node.word)
            return float(function(low if node.word == "exp" else max(low, 0.0))), float(function(high))
        if node.word == "-":
            return -high, -low
        if node.word == "sum" or (node.word == "prod" and (low < 0 or high > 1)):
            return (0.0 if low >= 0 else -math.inf), math.inf
        return (0.0 if node.word == "prod" else low), high


def _combined_range(symbol: str, left: Range, right: Range) -> Range:
    if (symbol == "/" and right[0] < 0 < right[1]) or (symbol == "^" and left[0] < 0):
        return -math.inf, math.inf
    if symbol == "/":  # the sign of a zero says from which side it is approached
        right = (right[0] + 0.0, right[1] or -0.0)
    corners = _ARITHMETIC.get(symbol, operator.pow)(np.array(left)[:, None], np.array(right))
    corners = corners[~np.isnan(corners)]
    return (float(corners.min()), float(corners.max())) if len(corners) else (-math.inf, math.inf)
