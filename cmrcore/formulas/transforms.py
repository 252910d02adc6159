"""Functions that first learn something from the data, and then apply it unchanged to any rows.

Each takes the values and their frequency weights, and returns the function to apply.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from cmrcore.formulas.values import (
    Column,
    Factor,
    Value,
    as_factor,
    constant_labels,
    constant_number,
    constant_numbers,
)
from cmrcore.support import limits
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError

Transform = Callable[[Any], Column]  # of numbers; for `factor`, of any column


def _flag(value: Value | None, default: bool) -> bool:
    return default if value is None else bool(constant_number(value))


def _whole(value: Value | None, default: int, name: str) -> int:
    number = default if value is None else constant_number(value)
    if not 1 <= number <= limits.DESIGN_COLUMNS or number % 1:
        raise InputError(f"{name} must be a whole number from 1 to {limits.DESIGN_COLUMNS:,}.")
    return int(number)


def _scale(
    x: Floats, weights: Floats, /, center: Value | None = None, scale: Value | None = None
) -> Transform:
    def setting(value: Value | None, estimate: float, neutral: float) -> float:
        if value is None or isinstance(value, Factor):
            return estimate if _flag(value, True) else neutral
        return constant_number(value)

    mean = setting(center, _mean(x, weights), 0)
    spread = setting(scale, float(weights @ (x - mean) ** 2 / max(weights.sum() - 1, 1)) ** 0.5, 1)
    if not spread > 1e-14 * abs(mean):
        raise InputError("the variable is constant, so it cannot be scaled.")
    return lambda values: (values - mean) / spread


def _poly(x: Floats, weights: Floats, /, degree: Value | None = None, raw: Value | None = None) -> Transform:
    order = _whole(degree, 1, "the degree")
    if _flag(raw, False):
        return lambda values: values[:, None] ** np.arange(1, order + 1)
    if order >= len(np.unique(x)):
        raise InputError(f"the degree must be less than the {len(np.unique(x))} distinct values.")
    centres: list[float] = []
    norms = [1.0, float(weights.sum())]

    def polynomials(values: Floats) -> list[Floats]:
        found = [np.zeros_like(values), np.ones_like(values)]
        for step, centre in enumerate(centres):
            found.append((values - centre) * found[-1] - norms[step + 1] / norms[step] * found[-2])
        return found

    for _ in range(order):
        centres.append(float(weights @ (x * polynomials(x)[-1] ** 2)) / norms[-1])
        norms.append(float(weights @ polynomials(x)[-1] ** 2))
    return lambda values: np.column_stack(polynomials(values)[2:]) / np.sqrt(norms[2:])


def _quantiles(x: Floats, weights: Floats, shares: Floats) -> Floats:
    """R's default quantiles of the sample in which each value is repeated `weights` times."""
    order = np.argsort(x)
    ends = np.cumsum(weights[order])
    position = max(ends[-1] - 1, 0) * shares
    below, above = (
        x[order][np.minimum(np.searchsorted(ends, np.floor(position) + step, "right"), len(x) - 1)]
        for step in (0, 1)
    )
    return np.asarray(below + position % 1 * (above - below))


def _summary(statistic: Callable[[Floats, Floats], Any]) -> Callable[..., Transform]:
    """One number for all rows. Missing values are always left out, as with `na.rm = TRUE`."""

    def learn(x: Floats, weights: Floats, /, *, na_rm: Value | None = None) -> Transform:
        found = np.array(float(statistic(x, weights)))
        return lambda values: found

    return learn


def _mean(x: Floats, weights: Floats) -> float:
    return float(np.average(x, weights=weights))


def _variance(x: Floats, weights: Floats) -> float:
    return float(weights @ (x - _mean(x, weights)) ** 2 / (weights.sum() - 1))


def _b_splines(
    x: Floats, weights: Floats, degree: int, inner: int, knots: Value | None, boundary: Value | None
) -> tuple[Any, Floats]:
    from scipy.interpolate import BSpline

    ends = np.array([x.min(), x.max()]) if boundary is None else np.sort(constant_numbers(boundary))
    if len(ends) != 2 or not ends[0] < ends[1] or not (inside := (x >= ends[0]) & (x <= ends[1])).any():
        raise InputError("a spline needs two different boundary knots with data between them.")
    shares = np.linspace(0, 1, max(inner, 0) + 2)[1:-1]
    places = _quantiles(x[inside], weights[inside], shares) if knots is None else constant_numbers(knots)
    if not ((places > ends[0]) & (places < ends[1])).all():
        raise InputError("a knot is not inside the range of the data. Lower df, or give other knots.")
    sequence = np.sort(np.concatenate([np.repeat(ends, degree + 1), places]))
    return BSpline(sequence, np.eye(len(sequence) - degree - 1), degree), ends


