"""Anything that gets an estimate: coefficients, real parameters, derived values, users' expressions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from cmrcore.design.dual import Dual
from cmrcore.support.arrays import Array, Floats, Integers


@dataclass(frozen=True, eq=False)
class Quantities:
    """Functions of the coefficients, and the table rows that show them. Several rows may show one."""

    labels: dict[str, Array]  # key columns, one value per row
    index: Integers  # the quantity of each row
    function: Callable[[Floats, Integers], Dual]  # of the coefficients, and of which quantities are wanted
    lower: Floats
    upper: Floats
    # Covariance that does not come from the coefficients, such as that of the number of animals seen.
    sampling_covariance: Callable[[Floats], Floats] | None = None
    # The logarithms of those that may be too small for a float, and NaN for the others.
    logarithm: Callable[[Floats, Integers], Dual] | None = None
    # Where `sampling_covariance` is that of other quantities: the Jacobian of these with respect to those.
    sampling_slopes: Callable[[Floats], Floats] | None = None

    def __len__(self) -> int:
        return len(self.lower)

    def __call__(self, coefficients: Floats, which: Integers | None = None) -> Dual:
        with np.errstate(all="ignore"):
            return self.function(coefficients, np.arange(len(self)) if which is None else which)

    def sampling(self, coefficients: Floats, other: "Quantities | None" = None) -> Floats:
        """The sampling covariance among these, or with `other`, which have the same source."""
        assert self.sampling_covariance
        covariance, other = self.sampling_covariance(coefficients), other or self
        if self.sampling_slopes:
            covariance = self.sampling_slopes(coefficients) @ np.nan_to_num(covariance)
        if other.sampling_slopes:
            covariance = np.nan_to_num(covariance) @ other.sampling_slopes(coefficients).T
        return covariance


def join(parts: Sequence[Quantities]) -> Quantities:
    """One after another. A label that a part lacks is NaN in its rows."""
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *map(len, parts)])
    placed = list(zip(parts, map(slice, starts, starts[1:]), strict=True))

    def function(coefficients: Floats, which: Integers, logarithm: bool = False) -> Dual:
        joined = Dual.constant(np.full(len(which), np.nan), len(coefficients))
        for part, start in zip(parts, starts, strict=False):
            method = part.logarithm if logarithm else part.function
            if method and (own := (which >= start) & (which < start + len(part))).any():
                found = method(coefficients, which[own] - start)
                joined.value[own], joined.jacobian[own] = found.value, found.jacobian
        return joined

    def sampling_covariance(coefficients: Floats) -> Floats:
        covariance = np.zeros((starts[-1], starts[-1]))
        for (one, rows), (other, columns) in product(placed, repeat=2):
            if one.sampling_covariance and one.sampling_covariance is other.sampling_covariance:
                covariance[rows, columns] = one.sampling(coefficients, other)
        return covariance

    names = dict.fromkeys(name for part in parts for name in part.labels)
    return Quantities(
        {
            name: np.concatenate([p.labels.get(name, np.full(len(p.index), np.nan)) for p in parts])
            for name in names
        },
        np.concatenate([part.index + start for part, start in zip(parts, starts, strict=False)]),
        function,
        np.concatenate([part.lower for part in parts]),
        np.concatenate([part.upper for part in parts]),
        sampling_covariance if any(part.sampling_covariance for part in parts) else None,
        partial(function, logarithm=True) if any(part.logarithm for part in parts) else None,
    )


def unbounded(value: Floats, lower: Any, upper: Any) -> tuple[Floats, Floats]:
    """The logit of a probability, the log of a count above its floor, or the value; and the derivative."""
    with np.errstate(all="ignore"):
        above = np.where(np.isfinite(lower), value - lower, np.nan)
        below = np.where(np.isfinite(upper), upper - value, 1.0)
        slope = 1 / above + np.isfinite(upper) / below
        has_floor = np.isfinite(lower)
        return np.where(has_floor, np.log(above / below), value), np.where(has_floor, slope, 1)


def bounded(scaled: Floats, lower: Any, upper: Any) -> Floats:
    """The inverse of `unbounded`."""
    with np.errstate(all="ignore"):
        between = lower + (upper - lower) / (1 + np.exp(-scaled))
        return np.where(
            np.isfinite(upper), between, np.where(np.isfinite(lower), lower + np.exp(scaled), scaled)
        )
