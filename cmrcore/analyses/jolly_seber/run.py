"""Running the models of JOLLY and JOLLYAGE, and their tables."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.analyses.inputs import arranged_input
from cmrcore.analyses.jolly_seber.closed_form import closed_forms
from cmrcore.analyses.jolly_seber.comparisons import Fitted, Test
from cmrcore.analyses.jolly_seber.covariances import covariance_columns, mean_rows
from cmrcore.analyses.jolly_seber.fit_of_a2 import fit_of_a2
from cmrcore.analyses.jolly_seber.model_tests import table_of_tests
from cmrcore.analyses.jolly_seber.reduced import ONE_AGE, TWO_AGES, ReducedModel
from cmrcore.analyses.jolly_seber.series import Estimated
from cmrcore.analyses.jolly_seber.totals import (
    GroupTotals,
    is_table_of_totals,
    totals_of_histories,
    totals_of_table,
)
from cmrcore.assessment.gof.overall import total_test
from cmrcore.data.histories import SEEN, Histories, format_number
from cmrcore.data.results import Results
from cmrcore.data.sessions import check_no_sessions
from cmrcore.design.selection import analysable, animals_where, select_occasions
from cmrcore.formulas.evaluation import parse_expression
from cmrcore.settings.analysis import Data, GofMethod
from cmrcore.settings.validation import validate
from cmrcore.support import limits
from cmrcore.support.executors import single_threaded_blas
from cmrcore.support.messages import InputError, Note, at_key, issue_warnings, listing, notice, warning
from cmrcore.support.tables import ESTIMATE, Row, make_table, stack

_JOLLY = {"model": str, "quantity": str, "group": str, "time": float, **ESTIMATE, "status": str}
_MEANS = {"model": str, "quantity": str, "group": str, "times": int, **ESTIMATE}
_COVARIANCES = {"model": str, "group": str, "row": str, "col": str, "value": float}
_M_ARRAY = warning(
    "No recaptured animal is released again, as in an m-array. If this is one, each release counts "
    "as a new animal, and the numbers of animals and entries are wrong. They need whole histories."
)

Models = dict[str, dict[str, Estimated]]  # by model and quantity


def jolly(
    data: Histories | pd.DataFrame,
    *,
    young: str | None = None,
    bias_adjustment: bool = True,
    method: GofMethod = "release",
    **data_keys: Any,
) -> Results:
    """Jolly-Seber estimates (`jolly`, `jolly_means`, `jolly_vcov`) and tests of their models (`tests`).

    A data frame has capture histories in `ch`, or else the totals `n`, `m`, `R`, `r` and `z` by occasion.
    `young` is true of the animals that were young when first caught, and asks for the two-age models.
    `method` chooses the test of the fit of model A or A2, as in `fit_tests`.
    Other keywords are keys of an analysis file's `data` block, such as `groups` and `intervals`.
    """
    if isinstance(data, pd.DataFrame) and is_table_of_totals(data):
        settings = validate(Data, data_keys)
        results = jolly_of_table(data.rename_axis(None), [], settings, young, bias_adjustment)
    else:
        results = jolly_of_histories(arranged_input(data, data_keys), young, bias_adjustment, method)
    issue_warnings(results.notes)
    return results


def jolly_of_table(
    table: pd.DataFrame, notes: list[Note], data: Data, young: str | None, adjusted: bool
) -> Results:
    if young is not None:
        raise InputError("the two-age models need capture histories, and this is a table of totals.")
    notes = [*notes, notice("There are no tests of fit, because those need capture histories.")]
    return _results(totals_of_table(table, data, notes), None, None, adjusted, notes)


def jolly_of_histories(histories: Histories, young: str | None, adjusted: bool, method: GofMethod) -> Results:
    histories = analysable(histories)
    notes = [*histories.notes, *([_M_ARRAY] if histories.is_marray else [])]
    if young is None:
        groups = totals_of_histories(histories)
        _check_times(groups[0])
        total = total_test(histories, method)
        return _results(groups, Test(total.statistic, total.df), None, adjusted, [*notes, *total.notes])
    with at_key("young"):
        if not (chosen := animals_where(histories, young)).any():
            raise InputError(f"no animal satisfies '{young}'.")
    if np.ptp(histories.intervals):
        notes.append(warning("The young are taken to be adult after one interval, but the intervals differ."))
    pooled = _across_ages(histories, young)
    if joined := [name for name in histories.groups if name not in pooled.groups]:
        notes.append(notice(f"{listing(joined)} tells young from adults, so it does not divide the groups."))
    groups = totals_of_histories(pooled, chosen)
    _check_times(groups[0])
    fit = fit_of_a2(pooled, chosen, method)
    results = _results(groups, fit.total, young, adjusted, [*notes, *fit.notes])
    return replace(results, tables=results.tables | fit.tables)


def jolly_dickson(histories: Histories) -> Results:
    """Model D as POPAN runs it: on all the animals together, and without the samples that caught none."""
    histories = analysable(replace(histories, groups=(), group_order=()))
    notes, sampled = list(histories.notes), np.flatnonzero((histories.codes == SEEN).any(axis=0))
    if 2 < len(sampled) < histories.occasions:
        histories = select_occasions(histories, (sampled + 1).tolist())
        notes.append(notice("Samples in which nothing was caught are left out."))
    [totals] = totals_of_histories(histories)
    _check_times(totals)
    with single_threaded_blas():
        estimates = {model.name: model.estimates() for model in _converged(totals, ["D"], notes)}
    table = _estimate_tables([(totals, estimates)])["jolly"]
    return Results({"jolly": table}, "jolly", {}, [*notes, *_cautions(table)])


def _across_ages(histories: Histories, young: str) -> Histories:
    """Young and adults are one population, so a variable that tells them apart does not divide groups."""
    named = parse_expression(young).names
    kept = () if "group" in named else tuple(name for name in histories.groups if name not in named)
    return replace(histories, groups=kept, group_order=())


def _check_times(totals: GroupTotals) -> None:
    if totals.occasions < 3:
        raise InputError(
            f"the Jolly-Seber models need 3 occasions or more, and the data have {totals.occasions}."
        )
    check_no_sessions(totals.intervals)


def _results(
    groups: Sequence[GroupTotals], fit_of_a: Test | None, young: str | None, adjusted: bool, notes: list[Note]
) -> Results:
    found: list[tuple[GroupTotals, Models]] = []
    fitted: list[dict[str, Fitted]] = []
    with single_threaded_blas():
        for totals in groups:
            _check_times(totals)
            models = _converged(totals, ONE_AGE if young is None else TWO_AGES, notes)
            estimates = closed_forms(totals, adjusted) if young is None else {}
            estimates |= {model.name: model.estimates() for model in models}
            found.append((totals, estimates))
            fitted += [{model.name: model.fitted() for model in models}] if models else []
    if not any(totals.m.any() for totals in groups):
        raise InputError("no animal was caught twice, so nothing can be estimated.")
    tables = _estimate_tables(found)
    tables["tests"] = table_of_tests(fitted, "A" if young is None else "A2", fit_of_a)
    if len(groups) * (2 * groups[0].occasions) ** 2 <= limits.JOLLY_COVARIANCES:
        tables["jolly_vcov"] = _covariances(found)
    else:
        notes.append(notice("jolly_vcov is left out, as there are too many rates."))
    settings = {"young": young, "bias_adjustment": adjusted}
    return Results(tables, "jolly", settings, [*notes, *_cautions(tables["jolly"])])


def _estimate_tables(found: list[tuple[GroupTotals, Models]]) -> dict[str, pd.DataFrame]:
    variables = {name: str for name in found[0][0].group if name not in _JOLLY | _MEANS}
    means = [
        totals.group | {"model": model} | row
        for totals, models in found
        for model, quantities in models.items()
        for row in mean_rows(quantities)
    ]
    return {
        "jolly": make_table(_JOLLY | variables, [row for group in found for row in _rows(*group)]),
        "jolly_means": make_table(_MEANS | variables, means),
    }


def _covariances(found: list[tuple[GroupTotals, Models]]) -> pd.DataFrame:
    parts = []
    for totals, models in found:
        for model in filter(lambda name: not name.endswith("_only"), models):
            columns = covariance_columns(models[model], totals.times)
            keys = {"model": model, "group": totals.group["group"]}
            parts.append(columns | {key: np.full(len(columns["row"]), keys[key], object) for key in keys})
    return make_table(_COVARIANCES, stack(parts) if parts else [])


def _converged(totals: GroupTotals, names: Iterable[str], notes: list[Note]) -> list[ReducedModel]:
    group = totals.group["group"]
    if not totals.m.any():
        notes.append(warning(f"No animal of group {group} was caught twice, so it has no estimates."))
        return []
    models = [ReducedModel(name, totals) for name in names]
    if failed := [model.name for model in models if not model.fit.converged]:
        notes.append(warning(f"Model {listing(failed)} did not converge in group {group}, and is left out."))
    return [model for model in models if model.fit.converged]


def _rows(totals: GroupTotals, estimates: Models) -> Iterator[Row]:
    for model, quantities in estimates.items():
        for quantity, series in quantities.items():
            for occasion in series.occasions:
                keys = {"model": model, "quantity": quantity, "time": totals.times[occasion]}
                values = {name: getattr(series, name)[occasion] for name in (*ESTIMATE, "status")}
                yield totals.group | keys | values


def _cautions(table: pd.DataFrame) -> Iterator[Note]:
    """The two closed forms are left out: they are expected to stray when the population is open."""
    table = table[~table["model"].str.endswith("_only")]
    quantity, value = table["quantity"], table["estimate"]
    problems = {
        "No estimate, because too few marked animals were caught or came back": value.isna(),
        "Survival above 1, which the closed form of model A allows": (quantity == "Phi") & (value > 1),
        "Entries below 0, which chance can give when there are few": (quantity == "B") & (value < 0),
        "On the boundary, and so without a standard error": value.notna() & (table["status"] == "boundary"),
    }
    for problem, rows in problems.items():
        if rows.any():
            yield warning(f"{problem}: {listing(_places(table[rows], table['group'].nunique() > 1), 6)}.")


def _places(rows: pd.DataFrame, name_groups: bool) -> Iterator[str]:
    for (model, group, _), part in rows.groupby(["model", "group", "time"], sort=False):
        where = f"model {model}{f', group {group}' * name_groups}, time {format_number(part['time'].iloc[0])}"
        yield f"{'/'.join(part['quantity'])} ({where})"
