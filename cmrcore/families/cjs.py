"""Cormack-Jolly-Seber: survival and recapture of marked animals, given their first release.

The likelihood has a kernel of its own, which reads m-arrays. The chain says the same, and serves the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import MISSED, SEEN, Histories
from cmrcore.design.design import Design, Expansion
from cmrcore.design.family import Codes, Etype, Family, Guess, Parameter, Rates
from cmrcore.design.tracks import Tracks, spells_of
from cmrcore.families.chains import START, Arc, Chain, ChainFamily, rate, simulate
from cmrcore.families.expected_spells import expected_spells
from cmrcore.kernels.cjs import PHI, P, recapture_structure, recaptures
from cmrcore.kernels.layout import UNMARKED
from cmrcore.support.arrays import Flags, Floats, Integers

SURVIVAL = Parameter("Phi", trailing=1, per_unit_time=True, meaning="Apparent survival")
CAPTURE = Parameter("p", first=1, detection=True, meaning="Capture probability")

CHAIN = Chain(
    states=("alive", "dead"),
    opening=[[Arc(START, "alive", event=SEEN)]],
    passage=[
        [Arc("alive", "alive", rate("Phi")), Arc("alive", "dead", 1 - rate("Phi")), Arc("dead", "dead")],
        [
            Arc("alive", "alive", rate("p"), SEEN),
            Arc("alive", "alive", 1 - rate("p"), MISSED),
            Arc("dead", "dead", 1, MISSED),
        ],
    ],
)


def per_unit_time(survival: float, histories: Histories) -> float:
    """A starting value, from the survival of an average interval between sessions."""
    length = histories.intervals[histories.intervals > 0].mean()
    return float(np.clip(survival ** (1 / length), 1e-6, 1 - 1e-9))


def rough_rates(tracks: Tracks) -> tuple[float, float]:
    """Survival per unit of time and capture, from how often animals come back and how long they take."""
    histories = tracks.histories
    released = tracks.spell_release != UNMARKED
    returned = released & (tracks.spell_capture < histories.occasions)
    returns = tracks.spell_count @ returned
    waited = tracks.spell_count @ (returned * (tracks.spell_capture - tracks.spell_release))
    share = (returns + 1) / (tracks.spell_count @ released + 2)
    p = np.clip(0.8 * (returns + 1) / (waited + 2), 0.02, 0.8)
    survival = np.clip(share / (p + (1 - p) * share), 0.1, 0.9)
    return per_unit_time(survival, histories), float(p)


class RecaptureChain(ChainFamily):
    """For hidden differences between animals, which an m-array cannot hold."""

    def chain(self, histories: Histories) -> Chain:
        return CHAIN

    def guess(self, tracks: Tracks) -> Guess:
        return CJS.guess(tracks)


@dataclass(frozen=True, eq=False)
class Recaptures(Family):
    survival_and_capture: tuple[str, ...] = ("Phi", "p")

    def mixed(self, classes: int) -> Family:
        return AS_CHAIN.mixed(classes)

    def integrating(self) -> Family | None:
        return AS_CHAIN if self.conditions_on_release else None

    def guess(self, tracks: Tracks) -> Guess:
        return dict(zip(("Phi", "p"), rough_rates(tracks), strict=True))

    def observe(self, design: Design, histories: Histories, track: Integers) -> Design:
        if histories is design.tracks.histories:
            return design
        spells, release, capture, count = spells_of(histories, track)
        layout = design.layout._replace(
            track_spells=spells, spell_release=release, spell_capture=capture, spell_count=count
        )
        return replace(design, layout=layout)

    def log_likelihood(self, design: Design, coefficients: Floats, barrier: float) -> Expansion:
        return design.total([recaptures], coefficients, barrier)

    def structure(self, design: Design, coefficients: Floats) -> Floats:
        return design.total([recapture_structure], coefficients).hessian

    def log_probabilities(self, design: Design, coefficients: Floats) -> Floats:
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

    def simulate(
        self, histories: Histories, rates: Rates, track: Integers, rng: np.random.Generator
    ) -> Codes:
        return simulate(self, CHAIN, histories, rates, track, rng)

    def expected(self, design: Design, coefficients: Floats) -> Design:
        return expected_spells(design, coefficients, self._first_captures(design, coefficients))

    def _first_captures(self, design: Design, coefficients: Floats) -> Floats | None:
        """Those expected by track and occasion, where the model does not take them as given."""
        return None

    def empty_cells(self, design: Design) -> list[Flags]:
        """An empty capture cell is always best at 0. Unmarked animals may keep a survival cell from there."""
        layout = design.layout
        classes, _, occasions, states = layout.cells.shape
        kind = layout.track_class.repeat(np.diff(layout.track_spells))
        release, capture = layout.spell_release.astype(np.int64), layout.spell_capture.astype(np.int64)
        recaptured = (capture < occasions) & (release != UNMARKED)
        caught = recaptured | (release == UNMARKED) & (not self.conditions_on_release)
        used = np.zeros(len(layout.cell_link), bool)
        td = (states - 1) * (recaptured & (capture == release + 1))
        used[layout.cells[kind[caught], P, capture[caught], td[caught]]] = True
        kind, release, capture = kind[recaptured], release[recaptured], capture[recaptured]
        used[layout.cells[kind, PHI, release, -1]] = True
        passing = np.zeros((classes, occasions), np.int64)
        np.add.at(passing, (kind, release + 1), 1)
        np.add.at(passing, (kind, capture), -1)
        used[layout.cells[:, PHI, :, 0][passing.cumsum(axis=1) > 0]] = True
        uncaught, unsurvived = (~used & np.isin(np.arange(len(used)), layout.cells[:, k]) for k in (P, PHI))
        return [uncaught | unsurvived, uncaught]


_ETYPES = Etype("Live", triangular=True), Etype("CJSMixture", triangular=True, mixed=True)
CJS = Recaptures("cjs", (SURVIVAL, CAPTURE), etypes=_ETYPES, options=("mixtures",))
AS_CHAIN = RecaptureChain(CJS.name, CJS.parameters, etypes=CJS.etypes, options=CJS.options)
