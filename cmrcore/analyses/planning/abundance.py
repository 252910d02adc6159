"""The abundance, entries and growth to expect in a population whose animals enter unmarked."""

import itertools
import math

import numpy as np
from scipy import special

from cmrcore.analyses.planning.population import Population
from cmrcore.analyses.planning.rates import by_record
from cmrcore.support.arrays import Floats, normal_nodes
from cmrcore.support.tables import Columns, stack

_NODES = 25


def true_derived(population: Population) -> Columns:
    """By group and time, labelled as in the table `derived`, with their `truth`."""
    histories, series = population.histories, dict(population.derived)
    if population.family.has_entries:
        entries = _by_group(population, _entries(population))
        entries[:, 0] = np.nan
        series |= {"N_t": _by_group(population, _alive(population, _rates(population))), "B": entries}
    parts: list[Columns] = []
    for name, values in series.items():
        group, occasion = np.nonzero(~np.isnan(values))
        parts.append(
            {
                "parameter": np.full(len(group), name, object),
                "group": np.array(histories.group_labels, object)[group],
                "time": histories.times[occasion] if values.shape[1] > 1 else np.full(len(group), np.nan),
                "truth": values[group, occasion],
            }
        )
    return stack(parts)


def expected_caught(population: Population) -> Floats:
    """The animals of each group that are caught at least once."""
    names, rates = population.family.survival_and_capture, _rates(population)
    deviations = [population.plan.heterogeneity.get(name, 0.0) for name in names]
    effects = [zip(*normal_nodes(_NODES), strict=True) if sd else [(0.0, 1.0)] for sd in deviations]
    caught = np.zeros(len(population.histories.group_labels))
    for point in itertools.product(*effects):
        survival, capture = (
            special.expit(special.logit(rate) + sd * node) if sd else rate
            for rate, sd, (node, _) in zip(rates, deviations, point, strict=False)
        )
        unmarked = _alive(population, [survival, capture, np.ones_like(capture)])
        share = math.prod(weight for _, weight in point)
        caught += share * _by_group(population, unmarked * capture[:, :, 0]).sum(axis=1)
    return caught


def _entries(population: Population) -> Floats:
    histories = population.histories
    return np.asarray(np.eye(histories.occasions)[histories.first] * histories.counts[:, None])


def _by_group(population: Population, values: Floats) -> Floats:
    histories = population.histories
    return np.asarray((histories.group_index == np.arange(len(histories.group_labels))[:, None]) @ values)


def _rates(population: Population) -> list[Floats]:
    """Survival, capture and losses as record x occasion x td: those under `truth`, for an average animal."""
    names = (*population.family.survival_and_capture, "losses")
    return [by_record(population.rates[name], population.average)[:, :, 0] for name in names]


def _alive(population: Population, rates: list[Floats]) -> Floats:
    """Record x occasion, just before the sample."""
    (survival, capture, losses), entries = rates, _entries(population)
    alive, kept = np.stack([entries, 0 * entries], axis=2), 1 - losses  # by td
    for now, length in enumerate(population.histories.intervals):
        caught = alive[:, now] * capture[:, now]
        at_large = [(alive[:, now] - caught).sum(axis=1), (caught * kept[:, now]).sum(axis=1)]
        alive[:, now + 1] += np.column_stack(at_large) * survival[:, now] ** length
    return np.asarray(alive.sum(axis=2))
