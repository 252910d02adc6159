"""The entries of a chain's matrices, with their first and second derivatives.

A *stage* takes an animal from one occasion to the next, and has a short program of *nodes* that works out
its entries from the real parameters. A *site* is a stage at one occasion and td state, for one track.
A node's *slopes* are its derivatives in the linear predictors of the *leaves* that it depends on.
"""

import math
from typing import NamedTuple

import numpy as np

from cmrcore.kernels.compiler import inlined
from cmrcore.kernels.elementary import exponential
from cmrcore.kernels.layout import Layout, Positions, predictor
from cmrcore.kernels.links import FIXED, MLOGIT, interval_rate, inverse_link
from cmrcore.kernels.vectors import add_multiple, clear_row
from cmrcore.support.arrays import Floats, Integers

# For a leaf, `left` is the parameter, `right` its place in the cells, and the constant its lag in occasions.
RATE, UNIT_RATE = 0, 1
# A sum is left + constant * right. An exponent is the constant, times the interval of a leaf `right`.
CONSTANT, COMPLEMENT, ODDS, DIRECT, SUM, PRODUCT, POWER, GUARD = range(2, 10)

NODE = np.dtype(
    [(name, np.float64) for name in ("value", "by_left", "by_right", "curvature", "adjoint")]
    + [("cell", np.uint32), ("possible", np.bool_), ("spread", np.bool_)],
    align=True,
)


class Programs(NamedTuple):
    stage_nodes: Positions  # where each stage's nodes start
    operation: Positions
    left: Positions  # nodes are numbered within their stage
    right: Positions
    constant: Floats
    node_slopes: Positions  # where each node's slopes start
    slope_leaf: Positions
    slope_left: Positions  # the same slope of each operand, from 1 within the stage; 0 if it has none
    slope_right: Positions


class Sites(NamedTuple):
    """Working space, with a row for each node of each site."""

    nodes: np.ndarray
    slopes: Floats
    tangents: Floats  # the node's gradient in the coefficients
    pulls: Floats  # the Hessian gains outer(gradient, pull); for a leaf, outer(design row, pull)


@inlined
def evaluate_site(
    layout: Layout, programs: Programs, beta: Floats, track: int, site: Integers, sites: Sites
) -> bool:
    """False if a guarded remainder is negative. `site` is stage, occasion, td, first node and first slope."""
    stage, occasion, td, base, zero = site
    first, kind, nodes, slopes = (
        programs.stage_nodes[stage],
        layout.track_class[track],
        sites.nodes,
        sites.slopes,
    )
    offset = zero + 1 - programs.node_slopes[first]
    slopes[zero] = 0.0
    for position in range(first, programs.stage_nodes[stage + 1]):
        node, operation = nodes[base + position - first], programs.operation[position]
        left, right, constant = programs.left[position], programs.right[position], programs.constant[position]
        node.adjoint, node.spread = 0.0, False
        if operation <= UNIT_RATE:
            node.cell = cell = layout.cells[kind, left, max(occasion - int(constant), 0), right + td]
            link = layout.cell_link[cell]
            eta = layout.cell_value[cell] if link == FIXED else predictor(layout, beta, track, cell)
            length = layout.cell_interval[cell] if operation == RATE else 1.0
            if link == MLOGIT:
                odds = exponential(eta)
                rate = odds, 1 - odds, odds, odds
            else:
                rate = inverse_link(link, eta) if length == 1 else interval_rate(link, eta, length)
            node.value, node.by_right, node.by_left, node.curvature = rate  # `by_right` keeps the complement
            slopes[offset + programs.node_slopes[position]] = node.by_left
            node.possible = node.value != 0 or node.by_left != 0
            continue
        if not _combine(layout, operation, constant, nodes[base + left], nodes[base + right], right, node):
            return False
        possible = node.value != 0
        for slope in range(programs.node_slopes[position], programs.node_slopes[position + 1]):
            slopes[offset + slope] = found = (
                node.by_left * slopes[zero + programs.slope_left[slope]]
                + node.by_right * slopes[zero + programs.slope_right[slope]]
            )
            possible |= found != 0
        node.possible = possible
    return True


@inlined
def _combine(
    layout: Layout, operation: int, constant: float, left: np.void, right: np.void, timed: int, node: np.void
) -> bool:
    a, value, by_left, by_right, curvature = left["value"], constant, 0.0, 0.0, 0.0
    if operation == COMPLEMENT:
        value, by_left = left["by_right"], -1.0
    elif operation == PRODUCT:
        value, by_left, by_right, curvature = a * right["value"], right["value"], a, 1.0
    elif operation == SUM:
        value, by_left, by_right = a + constant * right["value"], 1.0, constant
    elif operation in (ODDS, DIRECT):
        by_left = 1.0 if (layout.cell_link[left["cell"]] == MLOGIT) == (operation == ODDS) else 0.0
        value = a * by_left
    elif operation != CONSTANT and a < 1e-300:
        value = 0.0
    elif operation == POWER:
        exponent = constant * layout.cell_interval[right["cell"]] if timed else constant
        value = 1 / a if exponent == -1 else a**exponent
        by_left = exponent * value / a
        curvature = (exponent - 1) * by_left / a / 2
    elif operation == GUARD:
        value, by_left, curvature = math.log(a), 1 / a, -0.5 / a / a
    node["value"], node["by_left"], node["by_right"], node["curvature"] = value, by_left, by_right, curvature
    return bool(operation != GUARD or a > -1e-14)


