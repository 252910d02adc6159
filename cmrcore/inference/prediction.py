"""`predict:` real parameters at chosen covariate values."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.data.histories import tidy_times
from cmrcore.design.design import Design
from cmrcore.design.family import SLOT
from cmrcore.design.models import Model
from cmrcore.design.quantities import Quantities, join
from cmrcore.design.real import real_parameter, real_sources
from cmrcore.design.rows import grid
from cmrcore.design.variables import Variables
from cmrcore.fitting.fitted import Fit
from cmrcore.formulas.values import Column, Factor, as_factor, as_numbers, from_series, measured_factor
from cmrcore.inference.bootstrap import Errors
from cmrcore.inference.estimates import Confidence, estimate
from cmrcore.support import limits
from cmrcore.support.messages import InputError, Note, at_key, suggestion, warning
from cmrcore.support.tables import Columns, stack

Points = Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]]
_CLOCKS = ("Time", "Age")  # the built-in variables that can be set


def prediction_points(variables: Variables, points: Points) -> pd.DataFrame:
    """The points as listed; or every combination of the chosen values, the first variable varying slowest."""
    values = points if isinstance(points, Mapping) else _by_variable(points)
    for name, chosen in values.items():
        with at_key("predict", name):
            _check_values(variables, name, chosen)
    count = math.prod(map(len, values.values())) if isinstance(points, Mapping) else len(points)
    if count > limits.PREDICTIONS:
        raise InputError(
            f"there are more than the limit of {limits.PREDICTIONS:,} combinations.", key=("predict",)
        )
    if not isinstance(points, Mapping):
        return pd.DataFrame(dict(values))
    return pd.DataFrame(itertools.product(*values.values()), columns=list(values))


def _by_variable(points: Sequence[Mapping[str, Any]]) -> dict[str, Sequence[Any]]:
    for position, point in enumerate(points):
        if not point or point.keys() != points[0].keys():
            raise InputError(
                "every point must set the same variables, and at least one.", key=("predict", position)
            )
    return {name: [point[name] for point in points] for name in points[0]}


def _check_values(variables: Variables, name: str, chosen: Sequence[Any]) -> None:
    fixed = {*variables.built_ins, *variables.histories.groups} - {*_CLOCKS}
    if name not in (settable := [known for known in variables.names if known not in fixed]):
        raise InputError(f"'{name}' is not a covariate that can be set. {suggestion(name, settable)}")
    labels = all(isinstance(value, str) for value in chosen) and name not in _CLOCKS
    numbers = all(isinstance(value, int | float) and math.isfinite(value) for value in chosen)
    if not chosen or not (labels or numbers):
        or_labels = ", or one or more labels" * (name not in _CLOCKS)
        raise InputError(f"give one or more numbers{or_labels}, not {list(chosen)}.")


def idle_settings(variables: Variables, models: Sequence[Model], points: Points) -> Iterator[Note]:
    """A variable that nothing reads would give a flat curve, which passes for one without an effect."""
    chosen = list(points if isinstance(points, Mapping) else points[0])
    nodes = [node for model in models for predictor in model.predictors() for node in predictor.nodes]
    read = list(dict.fromkeys(name for node in nodes for name in node.names))
    for name in read:
        if name not in chosen:
            behind = variables.design[name].names if name in variables.design else ()
            keys = variables.tables[name].keys if name in variables.tables else ()
            columns = variables.time_varying.get(name, {}).values()
            read += [each for each in (*behind, *keys, *columns) if each not in read]
    for name in chosen:
        if name not in (*read, *_CLOCKS):
            instead = " To predict at an age, set Age." * (variables.initial_ages is not None)
            yield warning(f"No model uses '{name}', so setting it under predict changes nothing.{instead}")


def predictions(fit: Fit, chosen: Points, confidence: Confidence, errors: Errors) -> Columns:
    design = fit.design
    points, parts = prediction_points(design.variables, chosen), []
    for point in range(len(points)):
        at: dict[str, Column] = {
            name: _setting(design.variables, name, points[name].iloc[[point]]) for name in map(str, points)
        }
        with at_key("predict"):
            rates = [part for name in design.cells for part in _predicted(design, name, at)]
            quantities = join(rates + design.family.predicted(design, at))
        columns = errors(estimate(fit, quantities, confidence)).columns()
        parts.append(columns | {"at": np.full(len(quantities.index), point + 1)})
    return stack(parts)


def _predicted(design: Design, name: str, at: dict[str, Column]) -> Iterator[Quantities]:
    """Where `Time` or `Age` is set, one row stands for all the times or ages."""
    variables, encoder, parameter = (
        design.variables,
        design.cells[name].encoder,
        design.family.parameter(name),
    )
    if at.keys().isdisjoint(_CLOCKS) or parameter.timeless:
        yield real_parameter(design, name, at=at)
        return
    sources = real_sources(design, name)
    rows = grid(variables, design.family, parameter, sources, design.tracks.class_record)
    keys = {"group", SLOT, "time", *sources} - {clock.lower() for clock in _CLOCKS if clock in at}
    if "Time" in at:
        if "mlogit" in parameter.links and not parameter.shares:  # a share of all the study's occasions
            return
        if series := sorted(
            set(variables.covariates(encoder.predictor.nodes)) & set(variables.time_varying) - set(at)
        ):
            raise InputError(f"'{series[0]}' varies in time, so set it too.")
        origin = as_numbers(rows.lookup("time"))[:1] - as_numbers(rows.lookup("Time"))[:1]
        at = at | {"time": measured_factor(tidy_times(origin + as_numbers(at["Time"])))}
        if "time" in parameter.by_occasion:  # it recurs in each session
            keys.add("session")
        elif "session" in parameter.by_occasion:
            at["session"] = at["time"]
    yield real_parameter(design, name, rows.take(np.sort(rows.distinct(frozenset(keys))[1])), at)


def _setting(variables: Variables, name: str, value: pd.Series) -> Column:
    """A chosen value in the form that the variable has in the data."""
    own = variables.tables[name].columns if name in variables.tables else variables.columns
    columns = [own.get(column) for column in variables.time_varying.get(name, {0: name}).values()]
    chosen, factors = from_series(value), [column for column in columns if isinstance(column, Factor)]
    label = as_factor(chosen).levels[0]
    if not factors:
        return np.array([float(label.upper() == "TRUE")]) if label.upper() in ("TRUE", "FALSE") else chosen
    present = [level for factor in factors for level in factor.without_unused_levels().levels]
    if label not in present:
        raise InputError(f"{name} is never '{label}'. {suggestion(label, present)}", key=("predict", name))
    levels = dict.fromkeys(level for factor in factors for level in factor.levels)
    return as_factor(chosen).with_levels(list(levels))
