"""Walking many animals through a chain at once: simulated histories, and the states behind observed ones."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cmrcore.data.histories import NOT_SAMPLED, Histories
from cmrcore.design.family import Codes, Family, Rates
from cmrcore.families.chains.declaration import START, Chain, Chance
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError

_VALUES_HELD = 20_000_000


def simulate(
    family: Family,
    chain: Chain,
    histories: Histories,
    rates: Rates,
    track: Integers,
    rng: np.random.Generator,
    stops: Integers | None = None,
    seen_by: Integers | None = None,
) -> Codes:
    """New histories with the same starts and dots, and with the same first event if that is given."""
    starts, given = family.starts(histories), np.full_like(histories.codes, NOT_SAMPLED)
    if chain.first_event_given or not chain.opens_by_chance:
        given[np.arange(len(starts)), starts] = histories.codes[np.arange(len(starts)), starts]
    stops = np.full(len(starts), histories.occasions - 1) if stops is None else stops
    codes = Walks(family, chain, histories.intervals, rates, track, given, starts, stops).sample(rng, seen_by)
    return np.where(histories.codes == NOT_SAMPLED, NOT_SAMPLED, codes).astype(np.int8)


class _Step(NamedTuple):
    source: Integers
    target: Integers
    event: Integers  # -1 for none
    chances: Floats  # arc x animal; 0 where the event is not the given one
    sources: int
    targets: int

    def backward(self, after: Floats, combine: np.ufunc = np.add) -> Floats:
        before = np.zeros((self.sources, after.shape[1]))
        for arc, (source, target) in enumerate(zip(self.source, self.target, strict=True)):
            combine(before[source], self.chances[arc] * after[target], out=before[source])
        return before

    def reversed(self) -> "_Step":
        return _Step(self.target, self.source, self.event, self.chances, self.targets, self.sources)


@dataclass(frozen=True, eq=False)
class Walks:
    family: Family
    chain: Chain
    intervals: Floats
    rates: Rates
    track: Integers  # each animal's row of the rates
    given: NDArray[np.int8]  # the events that are known; a dot for the rest
    starts: Integers
    stops: Integers

    def sample(self, rng: np.random.Generator, seen_by: Integers | None = None) -> NDArray[np.int8]:
        """Histories, given the known events and that the animals are in a `seen` state at `seen_by`."""
        codes = np.zeros_like(self.given)
        for chosen, part in self._batches():
            after = part._messages(None if seen_by is None else seen_by[chosen], np.add)
            codes[chosen] = part._walk(after, np.add, lambda odds: _draw(odds, rng))[1]
        return codes

    def likeliest(self) -> Integers:
        """Animal x occasion: the states of the most likely sequence, or -1 outside the history."""
        parts = [
            part._walk(part._messages(None, np.maximum), np.maximum, lambda odds: odds.argmax(axis=0))[0]
            for _, part in self._batches()
        ]
        return np.concatenate(parts)

    def posteriors(self) -> Floats:
        """Animal x occasion x state, given the whole history; 0 outside it."""
        return np.concatenate([part._posteriors() for _, part in self._batches()])

    def _batches(self) -> Iterator[tuple[slice, Self]]:
        arcs = sum(map(len, self.chain.passage))
        size = 1 + _VALUES_HELD // (self.given.shape[1] * len(self.chain.states) + 4 * arcs)
        for first in range(0, len(self.track), size):
            chosen = slice(first, first + size)
            own = {name: getattr(self, name)[chosen] for name in ("track", "given", "starts", "stops")}
            yield chosen, replace(self, **own)

    def _posteriors(self) -> Floats:
        after = self._messages(None, np.add)
        before = np.zeros_like(after)
        for occasion, opens, animals in self._visits(range(len(after))):
            chances = np.ones((1, len(animals))) if opens else before[occasion - 1][:, animals]
            for step in self._steps(occasion, opens, animals, self.given):
                chances = step.reversed().backward(chances)
            before[occasion][:, animals] = _normalised(chances)
        return _normalised((before * after).transpose(1, 0, 2)).transpose(2, 1, 0)

    def _visits(self, occasions: range) -> Iterator[tuple[int, bool, Integers]]:
        for occasion in occasions:
            opening = self.starts == occasion
            for opens, chosen in (
                (True, opening),
                (False, (self.starts < occasion) & (occasion <= self.stops)),
            ):
                if chosen.any():
                    yield occasion, opens, np.flatnonzero(chosen)

    def _messages(self, seen_by: Integers | None, combine: np.ufunc) -> Floats:
        """Occasion x state x animal: in proportion to the chance of what is known of the future."""
        after = np.ones((self.given.shape[1], len(self.chain.states), len(self.track)))
        for state, name in enumerate(self.chain.states):
            if seen_by is not None and name not in self.chain.seen:
                after[seen_by, state, np.arange(len(seen_by))] = 0
        if seen_by is None and (self.given[np.arange(len(after)) > self.starts[:, None]] < 0).all():
            return after
        for occasion, opens, animals in self._visits(range(len(after) - 1, 0, -1)):
            if not opens:
                message = after[occasion][:, animals]
                for step in reversed(self._steps(occasion, opens, animals, self.given)):
                    message = step.backward(message, combine)
                after[occasion - 1][:, animals] *= _normalised(message)
        return after

    def _walk(
        self, after: Floats, combine: np.ufunc, choose: Callable[[Floats], Integers]
    ) -> tuple[Integers, NDArray[np.int8]]:
        states, codes = np.full(self.given.shape, -1), np.zeros_like(self.given)
        for occasion, opens, animals in self._visits(range(len(after))):
            steps, messages = self._steps(occasion, opens, animals, codes), [after[occasion][:, animals]]
            for step in steps[:0:-1]:
                messages.append(step.backward(messages[-1], combine))
            vertex = np.zeros(len(animals), np.int64) if opens else states[animals, occasion - 1]
            for step, message in zip(steps, reversed(messages), strict=True):
                arc = choose(step.chances * message[step.target] * (step.source[:, None] == vertex))
                vertex = step.target[arc]
                codes[animals, occasion] += np.maximum(step.event[arc], 0).astype(np.int8)
            states[animals, occasion] = vertex
        return states, codes

    def _steps(self, occasion: int, opens: bool, animals: Integers, past: NDArray[np.int8]) -> list[_Step]:
        stage, steps = self.chain.stage(occasion, opens), []
        td = np.zeros(len(animals), np.int64) if opens else 1 * (past[animals, occasion - 1] > 0)
        value = _Evaluation(self, occasion, self.track[animals], td)
        own: dict[Hashable, int] = {state: number for number, state in enumerate(self.chain.states)}
        sources: dict[Hashable, int] = {START: 0} if opens else own
        given = self.given[animals, occasion]
        for number, step in enumerate(stage, start=1):
            arcs = [arc for arc in step if arc.source in sources]
            names = dict.fromkeys(arc.target for arc in arcs)
            targets = own if number == len(stage) else {name: place for place, name in enumerate(names)}
            event = np.array([-1 if arc.event is None else arc.event for arc in arcs])
            allowed = (event[:, None] < 0) | (given < 0) | (event[:, None] == given)
            chances = np.array([value(Chance.of(arc.chance)) for arc in arcs]) * allowed
            ends = np.array([(sources[arc.source], targets[arc.target]) for arc in arcs]).T
            steps.append(_Step(ends[0], ends[1], event, chances, len(sources), len(targets)))
            sources = targets
        return steps


@dataclass
class _Evaluation:
    """The value of an entry, for each of some animals."""

    walks: Walks
    occasion: int
    track: Integers
    td: Integers

    def __call__(self, chance: Chance) -> Floats:
        match chance.operation, chance.operands:
            case "constant", (value,):
                return np.full(len(self.track), value)
            case "rate", (name, slot):
                parameter, rates = self.walks.family.parameter(name), self.walks.rates[name]
                occasion = 0 if parameter.timeless else max(self.occasion - parameter.trailing, 0)
                return np.asarray(rates[self.track, occasion, slot, self.td * (rates.shape[3] > 1)])
            case "unit", (name, _):
                raised = self.walks.family.parameter(name).per_unit_time
                return self(Chance("rate", chance.operands)) ** (1 / self._interval if raised else 1)
            case "rest", (total, *rates):
                return np.asarray(np.maximum(total - sum(map(self, rates)), 0))
            case "sum", (left, right, sign):
                return np.asarray(self(left) + sign * self(right))
            case "product", (left, right):
                return self(left) * self(right)
        base, exponent, timed = chance.operands
        values = self(base)
        exponent *= self._interval if timed else 1
        return np.asarray(np.power(values, exponent, out=0 * values, where=values > 0))

    @property
    def _interval(self) -> float:
        return float(self.walks.intervals[self.occasion - 1])


def _normalised(chances: Floats) -> Floats:
    totals = chances.sum(axis=0)
    return np.asarray(chances / np.where(totals > 0, totals, 1))


def _draw(odds: Floats, rng: np.random.Generator) -> Integers:
    if odds.min(initial=0) < -1e-9:
        raise InputError("these rates make some event's probability negative, so they cannot be simulated.")
    below = odds.cumsum(axis=0)
    return np.asarray((below < (1 - rng.random(odds.shape[1])) * below[-1]).sum(axis=0))
