"""Capture, survival, abundance and entries from the fitted counts, and the coefficients themselves."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from cmrcore.analyses.loglinear.poisson import PoissonFit
from cmrcore.data.histories import format_number
from cmrcore.design.dual import Dual
from cmrcore.inference.estimates import Confidence
from cmrcore.support.arrays import Array, Floats
from cmrcore.support.tables import Columns, Row

_RANGES = {"p": (0, 1), "N": (0, np.inf)}  # the others can leave theirs, so their intervals are symmetric
_EDGES = {"Phi": (0, 1), "p": (0, 1), "N": (0,), "B": (0,)}


def coefficient_rows(fit: PoissonFit, times: Floats, trap: bool) -> Iterator[Row]:
    terms = Dual(fit.point, np.eye(len(fit.point)))
    aliased, infinite = fit.is_aliased(terms), fit.runs_away(terms)
    status = np.select([aliased, infinite | ~fit.free], ["confounded", "boundary"], "ok")
    columns = _columns("", np.where(aliased | infinite, np.nan, fit.point), fit.variance(terms), status)
    for index, (parameter, occasion) in enumerate(fit.counts.terms.labels[: None if trap else -1]):
        term = "(Intercept)" if occasion is None else f"time{format_number(times[occasion])}"
        labels = {"parameter": "p", "term": "trap"} if parameter == "trap" else {}
        yield {"parameter": parameter, "term": term} | labels | _row(columns, index)


def estimate_rows(fit: PoissonFit, times: Floats) -> Iterator[Row]:
    """With p by time, nothing can be said of the first and last occasions."""
    with np.errstate(all="ignore"):
        series = {name: _estimates(fit, name, *found) for name, found in _quantities(fit, times).items()}
    first, end = (0, len(times)) if fit.counts.terms.constant_p else (1, len(times) - 1)
    spans = {
        "Phi": range(end - 1),
        "p": range(first, end),
        "N": range(first, end),
        "B": range(first + 1, end),
    }
    for name, span in spans.items():
        for occasion in span:
            yield {"quantity": name, "time": times[occasion]} | _row(series[name], occasion - (name == "B"))


def _quantities(fit: PoissonFit, times: Floats) -> dict[str, tuple[Dual, Floats]]:
    """Each with its variance. That of N is about the number of animals that were really there."""
    counts = fit.counts
    fitted, logit = counts.terms.fitted(fit.point), counts.terms.logit_p(fit.point)
    p = logit.chain(expit(logit.value), expit(logit.value) * expit(-logit.value))
    N, M = fitted.caught / p, (fitted.caught - fitted.first) / p
    survival = M[1:] / (M + fitted.first)[:-1]
    rate = survival ** (1 / np.diff(times))
    # As in Rcapture, the excess of animals with omitted histories is added throughout, as a known number.
    excess = counts.observed[counts.omitted].sum() - counts.fitted_omitted(fit.point).sum()[None]
    whole, entries = N + excess, N[1:] - survival * N[:-1]
    return {
        "Phi": (rate, fit.variance(rate)),
        "p": (p, fit.variance(p)),
        "N": (whole, fit.variance(N) - N.value),
        "B": (whole[1:] - survival * whole[:-1], fit.variance(entries - survival * excess.value)),
    }


def _estimates(fit: PoissonFit, name: str, quantity: Dual, variance: Floats) -> Columns:
    unknown = fit.is_aliased(quantity) | fit.runs_away(quantity)
    value, settled = quantity.value, ~(variance > 1e-7)
    if name == "N":
        unknown |= value < -1e-5
    at_edge = np.zeros(len(value), bool)
    for edge in _EDGES[name]:
        there = settled & (abs(value - edge) < 1e-5)
        value, at_edge = np.where(there, edge, value), at_edge | there
    status = np.select([unknown, settled if name == "N" else at_edge], ["confounded", "boundary"], "ok")
    return _columns(name, np.where(unknown, np.nan, value), variance, status)


def _columns(name: str, value: Floats, variance: Floats, status: Array) -> Columns:
    se = np.sqrt(np.where(status == "ok", variance, np.nan))
    lower, upper = (np.full(len(se), float(end)) for end in _RANGES.get(name, (-np.inf, np.inf)))
    lcl, ucl = Confidence().wald(value, se, lower, upper)
    return {"estimate": value, "se": se, "lcl": lcl, "ucl": ucl, "status": status}


def _row(columns: Columns, index: int) -> Row:
    return {name: column[index] for name, column in columns.items()}
