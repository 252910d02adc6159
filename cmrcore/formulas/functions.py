"""The operators and functions that work row by row, with R's rules for missing values."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from cmrcore.data.histories import sorted_levels
from cmrcore.formulas.labels import as_character, interaction, paste, paste0
from cmrcore.formulas.values import (
    Column,
    Factor,
    Value,
    as_column,
    as_constants,
    as_factor,
    as_numbers,
    constant_labels,
    constant_number,
    is_missing,
    logical,
)
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Floats
from cmrcore.support.messages import InputError, suggestion


def _of_one(operation: Callable[[Floats], Any]) -> Callable[[Value], Floats]:
    return lambda x: np.asarray(operation(as_numbers(x)))


def _of_two(operation: Callable[[Floats, Floats], Any]) -> Callable[[Value, Value], Floats]:
    return lambda x, y: np.asarray(operation(as_numbers(x), as_numbers(y)))


def _of_many(operation: np.ufunc) -> Callable[..., Floats]:
    return lambda first, *others: np.asarray(reduce(operation, map(as_numbers, others), as_numbers(first)))


def _signed(sign: int) -> Callable[..., Floats]:
    def operate(x: Value, y: Value | None = None) -> Floats:
        return np.asarray(sign * as_numbers(x) if y is None else as_numbers(x) + sign * as_numbers(y))

    return operate


def _is_text(column: Column) -> bool:
    return isinstance(column, Factor) and column.numbers is None


def _comparison(operation: np.ufunc) -> Callable[[Value, Value], Factor]:
    def compare(x: Value, y: Value) -> Factor:
        left, right = as_column(x), as_column(y)
        missing = is_missing(left) | is_missing(right)
        if operation not in (np.equal, np.not_equal) or not (_is_text(left) or _is_text(right)):
            first, second = as_numbers(left), as_numbers(right)
            # 1981 + 1/12 and the time of that occasion may differ in their last digit.
            alike = abs(first - second) < np.minimum(1e-14 * abs(first), 0.5)
            return logical(operation(np.where(alike, second, first), second), missing)
        left, right = as_factor(left), as_factor(right)
        levels = sorted({*left.levels, *right.levels})
        return logical(operation(left.with_levels(levels).codes, right.with_levels(levels).codes), missing)

    return compare


def _member(x: Value, table: Value) -> Factor:
    equal = _comparison(np.equal)
    matches = [equal(x, item).codes == 1 for item in as_constants(table)]
    # Unlike R's, it keeps a missing value missing, so that a gap in the data is not read as "no".
    return logical(reduce(np.logical_or, matches, np.array(False)), is_missing(as_column(x)))


def _connective(decisive: bool) -> Callable[[Value, Value], Factor]:
    """`|` is settled by one TRUE and `&` by one FALSE, even beside a missing value."""

    def connect(x: Value, y: Value) -> Factor:
        left, right = as_numbers(x), as_numbers(y)
        settled = (abs(np.sign(left)) == decisive) | (abs(np.sign(right)) == decisive)
        return logical(settled == decisive, ~settled & (np.isnan(left) | np.isnan(right)))

    return connect


def _not(x: Value) -> Factor:
    return logical(as_numbers(x) == 0, np.isnan(as_numbers(x)))


def _ifelse(test: Value, yes: Value, no: Value) -> Column:
    condition = as_numbers(test)

    def choose(if_true: Array, if_false: Array, if_missing: float) -> Array:
        return np.where(np.isnan(condition), if_missing, np.where(condition != 0, if_true, if_false))

    branches = [as_column(yes), as_column(no)]
    factors = [branch for branch in branches if isinstance(branch, Factor)]
    if len(factors) == 2 and all(factor.is_logical for factor in factors):
        return Factor(choose(factors[0].codes, factors[1].codes, -1), factors[0].levels, measures=True)
    if all(factor.measures for factor in factors):
        return choose(as_numbers(yes), as_numbers(no), np.nan)
    levels = sorted_levels([*as_factor(yes).levels, *as_factor(no).levels])
    yes_codes, no_codes = (as_factor(branch).with_levels(levels).codes for branch in branches)
    return Factor(choose(yes_codes, no_codes, -1), tuple(levels)).without_unused_levels()


def _relevel(x: Value, ref: Value) -> Factor:
    factor, [reference] = as_factor(x), constant_labels(as_column(ref))
    if not isinstance(ref, Factor) and constant_number(ref) in range(1, len(factor.levels) + 1):
        reference = factor.levels[int(constant_number(ref)) - 1]  # in R a number is a position
    if reference not in factor.levels:
        raise InputError(f"'{reference}' is not a level. {suggestion(reference, factor.levels)}")
    return factor.with_levels(list(dict.fromkeys([reference, *factor.levels])))


def _as_numeric(x: Value) -> Floats:
    if isinstance(x, Factor) and not x.is_logical:
        raise InputError(
            "a factor gives its level numbers in R. Use Time, Age, Cohort, ifelse() or "
            "as.numeric(as.character())."
        )
    return as_numbers(x)


def _sequence(
    from_: Value, to: Value | None = None, by: Value | None = None, length_out: Value | None = None
) -> tuple[Column, ...]:
    first = constant_number(from_)
    last, step, count = (None if x is None else np.float64(constant_number(x)) for x in (to, by, length_out))
    if last is not None and count is None:
        step = np.float64(1 if last >= first else -1) if step is None else step
        count = np.floor((last - first) / step + 1e-10) + 1
    elif count is None or (last is not None and step is not None):
        raise InputError("give the start with an end and perhaps a step, as in seq(1, 9, by = 2).")
    elif step is None:
        step = np.float64(1) if last is None else (last - first) / max(count - 1, 1)
    if not 1 <= count <= 10 * limits.OCCASIONS:
        raise InputError(f"a sequence must have at least one and at most {10 * limits.OCCASIONS:,} members.")
    # Typed as a user would: the third step of 0.1 is 0.3, which matters as a break of cut().
    members = first + step * np.arange(np.ceil(count))
    return tuple(np.where(abs(x.round(10) - x) < 1e-12 * abs(step), x.round(10), x) for x in members)


def _log(x: Value, base: Value | None = None) -> Floats:
    return np.asarray(np.log(as_numbers(x)) / (1 if base is None else np.log(as_numbers(base))))


def _round(x: Value, digits: Value = np.zeros(())) -> Floats:  # noqa: B008
    """The nearer neighbour as it is stored, and the even one only on a tie: 0.15 rounds to 0.1."""
    values, scale = as_numbers(x), 10.0 ** int(np.clip(np.nan_to_num(constant_number(digits)), -15, 15))
    below, above = np.floor(values * scale) / scale, np.ceil(values * scale) / scale
    lean = (values - below) - (above - values)
    return np.asarray(np.select([lean < 0, lean > 0], [below, above], np.round(values * scale) / scale))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "(": lambda x: x,
    "I": lambda x: x,
    "+": _signed(1),
    "-": _signed(-1),
    "*": _of_two(np.multiply),
    "/": _of_two(np.divide),
    "^": _of_two(np.power),
    "%%": _of_two(np.mod),
    "%/%": _of_two(np.floor_divide),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "<": _comparison(np.less),
    ">": _comparison(np.greater),
    "<=": _comparison(np.less_equal),
    ">=": _comparison(np.greater_equal),
    "%in%": _member,
    "&": _connective(False),
    "|": _connective(True),
    "!": _not,
    ":": _sequence,
    "seq": _sequence,
    "c": lambda *items: tuple(constant for item in items for constant in as_constants(item)),
    "ifelse": _ifelse,
    "is.na": lambda x: logical(is_missing(as_column(x))),
    "relevel": _relevel,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.asarray(np.trunc(_as_numeric(x))),
    "as.character": as_character,
    "paste": paste,
    "paste0": paste0,
    "interaction": interaction,
    "log": _log,
    "round": _round,
    "pmin": _of_many(np.minimum),
    "pmax": _of_many(np.maximum),
    "ceiling": _of_one(np.ceil),
    **{name: _of_one(getattr(np, name)) for name in ("exp", "sqrt", "abs", "floor", "sin", "cos")},
    **{name: _of_one(getattr(np, name)) for name in ("log10", "log2", "log1p")},
}