def _bs(
    x: Floats,
    weights: Floats,
    /,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Transform:
    order, whole = _whole(degree, 3, "the degree"), _flag(intercept, False)
    basis, _ = _b_splines(x, weights, order, _whole(df, 1, "df") - order - whole, knots, Boundary_knots)
    return lambda values: np.asarray(basis(values)[:, 1 - whole :])


def _ns(
    x: Floats,
    weights: Floats,
    /,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Transform:
    whole = _flag(intercept, False)
    basis, ends = _b_splines(x, weights, 3, _whole(df, 1, "df") - 1 - whole, knots, Boundary_knots)
    straight_at_ends = np.linalg.qr(basis(ends, 2)[:, 1 - whole :].T, mode="complete")[0][:, 2:]

    def natural(values: Floats) -> Floats:
        inside = np.clip(values, ends[0], ends[1])
        extended = basis(inside) + (values - inside)[:, None] * basis(inside, 1)
        return np.asarray(extended[:, 1 - whole :] @ straight_at_ends)

    return natural


def _factor(
    x: Column, weights: Floats, /, levels: Value | None = None, labels: Value | None = None
) -> Transform:
    known = as_factor(x).without_unused_levels().levels if levels is None else constant_labels(levels)
    distinct = tuple(dict.fromkeys(known))
    return lambda values: _relabel(Factor(as_factor(values).with_levels(distinct).codes, distinct), labels)


def _relabel(factor: Factor, labels: Value | None) -> Factor:
    if labels is None:
        return factor
    names = constant_labels(labels)
    if len(names) != len(factor.levels):
        raise InputError(f"there are {len(names)} labels for {len(factor.levels)} levels.")
    return Factor(factor.codes, tuple(names)).with_levels(list(dict.fromkeys(names)))


def _cut(
    x: Floats,
    weights: Floats,
    /,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value | None = None,
    right: Value | None = None,
    dig_lab: Value | None = None,
) -> Transform:
    edges = np.sort(constant_numbers(breaks))
    if len(edges) == 1:
        edges = np.linspace(x.min(), x.max(), _whole(breaks, 2, "the number of intervals") + 1)
        edges[[0, -1]] += np.array([-1, 1]) * np.ptp(x) / 1000
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError("the breaks must be two or more different numbers.")
    closed_right, closed_end = _flag(right, True), _flag(include_lowest, False)
    levels = _interval_labels(edges, closed_right, closed_end, _whole(dig_lab, 3, "dig.lab"))

    def classify(values: Floats) -> Column:
        codes = np.searchsorted(edges, values, "left" if closed_right else "right") - 1
        if closed_end:
            codes = np.where(np.isin(values, edges[[0, -1]]), np.clip(codes, 0, len(levels) - 1), codes)
        factor = Factor(np.where(codes < len(levels), codes, -1), levels)
        if isinstance(labels, Factor) and labels.is_logical and not _flag(labels, True):
            return np.where(factor.codes < 0, np.nan, factor.codes + 1)
        return _relabel(factor, labels)

    return classify


def _interval_labels(edges: Floats, closed_right: bool, closed_end: bool, fewest: int) -> tuple[str, ...]:
    for digits in range(min(fewest, 17), 18):
        shown = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(shown)) == len(shown):
            break
    if shown[-1] == "Inf" and edges[0] == -np.inf:
        shown[-1] = " Inf"
    labels = [f"({a},{b}]" if closed_right else f"[{a},{b})" for a, b in pairwise(shown)]
    if closed_end and closed_right:
        labels[0] = f"[{labels[0][1:]}"
    elif closed_end:
        labels[-1] = f"{labels[-1][:-1]}]"
    return tuple(labels)


TRANSFORMS: dict[str, Callable[..., Transform]] = {
    "scale": _scale,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    "cut": _cut,
    "factor": _factor,
    "as.factor": _factor,
    "mean": _summary(_mean),
    "median": _summary(lambda x, weights: _quantiles(x, weights, np.array([0.5]))[0]),
    "sd": _summary(lambda x, weights: _variance(x, weights) ** 0.5),
    "var": _summary(_variance),
    "min": _summary(lambda x, weights: x.min()),
    "max": _summary(lambda x, weights: x.max()),
}
