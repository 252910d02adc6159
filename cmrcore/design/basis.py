"""The coordinates that the optimiser works in: columns centred, and the redundant ones dropped."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmrcore.support.arrays import Flags, Floats, Integers

# A column is aliased if no more than this share of its sum of squares is left after those before it.
_ALIASED = 1e-11


@dataclass(frozen=True, eq=False)
class Basis:
    """Relates the coefficients inside the optimiser to those of the columns as the user wrote them."""

    kept: Integers
    to_reported: Floats  # reported coefficients = to_reported @ internal ones
    aliases: Floats  # column x dropped column: combinations that are 0 in every cell that was reached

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


def find_basis(products: Floats, centring: Floats, protected: Flags) -> Basis:
    """`products` are the cross-products of the centred columns, which are the written ones @ `centring`."""
    size = np.sqrt(products.diagonal())
    scale = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    correlations = products * scale * scale[:, None]
    checked = np.flatnonzero(~protected & (size > 0))
    independent = _independent(correlations[np.ix_(checked, checked)])
    kept = np.union1d(checked[independent], np.flatnonzero(protected))
    if len(kept) == len(size):
        return Basis(kept, centring, np.zeros((len(size), 0)))
    dropped, spanning = np.setdiff1d(np.arange(len(size)), kept), checked[independent]
    aliases = np.eye(len(size))[:, dropped]
    if len(spanning):
        own = correlations[spanning]
        weights = np.linalg.solve(own[:, spanning], own[:, dropped])
        weights[abs(weights) < 1e-9] = 0
        aliases[spanning] = -weights * scale[spanning, None] * size[dropped]
    aliases = centring @ aliases
    # A column may have been centred on one that is now dropped, whose share passes to its aliases.
    written = centring[:, kept]
    written -= aliases @ np.linalg.solve(aliases[dropped], written[dropped])
    return Basis(kept, written[kept], aliases)


def _independent(correlations: Floats) -> Flags:
    """Which columns add something to those before them."""
    with suppress(np.linalg.LinAlgError):
        if (np.linalg.cholesky(correlations).diagonal() ** 2 > _ALIASED).all():
            return np.ones(len(correlations), bool)
    lower = np.zeros_like(correlations)
    for column in range(len(lower)):
        rest = correlations[column:, column] - lower[column:, :column] @ lower[column, :column]
        if rest[0] > _ALIASED:
            lower[column:, column] = rest / np.sqrt(rest[0])
    return np.asarray(lower.diagonal() > 0)
