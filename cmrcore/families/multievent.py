"""Multievent models (Pradel 2005): the user's own chain, whose events may leave the state in doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add, mul

import numpy as np

from cmrcore.data.histories import MISSED, Histories, sorted_levels
from cmrcore.data.symbols import with_symbols
from cmrcore.design.family import SHARED_LINKS, Guess, Parameter, Share
from cmrcore.design.selection import analysable
from cmrcore.design.tracks import Tracks
from cmrcore.families.chains import REST, START, Arc, Chain, ChainFamily, Chance, matrix, rate
from cmrcore.families.cjs import rough_rates
from cmrcore.formulas.values import Factor
from cmrcore.settings.analysis import Analysis
from cmrcore.settings.structure import Pattern, Structure
from cmrcore.support.arrays import Flags, Integers
from cmrcore.support.messages import InputError, listing, notice

_Row = dict[str, Chance | float]  # the entries that are not 0, by column
_NO_STRUCTURE = "this family needs `structure` in an analysis file. `cmr example breeders DIR` has one."


@dataclass(frozen=True, eq=False)
class Multievent(ChainFamily):
    stated: Structure = field(default_factory=Structure.model_construct)

    def configured(self, settings: Analysis) -> "Multievent":
        if (stated := settings.structure) is None:
            raise InputError(_NO_STRUCTURE, key=("family",))
        initial, transition, observation = stated.patterns
        mortal = _beyond_recall(stated)
        # The first step matters at first capture only if it has several ways of being seen.
        choice = any(sum(entry != 0 for entry in row[1:]) > 1 for row in observation[0].entries)
        parameters = [
            *_parameters(initial),
            *(
                replace(each, trailing=1, per_unit_time=_is_survival(each.name, step, mortal))
                for step in transition
                for each in _parameters(step)
            ),
            *(
                replace(each, first=int(step is observation[0] and not choice), detection=True)
                for step in observation
                for each in _parameters(step)
            ),
        ]
        return replace(self, parameters=tuple(parameters), stated=stated)

    def check_fit_tests(self) -> None:
        self.stated.check_fit_tests()

    def recoded(self, histories: Histories) -> Histories:
        if not self.parameters:
            raise InputError(_NO_STRUCTURE, key=("family",))
        missed, *events = self.stated.events
        symbols = tuple(sorted_levels(events))
        codes = {missed: MISSED} | {symbol: code for code, symbol in enumerate(symbols, start=1)}
        histories = with_symbols(histories, self.stated.events, "the structure's events")
        recode = np.array([MISSED, *(codes[symbol] for symbol in histories.symbols), -1], np.int8)
        return replace(histories, codes=recode[histories.codes], symbols=symbols)

    def conform(self, histories: Histories) -> Histories:
        histories = analysable(self.recoded(histories), self.data_type)
        if (histories.intervals != 1).any():
            raised = listing(each.name for each in self.parameters if each.per_unit_time) or "nothing"
            said = f"Of the structure's transitions, {raised} is taken for survival and is per unit of time."
            histories = histories.with_notes(notice(f"{said} The others are per interval."))
        return super().conform(histories)

    def chain(self, histories: Histories) -> Chain:
        initial, transition, observation = self.stated.patterns
        codes = {self.stated.events[0]: MISSED} | {
            name: code for code, name in enumerate(histories.symbols, 1)
        }
        first, *later = map(_rows, observation)
        seen = {state: _given_not(row, observation[0].columns[0]) for state, row in first.items()}

        def emission(rows: dict[str, _Row]) -> list[Arc]:
            events = reduce(_product, later, rows)
            return [
                Arc(state, state, chance, codes[event])
                for state, row in events.items()
                for event, chance in row.items()
            ]

        opening = [Arc(START, state, chance) for state, chance in _rows(initial)[START].items()]
        return Chain(
            self.stated.states, [opening, emission(seen)], [*map(_arcs, transition), emission(first)]
        )

    def guess(self, tracks: Tracks) -> Guess:
        """The rest start apart, since classes that start alike never separate."""
        survival, guess = rough_rates(tracks)[0], {}
        for parameter in self.parameters:
            spread = 1 + 0.25 * np.cos(2.0 * np.arange(parameter.slots))
            guess[parameter.name] = (
                survival ** (1 / spread) if parameter.per_unit_time else 0.8 * parameter.even_shares * spread
            )
        return guess

    def multinomials(self, histories: Histories) -> tuple[Integers, Flags]:
        """The first event is modelled too, so the last cohort tells something if there are several."""
        cohort, informative = super().multinomials(histories)
        return cohort, informative | (len(histories.symbols) > 1)


def _places(step: Pattern) -> Iterator[tuple[str, int, str, str]]:
    """Each parameter's name, slot, row and column."""
    slots: dict[str, int] = {}
    for row, entries in zip(step.rows, step.entries, strict=True):
        for column, entry in zip(step.columns, entries, strict=True):
            if isinstance(entry, str) and entry != REST:
                slots[entry] = slots.get(entry, -1) + 1
                yield entry, slots[entry], row, column


