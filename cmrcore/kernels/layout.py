"""A model and its data as flat arrays, and the sparse-row arithmetic that every likelihood uses.

A *cell* is one row of the design. A *track* is a set of animals whose parameters are all the same: a whole
group when the model allows, one animal at worst. A *spell* is one entry of a track's m-array.

Kernels return a log-likelihood and add to `gradient` and to `half`, where the Hessian is `half + half.T`.
Offsets are entries of an extra last column, whose coefficient is 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmrcore.kernels.compiler import inlined, kernel
from cmrcore.kernels.elementary import logarithm
from cmrcore.kernels.links import FIXED, Rate, interval_rate
from cmrcore.support.arrays import Floats, Integers

UNMARKED = -1  # the release of the spell that ends in a first capture
Positions = NDArray[np.uint32]  # unsigned, so that numba does not test each index for wrapping


class Layout(NamedTuple):
    # An entry is a value, times one of the track's covariates (the first is 1), in one column.
    entry_column: Positions
    entry_covariate: Positions
    entry_value: Floats
    cell_entries: Positions  # where each cell's entries start
    cell_link: Integers
    cell_value: Floats  # its value if fixed; otherwise its starting value on the link scale
    cell_interval: Floats
    cell_weight: Floats  # one over the number of tracks that use it; negative if it is not a probability
    cells: Positions  # class x parameter x occasion x (slot x td); td has one state if it is not used
    parameter_waits: Integers  # how many occasions after a track's start each parameter first applies
    track_class: Positions
    track_start: Integers
    covariates: Floats  # covariate x track
    track_spells: Integers  # where each track's spells start
    spell_release: NDArray[np.int16]
    spell_capture: NDArray[np.int16]  # the number of occasions, if never seen again
    spell_count: Floats


def entry_cells(layout: Layout) -> Integers:
    """The cell of each entry."""
    return np.arange(len(layout.cell_link)).repeat(np.diff(layout.cell_entries))


@inlined
def predictor(layout: Layout, beta: Floats, track: int, cell: int) -> float:
    eta = 0.0
    for entry in range(layout.cell_entries[cell], layout.cell_entries[cell + 1]):
        covariate = layout.covariates[layout.entry_covariate[entry], track]
        eta += layout.entry_value[entry] * covariate * beta[layout.entry_column[entry]]
    return eta


@inlined
def rate(layout: Layout, beta: Floats, track: int, cell: int) -> Rate:
    link = layout.cell_link[cell]
    eta = layout.cell_value[cell] if link == FIXED else predictor(layout, beta, track, cell)
    return interval_rate(link, eta, layout.cell_interval[cell])


@inlined
def add_row(layout: Layout, track: int, cell: int, factor: float, vector: Floats) -> None:
    """vector += factor * (the cell's design row)"""
    for entry in range(layout.cell_entries[cell], layout.cell_entries[cell + 1]):
        covariate = layout.covariates[layout.entry_covariate[entry], track]
        vector[layout.entry_column[entry]] += factor * layout.entry_value[entry] * covariate


@inlined
def add_outer(layout: Layout, track: int, cell: int, vector: Floats, half: Floats) -> None:
    """half += outer(the cell's design row, vector)"""
    for entry in range(layout.cell_entries[cell], layout.cell_entries[cell + 1]):
        factor = layout.entry_value[entry] * layout.covariates[layout.entry_covariate[entry], track]
        if factor != 0:
            row = layout.entry_column[entry]
            for column in range(len(vector)):
                half[row, column] += factor * vector[column]


@inlined
def add_square(vector: Floats, factor: float, half: Floats) -> None:
    """The Hessian gains factor * outer(vector, vector)."""
    for row in range(len(vector)):
        if vector[row] != 0:
            scale = factor / 2 * vector[row]
            for column in range(len(vector)):
                half[row, column] += scale * vector[column]


@inlined
def set_scaled(target: Floats, factor: float, source: Floats) -> None:
    for column in range(len(target)):
        target[column] = factor * source[column]


@inlined
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for column in range(len(target)):
        target[column] += factor * source[column]


@inlined
def clear(vector: Floats) -> None:
    for column in range(len(vector)):
        vector[column] = 0.0


@inlined
def log_term(count: float, value: float, slope: float, curvature: float) -> tuple[float, float, float]:
    """count * ln(value) and its derivatives. What never happened costs nothing, even if impossible."""
    value = value if count != 0 else 1.0
    inverse = 1 / value
    relative = slope * inverse
    return count * logarithm(value), count * relative, count * (curvature * inverse - relative * relative)


@kernel
def track_rates(
    layout: Layout, beta: Floats, parameter: int, tracks: Integers, values: Floats, slopes: Floats
) -> None:
    """Fill `values` (track x occasion x td) and, unless its last axis is empty, the Jacobian `slopes`."""
    for row, track in enumerate(tracks):
        for occasion in range(values.shape[1]):
            for td in range(values.shape[2]):
                cell = layout.cells[layout.track_class[track], parameter, occasion, td]
                values[row, occasion, td], _, slope, _ = rate(layout, beta, track, cell)
                if slopes.shape[3]:
                    add_row(layout, track, cell, slope, slopes[row, occasion, td])
