"""The Cormack-Jolly-Seber likelihood: recaptures given releases.

With S survival, p = 1 - q capture at the next occasion, and chi the chance of never being seen again,

    chi[j] = 1 - S[j] + S[j] q[j] chi[j + 1].

Each step adds one sparse row to the gradient of chi, so the Hessian is a sum of outer products of sparse
rows with that one running vector. No occasions x occasions block is formed.
"""

from typing import Any

import numpy as np

from cmrcore.kernels.batches import (
    ROW,
    add_products,
    add_rows,
    batch_size,
    dot,
    multiply,
    predictors,
    starts_covariate,
)
from cmrcore.kernels.compiler import inlined, kernel, summing
from cmrcore.kernels.layout import UNMARKED, Layout, add_row, add_square, clear, log_term, rate
from cmrcore.kernels.links import FIXED, LOGIT, interval_rate, inverse_link
from cmrcore.support.arrays import Floats, Integers

PHI, P = 0, 1
Record = Any  # of one of the types below; fixed offsets within it are what lets its loops vectorise


def _lanes(names: str) -> list[tuple[str, type, int]]:
    return [(name, np.float64, ROW) for name in names.split()]


_RATE = np.dtype(_lanes("value rest slope curvature"), align=True)
# One interval in one td state. `pull` and `bend` are the log-likelihood's two derivatives in its chi.
_STEP = np.dtype([("s", _RATE), ("p", _RATE), *_lanes("seen missed gone chi pull bend")], align=True)
# Derivatives in a step's two linear predictors, `f` for survival and `e` for capture, and in the next chi.
_TERMS = np.dtype(_lanes("f e ff ee fe f_chi e_chi chi_f chi_e unseen work"), align=True)


@kernel
def recaptures(
    layout: Layout, beta: Floats, first: int, last: int, barrier: float, gradient: Floats, half: Floats
) -> float:
    occasions, states = layout.cells.shape[2:]
    steps, scratch = np.empty((occasions, states), _STEP), np.empty(1, _TERMS)
    # The gradient of chi: one row of lanes for each column met so far, in the order met.
    tail, sums = np.empty((len(beta), ROW)), np.empty(len(beta))
    columns, places = np.empty(len(beta), np.int64), np.empty(len(beta), np.int64)
    for column in range(len(beta)):
        places[column] = -1
    total = 0.0
    while first < last:
        size, kind, start = (
            batch_size(layout, first, last),
            layout.track_class[first],
            layout.track_start[first],
        )
        _tally(layout, first, size, steps)
        _chances(layout, beta, first, size, steps)
        _adjoints(start, size, steps)
        terms, met = scratch[0], 0  # taken here, because a record does not keep its array alive
        for j in range(occasions - 2, start - 1, -1):
            for td in range(states - 1, -1, -1):
                phi_cell, p_cell = layout.cells[kind, PHI, j, td], layout.cells[kind, P, j + 1, td]
                total += _differentiate(steps[j, td], steps[j + 1, 0], size, terms)
                add_products(layout, phi_cell, p_cell, first, size, terms.fe, terms.work, half)
                for cell, own, twice, with_chi in (
                    (phi_cell, terms.f, terms.ff, terms.f_chi),
                    (p_cell, terms.e, terms.ee, terms.e_chi),
                ):
                    add_rows(layout, cell, first, size, own, gradient)
                    add_products(layout, cell, cell, first, size, twice, terms.work, half)
                    _add_tail_products(
                        layout, cell, first, size, with_chi, tail, columns[:met], terms.work, sums, half
                    )
            for place in range(met):
                _scale(tail[place], terms.unseen, size)
            for cell, factors in ((phi_cell, terms.chi_f), (p_cell, terms.chi_e)):
                met = _extend_tail(layout, cell, first, size, factors, tail, columns, places, met)
        for place in range(met):
            places[columns[place]] = -1
        first += size
    return total


