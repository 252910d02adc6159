"""Comparing fitted models: ranks, weights, tests and averages, all worked out from their tables.

A whole run and a merge of its parts both end here, which is why they agree to the last digit.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cmrcore.design.models import Model
from cmrcore.design.variables import Variables
from cmrcore.inference.abundances import missing_abundances, withhold_unidentified
from cmrcore.inference.advice import flagged_estimates
from cmrcore.inference.criteria import akaike_weights, criteria
from cmrcore.inference.estimates import Confidence
from cmrcore.settings.analysis import Analysis
from cmrcore.support.messages import Note, listing, warning


def compare(
    tables: dict[str, pd.DataFrame],
    analysis: Analysis,
    models: Sequence[Model],
    variables: Variables,
    confidence: Confidence,
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """`tables["models"]` must be in the order of `models`, which breaks ties."""
    ranked, notes = _ranked(tables["models"], analysis, confidence.chat)
    tables = tables | {"models": ranked}
    if len(ranked) > 1:
        from cmrcore.inference.averaging import averages, mixed_classes

        tables |= averages(tables, models[0].family, variables, confidence)
        if models[0].family.mixtures:
            notes += mixed_classes(tables, analysis.derive)
    if analysis.tests:
        from cmrcore.assessment.gof.general_models import fit_of_model
        from cmrcore.inference.ratio_tests import with_ratio_tests

        tables["tests"], said = with_ratio_tests(
            tables, analysis, models, variables, confidence, fit_of_model
        )
        notes += said
    tables = withhold_unidentified(tables, sizes := models[0].family.abundances)
    notes += [*flagged_estimates(tables), *missing_abundances(tables, sizes)]
    order = ["models", *sorted(tables.keys() - {"models"})]
    return {name: tables[name] for name in order}, notes


def _ranked(table: pd.DataFrame, analysis: Analysis, chat: float) -> tuple[pd.DataFrame, list[Note]]:
    columns = {name: column.array for name, column in table.items()}
    neg2lnl, npar, ess = (
        columns[name].to_numpy(np.float64, na_value=np.nan) for name in ("neg2lnl", "npar", "ess")
    )
    converged = columns["converged"].to_numpy(bool)
    found = criteria(np.where(converged, neg2lnl, np.nan), npar, ess, chat, analysis.aicc)
    found = {name: np.where(np.isfinite(values), values, np.nan) for name, values in found.items()}
    delta, weight = akaike_weights(found[f"Q{analysis.criterion}"])
    found |= {"chat": np.full(len(delta), chat), "delta": delta, "weight": weight}
    order = np.argsort(np.round(delta, 7), kind="stable")
    ranked = pd.DataFrame({name: found.get(str(name), own) for name, own in columns.items()}, copy=False)
    if len(order) > 1:
        ranked = ranked.take(order).reset_index(drop=True)
    notes = []
    if (unranked := converged & np.isnan(delta)).any():
        notes.append(
            warning(
                f"The sample is too small for {analysis.criterion} in {listing(table['model'][unranked])}: "
                "there are about as many parameters as observations, so it is null and gives no rank or "
                "weight."
            )
        )
    return ranked, notes