@inlined
def add_cell(layout: Layout, track: int, cell: int, factor: float, target: Floats, row: int) -> None:
    """target[row] += factor * (the cell's design row)"""
    for entry in range(layout.cell_entries[cell], layout.cell_entries[cell + 1]):
        covariate = layout.covariates[layout.entry_covariate[entry], track]
        target[row, layout.entry_column[entry]] += factor * layout.entry_value[entry] * covariate


@inlined
def spread(layout: Layout, programs: Programs, track: int, site: Integers, number: int, sites: Sites) -> None:
    """Write out a node's gradient in the coefficients, when it is first needed."""
    first, base = programs.stage_nodes[site[0]], site[3]
    offset = site[4] + 1 - programs.node_slopes[first]
    sites.nodes[base + number].spread = True
    clear_row(sites.tangents, base + number)
    if programs.operation[first + number] > UNIT_RATE:
        clear_row(sites.pulls, base + number)
    for slope in range(programs.node_slopes[first + number], programs.node_slopes[first + number + 1]):
        cell = sites.nodes[base + programs.slope_leaf[slope]].cell
        add_cell(layout, track, cell, sites.slopes[offset + slope], sites.tangents, base + number)


@inlined
def clear_leaves(programs: Programs, site: Integers, sites: Sites) -> None:
    first = programs.stage_nodes[site[0]]
    for position in range(first, programs.stage_nodes[site[0] + 1]):
        if programs.operation[position] <= UNIT_RATE:
            clear_row(sites.pulls, site[3] + position - first)


@inlined
def finish_site(
    layout: Layout, programs: Programs, track: int, site: Integers, barrier: float, sites: Sites, sums: Floats
) -> float:
    """Carry the adjoints and pulls down to the coefficients, and return the penalty of the guards.

    `sums` is half of the Hessian, with the gradient as its last row.
    """
    first, base, nodes, pulls = programs.stage_nodes[site[0]], site[3], sites.nodes, sites.pulls
    offset, penalty = site[4] + 1 - programs.node_slopes[first], 0.0
    for number in range(programs.stage_nodes[site[0] + 1] - first - 1, -1, -1):
        position, node = first + number, nodes[base + number]
        operation, left, right = (
            programs.operation[position],
            programs.left[position],
            programs.right[position],
        )
        if operation <= UNIT_RATE:
            _finish_leaf(layout, track, node, pulls, base + number, sums)
            continue
        if operation == GUARD:
            node.adjoint, penalty = barrier, penalty + barrier * node.value
        low, high = programs.node_slopes[position], programs.node_slopes[position + 1]
        if node.spread and high > low + 1:  # the pull of a node with one leaf went straight to that leaf
            for slope in range(low, high):
                leaf = base + programs.slope_leaf[slope]
                add_multiple(pulls, leaf, sites.slopes[offset + slope], pulls, base + number)
        if node.adjoint == 0 or operation == CONSTANT:
            continue
        nodes[base + left].adjoint += node.adjoint * node.by_left
        nodes[base + right].adjoint += node.adjoint * node.by_right
        if node.curvature != 0:
            other = first + (right if operation == PRODUCT else left)
            for one in range(programs.node_slopes[first + left], programs.node_slopes[first + left + 1]):
                factor = node.adjoint * node.curvature * sites.slopes[offset + one]
                for two in range(programs.node_slopes[other], programs.node_slopes[other + 1]):
                    cell, leaf = nodes[base + programs.slope_leaf[two]].cell, base + programs.slope_leaf[one]
                    add_cell(layout, track, cell, factor * sites.slopes[offset + two], pulls, leaf)
    return penalty


@inlined
def _finish_leaf(layout: Layout, track: int, leaf: np.void, pulls: Floats, row: int, sums: Floats) -> None:
    cell = leaf["cell"]
    add_cell(layout, track, cell, leaf["adjoint"] * leaf["curvature"] / 2, pulls, row)
    for entry in range(layout.cell_entries[cell], layout.cell_entries[cell + 1]):
        factor = layout.entry_value[entry] * layout.covariates[layout.entry_covariate[entry], track]
        sums[len(sums) - 1, layout.entry_column[entry]] += factor * leaf["adjoint"] * leaf["by_left"]
        add_multiple(sums, layout.entry_column[entry], factor, pulls, row)
