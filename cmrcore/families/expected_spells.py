"""The m-arrays that a model of live recaptures expects. The Hessian on them is the expected information."""

from dataclasses import replace

import numpy as np

from cmrcore.data.histories import SEEN
from cmrcore.design.design import Design
from cmrcore.design.tracks import Tracks
from cmrcore.kernels.layout import UNMARKED
from cmrcore.support import limits
from cmrcore.support.arrays import Flags, Floats, sums_by
from cmrcore.support.messages import InputError


def expected_spells(design: Design, coefficients: Floats, first_captures: Floats | None) -> Design:
    """Without `first_captures` the first releases are as observed. Losses happen at their observed rates."""
    tracks, histories = design.tracks, design.tracks.histories
    occasions, every = histories.occasions, np.arange(len(tracks))
    if len(tracks) * (occasions + 1) ** 2 > limits.DESIGN_CELLS:
        raise InputError(
            f"the expected data of these animals pass the limit of {limits.DESIGN_CELLS:,} cells. "
            "With this much data the observed information serves as well.",
            key=("ci", "information"),
        )
    survival, capture = (design.rates(name, coefficients, every, False).value for name in ("Phi", "p"))
    at_once = histories.lost & (histories.first == histories.last)
    # Track x (unmarked, then each release) x (each capture, then never).
    spells = np.zeros((len(tracks), occasions + 1, occasions + 1))
    caught = _by_first_capture(tracks, ~histories.injected)
    spells[:, 0, :-1] = caught if first_captures is None else first_captures
    new = _by_first_capture(tracks, ~at_once & (histories.injected | (first_captures is None)))
    if first_captures is not None:
        freed = _by_first_capture(tracks, ~at_once & ~histories.injected)
        new += first_captures * _group_shares(tracks, freed, caught)
    kept = _recaptures_released(tracks)
    for release in range(occasions - 1):
        unseen = released = new[:, release] + spells[:, 1:, release].sum(axis=1) * kept[:, release]
        for occasion in range(release + 1, occasions):
            td = -1 if occasion == release + 1 else 0
            alive = unseen * survival[:, occasion - 1, td]
            spells[:, release + 1, occasion] = alive * capture[:, occasion, td]
            unseen = alive * (1 - capture[:, occasion, td])
        spells[:, release + 1, -1] = released - spells[:, release + 1].sum(axis=1)
    track, row, column = np.nonzero(spells > 0)
    layout = design.layout._replace(
        track_spells=np.append(0, np.bincount(track, minlength=len(tracks)).cumsum()),
        spell_release=np.where(row == 0, UNMARKED, row - 1).astype(np.int16),
        spell_capture=column.astype(np.int16),
        spell_count=spells[track, row, column],
    )
    return replace(design, layout=layout)


def _by_first_capture(tracks: Tracks, chosen: Flags) -> Floats:
    histories = tracks.histories
    cell = tracks.of_record * histories.occasions + histories.first
    animals = sums_by(cell, histories.counts * chosen, len(tracks) * histories.occasions)
    return animals.reshape(len(tracks), -1)


def _recaptures_released(tracks: Tracks) -> Floats:
    histories, occasions = tracks.histories, np.arange(tracks.histories.occasions)
    seen_again = (histories.codes == SEEN) & (occasions > histories.first[:, None])
    recaptured = seen_again * histories.counts[:, None]
    lost = histories.lost[:, None] & (occasions == histories.last[:, None])
    released, caught = np.zeros((2, len(tracks), len(occasions)))
    np.add.at(released, tracks.of_record, recaptured * ~lost)
    np.add.at(caught, tracks.of_record, recaptured)
    return _group_shares(tracks, released, caught)


def _group_shares(tracks: Tracks, part: Floats, whole: Floats) -> Floats:
    """Track x occasion: one count over the other in the track's group, or 1 where there is none."""
    above, below = np.zeros((2, len(tracks.histories.group_labels), part.shape[1]))
    np.add.at(above, tracks.group, part)
    np.add.at(below, tracks.group, whole)
    return np.asarray(np.divide(above, below, out=np.ones_like(above), where=below > 0)[tracks.group])
