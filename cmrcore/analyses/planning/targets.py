"""The true values that a study's estimators are held against, on one grid for all its models."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cmrcore.analyses.planning.abundance import true_derived
from cmrcore.analyses.planning.population import Population
from cmrcore.analyses.planning.rates import CELL_KEYS, cell_labels, rows_in_table
from cmrcore.analyses.planning.simulation import Sample
from cmrcore.assessment.sequence import PRODUCT
from cmrcore.data.results import Results
from cmrcore.data.sessions import Sessions
from cmrcore.design.cells import Encoder
from cmrcore.design.family import Family, Parameter
from cmrcore.design.models import Model
from cmrcore.design.rows import Rows, grid
from cmrcore.support.arrays import Array, Flags, Floats, Integers
from cmrcore.support.messages import InputError, at_key
from cmrcore.support.tables import ESTIMATE, Schema, stack

_KEYS: Schema = {"parameter": str, "group": str, "time": float, "age": float, "cohort": float, "td": float}


@dataclass(frozen=True, eq=False)
class Targets:
    """Each parameter's rows, the products of the last survival and the last capture, and derived values."""

    rows: Sequence[Rows]  # by parameter
    labels: dict[str, Array]
    values: Floats  # of the parameters, without the products
    derived: Floats
    paired: bool  # the first two parameters are the family's `survival_and_capture`

    @staticmethod
    def of(population: Population, models: Sequence[Model]) -> "Targets":
        """By group and time; and by age, cohort or td where the truth or some model depends on them."""
        variables, family = population.typical, population.family
        sources = _sources(population, models)
        rows, labels = [], []
        for parameter in _parameters(population):
            keys = tuple(key for key in CELL_KEYS if key in sources & {"group", *parameter.built_ins})
            records = np.arange(variables.histories.records)
            rows.append(replace(grid(variables, family, parameter, frozenset(keys), records), at={}))
            name = {"parameter": np.full(rows[-1].size, parameter.name, object)}
            labels.append(name | cell_labels(rows[-1], (*keys, *parameter.labels)))
        truths = [
            population.rates[parameter.name].values(part)
            * (population.plan.scale if parameter.never_seen else 1)
            for parameter, part in zip(_parameters(population), rows, strict=True)
        ]
        if family.mixtures:
            _check_class_order(family, labels, truths)
        if paired := bool(family.survival_and_capture):
            last = rows[1].occasions == variables.histories.occasions - 1
            products = {key: column[last] for key, column in labels[1].items()}
            labels.append(products | {"parameter": np.full(last.sum(), PRODUCT, object)})
        derived = np.zeros(0)
        if family.has_entries or population.derived:
            labels.append(true_derived(population))
            derived = labels[-1].pop("truth")
        return Targets(rows, stack(labels), np.concatenate(truths), derived, paired)

    @cached_property
    def truth(self) -> Floats:
        return np.concatenate([self.values, self._products(self.values), self.derived])

    @cached_property
    def last(self) -> tuple[Integers, Integers]:
        """The rows of the last survival and of the last capture, which pair up."""
        if not self.paired:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        survival, capture = self.rows[:2]
        final = survival.variables.histories.occasions - 1
        survived, caught = (
            np.flatnonzero(rows.occasions == occasion)
            for rows, occasion in ((survival, final - 1), (capture, final))
        )
        # Only capture can depend on td, and survival then has a row for each group.
        if len(survived) < len(caught):
            survived = survived[capture.source("group")[caught]]
        return survived, caught + survival.size

    @cached_property
    def scored(self) -> Flags:
        """Those in the RSS of Anderson, Burnham and White: survival and capture, the last as a product.

        Where there is no such pair, all the parameters are.
        """
        scored = self.truth > 0
        if self.paired:
            scored[self.rows[0].size + self.rows[1].size : len(self.values)] = False
        scored[np.concatenate(self.last)] = False
        scored[len(scored) - len(self.derived) :] = False
        return scored

    def _products(self, values: Floats) -> Floats:
        return np.asarray(
            values[self.last[0]] ** self.rows[0].variables.histories.intervals[-1] * values[self.last[1]]
        )

    def read(self, results: Results, model: str) -> Floats:
        """One model's (estimate, se, lcl, ucl) x target, and NaN where there is none."""
        real = results.real[results.real["model"].to_numpy(object) == model]
        positions = np.concatenate([rows_in_table(real, rows) for rows in self.rows])
        products = np.full((len(ESTIMATE), len(self.last[0])), np.nan)
        products[0] = self._products(np.append(real["estimate"], np.nan)[positions])
        return np.hstack([_estimates(real, positions), products, self._read_derived(results, model)])

    def truth_in(self, sample: Sample) -> Floats:
        """A session's abundance is the animals that were present, which need not be the N that was meant."""
        family = self.rows[0].variables.family
        if not (family and family.has_sessions):
            return self.truth
        present = sample.present[:, Sessions.joined_by_zeros(sample.histories).first]
        return np.append(self.truth[: -len(self.derived)], present)

    def _read_derived(self, results: Results, model: str) -> Floats:
        if not len(self.derived) or "derived" not in results.tables:
            return np.full((len(ESTIMATE), len(self.derived)), np.nan)
        table, own = results.derived, slice(-len(self.derived), None)
        times = (np.nan_to_num(column, nan=np.inf) for column in (table["time"], self.labels["time"][own]))
        found = zip(table["model"], table["quantity"], table["group"], next(times), strict=True)
        places = {key: row for row, key in enumerate(found)}
        wanted = zip(self.labels["parameter"][own], self.labels["group"][own], next(times), strict=True)
        return _estimates(table, np.array([places.get((model, *key), -1) for key in wanted]))

    def binomial_terms(self) -> tuple[Integers, Integers]:
        """Each target's group and term in the closed forms. The term is -1 where they have no estimate."""
        survival, capture = self.rows[:2]
        groups = np.concatenate([survival.source("group"), capture.source("group")])
        terms = np.concatenate([2 * survival.occasions, 2 * capture.occasions - 1])
        groups, terms = np.append(groups, groups[self.last[0]]), np.append(terms, terms[self.last[0]])
        terms[np.concatenate(self.last)] = -1
        return groups, terms


