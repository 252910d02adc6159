"""The population that a design states: its true rates, and the animals that enter or are released."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cmrcore.analyses.planning.plan import Plan
from cmrcore.analyses.planning.population import Population, fateful
from cmrcore.analyses.planning.rates import CoveredRate, Rate, StatedRate, by_record
from cmrcore.analyses.planning.records import released, stated_groups
from cmrcore.data.histories import SEEN, Histories, format_number
from cmrcore.data.sessions import Sessions
from cmrcore.design.family import Family, Parameter
from cmrcore.families import family_of
from cmrcore.families.chains import ChainFamily
from cmrcore.families.chains.cohorts import first_events
from cmrcore.formulas.values import Factor, measured_factor
from cmrcore.settings.analysis import ParameterSpec
from cmrcore.support import limits
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError, at_key, listing, suggestion, warning

_RELEASES = Parameter("releases", trailing=1, built_ins=("time",), probability=False)
_SIZE = Parameter("N", timeless=True, links=("log",), built_ins=(), probability=False, never_seen=True)


def stated_population(plan: Plan, tables: Mapping[str, pd.DataFrame]) -> Population:
    family = planned_family(plan)
    groups = stated_groups(plan, family)
    family = family.shaped(groups, {each.name: ParameterSpec() for each in family.parameters})
    return entering_population(plan, family, groups, stated_rates(plan, family, groups), tables)


def planned_family(plan: Plan) -> Family:
    """In its default form, since `likelihood` says only how the data are analysed."""
    family = family_of(plan.analysis.model_copy(update={"likelihood": None}))
    caught = any(parameter.detection for parameter in family.parameters) and not family.has_sessions
    possible = dict.fromkeys(("transients", "emigration", "tag_loss"), bool(family.survival_and_capture))
    for key, allowed in (possible | {"losses": caught, "visits": "visits" in family.options}).items():
        if getattr(plan, key) and not allowed:
            form = f"the {family.name} family" + " with mixtures" * bool(family.mixtures)
            message = f"this cannot be simulated in {form}. Remove the key."
            raise InputError(message, key=(key,))
    if family.survival_and_capture and family.mixtures:
        message = f"the {family.name} family cannot be simulated with mixtures. State `heterogeneity`."
        raise InputError(message, key=("mixtures",))
    if not (family.survival_and_capture or isinstance(family, ChainFamily)):
        raise InputError(f"the {family.name} family cannot be simulated from a design.", key=("family",))
    return family


def true_parameters(family: Family, groups: Histories) -> dict[str, Parameter]:
    """Those under `truth`. A population has `N`, in place of any number never caught."""
    size = _SIZE
    if family.has_sessions:
        first, session = Sessions.joined_by_zeros(groups).first, {"session": measured_factor(groups.times)}
        size = replace(
            size, timeless=False, only=(*first.tolist(),), built_ins=("time",), by_occasion=session
        )
    parameters = {each.name: each for each in family.parameters if each.name not in family.abundances}
    if not family.samples_population:
        return parameters
    return {  # an animal that has not been caught has no cohort, and so no known age
        name: replace(each, built_ins=tuple(key for key in each.built_ins if key not in ("age", "cohort")))
        for name, each in (parameters | {"N": size}).items()
    }


def stated_rates(plan: Plan, family: Family, groups: Histories) -> dict[str, Rate]:
    parameters, own = true_parameters(family, groups), fateful(family)
    varying = [name for name in own if not (parameters[name].sums_to_one or parameters[name].timeless)]
    for key, names in {"truth": [*parameters], "heterogeneity": varying, "year_effects": varying}.items():
        for name in getattr(plan, key):
            if name not in names:
                message = f"'{name}' is not a parameter that can be set here. {suggestion(name, names)}"
                raise InputError(message, key=(key, name))
    rates: dict[str, Rate] = {}
    for name, stated in plan.truth.items():
        rates[name] = rate = StatedRate(parameters[name], stated, ("truth", name), by_animal=name in own)
        if (covered := parameters[name].covers) and covered not in plan.truth:
            rates[covered] = CoveredRate(parameters[covered], rate)
    capture = next((each for each in parameters.values() if each.detection), parameters[own[0]])
    losses = replace(capture, name="losses", by_slot={}, shares=(), per_unit_time=False)
    return rates | {"losses": StatedRate(losses, plan.losses, ("losses",))}


def entering_population(
    plan: Plan,
    family: Family,
    groups: Histories,
    rates: Mapping[str, Rate],
    tables: Mapping[str, pd.DataFrame],
) -> Population:
    """`groups` has a record for each group, in the order of its `group_table`."""
    if missing := [name for name in true_parameters(family, groups) if name not in rates]:
        raise InputError(f"give the true value of {listing(missing)} under truth.", key=("truth",))
    if groups.records * groups.occasions**2 > limits.DESIGN_CELLS // 10:
        message = f"groups x occasions x occasions is past the limit of {limits.DESIGN_CELLS // 10:,}."
        raise InputError(message, key=("occasions",))
    population, events = Population(plan, family, groups, rates, tables), [SEEN]
    if family.samples_population:
        population, expected = _entering(population)
    else:
        events = (first_events(family.chain(groups)) if isinstance(family, ChainFamily) else []) or events
        expected = _releases(population, events)
    expected, key = expected * plan.scale, ("truth",) if family.samples_population else ("releases",)
    for label in groups.group_table["group"].to_numpy()[expected.sum(axis=(1, 2)) == 0]:
        raise InputError(f"there are no animals in the group '{label}'. Give it some, or remove it.", key=key)
    group, entry, slot = cells = np.nonzero(expected)
    histories = released(population.histories, group, entry, np.array(events)[slot])
    histories = family.monitored(replace(histories, counts=expected[cells]), plan.visits or 1)
    return checked(replace(population, histories=histories), key)


def checked(population: Population, key: tuple[str, ...]) -> Population:
    if population.histories.counts.sum() > limits.SIMULATED_ANIMALS:
        raise InputError(f"there are more than the limit of {limits.SIMULATED_ANIMALS:,} animals.", key=key)
    population.common_rates  # noqa: B018
    return population


def _releases(groups: Population, events: list[int]) -> Floats:
    """Group x occasion x first event."""
    if groups.plan.releases is None:
        raise InputError("the key 'releases' is missing. Give the animals marked on each occasion.")
    states = {"stratum": Factor(np.array(events) - 1, groups.histories.symbols)} if len(events) > 1 else {}
    releases = StatedRate(replace(_RELEASES, by_slot=states), groups.plan.releases, ("releases",), False)
    return by_record(releases, groups.average)[..., 0]


def _entering(groups: Population) -> tuple[Population, Floats]:
    """With the true values that follow; and the animals expected to enter, as group x occasion x 1."""
    plan, family, histories = groups.plan, groups.family, groups.histories
    if plan.releases is not None:
        names = [name for name in true_parameters(family, histories) if name not in fateful(family)]
        message = f"in the {family.name} family animals enter by {' and '.join(names)}. Remove this key."
        raise InputError(message, key=("releases",))

    def rate(name: str) -> Floats:
        if plan.covariates and name in fateful(family):  # its coding must come from their whole range
            by_record(groups.rates[name], groups.typical)
        return by_record(groups.rates[name], groups.average)[:, :, 0, 0]

    with at_key("truth"):
        animals, derived = family.entries(rate, histories)
    if (short := (animals < -1e-9 * animals.max()).any(axis=0)).any():
        said = f"time {format_number(histories.times[short.argmax()])} the population shrinks by more"
        if not groups.from_saved_fit:
            message = (
                f"by {said} than its losses, which needs negative recruitment. Lower survival or the fall."
            )
            raise InputError(message, key=("truth",))
        histories = histories.with_notes(warning(f"By {said} than its losses. No animal enters then."))
    scaled = {name: own * (plan.scale if name in family.abundances else 1) for name, own in derived.items()}
    return replace(groups, histories=histories, derived=scaled), np.maximum(animals, 0)[..., None]
