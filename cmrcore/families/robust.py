"""Pollock's robust design, with temporary emigration (Kendall et al. 1997).

The population is closed within each session. Between sessions an animal may die, leave or come back.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cmrcore.data.histories import MISSED, Histories
from cmrcore.data.sessions import Sessions
from cmrcore.design.design import Design
from cmrcore.design.family import Entries, Family, Guess, Parameter
from cmrcore.design.tracks import Tracks
from cmrcore.families.chains import START, Arc, Chain, Step, rate
from cmrcore.families.chains.mixtures import chain_by_class
from cmrcore.families.cjs import SURVIVAL, per_unit_time
from cmrcore.families.closed import (
    FIRST_CAPTURE,
    NEVER_CAUGHT,
    RECAPTURE,
    Closed,
    three_etypes,
    with_f0,
)
from cmrcore.formulas.values import measured_factor
from cmrcore.settings.analysis import ParameterSpec
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError

_AWAY, _DEAD = "away", "dead"
# An animal that is present stands at the START of a session.
_MOVEMENT = [
    Arc(START, _AWAY, rate("GammaDoublePrime")),
    Arc(START, START, 1 - rate("GammaDoublePrime")),
    Arc(_AWAY, _AWAY, rate("GammaPrime")),
    Arc(_AWAY, START, 1 - rate("GammaPrime")),
    Arc(_DEAD, _DEAD),
]


def _with_the_absent(step: Step) -> Step:
    event = None if step[0].event is None else MISSED
    return [*step, *(Arc(state, state, event=event) for state in (_AWAY, _DEAD))]


@dataclass(frozen=True, eq=False)
class Robust(Closed):
    conditions_on_release: bool = True
    has_sessions: bool = True
    by_session: Mapping[str, Any] = field(default_factory=dict)  # what makes a parameter one for each

    def sessions(self, histories: Histories) -> Sessions:
        return Sessions.joined_by_zeros(histories)

    def chain(self, histories: Histories) -> Chain:
        return self._linked(super().chain(histories), histories)

    def whole_chain(self, histories: Histories) -> Chain:
        """As in MARK, an animal's class is drawn anew in each session, and affects only its capture."""
        within = super().chain(histories)
        if self.mixtures:
            within = chain_by_class(within, self.parameters, self.mixtures)
        return self._linked(within, histories)

    def _linked(self, within: Chain, histories: Histories) -> Chain:
        """The chain of one session, begun again by the animals that are present at the next."""
        alive = {**dict.fromkeys(within.states, START), _AWAY: _AWAY}
        survival = [Arc(state, place, rate("S")) for state, place in alive.items()]
        survival += [*(Arc(state, _DEAD, 1 - rate("S")) for state in alive), Arc(_DEAD, _DEAD)]
        between = [survival, _MOVEMENT, *map(_with_the_absent, within.opening)]
        return replace(
            within,
            states=[*within.states, _AWAY, _DEAD],
            passage=[*map(_with_the_absent, within.passage)],
            passages=dict.fromkeys(self.sessions(histories).first[1:].tolist(), between),
        )

    def mixed(self, classes: int) -> Family:
        family = super().mixed(classes)
        pi = replace(
            family.parameter("pi"), timeless=False, built_ins=("time",), lead=self.parameter("p").lead
        )
        parameters = (family.parameter(each.name) if each.detection else each for each in self.parameters)
        return replace(family, parameters=(replace(pi, **self.by_session), *parameters))

    def class_periods(self, histories: Histories) -> Integers:
        return self.sessions(histories).of_occasion

    def conform(self, histories: Histories) -> Histories:
        count = len(self.sessions(histories))
        if count == histories.occasions:
            raise InputError(
                "a robust design needs sessions of several occasions. Join them with zeros in `intervals`, "
                "such as [0, 0, 1, 0, 0] for two sessions of three, or name a long table's `session` column. "
                "For one occasion a session, use family cjs or popan.",
                histories.source,
            )
        if count == 1:
            raise InputError(
                "every interval is 0, so there is only one session. Put the time between sessions in "
                "`intervals`, or leave them out and use family closed or huggins.",
                histories.source,
            )
        return super().conform(histories)

    def for_data(self, histories: Histories, specs: Mapping[str, ParameterSpec]) -> "Robust":
        sessions = self.sessions(histories)
        session, ends = {"session": measured_factor(histories.times)}, tuple(sessions.last[:-1].tolist())

        def secondary(first: int) -> dict[str, Any]:
            place = np.where(sessions.within < first, np.nan, sessions.within)
            times = {"time": measured_factor(place + 1), "Time": place - first}
            return {"only": tuple(np.flatnonzero(place >= 0).tolist()), "by_occasion": session | times}

        own: dict[str, dict[str, Any]] = {
            "S": {"only": ends},
            "GammaDoublePrime": {"only": ends},
            # An animal can be away only from the session after that of its first capture.
            "GammaPrime": {"only": ends[1:], "leads": tuple(np.diff(ends).tolist())},
            "p": secondary(0),
            "c": secondary(1),
            "f0": {"only": tuple(sessions.first.tolist()), "by_occasion": session},
        }
        parameters = (replace(each, **own.get(each.name, {})) for each in self.parameters)
        return replace(self, parameters=tuple(parameters), by_session=own["f0"])

    def starts(self, histories: Histories) -> Integers:
        sessions = self.sessions(histories)
        return sessions.first[sessions.of_occasion[histories.first]]

    def last_chances(self, histories: Histories) -> Integers:
        sessions = self.sessions(histories)
        return sessions.last[sessions.of_occasion[histories.first]]

    def multinomials(self, histories: Histories) -> tuple[Integers, Flags]:
        """As in MARK, the full likelihood is measured against one multinomial over whole histories."""
        cohort = self.starts(histories) * self.fixed_totals
        return histories.group_index * histories.occasions + cohort, np.ones(histories.records, bool)

    def entries(self, rate: Callable[[str], Floats], groups: Histories) -> Entries:
        """Recruits arrive in the study area, and bring the number expected there up to N."""
        size, survival, leave, stay = map(rate, ("N", "S", "GammaDoublePrime", "GammaPrime"))
        recruits, sizes = np.zeros_like(size), np.full_like(size, np.nan)
        present, away = np.zeros((2, len(size)))
        for now in self.sessions(groups).first:
            if now:
                alive, leaving, staying = survival[:, now - 1], leave[:, now - 1], stay[:, now - 1]
                present, away = np.array([present, away]) * alive ** groups.intervals[now - 1]
                gone = present * leaving + away * staying
                present, away = present + away - gone, gone
            recruits[:, now] = size[:, now] - present
            sizes[:, now] = present = np.maximum(present, size[:, now])
        return Entries(recruits, {"N_t": sizes})

    def doubts(self, design: Design, coefficients: Floats) -> Iterator[str]:
        yield from super().doubts(design, coefficients)
        if any(self.parameter(effect.parameter).detection for effect in design.animal_effects):
            yield (
                "an animal keeps its effect on capture for life, and those first caught in a later session "
                "are taken as a fresh sample. If they were present and missed before, they are harder to "
                "catch, and N_t is too high. With `mixtures`, classes are drawn anew in each session."
            )

    def guess(self, tracks: Tracks) -> Guess:
        histories = tracks.histories
        caught = self.sessions(histories).any_of(histories.codes > 0)
        released = histories.counts @ caught[:, :-1].sum(axis=1)
        returned = histories.counts @ (caught.sum(axis=1) - 1)
        survival = np.clip(1.1 * (returned + 1) / (released + 2), 0.1, 0.9)
        between = {"S": per_unit_time(survival, histories), "GammaDoublePrime": 0.2, "GammaPrime": 0.3}
        return {**super().guess(tracks), **between}


_BETWEEN = ("time", "age", "cohort")
ROBUST_HUGGINS = Robust(
    "robust-huggins",
    (
        replace(SURVIVAL, name="S", built_ins=_BETWEEN),
        Parameter(
            "GammaDoublePrime",
            trailing=1,
            built_ins=_BETWEEN,
            covers="GammaPrime",
            mark_name="Gamma''",
            meaning="Probability of leaving",
        ),
        Parameter(
            "GammaPrime",
            trailing=1,
            built_ins=_BETWEEN,
            mark_name="Gamma'",
            meaning="Probability of staying away",
        ),
        FIRST_CAPTURE,
        RECAPTURE,
    ),
    etypes=three_etypes("RDHuggins", "RDHFHet", "RDHHet", triangular=True),
)
ROBUST = with_f0(
    ROBUST_HUGGINS,
    "robust",
    three_etypes("Robust", "RDFullHet", "RDHet", triangular=True),
    replace(NEVER_CAUGHT, timeless=False, formula="~session", built_ins=("time",)),
)
