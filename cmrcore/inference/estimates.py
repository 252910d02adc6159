"""Estimates with their status, standard errors and intervals."""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from cmrcore.design.dual import Dual
from cmrcore.design.quantities import Quantities, bounded, unbounded
from cmrcore.design.short_intervals import shortest_interval
from cmrcore.fitting.fitted import Fit
from cmrcore.fitting.identifiability import FLAT
from cmrcore.fitting.search import final_barrier
from cmrcore.inference.profile import Profiler
from cmrcore.settings.analysis import Intervals
from cmrcore.support.arrays import Array, Flags, Floats, Integers, squared_lengths
from cmrcore.support.messages import InputError

_NEAR = 1e-3  # how close to its floor or ceiling a value must be to count as there
_UNBOUNDED_ERROR = 300.0  # a standard error on the logit or log scale that says nothing holds it back
_TINY = 1e-50  # smaller rates are worked with at this size, at which their variance is still a float
_RUNAWAY = 1e3  # times the number of animals seen


@dataclass(frozen=True)
class Confidence:
    chat: float = 1.0
    df: float | None = None  # of chat
    level: float = 0.95
    profile: bool = False
    lognormal: bool = False  # for probabilities too
    expected: bool = False  # errors are from the expected information
    profiles_boundary: bool = True

    @staticmethod
    def of(intervals: Intervals, chat: float, df: float | None) -> "Confidence":
        kinds = intervals.method == "profile", intervals.method == "lognormal"
        expected = intervals.information == "expected"
        return Confidence(chat, df, intervals.level, *kinds, expected, intervals.profiles_boundary)

    @cached_property
    def quantile(self) -> float:
        tail = (1 + self.level) / 2
        if self.df is not None:
            from scipy.special import stdtrit

            return float(stdtrit(self.df, tail))
        return 1.96 if self.level == 0.95 else NormalDist().inv_cdf(tail)  # MARK's 1.96, exactly

    @property
    def rise(self) -> float:
        """Of -2 ln L, at the limits of a profile interval."""
        return self.chat * self.quantile**2

    @property
    def wald_only(self) -> "Confidence":
        """An estimate on the boundary has no Wald interval, and still gets its profile."""
        return replace(self, profile=False)

    def wald(self, value: Floats, se: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Logit intervals for probabilities, log-normal ones for counts, and plain ones for the rest."""
        if self.lognormal:
            limits = replace(self, lognormal=False).wald(value, se, lower, np.full_like(value, np.inf))
            return limits[0], np.minimum(limits[1], upper)
        scaled, slope = unbounded(value, lower, upper)
        with np.errstate(all="ignore"):
            error = se * slope
            error = np.where(np.isfinite(lower) & np.isinf(upper), np.sqrt(np.log1p(error**2)), error)
            reach = self.quantile * error
            return bounded(scaled - reach, lower, upper), bounded(scaled + reach, lower, upper)


@dataclass(frozen=True, eq=False)
class Estimates:
    """One value for each of some quantities."""

    quantities: Quantities
    estimate: Floats
    se: Floats
    lcl: Floats
    ucl: Floats
    status: Array
    root: Floats
    sampling: Floats | None

    def covariance(self) -> Floats:
        covariance = self.root @ self.root.T + (0 if self.sampling is None else self.sampling)
        known = self.status == "ok"
        return np.where(known & known[:, None], covariance, np.nan)

    def columns(self) -> dict[str, Array]:
        """One value for each row."""
        index, bounds = (
            self.quantities.index,
            {"floor": self.quantities.lower, "ceiling": self.quantities.upper},
        )
        values = {name: getattr(self, name) for name in ("estimate", "se", "lcl", "ucl", "status")} | bounds
        return (
            self.quantities.labels
            | {"index": index + 1}
            | {name: column[index] for name, column in values.items()}
        )


def coefficients(fit: Fit, columns: Integers) -> Quantities:
    terms, matrix = (
        [fit.design.labels[kept] for kept in fit.design.basis.kept[columns]],
        fit.design.basis.to_reported[columns],
    )
    labels: dict[str, Array] = {"parameter": np.array([term[0] for term in terms], object)}
    labels["term"] = np.array([term[1] for term in terms], object)
    infinity = np.full(len(terms), np.inf)
    return Quantities(
        labels,
        np.arange(len(terms)),
        lambda point, which: Dual(matrix[which] @ point, matrix[which]),
        -infinity,
        infinity,
    )


def estimate(fit: Fit, quantities: Quantities, confidence: Confidence, most: float = np.inf) -> Estimates:
    """If more than `most` profiles are called for, none is run, and a boundary estimate has no interval."""
    found, logs = _enlarged(fit, quantities)
    curvature, lower, upper = fit.curvature, quantities.lower, quantities.upper
    components = np.nan_to_num(found.jacobian, posinf=0, neginf=0) @ curvature.directions
    root = components[:, curvature.flat :] / np.sqrt(curvature.values[curvature.flat :] / confidence.chat)
    variance = squared_lengths(root)
    sampling = None
    if quantities.sampling_covariance:
        with np.errstate(all="ignore"):
            sampling = confidence.chat * quantities.sampling(fit.ridge_end)
        variance = variance + sampling.diagonal()
    spans = np.where(np.isnan(logs), 1, shortest_interval(fit.design))
    status, value = _classify(fit, quantities, found.value, components, variance / confidence.chat, spans)
    if confidence.expected:
        root = components[:, curvature.flat :] @ _expected_root(fit) * np.sqrt(confidence.chat)
        variance = squared_lengths(root) + (0 if sampling is None else sampling.diagonal())
    se = np.sqrt(np.where(status == "ok", variance, np.nan))
    lcl, ucl = confidence.wald(value, se, lower, upper)
    if (tiny := (logs < np.log(_TINY)) & (value > 0)).any():
        reach, shrink = confidence.quantile * se / _TINY, np.exp(np.where(tiny, logs - np.log(_TINY), 0))
        lcl[tiny], ucl[tiny] = (bounded(logs + side * reach, lower, upper)[tiny] for side in (-1, 1))
        value, se, root = value * shrink, se * shrink, root * shrink[:, None]
    at_boundary = (status == "boundary") & np.isfinite(lower) & confidence.profiles_boundary
    profiled = at_boundary | (status == "ok") & confidence.profile
    if 0 < profiled.sum() <= most and len(fit.coefficients):  # if all is fixed, there is nothing to profile
        profiler = Profiler(fit, quantities, confidence.rise)
        for which in np.flatnonzero(profiled & ((status == "boundary") | (value != 0) | ~tiny)).tolist():
            extra = 0.0 if sampling is None else sampling[which, which] / confidence.chat  # `rise` has it
            lcl[which], ucl[which] = profiler.interval(which, value[which], se[which], extra)
    return Estimates(quantities, value, se, lcl, ucl, status, root, sampling)


def _expected_root(fit: Fit) -> Floats:
    """A root of the inverse of the expected information, in the directions that the data determine."""
    design, free = fit.design, fit.curvature.directions[:, fit.curvature.flat :]
    if design.random:
        message = "a model with a random effect gives errors from the observed information only."
        raise InputError(message, key=("ci", "information"))
    expected = design.family.expected(design, fit.coefficients)
    hessian = expected.log_likelihood(fit.coefficients, final_barrier(design)).hessian
    values, vectors = np.linalg.eigh(free.T @ -hessian @ free)
    return np.asarray(vectors / np.sqrt(np.maximum(values, FLAT)))


@np.errstate(all="ignore")
def _enlarged(fit: Fit, quantities: Quantities) -> tuple[Dual, Floats]:
    """The values, with minute rates scaled up; and the logarithms of rates that may be minute, or NaN."""
    found = quantities(fit.coefficients)
    if shortest_interval(fit.design) == 1:
        return found, np.full(len(quantities), np.nan)
    logs = (
        quantities.logarithm(fit.coefficients, np.arange(len(quantities))) if quantities.logarithm else None
    )
    if logs is None:
        logs = found.chain(np.where(found.value < _TINY, np.log(found.value), np.nan), 1 / found.value)
    known = np.isfinite(logs.value) & (quantities.lower == 0)
    tiny = known & (logs.value < np.log(_TINY))
    jacobian = np.where(tiny[:, None], _TINY * logs.jacobian, found.jacobian)
    return Dual(np.where(tiny, _TINY, found.value), jacobian), np.where(known, logs.value, np.nan)


@np.errstate(all="ignore")
def _classify(
    fit: Fit, quantities: Quantities, value: Floats, components: Floats, variance: Floats, spans: Floats
) -> tuple[Array, Floats]:
    """Each status, and the estimates with those on the boundary put exactly there.

    A rate near 0 is judged by the probability that it gives over its short interval, in `spans`.
    """
    lower, upper = quantities.lower, quantities.upper
    distance = np.minimum(value - lower, upper - value)
    doubtful = fit.structure.deficiency or fit.curvature.flat or fit.design.needs_barrier or fit.design.random
    if not doubtful and ((variance > 0) & (distance > _NEAR + 1e-12 * abs(value))).all():
        return np.full(len(value), "ok", "U10"), value
    # What is fixed or confounded is so at any coefficients. The rest is judged at the optimum.
    generic = quantities(fit.structure.point)
    fixed = ~generic.jacobian.any(axis=1) & np.isfinite(generic.value) & ~(variance > 0)
    undetermined = fit.curvature.leaves_open(components) | ~np.isfinite(value)
    undefined = ~np.isfinite(generic.value)  # as log(a - b) may be there, though not at the optimum
    confounded = np.where(undefined, undetermined, fit.structure.confounds(np.nan_to_num(generic.jacobian)))

    edge = np.where(value - lower < upper - value, lower, upper)
    # Both are relative to the distance from the edge, and so nearly on the logit or log scale.
    drift = np.sqrt(squared_lengths(components[:, : fit.curvature.flat])) / distance
    error = np.hypot(np.sqrt(variance) / distance * np.where(edge == lower, spans, 1), 1e6 * drift)
    at_edge = (distance < 1e-100 + 1e-12 * edge) | (distance < _NEAR) & (error > _UNBOUNDED_ERROR)
    at_edge &= np.isfinite(lower)
    # Set by boundary estimates alone, as abundance is when all enter at once and all are caught.
    settled = undetermined & np.isfinite(lower) & (drift < 1e-5)
    is_count = np.isfinite(lower) & np.isinf(upper)
    runaway = is_count & undetermined & ~(value < _RUNAWAY * fit.design.tracks.animals.sum())
    # A coefficient has no edge of its own: it runs off, or is held, as some rate reaches one.
    carried_off = np.isinf(lower) & (undetermined | _pinned(fit, components, variance))
    boundary = at_edge | settled | runaway | carried_off

    conditions = [fixed, confounded, boundary, undetermined]
    status = np.select(conditions, ["fixed", "confounded", "boundary", "confounded"], "ok")
    return status, np.where(runaway, np.inf, np.where((status == "boundary") & at_edge, edge, value))


def _pinned(fit: Fit, components: Floats, variance: Floats) -> Flags:
    """Whose variance is small only because of a barrier, or of a random effect whose variance is 0."""
    if not fit.design.needs_barrier:
        return np.asarray((0 in fit.deviations) & (variance < 1e-7 * squared_lengths(components)))
    kept = slice(fit.curvature.flat, None)
    responses = components[:, kept] / fit.curvature.values[kept] @ fit.curvature.directions[:, kept].T
    return np.asarray((responses @ fit.barrier_curvature * responses).sum(axis=1) > variance / 2)
