"""Models stated as POPAN states them, by constraints on values by group and time, as design matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.settings.analysis import Link
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError


@dataclass
class Constraint:
    """A parameter's values form a grid of groups x times. Those that must be equal share a class."""

    classes: Integers
    word: str = "NONE"  # the user's name for its kind, for messages
    fixed: dict[int, float] = field(default_factory=dict)  # by class
    link: Link = "logit"
    terms: dict[str, Floats] = field(default_factory=dict)  # grids; without any, each free class is a term

    @property
    def ties_values(self) -> bool:
        free = self.classes[~np.isin(self.classes, list(self.fixed))]
        return bool(self.terms) or len(np.unique(free)) < free.size

    @property
    def ties_parts_of_groups(self) -> bool:
        """Whether two groups share some of their free values and not the rest."""
        patterns = np.unique(self.classes, axis=0)
        free = np.concatenate([np.setdiff1d(pattern, list(self.fixed)) for pattern in patterns])
        return len(np.unique(free)) < len(free)

    def columns(self) -> dict[str, Floats]:
        """Each coefficient's column, with one row per class in increasing order."""
        classes, first = np.unique(self.classes, return_index=True)
        free = ~np.isin(classes, list(self.fixed))
        if self.terms:
            columns = {name: grid.ravel()[first] * free for name, grid in self.terms.items()}
            return {name: column for name, column in columns.items() if column.any()}
        times = self.classes.shape[1]
        return {f"G{c // times + 1}P{c % times + 1}": (classes == c).astype(float) for c in classes[free]}

    def share(self, over_time: bool, over_groups: bool) -> None:
        if over_time:
            self.classes[:] = self.classes[:, :1]
        if over_groups:
            self.classes[:] = self.classes[:1]

    def sum_to_one(self) -> None:
        """The multinomial logit does this, but can hold two groups equal only in all their values."""
        if not self.terms and not self.ties_parts_of_groups:
            self.link = "mlogit"

    def equate(self, cells: Integers) -> None:
        """Join the classes of these cells of the flattened grid, under the lowest of their numbers."""
        joined = np.unique(self.classes.ravel()[cells])
        values = {self.fixed.pop(each) for each in joined.tolist() if each in self.fixed}
        self.classes[np.isin(self.classes, joined)] = joined[0]
        for value in values:
            self.fix(cells[:1], value)

    def fix(self, cells: Integers, value: float) -> None:
        for each in self.classes.ravel()[cells].tolist():
            if (earlier := self.fixed.setdefault(each, value)) != value:
                raise InputError(f"the constraints set one parameter both to {earlier:g} and to {value:g}.")


def constrained_matrix(constraints: dict[str, Constraint]) -> dict[str, Any]:
    """One real parameter for each class, and a block of columns for each kind of parameter."""
    columns = {name: constraint.columns() for name, constraint in constraints.items()}
    labels = [f"{name}:{term}" for name in columns for term in columns[name]]
    matrix: dict[str, Any] = {"pims": {}, "design": [], "labels": labels, "links": [], "fixed": {}}
    column = 0
    for name, constraint in constraints.items():
        classes, first_row = np.unique(constraint.classes), len(matrix["design"]) + 1
        rows = first_row + np.searchsorted(classes, constraint.classes)
        matrix["pims"][name] = {str(group): [row] for group, row in enumerate(rows.tolist(), start=1)}
        block = np.zeros((len(classes), len(labels)))
        for values in columns[name].values():
            block[:, column] = values
            column += 1
        matrix["design"] += [[repr(value) if value else "0" for value in row] for row in block.tolist()]
        matrix["links"] += [constraint.link] * len(classes)
        for each, value in constraint.fixed.items():
            matrix["fixed"][first_row + int(np.searchsorted(classes, each))] = value
    return matrix


def with_restrictions(models: pd.DataFrame, groups: int, samples: int) -> pd.DataFrame:
    """POPAN's counts. A free group has a p for each sample, and a Phi and a pent for each interval."""
    return models.assign(
        restrictions=groups * (3 * samples - 2) - models["n_columns"],
        singularities=models["n_columns"] - models["npar"],
    )


def parallel_terms(shape: tuple[int, int]) -> dict[str, Floats]:
    groups, times = np.indices(shape)
    terms = {f"P{time + 1}": times == time for time in range(shape[1])}
    terms |= {f"G{group + 1}": groups == group for group in range(1, shape[0])}
    return {name: grid.astype(float) for name, grid in terms.items()}


def regression_terms(
    sharing: Mapping[str, list[Integers]], shape: tuple[int, int], covariates: Mapping[int, Floats]
) -> dict[str, Floats]:
    """`sharing` has a product of covariates, as their digits, and the groups that share its coefficient."""
    terms = {}
    for digits, ranges in sharing.items():
        values = _product(digits, shape, covariates)
        for groups in _partition(ranges, shape[0]):
            name = f"G{groups[0] + 1}" + (f":G{groups[-1] + 1}" if len(groups) > 1 else "")
            terms[f"{name}C{digits}"] = values * np.isin(np.arange(shape[0]), groups)[:, None]
    return terms


def _product(digits: str, shape: tuple[int, int], covariates: Mapping[int, Floats]) -> Floats:
    values = np.ones(shape)
    for digit in digits.lstrip("0"):
        if int(digit) not in covariates:
            raise InputError(f"the covariate C{digit} is not given in this paragraph.")
        values = values * covariates[int(digit)][:, : shape[1]]
    return values


def _partition(ranges: list[Integers], groups: int) -> list[Integers]:
    """The sets of groups that share a coefficient. A group in no range has its own."""
    tied_to_previous = np.zeros(groups, bool)
    for members in ranges:
        tied_to_previous[members[1:]] = True
    return np.split(np.arange(groups), np.flatnonzero(~tied_to_previous)[1:])
