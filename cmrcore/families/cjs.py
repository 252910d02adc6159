"""Cormack-Jolly-Seber: survival and recapture of marked animals, given their first release."""

from typing import TYPE_CHECKING

import numpy as np

from cmrcore.data.histories import SEEN, Histories
from cmrcore.design.family import Family, Parameter
from cmrcore.kernels.cjs import recapture_structure, recaptures
from cmrcore.kernels.layout import UNMARKED
from cmrcore.support.arrays import Flags, Floats, Integers

if TYPE_CHECKING:
    from cmrcore.design.design import Design
    from cmrcore.design.tracks import Tracks


def structure(design: "Design", coefficients: Floats) -> Floats:
    return design.total([recapture_structure], coefficients).hessian


def guess(tracks: "Tracks") -> dict[str, float]:
    """From how often animals come back, and how long they take."""
    histories = tracks.histories
    released = tracks.spell_release != UNMARKED
    returned = released & (tracks.spell_capture < histories.occasions)
    returns = tracks.spell_count @ returned
    waited = tracks.spell_count @ (returned * (tracks.spell_capture - tracks.spell_release))
    share = (returns + 1) / (tracks.spell_count @ released + 2)
    p = np.clip(0.8 * (returns + 1) / (waited + 2), 0.02, 0.8)
    survival = np.clip(share / (p + (1 - p) * share), 0.1, 0.9)
    phi = np.clip(survival ** (1 / histories.intervals.mean()), 1e-6, 1 - 1e-9)
    return {"Phi": float(phi), "p": float(p)}


def _releases(histories: Histories) -> float:
    seen = histories.codes[:, :-1] == SEEN
    kept = histories.lost & (histories.codes[:, -1] != SEEN)
    return float(histories.counts @ (np.count_nonzero(seen, axis=1) - kept))


def _multinomials(histories: Histories) -> tuple[Integers, Flags]:
    return (
        histories.group_index * histories.occasions + histories.first,
        histories.first < histories.occasions - 1,
    )


def log_probabilities(design: "Design", coefficients: Floats) -> Floats:
    histories = design.tracks.histories
    survival, capture = (design.record_rates(name, coefficients) for name in ("Phi", "p"))
    seen = histories.codes == SEEN
    total, chi = np.zeros(histories.records), np.ones(histories.records)
    for j in reversed(range(histories.occasions - 1)):
        td = np.where(seen[:, j], -1, 0)[:, None]
        s, p = (np.take_along_axis(rates, td, 1)[:, 0] for rates in (survival[:, j], capture[:, j + 1]))
        chi = 1 - s + s * (1 - p) * chi
        known = (histories.first <= j) & (j < histories.last)
        chance = np.where(known, s * np.where(seen[:, j + 1], p, 1 - p), 1)
        with np.errstate(divide="ignore"):
            total += np.log(np.where((histories.last == j) & ~histories.lost, chi, chance))
    return total


CJS = Family(
    name="cjs",
    likelihood="conditional",
    parameters=(Parameter("Phi", trailing=1, per_unit_time=True), Parameter("p", first=1, detection=True)),
    conditions_on_release=True,
    individual_covariates=True,
    kernels=(recaptures,),
    structure=structure,
    guess=guess,
    sample_size=_releases,
    multinomials=_multinomials,
    log_probabilities=log_probabilities,
)
