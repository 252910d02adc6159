"""`predict:` real parameters at chosen covariate values."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.design.quantities import Quantities, join
from cmrcore.design.real import real_parameter
from cmrcore.design.variables import BUILT_INS, Variables
from cmrcore.fitting.fit import Fit
from cmrcore.formulas.values import Column, Factor, as_factor, from_series
from cmrcore.inference.estimates import Confidence, estimate
from cmrcore.support import limits
from cmrcore.support.messages import InputError, at_key, suggestion
from cmrcore.support.tables import Columns, stack


def prediction_points(variables: Variables, values: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """Every combination of the chosen values, the first variable varying slowest."""
    for name, chosen in values.items():
        with at_key("predict", name):
            settable = [
                known for known in variables.names if known not in (*BUILT_INS, *variables.histories.groups)
            ]
            if name not in settable:
                raise InputError(f"'{name}' is not a covariate that can be set. {suggestion(name, settable)}")
            kinds = {
                isinstance(value, str) or (isinstance(value, int | float) and math.isfinite(value))
                for value in chosen
            }
            if kinds != {True} or len({isinstance(value, str) for value in chosen}) > 1:
                raise InputError(f"give one or more numbers, or one or more labels, not {list(chosen)}.")
    if math.prod(map(len, values.values())) > limits.PREDICTIONS:
        raise InputError(
            f"there are more than the limit of {limits.PREDICTIONS:,} combinations.", key=("predict",)
        )
    return pd.DataFrame(itertools.product(*values.values()), columns=list(values))


def predictions(fit: Fit, values: Mapping[str, Sequence[Any]], confidence: Confidence) -> Columns:
    points, parts = prediction_points(fit.design.variables, values), []
    for point in range(len(points)):
        at: dict[str, Column] = {
            name: _setting(fit.design.variables, name, points[name].iloc[[point]]) for name in values
        }
        with at_key("predict"):
            quantities: Quantities = join(
                [real_parameter(fit.design, name, at=at) for name in fit.design.cells]
            )
        columns = estimate(fit, quantities, confidence).columns()
        parts.append(columns | {"at": np.full(len(quantities.index), point + 1)})
    return stack(parts)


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
