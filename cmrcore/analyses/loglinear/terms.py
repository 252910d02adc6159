"""The terms of the model. For a history w, first seen at a and last seen at b:

ln E(count) = c + entry[j] over j < a + exit[j] over j > b + w[j] logit p[j] + w[j] w[j + 1] trap
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmrcore.design.dual import Dual
from cmrcore.support.arrays import Array, Flags, Floats


class Term(NamedTuple):
    parameter: str
    occasion: int | None = None


class Fitted(NamedTuple):
    """Sums of the fitted counts of all histories, by occasion."""

    first: Dual
    last: Dual
    caught: Dual
    caught_again: Dual  # now, and on the next occasion


@dataclass(frozen=True, eq=False)
class Terms:
    occasions: int
    constant_p: bool

    @cached_property
    def labels(self) -> list[Term]:
        """With p by time, the first and the last are aliased with an entry and an exit, and left out."""
        k = self.occasions
        capture = [Term("p")] if self.constant_p else [Term("p", j) for j in range(1, k - 1)]
        entries, exits = [Term("entry", j) for j in range(k - 1)], [Term("exit", j) for j in range(1, k)]
        return [Term("count"), *entries, *exits, *capture, Term("trap")]

    def named(self, *parameters: str) -> Flags:
        return np.array([term.parameter in parameters for term in self.labels])

    @property
    def signed(self) -> Flags:
        """Those that cannot be negative unless births are, or survival is above 1."""
        k = self.occasions
        ends = [] if self.constant_p else [Term("entry", 0), Term("entry", k - 2), Term("exit", k - 1)]
        return np.asarray(self.named("entry", "exit") & np.array([term not in ends for term in self.labels]))

    @cached_property
    def captures(self) -> Array:
        """Every history but the empty one, in the order of the binary numbers that they spell."""
        numbers = np.arange(1, 2**self.occasions, dtype=">u4").view(np.uint8).reshape(-1, 4)
        return np.unpackbits(numbers, axis=1)[:, -self.occasions :].copy()

    @cached_property
    def matrix(self) -> Array:
        """History x term, in bytes."""
        w = self.captures
        not_yet = 1 - np.maximum.accumulate(w, axis=1)
        no_more = 1 - np.maximum.accumulate(w[:, ::-1], axis=1)[:, ::-1]
        capture = w.sum(axis=1, dtype=np.uint8) if self.constant_p else w[:, 1:-1]
        trap = (w[:, 1:] & w[:, :-1]).sum(axis=1, dtype=np.uint8)
        return np.column_stack([np.ones(len(w), np.uint8), not_yet[:, :-1], no_more[:, 1:], capture, trap])

    def logit_p(self, point: Floats) -> Dual:
        rows = np.eye(len(point))[self.named("p")]
        rows = rows.repeat(self.occasions, axis=0) if self.constant_p else np.pad(rows, ((1, 1), (0, 0)))
        return Dual(rows @ point, rows)

    def fitted(self, point: Floats) -> Fitted:
        """By a pass forwards and one backwards, so that the cost does not double with each occasion."""
        k, terms = self.occasions, Dual(point, np.eye(len(point)))
        odds, trap = self.logit_p(point).exp(), terms[-1].exp()
        arrival = terms[:k].combine(np.tri(k)).exp()
        departure = terms[k : 2 * k - 1].combine(np.tri(k - 1, k).T).exp()
        before = _chained(arrival, odds, trap)
        after = _chained(departure[::-1], odds[::-1], trap)[::-1]
        again = before[:-1] * after[1:] * trap[None]
        return Fitted(arrival * after, before * departure, before * after / odds, again)

    def totals(self, point: Floats) -> Dual:
        """The sum over histories of each term's column times the fitted count."""
        k, fitted = self.occasions, self.fitted(point)
        capture = fitted.caught.sum()[None] if self.constant_p else fitted.caught[1:-1]
        later, earlier = fitted.first.combine(np.tri(k).T), fitted.last.combine(np.tri(k - 1, k))
        return Dual.concatenate([later, earlier, capture, fitted.caught_again.sum()[None]])


def _chained(start: Dual, odds: Dual, trap: Dual) -> Dual:
    """By occasion, the summed weights of all ways to start a history and reach a capture there."""
    weights, earlier = [start[0] * odds[0]], trap * 0.0
    for occasion in range(1, len(start.value)):
        weights.append((start[occasion] + earlier + weights[-1] * trap) * odds[occasion])
        earlier += weights[-2]
    return Dual.stack(weights)
