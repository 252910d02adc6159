"""Arithmetic without the noise of binary fractions: 1995.2 - 1995.1 is 0.1, and not 0.10000000000014."""

from collections.abc import Sequence

import numpy as np

from cmrcore.data.histories import tidy_times
from cmrcore.formulas.syntax import Node
from cmrcore.formulas.values import Factor, Value, as_column, as_numbers, raw
from cmrcore.support.arrays import Floats

_TIMES = frozenset({"time", "Time", "age", "Age", "cohort", "Cohort"})
_DIGITS = 2e-14  # times are kept to 15 digits, and so each operand is uncertain by this share


def denoised(node: Node, operands: Sequence[Value], result: Floats) -> Floats:
    """The number that a user would type, where that is within the rounding error of the operands."""
    if len(operands) != 2:
        return result
    left, right = map(as_numbers, operands)
    of_times = _of_times(node, operands)
    if node.calls("%%", "%/%"):
        whole = np.floor(_nearest(left / right, abs(left / right), of_times))
        if node.calls("%/%"):
            return whole
        result = np.where(whole == 0, left, left - whole * right)
    size = abs(result) if node.calls("*", "/") else np.maximum(abs(left), abs(result))
    return _nearest(result, size, of_times)


def _of_times(node: Node, operands: Sequence[Value]) -> bool:
    """Whether it has few distinct values, among which fractions such as 1/12 are worth a search."""
    columns = [as_column(operand) for operand in operands]
    measured = all(not raw(x).ndim or (isinstance(x, Factor) and x.measures) for x in columns)
    return bool(node.names) and (measured or _TIMES.issuperset(node.names))


def _nearest(values: Floats, size: Floats, fractions: bool) -> Floats:
    finite = np.atleast_1d(np.where(abs(values) < 1e15, values, 0))
    tidy = (tidy_times(finite) if fractions else finite.round(10)).reshape(np.shape(values))
    return np.where(np.isfinite(values) & (abs(tidy - values) <= _DIGITS * size), tidy, values)
