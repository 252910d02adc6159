"""POPAN's likelihood of first captures. Recaptures are as in the Cormack-Jolly-Seber model.

With b the entry probabilities, the chance of being present and not yet marked is

    psi[0] = b[0],    psi[j + 1] = psi[j] q[j] S[j] + b[j + 1],

and the chance of ever being seen is the sum of psi[j] p[j].
"""

import math

import numpy as np

from cmrcore.kernels.cjs import PHI, P
from cmrcore.kernels.compiler import inlined, kernel
from cmrcore.kernels.layout import (
    UNMARKED,
    Layout,
    add_outer,
    add_row,
    add_scaled,
    add_square,
    clear,
    log_term,
    rate,
    set_scaled,
)
from cmrcore.kernels.links import FIXED, MLOGIT
from cmrcore.support.arrays import Floats

PENT, N = 2, 3
# What is kept for each occasion. The gradient of b[j] is DB * (its design row) - SHARE * `entering`.
FIRSTS, B, DB, DDB, SHARE, PSI, PULL, SIZE = range(8)


@kernel
def first_captures(
    layout: Layout, beta: Floats, first: int, last: int, barrier: float, gradient: Floats, half: Floats
) -> float:
    """The full likelihood if the layout has the parameter N, and otherwise the conditional one."""
    steps = np.zeros((layout.cells.shape[2] + 1, SIZE))
    entering, sighting = np.zeros(len(beta)), np.zeros(len(beta))
    running, work = np.zeros(len(beta)), np.zeros(len(beta))
    total = 0.0
    for track in range(first, last):
        animals = _tally(layout, track, steps)
        if animals == 0:
            continue
        normaliser = _entries(layout, beta, track, steps, entering)
        if steps[0, B] < 0:
            return -math.inf
        seen, unseen = _presence(layout, beta, track, steps)
        log_unseen = math.log1p(-seen) if seen < 0.5 else math.log(unseen)
        if layout.cells.shape[1] > N:
            cell = layout.cells[layout.track_class[track], N, 0, 0]
            f0, _, df0, ddf0 = rate(layout, beta, track, cell)
            slope, curvature = (-f0 / unseen, -f0 / unseen**2) if f0 > 0 else (0.0, 0.0)
        else:
            cell, f0, df0, ddf0 = 0, 0.0, 0.0, 0.0
            slope, curvature = -animals / seen, animals / seen**2
        # A sliver of a first capture keeps b[0] positive where no multinomial logit does.
        guard = barrier if normaliser == 0 and steps[0, B] > 0 else 0.0
        _adjoints(layout, beta, track, slope, guard, steps)
        total += _sweep(
            layout, beta, track, slope, guard, steps, entering, sighting, running, work, gradient, half
        )
        _entry_terms(layout, track, normaliser, steps, entering, work, gradient, half)
        add_square(sighting, curvature, half)
        if layout.cells.shape[1] <= N:
            total -= animals * math.log(seen)
            continue
        ways, dways, ddways = log_rising(f0 + 1, animals)
        total += ways
        for j in range(len(steps)):
            total -= math.lgamma(steps[j, FIRSTS] + 1)
        if f0 > 0:
            total += f0 * log_unseen
            add_row(layout, track, cell, (dways + log_unseen) * df0, gradient)
            set_scaled(work, -df0 / unseen, sighting)
            add_row(layout, track, cell, (ddways * df0 * df0 + (dways + log_unseen) * ddf0) / 2, work)
            add_outer(layout, track, cell, work, half)
    return total


@inlined
def _tally(layout: Layout, track: int, steps: Floats) -> float:
    for j in range(len(steps)):
        steps[j, FIRSTS] = 0.0
    animals = 0.0
    for spell in range(layout.track_spells[track], layout.track_spells[track + 1]):
        if layout.spell_release[spell] == UNMARKED:
            steps[layout.spell_capture[spell], FIRSTS] += layout.spell_count[spell]
            animals += layout.spell_count[spell]
    return animals


@inlined
def _entries(layout: Layout, beta: Floats, track: int, steps: Floats, entering: Floats) -> float:
    """Fill in b. Returns one over the probability that a multinomial logit shares out, or 0 if none does."""
    kind, occasions = layout.track_class[track], len(steps) - 1
    free, odds, multinomial = 1.0, 1.0, False
    for j in range(1, occasions):
        cell = layout.cells[kind, PENT, j, 0]
        steps[j, B], _, steps[j, DB], steps[j, DDB] = rate(layout, beta, track, cell)
        if layout.cell_link[cell] == MLOGIT:
            odds, multinomial = odds + steps[j, B], True
        else:
            free -= steps[j, B]
    free = 0.0 if abs(free) < 1e-14 else free
    steps[0, B], steps[0, SHARE] = free / odds, 1 / odds
    clear(entering)
    for j in range(1, occasions):
        cell = layout.cells[kind, PENT, j, 0]
        steps[j, SHARE] = steps[j, B] / odds if layout.cell_link[cell] == MLOGIT else 0.0
        if layout.cell_link[cell] == MLOGIT:
            steps[j, B] = steps[j, DB] = steps[j, DDB] = free * steps[j, SHARE]
        add_row(layout, track, cell, steps[j, DB], entering)
    return 1 / free if multinomial and free > 0 else 0.0


