"""The animals of a planned study, and their true rates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from cmrcore.analyses.planning.fates import Entrants
from cmrcore.analyses.planning.plan import Plan
from cmrcore.analyses.planning.rates import Rate, SavedRate, StatedRate, by_record
from cmrcore.data.frames import SPECIAL_COLUMNS
from cmrcore.data.histories import Histories, sorted_levels
from cmrcore.design.family import Family, Parameter
from cmrcore.design.selection import arrange, initial_ages
from cmrcore.design.variables import BUILT_INS, Variables
from cmrcore.families import find_family
from cmrcore.inference.schemas import RESULT_COLUMNS
from cmrcore.settings.analysis import Data
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Floats, Integers
from cmrcore.support.messages import InputError, at_key, listing, suggestion

RELEASES = Parameter("releases", trailing=1, built_ins=("time",))


class Animals(NamedTuple):
    """Rows of like animals, each from one record of a population."""

    record: Integers
    counts: Array
    deviates: Floats  # standard normal: a column for each covariate, then for each heterogeneous parameter

    def take(self, rows: Array | slice) -> "Animals":
        return Animals._make(column[rows] for column in self)


@dataclass(frozen=True, eq=False)
class Population:
    plan: Plan
    family: Family
    histories: Histories  # a record for each kind of animal, with its expected number, "seen" on entering
    rates: Mapping[str, Rate]  # the family's parameters, and `losses`
    tables: Mapping[str, pd.DataFrame]
    fitted: Mapping[str, Floats] = field(default_factory=dict)  # a saved fit's own rates for these records

    @property
    def dimensions(self) -> int:
        """The ways in which the animals of one record differ."""
        return len(self.plan.covariates) + len(self.plan.heterogeneity)

    @property
    def from_saved_fit(self) -> bool:
        return any(isinstance(rate, SavedRate) for rate in self.rates.values())

    @cached_property
    def typical(self) -> Variables:
        """Animals that span each covariate's distribution, from which the stated rates take their coding."""
        nodes, weights = normal_nodes(9 if self.plan.covariates else 1)
        count = len(self.plan.covariates)
        signs = linalg.hadamard(1 << max(count - 1, 0).bit_length())[:, :count]  # so that none are correlated
        weights = np.tile(weights / len(signs), len(signs))
        record = np.arange(self.histories.records).repeat(len(weights))
        deviates = np.tile(np.kron(signs, nodes[:, None]), (self.histories.records, 1))
        return self.variables(Animals(record, np.outer(self.histories.counts, weights).ravel(), deviates))

    @cached_property
    def common_rates(self) -> dict[str, Floats]:
        """By record, for those rates that no drawn covariate changes. Finding them checks every rate."""
        found = {name: by_record(self.rates[name], self.family, self.typical) for name in self._unfitted}
        return {**self.fitted, **({} if self.plan.covariates else found)}

    @property
    def _unfitted(self) -> list[str]:
        return [name for name in (*self.survival_and_capture, "losses") if name not in self.fitted]

    @property
    def survival_and_capture(self) -> tuple[str, str]:
        return self.family.parameters[0].name, self.family.parameters[1].name

    def described(self, animals: Animals) -> Histories:
        histories = self.histories.take(animals.record)
        covariates = {
            name: covariate.mean + covariate.sd * animals.deviates[:, column]
            for column, (name, covariate) in enumerate(self.plan.covariates.items())
        }
        variables = histories.variables.assign(**covariates) if covariates else histories.variables
        return replace(histories, counts=animals.counts.astype(np.float64), variables=variables)

    def variables(self, animals: Animals) -> Variables:
        histories = self.described(animals)
        with at_key("initial_age"):
            ages = initial_ages(histories)
        return Variables(histories, self.plan.design, self.tables, ages)

    def entrants(self, animals: Animals, year_effects: Mapping[str, Floats]) -> Entrants:
        plan, intervals = self.plan, self.histories.intervals
        rates = {name: values[animals.record] for name, values in self.common_rates.items()}
        if plan.covariates:
            variables = self.variables(animals)
            rates |= {
                name: by_record(self.rates[name], self.family, variables).copy() for name in self._unfitted
            }
        for column, (name, sd) in enumerate(plan.heterogeneity.items(), start=len(plan.covariates)):
            rates[name] = _shifted(rates[name], sd * animals.deviates[:, column, None, None])
        for name, effects in year_effects.items():
            rates[name] = _shifted(rates[name], effects[:, None])
        survival, capture = (rates[name] for name in self.survival_and_capture)
        survival[:, :-1] **= intervals[:, None]
        entry = self.histories.first[animals.record]
        on_entry = np.arange(len(entry)), entry
        survival[on_entry] *= 1 - plan.transients
        if released := self.family.conditions_on_release:
            capture[on_entry], rates["losses"][on_entry] = 1, 0
        leave = plan.emigration.leave if plan.emigration else 0.0
        stay_away = plan.emigration.stay_away if plan.emigration else None
        return Entrants(
            entry,
            animals.counts,
            survival,
            capture,
            rates["losses"],
            tag_loss=1 - (1 - plan.tag_loss) ** intervals,
            leave=leave,
            stay_away=leave if stay_away is None else stay_away,
            remarked=not released,
        )


def normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite points, and their weights, that stand for the standard normal distribution."""
    nodes, weights = special.roots_hermitenorm(count)
    return nodes, weights / weights.sum()


def _shifted(rates: Floats, shift: Floats) -> Floats:
    shifted: Floats = special.expit(special.logit(rates) + shift)
    return shifted


def stated_population(plan: Plan, tables: Mapping[str, pd.DataFrame]) -> Population:
    family = find_family(plan.family)
    return entering_population(plan, family, _groups(plan), stated_rates(plan, family), tables)


def stated_rates(plan: Plan, family: Family) -> dict[str, Rate]:
    parameters = {parameter.name: parameter for parameter in family.parameters}
    allowed = {"truth": list(parameters)} | dict.fromkeys(
        ["heterogeneity", "year_effects"], list(parameters)[:2]
    )
    for key, names in allowed.items():
        for name in getattr(plan, key):
            if name not in names:
                message = f"'{name}' is not a parameter that can be set here. {suggestion(name, names)}"
                raise InputError(message, key=(key, name))
    rates: dict[str, Rate] = {
        name: StatedRate(parameters[name], stated, ("truth", name), parameters[name].never_seen)
        for name, stated in plan.truth.items()
    }
    return rates | {
        "losses": StatedRate(replace(family.parameters[1], name="losses"), plan.losses, ("losses",))
    }


def entering_population(
    plan: Plan,
    family: Family,
    groups: Histories,
    rates: Mapping[str, Rate],
    tables: Mapping[str, pd.DataFrame],
) -> Population:
    """`groups` has a record for each group, in the order of its `group_table`."""
    if missing := [parameter.name for parameter in family.parameters if parameter.name not in rates]:
        raise InputError(f"give the true value of {listing(missing)} under truth.", key=("truth",))
    if groups.records * groups.occasions**2 > limits.DESIGN_CELLS // 10:
        message = f"groups x occasions x occasions is past the limit of {limits.DESIGN_CELLS // 10:,}."
        raise InputError(message, key=("occasions",))
    expected = _entering(plan, family, Variables(groups, plan.design, tables), rates) * plan.scale
    key = ("truth",) if family.has_entries else ("releases",)
    for label in groups.group_table["group"].to_numpy()[expected.sum(axis=1) == 0]:
        raise InputError(f"there are no animals in the group '{label}'. Give it some, or remove it.", key=key)
    group, entry = np.nonzero(expected)
    codes = np.eye(groups.occasions, dtype=np.int8)[entry]
    histories = replace(groups.take(group), codes=codes, counts=expected[group, entry])
    return checked(Population(plan, family, histories, rates, tables), key)


def checked(population: Population, key: tuple[str, ...]) -> Population:
    if population.histories.counts.sum() > limits.SIMULATED_ANIMALS:
        raise InputError(f"there are more than the limit of {limits.SIMULATED_ANIMALS:,} animals.", key=key)
    population.common_rates  # noqa: B018
    return population


def _entering(plan: Plan, family: Family, groups: Variables, rates: Mapping[str, Rate]) -> Floats:
    """Group x occasion: the animals expected to enter."""
    if not family.has_entries:
        if plan.releases is None:
            raise InputError("the key 'releases' is missing. Give the animals marked on each occasion.")
        releases = StatedRate(RELEASES, plan.releases, ("releases",), is_count=True)
        return by_record(releases, family, groups)[:, :, 0]
    names = [parameter.name for parameter in family.parameters[2:]]
    if plan.releases is not None:
        message = f"in the {family.name} family animals enter by {' and '.join(names)}. Remove this key."
        raise InputError(message, key=("releases",))
    values = {name: by_record(rates[name], family, groups)[:, :, 0] for name in names}
    with at_key("truth", names[0]):
        return family.entries(values)


def _groups(plan: Plan) -> Histories:
    if plan.occasions is None:
        raise InputError("the key 'occasions' is missing. Add it.")
    labels = _group_labels(plan)
    variables = pd.DataFrame(
        {name: pd.Categorical(levels, sorted_levels(levels)) for name, levels in labels.items()},
        index=None if labels else range(1),
    )
    codes = np.eye(1, plan.occasions, dtype=np.int8).repeat(len(variables), axis=0)
    nobody = np.zeros(len(variables), bool)
    histories = Histories(codes, np.ones(len(codes)), nobody, nobody, variables, np.ones(plan.occasions - 1))
    histories = replace(
        histories, groups=tuple(labels), group_order=tuple(zip(*labels.values(), strict=True))
    )
    keys = ("levels", "begin_time", "intervals", "initial_age")
    data = Data.model_construct(**{key: getattr(plan, key) for key in keys})
    try:
        histories = arrange(histories, data)
    except InputError as error:
        error.key = error.key[1:]  # here these keys are not under `data`
        raise
    return histories.take(np.argsort(histories.group_index))


def _group_labels(plan: Plan) -> dict[str, list[str]]:
    labels = plan.groups or {}
    if isinstance(labels, int):
        labels = {"group": [str(number + 1) for number in range(labels)]}
    reserved = {*BUILT_INS, *SPECIAL_COLUMNS}
    named = [] if list(labels) == ["group"] else labels
    taken = [("groups", name) for name in named if name in {*reserved, *RESULT_COLUMNS}]
    for key in taken + [("covariates", name) for name in plan.covariates if name in {*reserved, *labels}]:
        raise InputError(f"the name '{key[1]}' is taken by a variable or a column. Choose another.", key=key)
    lengths = {len(levels) for levels in labels.values()}
    if labels and (
        len(lengths) > 1 or 0 in lengths or len(set(zip(*labels.values(), strict=True))) not in lengths
    ):
        raise InputError(
            "give each variable one entry for each group, and list no group twice, as in "
            "{sex: [F, M, F, M], site: [A, A, B, B]}.",
            key=("groups",),
        )
    return labels
