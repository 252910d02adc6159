"""Finding the best maximum: climb from the start, and from elsewhere too if the result looks doubtful."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from cmrcore.design.design import Design, Expansion
from cmrcore.fitting.identifiability import FLAT, Curvature, irregular_point
from cmrcore.fitting.optimiser import MOST_STEPS, Climber, Summit, usable
from cmrcore.kernels.links import SIN
from cmrcore.support.arrays import Floats

# A log-likelihood of the coefficients, given the weight of the barrier that keeps probabilities in range.
Likelihood = Callable[[Floats, float], Expansion]

BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7)
# Second maxima turn up where some curvature is small: 0.5 is a standard error of 1.4 on the link scale.
_WEAK, _FIRM = 0.5, 5.0
_SPREADS = (2, 3, 4, 6, 8, 11)  # of the other starts on the link scale; rare maxima are reached from afar
_ROUGH = 1e-4  # the tolerance of a restart; only the highest is then finished
_UNANIMOUS = 12
_AMPLE = 100  # animals per coefficient
_WORK = 2e8  # about how many operations one step of all restarts together may take


def final_barrier(design: Design) -> float:
    return BARRIERS[-1] * design.needs_barrier


def ascend(
    design: Design,
    likelihood: Likelihood,
    climber: Climber,
    start: Floats,
    tolerance: float = 1e-8,
    most: int = MOST_STEPS,
) -> Summit:
    radius = 2 * math.sqrt(len(design.layout.cell_link))
    with np.errstate(all="ignore"):  # a step too far may overflow, and is then refused
        for barrier in BARRIERS if design.needs_barrier else [0.0]:
            summit = climber.climb(partial(_at_barrier, likelihood, barrier), start, radius, tolerance, most)
            start = summit.point
    return summit


def _at_barrier(likelihood: Likelihood, barrier: float, point: Floats) -> Expansion:
    return likelihood(point, barrier)


def pulled_back(design: Design, point: Floats, curvature: Curvature) -> Floats:
    """Nearer the start in the weakly known directions, where a plateau may hide a slope."""
    weak = curvature.directions[:, curvature.values < 0.01]
    return np.asarray(point - 0.85 * weak @ (weak.T @ (design.metric @ (point - design.start))))


def affordable_starts(design: Design) -> int:
    size = len(design.start)
    work = size**3 / 3 + 20 * design.layout.cells.shape[2] * len(design.tracks) * (size + 30)
    return int(_WORK // work)


def is_firm(design: Design, curvature: Curvature, ridges: int) -> bool:
    """Whether everything identifiable is well determined, and well inside its range."""
    hidden_walls = design.needs_barrier or SIN in design.layout.cell_link
    return not hidden_walls and bool(curvature.values[ridges:].min(initial=math.inf) > _WEAK)


def restart(
    design: Design, climber: Climber, first: Summit, curvature: Curvature, ridges: int
) -> tuple[Summit, bool]:
    """The highest summit, which is the first unless another is clearly higher; and whether it is in doubt."""
    starts = itertools.islice(
        _other_starts(design, first, curvature, ridges), max(1, affordable_starts(design))
    )
    rough: list[Summit] = []
    for start in starts:
        if usable((summit := ascend(design, design.log_likelihood, climber, start, _ROUGH)).expansion):
            rough.append(summit)
        # Individual covariates make rare maxima; without them, a dozen starts that agree are enough.
        enough = len(rough) == _UNANIMOUS and len(design.layout.covariates) == 1
        if enough and all(abs(summit.value - first.value) < 10 * _ROUGH for summit in rough):
            break
    best = max(rough, key=lambda summit: summit.value, default=first)
    settled = curvature.is_maximum(first.expansion.gradient) and first.steps < MOST_STEPS
    if best is not first and best.value > first.value + (1e-6 if settled else -10 * _ROUGH):
        best = ascend(design, design.log_likelihood, climber, best.point)
    else:
        best = first
    return best, len(rough) > 1 and _in_doubt(best.value - np.array([end.value for end in [first, *rough]]))


def _in_doubt(shortfalls: Floats) -> bool:
    """A higher summit may have been missed if one start alone reached the best, or if it has close rivals."""
    close = np.sort(shortfalls[shortfalls < 1])
    return bool((close < 10 * _ROUGH).sum() < 2 or (np.diff(close) > 30 * _ROUGH).sum() >= 2)


def _other_starts(design: Design, first: Summit, curvature: Curvature, ridges: int) -> Iterator[Floats]:
    values, directions = curvature.values[ridges:], curvature.directions[:, ridges:]
    weakest = values.min(initial=math.inf)
    plain = (
        weakest > FLAT
        and curvature.is_maximum(first.expansion.gradient)
        and SIN not in design.layout.cell_link
    )
    if plain and design.tracks.animals.sum() > _AMPLE * len(first.point) and (values < _WEAK).sum() <= 2:
        # Ample data pin down all but a direction or two, and only along those can another maximum lie.
        yield from (
            first.point + side * direction for direction in directions.T[values < _WEAK] for side in (4, -4)
        )
    elif not plain or weakest < _FIRM:
        yield pulled_back(design, first.point, curvature)
        yield from _steepened(design, first.point)
        count = 6 if plain and weakest > _WEAK else 24
        yield from (irregular_point(design, 100 + attempt, _SPREADS[attempt % 6]) for attempt in range(count))


def _steepened(design: Design, point: Floats) -> Iterator[Floats]:
    """A rate that is nearly a step in an individual covariate can make a maximum of its own, far away."""
    for name, cells in design.cells.items():
        if cells.encoder.per_animal:
            yield point * [5 if parameter == name else 1 for parameter, _ in design.terms]


def restricted(likelihood: Likelihood, origin: Floats, directions: Floats) -> Likelihood:
    """The same likelihood as a function of `steps`, at the coefficients `origin + directions @ steps`."""

    def along(steps: Floats, barrier: float) -> Expansion:
        value, gradient, hessian = likelihood(origin + directions @ steps, barrier)
        return Expansion(value, gradient @ directions, directions.T @ hessian @ directions)

    return along
