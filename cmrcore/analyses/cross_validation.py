"""Comparing models by how well each predicts the histories of animals that it was not fitted to."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cmrcore.data.results import Results
from cmrcore.design.models import Model, find_model
from cmrcore.design.variables import Variables
from cmrcore.fitting.fit import fit_model
from cmrcore.running.saved import saved_analysis
from cmrcore.support import limits
from cmrcore.support.arrays import Floats
from cmrcore.support.executors import Executor, Threads, single_threaded_blas
from cmrcore.support.messages import InputError, Note, issue_warnings, listing, warning
from cmrcore.support.tables import make_table

_TABLE = {"model": str, "npar": int, "neg2lnl": float, "delta": float, "se": float, "surprises": float}
# In ln L. An estimate on the boundary stops at about -15 or beyond, in place of minus infinity.
_SURPRISE = -10.0


def cross_validate(fitted: Results, /, folds: int = 5, seed: int = 1, jobs: int | None = None) -> Results:
    """The table `cross_validation`: each model's -2 ln L for animals left out of its fit, best first."""
    if not isinstance(fitted, Results):
        raise InputError("give the results of a fit. For a folder, use cmrformats.read_results.")
    results = run_cross_validation(fitted, folds, seed, Threads.using(jobs))
    issue_warnings(results.notes)
    return results


def run_cross_validation(fitted: Results, folds: int, seed: int, executor: Executor) -> Results:
    prepared = saved_analysis(fitted)
    variables, converged = prepared.variables, fitted.models[fitted.models["converged"]]
    held_out = _dealt(variables.histories.counts, folds, seed)
    models = [find_model(name, prepared.models) for name in converged["model"]]
    if not models:
        raise InputError("no model of this fit converged, so there is none to cross-validate.")
    with single_threaded_blas():
        scores = list(executor.map(partial(_score, variables, held_out), models, "Cross-validating"))
    weights = held_out[held_out > 0]
    losses = -2 * np.array([predicted for predicted, _ in scores])
    columns = {
        "model": converged["model"].array,
        "npar": converged["npar"].array,
        **_ranking(losses, weights),
    }
    columns["surprises"] = [surprises for _, surprises in scores]
    table = make_table(_TABLE, columns).sort_values("neg2lnl", kind="stable", ignore_index=True)
    settings = {"folds": folds, "seed": seed}
    notes = list(_notes(table["model"][table["neg2lnl"].isna()], table["model"][table["surprises"] > 0]))
    return Results({"cross_validation": table}, "crossvalidate", settings, notes, fitted.inputs)


def _dealt(counts: Floats, folds: int, seed: int) -> Floats:
    """Fold x record: the animals dealt to each fold, at random."""
    if not isinstance(folds, int) or not 2 <= folds <= limits.FOLDS or not isinstance(seed, int) or seed < 0:
        raise InputError(f"folds must be a whole number from 2 to {limits.FOLDS}, and seed one from 0.")
    if (counts % 1).any() or counts.sum() < 2 * folds:
        raise InputError(f"{folds} folds need whole counts, of at least {2 * folds} animals in all.")
    dealt = np.random.default_rng(seed).multinomial(counts.astype(np.int64), np.full(folds, 1 / folds))
    return dealt.T.astype(np.float64)


def _score(variables: Variables, held_out: Floats, model: Model) -> tuple[Floats, float]:
    """The log probability of each record in each fold that holds it, and the animals all but ruled out."""
    everyone = _log_probabilities(model, variables, variables.histories.counts)
    predicted = np.array(
        [_log_probabilities(model, variables, variables.histories.counts - fold) for fold in held_out]
    )
    return predicted[held_out > 0], float(held_out[predicted - everyone < _SURPRISE].sum())


def _log_probabilities(model: Model, variables: Variables, counts: Floats) -> Floats:
    """Records with a count of 0 stay in the design, so that the fit can predict them."""
    histories = replace(variables.histories, counts=counts)
    fit = fit_model(model, variables.over(histories, variables.initial_ages, variables.pooled))
    if not fit.converged:
        return np.full(len(counts), np.nan)
    return model.family.log_probabilities(fit.design, fit.coefficients)


@np.errstate(invalid="ignore")
def _ranking(losses: Floats, weights: Floats) -> dict[str, Floats]:
    """The error is that of a model's difference from the best, as a sum over animals."""
    totals = losses @ weights
    excess = losses - losses[np.nan_to_num(totals, nan=np.inf).argmin()]
    delta = excess @ weights
    spread = (excess - delta[:, None] / weights.sum()) ** 2 @ weights
    return {"neg2lnl": totals, "delta": delta, "se": np.sqrt(spread * weights.sum() / (weights.sum() - 1))}


def _notes(unscored: Iterable[str], surprised: Iterable[str]) -> Iterator[Note]:
    if names := listing(unscored):
        yield warning(f"There is no score for {names}: a fit did not converge, or ruled out a history.")
    if names := listing(surprised):
        yield warning(
            f"For {names}, an estimate on the boundary all but rules out some animals that were left out "
            "(`surprises`). The score is then arbitrarily poor: the data are too sparse for that model."
        )
