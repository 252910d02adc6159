"""Numbers of animals carried forward through a chain, with no condition on their being seen.

Animals that share their rates and their history so far are one count for each state, which each step splits.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmrcore.data.histories import DEAD, NOT_SAMPLED
from cmrcore.families.chains.declaration import START, Chain
from cmrcore.families.chains.walks import Walks
from cmrcore.support.arrays import Array, Flags, Floats, Integers, sums_by
from cmrcore.support.messages import InputError

# How many of some animals meet an event that has a given chance: `rng.binomial` or `np.multiply`.
Split = Callable[[Array, Array], Array]

_CHANCES_HELD = 5_000_000


class Branches(NamedTuple):
    """Histories so far."""

    record: Integers
    events: NDArray[np.int8]
    states: Array  # history x state: numbers of animals
    lost: Flags

    def take(self, rows: Array | slice) -> "Branches":
        return Branches._make(column[rows] for column in self)

    @staticmethod
    def join(*parts: "Branches") -> "Branches":
        return Branches(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Cohorts(Walks):
    """Here each row of `given` stands for many animals, and only its first event can be given."""

    def branches(self, counts: Array, losses: Floats, split: Split) -> tuple[Branches, Floats]:
        """Every history; and by record and occasion, the animals in the states in which one can enter.

        `losses` is track x occasion x td: the chance that an animal caught is not released.
        """
        entered = frozenset().union(*_reached(self.chain, 0, True, frozenset([START])).values())
        is_present = np.array([state in entered for state in self.chain.states])
        present = np.zeros(self.given.shape)
        records, nobody = np.arange(len(counts)), np.zeros(len(counts), bool)
        waiting = Branches(records, np.zeros_like(self.given), counts[:, None], nobody)
        living = waiting._replace(states=np.outer(counts, np.zeros(len(self.chain.states), int))).take(nobody)
        ended, batch = [], 1 + _CHANCES_HELD // sum(map(len, self.chain.passage))
        for occasion in range(self.given.shape[1]):
            parts = [living.take(slice(0))]
            for opens, rows in ((False, living), (True, waiting.take(self.starts == occasion))):
                for first in range(0, len(rows.record), batch):
                    for part in self._staged(rows.take(slice(first, first + batch)), occasion, opens, split):
                        parts += self._with_losses(part, occasion, losses, split)
            living = Branches.join(*parts)
            present[:, occasion] = sums_by(living.record, living.states @ is_present, len(counts))
            done = living.lost | (self.stops[living.record] <= occasion)
            ended.append(living.take(done))
            living = living.take(~done)
        return Branches.join(*ended), present

    def _staged(self, rows: Branches, occasion: int, opens: bool, split: Split) -> Iterator[Branches]:
        """What becomes of these rows by the end of an occasion, one event at a time."""
        size = len(rows.record)
        own = replace(self, track=self.track[rows.record], given=self.given[rows.record])
        by_event = {0: rows.states.T.copy()}
        for step in own._steps(occasion, opens, np.arange(size), rows.events):
            if step.chances.min() < -1e-9:
                raise InputError(
                    f"the rates of the interval that ends at occasion {occasion + 1} add up to more than 1, "
                    "which leaves a negative chance for the rest. Lower them.",
                    key=("truth",),
                )
            shares, reached = _shares_of_what_is_left(step.chances, step.source, step.sources), {}
            for event, left in by_event.items():
                for arc in np.flatnonzero(left[step.source].any(axis=1) & shares.any(axis=1)):
                    moved = split(left[step.source[arc]], shares[arc])
                    left[step.source[arc]] -= moved
                    if (shown := max(event, int(step.event[arc]))) not in reached:
                        reached[shown] = np.zeros((step.targets, size), left.dtype)
                    reached[shown][step.target[arc]] += moved
            by_event = reached
        for event, states in by_event.items():
            part = rows._replace(states=states.T).take(np.flatnonzero(states.any(axis=0)))
            part.events[:, occasion] = event
            yield part

    def _with_losses(self, rows: Branches, occasion: int, losses: Floats, split: Split) -> list[Branches]:
        if not losses[:, occasion].any():
            return [rows]
        event = rows.events[:, occasion]
        caught = (event > 0) & ((event != DEAD) | (self.family.data_type != "live-dead"))
        chances = losses[self.track[rows.record], occasion, 1 * (rows.events[:, occasion - 1] > 0)]
        removed = split(rows.states, (chances * caught)[:, None])
        parts = rows._replace(states=rows.states - removed), rows._replace(states=removed, lost=~rows.lost)
        return [part.take(np.flatnonzero(part.states.any(axis=1))) for part in parts]


def _shares_of_what_is_left(chances: Floats, source: Integers, sources: int) -> Floats:
    """A multinomial as binomials: each arc's chance, given that no earlier arc from its state was taken."""
    left, shares = np.zeros((sources, chances.shape[1])), np.zeros_like(chances)
    for arc in reversed(range(len(chances))):
        own = np.maximum(chances[arc], 0)
        left[source[arc]] += own
        np.divide(own, left[source[arc]], out=shares[arc], where=own > 0)
    return shares


def first_events(chain: Chain) -> list[int]:
    """Those that an animal's release can be given as. There are none if the chain draws it."""
    if chain.opens_by_chance:
        return []
    return sorted(event for event in _reached(chain, 0, True, frozenset([START])) if event)


def count_histories(chain: Chain, occasions: int, starts: Integers, events: Array, most: float) -> float:
    """How many histories records with these starts and first events can have; or some number past `most`."""
    opened = _reached(chain, 0, True, frozenset([START]))
    openings = Counter(zip(starts.tolist(), events.tolist(), strict=True))
    histories: Counter[frozenset[Hashable]] = Counter()  # by the states that they leave open
    for occasion in range(occasions):
        earlier, histories = histories, Counter()
        for states, count in earlier.items():
            for later in _reached(chain, occasion, False, states).values():
                histories[later] += count
        for event, states in opened.items():
            histories[states] += openings[occasion, event] + openings[occasion, NOT_SAMPLED]
        if (histories := +histories).total() > most:
            break
    return float(histories.total())


def _reached(
    chain: Chain, occasion: int, opens: bool, states: frozenset[Hashable]
) -> dict[int, frozenset[Hashable]]:
    """By the event of a stage, the states in which it can end."""
    places = {(state, 0) for state in states}
    for step in chain.stage(occasion, opens):
        events = {event for _, event in places}
        places = {
            (arc.target, arc.event or event)
            for arc in step
            for event in events
            if (arc.source, event) in places
        }
    return {own: frozenset(state for state, event in places if event == own) for _, own in places}
