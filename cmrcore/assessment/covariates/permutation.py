"""The permutation test: the covariate model refitted with the covariate's values in other orders."""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from cmrcore.assessment.covariates.years import Years
from cmrcore.design.design import Design
from cmrcore.fitting.fitted import Fit
from cmrcore.settings.analysis import CovariateTest
from cmrcore.support.arrays import Floats
from cmrcore.support.executors import Executor

_VALUES_PER_TASK = 2_000_000  # of the Hessians held at once
_TIE = 1e-6
_NEWTON_STEPS = 6
_ARRIVED = 1e-6  # the last step is not evaluated: what it promises is right to about 1e-10


@dataclass(frozen=True)
class Permutations:
    observed: float  # each statistic is the likelihood ratio G, with the sign of the slope
    statistics: Floats
    exhaustive: bool

    def p_value(self, alternative: str) -> tuple[float, float]:
        """With its Monte Carlo error. The observed order counts among the orders, and ties are extreme."""
        every = np.append(self.observed, self.statistics)
        every = {"two-sided": abs(every), "greater": every, "less": -every}[alternative]
        extreme = int((every[1:] >= every[0] - _TIE).sum())
        if self.exhaustive:
            return extreme / len(self.statistics), 0.0
        p_value = (extreme + 1) / (len(self.statistics) + 1)
        return p_value, math.sqrt(p_value * (1 - p_value) / len(self.statistics))


def permute(
    years: Years, constant: Fit, values: Floats, test: CovariateTest, executor: Executor
) -> Permutations:
    standard = (values - values.mean()) / values.std()
    if exhaustive := math.factorial(len(values)) <= test.permutations:
        orders = np.array(list(itertools.permutations(standard)))
    else:
        orders = np.random.default_rng(test.seed).permuted(np.tile(standard, (test.permutations, 1)), axis=1)
    distinct, which = np.unique(np.vstack([standard, orders]), axis=0, return_inverse=True)
    batch = int(np.clip(_VALUES_PER_TASK // len(years.general.coefficients) ** 2, 1, 500))
    tasks = np.split(distinct, range(batch, len(distinct), batch))
    work = partial(_signed_ratios, years, _constant_start(years, constant), constant.neg2lnl)
    batches = executor.map(work, tasks, "Permuting", years.general.design.is_small)
    statistics = np.concatenate(list(batches))[which.ravel()]
    return Permutations(float(statistics[0]), statistics[1:], exhaustive)


def _constant_start(years: Years, constant: Fit) -> Floats:
    """The constant model's estimates, unless some are on a plateau that a refit might not leave."""
    design = years.general.design
    if constant.curvature.flat > constant.structure.deficiency or design.needs_barrier:
        flat = years.directions()
        return np.asarray(
            flat @ np.linalg.solve(flat.T @ design.metric @ flat, flat.T @ design.metric @ design.start)
        )
    known = dict(zip(constant.design.terms, constant.reported, strict=True))
    return np.linalg.solve(design.basis.to_reported, [known.get(term, 0.0) for term in design.terms])


def _signed_ratios(years: Years, start: Floats, constant_neg2lnl: float, orders: Floats) -> Floats:
    directions = np.repeat(years.directions(orders[0])[None], len(orders), axis=0)
    directions[:, :, 1] = orders @ years.effects.T
    heights, slopes = _newton_together(years.general.design, start, directions)
    for position in np.flatnonzero(np.isnan(heights)):
        summit = years.maximise(start, directions[position])
        heights[position], slopes[position] = summit.value, summit.point[1]
    return np.asarray(np.copysign(np.maximum(constant_neg2lnl + 2 * heights, 0), slopes))


def _newton_together(design: Design, start: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """Plain Newton steps in all the subspaces at once, which spares most of the Python of a small refit.

    The height is NaN wherever that is not safe: the Hessian is not firmly negative, or the steps go on.
    """
    heights, steps = np.full(len(directions), np.nan), np.zeros(directions.shape[::2])
    active = np.arange(len(directions) * (not design.needs_barrier))
    expansions = [design.log_likelihood(start)] * len(active)
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        value, gradient, hessian = map(np.array, zip(*expansions, strict=True))
        across = directions[active].transpose(0, 2, 1)
        slope, bend = across @ gradient[:, :, None], np.nan_to_num(-across @ hessian @ directions[active])
        firm = np.linalg.eigvalsh(bend - 0.1 * across @ design.metric @ directions[active])[:, 0] > 0
        active, value, slope = active[firm], value[firm], slope[firm]
        step = np.linalg.solve(bend[firm], slope)[:, :, 0]
        steps[active] += step
        promised = (step * slope[:, :, 0]).sum(axis=1) / 2
        arrived = promised < _ARRIVED
        heights[active[arrived]] = (value + promised)[arrived]
        active = active[~arrived]
        points = start + (directions[active] @ steps[active, :, None])[:, :, 0]
        expansions = [design.log_likelihood(point) for point in points]
    return heights, steps[:, 1]
