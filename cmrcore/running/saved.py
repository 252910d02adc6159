"""Working from saved results: merging scattered runs, re-ranking, and rebuilding fits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.data.results import Results
from cmrcore.design.family import Family
from cmrcore.families import family_of
from cmrcore.fitting.fitted import Optimum
from cmrcore.inference.advice import SEVERAL_MAXIMA, doubted
from cmrcore.inference.estimates import Confidence
from cmrcore.running.comparison import compare
from cmrcore.running.run import PreparedAnalysis, run_prepared
from cmrcore.settings.analysis import Analysis, CovariateTest
from cmrcore.settings.validation import validate
from cmrcore.support.executors import Executor, Threads, single_threaded_blas
from cmrcore.support.messages import InputError, Note, listing, warning
from cmrcore.support.tables import columns_of

_COMPARED = ("averaged", "averaged_vcov", "averaged_predictions")


def saved_analysis(results: Results, changes: Mapping[str, Any] | None = None) -> PreparedAnalysis:
    """`saved_analysis(results).fit(name)` rebuilds a fit at its saved coefficients, without a search."""
    if results.command != "fit" or results.data is None:
        raise InputError(f"these are results of '{results.command}', but those of a fit are needed.")
    in_doubt = doubted(results.models, SEVERAL_MAXIMA)
    searches = {
        row["model"]: [
            None if pd.isna(row.get(key)) else int(row[key]) for key in ("starts", "starts_agreed")
        ]
        for row in results.models.to_dict("records")
    }
    optima = {
        str(name): Optimum(rows["estimate"].to_numpy(), name in in_doubt, *searches[name])
        for name, rows in results.beta.groupby("model", sort=False)
    }
    return PreparedAnalysis(results.data, saved_settings(results, changes), results.design_tables, optima)


def saved_settings(results: Results, changes: Mapping[str, Any] | None = None) -> Analysis:
    settings = {key: value for key, value in results.analysis.items() if key in Analysis.model_fields}
    return validate(Analysis, settings | dict(changes or {}))


def fitted_family(results: Results) -> Family | None:
    return family_of(saved_settings(results)) if results.command == "fit" else None


def rerun(results: Results, changes: Mapping[str, Any], executor: Executor | None = None) -> Results:
    """The saved models under other reporting settings. None of them is searched for again."""
    prepared = saved_analysis(results, changes)
    if "chat" not in changes and prepared.analysis.chat.method:  # a bootstrap need not be repeated
        prepared = saved_analysis(results, {"chat": results.analysis["chat_used"], **changes})
    again = run_prepared(prepared, results.models["model"].tolist(), executor or Threads())
    return replace(again, analysis=results.analysis | again.analysis, inputs=results.inputs)


def unlike_likelihoods(first: PreparedAnalysis, other: PreparedAnalysis) -> str | None:
    ours, theirs = first.models[0].family, other.models[0].family
    names = [f"{family.name} ({family.likelihood})" for family in (ours, theirs)]
    if (ours.compares_as or names[0]) == (theirs.compares_as or names[1]):
        return None
    return f"{names[0]} and {names[1]} are likelihoods of different things."


def merge_results(parts: Sequence[Results]) -> Results:
    first = parts[0]
    prepared = saved_analysis(first)
    for position, part in enumerate(parts[1:], start=2):
        if difference := _difference(first, part):
            if difference != "kind" and (unlike := unlike_likelihoods(prepared, saved_analysis(part))):
                raise InputError(
                    f"parts 1 and {position} cannot be ranked together: {unlike} Keep them apart."
                )
            raise InputError(
                f"part {position} differs from part 1 in its {difference}. Merge parts of one analysis."
            )
    order = {model.name: position for position, model in enumerate(prepared.models)}
    names = pd.Series([name for part in parts for name in part.models["model"]])
    if names.duplicated().any():
        raise InputError(
            f"more than one part has {listing(names[names.duplicated()].unique())}. Give each part once."
        )
    parts = sorted(parts, key=lambda part: min(map(order.__getitem__, part.models["model"])))
    used = first.analysis["chat_used"]
    confidence = Confidence.of(prepared.analysis.ci, used["value"], used["df"])

    def compared(tables: dict[str, pd.DataFrame]) -> tuple[dict[str, pd.DataFrame], list[Note]]:
        summaries = columns_of(tables["models"])
        return compare(summaries, tables, prepared.analysis, prepared.models, prepared.variables, confidence)

    with single_threaded_blas():
        notes: list[Note] = []
        for part in parts:
            outdated = compared(_gathered([part], order, prepared.analysis))[1]
            notes += [note for note in part.notes if note not in outdated and note not in notes]
        tables, said = compared(_gathered(parts, order, prepared.analysis))
    if missing := [name for name in order if name not in set(names)]:
        said.append(
            warning(
                "These models are missing, so ranks, weights and averages leave them out: "
                f"{listing(missing, 50)}."
            )
        )
    return replace(first, tables=tables, notes=[*notes, *said])


def _difference(first: Results, other: Results) -> str | None:
    if other.command != "fit" or first.data is None or other.data is None:
        return "kind"
    times_agree = np.array_equal(first.data.times, other.data.times)
    if not (
        times_agree
        and first.data.groups == other.data.groups
        and first.data.to_frame().equals(other.data.to_frame())
    ):
        return "data"
    tables = list(first.design_tables.values()), list(other.design_tables.values())
    if len(tables[0]) != len(tables[1]) or not all(a.equals(b) for a, b in zip(*tables, strict=True)):
        return "design tables"
    # Validating fills in the keys that an earlier release did not have.
    ours, theirs = (saved_analysis(part).analysis.model_dump() for part in (first, other))
    keys = [key for key in ours if ours[key] != theirs[key]]
    return f"settings ({listing(keys)})" if keys else None


def _gathered(
    parts: Sequence[Results], order: Mapping[str, int], analysis: Analysis
) -> dict[str, pd.DataFrame]:
    """Each table's rows in the order of a whole run: by model, and then by covariate test."""
    tests = [name for test in analysis.tests if isinstance(test, CovariateTest) for name in test.names]
    test_order = {name: len(order) + position for position, name in enumerate(tests)}
    tables = {}
    for name in dict.fromkeys(name for part in parts for name in part.tables if name not in _COMPARED):
        pieces = [part.tables[name] for part in parts if name in part.tables]
        if name.startswith("sequence"):  # closed forms, which every part holds whole
            tables[name] = pieces[0]
            continue
        table = pd.concat(pieces, ignore_index=True)
        rank = table["test"].map(test_order) if "test" in table else pd.Series(np.nan, table.index)
        if "model" in table:
            rank = rank.fillna(table["model"].map(order))
        tables[name] = table.loc[rank.dropna().sort_values(kind="stable").index].reset_index(drop=True)
    return tables
