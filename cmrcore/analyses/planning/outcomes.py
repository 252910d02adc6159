"""Following the animals of a population to their histories, at random or in expectation."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from cmrcore.analyses.planning.fates import Entrants, follow
from cmrcore.analyses.planning.population import Animals, Population
from cmrcore.data.histories import NOT_SAMPLED
from cmrcore.families.chains import ChainFamily
from cmrcore.families.chains.cohorts import Branches, Cohorts, Split, count_histories, first_events
from cmrcore.support.arrays import Array, Floats


def outcomes(
    population: Population, animals: Animals, year_effects: Mapping[str, Floats], split: Split
) -> tuple[Branches, Floats]:
    """Their events are the codes of the histories, and their records are rows of `animals`.

    With them come the animals present by group and occasion, which only a chain counts.
    """
    histories = population.histories
    present = np.zeros((len(histories.group_labels), histories.occasions))
    if population.family.survival_and_capture:
        fates = follow(entrants(population, animals, year_effects), split)
        dots = histories.codes[animals.record[fates.record]] == NOT_SAMPLED
        fates.events[dots] = NOT_SAMPLED
        return fates, present
    family, rates = cast(ChainFamily, population.family), population.own_rates(animals, year_effects)
    own, rows = histories.take(animals.record), np.arange(len(animals.record))
    for parameter in family.parameters:
        if parameter.detection:
            rates[parameter.name][own.codes == NOT_SAMPLED] = 0
    given = np.full_like(own.codes, NOT_SAMPLED)
    given[rows, own.first] = _first_events(population, family)[animals.record]
    spans = family.starts(own), family.horizons(own)
    cohorts = Cohorts(family, family.whole_chain(own), own.intervals, rates, rows, given, *spans)
    found, by_animal = cohorts.branches(animals.counts, rates["losses"][:, :, 0], split)
    np.add.at(present, histories.group_index[animals.record], by_animal)
    return found._replace(events=family.recorded(own.take(found.record), found.events)), present


def possible_histories(population: Population, most: float) -> float:
    """Their number, or some number past `most`."""
    histories, family = population.histories, population.family
    if isinstance(family, ChainFamily) and not family.survival_and_capture:
        openings = family.starts(histories), _first_events(population, family)
        return count_histories(family.chain(histories), histories.occasions, *openings, most)
    free = histories.occasions - histories.first - family.conditions_on_release
    return float((2.0 ** np.minimum(free, 100)).sum())


def entrants(population: Population, animals: Animals, year_effects: Mapping[str, Floats]) -> Entrants:
    """For a family whose animals only survive and are caught."""
    plan, family, histories = population.plan, population.family, population.histories
    rates = population.own_rates(animals, year_effects)
    survival, capture, losses = (rates[name][:, :, 0] for name in (*family.survival_and_capture, "losses"))
    entry = histories.first[animals.record]
    on_entry = np.arange(len(entry)), entry
    survival[on_entry] *= 1 - plan.transients
    if family.conditions_on_release:
        capture[on_entry] = 1
    leave = plan.emigration.leave if plan.emigration else 0.0
    stay_away = plan.emigration.stay_away if plan.emigration else None
    return Entrants(
        entry,
        animals.counts,
        survival,
        capture,
        losses,
        tag_loss=1 - (1 - plan.tag_loss) ** histories.intervals,
        leave=leave,
        stay_away=leave if stay_away is None else stay_away,
        remarked=not family.conditions_on_release,
    )


def _first_events(population: Population, family: ChainFamily) -> Array:
    """Each record's, or a dot where the chain draws it."""
    histories = population.histories
    if not first_events(family.chain(histories)):
        return np.full(histories.records, NOT_SAMPLED)
    return np.asarray(histories.codes[np.arange(histories.records), histories.first])
