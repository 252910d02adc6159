"""A population whose rates are those of a saved fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cmrcore.analyses.planning.abundance import expected_caught
from cmrcore.analyses.planning.plan import Plan, Stated
from cmrcore.analyses.planning.population import Population, lengths
from cmrcore.analyses.planning.rates import CoveredRate, Rate, SavedRate, StatedRate
from cmrcore.analyses.planning.records import released
from cmrcore.analyses.planning.stated import (
    checked,
    entering_population,
    planned_family,
    stated_rates,
    true_parameters,
)
from cmrcore.data.histories import NOT_SAMPLED, Histories, format_number
from cmrcore.data.results import Results
from cmrcore.design.family import Parameter
from cmrcore.design.models import find_name
from cmrcore.fitting.fitted import Fit
from cmrcore.running.saved import saved_analysis
from cmrcore.settings.analysis import Analysis
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError, at_key, notice, warning

_FROM_THE_FIT = (
    *("family", "states", "mixtures", "structure", "occasions", "begin_time", "intervals"),
    *("groups", "levels", "initial_age", "covariates"),
)


def saved_population(plan: Plan, saved: Results, tables: Mapping[str, pd.DataFrame]) -> Population:
    """The fit's own animals are released again, unless others enter. `truth` overrides its parameters."""
    for key in plan.model_fields_set.intersection(_FROM_THE_FIT):
        raise InputError("this comes from the saved fit. Remove the key.", key=(key,))
    with at_key("from"):
        prepared = saved_analysis(saved)
        if prepared.analysis.data.begin_times or prepared.analysis.data.age_unit:
            raise InputError("a fit with begin_times or age_unit cannot be simulated. Refit without them.")
    with at_key("true_model"):
        converged = saved.models["model"][saved.models["converged"]].tolist()
        name = find_name(plan.true_model or next(iter(converged), "that converged"), converged)
    fit = prepared.fit(name)
    plan, model = _inheriting(plan, prepared.analysis, fit), fit.model
    tables = {**prepared.design_tables, **tables}
    animals = _anonymous(prepared.variables.histories).with_notes(notice(f"The rates are those of {name}."))
    family = planned_family(plan).shaped(animals, model.parameters)
    estimates = _saved_rates(saved, name, fit, true_parameters(family, animals))
    rates = estimates | {
        own: rate
        for own, rate in stated_rates(plan, family, animals).items()
        if own in model.shared or not isinstance(rate, CoveredRate)
    }
    if family.samples_population or plan.releases is not None:
        _check_units(fit, plan)
        groups = _groups(animals, fit)
        if "N" in true_parameters(family, animals) and "N" not in rates:
            rates["N"] = _size(Population(plan, family, groups, estimates, tables), animals)
        return entering_population(plan, family, groups, rates, tables)
    if plan.visits:
        raise InputError("the fit's own nests keep their visits. State `releases` too.", key=("visits",))
    if "visits" in family.options:
        animals = animals.with_notes(
            warning(
                "A nest that failed is followed only to its last visit, however long it now survives, so "
                "this study is less precise than the fitted one. To plan one, state `releases` and `visits`."
            )
        )
    if prepared.histories.is_marray:
        animals = animals.with_notes(
            warning(
                "The fit is of an m-array, whose records are releases and not animals. Each becomes a newly "
                "marked animal, which makes the study larger. State `releases` to choose its size."
            )
        )
    fitted = _own_rates(fit, [each for each in family.parameters if each.name not in plan.truth])
    animals = replace(animals, counts=animals.counts * plan.scale)
    return checked(Population(plan, family, animals, rates, tables, fitted), ("scale",))


def _check_units(fit: Fit, plan: Plan) -> None:
    """Recruits are per unit of survival's time, but are no power that could be brought to the data's unit."""
    family = fit.design.family
    if any(spec.interval is not None for spec in fit.model.parameters.values()):
        for each in family.parameters:
            if not (each.probability or each.per_unit_time or each.name in (*family.abundances, *plan.truth)):
                message = f"the saved {each.name} is in the unit of the model's own `interval`."
                raise InputError(f"{message} State it under truth, or refit without that.", key=("from",))


def _inheriting(plan: Plan, analysis: Analysis, fit: Fit) -> Plan:
    inherited = {key: getattr(analysis, key) for key in ("family", "mixtures", "structure")} | {
        "true_model": fit.model.name,
        "likelihood": plan.likelihood or analysis.likelihood,
        "nesting_period": plan.nesting_period or analysis.nesting_period,
        "design": analysis.design | plan.design,
        "heterogeneity": _animal_effects(fit, plan) | plan.heterogeneity,
    }
    return plan.model_copy(update=inherited)