@inlined
def _presence(layout: Layout, beta: Floats, track: int, steps: Floats) -> tuple[float, float]:
    """Fill in psi. Returns the chances of being seen and of never being seen, each summed directly."""
    kind = layout.track_class[track]
    psi = seen = unseen = 0.0
    for j in range(len(steps) - 1):
        psi += steps[j, B]
        steps[j, PSI] = psi
        p, q, _, _ = rate(layout, beta, track, layout.cells[kind, P, j, 0])
        s, death, _, _ = rate(layout, beta, track, layout.cells[kind, PHI, j, 0])  # 0 after the last occasion
        seen += psi * p
        unseen += psi * q * death
        psi *= q * s
    return seen, unseen


@inlined
def _adjoints(layout: Layout, beta: Floats, track: int, slope: float, guard: float, steps: Floats) -> None:
    """PULL is the derivative of the log-likelihood with respect to psi[j], and so to b[j]."""
    kind = layout.track_class[track]
    for j in range(len(steps) - 2, -1, -1):
        p, q, _, _ = rate(layout, beta, track, layout.cells[kind, P, j, 0])
        s, _, _, _ = rate(layout, beta, track, layout.cells[kind, PHI, j, 0])
        count = steps[j, FIRSTS] + guard * (j == 0)
        steps[j, PULL] = (count / steps[j, PSI] if count else 0.0) + slope * p + steps[j + 1, PULL] * q * s


@inlined
def _sweep(
    layout: Layout,
    beta: Floats,
    track: int,
    slope: float,
    guard: float,
    steps: Floats,
    entering: Floats,
    sighting: Floats,
    running: Floats,
    work: Floats,
    gradient: Floats,
    half: Floats,
) -> float:
    """The terms in S and p. `running` is the gradient of psi, and `sighting` that of being seen."""
    kind, total = layout.track_class[track], 0.0
    clear(running)
    clear(sighting)
    for j in range(len(steps) - 1):
        phi_cell, p_cell = layout.cells[kind, PHI, j, 0], layout.cells[kind, P, j, 0]
        s, _, ds, dds = rate(layout, beta, track, phi_cell)
        p, q, dp, ddp = rate(layout, beta, track, p_cell)
        psi, pull = steps[j, PSI], steps[j + 1, PULL]
        add_row(layout, track, layout.cells[kind, PENT, j, 0], steps[j, DB], running)
        add_scaled(running, -steps[j, SHARE], entering)

        present = log_term(steps[j, FIRSTS] + guard * (j == 0), psi, 1.0, 0.0)
        caught = log_term(steps[j, FIRSTS], p, dp, ddp)
        total += present[0] + caught[0]
        if present[2] != 0:
            add_square(running, present[2], half)
        by_p = slope - pull * s
        add_row(layout, track, phi_cell, pull * psi * q * ds, gradient)
        add_row(layout, track, p_cell, caught[1] + by_p * psi * dp, gradient)
        set_scaled(work, pull * q * ds, running)
        add_row(layout, track, phi_cell, pull * psi * q * dds / 2, work)
        add_row(layout, track, p_cell, -pull * psi * dp * ds, work)
        add_outer(layout, track, phi_cell, work, half)
        set_scaled(work, by_p * dp, running)
        add_row(layout, track, p_cell, (caught[2] + by_p * psi * ddp) / 2, work)
        add_outer(layout, track, p_cell, work, half)

        add_scaled(sighting, p, running)
        add_row(layout, track, p_cell, psi * dp, sighting)
        set_scaled(running, q * s, running)
        add_row(layout, track, phi_cell, psi * q * ds, running)
        add_row(layout, track, p_cell, -psi * s * dp, running)
    return total


@inlined
def _entry_terms(
    layout: Layout,
    track: int,
    normaliser: float,
    steps: Floats,
    entering: Floats,
    work: Floats,
    gradient: Floats,
    half: Floats,
) -> None:
    kind, mean_pull = layout.track_class[track], 0.0
    for j in range(len(steps) - 1):
        mean_pull += steps[j, SHARE] * steps[j, PULL]
    for j in range(1, len(steps) - 1):
        cell, pull = layout.cells[kind, PENT, j, 0], steps[j, PULL] - mean_pull
        if layout.cell_link[cell] != FIXED:
            add_row(layout, track, cell, pull * steps[j, DB], gradient)
            set_scaled(work, -pull * steps[j, DB] * normaliser, entering)
            add_row(layout, track, cell, pull * steps[j, DDB] / 2, work)
            add_outer(layout, track, cell, work, half)


@kernel
def log_rising(x: float, count: float) -> tuple[float, float, float]:
    """ln Gamma(x + count) - ln Gamma(x) and its derivatives in x, accurate however large x is."""
    value = slope = curvature = 0.0
    while x < 20:
        value -= math.log1p(count / x)
        slope += 1 / x - 1 / (x + count)
        curvature += 1 / (x + count) ** 2 - 1 / x**2
        x += 1
    high, low = _stirling(x + count), _stirling(x)
    growth = math.log1p(count / x)
    value += (x - 0.5) * growth + count * (math.log(x + count) - 1) + high[0] - low[0]
    return value, slope + growth + high[1] - low[1], curvature - count / x / (x + count) + high[2] - low[2]


@inlined
def _stirling(x: float) -> tuple[float, float, float]:
    """What follows the leading terms in the series of ln Gamma, digamma and trigamma."""
    r = 1 / (x * x)
    return (
        (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / x,
        -0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240))),
        r / 2 + r / x * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30))),
    )
