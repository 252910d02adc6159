"""The public functions that fit models and work on their results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.data.design_frames import design_frames
from cmrcore.data.frames import given_histories
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.running.run import run_analysis
from cmrcore.running.saved import rerun
from cmrcore.settings.analysis import Analysis, Data
from cmrcore.settings.validation import validate
from cmrcore.support.executors import Threads
from cmrcore.support.messages import InputError, issue_warnings


def fit(
    histories: Histories | pd.DataFrame,
    /,
    *,
    design_tables: Sequence[pd.DataFrame] | Mapping[str, pd.DataFrame] = (),
    occasions: int | None = None,
    jobs: int | None = None,
    **settings: Any,
) -> Results:
    """Fit models to histories, or to a frame with a column `ch`.

    The settings are the keys of an analysis file. For short, those under `data:` may be given directly
    (`groups=["sex"]`), and so may those of one model list (`Phi=["~1", "~time"], p="~1"`).
    `occasions` restores the leading zeros of histories that a frame holds as numbers.
    """
    analysis = analysis_from_keywords(settings)
    histories = given_histories(histories, occasions, analysis.data.encounters)
    _check_stated_groups(histories, analysis.data.groups)
    results = run_analysis(histories, analysis, design_frames(design_tables), executor=Threads.using(jobs))
    issue_warnings(results.notes)
    return results


def _check_stated_groups(histories: Histories, stated: object) -> None:
    """A number or labels describe the count columns of a file, which is read by now."""
    labels = dict(zip(histories.groups, map(list, zip(*histories.group_order, strict=True)), strict=False))
    if histories.groups and not (
        isinstance(stated, list | None) or stated in (labels, len(histories.group_order))
    ):
        message = "these histories already have other groups. Label them when reading, or list columns here."
        raise InputError(message, key=("groups",))


def analysis_from_keywords(settings: Mapping[str, Any]) -> Analysis:
    data = {key: value for key, value in settings.items() if key in Data.model_fields}
    general = {key: value for key, value in settings.items() if key in Analysis.model_fields}
    model = {key: value for key, value in settings.items() if key not in data and key not in general}
    models = [*general.get("models", []), *[model] * (bool(model) or "models" not in general)]
    return validate(Analysis, general | {"data": {**general.get("data", {}), **data}, "models": models})


def rerank(
    results: Results, chat: float | str | Mapping[str, Any] | None = None, criterion: str | None = None
) -> Results:
    """The same fits under another c-hat or criterion, with their errors, intervals, tests and averages."""
    changes = {key: value for key, value in (("chat", chat), ("criterion", criterion)) if value is not None}
    again = rerun(results, changes)
    issue_warnings(again.notes)
    return again


def predict(results: Results, points: pd.DataFrame | None = None, /, **values: Any) -> Results:
    """Real parameters at chosen covariate values: the tables `predictions` and `averaged_predictions`.

    Values given by name are crossed. A frame of `points` has a row for each.
    """
    if bool(values) == (points is not None) or not (
        values or (isinstance(points, pd.DataFrame) and points.size)
    ):
        raise InputError(
            "name a covariate and its values, such as weight=[10, 20], or give a frame of points."
        )
    chosen: object = {name: np.ravel(value).tolist() for name, value in values.items()}
    chosen = chosen if points is None else points.to_dict("records")
    again = rerun(results, {"predict": chosen, "tests": [], "derive": {}, "residuals": False})
    tables = {name: table for name, table in again.tables.items() if name.endswith("predictions")}
    return replace(again, command="predict", tables=tables, data=None, design_tables={})
