"""The `tests` table: comparisons of models, and their fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cmrcore.analyses.jolly_seber.comparisons import Fitted, Test, compare
from cmrcore.inference.ratio_tests import chi_square
from cmrcore.support.tables import TESTS, Row, make_table

_PAIRS = {
    "A": [("B", "A"), ("C", "A"), ("D", "A"), ("D", "B"), ("D", "C")],
    "A2": [("B2", "A2"), ("D2", "A2"), ("D2", "B2")],
}


def table_of_tests(groups: list[dict[str, Fitted]], general: str, its_fit: Test | None) -> pd.DataFrame:
    """`general` is A or A2, which has a parameter for every binomial."""
    return make_table({**TESTS, "T1": float, "T2": float}, list(_rows(groups, general, its_fit)))


def _rows(groups: list[dict[str, Fitted]], general: str, its_fit: Test | None) -> Iterator[Row]:
    groups = [models | {general: next(iter(models.values())).saturated()} for models in groups]
    tests: dict[tuple[str, str], Test] = {}
    fits = {(f"fit of {general}", "chisq"): its_fit} if its_fit and its_fit.df else {}
    for reduced, fuller in _PAIRS[general]:
        if groups and all({reduced, fuller} <= set(models) for models in groups):
            parts = [compare(models[reduced], models[fuller]) for models in groups]
            for method in parts[0]:
                tests[f"{reduced} vs {fuller}", method] = test = _sum([part[method] for part in parts])
                if its_fit and its_fit.df and fuller == general:
                    fits[f"fit of {reduced}", method] = _sum([test, its_fit])
    for (name, method), test in (tests | fits).items():
        figures = {"T1": test.T1, "T2": test.T2} if test.df else {}
        yield {"test": name} | chi_square(method, test.statistic if test.df else np.nan, test.df) | figures


def _sum(tests: list[Test]) -> Test:
    """Independent statistics add. One with no degrees of freedom tests nothing."""
    return Test._make(sum(test[field] for test in tests if test.df > 0) for field in range(len(Test._fields)))
