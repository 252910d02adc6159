"""Histories from a population: drawn at random, or as expected counts."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cmrcore.analyses.planning.outcomes import outcomes, possible_histories
from cmrcore.analyses.planning.plan import Plan, texts_in, words_in
from cmrcore.analyses.planning.population import Animals, Population
from cmrcore.data.histories import Histories
from cmrcore.design.pooling import distinct_histories
from cmrcore.families.chains.cohorts import Branches
from cmrcore.formulas.values import from_series, raw
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Floats, Integers, normal_nodes
from cmrcore.support.executors import Executor, Threads
from cmrcore.support.messages import InputError

_CELLS_PER_TASK = 500_000
_COVARIATE_NODES, _FINE_NODES, _HETEROGENEITY_NODES = 9, 200, 15
_STEP = re.compile(r"[<>]|\b(cut|floor|ceiling|round|pmin|pmax|abs)\b")
_EXPECTED_HISTORIES = limits.SIMULATED_CELLS // 40


class NobodyCaught(InputError):
    """A refusal of one data set, and only a failed replicate in a study."""


class Sample(NamedTuple):
    histories: Histories
    present: Floats  # group x occasion, as `outcomes` counts them


def random_sample(
    population: Population, rng: np.random.Generator, executor: Executor | None = None
) -> Sample:
    plan, occasions = population.plan, population.histories.occasions
    animals = _random_animals(population, rng)
    year_effects = {name: rng.normal(0, sd, occasions) for name, sd in plan.year_effects.items()}
    size = max(1, _CELLS_PER_TASK // (occasions * max(each.slots for each in population.family.parameters)))
    starts = range(0, max(len(animals.record), 1), size)
    tasks = [
        (start, animals.take(slice(start, start + size)), generator)
        for start, generator in zip(starts, rng.spawn(len(starts)), strict=True)
    ]
    parts = (executor or Threads(1)).map(
        partial(_random_fates, population, year_effects), tasks, "Simulating"
    )
    fates, present = zip(*parts, strict=True)
    histories = _histories(population, animals, Branches.join(*fates))
    return Sample(
        replace(histories, counts=histories.counts * plan.clones), np.sum(present, axis=0) * plan.clones
    )


def expected_sample(population: Population) -> Sample:
    """Every possible history with its expected count. Covariates take a few values, suitably weighted."""
    plan, histories = population.plan, population.histories
    if plan.year_effects:
        message = "random year effects have no one set of expected counts. Simulate them at random."
        raise InputError(message, key=("year_effects",))
    rules = [_covariate_nodes(plan, name) for name in plan.covariates]
    rules += [normal_nodes(_HETEROGENEITY_NODES)] * len(plan.heterogeneity)
    possible = possible_histories(population, _EXPECTED_HISTORIES)
    if possible * math.prod(len(nodes) for nodes, _ in rules) > _EXPECTED_HISTORIES:
        raise InputError(
            f"expected counts need every possible history, and there are more than {_EXPECTED_HISTORIES:,}. "
            "Use fewer occasions, groups or covariates; or simulate at random, as `cmr study` does.",
            key=("occasions",),
        )
    nodes, weights = _crossed_nodes(rules)
    record = np.arange(histories.records).repeat(len(weights))
    animals = Animals(
        record, np.outer(histories.counts, weights).ravel(), np.tile(nodes, (histories.records, 1))
    )
    fates, present = outcomes(population, animals, {}, np.multiply)
    return Sample(_histories(population, animals, fates), present)


def rounded_at_random(expected: Floats, rng: np.random.Generator) -> Integers:
    """Up or down, so that the mean is unchanged."""
    return np.floor(np.round(expected, 9) + rng.random(expected.shape)).astype(np.int64)


def _covariate_nodes(plan: Plan, name: str) -> tuple[Floats, Floats]:
    """A few points serve a smooth effect. A threshold needs a fine grid."""
    texts = list(texts_in(plan.model_dump(mode="json", include={"truth", "losses", "design", "models"})))
    names = {name}
    for variable, expression in plan.design.items():
        if names & words_in(expression):
            names.add(variable)
    if not any(names & words_in(text) and _STEP.search(text) for text in texts):
        return normal_nodes(_COVARIATE_NODES)
    nodes = (np.arange(_FINE_NODES) + 0.5) * 10 / _FINE_NODES - 5
    density = np.exp(-(nodes**2) / 2)
    return nodes, density / density.sum()


def _crossed_nodes(rules: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    nodes, weights = (np.array(list(itertools.product(*(rule[part] for rule in rules)))) for part in (0, 1))
    return nodes, weights.prod(axis=1)


def _random_animals(population: Population, rng: np.random.Generator) -> Animals:
    histories, expected = population.histories, population.histories.counts / population.plan.clones
    records, most = expected.sum(), limits.SIMULATED_CELLS / histories.occasions
    if records > most and (population.dimensions or possible_histories(population, most) > most):
        raise InputError(f"animals x occasions is past the limit of {limits.SIMULATED_CELLS:,}. Use fewer.")
    counts = rounded_at_random(expected, rng)
    if not population.family.conditions_on_release:  # only each group's total is given
        for group in range(len(histories.group_table)):
            shares = expected[members := histories.group_index == group]
            counts[members] = rng.multinomial(
                rounded_at_random(np.array(shares.sum()), rng), shares / shares.sum()
            )
    record: Array = np.arange(histories.records)
    if population.dimensions:
        record, counts = record.repeat(counts), np.ones(counts.sum(), np.int64)
    return Animals(record, counts, rng.standard_normal((len(record), population.dimensions)))


def _random_fates(
    population: Population, year_effects: Mapping[str, Floats], task: tuple[int, Animals, np.random.Generator]
) -> tuple[Branches, Floats]:
    start, animals, rng = task
    fates, present = outcomes(population, animals, year_effects, rng.binomial)
    return fates._replace(record=fates.record + start), present


def _histories(population: Population, animals: Animals, fates: Branches) -> Histories:
    """The animals that were seen: one record for each distinct history, sorted as people list them."""
    fates = fates.take(np.flatnonzero((fates.events > 0).any(axis=1)))
    if not len(fates.record):
        raise NobodyCaught("no animal was caught. Raise the number of animals, or the capture rate.")
    origins = population.described(animals.take(fates.record))
    histories = replace(
        origins, codes=fates.events, counts=fates.states.sum(axis=1, dtype=np.float64), lost=fates.lost
    )
    keys = [fates.lost, *(raw(from_series(column)) for _, column in histories.variables.items())]
    numbers, first = distinct_histories(histories, keys)
    unseen = np.packbits(fates.events[first] <= 0, axis=1)
    states = fates.events[first].T[::-1] if len(histories.symbols) > 1 else ()
    order = np.lexsort([*states, *unseen.T[::-1], origins.group_index[first]])
    return histories.pooled(numbers, first).take(order)
