"""Fitting one model."""

from dataclasses import replace
from functools import partial

import numpy as np

from cmrcore.design.assembly import build_design
from cmrcore.design.design import Design
from cmrcore.design.models import Model
from cmrcore.design.short_intervals import measured_over_intervals
from cmrcore.design.variables import Variables
from cmrcore.fitting.faces import find_face
from cmrcore.fitting.fitted import Fit, Optimum
from cmrcore.fitting.identifiability import Curvature, Structure, find_structure, full_rank
from cmrcore.fitting.optimiser import MOST_STEPS, Climber, Summit, usable
from cmrcore.fitting.pilot import pilot_starts
from cmrcore.fitting.plateaus import off_the_edge
from cmrcore.fitting.search import ascend, final_barrier, restart
from cmrcore.kernels.links import SIN
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError, suggestion


def fit_model(model: Model, variables: Variables, jobs: int = 1, optimum: Optimum | None = None) -> Fit:
    """Given the `optimum` of an earlier fit, rebuild that fit without a search."""
    design = build_design(model, variables, jobs)
    if design.random:
        from cmrcore.fitting.mixed import fit_mixed

        if not usable(design.log_likelihood(start := _starting_values(model, design))):
            raise _no_likelihood(model, design)
        return fit_mixed(model, design, start)
    if optimum is None:
        return _searched(model, design)
    point = np.linalg.solve(design.basis.to_reported, optimum.reported)
    design = measured_over_intervals(design, point)
    summit = Summit(point, design.log_likelihood(point, final_barrier(design)), 0)
    curvature = Curvature.of(summit.expansion, design.metric)
    fit = _fit_at(model, design, summit, curvature, _structure(design, summit, curvature))
    return replace(fit, in_doubt=optimum.in_doubt, starts=optimum.starts, agreed=optimum.agreed)


def _searched(model: Model, design: Design) -> Fit:
    plain, climber = design, Climber(design.metric)
    start = _starting_values(model, design)
    # A job's initial values are only a hint: RMark gives one number to every column, whatever its link.
    stated = [start, design.start] if model.matrix else [start]
    for point in [*pilot_starts(design), start] if start is design.start else stated:
        if usable((first := ascend(design, design.log_likelihood, climber, point)).expansion):
            break
    else:
        raise _no_likelihood(model, design)
    if (measured := measured_over_intervals(design, first.point)) is not design:
        design, climber = measured, Climber(measured.metric)
        first = ascend(design, design.log_likelihood, climber, first.point)
    curvature = Curvature.of(first.expansion, design.metric)
    structure = _structure(design, first, curvature)
    best, in_doubt, starts, agreed = restart(
        design, climber, first, curvature, structure.deficiency, model.starts
    )
    best = _relabelled(design, climber, best)
    if best is not first:
        curvature = Curvature.of(best.expansion, design.metric)
    if (inside := off_the_edge(design, best, curvature)) is not best:
        best, curvature = inside, Curvature.of(inside.expansion, design.metric)
    if design.needs_barrier and not curvature.is_maximum(best.expansion.gradient):
        # Against a wall, a gain too small to climb for still tilts the curvature along the wall.
        at_wall = partial(design.log_likelihood, barrier=final_barrier(design))
        with np.errstate(all="ignore"):
            best = climber.climb(at_wall, best.point, 1.0, 1e-16, 10)._replace(steps=best.steps)
        curvature = Curvature.of(best.expansion, design.metric)
    if (measured := measured_over_intervals(plain, best.point)) is not design:
        design, curvature = measured, Curvature.of(best.expansion, measured.metric)
    return replace(
        _fit_at(model, design, best, curvature, structure), in_doubt=in_doubt, starts=starts, agreed=agreed
    )


def _relabelled(design: Design, climber: Climber, best: Summit) -> Summit:
    for point in design.family.relabelled(design, best.point):
        with np.errstate(all="ignore"):
            there = design.log_likelihood(point, final_barrier(design))
        if usable(there) and there.value > best.value - 1e-4:
            return ascend(design, design.log_likelihood, climber, point)
    return best


def _fit_at(model: Model, design: Design, summit: Summit, curvature: Curvature, interior: Structure) -> Fit:
    face = find_face(design, summit.point, summit.value) if curvature.flat else None
    height = design.log_likelihood(summit.point).value if design.needs_barrier else summit.value
    return Fit(
        model=model,
        design=design,
        likelihood=design.log_likelihood,
        coefficients=summit.point,
        neg2lnl=0.0 - 2 * height,
        npar=len(summit.point) - interior.deficiency,
        converged=summit.steps < MOST_STEPS and curvature.is_maximum(summit.expansion.gradient),
        structure=find_structure(design, face) if face else interior,
        curvature=curvature,
    )


def _structure(design: Design, summit: Summit, curvature: Curvature) -> Structure:
    """A strict interior maximum proves full rank. Short of the top, a ridge can look curved."""
    interior = not design.needs_barrier and SIN not in design.layout.cell_link
    slope = np.linalg.norm(summit.expansion.gradient @ curvature.directions)
    if interior and curvature.values.min(initial=1) > max(0.01, 100 * slope):
        return full_rank(design)
    return find_structure(design)


def _starting_values(model: Model, design: Design) -> Floats:
    given: dict[tuple[str, str], float] = {}
    if model.matrix and model.matrix.start:
        if len(model.matrix.start) != len(design.labels):
            raise InputError(f"the model {model.name} needs one starting value for each of its columns.")
        given = dict(zip(design.labels, model.matrix.start, strict=True))
    for parameter, spec in model.parameters.items():
        terms = [term for owner, term in design.labels if owner == parameter]
        for term, value in spec.start.items() if isinstance(spec.start, dict) else ():
            if term not in terms:
                message = f"'{term}' is not a term of {parameter}. {suggestion(term, terms)}"
                raise InputError(message, key=(*model.keys.get(parameter, ()), "start"))
            given[parameter, term] = value
    if not given:
        return design.start
    defaults = design.basis.to_reported @ design.start
    reported = [given.get(term, default) for term, default in zip(design.terms, defaults, strict=True)]
    return np.linalg.solve(design.basis.to_reported, reported)


def _no_likelihood(model: Model, design: Design) -> InputError:
    """Why the likelihood is 0 from the start."""
    histories = design.tracks.histories
    with np.errstate(all="ignore"):
        impossible: Integers = np.flatnonzero(
            design.family.log_probabilities(design, design.start) == -np.inf
        )
    if len(impossible) and all(cells.free.all() for cells in design.cells.values()):
        return histories.refusal(
            impossible[0],
            f"the history {histories.text(impossible[:1])[0]} cannot happen under the structure of the "
            f"{model.family.name} model. Correct the history, or allow it in the structure.",
        )
    if len(impossible):
        return histories.refusal(
            impossible[0],
            f"the fixed values of the model {model.name} make the history "
            f"{histories.text(impossible[:1])[0]} impossible, yet it was observed. Change 'fix', or correct "
            "the history.",
        )
    return InputError(
        f"the model {model.name} has no likelihood at its starting values: a probability is outside [0, 1], "
        "or fixed values contradict the data. Change 'start' or 'fix', or use the default link.",
        key=next(iter(model.keys.values()), ())[:2],
    )
