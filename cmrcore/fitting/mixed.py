"""Random effects, by the Laplace approximation.

Each effect is a standard deviation times standard normal variables. The likelihood is then smooth and even
in that deviation, so that a variance of 0 is an ordinary maximum.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cmrcore.design.design import Design, Expansion
from cmrcore.design.models import Model
from cmrcore.fitting.fitted import Fit
from cmrcore.fitting.identifiability import Curvature, find_structure
from cmrcore.fitting.optimiser import Climber, usable
from cmrcore.support.arrays import Floats, inverse_root
from cmrcore.support.messages import InputError

_NUDGE = 1e-4
_ZERO = 1e-3  # a smaller deviation is on the boundary
RADIUS = 10.0
_MOST_STEPS = 100  # each takes many passes


class Laplace:
    """The marginal log-likelihood of the fixed coefficients followed by the deviations."""

    def __init__(self, design: Design) -> None:
        self.design, self.fixed = design, design.fixed_effects
        self.columns = np.concatenate([effect.columns for effect in design.random])
        sizes = [len(effect.columns) for effect in design.random]
        self.membership = np.repeat(np.eye(len(sizes)), sizes, axis=0)  # column x effect
        self.inner = Climber(np.eye(len(self.columns)))
        self.metric = block_diag(
            design.metric[np.ix_(self.fixed, self.fixed)],
            np.diag(design.metric.diagonal()[self.columns] @ self.membership),
        )
        self.modes: Floats = np.zeros(len(self.columns))

    def coefficients(self, parameters: Floats, modes: Floats) -> Floats:
        point = np.empty(len(self.design.start))
        point[self.fixed] = parameters[: len(self.fixed)]
        point[self.columns] = self.membership @ parameters[len(self.fixed) :] * modes
        return point

    def __call__(self, parameters: Floats) -> Expansion:
        """The Hessian only guides the search. Its rows for the deviations are differences of gradients."""
        here = self.slope(parameters)
        for row in range(len(self.fixed), len(parameters)):
            nudged = self.slope(parameters + _NUDGE * (np.arange(len(parameters)) == row))
            here.hessian[row] = here.hessian[:, row] = (nudged.gradient - here.gradient) / _NUDGE
        return here

    def find_modes(self, parameters: Floats) -> Floats:
        scale, block = self.membership @ parameters[len(self.fixed) :], np.ix_(self.columns, self.columns)

        def joint(modes: Floats) -> Expansion:
            value, gradient, hessian = self.design.log_likelihood(self.coefficients(parameters, modes))
            curvature = hessian[block] * scale * scale[:, None] - self.inner.metric
            return Expansion(
                value - float(modes @ modes) / 2, gradient[self.columns] * scale - modes, curvature
            )

        self.modes = self.inner.climb(joint, self.modes, RADIUS, tolerance=1e-12, most=50).point
        return self.modes

    def slope(self, parameters: Floats) -> Expansion:
        fixed, columns, size = self.fixed, self.columns, len(parameters)
        modes, scale = self.find_modes(parameters), self.membership @ parameters[len(fixed) :]
        point = self.coefficients(parameters, modes)
        value, gradient, hessian = self.design.log_likelihood(point)
        within, across = hessian[np.ix_(columns, columns)], hessian[np.ix_(fixed, columns)]
        root = None
        if usable(Expansion(value, gradient, hessian)):
            with suppress(np.linalg.LinAlgError):  # not at a maximum
                root = inverse_root(self.inner.metric - within * scale * scale[:, None]).T
        if root is None:
            self.modes = np.zeros(len(columns))
            return Expansion(-math.inf, np.zeros(size), np.zeros((size, size)))
        inverse = root @ root.T
        covariance = inverse * scale * scale[:, None]
        tilt = self._determinant_gradient(point, root * scale[:, None])

        moved = self.membership * modes[:, None]
        moved += scale[:, None] * (
            inverse @ (self.membership * gradient[columns, None] + scale[:, None] * (within @ moved))
        )
        by_deviation = (gradient[columns] * modes + (inverse * scale * within).sum(axis=1)) @ self.membership
        slope = [
            gradient[fixed] + tilt[fixed] + across @ covariance @ tilt[columns],
            by_deviation + tilt[columns] @ moved,
        ]
        curvature = np.zeros((size, size))
        curvature[: len(fixed), : len(fixed)] = hessian[np.ix_(fixed, fixed)] + across @ covariance @ across.T
        return Expansion(
            value - modes @ modes / 2 + np.log(root.diagonal()).sum(), np.concatenate(slope), curvature
        )

    def _determinant_gradient(self, point: Floats, directions: Floats) -> Floats:
        """This needs third derivatives, which are central differences of the exact Hessian."""
        total, direction = np.zeros((2, len(point)))
        for column in directions.T:
            direction[self.columns] = column
            ahead, behind = (
                self.design.log_likelihood(point + step * direction).hessian for step in (_NUDGE, -_NUDGE)
            )
            total += (ahead - behind) @ direction
        return np.asarray(total / (4 * _NUDGE))


@dataclass(frozen=True, eq=False)
class _Joint:
    """The likelihood of all coefficients at given variances, tilted to peak at their estimates."""

    design: Design
    precision: Floats
    estimates: Floats
    tilt: Floats

    def __call__(self, point: Floats, barrier: float) -> Expansion:
        value, gradient, hessian = self.design.log_likelihood(point)
        shift = point - self.estimates
        pull = self.tilt + self.precision * shift
        return Expansion(
            value - float(shift @ (pull + self.tilt)) / 2, gradient - pull, hessian - np.diag(self.precision)
        )


def fit_mixed(model: Model, design: Design, start: Floats) -> Fit:
    if design.needs_barrier:
        raise InputError(
            f"{model.name} has a random effect, which needs links that cannot leave [0, 1]. Use the default."
        )
    laplace, fixed = Laplace(design), len(design.fixed_effects)
    summit = Climber(laplace.metric).climb(
        laplace, np.append(start[laplace.fixed], [0.3] * len(design.random)), RADIUS, most=_MOST_STEPS
    )
    deviations = abs(summit.point[fixed:])
    deviations[deviations < _ZERO] = 0
    parameters = np.append(summit.point[:fixed], deviations)
    point = laplace.coefficients(parameters, laplace.find_modes(parameters))
    precision = np.zeros(len(point))
    precision[laplace.columns] = laplace.membership @ np.maximum(deviations, _ZERO / 10) ** -2
    joint = _Joint(design, precision, point, design.log_likelihood(point).gradient)
    structure = find_structure(design)
    converged = summit.steps < _MOST_STEPS and usable(summit.expansion)
    converged = converged and Curvature.of(summit.expansion, laplace.metric).is_maximum(
        summit.expansion.gradient
    )
    curvature = Curvature.of(joint(point, 0), design.metric)
    return Fit(
        model,
        design,
        joint,
        point,
        -2 * summit.value,
        len(parameters) - structure.deficiency,
        converged,
        structure,
        curvature,
        deviations=deviations,
    )
