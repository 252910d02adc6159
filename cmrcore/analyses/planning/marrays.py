"""Drawing m-arrays directly, for many replicates at once. This is what makes a large study quick."""

import numpy as np

from cmrcore.analyses.planning import outcomes
from cmrcore.analyses.planning.fates import Entrants
from cmrcore.analyses.planning.population import Animals, Population
from cmrcore.analyses.planning.simulation import rounded_at_random
from cmrcore.kernels.contingency import NEW, OLD
from cmrcore.support.arrays import Floats, Integers


def forgets_its_past(population: Population) -> bool:
    """Whether all that matters about a released animal is its group, and whether it is newly marked."""
    plan = population.plan
    sources = {source for rate in population.rates.values() for source in rate.sources(population.typical)}
    individual = population.dimensions or population.fitted or sources & {"age", "cohort"}
    return not (individual or plan.year_effects or plan.emigration or population.family.samples_population)


def random_recaptures(population: Population, replicates: int, rng: np.random.Generator) -> Floats:
    """Replicates x the arrays of `recapture_arrays`, for a population that forgets its past."""
    histories, clones = population.histories, population.plan.clones
    groups, occasions = len(histories.group_table), histories.occasions
    everyone = Animals(np.arange(histories.records), histories.counts, np.zeros((histories.records, 0)))
    entrants = outcomes.entrants(population, everyone, {})
    recaptures = np.zeros((replicates, groups, 2, occasions - 1, occasions + 1))
    for group in range(groups):
        records = np.flatnonzero(histories.group_index == group)
        oldest, caught = records[0], np.zeros((replicates, occasions + 1), np.int64)
        for release in range(entrants.entry[oldest], occasions - 1):
            waves = [(OLD, oldest, caught[:, release])]
            if (losses := entrants.losses[oldest, release]).any():
                waves = [(OLD, oldest, _kept(recaptures[:, group], caught[:, release], release, losses, rng))]
            for record in records[entrants.entry[records] == release]:
                marked = rounded_at_random(np.full(replicates, entrants.counts[record] / clones), rng)
                waves.append((NEW, record, marked))
            for status, record, released in waves:
                drawn = rng.multinomial(released, _next_capture(entrants, record, release))
                recaptures[:, group, status, release, release + 1 :] = drawn
                caught[:, release + 1 :] += drawn
    recaptures *= clones
    return recaptures


def _kept(
    recaptures: Floats, caught: Integers, occasion: int, losses: Floats, rng: np.random.Generator
) -> Integers:
    """Those caught who are released again. Their chance of loss may depend on td."""
    just_released = recaptures[:, :, occasion - 1, occasion].sum(axis=1).astype(np.int64)
    by_td = np.column_stack([caught - just_released, just_released])
    return np.asarray(rng.binomial(by_td, 1 - losses).sum(axis=1))


def _next_capture(entrants: Entrants, record: int, release: int) -> Floats:
    """The chance of being next seen on each later occasion, and then of never being seen."""
    intervals = np.arange(release, entrants.capture.shape[1] - 1)
    td = (intervals == release).astype(np.int64)
    survival = entrants.survival[record, intervals, td] * (1 - entrants.tag_loss[intervals])
    capture = entrants.capture[record, intervals + 1, td]
    chances = np.cumprod(survival * np.append(1, 1 - capture[:-1])) * capture
    return np.append(chances, max(0.0, 1 - chances.sum()))
