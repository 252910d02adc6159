"""The variance inflation factor c-hat: given, or estimated from a fit test or from a model's residuals."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cmrcore.data.histories import NOT_SAMPLED, SEEN, Histories
from cmrcore.design.models import Model, find_model
from cmrcore.design.tracks import spells_of
from cmrcore.design.variables import Variables
from cmrcore.fitting.fit import Fit, fit_model
from cmrcore.fitting.optimiser import Climber
from cmrcore.fitting.search import ascend
from cmrcore.inference.saturated import multinomials, saturated
from cmrcore.running.preparation import distinct_histories, individual_covariates, pooled_variables
from cmrcore.settings.analysis import Chat
from cmrcore.support.executors import Executor
from cmrcore.support.messages import InputError, Note, listing, notice, warning

_REPLICATES_PER_TASK = 20


def estimate_chat(
    spec: Chat, variables: Variables, models: Sequence[Model], fit: Callable[[str], Fit], executor: Executor
) -> tuple[float, float | None, list[Note]]:
    """The value to use, its degrees of freedom, and what to tell the user."""
    value, df, notes = spec.value or 1.0, spec.df, list[Note]()
    if spec.method == "gof":
        from cmrcore.analyses.gof import overall_fit

        judged = [find_model(spec.model, models)] if spec.model else models
        statistic, df, notes, all_df = overall_fit(variables, spec, judged)
        if not all_df:
            raise InputError("the fit tests have no degrees of freedom on these data. Give chat as a number.")
        if not df:
            return 1.0, None, [*notes, notice("c-hat is taken as 1.")]
        value = statistic / df
    elif spec.method:
        model = find_model(spec.model or "", models)
        _check_countable(spec, variables, model)
        pooled = fit(model.name) if variables.pooled else fit_model(model, pooled_variables(variables))
        value, df = _from_model(spec, pooled, executor)
    if spec.method:
        notes.append(
            notice(
                f"c-hat is {value:.3f}, by the method '{spec.method}'" + (f", on {df:g} df." if df else ".")
            )
        )
    if value < 1:
        notes.append(notice(f"A c-hat below 1 ({value:.3f}) is used as 1."))
    if value > 4:
        notes.append(
            warning(
                f"c-hat is {value:.2f}. Above about 4 the cause is usually a model whose structure is "
                "inadequate, and inflating variances does not mend that (Anderson, Burnham and White "
                "1994). Look at the fit tests."
            )
        )
    return (value, df, notes) if value > 1 or (value == 1 and not spec.method) else (1.0, None, notes)


def _check_countable(spec: Chat, variables: Variables, model: Model) -> None:
    family, compares = model.family, f"the {spec.method} c-hat compares counts of histories"
    if not family.conditions_on_release:
        raise InputError(f"{compares} given their release, which {family.name} does not. Use 'chat: gof'.")
    if used := individual_covariates(variables, [model]):
        raise InputError(
            f"{compares}, so it needs a model without individual covariates, but {model.name} has "
            f"{listing(used)}. Name another, or use 'chat: gof'."
        )


def _from_model(spec: Chat, fit: Fit, executor: Executor) -> tuple[float, float | None]:
    family, variables = fit.model.family, fit.design.variables
    if not fit.converged or fit.design.random:
        raise InputError(
            f"{fit.model.name} must converge, and have no random effect, to give c-hat. Name another."
        )
    best, cells = saturated(family, variables.histories, variables.initial_ages, True)
    if spec.method == "bootstrap":
        return (fit.neg2lnl - best) / _mean_simulated_deviance(fit, spec, executor), None
    value, df = (fit.neg2lnl - best, cells - fit.npar) if spec.method == "deviance" else _fletcher(fit)
    if df <= 0:
        raise InputError(f"{fit.model.name} leaves no degrees of freedom for c-hat. Name a smaller model.")
    return value / df, float(df)


def _fletcher(fit: Fit) -> tuple[float, float]:
    """Pearson's statistic over every possible history, divided by Fletcher's (2012) 1 + s; and its df."""
    histories = fit.design.tracks.histories
    if histories.lost.any() or (histories.codes == NOT_SAMPLED).any():
        raise InputError(
            "Fletcher's c-hat is not defined here for losses on capture or dots. Use the bootstrap."
        )
    multinomial, informative = multinomials(fit.model.family, histories, fit.design.variables.initial_ages)
    totals = np.bincount(multinomial, histories.counts)[multinomial]
    expected = (totals * np.exp(fit.model.family.log_probabilities(fit.design, fit.coefficients)))[
        informative
    ]
    observed = histories.counts[informative]
    cohorts = np.flatnonzero(informative)[np.unique(multinomial[informative], return_index=True)[1]]
    later = np.arange(histories.occasions) > histories.first[cohorts, None]
    sampled = later & fit.rates("p")[cohorts].any(axis=2)  # not where p is fixed at 0
    cells = float((2.0 ** sampled.sum(axis=1)).sum())
    pearson = float((observed**2 / expected).sum() - observed.sum())
    free = cells - len(cohorts)
    return pearson / (1 + float((observed / expected).sum() - cells) / free), free - fit.npar


def _mean_simulated_deviance(fit: Fit, spec: Chat, executor: Executor) -> float:
    if (fit.design.tracks.histories.counts % 1).any():
        raise InputError("a bootstrap needs whole numbers of animals, but some counts are fractional.")
    starts = range(0, spec.replicates, _REPLICATES_PER_TASK)
    tasks = [range(start, min(start + _REPLICATES_PER_TASK, spec.replicates)) for start in starts]
    batches = executor.map(
        partial(_simulated_deviances, fit, spec.seed), tasks, "Bootstrapping c-hat", fit.design.is_small
    )
    return float(np.mean([deviance for batch in batches for deviance in batch]))


def _simulated_deviances(fit: Fit, seed: int, replicates: range) -> list[float]:
    """The same animals are released again. Only their spells change, so the design is reused."""
    from cmrcore.analyses.planning.fates import simulate_fates

    design, observed = fit.design, fit.design.tracks.histories
    records = np.arange(observed.records).repeat(observed.counts.astype(np.int64))
    survival, capture = fit.rates("Phi")[records, :-1], fit.rates("p")[records, 1:]
    animals = replace(observed.take(records), counts=np.ones(len(records)))
    climber, deviances = Climber(design.metric), []
    ages, track = design.variables.initial_ages, design.tracks.of_record[records]
    given = [track, animals.injected, *([] if ages is None else [ages[records]])]
    for replicate in replicates:
        rng = np.random.default_rng([seed, replicate])
        simulated = _with_losses(animals, simulate_fates(animals.first, survival, capture, rng), rng)
        numbers, first = distinct_histories(simulated, [*given, simulated.lost])
        pooled = replace(simulated.take(first), counts=np.bincount(numbers).astype(np.float64))
        spells, release, recapture, count = spells_of(pooled, track[first])
        layout = design.layout._replace(
            track_spells=spells, spell_release=release, spell_capture=recapture, spell_count=count
        )
        again = replace(design, layout=layout)
        start = design.start if fit.curvature.flat else fit.coefficients
        summit = ascend(again, again.log_likelihood, climber, start)
        best, _ = saturated(design.family, pooled, None if ages is None else ages[records[first]], True)
        deviances.append(-2 * summit.value - best)
    return deviances


def _with_losses(animals: Histories, codes: np.ndarray, rng: np.random.Generator) -> Histories:
    """Losses at first capture are kept; later ones happen at each occasion's observed rate."""
    occasions = np.arange(animals.occasions)
    lost = animals.lost & (animals.first == animals.last)
    recaptured = ((animals.codes == SEEN) & (occasions > animals.first[:, None])).sum(axis=0)
    rates = np.bincount(animals.last[animals.lost & ~lost], minlength=animals.occasions) / np.maximum(
        recaptured, 1
    )
    for occasion in occasions[1:]:
        later = occasion > animals.first
        codes[lost & later, occasion] = 0
        lost = lost | later & (codes[:, occasion] == SEEN) & (rng.random(len(codes)) < rates[occasion])
    return replace(
        animals, codes=np.where(animals.codes == NOT_SAMPLED, NOT_SAMPLED, codes).astype(np.int8), lost=lost
    )
