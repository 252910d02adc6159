"""Starting values from a sample of the animals, which spares a large fit half of its passes over them all."""

import numpy as np

from cmrcore.design.assembly import build_design
from cmrcore.design.design import Design
from cmrcore.design.models import Model
from cmrcore.fitting.identifiability import Curvature
from cmrcore.fitting.optimiser import Climber, usable
from cmrcore.fitting.search import ascend
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError

_FEWEST_TRACKS = 100_000
_ONE_IN = 25
_MOST_STEPS = 20
_WEAK = 0.5  # a standard error of 1.4 on the link scale


def pilot_starts(model: Model, design: Design) -> list[Floats]:
    """The sample's maximum, if the data are large enough to gain by it."""
    if len(design.tracks) < _FEWEST_TRACKS or design.random or design.needs_barrier:
        return []
    whole = design.variables
    chosen = np.random.default_rng(0).random(whole.histories.records) < 1 / _ONE_IN
    ages = None if whole.initial_ages is None else whole.initial_ages[chosen]
    try:
        pilot = build_design(model, whole.over(whole.histories.take(chosen), ages, whole.pooled), design.jobs)
    except InputError:  # the sample lacks something that the model needs
        return []
    if pilot.terms != design.terms:
        return []
    summit = ascend(pilot, pilot.log_likelihood, Climber(pilot.metric), pilot.start, 0.1, _MOST_STEPS)
    if not usable(summit.expansion):
        return []
    # What the sample hardly determines may lie on a plateau, and so stays where it started.
    curvature = Curvature.of(summit.expansion, pilot.metric)
    weak = curvature.directions[:, curvature.values < _WEAK]
    point = summit.point - weak @ (weak.T @ (pilot.metric @ (summit.point - pilot.start)))
    return [np.linalg.solve(design.basis.to_reported, pilot.basis.to_reported @ point)]
