"""The columns of one parameter's design, as R's `model.matrix` makes them, but sparse.

A column is a value per cell times, perhaps, a covariate per animal. The animal's part stays symbolic here,
so that no animals x occasions x columns array is ever made.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from cmrcore.formulas.syntax import Node
from cmrcore.formulas.terms import Formula, Term
from cmrcore.formulas.values import Column, Factor, as_factor, as_numbers
from cmrcore.support import limits
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError

ABSENT, OFFSET = -1, -2
Item = TypeVar("Item")
Part = tuple[Node, int]  # an animal's value of a variable: one of its basis functions, or of its indicators


class Layer(NamedTuple):
    """At most one entry for each row. A block's matrix is the sum of its layers."""

    columns: Integers  # or ABSENT, or OFFSET
    values: Floats
    covariate: tuple[Part, ...] = ()  # the product of these


@dataclass
class Block:
    labels: list[tuple[str, str]] = field(default_factory=list)  # the parameter and term of each column
    layers: list[Layer] = field(default_factory=list)
    margins: dict[int, int] = field(default_factory=dict)  # for `sexMale:weight`, the column `sexMale`
    random: dict[str, range] = field(default_factory=dict)  # the columns of each random effect


@dataclass(frozen=True)
class Coding:
    """What a variable was in the fitted data, so that it is coded alike in any other rows."""

    levels: tuple[str, ...] | None
    width: int
    per_animal: bool

    @staticmethod
    def of(column: Column, per_animal: bool) -> "Coding":
        if isinstance(column, Factor):
            return Coding(column.levels, len(column.levels), per_animal)
        return Coding(None, 1 if column.ndim == 1 else column.shape[1], per_animal)

    def suffix(self, position: int) -> str:
        return self.levels[position] if self.levels is not None else str(position + 1) * (self.width > 1)

    def conform(self, column: Column) -> Column:
        if self.levels is not None:
            return as_factor(column).with_levels(self.levels)
        return as_numbers(column) if isinstance(column, Factor) else column

    def component(self, column: Column, position: int) -> Floats:
        """One indicator or basis function; NaN where the variable is missing."""
        if isinstance(column, Factor):
            return np.where(column.codes < 0, np.nan, column.codes == position)
        return column if column.ndim == 1 else column[:, position]


def formula_block(
    parameter: str,
    formula: Formula,
    codings: Mapping[Node, Coding],
    value: Callable[[Node], Column],
    rows: int,
) -> Block:
    """`value` gives the variables that are not per animal."""
    builder = _Builder(parameter, codings, value, rows)
    if formula.intercept:
        builder.add((), [], "(Intercept)")
    needs_base = not formula.intercept
    for position, term in enumerate(formula.terms):
        skipped = []
        for node in term:
            is_factor = codings[node].levels is not None
            skipped.append(int(is_factor and not needs_base and formula.uses_contrasts(position, node)))
            needs_base &= not is_factor
        builder.add(term, skipped)
    for term in formula.random:
        name, first = f"(1 | {':'.join(node.text for node in term)})", len(builder.block.labels)
        builder.add(term, [0] * len(term))
        builder.block.random[name] = range(first, len(builder.block.labels))
    for node in formula.offsets:
        parts = ((node, 0),) if codings[node].per_animal else ()
        values = np.ones(rows) if parts else as_numbers(value(node))
        builder.block.layers.append(Layer(np.full(rows, OFFSET), values, parts))
    return builder.block


def _crossed(choices: Sequence[Iterable[Item]]) -> Iterator[tuple[Item, ...]]:
    """The first varies fastest, as in R."""
    return (backwards[::-1] for backwards in itertools.product(*reversed(choices)))


class _Builder:
    def __init__(
        self, parameter: str, codings: Mapping[Node, Coding], value: Callable[[Node], Column], rows: int
    ) -> None:
        self.parameter, self.codings, self.value, self.rows = parameter, codings, value, rows
        self.block = Block()
        self.has_numbers = any(coding.levels is None for coding in codings.values())
        self.indicators: dict[frozenset[Part], int] = {}

    def add(self, term: Term, skipped: list[int], label: str = "") -> None:
        choices = [range(skip, self.codings[node].width) for node, skip in zip(term, skipped, strict=True)]
        first = len(self.block.labels)
        if first + math.prod(map(len, choices)) > limits.DESIGN_COLUMNS:
            raise InputError(
                f"the term {':'.join(node.text for node in term)} takes the design past the limit of "
                f"{limits.DESIGN_COLUMNS:,} columns. Use fewer levels, or a number in place of a factor."
            )
        if all(choices):
            self._add_labels(term, choices, label)
            self._add_layers(term, choices, first)
            if self.has_numbers:
                self._add_margins(term, choices, first)

    def _add_labels(self, term: Term, choices: list[range], label: str) -> None:
        words = [
            [node.text + self.codings[node].suffix(position) for position in positions]
            for node, positions in zip(term, choices, strict=True)
        ]
        self.block.labels += [(self.parameter, ":".join(parts) or label) for parts in _crossed(words)]

    def _add_margins(self, term: Term, choices: list[range], first: int) -> None:
        is_factor = [self.codings[node].levels is not None for node in term]
        per_animal = any(self.codings[node].per_animal for node in itertools.compress(term, is_factor))
        for column, positions in enumerate(_crossed(choices), start=first):
            factors = frozenset(itertools.compress(zip(term, positions, strict=True), is_factor))
            if all(is_factor):
                self.indicators.setdefault(factors, column)
            elif factors in self.indicators and not per_animal:
                self.block.margins[column] = self.indicators[factors]

    def _add_layers(self, term: Term, choices: list[range], first: int) -> None:
        """The cell's factors choose the column. Each combination of the other variables is one layer."""
        columns, present, ones = np.full(self.rows, first), np.ones(self.rows, bool), np.ones(self.rows)
        others: list[list[tuple[Node, int, int]]] = []
        stride = 1
        for node, positions in zip(term, choices, strict=True):
            if not self.codings[node].per_animal and isinstance(factor := self.value(node), Factor):
                columns = columns + (factor.codes - positions.start) * stride
                present &= factor.codes >= positions.start
            else:
                others.append([(node, position, step * stride) for step, position in enumerate(positions)])
            stride *= len(positions)
        for combination in itertools.product(*others):
            values, parts = ones, []
            for node, position, _ in combination:
                if self.codings[node].per_animal:
                    parts.append((node, position))
                else:
                    values = values * self.codings[node].component(self.value(node), position)
            shift = sum(step for _, _, step in combination)
            self.block.layers.append(Layer(np.where(present, columns + shift, ABSENT), values, tuple(parts)))
