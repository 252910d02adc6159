"""Model A and its death-only and birth-only forms, by the formulas of Jolly (1965) and Seber (1982)."""

from typing import NamedTuple

import numpy as np

from cmrcore.analyses.jolly_seber.series import Estimated
from cmrcore.analyses.jolly_seber.totals import GroupTotals
from cmrcore.design.dual import Dual
from cmrcore.inference.estimates import Confidence
from cmrcore.support.arrays import Flags, Floats


class Series(NamedTuple):
    occasions: range
    value: Floats  # not finite where the data give no estimate
    variance: Floats


def closed_forms(totals: GroupTotals, adjusted: bool) -> dict[str, dict[str, Estimated]]:
    """By model and quantity."""
    forms = {"A": _model_a, "A_death_only": _death_only, "A_birth_only": _birth_only}
    with np.errstate(all="ignore"):
        found = {
            model: {name: _with_interval(name, series) for name, series in form(totals, adjusted).items()}
            for model, form in forms.items()
        }
        for name, errors in _errors_of_rates(totals).items():
            rate = found["A"][name]
            scale = rate.se / np.linalg.norm(errors, axis=1)
            found["A"][name] = rate._replace(root=errors * scale[:, None])
    return found


def _errors_of_rates(t: GroupTotals) -> dict[str, Floats]:
    """Model A's rates are functions of independent binomials, which gives their correlations."""
    trials = np.concatenate([t.R, t.m + t.z])
    shares = np.concatenate([t.r, t.m]) / trials
    errors = np.diag(np.nan_to_num(np.sqrt(shares * (1 - shares) / trials)))
    returned, caught = (Dual(shares, errors)[part] for part in np.split(np.arange(len(trials)), 2))
    marked = caught + (1 - caught) / returned  # M over m + z
    survival = returned * marked[np.roll(np.arange(t.occasions), -1)]
    return {"Phi": survival.jacobian, "p": (caught / marked).jacobian}


def _with_interval(name: str, series: Series) -> Estimated:
    """Log-normal for a number of animals. A rate or `B` can leave its range here, so theirs is symmetric."""
    known = np.isfinite(series.value)
    # A variance of 0 means that the data show no missed animal, not that there was none.
    se = np.sqrt(_where(np.isfinite(series.variance) & (series.variance > 0), series.variance))
    lower = np.full(len(se), 0 if name in ("M", "U", "N") else -np.inf)
    limits = Confidence().wald(series.value, se, lower, np.full(len(se), np.inf))
    status = np.where(np.isfinite(se), "ok", "boundary")
    return Estimated(series.occasions, series.value, se, *limits, status).only(known)


def _model_a(totals: GroupTotals, adjusted: bool) -> dict[str, Series]:
    t, inner = totals, range(1, totals.occasions - 1)
    marked = _marked(t.m, t.z, t, adjusted)
    abundance = _abundance(marked, (1 + (t.R - t.m) / marked.value) * _recapture_error(t), t, adjusted)
    capture = _capture(marked, t.m, t.z, t)
    survival = _survival(marked, t.m, t.z, t)
    unmarked = abundance.value - marked.value
    unmarked_variance = unmarked**2 * capture.variance / capture.value**2 + unmarked * (1 / capture.value - 1)
    return {
        "Phi": _per_unit_time(survival, t),
        "p": capture,
        "M": marked,
        "U": Series(inner, unmarked, unmarked_variance),
        "N": abundance,
        "B": _entries(marked, abundance, survival.value, t),
    }


def _death_only(totals: GroupTotals, adjusted: bool) -> dict[str, Series]:
    """Nothing enters, so an animal first caught later was alive all along, as a marked one would be."""
    t, all_but_last = totals, range(totals.occasions - 1)
    later = t.z + t.u.sum() - np.cumsum(t.u)
    abundance = _marked(t.n, later, t, adjusted)._replace(occasions=all_but_last)
    return {
        "Phi": _per_unit_time(_survival(abundance, t.n, later, t), t),
        "p": _capture(abundance, t.n, later, t),
        "N": abundance,
    }


