"""Starting values from a coarse copy of the data, which spares a large fit half of its passes."""

from dataclasses import replace

import numpy as np

from cmrcore.design.design import Design
from cmrcore.design.tracks import merged
from cmrcore.fitting.identifiability import Curvature
from cmrcore.fitting.optimiser import Climber, usable
from cmrcore.fitting.search import ascend, pulled_back
from cmrcore.support.arrays import Floats, Integers, sums_by

_FEWEST_TRACKS = 4_000
_MOST_BINS, _TRACKS_PER_BIN = 64, 40  # for each class and start
_MOST_STEPS = 20


def pilot_starts(design: Design) -> list[Floats]:
    """The maximum when like animals share their mean covariates, if there are enough to gain by it."""
    if len(design.tracks) < _FEWEST_TRACKS or design.random or design.animal_effects or design.needs_barrier:
        return []
    coarse = _coarsened(design)
    if coarse is None:
        return []
    summit = ascend(coarse, coarse.log_likelihood, Climber(design.metric), design.start, 0.01, _MOST_STEPS)
    if not usable(summit.expansion):
        return []
    # What the copy hardly determines may lie on a plateau, and so stays where it started.
    return [pulled_back(design, summit.point, Curvature.of(summit.expansion, design.metric), share=1.0)]


def _coarsened(design: Design) -> Design | None:
    tracks, layout = design.tracks, design.layout
    # Tracks are in order of class and start.
    alike = np.append(0, (np.diff(tracks.kind) != 0) | (np.diff(tracks.start) != 0)).cumsum()
    bins = min(len(tracks) // (alike[-1] + 1) // _TRACKS_PER_BIN, _MOST_BINS)
    if bins < 1:
        return None
    key = alike * bins + _bins(layout.covariates[1:], bins)
    coarse = merged(tracks, into := ((np.bincount(key) > 0).cumsum() - 1)[key])
    means = np.array([sums_by(into, tracks.animals * values) for values in layout.covariates])
    layout = layout._replace(
        covariates=means / means[0],
        track_class=coarse.kind.astype(np.uint32),
        track_start=coarse.start,
        track_spells=coarse.spells,
        spell_release=coarse.spell_release,
        spell_capture=coarse.spell_capture,
        spell_count=coarse.spell_count,
    )
    design = replace(design, tracks=coarse, layout=layout)
    return design.family.observe(design, coarse.histories, coarse.of_record)


def _bins(covariates: Floats, most: int) -> Integers:
    """Each track's place in a grid of at most so many bins, over as many covariates as it can tell apart."""
    place = np.zeros(covariates.shape[1], np.int64)
    used = min(len(covariates), int(np.log2(most)))
    for row in np.linspace(0, len(covariates) - 1, used).astype(np.int64):
        values, steps = covariates[row], int(most ** (1 / used) + 1e-9)
        standard = (values - values.mean()) / (values.std() or 1)
        place = place * steps + np.clip((standard / 3 + 0.5) * steps, 0, steps - 1).astype(np.int64)
    return place
