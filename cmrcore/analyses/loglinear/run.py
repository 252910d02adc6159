"""The tables of a log-linear analysis. Each group has terms of its own."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from cmrcore.analyses.inputs import arranged_input
from cmrcore.analyses.loglinear.counts import group_counts
from cmrcore.analyses.loglinear.estimates import coefficient_rows, estimate_rows
from cmrcore.analyses.loglinear.poisson import PoissonFit, fit_counts, with_trap
from cmrcore.data.histories import Histories, format_number
from cmrcore.data.results import Results
from cmrcore.data.summaries import grouped_table
from cmrcore.design.dual import Dual
from cmrcore.design.selection import analysable
from cmrcore.inference.criteria import criteria
from cmrcore.inference.ratio_tests import chi_square
from cmrcore.inference.schemas import SCHEMAS
from cmrcore.support.arrays import Floats
from cmrcore.support.executors import single_threaded_blas
from cmrcore.support.messages import InputError, Note, issue_warnings, listing, notice, warning
from cmrcore.support.tables import ESTIMATE, TESTS, Row, Schema, covariance_table, make_table

_BETA = {"model": str, "group": str, "parameter": str, "term": str, **ESTIMATE, "status": str}
_JOLLY = {"model": str, "quantity": str, "group": str, "time": float, **ESTIMATE, "status": str}
_HISTORIES = {"group": str, "history": str, "observed": float, "expected": float, "residual": float}
_SPARSE_SHARE = 0.2  # of the histories, with a fitted count below 1


def loglinear(
    data: Histories | pd.DataFrame,
    *,
    constant_p: bool = False,
    bounded: bool = True,
    trap: bool = False,
    omit: str | Sequence[str] = (),
    **data_keys: Any,
) -> Results:
    """Cormack's log-linear models: `models`, `beta`, `beta_vcov`, `jolly`, `tests` and `histories`.

    `bounded` holds at 0 the terms that would mean negative births or survival above 1.
    `trap` adds a term for capture on successive occasions, and tests it.
    `omit` lists histories to leave out, such as "111111", or "singles" for all those with one capture.
    Other keywords are keys of an analysis file's `data` block, such as `groups` and `intervals`.
    """
    omitted = [omit] if isinstance(omit, str | int) else list(omit)
    results = run_loglinear(arranged_input(data, data_keys), constant_p, bounded, trap, omitted)
    issue_warnings(results.notes)
    return results


def run_loglinear(
    histories: Histories, constant_p: bool, bounded: bool, trap: bool, omit: Sequence[str]
) -> Results:
    histories = analysable(histories)
    name, times = "p(~1)" if constant_p else "p(~time)", histories.times
    full_name = name.replace(")", "+trap)") if trap else name
    with single_threaded_blas():
        plain = _fits(histories, constant_p, bounded, omit)
        fits = [with_trap(fit) for fit in plain] if trap else plain
        tables = {
            "models": _models(full_name, fits),
            "beta": _by_group(_BETA, full_name, [coefficient_rows(f, times, trap) for f in fits], histories),
            "jolly": _by_group(_JOLLY, name, [estimate_rows(fit, times) for fit in plain], histories),
            "tests": make_table(TESTS, [*_fit_tests(fits), *([_trap_test(plain, fits)] if trap else [])]),
            "histories": _residuals(fits, histories),
        }
        tables["beta_vcov"] = _covariances(full_name, fits, tables["beta"])
    notes = [*histories.notes, *_fit_notes([*plain, *fits], fits, trap), *_estimate_notes(tables["jolly"])]
    settings = {"constant_p": constant_p, "bounded": bounded, "trap": trap, "omit": list(omit)}
    return Results(tables, "loglinear", settings, notes)


def _fits(histories: Histories, constant_p: bool, bounded: bool, omit: Sequence[str]) -> list[PoissonFit]:
    groups = group_counts(histories, constant_p, omit)
    for label, counts in zip(histories.group_labels, groups, strict=True):
        if not counts.observed[~counts.omitted & (counts.terms.captures.sum(axis=1) > 1)].any():
            who = f"of group {label} " * (len(groups) > 1) + "that is kept " * bool(omit)
            raise InputError(
                f"no animal {who}was caught twice, so nothing can be estimated.", histories.source
            )
    return [fit_counts(counts, bounded) for counts in groups]


def _by_group(schema: Schema, model: str, parts: list[Iterator[Row]], histories: Histories) -> pd.DataFrame:
    rows = [{"group": group, "model": model} | row for group, part in enumerate(parts) for row in part]
    return grouped_table(schema, rows, histories)


def _covariances(name: str, fits: list[PoissonFit], beta: pd.DataFrame) -> pd.DataFrame:
    """Null for a term without a standard error. The groups are independent."""
    terms = len(beta) // len(fits)
    matrix = block_diag(*(fit.covariance[:terms, :terms] for fit in fits))
    known = np.where(beta["status"] == "ok", 1, np.nan)
    labels = beta["parameter"] + ":" + beta["term"]
    labels = beta["group"] + ":" + labels if len(fits) > 1 else labels
    return covariance_table([(name, labels.to_numpy(object), matrix * known * known[:, None])], str)


def _deviance(fits: list[PoissonFit]) -> tuple[float, int]:
    return sum(fit.deviance for fit in fits), sum(len(fit.kept[0]) - fit.npar for fit in fits)


def _models(name: str, fits: list[PoissonFit]) -> pd.DataFrame:
    neg2lnl, npar = sum(fit.neg2lnl for fit in fits), sum(fit.npar for fit in fits)
    animals, (deviance, df) = sum(fit.counts.totals[0] for fit in fits), _deviance(fits)
    row = {"model": name, "family": "loglinear", "npar": npar, "neg2lnl": neg2lnl, "ess": animals, "chat": 1}
    row |= {"n_columns": sum(int(fit.free.sum()) for fit in fits), "deviance": deviance, "deviance_df": df}
    row |= {"delta": 0, "weight": 1, "converged": all(fit.converged for fit in fits)}
    return make_table(SCHEMAS["models"], [row | criteria(neg2lnl, npar, animals)])


def _is_sparse(fits: list[PoissonFit]) -> bool:
    return bool(np.mean([fit.kept[1] < 1 for fit in fits]) > _SPARSE_SHARE)


def _fit_tests(fits: list[PoissonFit]) -> Iterator[Row]:
    deviance, df = _deviance(fits)
    pearson = sum(float((_pearson_residuals(*fit.kept) ** 2).sum()) for fit in fits)
    for method, statistic in ("lrt", deviance), ("chisq", pearson):
        row = {"test": "fit"} | chi_square(method, statistic, df)
        yield row | {"p_value": None} if df == 0 or _is_sparse(fits) else row


def _trap_test(plain: list[PoissonFit], fits: list[PoissonFit]) -> Row:
    (before, more), (after, fewer) = _deviance(plain), _deviance(fits)
    statistic = max(before - after, 0) if more > fewer else np.nan
    return {"test": "trap"} | chi_square("lrt", statistic, more - fewer)


def _pearson_residuals(observed: Floats, expected: Floats) -> Floats:
    return np.asarray((observed - expected) / np.sqrt(np.maximum(expected, 1e-300)))


def _residuals(fits: list[PoissonFit], histories: Histories) -> pd.DataFrame:
    terms, omitted = fits[0].counts.terms, fits[0].counts.omitted
    texts = (terms.captures + ord("0")).view(f"S{terms.occasions}").ravel().astype(str).astype(object)
    observed = np.concatenate([fit.counts.observed for fit in fits])
    expected = np.concatenate([_known_expected(fit) for fit in fits])
    columns = {
        "group": np.array(histories.group_labels, object).repeat(len(texts)),
        "history": np.tile(texts, len(fits)),
        "observed": observed,
        "expected": expected,
        "residual": _pearson_residuals(observed, expected),
        "omitted": np.tile(omitted, len(fits)),
    }
    return make_table(_HISTORIES | {"omitted": bool}, columns)


def _known_expected(fit: PoissonFit) -> Floats:
    """The other histories may say nothing of an omitted one."""
    expected, counts = fit.expected.copy(), fit.counts
    logs = Dual(counts.omitted_rows @ fit.point, counts.omitted_rows)
    unknown = fit.is_aliased(logs) | fit.runs_away(logs.exp())
    expected[np.flatnonzero(counts.omitted)[unknown]] = np.nan
    return expected


def _fit_notes(every: list[PoissonFit], fits: list[PoissonFit], trap: bool) -> Iterator[Note]:
    if not all(fit.converged for fit in every):
        yield warning("The fit did not converge, so its figures cannot be trusted. Try a constant p.")
    if _is_sparse(fits):
        yield notice(
            "Over a fifth of the histories expect less than one animal, so the deviance is not chi-square "
            "and has no P-value. `cmr gof` pools sparse histories."
        )
    if trap:
        yield notice("The table `jolly` is from the model without the trap term, which changes what p means.")
    if fits[0].counts.omitted.any():
        yield notice("Every N includes the observed less the fitted count of the omitted histories.")


def _estimate_notes(jolly: pd.DataFrame) -> Iterator[Note]:
    quantity, value = jolly["quantity"], jolly["estimate"]
    problems = {
        "No estimate, because the histories used do not determine one": value.isna(),
        "Survival above 1": (quantity == "Phi") & (value > 1),
        "Entries below 0": (quantity == "B") & (value < 0),
        "On the boundary, and so without a standard error": jolly["status"] == "boundary",
    }
    groups = jolly["group"].nunique() > 1
    for problem, rows in problems.items():
        places = [
            f"{name} ({f'group {group}, ' * groups}time {format_number(time)})"
            for name, group, time in jolly.loc[rows, ["quantity", "group", "time"]].to_numpy()
        ]
        if places:
            yield warning(f"{problem}: {listing(places, 6)}.")
