"""Fit tests from start to end: what `cmr gof` and `fit_tests` do."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from cmrcore.assessment.gof.components import Component, sufficient
from cmrcore.assessment.gof.overall import sparseness
from cmrcore.assessment.gof.randomisation import can_enumerate
from cmrcore.assessment.gof.subsets import skipping_notes
from cmrcore.assessment.gof.suites import SUITES, Battery, battery, by_session, suite_for
from cmrcore.assessment.gof.tables import component_tables
from cmrcore.data.frames import given_histories
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.design.selection import analysable
from cmrcore.settings.analysis import OverallTest
from cmrcore.settings.fit_tests import PERMUTATIONS, FitTests, Method
from cmrcore.settings.validation import validate
from cmrcore.support.messages import InputError, Note, issue_warnings


def fit_tests(
    histories: Histories | pd.DataFrame,
    method: Method | None = None,
    *,
    permutations: int = PERMUTATIONS,
    seed: int = 1,
    without: str | Sequence[str] = (),
    by: str | None = None,
    span: Sequence[float] | None = None,
    where: str | None = None,
    rows: str | None = None,
    columns: str | None = None,
    count: Mapping[str, str] | None = None,
) -> Results:
    """The fit tests by component (table `gof`), and their contingency tables (`gof_tables`).

    The arguments are the flags of `cmr gof`. A data frame has `ch` and optionally `freq`, and is one group.
    """
    histories = given_histories(histories)
    options: dict[str, Any] = {
        "method": method,
        "permutations": permutations,
        "seed": seed,
        "by": by,
        "span": span,
    }
    options |= {"without": without if isinstance(without, str) else list(without)}
    options |= {"where": where, "rows": rows, "columns": columns, "count": count or {}}
    results = run_fit_tests(histories, validate(FitTests, options))
    issue_warnings(results.notes)
    return results


def run_fit_tests(histories: Histories, settings: FitTests) -> Results:
    method = settings.method or "release"
    if histories.data_type not in SUITES and (own := _own_test(histories, settings)):
        return own
    suite_for(histories)
    histories = analysable(histories, histories.data_type)
    histories, pooling = by_session(histories)
    if method == "catchability":
        from cmrcore.assessment.gof.catchability import catchability_tests

        tables, notes = catchability_tests(histories, settings)
    elif settings.rows or settings.count:
        from cmrcore.assessment.gof.user_tables import user_tables

        tables, notes = user_tables(histories, settings, method)
    else:
        found = battery(histories, OverallTest(gof=method, without=settings.without, by=settings.by))
        method, (tables, notes) = found.choice.gof, _standard_tests(found, settings)
    stated = {"method": method, "permutations": settings.permutations, "seed": settings.seed}
    recorded = settings.model_dump(mode="json", exclude_defaults=True) | stated
    return Results(tables, "gof", recorded, [*histories.notes, *notes, *pooling])


def _own_test(histories: Histories, settings: FitTests) -> Results | None:
    from cmrcore.assessment.gof.fitted_counts import fitted_tables, own_family_test

    if settings.method == "catchability" or settings.rows or settings.count:
        return None
    choice = OverallTest(gof=settings.method or "release", without=settings.without, by=settings.by)
    if not (found := own_family_test(histories, choice)):
        return None
    notes = [*found.fit.design.tracks.histories.notes, *found.notes]
    return Results(fitted_tables(found), "gof", {"method": "pearson"}, notes)


def _standard_tests(found: Battery, settings: FitTests) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    histories, suite = found.histories, found.suite
    components = [
        *found.components,
        *(suite.comparisons(histories, found.choice) if suite.comparisons else []),
    ]
    if not components:
        reasons = " ".join(note.text for note in found.notes[:1])
        raise InputError(f"There is nothing to test. {reasons}".strip(), histories.source)
    only_sufficient = OverallTest(gof=found.choice.gof, by=found.choice.by).only_sufficient
    others = _other_totals(found, only_sufficient) if found.total else {}
    tables = component_tables(components, histories, suite.sums, settings.permutations, settings.seed, others)
    skipping = skipping_notes(histories) if suite.comparisons and found.choice.by != "cohort" else []
    return tables, [*found.notes, *skipping, *sparseness(found, only_sufficient)]


def _other_totals(found: Battery, only_sufficient: bool) -> dict[str, list[Component]]:
    """The sum that gives c-hat, where that is not `total`; and RELEASE's with FPOOL beside its own."""
    totals, others = found.total, {}
    if found.choice.gof == "release" and only_sufficient and all(map(can_enumerate, totals)):
        others["total.fisher"] = [replace(component, method="fisher") for component in totals]
    if only_sufficient:
        others["total.sufficient"] = sufficient(totals)
    elif any(component.idle_df for component in totals):
        others["total.testable"] = [component for component in totals if component.outcome.df]
    return others
