"""M, U, N and B from fitted rates (Brownie et al., sections 2.3 and 3.3), and the parts of their errors.

A count is itself random, so an error here is that of the estimate about the count that the study really had.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmrcore.analyses.jolly_seber.comparisons import Terms
from cmrcore.analyses.jolly_seber.totals import GroupTotals
from cmrcore.design.dual import Dual
from cmrcore.support.arrays import Floats


class Count(NamedTuple):
    """The variance is the delta method's on `estimate`, plus `chance`."""

    estimate: Dual
    chance: Floats


@dataclass(frozen=True, eq=False)
class Population:
    """Every array is by occasion. Survival is over the interval that starts there."""

    totals: GroupTotals
    survival: Dual
    survival_young: Dual
    capture: Dual
    covariance: Floats

    @cached_property
    def chi(self) -> Dual:
        """The chance that an adult released at each occasion is never caught again."""
        chi = [self.survival[-1] * 0.0 + 1]
        for i in reversed(range(self.totals.occasions - 1)):
            chi.append(1 - self.survival[i] * (1 - (1 - self.capture[i + 1]) * chi[-1]))
        return Dual.stack(chi[::-1])

    @cached_property
    def unseen(self) -> Dual:
        """The chance that an adult present at each occasion is caught neither then nor later."""
        return (1 - self.capture) * self.chi

    @cached_property
    def chi_young(self) -> Dual:
        return 1 - self.survival_young * (1 - _shifted(self.unseen, 1))

    def binomials(self) -> list[Terms]:
        """The terms of equation 2 or 9."""
        t, caught = self.totals, self.capture.value / (1 - self.unseen.value)
        returns = [(t.R, t.r, self.chi.value), (t.R_young, t.r_young, self.chi_young.value)]
        series = [Terms(R[:-1], r[:-1], (R * (1 - chi))[:-1]) for R, r, chi in returns]
        return [*series, Terms((t.m + t.z)[1:-1], t.m[1:-1], ((t.m + t.z) * caught)[1:-1])]

    @cached_property
    def _young_unseen(self) -> Dual:
        """Young that were never caught again and yet survived their first interval, over `unseen` then."""
        return (self.totals.R_young - self.totals.r_young) / self.chi_young * self.survival_young

    @cached_property
    def marked(self) -> Count:
        t, gone = self.totals, (self.totals.R - self.totals.r) / self.chi
        alive = [self.survival[0] * 0.0]
        for i in range(t.occasions - 1):
            alive.append(
                (alive[i] * (1 - self.capture[i]) + gone[i]) * self.survival[i] + self._young_unseen[i]
            )
        estimate, unseen = (t.m + t.z) / (1 - self.unseen), self.unseen.value
        return self._count(estimate, Dual.stack(alive) * self.unseen, estimate.value * unseen / (1 - unseen))

    @cached_property
    def unmarked(self) -> Count:
        estimate = self.totals.u / self.capture
        return Count(estimate, estimate.value * (1 / self.capture.value - 1))

    @property
    def abundance(self) -> Count:
        return Count(self.marked.estimate + self.unmarked.estimate, self.marked.chance + self.unmarked.chance)

    @property
    def entries(self) -> Count:
        """Over the interval that ends at each occasion. Marked young that survive are new adults too."""
        (U, chance), S, young = self.unmarked, self.survival, self.survival_young
        recruits = young * self.totals.R_young
        grown = self._count(
            recruits, self._young_unseen * _shifted(self.unseen, 1), recruits.value * (1 - young.value)
        )
        stayed = S * (1 - self.capture) * U
        earlier = stayed.value * (1 - S.value) + S.value**2 * chance + grown.chance
        return Count(U + _shifted(grown.estimate - stayed, -1), chance + np.roll(earlier, 1))

    def _count(self, estimate: Dual, given_histories: Dual, chance: Floats) -> Count:
        """For a count of marked animals, whose fates also gave the rates.

        `chance` is the variance if the rates were known, and `given_histories` is the count's expectation
        given all the histories, up to a constant. The rates' errors act through that expectation, and take
        over the part of `chance` that is correlated with them.
        """
        slopes = estimate.jacobian - given_histories.jacobian
        explained = np.einsum("ij,ij->i", slopes @ self.covariance, slopes)
        return Count(Dual(estimate.value, given_histories.jacobian), np.maximum(chance - explained, 0))


def _shifted(series: Dual, occasions: int) -> Dual:
    """The value so many occasions later. What wraps round is never used."""
    return series[np.roll(np.arange(len(series.value)), -occasions)]