def _parameters(step: Pattern) -> Iterator[Parameter]:
    places = list(_places(step))
    shares = {
        row: Share(
            tuple((name, slot) for name, slot, own, _ in places if own == row),
            round(1.0 - sum(entry for entry in entries if not isinstance(entry, str)), 12),
        )
        for row, entries in zip(step.rows, step.entries, strict=True)
    }
    for name in dict.fromkeys(place[0] for place in places):
        rows, columns = zip(*(place[2:] for place in places if place[0] == name), strict=True)
        labels = {"stratum": _factor(columns if rows[0] == START else rows), "tostratum": _factor(columns)}
        shared = Parameter(
            name, links=SHARED_LINKS, by_slot=labels, shares=tuple(shares[row] for row in rows)
        )
        yield shared if shared.sums_to_one else Parameter(name, by_slot=labels)


def _factor(labels: Sequence[str]) -> Factor:
    levels = sorted_levels(labels)
    return Factor(np.array([levels.index(label) for label in labels]), tuple(levels))


def _beyond_recall(stated: Structure) -> set[str]:
    """The states that are never left and never seen."""
    _, transition, observation = stated.patterns
    moves, events = (reduce(_product, map(_rows, steps)) for steps in (transition, observation))
    return {state for state in stated.states if [*moves[state], *events[state]] == [state, stated.events[0]]}


def _is_survival(name: str, step: Pattern, mortal: set[str]) -> bool:
    rows = [row for row in step.entries if name in row]
    return all(
        sum(entry != 0 for entry in row) == 2 and step.columns[row.index(REST)] in mortal for row in rows
    )


def _arcs(step: Pattern) -> list[Arc]:
    rates = {(row, column): rate(name, slot) for name, slot, row, column in _places(step)}
    entries = [
        [rates.get((row, column), entry) for column, entry in zip(step.columns, own, strict=True)]
        for row, own in zip(step.rows, step.entries, strict=True)
    ]
    return matrix(step.rows, step.columns, entries)


def _rows(step: Pattern) -> dict[str, _Row]:
    arcs = _arcs(step)
    return {row: {str(arc.target): arc.chance for arc in arcs if arc.source == row} for row in step.rows}


def _product(left: dict[str, _Row], right: dict[str, _Row]) -> dict[str, _Row]:
    product: dict[str, _Row] = {row: {} for row in left}
    for row, entries in left.items():
        for middle, first in entries.items():
            for column, second in right[middle].items():
                term = reduce(mul, [factor for factor in (first, second) if factor != 1] or [1.0])
                product[row][column] = product[row][column] + term if column in product[row] else term
    return product


def _given_not(row: _Row, missed: str) -> _Row:
    others = {column: chance for column, chance in row.items() if column != missed}
    if len(others) < 2:
        return dict.fromkeys(others, 1.0)
    scale = reduce(add, others.values()) ** -1.0
    return {column: chance * scale for column, chance in others.items()}


MULTIEVENT = Multievent(
    "multievent", (), data_type="multistate", options=("structure", "decode"), least_starts=5
)