def _check_class_order(family: Family, labels: Sequence[dict[str, Array]], truths: Sequence[Floats]) -> None:
    """A fit numbers its classes in rising order, and would otherwise be held against another class."""
    for own, values in zip(labels, truths, strict=True):
        if len(values) and (name := own["parameter"][0]) != "pi" and "mixture" in own:
            steps = np.diff(np.bincount(own["mixture"].astype(np.int64) - 1, values, family.mixtures))
            if steps.min() < -1e-9:
                message = f"a fit numbers its classes in rising order of {name}. State them in that order."
                raise InputError(message, key=("truth", name))
            if steps.max() > 1e-9:
                return


def _estimates(table: pd.DataFrame, positions: Integers) -> Floats:
    """The position -1, like a confounded estimate, gives NaN."""
    values = np.array([np.append(table[name], np.nan)[positions] for name in ESTIMATE])
    values[:, np.append(table["status"].to_numpy(object), "")[positions] == "confounded"] = np.nan
    return values


def target_keys(families: Iterable[Family]) -> Schema:
    """The columns that label the targets."""
    return {**_KEYS, **{name: kind for family in families for name, kind in family.labels.items()}}


def _parameters(population: Population) -> list[Parameter]:
    family = population.family
    return [parameter for parameter in family.parameters if parameter.name not in family.abundances]


def _sources(population: Population, models: Sequence[Model]) -> set[str]:
    variables, sources = population.typical, {"group", "time"}
    for parameter in _parameters(population):
        sources |= population.rates[parameter.name].sources(variables)
    for model in models:
        for predictor in model.predictors():
            with at_key(*model.keys.get(predictor.parameter.name, ())):
                sources |= Encoder(predictor, model.family, variables).sources
    return sources | ({"age", "cohort"} if sources & {"age", "cohort"} else set())
