"""The variance inflation factor c-hat: given, or estimated from a fit test or from a model's residuals."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cmrcore.assessment.simulated_chat import bootstrap_chat, median_chat
from cmrcore.data.histories import NOT_SAMPLED
from cmrcore.design.animal_effects import animal_effects
from cmrcore.design.models import Model, find_model
from cmrcore.design.pooling import individual_covariates, pooled_variables, sources_used
from cmrcore.design.variables import Variables
from cmrcore.fitting.fit import fit_model
from cmrcore.fitting.fitted import Fit
from cmrcore.inference.saturated import lack_of_fit, multinomials
from cmrcore.settings.analysis import Chat
from cmrcore.support.executors import Executor
from cmrcore.support.messages import InputError, Note, listing, notice, warning


def estimate_chat(
    spec: Chat, variables: Variables, models: Sequence[Model], fit: Callable[[str], Fit], executor: Executor
) -> tuple[float, float | None, list[Note]]:
    """The value to use, its degrees of freedom, and what to tell the user."""
    value, df, notes = spec.value or 1.0, spec.df, list[Note]()
    if spec.method == "gof":
        from cmrcore.assessment.gof.overall import overall_fit

        judged = [find_model(spec.model, models)] if spec.model else models
        statistic, df, notes, all_df = overall_fit(variables, spec, judged)
        if not all_df:
            raise InputError("the fit tests have no degrees of freedom on these data. Give chat as a number.")
        if not df:
            return 1.0, None, [*notes, notice("c-hat is taken as 1.")]
        value = statistic / df
        if value > 1:
            notes += _heterogeneity_counted(variables, judged)
    elif spec.method:
        model = find_model(spec.model or "", models)
        _check_countable(spec, variables, model)
        pooled = fit(model.name) if variables.pooled else fit_model(model, pooled_variables(variables))
        value, df, notes = _from_model(spec, pooled, executor)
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


def _heterogeneity_counted(variables: Variables, models: Sequence[Model]) -> Iterator[Note]:
    names = [
        model.name
        for model in models
        if animal_effects(variables.histories, model.parameters) or model.family.mixtures
    ]
    if names:
        yield warning(
            f"The fit tests count hidden differences between animals as lack of fit, though "
            f"{listing(names, 2)} can explain them, so c-hat may be too high. For mixtures, use "
            "'chat: {method: bootstrap, model: NAME}'."
        )


def _check_countable(spec: Chat, variables: Variables, model: Model) -> None:
    family, compares = model.family, f"the {spec.method} c-hat compares counts of histories"
    simulates = spec.method in ("bootstrap", "median")
    if not family.conditions_on_release and (family.has_entries or not simulates):
        other = "'chat: gof'" if family.has_entries else "the bootstrap"
        raise InputError(f"{compares} given their release, which {family.name} does not. Use {other}.")
    if spec.method == "fletcher" and (family.data_type != "live" or family.has_sessions):
        raise InputError(f"Fletcher's c-hat is not defined here for {family.name}. Use the bootstrap.")
    if variables.histories.deaths_hide_dots:
        raise InputError(
            f"{compares} among animals with the same dots, but a death hides an animal's dots. Put animals "
            "with the same dots in one group, or give chat as a number."
        )
    by_marking = not sources_used(variables, [model]).isdisjoint(["age", "cohort"])
    if by_marking and family.saturated(variables.histories, True):
        raise InputError(
            f"the deviance of {family.name} is measured from a model of group and time, so the {spec.method} "
            f"c-hat cannot judge {model.name}, which has age or cohort. Name another, or give a number."
        )
    if used := individual_covariates(variables, [model]):
        raise InputError(
            f"{compares}, so it needs a model without individual covariates, but {model.name} has "
            f"{listing(used)}. Name another, or use 'chat: gof'."
        )


def _from_model(spec: Chat, fit: Fit, executor: Executor) -> tuple[float, float | None, list[Note]]:
    variables = fit.design.variables
    if not fit.converged or fit.design.random or fit.design.animal_effects:
        raise InputError(
            f"{fit.model.name} must converge, and have no random effect, to give c-hat. Name another."
        )
    lack = lack_of_fit(fit.design, fit.coefficients, fit.npar, variables.histories, variables.initial_ages)
    if spec.method == "bootstrap":
        value, note = bootstrap_chat(fit, lack[0], spec, executor)
        return value, None, [note]
    value, df = _fletcher(fit) if spec.method == "fletcher" else lack
    if df <= 0:
        raise InputError(f"{fit.model.name} leaves no degrees of freedom for c-hat. Name a smaller model.")
    if spec.method == "median":
        value, note = median_chat(fit, value / df, spec, executor)
        return value, None, [note]
    return value / df, float(df), []


def _fletcher(fit: Fit) -> tuple[float, float]:
    """Pearson's statistic over every possible history, divided by Fletcher's (2012) 1 + s; and its df."""
    histories = fit.design.tracks.histories
    if histories.lost.any() or (histories.codes == NOT_SAMPLED).any():
        raise InputError(
            "Fletcher's c-hat is not defined here for losses on capture or dots. Use the bootstrap."
        )
    multinomial, informative = multinomials(fit.model.family, histories, fit.design.variables.initial_ages)
    totals = np.bincount(multinomial, histories.counts)[multinomial]
    probabilities = np.exp(fit.model.family.log_probabilities(fit.design, fit.coefficients))
    observed, expected = histories.counts[informative], (totals * probabilities)[informative]
    cohorts = np.flatnonzero(informative)[np.unique(multinomial[informative], return_index=True)[1]]
    later = np.arange(histories.occasions) > histories.first[cohorts, None]
    capture = next(parameter.name for parameter in fit.model.family.parameters if parameter.detection)
    sampled = later & fit.rates(capture)[cohorts].any(axis=2)  # not where it is fixed at 0
    cells = float((2.0 ** sampled.sum(axis=1)).sum())
    pearson = float((observed**2 / expected).sum() - observed.sum())
    free = cells - len(cohorts)
    return pearson / (1 + float((observed / expected).sum() - cells) / free), free - fit.npar
