"""Multistate recaptures (Arnason and Schwarz): an animal survives in its state, moves, and may be seen."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import MISSED, Histories, sorted_levels
from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.design.family import SHARED_LINKS, Etype, Guess, Parameter, Share
from cmrcore.design.quantities import Quantities, join
from cmrcore.design.real import real_parameter
from cmrcore.design.tracks import Tracks
from cmrcore.families.chains import REST, START, Arc, Chain, ChainFamily, Chance, matrix, rate
from cmrcore.families.cjs import CAPTURE, SURVIVAL, rough_rates
from cmrcore.formulas.values import Factor, raw
from cmrcore.settings.analysis import Analysis, ParameterSpec
from cmrcore.support import limits
from cmrcore.support.arrays import Flags, Floats, Integers, distinct_rows
from cmrcore.support.messages import InputError, listing, notice, suggestion

_DEAD = -1


@dataclass(frozen=True, eq=False)
class Multistate(ChainFamily):
    listed: tuple[str, ...] = ()  # the states, in the order in which the analysis lists them

    def configured(self, settings: Analysis) -> "Multistate":
        return replace(self, listed=tuple(settings.data.states or ()))

    def conform(self, histories: Histories) -> Histories:
        states = histories.symbols
        if len(states) < 2:
            raise InputError(
                "these histories have only one state. Use family cjs, or list the states that are never seen "
                "too, as `states` under data. A long table's states are named by `columns: {state: NAME}`.",
                histories.source,
            )
        if len(states) > limits.STATES:
            message = f"there are {len(states)} states, past the limit of {limits.STATES}. Pool some."
            raise InputError(message, histories.source)
        codes = histories.codes
        if unseen := [state for code, state in enumerate(states, 1) if not (codes == code).any()]:
            said = f"No animal was seen in state {listing(unseen)}."
            histories = histories.with_notes(notice(f"{said} If none could be, fix p there at 0."))
        return super().conform(histories)

    def for_data(self, histories: Histories, specs: Mapping[str, ParameterSpec]) -> "Multistate":
        states, count = histories.symbols, len(histories.symbols)
        subtracted = _subtracted(states, self.listed, specs["Psi"].subtract_stratum)
        origin, destination = np.nonzero(np.arange(count) != subtracted[:, None])
        rows = [
            Share(tuple(("Psi", int(slot)) for slot in np.flatnonzero(origin == r))) for r in range(count)
        ]
        by_state = {"stratum": Factor(np.arange(count), states)}
        by_move = {"stratum": Factor(origin, states), "tostratum": Factor(destination, states)}
        survival, capture, movement = self.parameters
        return replace(
            self,
            parameters=(
                replace(survival, by_slot=by_state),
                replace(capture, by_slot=by_state),
                replace(movement, by_slot=by_move, shares=tuple(rows[r] for r in origin)),
            ),
        )

    def design_variables(self, histories: Histories) -> dict[str, str]:
        """RMark's indicators of each state and destination."""
        named = [state for state in histories.symbols if state.isidentifier()]
        return {f"{to}{state}": f'{to}stratum == "{state}"' for to in ("", "to") for state in named}

    @property
    def _moves(self) -> tuple[Integers, Integers]:
        origin, destination = map(raw, (self.unmixed or self).parameter("Psi").by_slot.values())
        return origin, destination

    def chain(self, histories: Histories) -> Chain:
        alive = range(len(histories.symbols))
        entries: list[list[Chance | str]] = [[REST for _ in alive] for _ in alive]
        for slot, (origin, destination) in enumerate(zip(*self._moves, strict=True)):
            entries[origin][destination] = rate("Psi", slot)
        survival = [Arc(r, r, rate("S", r)) for r in alive] + [Arc(r, _DEAD, 1 - rate("S", r)) for r in alive]
        capture = [Arc(r, r, rate("p", r), r + 1) for r in alive]
        capture += [Arc(r, r, 1 - rate("p", r), MISSED) for r in alive]
        return Chain(
            states=[*alive, _DEAD],
            opening=[[Arc(START, r, event=r + 1) for r in alive]],
            passage=[
                [*survival, Arc(_DEAD, _DEAD)],
                [*matrix(alive, alive, entries), Arc(_DEAD, _DEAD)],
                [*capture, Arc(_DEAD, _DEAD, event=MISSED)],
            ],
        )

    def state_label(self, histories: Histories, state: Hashable) -> str:
        dead = "dead, unseen" if "dead" in histories.symbols else "dead"
        return str(dict(enumerate(histories.symbols)).get(state, dead))  # type: ignore[call-overload]

    def guess(self, tracks: Tracks) -> Guess:
        """Movement is guessed from captures on successive occasions."""
        histories, size = tracks.histories, len(tracks.histories.symbols) + 1
        codes = np.maximum(histories.codes, 0).astype(np.int64)
        pairs = (codes[:, :-1] * size + codes[:, 1:]).ravel()
        counts = np.bincount(pairs, histories.counts.repeat(histories.occasions - 1), size**2)
        moved = counts.reshape(size, size)[1:, 1:] + 2
        survival, capture = rough_rates(tracks)
        return {"S": survival, "p": capture, "Psi": (moved / moved.sum(axis=1, keepdims=True))[self._moves]}

    def multinomials(self, histories: Histories) -> tuple[Integers, Flags]:
        cohort, informative = super().multinomials(histories)
        state = histories.codes[np.arange(histories.records), histories.first]
        return distinct_rows([cohort, state], histories.records)[0], informative

    def derived(self, design: Design) -> dict[str, Quantities]:
        """Where the rates are constant: each state's long-run share by movement alone, and lifetimes."""
        constant = {
            name: design.cells[name].encoder.sources.isdisjoint(["time", "age", "cohort", "td"])
            for name in ("S", "Psi")
        }
        intervals = design.tracks.histories.intervals
        if self.mixtures or not constant["Psi"] or np.ptp(intervals) > 1e-9:
            return {}
        lives = constant["S"] and design.cells["S"].encoder.predictor.spec.interval is None
        return {"derived": _LongRun(design, self._moves, float(intervals[0]), lives).quantities()}


