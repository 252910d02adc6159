"""The variance over time that is not sampling error, from the time-dependent model's estimates alone."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from cmrcore.assessment.covariates.years import Years
from cmrcore.design.dual import Dual
from cmrcore.design.quantities import Quantities
from cmrcore.inference.estimates import Confidence, estimate
from cmrcore.kernels.links import from_links, on_link_scales
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.tables import Columns, Row

BANDS = {"minus_2": -2, "minus_1": -1, "line": 0, "plus_1": 1, "plus_2": 2}


@dataclass(frozen=True)
class Projection:
    """A model's generalised least squares fit to the time-dependent estimates (equations 1 to 3)."""

    coefficients: Floats
    deviance: float  # above that of the time-dependent model
    sensitivity: float  # how much each unit of process variance adds to its expectation


def project(years: Years, *covariates: Floats) -> Projection:
    """Ridges and boundary estimates carry no information, and so get no weight."""
    fit, curvature = years.general, years.general.curvature
    whiten = (curvature.root * curvature.values[curvature.flat :]).T @ fit.design.metric
    # A fit may end at the tip of a ridge, where a confounded time seems well determined.
    directions = np.hstack([years.directions(*covariates), years.effects[:, years.confounded]])
    model, targets = whiten @ directions, whiten @ np.column_stack([fit.coefficients, years.effects])
    size = np.sqrt((directions * (fit.design.metric @ directions)).sum(axis=0))
    solution = np.linalg.lstsq(model / size, targets, rcond=1e-7)[0] / size[:, None]
    squares = ((targets - model @ solution) ** 2).sum(axis=0)
    return Projection(solution[:, 0], float(squares[0]), float(squares[1:].sum()))


def bands(years: Years, covariate: Floats, projection: Projection, sigma2: float) -> dict[str, Floats]:
    """The paper's Figure 3: the fitted line at each time, and 1 and 2 process deviations either side."""
    (reading, offset), directions = years.readings, years.directions(covariate)
    line = reading @ directions @ projection.coefficients[: directions.shape[1]] + offset
    curves = {name: _real(years, line + steps * np.sqrt(max(sigma2, 0)))[0] for name, steps in BANDS.items()}
    return {"time": years.times, "covariate": covariate} | curves


def moments(
    years: Years, covariates: tuple[Floats, ...], confidence: Confidence, real_scale: bool = False
) -> tuple[Row, Columns] | None:
    """Burnham and White (2002): a row of `variance`, and the columns of `shrunk`.

    A time whose estimate is confounded or on the boundary has no sampling variance, and stays unshrunk.
    """
    found = estimate(years.general, _link_values(years), Confidence(confidence.chat))
    used = found.status == "ok"
    matrix = np.column_stack([np.ones(len(used)), *covariates])[used]
    if used.sum() < 3 or not _has_full_rank(matrix):
        return None
    eta, sampling = found.estimate[used], found.covariance()[np.ix_(used, used)]
    plain, slope = _real(years, eta)
    if real_scale:
        estimator = _Moments(plain, sampling * np.outer(slope, slope), matrix)
    else:
        estimator = _Moments(eta, sampling, matrix)
    df, tail = len(matrix) - matrix.shape[1], (1 - confidence.level) / 2
    sigma2, lcl, ucl = (estimator.solve(target) for target in (df, chdtri(df, tail), chdtri(df, 1 - tail)))
    regression, smoother = estimator.smoother(max(sigma2, 0))
    shrunk = smoother @ estimator.estimates
    on_link = on_link_scales(shrunk)[_link(years)] if real_scale else shrunk

    neg2lnl = _neg2lnl_after(years, used, on_link - eta)
    npar = float(np.trace(smoother)) + years.general.npar - used.sum()
    row = {"scale": "real" if real_scale else "link", "sigma2": sigma2, "lcl": lcl, "ucl": ucl}
    row |= {"npar": npar, "neg2lnl": neg2lnl, "AIC": neg2lnl + 2 * npar}
    row |= dict(zip(("intercept", "slope"), regression @ estimator.estimates, strict=False))
    error = np.sqrt((smoother @ estimator.sampling @ smoother.T).diagonal())
    real, slope = (shrunk, np.ones(len(shrunk))) if real_scale else _real(years, shrunk)
    return row, {
        "time": years.times[used],
        "estimate": plain,
        "shrunk": real,
        "se": abs(slope) * error,
        "link": on_link,
    }


def _link_values(years: Years) -> Quantities:
    """The parameter at each time."""
    (reading, offset), infinite = years.readings, np.full(years.rows.size, np.inf)

    def function(point: Floats, which: Integers) -> Dual:
        return Dual(reading[which] @ point + offset, reading[which])

    return Quantities({}, np.arange(len(infinite)), function, -infinite, infinite)


def _has_full_rank(matrix: Floats) -> bool:
    """The covariates are counted from their first values, since one far from 0 would pass for constant."""
    origin = np.append(0, matrix[0, 1:])
    return bool(np.linalg.matrix_rank(matrix - origin) == matrix.shape[1])


def _neg2lnl_after(years: Years, moved: Flags, shifts: Floats) -> float:
    """With some times shifted on the link scale and held there, and all else estimated anew."""
    if not np.isfinite(shifts).all():  # a rate was shrunk out of its range
        return np.nan
    origin = years.general.coefficients + years.effects[:, moved] @ shifts
    return -2 * years.maximise(origin, np.hstack([years.effects[:, ~moved], years.others])).value


def _link(years: Years) -> int:
    cells = years.general.design.cells[years.parameter]
    return int(cells.links[cells.free][0])


def _real(years: Years, eta: Floats) -> tuple[Floats, Floats]:
    return from_links(np.full(len(eta), _link(years)), eta)


class _Moments:
    def __init__(self, estimates: Floats, sampling: Floats, matrix: Floats) -> None:
        self.estimates, self.sampling, self.matrix = estimates, sampling, matrix
        self.values, self.vectors = np.linalg.eigh(sampling)

    def _whitened(self, sigma2: float) -> tuple[Floats, Floats]:
        """D^(-1/2) for D = sigma2 I + sampling, and the regression's coefficients as a linear map."""
        root = self.vectors / np.sqrt(self.values + sigma2) @ self.vectors.T
        size = np.linalg.norm(self.matrix, axis=0)
        return root, np.linalg.pinv(root @ self.matrix / size) @ root / size[:, None]

    def _squares(self, sigma2: float) -> float:
        root, regression = self._whitened(sigma2)
        return float(((root @ (self.estimates - self.matrix @ regression @ self.estimates)) ** 2).sum())

    def solve(self, target: float) -> float:
        """The variance at which the weighted squares equal `target`; no lower than keeps D positive."""
        lowest = -self.values[0] * (1 - 1e-6)
        if self._squares(lowest) <= target:
            return float(lowest)
        highest = 2 * len(self.estimates) * self.estimates.var() / target + self.values[-1]
        return float(brentq(lambda sigma2: self._squares(sigma2) - target, lowest, highest))

    def smoother(self, sigma2: float) -> tuple[Floats, Floats]:
        root, regression = self._whitened(sigma2)
        shrinkage = np.sqrt(sigma2) * root
        return regression, shrinkage + (np.eye(len(root)) - shrinkage) @ self.matrix @ regression
