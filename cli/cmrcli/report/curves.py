"""A model's predictions across the range of each numeric covariate that it uses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cmrcore.data.results import Results
from cmrcore.design.models import find_model
from cmrcore.design.variables import BUILT_INS, Variables
from cmrcore.formulas.syntax import Node
from cmrcore.running.run import run_prepared
from cmrcore.running.saved import saved_analysis
from cmrcore.settings.analysis import Intervals
from cmrcore.support.executors import Threads
from cmrcore.support.messages import InputError

_POINTS = 41


class _WaldOnly(Intervals):
    """A curve along the boundary would need a profile at every point, which can take minutes."""

    profiles_boundary = False


def covariate_curves(results: Results, model: str | None) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each parameter and covariate, with rows of `predictions` in which `value` is the covariate's."""
    if model is None or results.command != "fit" or results.data is None:
        return
    prepared = saved_analysis(results)
    for predictor in find_model(model, prepared.models).predictors():
        for name in dict.fromkeys(_names(predictor.nodes, prepared.variables)):
            # Two values make a contrast rather than a curve.
            if len(values := _values(name, prepared.variables, results)) > 2:
                rows = _predictions(
                    results, model, name, np.linspace(values[0], values[-1], _POINTS).tolist()
                )
                if rows is not None:
                    yield predictor.parameter.name, name, rows[rows["parameter"] == predictor.parameter.name]


def _names(nodes: list[Node], variables: Variables) -> Iterator[str]:
    for name in (name for node in nodes for name in sorted(node.names)):
        yield from _names([variables.design[name]], variables) if name in variables.design else [name]


def _values(name: str, variables: Variables, results: Results) -> list[float]:
    """The distinct values of an individual, time-varying or external covariate, in order."""
    headers = list(variables.time_varying.get(name, {0: name}).values())
    frames = [variables.histories.variables, *results.design_tables.values()]
    columns = [frame[header] for frame in frames for header in headers if header in frame]
    if name in BUILT_INS or not columns or any(column.dtype.kind not in "fi" for column in columns):
        return []
    return list(np.unique(pd.concat(columns).dropna()))


def _predictions(results: Results, model: str, name: str, values: list[float]) -> pd.DataFrame | None:
    plain = {"chat": results.analysis["chat_used"], "tests": [], "derive": {}, "residuals": False}
    stated = results.analysis["ci"]
    kept = ("level", "information", *["method"] * (stated["method"] == "lognormal"))
    wald = _WaldOnly(**{key: stated[key] for key in kept if key in stated})
    try:
        prepared = saved_analysis(results, plain | {"ci": wald, "predict": {name: values}})
        rows = run_prepared(prepared, [model], Threads()).tables.get("predictions")
    except InputError:  # as with factor(weight), which has no values between its levels
        return None
    return None if rows is None else rows.assign(value=rows[f"at_{name}"])
