"""The coordinates that the optimiser works in: columns centred, and the redundant ones dropped."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmrcore.support.arrays import Flags, Floats, Integers

# A column is aliased if no more than this share of its sum of squares is left after those before it.
_ALIASED = 1e-11
# Between these shares a column is not truly aliased, but the cross-products are too coarse to judge it.
_ROUNDING, _STRAINED = 1e-18, 1e-9


@dataclass(frozen=True, eq=False)
class Basis:
    """Relates the coefficients inside the optimiser to those of the columns as the user wrote them."""

    kept: Integers
    to_reported: Floats  # reported coefficients = to_reported @ internal ones
    aliases: Floats  # column x dropped column: combinations that are 0 in every cell that was reached
    is_strained: bool  # some column is nearly aliased, so it may have been dropped, or may not be counted

    def internal(self, rows: Floats) -> Floats:
        """Rows of the full design, as functions of the internal coefficients."""
        kept = rows[:, self.kept]
        if len(self._centred):
            kept[:, self._centred] = kept @ self.to_reported[:, self._centred]
        return kept

    @cached_property
    def _centred(self) -> Integers:
        return np.flatnonzero(np.count_nonzero(self.to_reported, axis=0) > 1)

    def estimable(self, rows: Floats) -> Flags:
        """Whether each row of the full design is a combination of those that were reached."""
        if not self.aliases.size:
            return np.ones(len(rows), bool)
        rounding = 1e-9 * (1 + abs(rows) @ abs(self.aliases))
        return np.asarray((abs(rows @ self.aliases) <= rounding).all(axis=1))


def find_basis(
    products: Floats, centring: Floats, protected: Flags, sum_of_squares: Callable[[Floats], float]
) -> Basis:
    """`products` are the cross-products of the centred columns, which are the written ones @ `centring`.

    `sum_of_squares` is that of a combination of them, worked out from the cells and so far more exact.
    """
    size = np.sqrt(products.diagonal())
    scale = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    correlations = products * scale * scale[:, None]
    checked = np.flatnonzero(~protected & (size > 0))
    shares = _new_shares(correlations[np.ix_(checked, checked)])
    independent = shares > 0
    is_strained = bool((shares[independent] < _STRAINED).any())
    kept = np.union1d(checked[independent], np.flatnonzero(protected))
    if len(kept) == len(size):
        return Basis(kept, centring, np.zeros((len(size), 0)), is_strained)
    dropped, spanning = np.setdiff1d(np.arange(len(size)), kept), checked[independent]
    aliases = np.eye(len(size))[:, dropped]
    if len(spanning):
        own = correlations[spanning]
        weights = np.linalg.solve(own[:, spanning], own[:, dropped])
        weights[abs(weights) < 1e-9] = 0
        aliases[spanning] = -weights * scale[spanning, None] * size[dropped]
    if not (is_strained or independent.all()):
        # Unequal weights keep what is left of one column from cancelling that of another.
        weights = scale[dropped] * np.linspace(1, 2, len(dropped)) / len(dropped) ** 0.5
        is_strained = sum_of_squares(aliases @ weights) > _ROUNDING
    aliases = centring @ aliases
    # A column may have been centred on one that is now dropped, whose share passes to its aliases.
    written = centring[:, kept]
    written -= aliases @ np.linalg.solve(aliases[dropped], written[dropped])
    return Basis(kept, written[kept], aliases, is_strained)


def _new_shares(correlations: Floats) -> Floats:
    """The share of each column that is left after those before it; 0 if it is aliased."""
    with suppress(np.linalg.LinAlgError):
        if ((shares := np.linalg.cholesky(correlations).diagonal() ** 2) > _ALIASED).all():
            return np.asarray(shares)
    lower = np.zeros_like(correlations)
    for column in range(len(lower)):
        rest = correlations[column:, column] - lower[column:, :column] @ lower[column, :column]
        if rest[0] > _ALIASED:
            lower[column:, column] = rest / np.sqrt(rest[0])
    return np.asarray(lower.diagonal() ** 2)
