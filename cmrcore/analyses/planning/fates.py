"""What becomes of animals that only survive and are caught, with the ways in which that can go wrong.

As in `Cohorts`, like animals are one count, which each event splits. The order of the draws is part of what a
seed means, and must not change.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cmrcore.families.chains.cohorts import Branches, Split
from cmrcore.support.arrays import Array, Floats, Integers

PRESENT, AWAY, GONE = range(3)


@dataclass(frozen=True, eq=False)
class Entrants:
    """Records of like animals. Rates are record x occasion x td, and survival is to the next occasion."""

    entry: Integers  # the occasion on which they join the population
    counts: Array
    survival: Floats
    capture: Floats
    losses: Floats
    tag_loss: Floats  # by interval
    leave: float = 0.0
    stay_away: float = 0.0
    remarked: bool = False  # an animal that has lost its tag can be marked again, as a new one

    def take(self, rows: Array | slice) -> Self:
        arrays = ("entry", "counts", "survival", "capture", "losses")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})


def follow(entrants: Entrants, split: Split) -> Branches:
    occasions = entrants.capture.shape[1]
    states = np.outer(entrants.counts, [1, 0, 0])
    waiting = _unmarked(np.arange(len(states)), states, occasions)
    living, ended = waiting.take(np.arange(0)), []
    for occasion in range(occasions):
        if occasion:
            living = _pass_interval(living, entrants, occasion - 1, split)
        living = Branches.join(living, waiting.take(entrants.entry == occasion))
        living = _sample(living, entrants, occasion, split)
        alive = (living.states[:, PRESENT] + living.states[:, AWAY]) > 0
        ended.append(living.take(~alive & (living.states[:, GONE] > 0)))
        living = living.take(alive)
    return Branches.join(*ended, living)


def _unmarked(records: Integers, states: Array, occasions: int) -> Branches:
    return Branches(
        records, np.zeros((len(records), occasions), np.int8), states, np.zeros(len(records), bool)
    )


def _move(states: Array, source: int, target: int, animals: Array) -> None:
    states[:, source] -= animals
    states[:, target] += animals


def _pass_interval(fates: Branches, entrants: Entrants, interval: int, split: Split) -> Branches:
    states = fates.states
    death = 1 - entrants.survival[fates.record, interval, fates.events[:, interval]]
    _move(states, PRESENT, GONE, split(states[:, PRESENT], death))
    if entrants.leave:
        _move(states, AWAY, GONE, split(states[:, AWAY], death))
        returning = split(states[:, AWAY], np.array(1 - entrants.stay_away))
        _move(states, PRESENT, AWAY, split(states[:, PRESENT], np.array(entrants.leave)))
        _move(states, AWAY, PRESENT, returning)
    return _shed_tags(fates, entrants, interval, split) if entrants.tag_loss[interval] else fates


def _shed_tags(fates: Branches, entrants: Entrants, interval: int, split: Split) -> Branches:
    chance = entrants.tag_loss[interval] * fates.events.any(axis=1)
    shed = split(fates.states, np.outer(chance, [1, 1, 0]))
    for state in (PRESENT, AWAY):
        _move(fates.states, state, GONE, shed[:, state])
    if not entrants.remarked:
        return fates
    records, which = np.unique(fates.record, return_inverse=True)
    states = np.zeros((len(records), 3), shed.dtype)
    np.add.at(states, which, shed)
    return Branches.join(fates, _unmarked(records, states, fates.events.shape[1]))


def _sample(fates: Branches, entrants: Entrants, occasion: int, split: Split) -> Branches:
    cell = (fates.record, occasion, fates.events[:, occasion - 1])
    caught = split(fates.states[:, PRESENT], entrants.capture[cell])
    removed = split(caught, entrants.losses[cell])
    fates.states[:, PRESENT] -= caught
    parts = [fates]
    for animals, state in ((caught - removed, PRESENT), (removed, GONE)):
        seen = fates.take(animals > 0)
        seen.events[:, occasion], seen.lost[:], seen.states[:] = 1, state == GONE, 0
        seen.states[:, state] = animals[animals > 0]
        parts.append(seen)
    return Branches.join(*parts)
