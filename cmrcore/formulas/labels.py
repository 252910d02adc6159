"""Functions that make text and factors, and the checks on comparing them."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cmrcore.data.histories import format_number
from cmrcore.formulas.syntax import Node
from cmrcore.formulas.values import (
    Column,
    Factor,
    Value,
    as_factor,
    constant_labels,
    constant_number,
    raw,
    text,
)
from cmrcore.support import limits
from cmrcore.support.arrays import distinct_rows
from cmrcore.support.messages import InputError, listing, suggestion


def as_character(x: Value) -> Factor:
    return _joined([x], "")


def paste(first: Value, *others: Value, sep: Value | None = None) -> Factor:
    return _joined([first, *others], _separator(sep, " "))


def paste0(first: Value, *others: Value) -> Factor:
    return _joined([first, *others], "")


def _separator(sep: Value | None, default: str) -> str:
    return default if sep is None else constant_labels(as_factor(sep))[0]


def _joined(values: Sequence[Value], separator: str) -> Factor:
    """Text, whose levels sort as text: "10" comes before "2". A missing part leaves it missing."""
    factors = [as_factor(value) for value in values]
    shaped = np.broadcast_arrays(*(factor.codes for factor in factors))
    codes = [part.ravel() for part in shaped]
    numbers, first = distinct_rows(codes, len(codes[0]))
    labels = {
        number: separator.join(factor.levels[own[row]] for factor, own in zip(factors, codes, strict=True))
        for number, row in enumerate(first)
        if all(own[row] >= 0 for own in codes)
    }
    position = {label: code for code, label in enumerate(sorted(set(labels.values())))}
    recode = np.array([position[labels[n]] if n in labels else -1 for n in range(len(first))], np.int64)
    return Factor(recode[numbers].reshape(shaped[0].shape), tuple(position))


def interaction(first: Value, *others: Value, drop: Value | None = None, sep: Value | None = None) -> Factor:
    """Every combination of levels, the first factor varying fastest."""
    factors = [as_factor(value) for value in (first, *others)]
    if math.prod(len(factor.levels) for factor in factors) > limits.GROUPS:
        raise InputError(f"there are more than the limit of {limits.GROUPS:,} combinations. Use paste().")
    separator = _separator(sep, ".")
    backwards = itertools.product(*(factor.levels for factor in reversed(factors)))
    levels = dict.fromkeys(separator.join(reversed(parts)) for parts in backwards)
    crossed = _joined(factors, separator).with_levels(list(levels))
    return crossed.without_unused_levels() if drop is not None and constant_number(drop) else crossed


def check_comparable(node: Node, subject: Value, other: Node, against: Value) -> None:
    """A misspelt level, or text in place of a number, would silently match nothing."""
    if isinstance(subject, tuple) or not node.names:
        return
    if _is_number(node, subject):
        if words := _words(against):
            raise InputError(f"{node.text} is a number, so it is never the text '{listing(words, 4)}'.")
    elif (
        _has_own_levels(node) and not other.names and isinstance(subject, Factor) and subject.numbers is None
    ):
        for part in other.walk():
            if part.kind == "number" and part.word in set(subject.levels) - {format_number(float(part.word))}:
                raise InputError(f"{node.text} holds labels, so put {part.word} in quotes.")
        for label in constant_labels(against):
            if label not in subject.levels:
                raise InputError(f"{node.text} is never '{label}'. {suggestion(label, subject.levels)}")


def _has_own_levels(node: Node) -> bool:
    """Those of paste() and ifelse() depend on the rows at hand."""
    is_of_name = node.calls("factor", "as.factor") and node.arguments[0].kind == "name"
    return node.kind == "name" or is_of_name or node.calls("cut")


def _is_number(node: Node, column: Column) -> bool:
    if not isinstance(column, Factor) or column.measures:
        return True
    # An ifelse() that gives text may happen to give only numerals in these rows.
    has_text = any(part.kind == "string" for part in node.walk())
    return column.numbers is not None and bool(column.levels) and not has_text


def _words(value: Value) -> list[str]:
    """Each constant that is not a number; or the levels of a variable, if none of them is."""
    is_variable = not isinstance(value, tuple) and raw(value).ndim > 0
    labels = constant_labels(value) if not is_variable else value.levels if isinstance(value, Factor) else ()
    words = [label for label in labels if text(label).numbers is None and label not in ("TRUE", "FALSE")]
    return [] if is_variable and len(words) < len(labels) else words
