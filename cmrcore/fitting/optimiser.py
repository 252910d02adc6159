"""Trust-region Newton, for likelihoods with ridges and with maxima at infinity."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmrcore.design.design import Expansion
from cmrcore.kernels.newton import damped_step
from cmrcore.support.arrays import Floats, plain
from cmrcore.support.executors import stop_if_abandoned

Objective = Callable[[Floats], Expansion]

MOST_STEPS = 500


class Summit(NamedTuple):
    point: Floats
    expansion: Expansion
    steps: int

    @property
    def value(self) -> float:
        return self.expansion.value


class Climber:
    """Maximises, measuring steps in a metric, so that the path does not depend on the units of any column."""

    def __init__(self, metric: Floats, known: Summit | None = None) -> None:
        """A climb ends at once on reaching the flank of a `known` summit, which must be a firm one."""
        self.metric, self.known = plain(metric), known
        self.root = plain(np.linalg.cholesky(metric))

    def climb(
        self,
        objective: Objective,
        start: Floats,
        radius: float,
        tolerance: float = 1e-8,
        most: int = MOST_STEPS,
    ) -> Summit:
        """Stops when a step promises less than `tolerance`, or cannot be found."""
        point, here, steps = start, objective(start), 0
        promised = math.inf if len(point) and usable(here) else 0.0
        while promised >= tolerance and steps < most:
            stop_if_abandoned()
            if self.known and _on_flank(self.known, point, here):
                return self.known
            steps += 1
            step, length, promised = self._step(here, radius)
            if not promised > tolerance * 1e-3:
                break
            there, share = _within_domain(objective, point, step)
            if there is None:
                break
            trial, expected = point + share * step, promised * share
            # A straight step leaves a curved ridge. A short second one gets back on it, further along.
            if there.value - here.value < 0.5 * expected and promised > tolerance:
                trial, there = _better(objective, trial, there, self._step(there, length * share / 2)[0])
            gained = there.value - here.value + 1e-13 * abs(here.value)  # allowing for rounding
            if gained > 0:
                point, here = trial, there
            if gained < 0.1 * expected:
                radius = length * share / 4
            elif gained > 0.5 * expected:
                radius = min(radius * 4, 1e8)
            # Gaining more than promised is the mark of an exponential tail, which Newton's method walks
            # down at one unit a step.
            if 1.15 * promised < gained < 0.05 and promised > tolerance:
                point, here = _better(objective, point, here, 3 * step)
        return Summit(point, here, steps)

    def _step(self, here: Expansion, radius: float) -> tuple[Floats, float, float]:
        """With its length, and the gain that it promises."""
        step, gradient, hessian = np.empty(len(self.metric)), plain(here.gradient), plain(here.hessian)
        return step, *damped_step(self.metric, self.root, gradient, hessian, float(radius), step)


def _on_flank(summit: Summit, point: Floats, here: Expansion) -> bool:
    """Whether the height and slope here are those of the summit's own paraboloid."""
    way = point - summit.point
    fall = -float(way @ summit.expansion.hessian @ way) / 2
    falls = summit.value - here.value, -float(way @ here.gradient) / 2
    return fall < 10 * len(point) and all(abs(found - fall) < 0.15 * fall for found in falls)


def usable(expansion: Expansion) -> bool:
    return math.isfinite(expansion.value) and bool(np.isfinite(expansion.hessian).all())


def _within_domain(objective: Objective, point: Floats, step: Floats) -> tuple[Expansion | None, float]:
    share = 1.0
    while not usable(there := objective(point + share * step)):
        if share <= 1e-12:
            return None, share
        share /= 2
    return there, share


def _better(objective: Objective, point: Floats, here: Expansion, step: Floats) -> tuple[Floats, Expansion]:
    there = objective(point + step)
    return (point + step, there) if there.value > here.value and usable(there) else (point, here)
