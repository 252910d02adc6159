"""A model in MARK's terms, fitted and reported in them: every column and row of its matrix, in order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.data.summaries import file_groups
from cmrcore.design.dual import Dual
from cmrcore.design.quantities import Quantities
from cmrcore.fitting.fitted import Fit
from cmrcore.fitting.identifiability import find_structure
from cmrcore.inference.advice import BARELY_DETERMINED, DOUBTS, HELD, MEANINGS, SEVERAL_MAXIMA
from cmrcore.inference.criteria import criteria
from cmrcore.inference.estimates import Confidence, Estimates, coefficients, estimate
from cmrcore.inference.matrix_reals import covariate_values, matrix_reals
from cmrcore.inference.restated import restated
from cmrcore.inference.saturated import fit_statistics
from cmrcore.running.preparation import doubts, fixed_shares
from cmrcore.running.run import PreparedAnalysis
from cmrcore.settings.analysis import Matrix
from cmrcore.support.arrays import Array, Flags, Floats, Integers
from cmrcore.support.executors import single_threaded_blas
from cmrcore.support.messages import InputError, Note, listing, warning

_BOUNDARY_PROFILES = 20  # with more estimates on the boundary than this, they get no limits unasked


@dataclass(frozen=True, eq=False)
class Block:
    """Estimates before any c-hat. The error is 0 on the boundary, and infinite if there is no estimate."""

    labels: list[str]
    estimate: Floats
    se: Floats
    lcl: Floats
    ucl: Floats
    status: Array  # as in the result tables, or `dropped`
    covariance: Floats  # always finite: ridges and boundary estimates are held fixed

    @np.errstate(all="ignore")
    def logarithm(self) -> "Block":
        value, se = np.log(self.estimate), self.se / self.estimate
        reach, slope = Confidence().quantile * se, np.nan_to_num(1 / self.estimate, posinf=0)
        covariance = self.covariance * slope * slope[:, None]
        return replace(
            self, estimate=value, se=se, lcl=value - reach, ucl=value + reach, covariance=covariance
        )


@dataclass(frozen=True, eq=False)
class MatrixResults:
    name: str
    family: str
    histories: Histories
    statistics: dict[str, float]  # as in the table `models`
    beta: Block
    real: Block
    derived: dict[str, Block]  # by quantity; each runs by time within the groups of the file
    columns: Integers  # the unidentifiable ones last, and after them the dropped ones
    covariates: dict[str, float]  # at which the real parameters are given
    profile_chat: float | None  # if their limits are profile limits
    notes: list[Note]


def matrix_results(prepared: PreparedAnalysis, rate_link: str, jobs: int = 1) -> MatrixResults:
    """Of the one model of the analysis. Its `chat` widens profile intervals, and nothing else.

    The coefficients of what was fitted with the log link are given for `rate_link`.
    """
    analysis, model = prepared.analysis, prepared.models[0]
    if model.matrix is None or len(prepared.models) > 1:
        raise InputError("exactly one model with a design matrix is needed.", prepared.histories.source)
    point = analysis.predict if isinstance(analysis.predict, dict) else analysis.predict[0]
    chosen = {name: float(np.ravel(values)[0]) for name, values in point.items()}
    profile_chat = (analysis.chat.value or 1.0) if analysis.ci.method == "profile" else None
    with single_threaded_blas():
        fit = prepared.fit(model.name, jobs)
        if not fit.converged:
            raise InputError(f"{model.name} did not converge. Simplify it, or give initial values.")
        theirs = restated(fit.design, model.matrix, fit.reported, rate_link)
        beta, real = _beta(fit, model.matrix, theirs), _real(fit, model.matrix, chosen, profile_chat)
        derived, columns = dict(_derived(fit)), _by_estimability(fit)
    notes = [*doubts(prepared.variables, analysis, [model]), *fit.design.notes]
    if theirs is None:
        notes += [*fixed_shares(prepared.histories, [model]), *_overruled(model.matrix, rate_link)]
    return MatrixResults(
        name=model.name,
        family=model.family.name,
        histories=prepared.histories,
        statistics=_statistics(fit),
        beta=beta,
        real=real,
        derived=derived,
        columns=columns,
        covariates=covariate_values(fit.design, chosen),
        profile_chat=profile_chat,
        notes=[*prepared.data_notes, *notes, *_warnings(fit, real)],
    )


def _statistics(fit: Fit) -> dict[str, float]:
    statistics = fit_statistics(fit, fit.design.variables)
    return statistics | {"AICc": float(criteria(fit.neg2lnl, fit.npar, statistics["ess"])["AICc"])}


def _block(found: Estimates, labels: list[str], rows: Integers, informed: Flags | bool = True) -> Block:
    lower, upper, value = found.quantities.lower, found.quantities.upper, found.estimate
    status = np.where(informed, found.status, "confounded").astype(object)
    unknown = (status == "confounded") | (status == "boundary") & (np.isinf(lower) | np.isinf(value))
    se = np.where(unknown, np.inf, np.where(status == "ok", found.se, 0))
    cases = [status == "fixed", unknown & np.isfinite(value)]
    lcl, ucl = np.select(cases, [value, lower], found.lcl), np.select(cases, [value, upper], found.ucl)
    covariance = found.root[rows] @ found.root[rows].T
    if found.sampling is not None:
        covariance += found.sampling[np.ix_(rows, rows)]
    covariance[~np.isfinite(covariance)] = 0
    return Block(labels, value[rows], se[rows], lcl[rows], ucl[rows], status[rows], covariance)


def _beta(fit: Fit, matrix: Matrix, theirs: Dual | None) -> Block:
    kept, size = fit.design.basis.kept, len(matrix.labels)
    own = np.arange(len(kept))
    found = _block(estimate(fit, coefficients(fit, own), Confidence(), 0), [], own)
    found = replace(found, estimate=fit.reported)
    if theirs is not None and (theirs.value != fit.reported).any():
        covariance = theirs.jacobian @ found.covariance @ theirs.jacobian.T
        se = np.where(found.status == "ok", np.sqrt(covariance.diagonal()), found.se)
        lcl, ucl = theirs.value + Confidence().quantile * np.array([-se, se])
        found = replace(found, estimate=theirs.value, se=se, lcl=lcl, ucl=ucl, covariance=covariance)
    values, covariance = np.zeros((4, size)), np.zeros((size, size))
    values[:, kept] = found.estimate, found.se, found.lcl, found.ucl
    covariance[np.ix_(kept, kept)] = found.covariance
    status = np.full(size, "dropped", object)
    status[kept] = found.status
    return Block(matrix.labels, values[0], values[1], values[2], values[3], status, covariance)


def _real(fit: Fit, matrix: Matrix, chosen: dict[str, float], profile_chat: float | None) -> Block:
    reals, informed = matrix_reals(fit.design, matrix, chosen)
    found = estimate(fit, reals, Confidence(), 0 if profile_chat else _BOUNDARY_PROFILES)
    if profile_chat:
        profiled = estimate(fit, reals, Confidence(profile_chat, profile=True))
        found = replace(found, lcl=profiled.lcl, ucl=profiled.ucl)
    return _block(found, matrix.names or [""] * len(reals), reals.index, informed)


def _derived(fit: Fit) -> Iterator[tuple[str, Block]]:
    design, family = fit.design, fit.model.family
    quantities: Quantities | None = family.derived(design).get("derived")
    if quantities is None:
        return
    found = estimate(
        fit, quantities, Confidence(), 0 if design.has_individual_covariates else _BOUNDARY_PROFILES
    )
    names, groups = quantities.labels["quantity"], quantities.labels["group"].astype(np.int64)
    places = file_groups(design.variables.histories)[1][groups]
    for name in dict.fromkeys(names.tolist()):
        rows = np.flatnonzero(names == name)
        rows = rows[np.argsort(places[rows], kind="stable")]
        turns = np.arange(len(rows)) - np.searchsorted(places[rows], places[rows])
        labels = [f"g{place + 1} {turn + 1}" for place, turn in zip(places[rows], turns, strict=True)]
        yield name, _block(found, labels, quantities.index[rows])


def _by_estimability(fit: Fit) -> Integers:
    """The unidentifiable columns are a set that, if held at any values, would leave the others identified."""
    basis, surplus = fit.design.basis, len(fit.coefficients) - fit.npar
    last = np.zeros(0, np.int64)
    if surplus:
        from scipy.linalg import qr

        structure = find_structure(fit.design)
        null = basis.to_reported @ (structure.scale[:, None] * structure.null)
        last = basis.kept[qr(null.T * fit.design.spread, mode="r", pivoting=True)[1][:surplus]]
    dropped = np.setdiff1d(np.arange(len(fit.design.labels)), basis.kept)
    return np.concatenate([np.setdiff1d(basis.kept, last), np.sort(last), dropped])


def _overruled(matrix: Matrix, rate_link: str) -> Iterator[Note]:
    free = [link for real, link in enumerate(matrix.links, start=1) if real not in matrix.fixed]
    if rate_link != "log" and "log" in free:
        yield warning(
            f"The {rate_link} link is for probabilities, so counts and rates are fitted on the log scale. "
            "RMark would rebuild them wrongly from the coefficients, as in model.average(). Leave their "
            "`link` unset."
        )


def _warnings(fit: Fit, real: Block) -> Iterator[Note]:
    for status, meaning in MEANINGS.items():
        if names := [real.labels[row] or f"real {row + 1}" for row in np.flatnonzero(real.status == status)]:
            yield warning(f"{meaning} In {fit.model.name}: {listing(names, 6)}.")
    found = {SEVERAL_MAXIMA: fit.in_doubt, BARELY_DETERMINED: fit.is_barely_determined}
    found[HELD] = "boundary" not in real.status and fit.is_held
    for doubt, holds in found.items():
        if holds:
            yield warning(DOUBTS[doubt].format(fit.model.name))
