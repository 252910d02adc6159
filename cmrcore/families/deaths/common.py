"""What the families with deaths share. Their code DEAD stands at the occasion that ends the interval."""

from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import DEAD, MISSED, NOT_SAMPLED, SEEN, Histories
from cmrcore.design.family import Parameter
from cmrcore.families.chains import START, Arc, Chain, ChainFamily, rate
from cmrcore.support.arrays import Flags, Integers
from cmrcore.support.messages import InputError, warning

_TELLING_DEATHS = 10
WITHOUT_RECAPTURES = ("time", "age", "cohort")  # the built-in variables, less `td`
SURVIVAL = Parameter("S", trailing=1, per_unit_time=True, built_ins=WITHOUT_RECAPTURES, meaning="Survival")
REPORTING = Parameter(
    "r", trailing=1, built_ins=WITHOUT_RECAPTURES, meaning="Probability that a death is reported"
)
RELEASE = [[Arc(START, "alive", event=SEEN)]]

# Whoever looks, sees whether it is alive.
IN_PLAIN_SIGHT = Chain(
    states=("alive", "dead"),
    opening=RELEASE,
    passage=[
        [
            Arc("alive", "alive", rate("S"), SEEN),
            Arc("alive", "dead", 1 - rate("S"), DEAD),
            Arc("dead", "dead", 1, DEAD),
        ]
    ],
)


@dataclass(frozen=True, eq=False)
class LiveDead(ChainFamily):
    def conform(self, histories: Histories) -> Histories:
        """A sign on the count of the dead means nothing, nor does a release after the last interval."""
        lost = histories.lost & ~died(histories)
        if (cut_off := np.isin(histories.codes[:, -1], (SEEN, NOT_SAMPLED))).any():  # by select.occasions
            lost &= histories.codes[:, -1] != SEEN
            histories = replace(histories, codes=histories.codes.copy())
            histories.codes[cut_off, -1] = MISSED
        return super().conform(replace(histories, lost=lost))

    def stops(self, histories: Histories) -> Integers:
        return np.where(died(histories), histories.last, super().stops(histories))

    def sample_size(self, histories: Histories) -> float:
        return float(histories.counts @ ((histories.codes == SEEN).sum(axis=1) - histories.lost))


def died(histories: Histories) -> Flags:
    return np.asarray(histories.codes[np.arange(histories.records), histories.last] == DEAD)


def died_unwatched(histories: Histories) -> Flags:
    """Whether it was found dead in an interval at whose start it was not seen."""
    return np.asarray(
        died(histories) & (histories.codes[np.arange(histories.records), histories.last - 1] != SEEN)
    )


def doubting_known_fates(histories: Histories) -> Histories:
    """Known fates are also valid histories of the other families, which take censoring for death."""
    early = died(histories) & (histories.first < histories.occasions - 2)
    if histories.counts @ early < _TELLING_DEATHS or died_unwatched(histories).any():
        return histories
    return histories.with_notes(
        warning(
            "Every death is in an interval at whose start the animal was seen, as with known fates. If the "
            "animals were monitored, this family gives too low a survival: use known-fate."
        )
    )


def without_dots(histories: Histories) -> Histories:
    """Where no animal is ever recaptured by chance, a dot says no more than 0 does."""
    if histories.codes.min() != NOT_SAMPLED:
        return histories
    return replace(histories, codes=np.maximum(histories.codes, MISSED))


def unsuited(histories: Histories, faulty: Flags, fault: str, remedy: str) -> InputError:
    """Points at the first of these records."""
    rows = np.flatnonzero(faulty)
    others = f", as do {len(rows) - 1:,} more" * (len(rows) > 1)
    history = histories.text(rows[:1])[0][:60]
    return histories.refusal(int(rows[0]), f"the history '{history}' {fault}{others}. {remedy}")
