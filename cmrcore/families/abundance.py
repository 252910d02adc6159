"""The animals that each group had in each session, from the chance of being missed throughout it.

That chance comes from the family's chain, whatever its states.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cmrcore.data.histories import MISSED, NOT_SAMPLED, Histories
from cmrcore.data.sessions import Sessions
from cmrcore.design.design import Design, Expansion
from cmrcore.design.dual import Dual
from cmrcore.design.quantities import Quantities
from cmrcore.families.chains.automaton import ANYWHERE, SEEN
from cmrcore.families.chains.family import follow
from cmrcore.families.chains.passes import Pass
from cmrcore.families.chains.paths import Paths
from cmrcore.kernels.links import LOG
from cmrcore.kernels.popan import log_rising
from cmrcore.support.arrays import Flags, Floats, Integers, sums_by

_NEVER = -700.0  # stands for ln 0, so that where every animal must be caught f0 can still go to 0


def catches(histories: Histories, sessions: Sessions, owner: Integers, owners: int) -> Floats:
    """Owner x session: the animals caught. An owner is a group or a track."""
    caught = sessions.any_of(histories.codes > 0)
    return np.column_stack([sums_by(owner, histories.counts * column, owners) for column in caught.T])


def _throughout(design: Design, sessions: Sessions, track: Integers, session: Integers) -> Pass:
    """Each of these tracks and sessions with some capture, and then each with none."""
    span = sessions.occasions, track, sessions.first[session], sessions.last[session]
    parts = [Paths.repeating(NOT_SAMPLED, *span, SEEN), Paths.repeating(MISSED, *span, ANYWHERE)]
    return follow(design, Paths.joined(parts))


def _log_chances(paths: Pass, design: Design, coefficients: Floats) -> tuple[Dual, Dual]:
    """Of being caught, and of being missed."""
    logs = paths.logs(design, coefficients)
    return logs[: len(logs.value) // 2], logs[len(logs.value) // 2 :]


@dataclass(frozen=True, eq=False)
class Census:
    """What the full likelihood adds to Huggins': how many were caught, out of those and f0 more.

    Arrays are by group and then session.
    """

    sessions: Sessions
    tracks: Integers  # one of each group
    caught: Floats
    paths: Pass

    @classmethod
    def of(cls, design: Design, histories: Histories, track: Integers, sessions: Sessions) -> Self:
        tracks = np.unique(design.tracks.group, return_index=True)[1]
        group, session = np.divmod(np.arange(len(tracks) * len(sessions)), len(sessions))
        caught = catches(histories, sessions, design.tracks.group[track], len(tracks)).ravel()
        return cls(sessions, tracks, caught, _throughout(design, sessions, tracks[group], session))

    def uncaught(self, design: Design, coefficients: Floats) -> Dual:
        found = design.rates("f0", coefficients, self.tracks)[:, self.sessions.first, 0]
        return Dual(found.value.ravel(), found.jacobian.reshape(len(self.caught), len(coefficients)))

    def _logged(self, design: Design) -> Flags:
        """Under the log link f0 is as curved as it is steep, and under the identity not at all."""
        cells = design.cells["f0"]
        own = cells.index[design.tracks.kind[self.tracks]][:, self.sessions.first, 0, 0]
        return np.asarray(cells.links[own.ravel()] == LOG)

    def log_likelihood(self, design: Design, coefficients: Floats) -> Expansion:
        """The sum of ln (M + f0)! - ln f0! + M ln(1 - Q) + f0 ln Q."""
        f0 = self.uncaught(design, coefficients)
        seen, missed = _log_chances(self.paths, design, coefficients)
        possible = missed.value > _NEVER
        # As f0 runs to infinity it multiplies every rounding error in ln Q.
        rare = np.log1p(-np.exp(np.minimum(seen.value, -1)))
        log_missed = np.where(seen.value < -1, rare, np.maximum(missed.value, _NEVER))
        weights = self.paths.merged(np.append(self.caught, f0.value * possible))
        binomial = self.paths.expansion(design, coefficients, weights)
        ways, slope, curvature = np.transpose([*map(log_rising, f0.value + 1, self.caught)])
        slope += log_missed
        curvature += self._logged(design) * slope / np.maximum(f0.value, 1e-300)
        cross = f0.jacobian.T @ (missed.jacobian * possible[:, None])
        value = ways.sum() + self.caught @ np.where(self.caught > 0, seen.value, 0) + f0.value @ log_missed
        return Expansion(
            float(value) if np.isfinite(binomial.value) else -np.inf,
            binomial.gradient + slope @ f0.jacobian,
            binomial.hessian + f0.jacobian.T * curvature @ f0.jacobian + cross + cross.T,
        )

    def structure(self, design: Design, coefficients: Floats) -> Floats:
        """Each number caught tells of its expectation, N (1 - Q)."""
        seen, size = _log_chances(self.paths, design, coefficients)[0], self.sizes(design, coefficients)
        known = np.isfinite(seen.value) & (size.value > 0)
        rows = (seen[known] + size[known].log()).jacobian
        return np.asarray(rows.T @ rows)

    def sizes(self, design: Design, coefficients: Floats) -> Dual:
        return self.uncaught(design, coefficients) + self.caught

    def quantities(self, design: Design, name: str, times: Floats) -> Quantities:
        return Quantities(
            _labels(name, times, len(self.tracks)),
            np.arange(len(self.caught)),
            lambda coefficients, which: self.sizes(design, coefficients)[which],
            self.caught,
            np.full(len(self.caught), np.inf),
        )


def horvitz_thompson(design: Design, sessions: Sessions, name: str, times: Floats) -> Quantities:
    """Each animal caught stands for 1 / (1 - Q). Where none was caught there is no estimate."""
    tracks, groups = design.tracks, len(design.tracks.histories.group_labels)
    counts = catches(tracks.histories, sessions, tracks.of_record, len(tracks))
    track, session = np.nonzero(counts)
    place, places = tracks.group[track] * len(sessions) + session, groups * len(sessions)
    paths, animals = _throughout(design, sessions, track, session), counts[track, session]
    caught = sums_by(place, animals, places)

    def odds_of_missing(coefficients: Floats) -> Dual:
        seen, missed = _log_chances(paths, design, coefficients)
        return (missed - seen).exp()

    def sizes(coefficients: Floats, which: Integers) -> Dual:
        missed = odds_of_missing(coefficients) * animals
        total = Dual.constant(np.where(caught > 0, caught, np.nan), len(coefficients))
        np.add.at(total.value, place, missed.value)
        np.add.at(total.jacobian, place, missed.jacobian)
        return total[which]

    def sampling_covariance(coefficients: Floats) -> Floats:
        odds = odds_of_missing(coefficients).value
        return np.diag(sums_by(place, animals * odds * (1 + odds), places))

    labels = _labels(name, times, groups)
    return Quantities(labels, np.arange(places), sizes, caught, np.full(places, np.inf), sampling_covariance)


def _labels(name: str, times: Floats, groups: int) -> dict[str, np.ndarray]:
    return {
        "quantity": np.full(groups * len(times), name, object),
        "group": np.arange(groups).repeat(len(times)),
        "time": np.tile(times, groups),
    }