def _birth_only(totals: GroupTotals, adjusted: bool) -> dict[str, Series]:
    """Nothing dies, so the number of marks at large is known."""
    t, all_but_first = totals, range(1, totals.occasions)
    marked = Series(all_but_first, _before(np.cumsum(t.R - t.m), 0), np.zeros(t.occasions))
    abundance = _abundance(marked, np.zeros(t.occasions), t, adjusted)
    capture = t.m / marked.value
    entries = abundance.value - _before(abundance.value - t.n + t.R)
    return {
        "p": Series(all_but_first, capture, capture * (1 - capture) / marked.value),
        "N": abundance,
        "B": Series(range(2, t.occasions), entries, abundance.variance + _before(abundance.variance)),
    }


def _before(values: Floats, first: float = np.nan) -> Floats:
    return np.concatenate([[first], values[:-1]])


def _after(values: Floats) -> Floats:
    return np.concatenate([values[1:], [np.nan]])


def _where(defined: Flags, values: Floats) -> Floats:
    """The bias adjustment keeps an estimate finite even where the data say nothing of it."""
    return np.where(defined, values, np.nan)


def _recapture_error(t: GroupTotals) -> Floats:
    return 1 / t.r - 1 / t.R


def _marked(caught: Floats, missed: Floats, t: GroupTotals, adjusted: bool) -> Series:
    """Of those known to be in the population, `caught` were caught and `missed` were only seen later."""
    uncaught = _where(t.r > 0, (t.R + adjusted) * missed / (t.r + adjusted))
    variance = uncaught * (uncaught + t.R) * _recapture_error(t)
    return Series(range(1, t.occasions - 1), caught + uncaught, variance)


def _abundance(marked: Series, uncertainty: Floats, t: GroupTotals, adjusted: bool) -> Series:
    """`uncertainty` is what not knowing the number of marks adds to the variance, over N (N - n)."""
    M = marked.value
    N = _where(t.m > 0, (t.n + adjusted) * M / (t.m + adjusted))
    return Series(marked.occasions, N, N * (N - t.n) * (uncertainty + (N - M) / (N * t.m)))


def _capture(marked: Series, caught: Floats, missed: Floats, t: GroupTotals) -> Series:
    p = caught / marked.value
    return Series(marked.occasions, p, (p * (1 - p)) ** 2 * (_recapture_error(t) + 1 / caught + 1 / missed))


def _survival(marked: Series, caught: Floats, missed: Floats, t: GroupTotals) -> Series:
    """JOLLY leaves the denominator unadjusted."""
    M = marked.value
    at_large = M - caught + t.R
    phi = _after(M) / (t.R * missed / t.r + t.R)
    relative = _after(marked.variance / M**2) + (M - caught) * _recapture_error(t) / at_large
    return Series(range(t.occasions - 2), phi, phi**2 * relative + phi * (1 - phi) / at_large)


def _per_unit_time(survival: Series, t: GroupTotals) -> Series:
    power = 1 / np.append(t.intervals, 1)
    rate = _where(np.isfinite(power), survival.value**power)
    return Series(survival.occasions, rate, (power * survival.value ** (power - 1)) ** 2 * survival.variance)


def _entries(marked: Series, abundance: Series, phi: Floats, t: GroupTotals) -> Series:
    M, N, error = marked.value, abundance.value, _recapture_error(t)
    at_large, from_marks = M - t.m + t.R, (N - t.n) * (N - M) / t.m
    B = _after(N) - phi * (N - t.n + t.R)
    variance = (
        B**2 * _after(marked.variance / M**2)
        + (M - t.m) / at_large * (phi * t.R * (N - M) / M) ** 2 * error
        + (N - t.n) * (_after(N) - B) * (N - M) * (1 - phi) / (N * at_large)
        + _after(from_marks)
        + phi**2 * from_marks
    )
    return Series(range(2, t.occasions - 1), _before(B), _before(variance))
