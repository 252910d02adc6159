"""Profile likelihood intervals for any quantity.

Maximising with a penalty that draws the quantity towards a target gives an exact point of its profile,
and the profile's slope there. Newton's method then moves the target until the deviance has risen enough.
All of this is on the quantity's unbounded scale: logit, log, or its own.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmrcore.design.design import Expansion
from cmrcore.design.quantities import Quantities, bounded, unbounded
from cmrcore.design.short_intervals import shortest_interval
from cmrcore.fitting.fitted import Fit
from cmrcore.fitting.identifiability import irregular_point
from cmrcore.fitting.optimiser import Climber, usable
from cmrcore.fitting.search import affordable_starts, ascend, final_barrier, is_firm, pulled_back
from cmrcore.support.arrays import Floats

_STIFFNESS = 100.0
_FAR = 22.0  # on the logit or log scale, as good as infinite
_DEEPEST = 600.0  # the same for a rate over a short interval, as far as a float goes
_MOST_TARGETS = 30
_MOST_PASSES = 2_000  # for one quantity, after which a limit is given up


class _Point(NamedTuple):
    coefficients: Floats
    quantity: float
    fall: float  # of the log-likelihood from its maximum
    penalised: float


class Profiler:
    def __init__(self, fit: Fit, quantities: Quantities, rise: float) -> None:
        self.fit, self.quantities, self.rise = fit, quantities, rise
        self.climber = Climber(fit.design.metric)
        self.top = fit.likelihood(fit.coefficients, final_barrier(fit.design)).value

    @cached_property
    def inside(self) -> Floats:
        return pulled_back(self.fit.design, self.fit.coefficients, self.fit.curvature)

    @cached_property
    def other_starts(self) -> list[Floats]:
        """Other estimates may have to leave the boundary as this one moves, and cannot from a plateau."""
        design = self.fit.design
        if is_firm(design, self.fit.curvature, self.fit.structure.deficiency):
            return []
        return [self.inside, design.start, irregular_point(design, 1, 2)][: affordable_starts(design)]

    def interval(self, which: int, value: float, se: float, sampling_variance: float) -> Floats:
        """One-sided if `value` is at a bound. NaN for an end that could not be found."""
        lower, upper = self.quantities.lower[which], self.quantities.upper[which]
        centre, slope = map(float, unbounded(np.array(value), lower, upper))
        if not math.isfinite(centre):
            side = -1 if centre > 0 else 1
            usual = self.quantities(self.fit.design.start, np.array([which])).value[0]
            limit = _Path(self, which, 1.0).limit(
                side, centre, float(unbounded(usual, lower, upper)[0]) - side
            )
            return bounded(np.array([centre, limit][::side]), lower, upper)
        path = _Path(self, which, float(np.fmin(se * slope, 1.0)) if lower > -np.inf else se)
        reach = math.sqrt(self.rise) * path.error
        ends = np.array([path.limit(side, centre, centre + side * reach) for side in (-1, 1)])
        # What a conditional likelihood leaves out is added in quadrature.
        reaches = np.sqrt((ends - centre) ** 2 + self.rise * math.log1p(sampling_variance * slope**2))
        return bounded(centre + np.array([-1, 1]) * reaches, lower, upper)


@dataclass
class _Path:
    """The profile of one quantity."""

    profiler: Profiler
    which: int
    error: float  # a natural step
    passes: int = 0

    def __post_init__(self) -> None:
        self.lower = float(self.profiler.quantities.lower[self.which])
        self.upper = float(self.profiler.quantities.upper[self.which])
        self.stiffness = _STIFFNESS / self.error**2

    def limit(self, side: int, estimate: float, target: float) -> float:
        profiler, has_bounds = self.profiler, self.lower > -math.inf
        goal, stride = math.sqrt(profiler.rise), 2 * self.error
        depth = min(_FAR / shortest_interval(profiler.fit.design), _DEEPEST)
        far = (_FAR if side > 0 else depth) if has_bounds else side * estimate + 1e4 * self.error
        within, beyond, start = estimate, side * math.inf, profiler.inside
        for _ in range(_MOST_TARGETS):
            point = self._draw(start, target)
            if abs(point.fall - goal**2 / 2) < 0.02 or abs(within - beyond) < 1e-3 * self.error:
                best = max(
                    (self._draw(other, target) for other in profiler.other_starts), key=_height, default=point
                )
                if _height(best) > _height(point) + 1e-3:
                    point, beyond = best, side * math.inf
                elif math.isfinite(point.fall):
                    return point.quantity + side * min(self._to_go(point, target, goal), 0.1 * self.error)
            # Ample data hold the quantity back from a target far beyond the limit, which loses nothing.
            astray = abs(target - point.quantity) > 1 and point.fall < goal**2 / 2
            lost = has_bounds and (astray or side * target < -2 * depth)
            if lost or not math.isfinite(point.fall) or self.passes > _MOST_PASSES:
                break
            step, start = self._to_go(point, target, goal), point.coefficients
            if step > 0 and side * target > far:
                return side * math.inf
            within, beyond = (target, beyond) if step > 0 else (within, target)
            target, stride = target + side * min(max(step, -stride), stride), 1.5 * stride
            if not side * within < side * target < side * beyond:
                target = (within + beyond) / 2
        return math.nan

    def _to_go(self, point: _Point, target: float, goal: float) -> float:
        """Newton's step on the root of the deviance, which is nearly linear."""
        root, slope = math.sqrt(max(2 * point.fall, 0)), self.stiffness * abs(target - point.quantity)
        return (
            (goal - root) * root / slope
            if root > 1e-3 and slope > 0
            else math.copysign(math.inf, goal - root)
        )

    def _scaled(self, coefficients: Floats) -> tuple[float, Floats]:
        found = self.profiler.quantities(coefficients, np.array([self.which]))
        value, gradient = float(found.value[0]), found.jacobian[0]
        if self.lower == -math.inf:
            return value, gradient
        if not self.lower < value < self.upper:
            return math.nan, gradient
        above, below = value - self.lower, self.upper - value
        return math.log(above / (below if below < math.inf else 1)), gradient * (1 / above + 1 / below)

    def _draw(self, start: Floats, target: float) -> _Point:
        fit, stiffness = self.profiler.fit, self.stiffness

        def penalised(coefficients: Floats, barrier: float) -> Expansion:
            self.passes += 1
            value, gradient, hessian = fit.likelihood(coefficients, barrier)
            reached, slope = self._scaled(coefficients)
            pull = stiffness * (reached - target)
            hessian -= np.outer(stiffness * slope, slope)
            return Expansion(value - pull * (reached - target) / 2, gradient - pull * slope, hessian)

        with np.errstate(all="ignore"):
            if self.lower > -math.inf and not abs(self._scaled(start)[0] - target) < _FAR / 2:
                start = fit.design.start
            summit = ascend(fit.design, penalised, self.profiler.climber, start, tolerance=1e-5, most=100)
            reached = self._scaled(summit.point)[0]
        fall = self.profiler.top - summit.value - stiffness * (reached - target) ** 2 / 2
        return _Point(summit.point, reached, fall if usable(summit.expansion) else math.nan, summit.value)


def _height(point: _Point) -> float:
    return point.penalised if math.isfinite(point.fall) else -math.inf
