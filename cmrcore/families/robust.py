"""Pollock's robust design, with temporary emigration (Kendall et al. 1997).

The population is closed within each session. Between sessions an animal may die, leave or come back.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import MISSED, Histories
from cmrcore.data.sessions import Sessions
from cmrcore.design.family import Guess, Parameter
from cmrcore.design.tracks import Tracks
from cmrcore.families.chains import START, Arc, Chain, rate
from cmrcore.families.cjs import SURVIVAL
from cmrcore.families.closed import (
    CAUGHT,
    FIRST_CAPTURE,
    NEVER_CAUGHT,
    RECAPTURE,
    TRAPPING,
    UNCAUGHT,
    Closed,
    first_capture,
    with_f0,
)
from cmrcore.formulas.values import measured_factor
from cmrcore.settings import analysis
from cmrcore.support.arrays import Flags, Integers
from cmrcore.support.messages import InputError

_PRESENT, _AWAY, _DEAD = "present", "away", "dead"
_OUT_OF_REACH = [Arc(state, state, event=MISSED) for state in (_AWAY, _DEAD)]
_SURVIVAL = [
    *(Arc(state, _PRESENT, rate("S")) for state in (UNCAUGHT, CAUGHT)),
    Arc(_AWAY, _AWAY, rate("S")),
    *(Arc(state, _DEAD, 1 - rate("S")) for state in (UNCAUGHT, CAUGHT, _AWAY)),
    Arc(_DEAD, _DEAD),
]
_MOVEMENT = [
    Arc(_PRESENT, _AWAY, rate("GammaDoublePrime")),
    Arc(_PRESENT, _PRESENT, 1 - rate("GammaDoublePrime")),
    Arc(_AWAY, _AWAY, rate("GammaPrime")),
    Arc(_AWAY, _PRESENT, 1 - rate("GammaPrime")),
    Arc(_DEAD, _DEAD),
]


@dataclass(frozen=True, eq=False)
class Robust(Closed):
    conditions_on_release: bool = True
    has_sessions: bool = True

    def sessions(self, histories: Histories) -> Sessions:
        return Sessions.joined_by_zeros(histories)

    def chain(self, histories: Histories) -> Chain:
        between = [_SURVIVAL, _MOVEMENT, [*first_capture(_PRESENT), *_OUT_OF_REACH]]
        return Chain(
            states=(UNCAUGHT, CAUGHT, _AWAY, _DEAD),
            opening=[first_capture(START)],
            passage=[[*TRAPPING, *_OUT_OF_REACH]],
            passages=dict.fromkeys(self.sessions(histories).first[1:].tolist(), between),
            seen=[CAUGHT],
        )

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

    def for_data(self, histories: Histories, specs: Mapping[str, analysis.Parameter]) -> "Robust":
        sessions = self.sessions(histories)
        session, ends = {"session": measured_factor(histories.times)}, tuple(sessions.last[:-1].tolist())

        def secondary(first: int) -> dict[str, object]:
            place = np.where(sessions.within < first, np.nan, sessions.within)
            times = {"time": measured_factor(place + 1), "Time": place - first}
            return {"only": tuple(np.flatnonzero(place >= 0).tolist()), "by_occasion": session | times}

        own: dict[str, dict[str, object]] = {
            "S": {"only": ends},
            "GammaDoublePrime": {"only": ends},
            # An animal can be away only from the session after that of its first capture.
            "GammaPrime": {"only": ends[1:], "leads": tuple(np.diff(ends).tolist())},
            "p": secondary(0),
            "c": secondary(1),
            "f0": {"only": tuple(sessions.first.tolist()), "by_occasion": session},
        }
        parameters = (replace(each, **own.get(each.name, {})) for each in self.parameters)  # type: ignore[arg-type]
        return replace(self, parameters=tuple(parameters))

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

    def guess(self, tracks: Tracks) -> Guess:
        histories = tracks.histories
        caught = self.sessions(histories).any_of(histories.codes > 0)
        released = histories.counts @ caught[:, :-1].sum(axis=1)
        returned = histories.counts @ (caught.sum(axis=1) - 1)
        survival = np.clip(1.1 * (returned + 1) / (released + 2), 0.1, 0.9)
        rate = np.clip(survival ** (1 / histories.intervals[histories.intervals > 0].mean()), 1e-6, 1 - 1e-9)
        return {**super().guess(tracks), "S": float(rate), "GammaDoublePrime": 0.2, "GammaPrime": 0.3}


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
    etypes=("RDHuggins", "RDHFHet", "RDHHet"),
)
ROBUST = with_f0(
    ROBUST_HUGGINS,
    "robust",
    ("Robust", "RDFullHet", "RDHet"),
    replace(NEVER_CAUGHT, timeless=False, formula="~session", built_ins=("time",)),
)
