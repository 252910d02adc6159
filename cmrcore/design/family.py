"""The record that defines a family of models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.design.quantities import Quantities
from cmrcore.kernels.layout import Layout
from cmrcore.support.arrays import Flags, Floats, Integers

if TYPE_CHECKING:
    from cmrcore.design.design import Design
    from cmrcore.design.tracks import Tracks

# (layout, beta, first track, last track, barrier, gradient, half of the Hessian) -> its sum over those tracks
Kernel = Callable[[Layout, Floats, int, int, float, Floats, Floats], float]
PROBABILITY_LINKS = ("logit", "identity", "log", "loglog", "cloglog", "probit", "sin")


@dataclass(frozen=True)
class Parameter:
    name: str
    first: int = 0  # the first occasion that labels it, from 0
    trailing: int = 0  # how many last occasions do not
    links: tuple[str, ...] = PROBABILITY_LINKS  # the first is the default
    formula: str = "~1"
    built_ins: tuple[str, ...] = ("time", "age", "cohort", "td")
    per_unit_time: bool = False  # raised to the length of the interval
    detection: bool = False  # 0 where a history has a dot
    never_seen: bool = False  # a number of animals, one per group, reported with those seen added

    def occasions(self, occasions: int) -> Integers:
        return np.arange(1) if self.never_seen else np.arange(self.first, occasions - self.trailing)


@dataclass(frozen=True)
class Family:
    name: str
    likelihood: str
    parameters: tuple[Parameter, ...]  # survival and capture come first
    conditions_on_release: bool  # an animal counts only from its first release
    individual_covariates: bool
    kernels: tuple[Kernel, ...]  # their sum is the log-likelihood
    # Cross-products of the Jacobian of the cell probabilities, at some coefficients.
    structure: Callable[["Design", Floats], Floats]
    guess: Callable[["Tracks"], dict[str, float]]  # a rough value of each parameter
    sample_size: Callable[[Histories], float]
    # For the saturated model: the multinomial that each record falls in, and whether it tells anything.
    multinomials: Callable[[Histories], tuple[Integers, Flags]]
    log_probabilities: Callable[["Design", Floats], Floats]  # of each record's history
    fixed_totals: bool = True  # each multinomial's total is given, which costs a degree of freedom
    derived: Callable[["Design"], dict[str, Quantities]] | None = None  # by table
    # The animals expected to enter unmarked, from the parameters after the first two; by group and occasion.
    # Without it, a simulation is told how many animals are marked and released.
    simulate_entry: Callable[[Mapping[str, Floats]], Floats] | None = None

    def position(self, parameter: str) -> int:
        return [candidate.name for candidate in self.parameters].index(parameter)
