"""One parameter's part of a model, from a formula or from MARK's matrices: links, fixed values, columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from cmrcore.design.animal_effects import DEVIATION
from cmrcore.design.columns import ABSENT, Block, Coding, Layer, formula_block
from cmrcore.design.family import SLOT, Parameter
from cmrcore.design.pims import cohorts, unstacked
from cmrcore.design.rows import Rows
from cmrcore.design.variables import Variables
from cmrcore.formulas.evaluation import holds, parse_expression
from cmrcore.formulas.syntax import Node
from cmrcore.formulas.terms import Formula, parse_formula
from cmrcore.formulas.values import Column, as_numbers
from cmrcore.kernels.links import CODES, FIXED
from cmrcore.settings.analysis import Matrix, ParameterSpec
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError, suggestion


class Predictor(Protocol):
    @property
    def parameter(self) -> Parameter: ...

    @property
    def nodes(self) -> list[Node]:
        """The variables that its columns are made of."""

    @property
    def factors(self) -> list[Node]:
        """Those of them that are factors whatever their values."""

    @property
    def spec(self) -> ParameterSpec: ...

    def structure(self, variables: Variables) -> frozenset[str]:
        """The cell properties that matter beyond those of `nodes`."""

    def links(self, rows: Rows) -> tuple[Integers, Floats]:
        """Each row's link, and its value where the link is FIXED."""

    def block(self, rows: Rows, codings: Mapping[Node, Coding], value: Callable[[Node], Column]) -> Block: ...


def link_code(parameter: Parameter, link: str | None) -> int:
    if link is not None and link not in parameter.links:
        raise InputError(
            f"{parameter.name} cannot have the link '{link}'. {suggestion('?', parameter.links)}"
        )
    return CODES[link or parameter.links[0]]


@dataclass(frozen=True)
class FormulaPredictor:
    parameter: Parameter
    spec: ParameterSpec
    owner: str = ""  # under `share`, the parameter whose coefficients these are
    animal_effect: str = ""  # the name in a `(1 | name)` that has no columns, only a standard deviation

    @cached_property
    def formula(self) -> Formula:
        formula = parse_formula(self.spec.formula or self.parameter.formula)
        others = [term for term in formula.random if [node.text for node in term] != [self.animal_effect]]
        return replace(formula, random=tuple(others)) if self.animal_effect else formula

    @cached_property
    def nodes(self) -> list[Node]:
        return self.formula.variables

    @property
    def factors(self) -> list[Node]:
        return [node for term in self.formula.random for node in term]

    def structure(self, variables: Variables) -> frozenset[str]:
        conditions = [parse_expression(fix.where) for fix in self.spec.fix]
        if covariates := variables.covariates(conditions):
            raise InputError(f"'fix' cannot use the individual covariate '{covariates[0]}'. Make it a group.")
        return variables.sources(conditions)

    def links(self, rows: Rows) -> tuple[Integers, Floats]:
        links, values = np.full(rows.size, link_code(self.parameter, self.spec.link)), np.zeros(rows.size)
        for fix in self.spec.fix:
            where = holds(parse_expression(fix.where), rows)
            if (clash := where & (links == FIXED) & (values != fix.value)).any():
                raise InputError(
                    f"'{fix.where}' fixes at {fix.value:g} what is already fixed at {values[clash][0]:g}."
                )
            links[where], values[where] = FIXED, fix.value
        return links, values

    def block(self, rows: Rows, codings: Mapping[Node, Coding], value: Callable[[Node], Column]) -> Block:
        block = formula_block(self.owner or self.parameter.name, self.formula, codings, value, rows.size)
        if self.animal_effect:
            block.labels.append(
                (DEVIATION, f"{self.owner or self.parameter.name}:(1 | {self.animal_effect})")
            )
        if self.spec.share:  # each parameter would centre the common columns in its own way
            block.margins = {}
        return block


