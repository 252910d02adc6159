"""A population whose rates are those of a saved fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cmrcore.analyses.planning.plan import Plan
from cmrcore.analyses.planning.population import Population, checked, entering_population, stated_rates
from cmrcore.analyses.planning.rates import Rate, SavedRate
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.design.models import find_name
from cmrcore.families import find_family
from cmrcore.fitting.fitted import Fit
from cmrcore.running.saved import saved_analysis
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError, at_key, notice, warning

_FROM_THE_FIT = (
    "family",
    "occasions",
    "begin_time",
    "intervals",
    "groups",
    "levels",
    "initial_age",
    "covariates",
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
    analysis, fit = prepared.analysis, prepared.fit(name)
    inherited = {
        "family": analysis.family,
        "true_model": name,
        "likelihood": plan.likelihood or analysis.likelihood,
        "design": analysis.design | plan.design,
    }
    plan, family = plan.model_copy(update=inherited), find_family(analysis.family)
    real = saved.real[saved.real["model"] == name]
    predictors = {name: cells.encoder.predictor for name, cells in fit.design.cells.items()}
    rates: dict[str, Rate] = {
        parameter.name: SavedRate(parameter, real, predictors.get(parameter.name))
        for parameter in family.parameters
    }
    rates |= stated_rates(plan, family)
    tables = {**prepared.design_tables, **tables}
    animals = _anonymous(prepared.variables.histories).with_notes(notice(f"The rates are those of {name}."))
    if family.has_entries or plan.releases is not None:
        return entering_population(plan, family, _groups(animals, fit), rates, tables)
    if prepared.histories.is_marray:
        animals = animals.with_notes(
            warning(
                "The fit is of an m-array, whose records are releases and not animals. Each becomes a newly "
                "marked animal, which makes the study larger. State `releases` to choose its size."
            )
        )
    fitted = {
        parameter.name: _per_unit_time(
            fit, parameter.name, animals.intervals if parameter.per_unit_time else 1
        )
        for parameter in family.parameters
        if parameter.name not in plan.truth
    }
    animals = replace(animals, counts=animals.counts * plan.scale)
    return checked(Population(plan, family, animals, rates, tables, fitted), ("scale",))


def _anonymous(histories: Histories) -> Histories:
    nobody = np.zeros(histories.records, bool)
    return replace(histories, lost=nobody, injected=nobody, ids=None, lines=None, source=None, notes=())


def _per_unit_time(fit: Fit, parameter: str, intervals: Floats | int) -> Floats:
    rates: Floats = np.nan_to_num(fit.rates(parameter)) * np.ones(2)
    rates[:, :-1] **= 1 / np.reshape(intervals, (-1, 1))
    return rates


def _groups(animals: Histories, fit: Fit) -> Histories:
    groups = animals.take(np.unique(animals.group_index, return_index=True)[1])
    codes = np.eye(1, groups.occasions, dtype=np.int8).repeat(groups.records, axis=0)
    groups = replace(groups, codes=codes, variables=groups.variables[list(groups.groups)])
    if any(cells.encoder.per_animal for cells in fit.design.cells.values()):
        return groups.with_notes(
            notice("New animals enter, so individual covariates are held at their means.")
        )
    return groups