@inlined
def _tally(layout: Layout, first: int, size: int, steps: Record) -> None:
    occasions, released = steps.shape[0], steps.shape[1] - 1
    for j in range(layout.track_start[first], occasions - 1):
        for td in range(released + 1):
            step = steps[j, td]
            for lane in range(size):
                step.seen[lane] = step.missed[lane] = step.gone[lane] = 0.0
    for lane in range(size):
        for spell in range(layout.track_spells[first + lane], layout.track_spells[first + lane + 1]):
            release, capture = layout.spell_release[spell], layout.spell_capture[spell]
            count = layout.spell_count[spell]
            if capture == occasions:
                steps[release, released].gone[lane] += count
            elif release != UNMARKED:
                td = released
                for j in range(release, capture - 1):
                    steps[j, td].missed[lane] += count
                    td = 0
                steps[capture - 1, td].seen[lane] += count


@inlined
def _rates(layout: Layout, beta: Floats, cell: int, first: int, size: int, out: Record) -> None:
    link, length, fixed = layout.cell_link[cell], layout.cell_interval[cell], layout.cell_value[cell]
    predictors(layout, beta, cell, first, size, out.value)
    if link == LOGIT and length == 1:  # the same as below, but with nothing to stop it vectorising
        for lane in range(size):
            out.value[lane], out.rest[lane], out.slope[lane], out.curvature[lane] = inverse_link(
                LOGIT, out.value[lane]
            )
        return
    for lane in range(size):
        found = interval_rate(link, fixed if link == FIXED else out.value[lane], length)
        out.value[lane], out.rest[lane], out.slope[lane], out.curvature[lane] = found


@inlined
def _chances(layout: Layout, beta: Floats, first: int, size: int, steps: Record) -> None:
    kind = layout.track_class[first]
    for lane in range(size):
        steps[-1, 0].chi[lane] = 1.0
    for j in range(steps.shape[0] - 2, layout.track_start[first] - 1, -1):
        for td in range(steps.shape[1]):
            step, later = steps[j, td], steps[j + 1, 0].chi
            for out, cell in (
                (step.s, layout.cells[kind, PHI, j, td]),
                (step.p, layout.cells[kind, P, j + 1, td]),
            ):
                _rates(layout, beta, cell, first, size, out)
            for lane in range(size):
                step.chi[lane] = step.s.rest[lane] + step.s.value[lane] * step.p.rest[lane] * later[lane]


@inlined
def _adjoints(start: int, size: int, steps: Record) -> None:
    for j in range(start, steps.shape[0] - 1):
        for td in range(steps.shape[1]):
            step = steps[j, td]
            for lane in range(size):
                inverse = 1 / (step.chi[lane] if step.gone[lane] != 0 else 1.0)
                step.pull[lane], step.bend[lane] = (
                    step.gone[lane] * inverse,
                    -step.gone[lane] * inverse * inverse,
                )
        for td in range(steps.shape[1] * (j > start)):
            step, earlier = steps[j, 0], steps[j - 1, td]
            for lane in range(size):
                unseen = earlier.s.value[lane] * earlier.p.rest[lane]
                step.pull[lane] += earlier.pull[lane] * unseen
                step.bend[lane] += earlier.bend[lane] * unseen * unseen


@summing
def _differentiate(step: Record, later: Record, size: int, terms: Record) -> float:
    """Fill in `terms`, with `ff` and `ee` halved, and return the step's own log-likelihood."""
    total = 0.0
    for lane in range(size):
        s, ds, dds = step.s.value[lane], step.s.slope[lane], step.s.curvature[lane]
        p, q, dp, ddp = step.p.value[lane], step.p.rest[lane], step.p.slope[lane], step.p.curvature[lane]
        pull, bend, next_chi = step.pull[lane], step.bend[lane], later.chi[lane]
        lived = log_term(step.seen[lane] + step.missed[lane], s, ds, dds)
        seen, missed = log_term(step.seen[lane], p, dp, ddp), log_term(step.missed[lane], q, -dp, -ddp)
        total += lived[0] + seen[0] + missed[0] + log_term(step.gone[lane], step.chi[lane], 0.0, 0.0)[0]

        found = 1 - q * next_chi
        chi_f, chi_e = -ds * found, -s * dp * next_chi
        terms.chi_f[lane], terms.chi_e[lane], terms.unseen[lane] = chi_f, chi_e, s * q
        terms.f[lane], terms.e[lane] = lived[1] + pull * chi_f, seen[1] + missed[1] + pull * chi_e
        terms.ff[lane] = (lived[2] - pull * dds * found + bend * chi_f * chi_f) / 2
        terms.ee[lane] = (seen[2] + missed[2] - pull * s * ddp * next_chi + bend * chi_e * chi_e) / 2
        terms.fe[lane] = -pull * ds * dp * next_chi + bend * chi_f * chi_e
        terms.f_chi[lane], terms.e_chi[lane] = (
            pull * ds * q + bend * s * q * chi_f,
            -pull * s * dp + bend * s * q * chi_e,
        )
    return total


