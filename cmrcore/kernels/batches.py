"""Sparse-row arithmetic for a *batch*: neighbouring tracks that share their cells, one in each vector lane.

A cell's entries are sorted by covariate, so that those with the same one share a sum over the lanes.
"""

from cmrcore.kernels.compiler import inlined, summing
from cmrcore.kernels.layout import Layout
from cmrcore.support.arrays import Floats

LANES = 128
ROW = LANES + 8  # rows a power of 2 apart would all compete for the same few places in the cache


@inlined
def batch_size(layout: Layout, first: int, last: int) -> int:
    size = 1
    while (
        size < LANES
        and first + size < last
        and layout.track_class[first + size] == layout.track_class[first]
        and layout.track_start[first + size] == layout.track_start[first]
    ):
        size += 1
    return size


@inlined
def starts_covariate(layout: Layout, cell: int, entry: int) -> bool:
    return bool(
        entry == layout.cell_entries[cell]
        or layout.entry_covariate[entry] != layout.entry_covariate[entry - 1]
    )


@summing
def dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for lane in range(size):
        total += left[lane] * right[lane]
    return total


@inlined
def multiply(target: Floats, left: Floats, right: Floats, size: int) -> None:
    for lane in range(size):
        target[lane] = left[lane] * right[lane]


@inlined
def predictors(layout: Layout, beta: Floats, cell: int, first: int, size: int, eta: Floats) -> None:
    for lane in range(size):
        eta[lane] = 0.0
    for entry in range(layout.cell_entries[cell], layout.cell_entries[cell + 1]):
        factor, covariate = (
            layout.entry_value[entry] * beta[layout.entry_column[entry]],
            layout.covariates[layout.entry_covariate[entry], first:],
        )
        for lane in range(size):
            eta[lane] += factor * covariate[lane]


@inlined
def add_rows(layout: Layout, cell: int, first: int, size: int, factors: Floats, vector: Floats) -> None:
    """vector += the sum over lanes of factor * (the cell's design row)"""
    total = 0.0
    for entry in range(layout.cell_entries[cell], layout.cell_entries[cell + 1]):
        if starts_covariate(layout, cell, entry):
            total = dot(factors, layout.covariates[layout.entry_covariate[entry], first:], size)
        vector[layout.entry_column[entry]] += layout.entry_value[entry] * total


@inlined
def add_products(
    layout: Layout, left: int, right: int, first: int, size: int, factors: Floats, work: Floats, half: Floats
) -> None:
    """half += the sum over lanes of factor * outer(one cell's design row, another's)"""
    for entry in range(layout.cell_entries[left], layout.cell_entries[left + 1]):
        if not starts_covariate(layout, left, entry):
            continue
        multiply(work, factors, layout.covariates[layout.entry_covariate[entry], first:], size)
        total = 0.0
        for other in range(layout.cell_entries[right], layout.cell_entries[right + 1]):
            if starts_covariate(layout, right, other):
                total = dot(work, layout.covariates[layout.entry_covariate[other], first:], size)
            for alike in range(entry, layout.cell_entries[left + 1]):
                if layout.entry_covariate[alike] != layout.entry_covariate[entry]:
                    break
                product = layout.entry_value[alike] * layout.entry_value[other] * total
                half[layout.entry_column[alike], layout.entry_column[other]] += product
