"""Finding the best maximum: climb from the start, and from elsewhere too if the result looks doubtful."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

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
_SCATTER = (1, 2, 3, 5, 2, 8)  # likewise, of the starts that a family or the user asks for
_ROUGH = 1e-4  # the tolerance of a restart; only the highest is then finished
_UNANIMOUS = 12
_AFTER_MERGING = 40
_AMPLE = 100  # animals per coefficient
_OUTLYING, _DOMINANT = 6, 0.1  # an outlier's least distance in deviations, and share of the sum of squares
_WORK = 2e8  # about how many operations one step of all restarts together may take


class Search(NamedTuple):
    best: Summit
    in_doubt: bool  # there are several maxima, and the highest may have been missed
    starts: int
    agreed: int  # how many of them reached the best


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


def pulled_back(design: Design, point: Floats, curvature: Curvature, share: float = 0.85) -> Floats:
    """Nearer the start in the weakly known directions, where a plateau may hide a slope."""
    weak = curvature.directions[:, curvature.values < 0.01]
    return np.asarray(point - share * weak @ (weak.T @ (design.metric @ (point - design.start))))


def affordable_starts(design: Design) -> int:
    return int(_WORK // (len(design.start) ** 3 / 3 + design.family.pass_work(design)))


def is_firm(design: Design, curvature: Curvature, ridges: int) -> bool:
    """Whether everything identifiable is well determined, and well inside its range."""
    hidden_walls = design.needs_barrier or SIN in design.layout.cell_link
    return not hidden_walls and bool(curvature.values[ridges:].min(initial=math.inf) > _WEAK)


def restart(
    design: Design,
    climber: Climber,
    first: Summit,
    curvature: Curvature,
    ridges: int,
    wanted: int | None = None,
) -> Search:
    """The highest summit, which is the first unless another is clearly higher. `wanted` counts the first."""
    called_for = itertools.islice(
        _other_starts(design, first, curvature, ridges), max(1, affordable_starts(design))
    )
    starts = list(called_for)[: None if wanted is None else wanted - 1]
    # Most climbs can end where hidden classes merge, so their agreement there shows little.
    merged = design.family.mixtures > 1 and curvature.flat > ridges
    if merged and not wanted:
        wanted = max(design.family.least_starts, min(_AFTER_MERGING, affordable_starts(design)))
    scattered = (wanted or design.family.least_starts) - 1 - len(starts)
    starts += [irregular_point(design, 200 + number, _SCATTER[number % 6]) for number in range(scattered)]
    rough: list[Summit] = []
    scout = Climber(climber.metric, first) if is_firm(design, curvature, 0) else climber
    for start in starts:
        if usable((summit := ascend(design, design.log_likelihood, scout, start, _ROUGH)).expansion):
            rough.append(summit)
        # Individual covariates make rare maxima; without them, a dozen starts that agree are enough.
        enough = len(rough) == _UNANIMOUS and len(design.layout.covariates) == 1 and not wanted
        if enough and all(abs(summit.value - first.value) < 10 * _ROUGH for summit in rough):
            break
    best = max(rough, key=lambda summit: summit.value, default=first)
    settled = curvature.is_maximum(first.expansion.gradient) and first.steps < MOST_STEPS
    if best is not first and best.value > first.value + (1e-6 if settled else -10 * _ROUGH):
        best = ascend(design, design.log_likelihood, climber, best.point)
    else:
        best = first
    ends = [first, *rough]
    shortfalls = best.value - np.array([end.value for end in ends])
    rivals = 2 if len(design.layout.covariates) == 1 else 1  # individual covariates make rare, far maxima
    in_doubt = len(rough) > 1 and _in_doubt(shortfalls, rivals)
    in_doubt = in_doubt and _in_doubt(
        shortfalls[[not _is_shoulder(design, end, best) for end in ends]], rivals
    )
    return Search(best, in_doubt, len(ends), int((shortfalls < 10 * _ROUGH).sum()))


def _is_shoulder(design: Design, end: Summit, best: Summit) -> bool:
    """Whether a climb merely stalled on a plateau, from which the way to the best is uphill throughout."""
    if not 10 * _ROUGH <= best.value - end.value < 1:
        return False
    with np.errstate(all="ignore"):
        way = np.linspace(end.point, best.point, 12)
        heights = [design.log_likelihood(point, final_barrier(design)).value for point in way]
        return bool((np.diff(heights) > -1e-9).all())


def _in_doubt(shortfalls: Floats, rivals: int) -> bool:
    """A higher summit may have been missed if one start alone reached the best, or if it has close rivals."""
    close = np.sort(shortfalls[shortfalls < 1])
    return bool((close < 10 * _ROUGH).sum() < 2 or (np.diff(close) > 30 * _ROUGH).sum() >= rivals)


def _other_starts(design: Design, first: Summit, curvature: Curvature, ridges: int) -> Iterator[Floats]:
    values, directions = curvature.values[ridges:], curvature.directions[:, ridges:]
    weakest = values.min(initial=math.inf)
    plain = (
        weakest > FLAT
        and curvature.is_maximum(first.expansion.gradient)
        and SIN not in design.layout.cell_link
        and not _has_outliers(design)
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


def _has_outliers(design: Design) -> bool:
    """A few far values of a covariate can hold its slope near 0, at a maximum that looks firm."""
    animals, share = design.tracks.animals, max(_OUTLYING**2 / design.tracks.animals.sum(), _DOMINANT)
    squares = map(np.square, design.layout.covariates[1:])
    return any(own.max() > share * (own @ animals) for own in squares)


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
