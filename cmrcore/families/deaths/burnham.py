"""Burnham's recaptures with recoveries: the dead are reported anywhere, the living seen only if they stay."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import DEAD, MISSED, NOT_SAMPLED, SEEN, Histories
from cmrcore.design.family import Codes, Etype, Guess, Parameter, Rates
from cmrcore.design.tracks import Tracks
from cmrcore.families.chains import Arc, Chain, rate
from cmrcore.families.chains.paths import Paths
from cmrcore.families.cjs import CAPTURE, per_unit_time
from cmrcore.families.deaths.common import (
    RELEASE,
    REPORTING,
    SURVIVAL,
    LiveDead,
    died,
    doubting_known_fates,
    without_dots,
)
from cmrcore.families.deaths.recovery import rough_recovery_rates
from cmrcore.settings.analysis import ParameterSpec
from cmrcore.support.arrays import Integers
from cmrcore.support.messages import warning

_LIVING = ("alive", "away")
_DEATHS = [
    *(Arc(state, state, rate("S")) for state in _LIVING),
    *(Arc(state, "dying", 1 - rate("S")) for state in _LIVING),
    Arc("dead", "dead"),
]
_FIDELITY = [
    Arc("alive", "alive", rate("F")),
    Arc("alive", "away", 1 - rate("F")),
    *(Arc(state, state) for state in ("away", "dying", "dead")),
]
_REPORTS = [
    Arc("dying", "dead", rate("r"), DEAD),
    Arc("dying", "dead", 1 - rate("r"), MISSED),
    *(Arc(state, state, 1, MISSED) for state in ("away", "dead")),
]
_CAPTURES = [Arc("alive", "alive", rate("p"), SEEN), Arc("alive", "alive", 1 - rate("p"), MISSED)]


@dataclass(frozen=True, eq=False)
class Burnham(LiveDead):
    def conform(self, histories: Histories) -> Histories:
        if not ((histories.codes == SEEN).sum(axis=1) > 1).any():
            said = "No animal was seen alive after its release, so p and F cannot be estimated."
            histories = histories.with_notes(warning(f"{said} The families recovery and brownie suit this."))
        elif not died(histories).any():
            said = "No animal was found dead, so S cannot be told from F."
            histories = histories.with_notes(warning(f"{said} The family cjs suits the live codes alone."))
        histories = super().conform(doubting_known_fates(histories))
        if histories.deaths_hide_dots:
            histories = histories.with_notes(
                warning(
                    "The animals of a group differ in their dots, so the deviance is too large to judge fit "
                    "by. Estimates and ranks are not affected. Put animals with the same dots in one group."
                )
            )
        return histories

    def for_data(self, histories: Histories, specs: Mapping[str, ParameterSpec]) -> "Burnham":
        """No captures follow the last interval."""
        survival, capture, reporting, fidelity = self.parameters
        last = histories.occasions - 1
        capture = replace(capture, only=tuple(range(1, last)))
        fidelity = replace(fidelity, only=tuple(range(last - 1)))
        return replace(self, parameters=(survival, capture, reporting, fidelity))

    def chain(self, histories: Histories) -> Chain:
        return Chain(
            states=(*_LIVING, "dead"),
            opening=RELEASE,
            passage=[_DEATHS, _FIDELITY, [*_CAPTURES, *_REPORTS]],
            passages={histories.occasions - 1: [_DEATHS, [Arc("alive", "alive", 1, MISSED), *_REPORTS]]},
        )

    def paths(self, chain: Chain, histories: Histories, track: Integers) -> Paths:
        """A dot stands for the live code alone: a death would still have been reported. There p is 0."""
        return super().paths(chain, without_dots(histories), track)

    def guess(self, tracks: Tracks) -> Guess:
        histories = tracks.histories
        survival, reporting = rough_recovery_rates(histories)
        recaptures = histories.counts @ ((histories.codes == SEEN).sum(axis=1) - 1)
        capture = float(np.clip((recaptures + 0.5) / self.sample_size(histories) / survival, 1e-3, 0.7))
        return {"S": per_unit_time(survival, histories), "p": capture, "r": reporting, "F": 0.8}

    def simulate(
        self, histories: Histories, rates: Rates, track: Integers, rng: np.random.Generator
    ) -> Codes:
        return self.recorded(histories, super().simulate(without_dots(histories), rates, track, rng))

    def recorded(self, histories: Histories, events: Codes) -> Codes:
        return np.where((events == MISSED) & histories.dots, NOT_SAMPLED, events).astype(np.int8)


BURNHAM = Burnham(
    "burnham",
    (
        replace(SURVIVAL, built_ins=CAPTURE.built_ins),
        CAPTURE,
        replace(REPORTING, built_ins=CAPTURE.built_ins),
        Parameter("F", trailing=1, meaning="Fidelity"),
    ),
    data_type="live-dead",
    etypes=(Etype("Both", triangular=True),),
)
