"""Pearson's test of a fitted model, for the families that give their own observed and expected counts."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from cmrcore.assessment.gof.components import STEADY_DF
from cmrcore.assessment.gof.pooling import span_labels
from cmrcore.assessment.gof.tables import CELLS, KEYS, STATISTICS
from cmrcore.data.histories import Histories
from cmrcore.data.summaries import grouped_table
from cmrcore.design.family import Cohort, Family
from cmrcore.design.models import Model
from cmrcore.design.selection import analysable, initial_ages
from cmrcore.design.variables import Variables
from cmrcore.families import every_family
from cmrcore.fitting.fit import fit_model
from cmrcore.fitting.fitted import Fit
from cmrcore.kernels.contingency import SMALLEST_EXPECTED
from cmrcore.settings.analysis import ParameterSpec, TableChoice
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError, Note, notice, warning
from cmrcore.support.tables import Row

_NEGLIGIBLE = 1e-9  # an expected count in a cell that cannot happen
_STEP = 1e-4  # on the link scale. The slopes only settle a whole number of df, so differences serve


class FittedCounts(NamedTuple):
    fit: Fit
    cohorts: list[Cohort]  # after pooling
    statistic: float
    df: int
    notes: list[Note]


def general_model(family: Family, effects: dict[bool, list[str]] | None = None) -> Model:
    """Every parameter by group, time and state. `effects` has more terms for detection, and for the rest."""
    formulas = {}
    for parameter in family.parameters:
        states = [name for name in ("stratum", "tostratum") if name in parameter.by_slot]
        terms = [] if parameter.timeless else ["time", *states, *(effects or {}).get(parameter.detection, [])]
        formulas[parameter.name] = "~" + "*".join(["group", *terms])
    name = "".join(f"{parameter}({formula})" for parameter, formula in formulas.items())
    return Model(
        name, family, {parameter: ParameterSpec(formula=text) for parameter, text in formulas.items()}
    )


def pearson_test(model: Model, variables: Variables, choice: TableChoice) -> FittedCounts:
    if choice.gof != "release" or choice.without or choice.by:
        raise InputError(
            f"the {model.family.name} family has one fit test. Remove the method, `without` and `by`."
        )
    fit = fit_model(model, variables)
    if not fit.converged or fit.design.random:
        raise InputError(
            f"{model.name} must converge, and have no random effect, to be tested. Name another."
        )
    whole = list(model.family.fitted_counts(fit.design, fit.coefficients))
    cohorts = [_pooled(cohort) for cohort in whole]
    df = max(sum(len(cohort.observed) - 1 for cohort in cohorts) - round(_parameters_spent(fit, whole)), 0)
    notes = [notice(f"The fit test is Pearson's, of {model.name}. Cells that expect under 2 are pooled.")]
    if not df:
        notes.append(warning(f"The pooled cells leave no degrees of freedom to test {model.name}."))
    elif df < STEADY_DF:
        notes.append(
            warning(f"The test has only {df} df. It then rejects too often, and its c-hat runs high.")
        )
    return FittedCounts(fit, cohorts, sum(map(_pearson, cohorts)) if df else 0.0, df, notes)


def own_family_test(histories: Histories, choice: TableChoice) -> FittedCounts | None:
    """The test of the general model of the first family that has one and takes these data.

    Where some animals are stated to be marked at age 0 and others later, the first year has rates of its own.
    """
    for family in every_family():
        if family.has_fitted_counts and family.data_type == histories.data_type:
            with suppress(InputError):
                taken = family.conform(analysable(histories, family.data_type))
                break
    else:
        return None
    ages = initial_ages(taken)
    young = {False: ["I(Age==0)"]} if ages is not None and not ages.all() else None
    model = general_model(family.for_data(taken, general_model(family).parameters), young)
    return pearson_test(model, Variables(taken, initial_ages=ages, family=model.family), choice)


def fitted_tables(test: FittedCounts) -> dict[str, pd.DataFrame]:
    """A cohort's share of the statistic has no df of its own, since all cohorts share the parameters."""
    histories = test.fit.design.tracks.histories
    rows = [_keys(cohort, histories) | {"statistic": _pearson(cohort)} for cohort in test.cohorts]
    total: Row = {"test": "total", "group": None, "statistic": test.statistic, "df": test.df}
    if test.df:
        total |= {"p_value": special.chdtrc(test.df, test.statistic), "chat": test.statistic / test.df}
    total["sufficient"] = test.df > 0
    if len(histories.group_table) == 1:
        rows.append(total | {"group": 0})
    cells = [cell for cohort in test.cohorts for cell in _cells(cohort, histories)]
    return {
        "gof": grouped_table({**KEYS, **STATISTICS}, [*rows, total], histories),
        "gof_tables": grouped_table({**KEYS, **CELLS}, cells, histories),
    }


def _cuts(cohort: Cohort) -> list[int]:
    """Where the pools start. From the last cell back, each closes once it expects enough."""
    cuts, held = list[int](), 0.0
    for cell in reversed(range(len(cohort.expected))):
        if (held := held + cohort.expected[cell]) >= SMALLEST_EXPECTED:
            cuts, held = [cell, *cuts], 0.0
    return [0, *cuts[1:]]


def _pooled(cohort: Cohort) -> Cohort:
    cuts = _cuts(cohort)
    return cohort._replace(
        observed=np.add.reduceat(cohort.observed, cuts),
        expected=np.add.reduceat(cohort.expected, cuts),
        labels=span_labels(cuts, cohort.labels),
    )


def _parameters_spent(fit: Fit, cohorts: list[Cohort]) -> float:
    """How much the fit takes from the mean of the statistic: `npar`, less what pooling hides.

    To subtract all of `npar` would put c-hat far too high on sparse data (Chernoff and Lehmann 1954).
    """
    if not fit.npar:
        return 0.0

    def expected(coefficients: Floats) -> Floats:
        return np.concatenate(
            [row.expected for row in fit.model.family.fitted_counts(fit.design, coefficients)]
        )

    counts, steps = expected(fit.coefficients), np.diag(_STEP / fit.design.spread)
    roots = np.sqrt(np.maximum(counts, _NEGLIGIBLE))[:, None]
    slopes = np.transpose(
        [expected(fit.coefficients + step) - expected(fit.coefficients - step) for step in steps]
    )
    fitted = np.linalg.svd(np.nan_to_num(slopes) / roots, full_matrices=False)[0][:, : fit.npar]
    starts = np.cumsum([0, *(len(cohort.expected) for cohort in cohorts)])
    cuts = [start + cut for start, cohort in zip(starts, cohorts, strict=False) for cut in _cuts(cohort)]
    return float((np.add.reduceat(fitted * roots, cuts) ** 2 / np.add.reduceat(roots**2, cuts)).sum())


def _pearson(cohort: Cohort) -> float:
    return float(((cohort.observed - cohort.expected) ** 2 / cohort.expected).sum())


def _keys(cohort: Cohort, histories: Histories) -> Row:
    return {"test": "Pearson", "group": cohort.group, "time": histories.times[cohort.occasion]}


def _cells(cohort: Cohort, histories: Histories) -> Iterator[Row]:
    for label, observed, expected in zip(cohort.labels, cohort.observed, cohort.expected, strict=True):
        counts = {"row": "released", "col": label, "observed": observed, "expected": expected}
        yield _keys(cohort, histories) | counts
