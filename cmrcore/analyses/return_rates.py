"""Return rates, as in Table 15B of Lebreton et al. (1992). They confound survival with capture."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.analyses.inputs import arranged_input
from cmrcore.data.histories import NOT_SAMPLED, SEEN, Histories
from cmrcore.data.results import Results
from cmrcore.data.sessions import check_no_sessions
from cmrcore.data.summaries import grouped_table
from cmrcore.design.selection import analysable
from cmrcore.inference.estimates import Confidence
from cmrcore.inference.ratio_tests import chi_square
from cmrcore.kernels.contingency import SMALLEST_EXPECTED, pearson
from cmrcore.support.arrays import Array, Flags, Floats
from cmrcore.support.messages import InputError, issue_warnings, notice, warning
from cmrcore.support.tables import ESTIMATE, TESTS, Row, make_table

_RETURNS = {"quantity": str, "releases": str, "group": str, "released": float, "returned": float, **ESTIMATE}
_MEANING = notice(
    "A return rate at the next occasion estimates Phi x p, not survival. That at any later occasion also "
    "depends on when the animals were released, so groups are not compared by it."
)


def return_rates(data: Histories | pd.DataFrame, **data_keys: Any) -> Results:
    """The share of releases seen again, by group (table `returns`), and tests between groups (`tests`).

    Keywords are keys of an analysis file's `data` block, such as `groups`.
    """
    results = run_return_rates(arranged_input(data, data_keys))
    issue_warnings(results.notes)
    return results


def run_return_rates(histories: Histories) -> Results:
    histories = analysable(histories)
    check_no_sessions(histories.intervals)
    notes, rows, tests = [*histories.notes, _MEANING], [], []
    if np.ptp(histories.intervals) > 1e-9:
        notes.append(notice("The intervals differ, and the rates pool them: they are not per unit of time."))
    for releases, counts in _counts(histories).items():
        for quantity, (released, returned) in counts.items():
            keys = {"quantity": quantity, "releases": releases}
            rows += [row | keys for row in _rates(released, returned)]
        released, next_time = counts["next"]
        table = np.array([next_time, released - next_time])[:, released > 0].copy()
        statistic, df = pearson(table, table.shape[1])
        if df:
            tests.append({"test": f"next, {releases} releases"} | chi_square("chisq", statistic, df))
            if table.sum(axis=0).min() * table.sum(axis=1).min() < SMALLEST_EXPECTED * table.sum():
                notes.append(warning(f"The test of {releases} releases has an expected count below 2."))
    tables = {"returns": grouped_table(_RETURNS, rows, histories), "tests": make_table(TESTS, tests)}
    return Results(tables, "returns", {}, notes)


def _counts(histories: Histories) -> dict[str, dict[str, Floats]]:
    """For all releases and for first ones, and for each quantity: (released, returned) x group.

    A release counts only if the animal was looked for: on the next occasion, or on any later one.
    """
    seen, sampled = histories.codes == SEEN, histories.codes != NOT_SAMPLED
    occasions, last = np.arange(histories.occasions - 1), histories.last[:, None]
    chosen = {"all": seen[:, :-1] & ~(histories.lost[:, None] & (occasions == last))}
    if not chosen["all"].any():
        raise InputError("no animal was released before the last occasion.", histories.source)
    if not histories.is_marray:  # there every release looks new
        chosen["new"] = chosen["all"] & (occasions == histories.first[:, None])
    later = np.logical_or.accumulate(sampled[:, :0:-1], axis=1)[:, ::-1]
    outcomes = {"next": (sampled[:, 1:], seen[:, 1:]), "ever": (later, occasions < last)}

    def total(flags: Flags) -> Array:
        return np.bincount(histories.group_index, histories.counts * flags.sum(axis=1))

    return {
        releases: {name: np.array([total(own & part) for part in parts]) for name, parts in outcomes.items()}
        for releases, own in chosen.items()
    }


def _rates(released: Floats, returned: Floats) -> Iterator[Row]:
    with np.errstate(all="ignore"):
        rate = returned / released
        se = np.sqrt(np.where((rate > 0) & (rate < 1), rate * (1 - rate) / released, np.nan))
        lcl, ucl = Confidence().wald(rate, se, np.zeros(len(rate)), np.ones(len(rate)))
    columns = {"released": released, "returned": returned, "estimate": rate, "se": se, "lcl": lcl, "ucl": ucl}
    for group in range(len(rate)):
        yield {"group": group} | {name: column[group] for name, column in columns.items()}
