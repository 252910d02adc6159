"""The animals of a planned study, and their true rates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from cmrcore.analyses.planning.plan import Plan
from cmrcore.analyses.planning.rates import Rate, SavedRate, by_record, check_shares
from cmrcore.data.histories import Histories
from cmrcore.design.family import Family, Parameter
from cmrcore.design.selection import initial_ages
from cmrcore.design.variables import Variables
from cmrcore.support.arrays import Array, Floats, Integers, normal_nodes
from cmrcore.support.messages import at_key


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
    rates: Mapping[str, Rate]  # the family's parameters, `losses`, and the `N` of a population
    tables: Mapping[str, pd.DataFrame]
    fitted: Mapping[str, Floats] = field(default_factory=dict)  # a saved fit's own rates for these records
    derived: Mapping[str, Floats] = field(default_factory=dict)  # as in `Entries`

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
        found = {name: by_record(self.rates[name], self.typical) for name in self._unfitted}
        check_shares(self.family, found)
        return {**self.fitted, **({} if self.plan.covariates else found)}

    @property
    def _unfitted(self) -> list[str]:
        return [name for name in (*fateful(self.family), "losses") if name not in self.fitted]

    @cached_property
    def average(self) -> Variables:
        """Each record's animals, with their covariates at the means."""
        records = self.histories.records
        return self.variables(
            Animals(np.arange(records), self.histories.counts, np.zeros((records, self.dimensions)))
        )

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
        return Variables(histories, self.plan.design, self.tables, ages, family=self.family)

    def own_rates(self, animals: Animals, year_effects: Mapping[str, Floats]) -> dict[str, Floats]:
        """Animal x occasion x slot x td, with their random effects, and over whole intervals."""
        plan = self.plan
        rates = {name: values[animals.record] for name, values in self.common_rates.items()}
        if plan.covariates:
            variables = self.variables(animals)
            rates |= {name: by_record(self.rates[name], variables).copy() for name in self._unfitted}
        deviates = animals.deviates[:, len(plan.covariates) :].T[:, :, None]
        by_animal = {
            name: sd * own for (name, sd), own in zip(plan.heterogeneity.items(), deviates, strict=True)
        }
        for effects in (by_animal, year_effects):
            covered = {self.family.parameter(name).covers or name: shift for name, shift in effects.items()}
            for name, shift in (covered | dict(effects)).items():
                rates[name] = special.expit(special.logit(rates[name]) + shift[..., None, None])
        for name in rates.keys() - {"losses"}:
            rates[name] **= lengths(self.family.parameter(name), self.histories)[:, None, None]
        if not self.family.samples_population:
            rates["losses"][np.arange(len(animals.record)), self.histories.first[animals.record]] = 0
        return rates


def fateful(family: Family) -> list[str]:
    """The parameters that decide what becomes of an animal, once it is there."""
    others = [each.name for each in family.parameters if each.name not in family.abundances]
    return list(family.survival_and_capture or others)


def lengths(parameter: Parameter, histories: Histories) -> Floats:
    """By occasion, the power to which a parameter is raised."""
    powers, own = np.ones(histories.occasions), parameter.occasions(histories.occasions)
    if parameter.per_unit_time:
        powers[own] = parameter.intervals(histories, own)
    return powers
