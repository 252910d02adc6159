"""Known fate: in each interval for which an animal is monitored, it is seen to survive or to die."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from cmrcore.data.encounters import unfolded
from cmrcore.data.histories import DEAD, MISSED, SEEN, Histories
from cmrcore.data.summaries import fates
from cmrcore.design.design import Design
from cmrcore.design.family import Codes, Etype, Guess, Rates
from cmrcore.design.quantities import Quantities, bounded, unbounded
from cmrcore.design.tracks import Tracks
from cmrcore.families.chains import Chain
from cmrcore.families.chains.family import observed_in
from cmrcore.families.chains.paths import Paths
from cmrcore.families.cjs import per_unit_time
from cmrcore.families.deaths.common import (
    IN_PLAIN_SIGHT,
    SURVIVAL,
    LiveDead,
    died,
    died_unwatched,
    unsuited,
    without_dots,
)
from cmrcore.families.deaths.spans import overall_survival
from cmrcore.kernels.chain import OPEN
from cmrcore.settings.analysis import Analysis
from cmrcore.support.arrays import Flags, Floats, Integers, distinct_rows, sums_by
from cmrcore.support.tables import Columns

_PROBE_VALUES = 4_000_000  # scores held at one time


@dataclass(frozen=True, eq=False)
class KnownFate(LiveDead):
    """SEEN at an occasion means monitored in the interval that follows."""

    def conform(self, histories: Histories) -> Histories:
        codes = (histories := super().conform(without_dots(histories))).codes
        if (unwatched := died_unwatched(histories)).any():
            suits = "burnham" if ((codes == SEEN).sum(axis=1) > 1).any() else "recovery or brownie"
            remedy = f"A known fate is 10, 11 or 00. If the dead were found by chance, use family {suits}."
            raise unsuited(histories, unwatched, "has a death while the animal was not monitored", remedy)
        if histories.lost.any():
            remedy = "Make it positive, and write 00 for the intervals in which the animal was not monitored."
            raise unsuited(histories, histories.lost, "has a negative count", remedy)
        return histories

    def chain(self, histories: Histories) -> Chain:
        return IN_PLAIN_SIGHT

    def paths(self, chain: Chain, histories: Histories, track: Integers) -> Paths:
        """One for each unbroken spell of monitoring."""
        change = np.diff((histories.codes == SEEN).view(np.int8), axis=1, prepend=np.int8(0))
        (row, start), (_, stop) = np.nonzero(change > 0), np.nonzero(change < 0)
        codes = np.maximum(histories.codes, SEEN)
        return Paths(codes, row, track[row], start, stop, np.full(len(row), OPEN), np.zeros_like(row))

    def probes(self, design: Design, coefficients: Floats) -> Iterator[tuple[Integers, Paths]]:
        """Survival through each interval in which some animal of a track was monitored."""
        tracks, start = np.nonzero(_at_risk(design))
        zeros, alive = np.zeros_like(start), np.full((1, design.tracks.histories.occasions), SEEN, np.int8)
        every = Paths(alive, zeros, tracks, start, start + 1, zeros + OPEN, zeros)
        batch = _PROBE_VALUES // (len(coefficients) + 10)
        for first in range(0, len(every), batch):
            paths = every.take(np.arange(first, min(first + batch, len(every))))
            yield design.tracks.record[paths.track], paths

    def unneeded(self, histories: Histories, records: Integers, occasions: Integers) -> Flags:
        return np.asarray(histories.codes[records, occasions - 1] != SEEN)

    def simulate(
        self, histories: Histories, rates: Rates, track: Integers, rng: np.random.Generator
    ) -> Codes:
        survival = rates["S"][track, 1:, 0, 0]
        return self._followed(histories, _schedule(histories) & (rng.random(survival.shape) >= survival))

    def monitored(self, releases: Histories, visits: int) -> Histories:
        codes = np.maximum.accumulate(releases.codes, axis=1)
        codes[:, -1] = MISSED
        return replace(releases, codes=codes)

    def recorded(self, histories: Histories, events: Codes) -> Codes:
        """An animal that dies while it is not monitored is not heard of again."""
        return self._followed(histories, events[:, 1:] == DEAD)

    def _followed(self, histories: Histories, dies: Flags) -> Codes:
        watched = _schedule(histories)
        watched &= dies.cumsum(axis=1) == dies
        codes = np.full_like(histories.codes, MISSED)
        codes[:, :-1][watched] = SEEN
        codes[:, 1:][watched & dies] = DEAD
        return codes

    def guess(self, tracks: Tracks) -> Guess:
        histories = tracks.histories
        risk = (histories.counts @ died(histories) + 0.5) / (self.sample_size(histories) + 1)
        return {"S": per_unit_time(float(1 - risk), histories)}

    def multinomials(self, histories: Histories) -> tuple[Integers, Flags]:
        keys = [histories.group_index, *np.packbits(_schedule(histories), axis=1).T]
        return distinct_rows(keys, histories.records)[0], np.ones(histories.records, bool)

    def saturated(self, histories: Histories, pooled: bool) -> tuple[float, int]:
        """One binomial for each group and interval."""
        from scipy.special import xlogy

        _, at_risk, dead = fates(unfolded(histories))
        height = sum(sign * xlogy(n, n).sum() for sign, n in ((1, dead), (1, at_risk - dead), (-1, at_risk)))
        return -2 * float(height) if pooled else 0.0, int(np.count_nonzero(at_risk))

    def derived(self, design: Design) -> dict[str, Quantities]:
        return {"derived": parts[0]} if (parts := overall_survival(design)) else {}

    def further_tables(self, design: Design, coefficients: Floats, wanted: Analysis) -> dict[str, Columns]:
        return {"kaplan_meier": _kaplan_meier(design, coefficients, wanted.ci.level)}


def _schedule(histories: Histories) -> Flags:
    """Record x interval: when it would be monitored if it lived. One that died is followed to the end."""
    after_death = died(histories)[:, None] & (np.arange(histories.occasions) >= histories.last[:, None])
    return np.asarray((histories.codes == SEEN) | after_death)[:, :-1]


def _at_risk(design: Design) -> Floats:
    """Track x interval."""
    _, histories, track = observed_in(design)[:3]
    watched = (histories.codes[:, :-1] == SEEN).T
    return np.array([sums_by(track, histories.counts * each, len(design.tracks)) for each in watched]).T


def _kaplan_meier(design: Design, coefficients: Floats, level: float) -> Columns:
    """With Greenwood's error, and the curve that the model expects of the same animals."""
    histories, every = design.tracks.histories, np.arange(len(design.tracks))
    _, at_risk, dead = fates(unfolded(histories))
    survivors = np.zeros_like(at_risk)
    survival = design.rates("S", coefficients, every, jacobian=False).value[:, 1:, 0]
    np.add.at(survivors, design.tracks.group, _at_risk(design) * survival)
    kept = at_risk > 0
    with np.errstate(all="ignore"):
        curve, expected = (
            np.where(kept, n / at_risk, 1).cumprod(axis=1) for n in (at_risk - dead, survivors)
        )
        error = curve * np.sqrt(np.where(kept, dead / at_risk / (at_risk - dead), 0).cumsum(axis=1))
        error[(curve == 0) | (curve == 1)] = np.nan
        logit, slope = unbounded(curve, 0.0, 1.0)
        reach = NormalDist().inv_cdf((1 + level) / 2) * error * slope
        lower, upper = bounded(logit - reach, 0.0, 1.0), bounded(logit + reach, 0.0, 1.0)
    group, interval = np.nonzero(kept)
    columns = {"at_risk": at_risk, "deaths": dead, "estimate": curve, "se": error, "lcl": lower, "ucl": upper}
    columns["expected"] = expected
    keys = {"group": group, "time": histories.times[interval + 1]}
    return keys | {name: values[kept] for name, values in columns.items()}


KNOWN_FATE = KnownFate(
    "known-fate",
    (replace(SURVIVAL, first=1, trailing=0),),  # MARK labels it by the end of its interval
    data_type="live-dead",
    etypes=(Etype("Known"),),
    knows_fates=True,
)
