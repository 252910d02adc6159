"""The tests of fit for several states, as R2ucare makes them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from cmrcore.assessment.gof.components import Component, Sums
from cmrcore.assessment.gof.pooling import Labelled, pooled
from cmrcore.assessment.gof.release import FATES, MARKED
from cmrcore.assessment.gof.statistics import Outcome, pearson
from cmrcore.assessment.gof.subsets import Subset, comparable_subsets, next_captures, previous_captures
from cmrcore.data.histories import MISSED, Histories, format_number
from cmrcore.kernels.contingency import SMALLEST_EXPECTED, fit_mixtures
from cmrcore.settings.analysis import TableChoice
from cmrcore.support import limits
from cmrcore.support.arrays import Floats, Integers, plain
from cmrcore.support.messages import InputError, Note, notice

SUMS: Sums = {"total": ("3G.SR", "3G.Sm", "WBWA", "M.ITEC", "M.LTEC")}
_STARTS = 12
_ROUGH, _FINE = 1e-7, 1e-13  # the gain in log-likelihood at which EM stops


@dataclass(frozen=True, eq=False)
class Mixtures(Component):
    """An animal that was missed is in some state, so its row should be a mixture of the last `bases` rows."""

    bases: int = 0
    given_margins: ClassVar[bool] = False

    @cached_property
    def df(self) -> int:
        filled = self.table.sum(axis=1) > 0
        mixtures, columns = int(filled[: -self.bases].sum()), self.table.shape[1]
        return mixtures * (columns - self.bases) if filled[-self.bases :].all() else 0

    @cached_property
    def expected(self) -> Floats:
        """The likelihood can have several maxima, so EM climbs from fixed starts and finishes the best."""
        if not self.df:
            return self.table
        table, rng = plain(self.table), np.random.default_rng(0)
        starts = [self._start(rng) for _ in range(_STARTS)]
        weights, bases = max(starts, key=lambda start: fit_mixtures(table, start[0], start[1], _ROUGH))
        fit_mixtures(table, weights, bases, _FINE)
        return np.asarray(np.vstack([weights @ bases, bases]) * table.sum(axis=1, keepdims=True))

    @cached_property
    def outcome(self) -> Outcome:
        if not self.df:
            return Outcome(0.0, 0, False)
        enough = bool(self.expected.min() >= SMALLEST_EXPECTED)
        return Outcome(float(pearson(self.table, self.expected)), self.df, enough)

    def _start(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        weights = rng.dirichlet(np.ones(self.bases), len(self.table) - self.bases)
        bases = self.table[-self.bases :] + rng.exponential(size=(self.bases, self.table.shape[1]))
        return weights, plain(bases / bases.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class _Passages:
    """The animals at one occasion, by what came before and after it."""

    group: int
    occasion: int
    states: Sequence[str]
    later: Sequence[str]  # the times after this one
    # State now x state at the last capture before, or new x occasion next seen x state then.
    seen_again: Floats
    never_again: Floats  # state now x state before, or new
    missed: Floats  # state at the last capture x occasion next seen x state then
    caught: Floats  # by state, with those lost

    def labels(self, prefix: str) -> list[str]:
        return [f"{prefix} {state}" for state in self.states]

    def futures(self, times: Sequence[str]) -> list[str]:
        return [f"{state} at {time}" for time in times for state in self.states]


def multistate_components(histories: Histories, _: TableChoice) -> tuple[list[Component], list[Note]]:
    if len(histories.symbols) ** 3 * histories.occasions > limits.DESIGN_CELLS:
        raise InputError(
            f"the tables have more than the limit of {limits.DESIGN_CELLS:,} cells.", histories.source
        )
    components: list[Component] = []
    for subset in comparable_subsets(histories):
        states = np.unique(histories.codes[subset.records])
        for occasion in subset.occasions:
            passages = _passages(histories, subset, occasion, states[states > MISSED])
            components += subset.holding([*_test_3g(passages), *_test_m(passages)])
    components.sort(key=lambda component: SUMS["total"].index(component.test))
    return components, _notes(components, histories.occasions)


def _passages(histories: Histories, subset: Subset, occasion: int, states: Integers) -> _Passages:
    """Only the states in which the subset was ever seen count."""
    records = subset.records[(histories.first[subset.records] <= occasion)]
    records = records[histories.last[records] >= occasion]
    codes, size, later = histories.codes[records], len(states), histories.occasions - occasion - 1
    following = next_captures(codes, occasion)
    position = np.full(len(histories.symbols) + 2, size)  # of each code; a miss or a dot is past the last
    position[states] = np.arange(size)
    padded = np.pad(codes, ((0, 0), (0, 1)))  # "never" is -1 or the number of occasions, and so a miss
    before, now, after = (
        position[padded[np.arange(len(codes)), at]]
        for at in (previous_captures(codes, occasion), occasion, following)
    )
    counts = np.zeros((size + 1, size + 1, later + 1, size + 1))
    released = ~(histories.lost[records] & (histories.last[records] == occasion))
    np.add.at(counts, (now, before, following - occasion - 1, after), histories.counts[records] * released)
    return _Passages(
        subset.group,
        occasion,
        [histories.symbols[state - 1] for state in states],
        [format_number(time) for time in histories.times[occasion + 1 :]],
        seen_again=counts[:-1, :, :-1, :-1],
        never_again=counts[:-1, :, -1, -1],
        missed=counts[-1, :-1, :-1, :-1],
        caught=np.bincount(now, minlength=size + 1)[:-1].astype(np.float64),
    )


def _test_3g(passages: _Passages) -> Iterator[Component]:
    """Among the animals caught in one state, the future should not depend on the past."""
    place = passages.group, passages.occasion
    for position, state in enumerate(passages.states):
        again, never = passages.seen_again[position], passages.never_again[position]
        totals = again.sum(axis=(1, 2))
        fates = np.array([[totals[:-1].sum(), never[:-1].sum()], [totals[-1], never[-1]]])
        survival = Component("3G.SR", *place, "ucare", fates, MARKED, FATES, fates, state)
        yield replace(survival, idle_df=int(passages.caught[position] > 0 and not survival.outcome.df))
        for test, subset, counts in _tables_of_the_past(passages, again, never):
            table, rows, columns = pooled(counts) if min(counts.table.shape) > 1 else counts
            yield Component(test, *place, "ucare", table, rows, columns, stratum=state, subset=subset)


def _tables_of_the_past(
    passages: _Passages, again: Floats, never: Floats
) -> Iterator[tuple[str, str | None, Labelled]]:
    old, origins = again[:-1], passages.labels("last seen in")
    by_age = np.stack([again[-1].ravel(), old.sum(axis=0).ravel()])
    yield "3G.Sm", "new and old", Labelled(by_age, list(MARKED[::-1]), passages.futures(passages.later))
    if len(origins) == 1:
        return
    fates = np.column_stack([old.sum(axis=(1, 2)), never[:-1]])
    yield "3G.Sm", "fate of old", Labelled(fates, origins, list(FATES))
    destinations = passages.labels("next seen in")
    if len(passages.later) > 1:
        for position, destination in enumerate(destinations):
            yield "3G.Sm", destination, Labelled(old[:, :, position], origins, list(passages.later))
    yield "WBWA", None, Labelled(old.sum(axis=1), origins, destinations)


def _test_m(passages: _Passages) -> Iterator[Component]:
    """The animals that were missed against those caught, by where and when they are next seen."""
    counts, later = np.concatenate([passages.missed, passages.seen_again.sum(axis=1)]), passages.later
    if len(later) > 1:
        next_or_later = np.add.reduceat(counts, [0, 1], axis=1)
        yield _mixtures("M.ITEC", passages, next_or_later, [later[0], f"{later[1]} or later"])
    if len(later) > 2:
        yield _mixtures("M.LTEC", passages, counts[:, 1:], later[1:])


def _mixtures(test: str, passages: _Passages, table: Floats, times: Sequence[str]) -> Component:
    rows = [*passages.labels("missed, last seen in"), *passages.labels("caught in")]
    bases = len(passages.states)
    counts = Labelled(table.reshape(len(table), -1), rows, passages.futures(times))
    counts = pooled(counts, bases) if counts.table[-bases:].any(axis=1).all() else counts
    return Mixtures(test, passages.group, passages.occasion, "ucare", *counts, bases=bases)


def _notes(components: Sequence[Component], occasions: int) -> list[Note]:
    notes = [
        notice(f"{test} is left out, because it needs {fewest} occasions or more.")
        for test, fewest in (("M.ITEC", 4), ("M.LTEC", 5))
        if occasions < fewest
    ]
    if idle := sum(component.idle_df for component in components):
        said = f"{idle} tables of 3G.SR have an empty row or column"
        notes.append(notice(f"{said}. As in R2ucare each adds a df to the sums, but not to c-hat."))
    return notes