@inlined
def _add_tail_products(
    layout: Layout,
    cell: int,
    first: int,
    size: int,
    factors: Floats,
    tail: Floats,
    columns: Integers,
    work: Floats,
    sums: Floats,
    half: Floats,
) -> None:
    """half += the sum over lanes of factor * outer(the cell's design row, the gradient of the next chi)"""
    for entry in range(layout.cell_entries[cell], layout.cell_entries[cell + 1]):
        if starts_covariate(layout, cell, entry):
            multiply(work, factors, layout.covariates[layout.entry_covariate[entry], first:], size)
            for place in range(len(columns)):
                sums[place] = dot(work, tail[place], size)
        row, value = half[layout.entry_column[entry]], layout.entry_value[entry]
        for place in range(len(columns)):
            row[np.uint32(columns[place])] += value * sums[place]


@inlined
def _scale(target: Floats, factors: Floats, size: int) -> None:
    for lane in range(size):
        target[lane] *= factors[lane]


@inlined
def _extend_tail(
    layout: Layout,
    cell: int,
    first: int,
    size: int,
    factors: Floats,
    tail: Floats,
    columns: Integers,
    places: Integers,
    met: int,
) -> int:
    """Add factor * (the cell's design row) in each lane, and return how many columns have now been met."""
    for entry in range(layout.cell_entries[cell], layout.cell_entries[cell + 1]):
        column = layout.entry_column[entry]
        if places[column] < 0:
            places[column], columns[met] = met, column
            clear(tail[met, :size])
            met += 1
        row, value, covariate = (
            tail[places[column]],
            layout.entry_value[entry],
            layout.covariates[layout.entry_covariate[entry], first:],
        )
        for lane in range(size):
            row[lane] += value * covariate[lane] * factors[lane]
    return met


@kernel
def recapture_structure(
    layout: Layout, beta: Floats, first: int, last: int, barrier: float, gradient: Floats, half: Floats
) -> float:
    """Cross-products of the Jacobian of the m-array's log probabilities, whose rank is the parameter count.

    Each cell of a row is taken relative to the one before, which keeps the rank and makes it sparse.
    """
    occasions, states = layout.cells.shape[2:]
    row, released = np.empty(len(beta)), np.empty(occasions + 1)
    for track in range(first, last):
        kind, covered = layout.track_class[track], 0
        clear(released)
        for spell in range(layout.track_spells[track], layout.track_spells[track + 1]):
            released[layout.spell_release[spell] + 1] = 1.0
        for release in range(occasions - 1):
            if not released[release + 1]:
                continue
            clear(row)
            td, cells = states - 1, 0
            for j in range(release, occasions - 1):
                phi_cell, p_cell = layout.cells[kind, PHI, j, td], layout.cells[kind, P, j + 1, td]
                s, _, ds, _ = rate(layout, beta, track, phi_cell)
                p, q, dp, _ = rate(layout, beta, track, p_cell)
                if s == 0:
                    break
                add_row(layout, track, phi_cell, ds / s, row)
                if p > 0:
                    add_row(layout, track, p_cell, dp / p, row)
                    add_square(row, 1.0, half)
                    cells += 1
                    # From its third cell on, a row repeats what an earlier release has shown.
                    if q == 0 or (cells >= 2 and j < covered):
                        break
                    clear(row)
                    add_row(layout, track, p_cell, -dp / p - dp / q, row)
                td, covered = 0, max(covered, j + 1)
    return 0.0
