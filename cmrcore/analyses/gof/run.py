"""The `gof` and `gof_tables` tables, and the overall test that estimates c-hat."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import special

from cmrcore.analyses.gof.components import SUMS, Component, fit_components, group_components, supports_test3
from cmrcore.analyses.gof.randomisation import exact_p_values
from cmrcore.analyses.gof.recaptures import recapture_arrays
from cmrcore.analyses.gof.statistics import expected_counts, is_whole
from cmrcore.data.frames import histories_from_frame
from cmrcore.data.histories import Histories, format_number
from cmrcore.data.results import Results
from cmrcore.data.selection import analysable
from cmrcore.settings.analysis import GofMethod
from cmrcore.support import limits
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError, Note, issue_warnings, notice, suggestion, warning
from cmrcore.support.tables import Schema, make_table

_REMEDY = "Judge the fit by `p_exact`, and compare c-hat by the bootstrap or by `fisher`, which runs low."
_KEYS = {"test": str, "group": str, "time": float}
_GOF = {"statistic": float, "df": float, "p_value": float, "z": float, "sufficient": bool}
_GOF |= {"p_exact": float, "chat": float}
_CELLS = {"row": str, "col": str, "observed": float, "expected": float}
_ORDER = ("3.SR", "3.Sm", "TEST3", "2.C", "2.Ct", "2.CL", "TEST2", "total", "1.R", "1.T", "TEST1")
_ROWS = {
    "3.": ("marked before", "newly marked"),
    "2.": ("missed", "caught"),
    "1.R": ("seen again", "never seen again"),
    "1.T": ("caught", "missed"),
}

Place = tuple[str, int | None, int | None]  # test, group, occasion; None where it is summed over


def fit_tests(
    histories: Histories | pd.DataFrame,
    method: GofMethod = "release",
    *,
    permutations: int = 1999,
    seed: int = 1,
) -> Results:
    """TEST 1, 2 and 3 by component (table `gof`), and their contingency tables (`gof_tables`).

    A data frame has `ch` and optionally `freq`, and is taken as one group.
    """
    if isinstance(histories, pd.DataFrame):
        histories = histories_from_frame(histories)
    results = run_fit_tests(histories, method, permutations, seed)
    issue_warnings(results.notes)
    return results


def run_fit_tests(histories: Histories, method: GofMethod, permutations: int, seed: int) -> Results:
    if not 0 <= permutations <= limits.REPLICATES or seed < 0:
        raise InputError(f"permutations must be from 0 to {limits.REPLICATES:,}, and the seed not negative.")
    histories = analysable(histories)
    recaptures = _testable_recaptures(histories, method)
    components = fit_components(recaptures, method)
    if len(recaptures) > 1:
        components += group_components(recaptures, method)
    if not components:
        raise InputError(f"There is nothing to test. {_limitations(recaptures)[0].text}", histories.source)
    sums = _sums(components)
    notes = [*histories.notes, *_limitations(recaptures), *_sparseness(sums.get(("total", None, None), []))]
    exact = exact_p_values(list(sums.values()), permutations, seed) if is_whole(recaptures) else None
    rows = [
        _keys(place, histories) | _statistics(place, parts) | {"p_exact": exact[row] if exact else None}
        for row, (place, parts) in enumerate(sums.items())
    ]
    cells = [cell for component in components for cell in _cells(component, histories)]
    tables = {"gof": _table(_GOF, rows, histories), "gof_tables": _table(_CELLS, cells, histories)}
    return Results(tables, "gof", {"method": method, "permutations": permutations, "seed": seed}, notes)


def total_test(histories: Histories, method: GofMethod = "release") -> tuple[float, int]:
    """TEST 2 + TEST 3 over all groups, and its df, which may be 0. See `fit_test_notes` for what it omits."""
    return summed(fit_components(_testable_recaptures(analysable(histories), method), method))


def fit_test_notes(histories: Histories, method: GofMethod = "release") -> list[Note]:
    """What `total_test` leaves out and why, and whether sparse tables make it doubtful."""
    recaptures = recapture_arrays(analysable(histories))
    return [*_limitations(recaptures), *_sparseness(fit_components(recaptures, method))]


def summed(components: Sequence[Component]) -> tuple[float, int]:
    outcomes = [component.outcome for component in components]
    return float(sum(outcome.statistic for outcome in outcomes)), sum(outcome.df for outcome in outcomes)


def _testable_recaptures(histories: Histories, method: str) -> Floats:
    if method not in get_args(GofMethod):
        raise InputError(f"There is no fit test '{method}'. {suggestion(method, get_args(GofMethod))}")
    if histories.occasions < 3:
        raise InputError(
            f"Fit tests need 3 occasions or more, and the data have {histories.occasions}.", histories.source
        )
    return recapture_arrays(histories)


def _limitations(recaptures: Floats) -> list[Note]:
    notes = []
    if not supports_test3(recaptures):
        reason = "no recaptured animal is released again, as in an m-array. It needs whole histories."
        notes.append(warning(f"TEST 3 is left out, because {reason}"))
    if recaptures.shape[2] < 3:
        notes.append(notice("TEST 2 is left out, because it needs 4 occasions or more."))
    return notes


def _sparseness(components: Sequence[Component]) -> list[Note]:
    outcomes = [component.outcome for component in components if component.outcome.df]
    if not outcomes:
        return [warning("The data are too sparse for any component of TEST 2 or TEST 3: there is no c-hat.")]
    sparse = [outcome.statistic for outcome in outcomes if not outcome.sufficient]
    total = sum(outcome.statistic for outcome in outcomes)
    counted = (
        f"{len(sparse)} of the {len(outcomes)} tables in TEST 2 and TEST 3 have an expected count below 2"
    )
    if components[0].method == "release" and sum(sparse) > max(total / 2, 2 * len(sparse)):
        share = f"they give {sum(sparse):.1f} of the total of {total:.1f}"
        return [warning(f"{counted}, and {share}, so c-hat may be too high. {_REMEDY}")]
    return [notice(f"{counted}.")] if sparse else []


def _sums(components: Sequence[Component]) -> dict[Place, list[Component]]:
    """The components behind each row of the table."""
    sums: dict[Place, list[Component]] = defaultdict(list)
    for component in components:
        sums[component.test, component.group, component.occasion].append(component)
        for test in (component.test, *(name for name in SUMS if component.test in SUMS[name])):
            for group in {component.group, None}:
                sums[test, group, None].append(component)

    def position(place: Place) -> list[float]:
        return [_ORDER.index(place[0]), *(np.inf if part is None else part for part in place[1:])]

    return {place: sums[place] for place in sorted(sums, key=position)}


def _keys(place: Place, histories: Histories) -> dict[str, Any]:
    test, group, occasion = place
    return {"test": test, "group": group, "time": None if occasion is None else histories.times[occasion]}


def _statistics(place: Place, components: Sequence[Component]) -> dict[str, Any]:
    statistic, df = summed(components)
    testable = [component for component in components if component.outcome.df]
    row = {"statistic": statistic, "df": df, "sufficient": False}
    if df == 0:
        return row
    return row | {
        "p_value": special.chdtrc(df, statistic),
        "z": None if place[0] in SUMS else _pooled_z(components),
        "sufficient": all(component.outcome.sufficient for component in testable),
        "chat": statistic / df if place[0] == "total" else None,
    }


def _pooled_z(components: Sequence[Component]) -> float | None:
    """R2ucare divides by the number of occasions; otherwise only the tables that can be tested count."""
    deviates = [
        component.z
        for component in components
        if component.contrast is not None
        and component.z is not None
        and (component.method == "ucare" or expected_counts(component.contrast).all())
    ]
    return float(sum(deviates) / np.sqrt(len(deviates))) if deviates else None


def _cells(component: Component, histories: Histories) -> Iterator[dict[str, Any]]:
    keys = _keys((component.test, component.group, component.occasion), histories)
    rows = _ROWS.get(component.test) or _ROWS[component.test[:2]]
    columns = _column_labels(component, histories)
    for (row, column), expected in np.ndenumerate(expected_counts(component.table)):
        counts = {"observed": component.table[row, column], "expected": expected}
        yield keys | {"row": rows[row], "col": columns[column]} | counts


def _column_labels(component: Component, histories: Histories) -> Sequence[str]:
    if component.group is None:
        return list(histories.group_table["group"])
    if component.test == "3.SR":
        return _ROWS["1.R"]
    ends = [*component.starts[1:], histories.occasions]
    return [
        " to ".join(format_number(histories.times[occasion]) for occasion in sorted({start, end - 1}))
        for start, end in zip(component.starts, ends, strict=False)
    ]


def _table(columns: Schema, rows: Sequence[dict[str, Any]], histories: Histories) -> pd.DataFrame:
    """The table of rows whose `group` is a position, with the groups' labels and variables."""
    groups = histories.group_table.to_dict("records")
    labelled = [row if row["group"] is None else row | groups[row["group"]] for row in rows]
    variables = {name: str for name in histories.group_table.columns if name not in {*columns, *_KEYS}}
    return make_table({**_KEYS, **columns, **variables}, labelled)
