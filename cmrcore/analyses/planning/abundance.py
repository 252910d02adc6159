"""The abundance and entries to expect in a population whose animals enter unmarked."""

import numpy as np

from cmrcore.analyses.planning.population import Animals, Population
from cmrcore.analyses.planning.rates import by_record
from cmrcore.support.arrays import Floats
from cmrcore.support.tables import Columns, stack


def true_abundance(population: Population) -> Columns:
    """`N_t` and `B` by group and time, labelled as in the table `derived`, with their `truth`."""
    histories = population.histories
    entries = np.eye(histories.occasions)[histories.first] * histories.counts[:, None]
    members = histories.group_index == np.arange(len(histories.group_labels))[:, None]
    series = {"N_t": (_alive(population, entries), 0), "B": (entries, 1)}
    return stack(
        [
            {
                "parameter": np.full(histories.occasions - first, name, object),
                "group": np.full(histories.occasions - first, label, object),
                "time": histories.times[first:],
                "truth": totals[first:],
            }
            for name, (values, first) in series.items()
            for label, totals in zip(histories.group_labels, members @ values, strict=True)
        ]
    )


def _alive(population: Population, entries: Floats) -> Floats:
    """Record x occasion, just before the sample. The rates are those under `truth`, for an average animal."""
    histories = population.histories
    everyone = Animals(
        np.arange(histories.records), histories.counts, np.zeros((histories.records, population.dimensions))
    )
    variables = population.variables(everyone)
    survival, capture, losses = (
        by_record(population.rates[name], population.family, variables)
        for name in (*population.survival_and_capture, "losses")
    )
    alive = np.stack([entries, 0 * entries], axis=2)  # by td
    for now, length in enumerate(histories.intervals):
        caught = alive[:, now] * capture[:, now]
        at_large = [(alive[:, now] - caught).sum(axis=1), (caught * (1 - losses[:, now])).sum(axis=1)]
        alive[:, now + 1] += np.column_stack(at_large) * survival[:, now] ** length
    return np.asarray(alive.sum(axis=2))
