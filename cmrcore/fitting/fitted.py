"""A fitted model."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmrcore.design.design import Design
from cmrcore.design.models import Model
from cmrcore.fitting.identifiability import Curvature, Structure
from cmrcore.fitting.plateaus import is_barely_determined, smallest_population
from cmrcore.fitting.search import Likelihood, final_barrier
from cmrcore.support.arrays import Floats


class Optimum(NamedTuple):
    """What the search of an earlier fit found."""

    reported: Floats
    in_doubt: bool
    starts: int | None = None
    agreed: int | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    design: Design
    likelihood: Likelihood  # greatest at `coefficients`
    coefficients: Floats  # in the design's own coordinates; see `reported`
    neg2lnl: float
    npar: int
    converged: bool
    structure: Structure
    curvature: Curvature
    in_doubt: bool = False  # there are several maxima, and the search may have missed the highest
    starts: int | None = None  # of the search
    agreed: int | None = None  # how many of them reached this maximum
    deviations: Floats = field(default_factory=lambda: np.zeros(0))  # of the random effects

    @property
    def n_columns(self) -> int:
        return len(self.design.fixed_effects) + len(self.deviations)

    @property
    def reported(self) -> Floats:
        """The coefficients of `design.terms`."""
        return self.design.basis.to_reported @ self.coefficients

    @cached_property
    def covariance(self) -> Floats:
        """Of `coefficients`, with ridges and boundary estimates held fixed, and before any c-hat."""
        return self.curvature.root @ self.curvature.root.T

    @property
    def is_barely_determined(self) -> bool:
        return is_barely_determined(self.design, self.coefficients, self.curvature)

    @property
    def is_held(self) -> bool:
        """Whether the barrier, and not the data, supplies the curvature in some direction."""
        return self.design.needs_barrier and bool((self.covariance * self.barrier_curvature).sum() > 0.5)

    @cached_property
    def barrier_curvature(self) -> Floats:
        """What the barrier adds to the Hessian of -ln L."""
        free, held = (
            self.likelihood(self.coefficients, weight).hessian for weight in (0, final_barrier(self.design))
        )
        return free - held

    @cached_property
    def ridge_end(self) -> Floats:
        """Coefficients that fit as well, with the fewest animals unseen. Sampling errors are taken there."""
        design = self.design
        if not self.structure.deficiency or design.random:
            return self.coefficients
        sizes = design.family.derived(design).get("real")
        return self.coefficients if sizes is None else smallest_population(design, self.coefficients, sizes)

    def rates(self, parameter: str) -> Floats:
        """As `Design.record_rates` gives them."""
        return self.design.record_rates(parameter, self.coefficients)
