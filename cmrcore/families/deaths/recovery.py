"""Dead recoveries of animals released once, in Seber's form (S, r) and in Brownie's (S, f)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import DEAD, MISSED, SEEN, Histories, format_number
from cmrcore.design.design import Design, Expansion
from cmrcore.design.family import Codes, Cohort, Etype, Guess, Rates
from cmrcore.design.tracks import Tracks
from cmrcore.families.chains import Arc, Chain, rate
from cmrcore.families.chains.family import follow, observed_in
from cmrcore.families.cjs import per_unit_time
from cmrcore.families.deaths.common import (
    RELEASE,
    REPORTING,
    SURVIVAL,
    LiveDead,
    died,
    doubting_known_fates,
    unsuited,
    without_dots,
)
from cmrcore.settings.analysis import ParameterSpec
from cmrcore.support.arrays import Flags, Floats, Integers, distinct_rows, sums_by
from cmrcore.support.messages import warning

_WALL = 1e-12  # a weight that moves no estimate, but makes a negative probability impossible
_NEAR_WALL = 1 / 3  # of a cohort recovered
_STAYS_DEAD = Arc("dead", "dead", 1, MISSED)
_SEBER = Chain(
    states=("alive", "dead"),
    opening=RELEASE,
    passage=[
        [
            Arc("alive", "alive", rate("S"), MISSED),
            Arc("alive", "dead", (1 - rate("S")) * rate("r"), DEAD),
            Arc("alive", "dead", (1 - rate("S")) * (1 - rate("r")), MISSED),
            _STAYS_DEAD,
        ]
    ],
)


@dataclass(frozen=True, eq=False)
class Seber(LiveDead):
    def conform(self, histories: Histories) -> Histories:
        histories = without_dots(histories)
        if (again := (histories.codes == SEEN).sum(axis=1) > 1).any():
            remedy = (
                "Use family burnham for recaptures with recoveries, or known-fate if the animals were "
                "monitored throughout."
            )
            raise unsuited(histories, again, "has the animal alive after its release", remedy)
        if died(histories).all():
            said = "Every animal was recovered. Survival comes out too low unless the data also have"
            histories = histories.with_notes(warning(f"{said} those that were marked and never found."))
        return super().conform(doubting_known_fates(histories))

    def chain(self, histories: Histories) -> Chain:
        return _SEBER

    def recovery_rates(self, rates: Rates) -> Floats:
        """Track x occasion: the chance that an animal alive then is recovered before the next."""
        return (1 - rates["S"][:, :, 0, 0]) * rates["r"][:, :, 0, 0]

    def recovery_chances(self, rates: Rates, track: Integers, first: Integers) -> Floats:
        """For animals of these tracks and cohorts, the chance of being recovered in each interval."""
        survival = rates["S"][track, :-1, 0, 0]
        at_large = np.arange(survival.shape[1]) >= first[:, None]
        alive = np.ones_like(survival)
        alive[:, 1:] = np.where(at_large, survival, 1)[:, :-1].cumprod(axis=1)
        return np.asarray(alive * at_large * self.recovery_rates(rates)[track, :-1])

    def simulate(
        self, histories: Histories, rates: Rates, track: Integers, rng: np.random.Generator
    ) -> Codes:
        row, example = distinct_rows([track, histories.first], histories.records)
        below = self.recovery_chances(rates, track[example], histories.first[example]).cumsum(axis=1)
        draws, end = rng.random(histories.records), np.ones(histories.records, np.int64)
        for column in below.T:
            end += column[row] <= draws
        codes, found = np.zeros_like(histories.codes), np.flatnonzero(end < histories.occasions)
        codes[np.arange(histories.records), histories.first] = SEEN
        codes[found, end[found]] = DEAD
        return codes

    def fitted_counts(self, design: Design, coefficients: Floats) -> Iterator[Cohort]:
        """The rows of each group's recovery matrix."""
        _, histories, track = observed_in(design)[:3]
        years, released = histories.occasions - 1, histories.counts * ~histories.lost
        kind, example = distinct_rows([track, histories.first], histories.records)
        chances = self.recovery_chances(
            design.all_probabilities(coefficients), track[example], histories.first[example]
        )
        chances = np.column_stack([chances, 1 - chances.sum(axis=1)])
        rows = histories.group_index, histories.first
        observed, expected = np.zeros((2, len(histories.group_labels), years, years + 1))
        np.add.at(observed, (*rows, np.where(died(histories), histories.last - 1, years)), released)
        np.add.at(expected, tuple(key[example] for key in rows), sums_by(kind, released)[:, None] * chances)
        labels = [*map(format_number, histories.times[:-1]), "never"]
        for group, first in np.argwhere(observed.any(axis=2)).tolist():
            cells = group, first, slice(first, None)
            yield Cohort(group, first, observed[cells], expected[cells], labels[first:])

    def guess(self, tracks: Tracks) -> Guess:
        survival, reporting = rough_recovery_rates(tracks.histories)
        return {"S": per_unit_time(survival, tracks.histories), "r": reporting}