def _own_rates(fit: Fit, parameters: list[Parameter]) -> dict[str, Floats]:
    """Record x occasion x slot x td, with both states of td, and per unit of time."""
    tracks, over_intervals = fit.design.tracks, fit.design.all_probabilities(fit.coefficients)
    rates: dict[str, Floats] = {}
    for parameter in parameters:
        by_track = np.nan_to_num(over_intervals[parameter.name]) * np.ones(2)
        powers = 1 / lengths(parameter, tracks.histories)
        rates[parameter.name] = by_track[tracks.of_record] ** powers[:, None, None]
    return rates


def _anonymous(histories: Histories) -> Histories:
    """An animal that was lost or died may now live on, and then misses the occasions that its group did."""
    nobody = np.zeros(histories.records, bool)
    later = np.arange(histories.occasions) > histories.first[:, None]
    codes = np.where(histories.skipped[histories.group_index] & later, np.int8(NOT_SAMPLED), histories.codes)
    unmarked = replace(histories, codes=codes, lost=nobody, injected=nobody)
    return replace(unmarked, ids=None, lines=None, source=None, notes=())


def _saved_rates(
    saved: Results, model: str, fit: Fit, parameters: Mapping[str, Parameter]
) -> dict[str, Rate]:
    """Where N is not a parameter, it is the abundance that the fit derives, if any."""
    real, cells = saved.real[saved.real["model"] == model], fit.design.cells
    if abundances := fit.design.family.abundances:
        derived = saved.derived[
            (saved.derived["model"] == model) & saved.derived["quantity"].isin(abundances)
        ]
        labelled = derived["time"].map(lambda time: float(format_number(time)))  # as the times in `real` are
        sizes = derived.assign(parameter="N", time=labelled)
        real = pd.concat([real[real["parameter"] != "N"], sizes], ignore_index=True)
    return {
        name: SavedRate(parameter, real, cells[name].encoder.predictor if name in cells else None)
        for name, parameter in parameters.items()
        if name != "N" or (real["parameter"] == name).any()
    }


def _size(groups: Population, animals: Histories) -> Rate:
    """The N at which the fit's own rates would catch as many animals as it has."""
    plan, family, histories = Plan(truth={"N": 1}), groups.family, groups.histories
    rates = {**groups.rates, **stated_rates(plan, family, histories)}
    plan = groups.plan.model_copy(update={"scale": 1})
    each = expected_caught(entering_population(plan, family, histories, rates, groups.tables))
    sizes = np.bincount(animals.group_index, animals.counts) / each
    stated: Stated = dict(zip(histories.group_labels, sizes.tolist(), strict=True))
    return StatedRate(rates["N"].parameter, stated, ("from",), by_animal=False)


def _animal_effects(fit: Fit, plan: Plan) -> dict[str, float]:
    """The standard deviations of the fit's effects for each animal, which `heterogeneity` puts on logits."""
    deviations: dict[str, float] = {}
    for effect in fit.design.animal_effects:
        if effect.parameter in fit.model.shared:  # it has the effect of the parameter that covers it
            continue
        predictor = fit.design.cells[effect.parameter].encoder.predictor
        if effect.parameter in plan.truth or effect.parameter in plan.heterogeneity:
            continue
        if (predictor.spec.link or predictor.parameter.links[0]) != "logit" or predictor.spec.interval:
            message = f"the effect of each animal on {effect.parameter} is not on the logit of its rate."
            raise InputError(f"{message} State one under heterogeneity, or refit.", key=("from",))
        deviations[effect.parameter] = abs(float(fit.coefficients[effect.columns[0]]))
        if (covered := predictor.parameter.covers) and covered not in fit.model.shared:
            deviations.setdefault(covered, 0.0)
    return deviations


def _groups(animals: Histories, fit: Fit) -> Histories:
    groups = animals.take(np.unique(animals.group_index, return_index=True)[1])
    groups = replace(groups, counts=np.ones(groups.records), variables=groups.variables[list(groups.groups)])
    groups = released(groups, np.arange(groups.records), np.zeros(groups.records, np.int64))
    if fit.design.has_individual_covariates:
        groups = groups.with_notes(
            notice("New animals enter, so individual covariates are held at their means.")
        )
    if animals.dot_keys:
        groups = groups.with_notes(
            warning(
                "New animals enter, and have none of the fit's dots. Every occasion is sampled, so this "
                "study is more precise than the fitted one."
            )
        )
    return groups
