"""P-values for sparse tables and their sums, from Pearson's statistic given the margins."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cmrcore.assessment.gof.components import Component
from cmrcore.assessment.gof.statistics import TIE, assess, is_whole, log_exact_p, occupied, random_statistics
from cmrcore.support import limits
from cmrcore.support.messages import InputError


def exact_p_values(sums: Sequence[Sequence[Component]], permutations: int, seed: int) -> list[float | None]:
    """For each sum that holds a sparse table. A lone 2 x 2 table is enumerated; the rest are sampled."""
    p_values: list[float | None] = [None] * len(sums)
    sampled = {}
    for row, components in enumerate(sums):
        parts = [component for component in components if component.outcome.df]
        if all(part.outcome.sufficient for part in parts):
            continue
        if not all(map(can_enumerate, parts)):
            continue
        if sum(part.outcome.df for part in parts) == 1:
            p_values[row] = float(np.exp(log_exact_p(occupied(parts[0].table))))
        elif permutations:
            sampled[row] = parts
    for row, p_value in zip(sampled, _sample(list(sampled.values()), permutations, seed), strict=True):
        p_values[row] = p_value
    return p_values


def can_enumerate(component: Component) -> bool:
    table = component.table
    return component.given_margins and is_whole(table) and table.sum() <= limits.EXACT_TEST_ANIMALS


def check_permutations(permutations: int, cells: int) -> None:
    """`cells` is how many numbers are held for each."""
    if cells * permutations > limits.DESIGN_CELLS:
        most = limits.DESIGN_CELLS // cells
        raise InputError(f"{permutations:,} permutations are too many for these data. Use {most:,} or fewer.")


def _sample(sums: Sequence[Sequence[Component]], permutations: int, seed: int) -> list[float]:
    """The tables are independent given their margins, so one set of draws serves every sum."""
    rows_of = defaultdict(list)
    for row, components in enumerate(sums):
        for component in components:
            rows_of[component].append(row)
    widest = max((2 * component.table.shape[1] for component in rows_of), default=0)
    check_permutations(permutations, max(len(sums), widest))
    rng = np.random.default_rng(seed)
    observed, random = np.zeros((len(sums), 1)), np.zeros((len(sums), permutations))
    for component, rows in rows_of.items():
        observed[rows] += assess(component.table, "release").statistic
        random[rows] += random_statistics(component.table, permutations, rng)
    return list((1 + (random >= observed * (1 - TIE)).sum(axis=1)) / (1 + permutations))
