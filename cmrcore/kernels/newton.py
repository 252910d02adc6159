"""One step of the optimiser. Around LAPACK, Python would take longer over it than a small model's pass."""

import math

import numpy as np

from cmrcore.kernels.batches import dot
from cmrcore.kernels.compiler import inlined, kernel
from cmrcore.support.arrays import Floats

_PANEL = 32  # rows that stay in the cache while all those above them go by


@kernel
def damped_step(
    metric: Floats, root: Floats, gradient: Floats, hessian: Floats, radius: float, step: Floats
) -> tuple[float, float]:
    """Fill in `step`, and return its length and the gain that it promises. `root` is the metric's factor.

    Damping by |gradient| / radius keeps the step in the region, and vanishes at the top. It also stays clear
    of a ridge's zero eigenvalue, along which an exact solution would wander.
    """
    size = len(step)
    lower = np.empty((size, size))
    damping = max(_forward(root, gradient, step) / radius, 1e-14)
    for _ in range(100):
        if _factorise(metric, damping, hessian, lower):
            break
        damping *= 4
    _forward(lower, gradient, step)
    for row in range(size - 1, -1, -1):
        step[row] /= lower[row, row]
        for column in range(row):
            step[column] -= lower[row, column] * step[row]
    square, bend = 0.0, 0.0
    for row in range(size):
        square += step[row] * dot(metric[row], step, size)
        bend += step[row] * dot(hessian[row], step, size)
    length = math.sqrt(abs(square))
    share = radius / length if length > radius else 1.0
    for row in range(size):
        step[row] *= share
    return length * share, dot(step, gradient, size) + share * share * bend / 2


@inlined
def _forward(lower: Floats, right: Floats, solution: Floats) -> float:
    """Solve a lower triangle, and return the solution's length."""
    square = 0.0
    for row in range(len(right)):
        solution[row] = (right[row] - dot(lower[row], solution, row)) / lower[row, row]
        square += solution[row] * solution[row]
    return math.sqrt(square)


@inlined
def _factorise(metric: Floats, damping: float, hessian: Floats, lower: Floats) -> bool:
    """Cholesky's factor of damping * metric - hessian, if that is positive definite."""
    for first in range(0, len(lower), _PANEL):
        last = min(first + _PANEL, len(lower))
        for column in range(last):
            for row in range(max(first, column), last):
                rest = damping * metric[row, column] - hessian[row, column]
                rest -= dot(lower[row], lower[column], column)
                if row == column and not rest > 0:
                    lower[row, row] = math.nan
                    return False
                lower[row, column] = rest / lower[column, column] if row > column else math.sqrt(rest)
    return True
