"""Fitting the terms to one group's counts by Newton's method, with some of them held at 0."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlogy

from cmrcore.analyses.loglinear.terms import Terms
from cmrcore.design.dual import Dual
from cmrcore.support.arrays import Flags, Floats

_STEPS = 200
_LONGEST_STEP = 3.0
_NO_GAIN = 1e-10  # in ln L
_FLAT = 1e-5  # information, in animals: less than this, and a term is on its way to infinity
_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Counts:
    """One group's animals with each possible history."""

    terms: Terms
    observed: Floats
    omitted: Flags

    @cached_property
    def totals(self) -> Floats:
        rows = np.flatnonzero(self.observed * ~self.omitted)
        return np.asarray(np.einsum("i,ij->j", self.observed[rows], self.terms.matrix[rows]))

    @cached_property
    def omitted_rows(self) -> Floats:
        return self.terms.matrix[self.omitted].astype(np.float64)

    def fitted_omitted(self, point: Floats) -> Dual:
        return Dual(self.omitted_rows @ point, self.omitted_rows).exp()

    def fitted_totals(self, point: Floats) -> Dual:
        """Their Jacobian is the information."""
        return self.terms.totals(point) - self.fitted_omitted(point).combine(self.omitted_rows.T)

    def directions(self, free: Flags) -> tuple[Floats, Floats]:
        """Term x direction: the changes in the free terms that alter a kept history, and the others."""
        cross_products = self.fitted_totals(np.zeros(len(free))).jacobian[np.ix_(free, free)]
        values, vectors = np.linalg.eigh(cross_products)
        directions = np.eye(len(free))[:, free] @ vectors
        return directions[:, values > _NOISE], directions[:, values <= _NOISE]


@dataclass(frozen=True, eq=False)
class PoissonFit:
    counts: Counts
    free: Flags
    point: Floats
    converged: bool

    @cached_property
    def expected(self) -> Floats:
        return np.asarray(np.exp(np.einsum("ij,j->i", self.counts.terms.matrix, self.point)))

    @property
    def kept(self) -> tuple[Floats, Floats]:
        """The observed and expected counts that the fit used."""
        return self.counts.observed[~self.counts.omitted], self.expected[~self.counts.omitted]

    @property
    def neg2lnl(self) -> float:
        observed, expected = self.kept
        return -2 * float(np.sum(xlogy(observed, expected) - expected - gammaln(observed + 1)))

    @property
    def deviance(self) -> float:
        observed, expected = self.kept
        terms = xlogy(observed, observed) - xlogy(observed, expected) - observed + expected
        return max(2 * float(terms.sum()), 0)

    @property
    def npar(self) -> int:
        return int(self._directions[0].shape[1])

    @cached_property
    def _directions(self) -> tuple[Floats, Floats]:
        return self.counts.directions(self.free)

    @cached_property
    def _curvature(self) -> tuple[Floats, Floats]:
        """A root of the covariance, and the directions in which the maximum is at infinity."""
        basis, observed = self._directions[0], self.counts.observed
        values, vectors = np.linalg.eigh(basis.T @ self.counts.fitted_totals(self.point).jacobian @ basis)
        firm = values > max(_FLAT * min(1, observed.sum() / 10), 1e-13 * values.max())
        return basis @ vectors[:, firm] / np.sqrt(values[firm]), basis @ vectors[:, ~firm]

    @property
    def covariance(self) -> Floats:
        return self._curvature[0] @ self._curvature[0].T

    def variance(self, quantity: Dual) -> Floats:
        return np.asarray(((quantity.jacobian @ self._curvature[0]) ** 2).sum(axis=1))

    def is_aliased(self, quantity: Dual) -> Flags:
        """Whether it depends on what only the omitted histories could tell."""
        return _moves(quantity, self._directions[1])

    def runs_away(self, quantity: Dual) -> Flags:
        return _moves(quantity, self._curvature[1])


def _moves(quantity: Dual, directions: Floats) -> Flags:
    rounding = 1e-8 * np.linalg.norm(quantity.jacobian, axis=1)
    return np.asarray(~(np.linalg.norm(quantity.jacobian @ directions, axis=1) < 1e-3 + rounding))


def fit_counts(counts: Counts, bounded: bool) -> PoissonFit:
    """Without the trap term. Under bounds, the first term to break a condition of the maximum is switched."""
    free = ~counts.terms.named("trap")
    start = np.log(counts.totals[0] / len(counts.observed)) * counts.terms.named("count")
    fit = _maximise(counts, free, start)
    signed = counts.terms.signed & bounded & ~fit.is_aliased(Dual(start, np.eye(len(start))))
    for _ in range(_STEPS):
        score = counts.totals - counts.fitted_totals(fit.point).value
        wrong = signed & np.where(fit.free, fit.point < -_NOISE, score > _NOISE * max(1, counts.totals[0]))
        if not wrong.any():
            return fit
        fit = _maximise(counts, fit.free ^ (np.arange(len(free)) == wrong.argmax()), start)
    return replace(fit, converged=False)


def with_trap(fit: PoissonFit) -> PoissonFit:
    """The same terms stay at 0, so that the two models differ by one parameter."""
    return _maximise(fit.counts, fit.free | fit.counts.terms.named("trap"), fit.point)


@np.errstate(all="ignore")
def _maximise(counts: Counts, free: Flags, point: Floats) -> PoissonFit:
    basis, fitted = counts.directions(free)[0], counts.fitted_totals(point)
    for _ in range(_STEPS):
        score = basis.T @ (counts.totals - fitted.value)
        values, vectors = np.linalg.eigh(basis.T @ fitted.jacobian @ basis)
        newton = vectors @ (score @ vectors / np.maximum(values, 1e-15 * values.max()))
        if (promise := score @ newton) < _NO_GAIN:
            break
        step = basis @ newton / max(1, abs(basis @ newton).max() / _LONGEST_STEP)
        if (better := _uphill(counts, point, fitted, step)) is None:
            break
        point, fitted = better
    # Rounding can hide the last small gains.
    return PoissonFit(counts, free, point, bool(promise < max(_FLAT, 1e-12 * counts.totals[0])))


def _uphill(counts: Counts, point: Floats, fitted: Dual, step: Floats) -> tuple[Floats, Dual] | None:
    for _ in range(30):
        trial = counts.fitted_totals(point + step)
        if counts.totals @ step > trial.value[0] - fitted.value[0]:
            return point + step, trial
        step = step / 2
    return None