def rough_recovery_rates(histories: Histories) -> tuple[float, float]:
    """Survival of an interval from how long recoveries take, and reporting from how many there are."""
    found = histories.counts * died(histories)
    survival = np.clip(1 - (found.sum() + 1) / (found @ (histories.last - histories.first) + 2), 0.2, 0.9)
    deaths = histories.counts @ (1 - survival ** (histories.occasions - 1 - histories.first))
    return float(survival), float(np.clip((found.sum() + 0.5) / (deaths + 1), 1e-4, 0.7))


@dataclass(frozen=True, eq=False)
class Brownie(Seber):
    """As in MARK, S + f may pass 1, so long as every animal has some chance of never being recovered."""

    def for_data(self, histories: Histories, specs: Mapping[str, ParameterSpec]) -> "Brownie":
        survival, recovery = self.parameters
        return replace(
            self, parameters=(replace(survival, only=(*range(histories.occasions - 2),)), recovery)
        )

    def chain(self, histories: Histories) -> Chain:
        found = [Arc("alive", "dead", rate("f"), DEAD), _STAYS_DEAD]
        missed = [
            Arc("alive", "alive", rate("S"), MISSED),
            Arc("alive", "dead", 1 - rate("S") - rate("f"), MISSED),
        ]
        last = [*found, Arc("alive", "dead", 1 - rate("f"), MISSED)]
        return Chain(("alive", "dead"), RELEASE, [[*found, *missed]], {histories.occasions - 1: [last]})

    def recovery_rates(self, rates: Rates) -> Floats:
        return rates["f"][:, :, 0, 0]

    def observe(self, design: Design, histories: Histories, track: Integers) -> Design:
        """Where no animal went unrecovered, nothing in the likelihood keeps that chance positive."""
        design = super().observe(design, histories, track)
        if not len(records := np.flatnonzero(_all_recovered(histories, track))):
            return design
        paths = self.paths(self.chain(histories), _never_recovered(histories.take(records)), track[records])
        return replace(design, observed=observed_in(design)._replace(walls=follow(design, paths)))

    def has_walls(self, design: Design) -> bool:
        """The barrier costs time, and no wall is within reach unless much of some cohort is recovered."""
        if design.random or not super().has_walls(design):
            return False
        histories = observed_in(design).histories
        cohort = self.multinomials(histories)[0]
        return bool((sums_by(cohort, histories.counts * (died(histories) - _NEAR_WALL)) > 0).any())

    def log_likelihood(self, design: Design, coefficients: Floats, barrier: float) -> Expansion:
        return super().log_likelihood(design, coefficients, barrier + _WALL)

    def guess(self, tracks: Tracks) -> Guess:
        survival, reporting = rough_recovery_rates(tracks.histories)
        shortest = survival ** (tracks.histories.intervals.min() / tracks.histories.intervals.mean())
        return {"S": per_unit_time(survival, tracks.histories), "f": (1 - shortest) * reporting}


def _all_recovered(histories: Histories, kind: Integers) -> Flags:
    """The records of each kind and cohort, bar the last, that has no animal still at large."""
    cohort = distinct_rows([kind, histories.first], histories.records)[0]
    at_large = np.bincount(cohort, histories.counts * (~died(histories) & ~histories.lost))
    return np.asarray((at_large[cohort] == 0) & died(histories) & (histories.first < histories.occasions - 2))


def _never_recovered(histories: Histories) -> Histories:
    return replace(histories, codes=(histories.codes == SEEN).view(np.int8))


RECOVERY = Seber(
    "recovery",
    (SURVIVAL, REPORTING),
    data_type="live-dead",
    etypes=(Etype("Dead", triangular=True),),
    compares_as="recoveries",
    has_fitted_counts=True,
)
BROWNIE = Brownie(
    "brownie",
    (SURVIVAL, replace(REPORTING, name="f", meaning="Recovery rate")),
    data_type="live-dead",
    etypes=(Etype("Brownie", triangular=True),),
    compares_as="recoveries",
    has_fitted_counts=True,
)
