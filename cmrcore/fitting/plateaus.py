"""Where the likelihood is flat or nearly so, what is reported must not depend on where the search stopped."""

import numpy as np

from cmrcore.design.design import Design, Expansion
from cmrcore.design.quantities import Quantities
from cmrcore.design.short_intervals import cell_predictors, interval_scales
from cmrcore.fitting.identifiability import Curvature
from cmrcore.fitting.optimiser import Climber, Summit, usable
from cmrcore.fitting.search import ascend, final_barrier
from cmrcore.kernels import links
from cmrcore.kernels.layout import entry_cells
from cmrcore.support.arrays import Floats

_EXTREME = 3.0  # on the link scale, from the middle of the range
_MOST_TRIALS = 60
_LEVEL = 1e-6  # a fall of the log-likelihood below this is none
_NUDGE = 0.05  # of the log-likelihood for each unit of log size: too little to move what is well determined
_LARGE_ERROR = 10.0


def off_the_edge(design: Design, summit: Summit, curvature: Curvature) -> Summit:
    """Bring back each rate that drifted to 0 or 1 though any value fits, as survival does with none alive."""
    if not curvature.flat:
        return summit
    layout, flat = design.layout, curvature.directions[:, : curvature.flat]
    moves = np.column_stack([cell_predictors(layout, direction, 0) for direction in flat.T])
    reach, floor = (moves**2).sum(axis=1), summit.value - _LEVEL
    scales, trials = interval_scales(layout, summit.point), 0
    middle = np.where(
        np.isin(layout.cell_link, (links.MLOGIT, links.LOG)),
        cell_predictors(layout, design.start),
        links.on_link_scales(np.array(0.5))[layout.cell_link],
    )
    drift = cell_predictors(layout, summit.point) - middle
    for cell in np.flatnonzero((abs(drift) > _EXTREME) & (reach * scales**2 > 1e-3)):
        if abs(drift[cell]) <= _EXTREME or (trials := trials + 1) > _MOST_TRIALS:
            continue
        step = -drift[cell] / reach[cell] * moves[cell]
        with np.errstate(all="ignore"):
            there = design.log_likelihood(summit.point + flat @ step, final_barrier(design))
        if usable(there) and there.value > floor:
            summit, drift = Summit(summit.point + flat @ step, there, summit.steps), drift + moves @ step
    return summit


def smallest_population(design: Design, optimum: Floats, sizes: Quantities) -> Floats:
    """The end of a ridge at which these sizes are least: in POPAN, where the first and last p are 1."""

    def nudged(coefficients: Floats, barrier: float) -> Expansion:
        value, gradient, hessian = design.log_likelihood(coefficients, barrier)
        size = sizes(coefficients).log().sum()
        return Expansion(value - _NUDGE * float(size.value), gradient - _NUDGE * size.jacobian, hessian)

    climber = Climber(design.metric)
    return ascend(
        design, design.log_likelihood, climber, ascend(design, nudged, climber, optimum).point
    ).point


def is_barely_determined(design: Design, coefficients: Floats, curvature: Curvature) -> bool:
    """Whether some cell has a standard error above 10 on the link scale, as a mean square over animals."""
    if curvature.values[curvature.flat :].min(initial=1) >= _LARGE_ERROR**-2:
        return False
    layout, weak = design.layout, curvature.values[curvature.flat :] < 1
    cell = entry_cells(layout)
    moments = layout.covariates @ layout.covariates.T / layout.covariates.shape[1]
    variances = np.zeros(len(layout.cell_link))
    for step in curvature.root.T[weak]:
        changes = np.zeros((len(variances), len(moments)))
        terms = layout.entry_value * np.append(step, 0)[layout.entry_column]
        np.add.at(changes, (cell, layout.entry_covariate), terms)
        variances += (changes @ moments * changes).sum(axis=1)
    return bool((variances * interval_scales(layout, coefficients) ** 2).max() > _LARGE_ERROR**2)
