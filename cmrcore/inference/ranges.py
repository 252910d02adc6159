"""The values that an expression could take, which decide the kind of its confidence interval."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

Range = tuple[float, float]
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}


def transformed(function: str, of: Range) -> Range:
    low, high = of
    if function == "-":
        return -high, -low
    own = getattr(np, function)
    return float(own(low if function == "exp" else max(low, 0.0))), float(own(high))


def combined(symbol: str, left: Range, right: Range) -> Range:
    if (symbol == "/" and right[0] < 0 < right[1]) or (symbol == "^" and left[0] < 0):
        return -math.inf, math.inf
    if symbol == "/":  # the sign of a zero says from which side it is approached
        right = (right[0] + 0.0, right[1] or -0.0)
    corners = OPERATORS[symbol](np.array(left)[:, None], np.array(right))
    corners = corners[~np.isnan(corners)]
    return (float(corners.min()), float(corners.max())) if len(corners) else (-math.inf, math.inf)


def summarised(function: str, of: Range) -> Range:
    low, high = of
    if function == "sum" or (function == "prod" and (low < 0 or high > 1)):
        return (0.0 if low >= 0 else -math.inf), math.inf
    return (0.0 if function == "prod" else low), high