@dataclass(frozen=True)
class MatrixPredictor:
    parameter: Parameter
    spec: ParameterSpec
    matrix: Matrix

    @property
    def factors(self) -> list[Node]:
        return []

    @cached_property
    def pims(self) -> dict[str, list[list[int]]]:
        matrix = self.matrix
        if self.parameter.name not in matrix.pims:
            raise InputError(f"there are no PIMs for {self.parameter.name}.")
        if len(matrix.links) != len(matrix.design) or any(
            len(row) != len(matrix.labels) for row in matrix.design
        ):
            raise InputError("the design needs one link for each row, and one label for each column.")
        pims = matrix.pims[self.parameter.name]
        if not all(1 <= index <= len(matrix.design) for pim in pims.values() for row in pim for index in row):
            raise InputError(
                f"a PIM of {self.parameter.name} is outside the {len(matrix.design)} rows of the design."
            )
        return pims

    @cached_property
    def entries(self) -> dict[tuple[int, Node | None], Floats]:
        """By column and covariate, the factor that each real parameter has."""
        entries: dict[tuple[int, Node | None], Floats] = {}
        for row in sorted({index - 1 for pim in self.pims.values() for line in pim for index in line}):
            for column, text in enumerate(self.matrix.design[row]):
                if text == "0":
                    continue
                node = parse_expression(text)
                number, covariate = (float(node.word), None) if node.kind == "number" else (1.0, node)
                entries.setdefault((column, covariate), np.zeros(len(self.matrix.design)))[row] = number
        return entries

    @property
    def nodes(self) -> list[Node]:
        return list(dict.fromkeys(node for _, node in self.entries if node))

    def structure(self, variables: Variables) -> frozenset[str]:
        meanings = (self._meanings[table - 1] for table in self._tables(variables))
        by_cohort = any((table != table[:, :1]).any() for table in meanings)
        matters = {"time": not self.parameter.timeless, "cohort": by_cohort, SLOT: self.parameter.slots > 1}
        return frozenset(["group", *filter(matters.get, matters)])

    @cached_property
    def _meanings(self) -> Integers:
        """Equal for real parameters that are. RMark repeats each multinomial logit for every cohort."""
        matrix, numbers = self.matrix, dict[object, int]()
        keys = (
            (link, matrix.fixed.get(real), *row)
            for real, (link, row) in enumerate(zip(matrix.links, matrix.design, strict=False), start=1)
        )
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    def _tables(self, variables: Variables) -> list[Integers]:
        histories = variables.histories
        return [
            unstacked(self.pims.get(group, []), self.parameter, histories.occasions)
            for group in histories.group_labels
        ]

    def _real_parameters(self, rows: Rows) -> Integers:
        histories = rows.variables.histories
        tables = np.stack(np.broadcast_arrays(*self._tables(rows.variables)))
        cohort = np.minimum(cohorts(histories)[rows.records], tables.shape[2] - 1)
        column = np.searchsorted(self.parameter.occasions(histories.occasions), rows.occasions)
        return np.asarray(tables[rows.source("group"), rows.slots, cohort, column] - 1)

    def links(self, rows: Rows) -> tuple[Integers, Floats]:
        reals, which = np.unique(self._real_parameters(rows), return_inverse=True)
        fixed = [self.matrix.fixed.get(real + 1) for real in reals]
        links = [
            link_code(self.parameter, self.matrix.links[real]) if value is None else FIXED
            for real, value in zip(reals, fixed, strict=True)
        ]
        return np.array(links, np.int64)[which], np.array([value or 0.0 for value in fixed])[which]

    def block(self, rows: Rows, codings: Mapping[Node, Coding], value: Callable[[Node], Column]) -> Block:
        reals = self._real_parameters(rows)
        block = Block([(label.partition(":")[0], label.partition(":")[2]) for label in self.matrix.labels])
        if len(set(block.labels)) < len(block.labels):
            raise InputError("two columns of the design have the same label. Rename one.")
        for (column, node), factors in self.entries.items():
            values, parts = factors[reals], ((node, 0),) if node and codings[node].per_animal else ()
            if node and not parts:
                values = values * as_numbers(value(node))
            block.layers.append(Layer(np.where(factors[reals] != 0, column, ABSENT), values, parts))
        return block
