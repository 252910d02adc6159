"""Evaluating an expression over rows."""

import inspect
import keyword
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from cmrcore.formulas.functions import FUNCTIONS
from cmrcore.formulas.labels import check_comparable
from cmrcore.formulas.rounding import denoised
from cmrcore.formulas.syntax import Node, parse
from cmrcore.formulas.transforms import TRANSFORMS, Transform
from cmrcore.formulas.values import (
    Column,
    Factor,
    Value,
    as_column,
    as_factor,
    as_numbers,
    from_series,
    logical,
    raw,
    take,
    text,
)
from cmrcore.support.arrays import Flags, Floats
from cmrcore.support.messages import InputError, suggestion

Outcome = TypeVar("Outcome")
CALLABLE = frozenset({*FUNCTIONS, *TRANSFORMS})


class Scope(Protocol):
    """Some rows, and their variables."""

    @property
    def size(self) -> int: ...

    @property
    def learnt(self) -> dict[Node, Transform]:
        """What `scale()` and its kin took from the first rows they met."""

    def lookup(self, name: str) -> Column: ...

    def weights(self, node: Node) -> Floats:
        """How often each row counts when a transform learns from this expression."""


@lru_cache(maxsize=4096)
def parse_expression(expression: str) -> Node:
    return parse(expression, CALLABLE)


def evaluate(node: Node, scope: Scope) -> Column:
    """One value for each row."""
    with np.errstate(all="ignore"):
        column = as_column(_value(node, scope))
    if raw(column).ndim:
        return column
    if isinstance(column, Factor):
        return Factor(np.full(scope.size, column.codes), column.levels, column.measures)
    return np.full(scope.size, column)


def holds(node: Node, scope: Scope) -> Flags:
    """Where a condition is true. It must be known everywhere."""
    truth = as_numbers(evaluate(node, scope))
    if np.isnan(truth).any():
        raise InputError(f"'{node.text}' meets a missing value. Fill it in, or test for it with is.na().")
    if node.kind == "number" or ((truth != 0) & (truth != 1)).any():
        raise InputError(f"'{node.text}' is a number, not a condition. Write one such as time == 1987.")
    return np.asarray(truth != 0)


def rows_where(table: pd.DataFrame, condition: str) -> Flags:
    """Where a condition on the columns of a table is true."""
    return holds(parse_expression(condition), _Table(table))


@dataclass
class _Table:
    frame: pd.DataFrame
    learnt: dict[Node, Transform] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.frame)

    def lookup(self, name: str) -> Column:
        if name not in self.frame:
            raise InputError(f"there is no column '{name}'. {suggestion(name, map(str, self.frame))}")
        return from_series(self.frame[name])

    def weights(self, node: Node) -> Floats:
        return np.ones(self.size)


def _value(node: Node, scope: Scope) -> Value:
    match node.kind:
        case "number":
            return np.array(float(node.word))
        case "string":
            return text(node.word)
        case "logical":
            return logical(np.array(node.word == "TRUE"))
        case "name":
            return scope.lookup(node.word)
    values = [_value(argument, scope) for argument in node.arguments]
    try:
        if node.word in TRANSFORMS:
            return _transformed(node, values, scope)
        if node.calls("==", "!=", "%in%"):
            left, right = zip(node.arguments, values, strict=True)
            check_comparable(*left, *right)
            check_comparable(*right, *left)
        if node.calls("as.numeric", "as.integer") and values and node.arguments[0].calls("as.character"):
            values[0] = as_numbers(values[0])  # R's way to the numbers behind a factor
        result = _call(FUNCTIONS[node.word], values, node.keywords)
        is_arithmetic = node.calls("+", "-", "*", "/", "%%", "%/%")
        return denoised(node, values, as_numbers(result)) if is_arithmetic else result
    except InputError as error:
        raise InputError(f"in '{node.text}', {error.message}") from None


def _transformed(node: Node, values: list[Value], scope: Scope) -> Column:
    if node.calls("max", "min") and node.keywords.count("") > 1:
        raise InputError(f"{node.word}() gives one value for all rows. Row by row, use p{node.word}().")
    if not values or not raw(as_column(values[0])).ndim:
        raise InputError("the first argument must be a variable.")
    x = as_factor(values[0]) if node.calls("factor", "as.factor") else as_numbers(values[0])
    if node not in scope.learnt:
        weights = scope.weights(node)
        known = (weights > 0) & (x.codes >= 0 if isinstance(x, Factor) else np.isfinite(x))
        if not known.any():
            raise InputError("every value is missing.")
        given = [take(x, known), weights[known], *values[1:]]
        scope.learnt[node] = _call(TRANSFORMS[node.word], given, ("", "", *node.keywords[1:]))
    column = scope.learnt[node](x)
    return column[:, 0] if isinstance(column, np.ndarray) and column.shape[1:] == (1,) else column


def _call(function: Callable[..., Outcome], values: list[Value], keywords: tuple[str, ...]) -> Outcome:
    positional = [value for value, name in zip(values, keywords, strict=True) if not name]
    named = {_python_name(name): value for value, name in zip(values, keywords, strict=True) if name}
    try:
        _signature(function).bind(*positional, **named)
    except TypeError as error:
        hint = " To compare, write '=='." * (bool(named) and not positional)
        raise InputError(f"the arguments do not fit: {error}.{hint}") from None
    return function(*positional, **named)


def _python_name(name: str) -> str:
    return name.replace(".", "_") + "_" * keyword.iskeyword(name)


_signature = cache(inspect.signature)
