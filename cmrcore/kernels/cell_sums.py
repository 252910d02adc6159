"""Sums over the free cells that tracks can reach, which need no family."""

import numpy as np

from cmrcore.kernels.batches import LANES, add_products, add_rows, batch_size, predictors
from cmrcore.kernels.compiler import inlined, kernel
from cmrcore.kernels.layout import Layout, log_term
from cmrcore.kernels.links import FIXED, IDENTITY, LOG, inverse_link
from cmrcore.support.arrays import Floats


@kernel
def cell_sums(
    layout: Layout, beta: Floats, first: int, last: int, barrier: float, gradient: Floats, half: Floats
) -> float:
    """With `barrier`, a penalty that keeps identity and log links inside (0, 1), or a count above 0.

    Without, least squares towards the starting values, whose Hessian is the design's cross-products.
    """
    _, parameters, occasions, states = layout.cells.shape
    slopes, curvatures, work = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    total = 0.0
    while first < last:
        size, kind, start = (
            batch_size(layout, first, last),
            layout.track_class[first],
            layout.track_start[first],
        )
        for parameter in range(parameters):
            for occasion in range(max(start + layout.parameter_waits[parameter], 0), occasions):
                for td in range(states):
                    cell = layout.cells[kind, parameter, occasion, td]
                    if layout.cell_link[cell] != FIXED:
                        predictors(layout, beta, cell, first, size, slopes)
                        total += _cell_terms(layout, cell, barrier, size, slopes, curvatures)
                        add_rows(layout, cell, first, size, slopes, gradient)
                        add_products(layout, cell, cell, first, size, curvatures, work, half)
        first += size
    return total


@inlined
def _cell_terms(
    layout: Layout, cell: int, barrier: float, size: int, slopes: Floats, curvatures: Floats
) -> float:
    """`slopes` arrives holding the linear predictors. `curvatures` are halved."""
    weight, link, total = layout.cell_weight[cell], layout.cell_link[cell], 0.0
    if barrier == 0:
        target = layout.cell_value[cell]
        for lane in range(size):
            slopes[lane], curvatures[lane] = abs(weight) * (target - slopes[lane]), -abs(weight) / 2
        return 0.0
    count = barrier * abs(weight) if link in (IDENTITY, LOG) else 0.0
    for lane in range(size):
        value, rest, slope, curvature = inverse_link(link, slopes[lane])
        low = log_term(count * (link == IDENTITY), value, slope, curvature)
        if weight > 0:
            high = log_term(count, rest, -slope, -curvature)
        else:  # without this, the barrier would drive a count up a flat likelihood for ever
            high = log_term(-count * (link == IDENTITY), 1 + value, slope, curvature)
        total += low[0] + high[0]
        slopes[lane], curvatures[lane] = low[1] + high[1], (low[2] + high[2]) / 2
    return total
