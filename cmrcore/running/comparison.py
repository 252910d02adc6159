"""Comparing fitted models: ranks, weights, tests and averages, all worked out from their tables.

A whole run and a merge of its parts both end here, which is why they agree to the last digit.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.design.family import Family
from cmrcore.design.models import Model
from cmrcore.design.variables import Variables
from cmrcore.fitting.fitted import Fit
from cmrcore.inference.abundances import (
    missing_abundances,
    names_used,
    withhold_runaways,
    withhold_unidentified,
)
from cmrcore.inference.advice import flagged_estimates
from cmrcore.inference.criteria import akaike_weights, criteria
from cmrcore.inference.estimates import Confidence
from cmrcore.inference.schemas import SCHEMAS, formula_column
from cmrcore.settings.analysis import Analysis, FitTest
from cmrcore.support.messages import Note, listing, notice, warning
from cmrcore.support.tables import Columns, make_table


def compare(
    summaries: Columns,
    tables: dict[str, pd.DataFrame],
    analysis: Analysis,
    models: Sequence[Model],
    variables: Variables,
    confidence: Confidence,
    flagged: bool = True,
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """`summaries` become the table `models`. They must be in the order of `models`, which breaks ties.

    Unless `flagged`, the caller knows that nothing calls for a warning, and the tables are not searched.
    """
    family = models[0].family
    ranked, notes = _ranked(summaries, family, analysis, confidence.chat)
    uses = names_used(analysis.derive, family)
    tables = withhold_runaways(tables | {"models": ranked}, uses)
    if len(ranked) > 1:
        from cmrcore.inference.averaging import averages

        left_out: list[tuple[str, str]] = []
        if family.mixtures:
            from cmrcore.inference.mixture_classes import unlike_classes

            left_out, said = unlike_classes(tables, analysis.derive, family, variables)
            notes += said
        tables |= averages(tables, family, variables, confidence, left_out)
    if analysis.tests:
        from cmrcore.inference.ratio_tests import with_ratio_tests

        tables["tests"], said = with_ratio_tests(
            tables, analysis, models, variables, confidence, _fit_of_model
        )
        notes += said
    if flagged:
        sizes = family.abundances
        tables = withhold_unidentified(tables, [*sizes, *(name for name in uses if uses[name] & {*sizes})])
        notes += [*flagged_estimates(tables), *missing_abundances(tables, sizes)]
    order = ["models", *sorted(tables.keys() - {"models"})]
    return {name: tables[name] for name in order}, notes


def _fit_of_model(variables: Variables, test: FitTest, model: Model) -> tuple[Fit, Any]:
    from cmrcore.assessment.gof.general_models import fit_of_model  # slow to import, and seldom asked for

    return fit_of_model(variables, test, model)


def _ranked(
    summaries: Columns, family: Family, analysis: Analysis, chat: float
) -> tuple[pd.DataFrame, list[Note]]:
    converged = summaries["converged"].astype(bool)
    neg2lnl, npar, ess = (
        np.asarray(summaries.get(name, np.nan * converged), np.float64) for name in ("neg2lnl", "npar", "ess")
    )
    found = criteria(np.where(converged, neg2lnl, np.nan), npar, ess, chat, analysis.aicc)
    found = {name: np.where(np.isfinite(values), values, np.nan) for name, values in found.items()}
    delta, weight = akaike_weights(found[f"Q{analysis.criterion}"])
    found |= {"chat": np.full(len(delta), chat), "delta": delta, "weight": weight}
    order = np.argsort(np.round(delta, 7), kind="stable")
    formulas = [*(formula_column(each.name) for each in family.parameters), *summaries]
    schema = {**SCHEMAS["models"], **{name: str for name in formulas if name not in SCHEMAS["models"]}}
    ranked = make_table(schema, {name: column[order] for name, column in (summaries | found).items()})
    notes = []
    if (unranked := converged & np.isnan(delta)).any():
        notes.append(
            warning(
                f"The sample is too small for {analysis.criterion} in "
                f"{listing(summaries['model'][unranked])}: there are about as many parameters as "
                "observations, so it is null and gives no rank or weight."
            )
        )
    return ranked, notes + _deviance_scales(summaries)


def _deviance_scales(summaries: Columns) -> list[Note]:
    if len(summaries["model"]) < 2 or "deviance" not in summaries:
        return []
    deviance, neg2lnl = (np.asarray(summaries[name], np.float64) for name in ("deviance", "neg2lnl"))
    is_whole = deviance == neg2lnl
    if not is_whole.any() or is_whole[np.isfinite(deviance)].all():
        return []
    return [
        notice(
            "The deviances are on two scales, so compare models by neg2lnl. With an individual covariate, as "
            f"in {listing(summaries['model'][is_whole], 2)}, the deviance is neg2lnl itself."
        )
    ]
