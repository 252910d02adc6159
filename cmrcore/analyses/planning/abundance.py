"""The abundance, entries and growth to expect in a population whose animals enter unmarked."""

import numpy as np

from cmrcore.analyses.planning.population import Population
from cmrcore.analyses.planning.rates import by_record
from cmrcore.support.arrays import Floats
from cmrcore.support.tables import Columns, stack


def true_derived(population: Population) -> Columns:
    """By group and time, labelled as in the table `derived`, with their `truth`."""
    histories, series = population.histories, dict(population.derived)
    if population.family.has_entries:
        entries = _by_group(population, _entries(population))
        entries[:, 0] = np.nan
        series |= {"N_t": _by_group(population, _alive(population)), "B": entries}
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
    first_captures = _alive(population, unmarked=True) * _rates(population)[1][:, :, 0]
    return np.asarray(_by_group(population, first_captures).sum(axis=1))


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


def _alive(population: Population, unmarked: bool = False) -> Floats:
    """Record x occasion, just before the sample."""
    (survival, capture, losses), entries = _rates(population), _entries(population)
    alive, kept = np.stack([entries, 0 * entries], axis=2), (1 - losses) * (not unmarked)  # by td
    for now, length in enumerate(population.histories.intervals):
        caught = alive[:, now] * capture[:, now]
        at_large = [(alive[:, now] - caught).sum(axis=1), (caught * kept[:, now]).sum(axis=1)]
        alive[:, now + 1] += np.column_stack(at_large) * survival[:, now] ** length
    return np.asarray(alive.sum(axis=2))
