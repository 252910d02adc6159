"""The components of TEST 1, 2 and 3: one contingency table for each test, group and occasion."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmrcore.analyses.gof.recaptures import binomial_terms
from cmrcore.analyses.gof.statistics import Outcome, assess, is_sparse_for_ucare, signed_root
from cmrcore.kernels.contingency import OLD, TEST_2C, TEST_3SM, TEST_3SR, full_table, release_table
from cmrcore.settings.analysis import GofMethod
from cmrcore.support.arrays import Floats, Integers

SUMS = {
    "TEST1": ("1.R", "1.T"),
    "TEST2": ("2.C", "2.Ct", "2.CL"),
    "TEST3": ("3.SR", "3.Sm"),
    "total": ("2.C", "2.Ct", "2.CL", "3.SR", "3.Sm"),
}


@dataclass(frozen=True, eq=False)
class Component:
    test: str
    group: int | None  # None in TEST 1, where the columns are the groups
    occasion: int
    method: GofMethod
    table: Floats
    starts: Integers  # each column's first occasion, or its group
    contrast: Floats | None = None  # the 2 x 2 table behind the signed test

    @cached_property
    def outcome(self) -> Outcome:
        return assess(self.table, self.method)

    @cached_property
    def z(self) -> float | None:
        return None if self.contrast is None else signed_root(self.contrast, self.method)


def supports_test3(recaptures: Floats) -> bool:
    """TEST 3 compares new animals with old ones, so some recaptured animal must have been released again."""
    return bool(recaptures[:, OLD].any())


def fit_components(recaptures: Floats, method: GofMethod) -> list[Component]:
    """TEST 3 and TEST 2 for each group."""
    tests = (_test3, _test2) if supports_test3(recaptures) else (_test2,)
    return [
        component
        for test in tests
        for group, counts in enumerate(recaptures)
        for component in test(counts, group, method)
    ]


def group_components(recaptures: Floats, method: GofMethod) -> list[Component]:
    """TEST 1: whether the groups share each binomial term of the model."""
    successes, trials = binomial_terms(recaptures)
    tables = np.stack([successes.T, (trials - successes).T], axis=1)
    return [
        Component("1.T" if term % 2 else "1.R", None, (term + 1) // 2, method, table, np.arange(len(trials)))
        for term, table in enumerate(tables)
    ]


def _test3(counts: Floats, group: int, method: GofMethod) -> Iterator[Component]:
    for occasion in range(1, counts.shape[1]):
        table, starts = _table(TEST_3SR, counts, occasion, pooled=True)
        yield Component("3.SR", group, occasion, method, table, starts, contrast=table)
        if occasion < counts.shape[1] - 1:
            table, starts = _table(TEST_3SM, counts, occasion, pooled=method != "ucare")
            if method == "ucare":
                table, starts = _pool_from_the_ends(table, starts)
            yield Component("3.Sm", group, occasion, method, table, starts)


def _test2(counts: Floats, group: int, method: GofMethod) -> Iterator[Component]:
    for occasion in range(1, counts.shape[1] - 1):
        table, starts = _table(TEST_2C, counts, occasion, pooled=False)
        contrast = np.add.reduceat(table, [0, 1], axis=1)
        if method != "ucare":
            table, starts = _table(TEST_2C, counts, occasion, pooled=True)
            yield Component("2.C", group, occasion, method, table, starts, contrast)
            continue
        yield Component("2.Ct", group, occasion, method, contrast, starts[:2], contrast)
        if len(starts) > 2:
            yield Component("2.CL", group, occasion, method, *_pool_from_the_ends(table[:, 1:], starts[1:]))


def _table(test: int, counts: Floats, occasion: int, pooled: bool) -> tuple[Floats, Integers]:
    table, starts = np.empty((2, counts.shape[2])), np.empty(counts.shape[2], np.int64)
    width = (release_table if pooled else full_table)(test, counts, occasion, table, starts)
    return table[:, :width].copy(), starts[:width].copy()


def _pool_from_the_ends(table: Floats, starts: Integers) -> tuple[Floats, Integers]:
    """U-CARE's rule: while the table is sparse, fold in an end column: the last, and then the smaller."""
    cuts = list(range(len(starts)))
    pooled, from_right = table, True
    while len(cuts) > 2 and is_sparse_for_ucare(pooled):
        del cuts[-1 if from_right else 1]
        pooled = np.add.reduceat(table, cuts, axis=1)
        left, right = pooled[:, 0].sum(), pooled[:, -1].sum()
        from_right = from_right if left == right else right < left
    return pooled, starts[cuts]
