"""Rates per unit of time over intervals far shorter than that unit, as when days are given in years.

Survival of 0.4 over a thousandth of a year is 1e-398 a year. Such a rate is well inside its range, though a
float cannot hold it and the likelihood hardly curves on its link scale.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmrcore.design.design import Design, total
from cmrcore.design.dual import Dual
from cmrcore.kernels import links
from cmrcore.kernels.cell_sums import cell_sums
from cmrcore.kernels.layout import Layout, entry_cells
from cmrcore.support.arrays import Floats, Integers

_SHORT = 0.05


def shortest_interval(design: Design) -> float:
    """Of the free cells; 1 unless it is short enough to matter."""
    lengths = design.layout.cell_interval[design.layout.cell_link != links.FIXED]
    shortest = float(lengths[lengths > 0].min(initial=1))
    return shortest if shortest < _SHORT else 1.0


def _log_rates(codes: Integers, predictors: Dual) -> Dual:
    """The logarithm of the inverse link, which stays exact where the rate itself is too small to hold."""
    values, slopes = np.empty((2, len(codes)))
    links.log_rates(codes, predictors.value, values, slopes)
    return predictors.chain(values, slopes)


def rate_logarithms(
    intervals: Floats, codes: Integers, matrix: Floats, offset: Floats
) -> Callable[[Floats, Integers], Dual] | None:
    """The `logarithm` of `Quantities` that have these design rows, if their intervals call for one."""

    def logarithm(coefficients: Floats, which: Integers) -> Dual:
        return _log_rates(codes[which], Dual(matrix[which] @ coefficients + offset[which], matrix[which]))

    return logarithm if ((intervals > 0) & (intervals < _SHORT)).any() else None


def cell_predictors(layout: Layout, coefficients: Floats, offset: float = 1.0) -> Floats:
    """Each cell's linear predictor at the mean covariates; with an `offset` of 0, its change in a step."""
    cell = entry_cells(layout)
    terms = layout.entry_value * np.append(coefficients, offset)[layout.entry_column]
    terms *= layout.covariates.mean(axis=1)[layout.entry_covariate]
    return np.bincount(cell, terms, len(layout.cell_link)).astype(np.float64)


def interval_scales(layout: Layout, coefficients: Floats) -> Floats:
    """How far each cell's probability over its interval moves on the logit scale, for a unit of its link."""
    lengths = layout.cell_interval
    short = (lengths > 0) & (lengths < _SHORT) & (layout.cell_link != links.FIXED)
    etas = cell_predictors(layout, coefficients)[short]
    logs = _log_rates(layout.cell_link[short], Dual(etas, np.ones((len(etas), 1))))
    scales = np.ones(len(lengths))
    with np.errstate(all="ignore"):
        moved = abs(lengths[short] * logs.jacobian[:, 0] / np.expm1(lengths[short] * logs.value))
    # Near 1 the ratio is 0 / 0, and there the interval makes no difference.
    scales[short] = np.where(logs.value < -1e-3, np.clip(moved, lengths[short], 1), 1)
    return scales


def measured_over_intervals(design: Design, coefficients: Floats) -> Design:
    """With a metric in which what is flat, or far, is judged by the probabilities over the intervals."""
    if shortest_interval(design) == 1:
        return design
    layout = design.layout
    layout = layout._replace(cell_weight=layout.cell_weight * interval_scales(layout, coefficients) ** 2)
    found = total(layout, [cell_sums], 0 * coefficients, 0.0, design.jobs)
    return replace(design, layout=layout, metric=-found.hessian)