def _subtracted(
    states: tuple[str, ...], listed: tuple[str, ...], stated: list[str] | dict[str, str] | None
) -> Integers:
    if isinstance(stated, list):
        if len(stated) != len(states):
            raise InputError(
                f"subtract_stratum needs one destination for each of the states {listing(states)}."
            )
        if (meant := listed or tuple(sorted_levels(states))) != states:
            raise InputError(
                f"a subtract_stratum list could follow the order {listing(states)} or {listing(meant)}. "
                f"Name each state with its destination, as in {{{meant[0]}: {stated[0]}}}."
            )
        stated = dict(zip(states, stated, strict=True))
    stated = stated or {}
    for state in (*stated, *stated.values()):
        if state not in states:
            raise InputError(
                f"subtract_stratum names '{state}', which is not a state. {suggestion(state, states)}"
            )
    return np.array([states.index(stated.get(state, state)) for state in states])


@dataclass
class _LongRun:
    design: Design
    moves: tuple[Integers, Integers]
    interval: float
    lives: bool

    def __post_init__(self) -> None:
        histories = self.design.tracks.histories
        self.states, self.groups = histories.symbols, len(histories.group_labels)
        self.rates = {name: real_parameter(self.design, name) for name in ["Psi", *["S"] * self.lives]}

    def quantities(self) -> Quantities:
        parts = [self._quantity("stationary", self._stationary, 1.0)]
        return join(parts + [self._quantity("life_expectancy", self._life_expectancy, np.inf)] * self.lives)

    def _quantity(self, name: str, of_group: Callable[[Floats, int], Dual], ceiling: float) -> Quantities:
        count = self.groups * len(self.states)
        group, state = np.divmod(np.arange(count), len(self.states))
        labels = {"quantity": np.full(count, name, object), "group": group, "time": np.full(count, np.nan)}

        def function(coefficients: Floats, which: Integers) -> Dual:
            return Dual.concatenate([of_group(coefficients, each) for each in range(self.groups)])[which]

        labels["stratum"] = np.array(self.states, object)[state]
        return Quantities(labels, np.arange(count), function, np.zeros(count), np.full(count, ceiling))

    def _first(self, name: str, coefficients: Floats, group: int) -> Dual:
        """Each slot at the group's first time."""
        rates = self.rates[name]
        rows, times = np.flatnonzero(rates.labels["group"] == group), rates.labels["time"]
        return rates(coefficients, rates.index[rows[times[rows] == times[rows[0]]]])

    def _movement(self, coefficients: Floats, group: int) -> Dual:
        size, (origin, destination) = len(self.states), self.moves
        stated = np.zeros((size, size, len(origin)))
        stated[origin, destination, np.arange(len(origin))] = 1
        subtracted: Floats = 1 - stated.sum(axis=2)
        weights = stated - subtracted[:, :, None] * stated.sum(axis=1, keepdims=True)
        return self._first("Psi", coefficients, group).combine(weights) + subtracted

    def _stationary(self, coefficients: Floats, group: int) -> Dual:
        size = len(self.states)
        return (np.eye(size) + 1 - self._movement(coefficients, group)).transposed().solve(np.ones(size))

    def _life_expectancy(self, coefficients: Floats, group: int) -> Dual:
        """With a constant hazard within each interval, which in one state gives -1 / ln S."""
        survival = self._first("S", coefficients, group)
        survived = survival**self.interval
        staying = np.eye(len(self.states)) - survived[:, None] * self._movement(coefficients, group)
        return staying.solve(_share_lived(survived) * self.interval)


def _share_lived(survived: Dual) -> Dual:
    """Of an interval, on average: (s - 1) / ln s, or its limit where all survive or none does."""
    died, inside = 1 - survived.value, np.clip(survived.value, 1e-300, 1 - 1e-6)
    share = (inside - 1) / np.log(inside)
    slope = (1 - share / inside) / np.log(inside)
    return survived.chain(np.where(died < 1e-6, 1 - died / 2, share * (died < 1)), slope * (died < 1))


MULTISTATE = Multistate(
    "multistate",
    (
        replace(SURVIVAL, name="S", formula="~stratum"),
        replace(CAPTURE, formula="~stratum"),
        Parameter(
            "Psi",
            trailing=1,
            links=SHARED_LINKS,
            formula="~-1 + stratum:tostratum",
            options=("subtract_stratum",),
            meaning="Probability of moving",
        ),
    ),
    data_type="multistate",
    etypes=(Etype("Multistrata", triangular=True),),
    losses_apart=True,
    options=("decode", "mixtures"),
    least_starts=4,
)
