"""Values that carry their exact Jacobian through arithmetic: the delta method without formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmrcore.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Dual:
    """`jacobian` has the shape of `value`, and then one axis over the coefficients."""

    value: Floats
    jacobian: Floats

    __array_ufunc__ = None  # so that `array * dual` reaches `__rmul__`

    @staticmethod
    def constant(value: Floats | float, coefficients: int) -> "Dual":
        value = np.asarray(value, np.float64)
        return Dual(value, np.zeros((*value.shape, coefficients)))

    @staticmethod
    def stack(parts: Sequence["Dual"], axis: int = 0) -> "Dual":
        return Dual(
            np.stack([part.value for part in parts], axis), np.stack([part.jacobian for part in parts], axis)
        )

    @staticmethod
    def concatenate(parts: Sequence["Dual"], axis: int = 0) -> "Dual":
        values, jacobians = [part.value for part in parts], [part.jacobian for part in parts]
        return Dual(np.concatenate(values, axis), np.concatenate(jacobians, axis))

    def __getitem__(self, index: Any) -> "Dual":
        return Dual(self.value[index], self.jacobian[index])

    def chain(self, value: Any, slope: Any) -> "Dual":
        """A function of this one, given its value and derivative."""
        return Dual(value, np.asarray(slope)[..., None] * self.jacobian)

    def log(self) -> "Dual":
        return self.chain(np.log(self.value), 1 / self.value)

    def exp(self) -> "Dual":
        return self.chain(np.exp(self.value), np.exp(self.value))

    def sum(self, axis: int = 0) -> "Dual":
        return Dual(self.value.sum(axis), self.jacobian.sum(axis))

    def combine(self, weights: Floats) -> "Dual":
        """`weights @ self`, over the first axis."""
        return Dual(np.tensordot(weights, self.value, 1), np.tensordot(weights, self.jacobian, 1))

    def transposed(self) -> "Dual":
        return Dual(self.value.T, self.jacobian.swapaxes(0, 1))

    def solve(self, right: "Dual | Floats") -> "Dual":
        """The vector that this matrix takes to `right`; NaN if there is not just one."""
        right = right if isinstance(right, Dual) else Dual.constant(right, self.jacobian.shape[-1])
        if not np.isfinite(self.value).all() or np.linalg.cond(self.value) > 1e14:
            return right * np.nan
        value = np.linalg.solve(self.value, right.value)
        return Dual(value, np.linalg.solve(self.value, right.jacobian - value @ self.jacobian))

    def __add__(self, other: "Dual | Floats | float") -> "Dual":
        if isinstance(other, Dual):
            return Dual(self.value + other.value, self.jacobian + other.jacobian)
        return self.chain(value := self.value + other, np.ones_like(value))

    def __mul__(self, other: "Dual | Floats | float") -> "Dual":
        if isinstance(other, Dual):
            jacobian = other.value[..., None] * self.jacobian + self.value[..., None] * other.jacobian
            return Dual(self.value * other.value, jacobian)
        return self.chain(self.value * other, other)

    def __pow__(self, power: Floats | float) -> "Dual":
        return self.chain(self.value**power, power * self.value ** (power - 1))

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.jacobian)

    def __sub__(self, other: "Dual | Floats | float") -> "Dual":
        return self + -other

    def __rsub__(self, other: Floats | float) -> "Dual":
        return -self + other

    def __truediv__(self, other: "Dual | Floats | float") -> "Dual":
        return self * other**-1.0

    def __rtruediv__(self, other: Floats | float) -> "Dual":
        return self**-1.0 * other

    __radd__ = __add__
    __rmul__ = __mul__
