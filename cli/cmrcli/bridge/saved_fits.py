"""What R's methods ask of a fit that they hold: predictions, and tests between models."""

from typing import Any

import pandas as pd

from cmrcore.data.frames import SPECIAL_COLUMNS, as_labels
from cmrcore.data.results import Results
from cmrcore.running.collection import members_of, run_together
from cmrcore.running.run import run_prepared
from cmrcore.running.saved import saved_analysis
from cmrcore.support.executors import Executor
from cmrcore.support.messages import InputError, Note, suggestion

_ESTIMATES_ONLY: dict[str, Any] = {"tests": [], "derive": {}, "predict": {}, "residuals": False}


def predictions(fitted: Results, values: object, models: list[str], executor: Executor) -> pd.DataFrame:
    """Of one model, or else averaged over them."""
    changes = _ESTIMATES_ONLY | {"chat": fitted.analysis["chat_used"], "predict": values}
    tables = run_prepared(saved_analysis(fitted, changes), models, executor).tables
    if "predictions" not in tables:
        raise InputError(f"there is nothing to predict from ({tables['models']['message'].iloc[0]}).")
    return tables.get("averaged_predictions", tables["predictions"])


def predictions_by_row(
    fitted: Results, points: pd.DataFrame, models: list[str], executor: Executor
) -> pd.DataFrame:
    """`at` is the row of `points`. Its groups and times choose among the estimates, and the rest are set."""
    if points.empty:
        raise InputError("`newdata` is empty. Give a column for each covariate to set.")
    prepared = saved_analysis(fitted)
    labels = ("time", "group", *prepared.histories.groups, *prepared.models[0].family.labels)
    keys = [name for name in points if name in labels]
    covariates = points.drop(columns=[*keys, *SPECIAL_COLUMNS], errors="ignore")
    if covariates.empty:
        raise InputError("`newdata` has no covariate to set. Without it, predict gives every group and time.")
    table = predictions(fitted, covariates.to_dict("records"), models, executor)
    table = table.sort_values("at", kind="stable")
    for key in keys:
        wanted, found = as_labels(points[key]), as_labels(table[key])
        if unknown := sorted(set(wanted) - set(found)):
            raise InputError(f"{key} is never '{unknown[0]}'. {suggestion(unknown[0], filter(None, found))}")
        table = table[table[key].isna().to_numpy() | (found == wanted[table["at"].to_numpy(int) - 1])]
    return table


def ratio_test(
    reduced: tuple[Results, str], general: tuple[Results, str], nested: bool, executor: Executor
) -> tuple[pd.DataFrame, list[Note]]:
    """The models may come from two fits."""
    first, second = (members_of(fitted)[name] for fitted, name in (reduced, general))
    second = second._replace(name=second.name + " (second)" * (first.name == second.name))
    test = {"type": "lrt", "reduced": first.name, "general": second.name, "nested": nested}
    both = run_together([second, first], _ESTIMATES_ONLY | {"ci": "wald", "tests": [test]}, executor)
    return both.tests, [note for note in both.notes if note.text.startswith(("The test", "In the test"))]
