"""The bootstrap over animals: whole histories are drawn again within each group, and the model refitted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cmrcore.fitting.fitted import Fit
from cmrcore.fitting.optimiser import MOST_STEPS, Climber, usable
from cmrcore.fitting.search import ascend, pulled_back
from cmrcore.inference.estimates import Estimates
from cmrcore.settings.analysis import Intervals
from cmrcore.support.arrays import Floats, squared_lengths
from cmrcore.support.messages import InputError, Note, warning

Errors = Callable[[Estimates], Estimates]


def error_source(fit: Fit, settings: Intervals, chat: float, notes: list[Note]) -> Errors:
    """What gives estimates the errors that `ci` asks for. Without a bootstrap, they have them already."""
    if settings.method != "bootstrap":
        return lambda found: found
    resamples, wanted = _resampled_coefficients(fit, settings, chat), settings.replicates
    if failed := wanted - len(resamples):
        said = f"{failed} of the {wanted} bootstrap samples of {fit.model.name} reached no maximum"
        notes.append(warning(f"{said}. Its errors and intervals leave them out."))
    return partial(_with_percentiles, resamples, settings.level)


@np.errstate(all="ignore")
def _with_percentiles(resamples: Floats, level: float, found: Estimates) -> Estimates:
    """An estimate on the boundary is there in most samples too, and so keeps its profile interval."""
    values, known = (
        np.column_stack([found.quantities(point).value for point in resamples]),
        found.status == "ok",
    )
    values[~known] = np.nan
    root = (values - values.mean(axis=1, keepdims=True)) / np.sqrt(len(resamples) - 1)
    limits = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
    lcl, ucl = np.where(known, limits, [found.lcl, found.ucl])
    return replace(found, se=np.sqrt(squared_lengths(root)), lcl=lcl, ucl=ucl, root=root)


def _resampled_coefficients(fit: Fit, settings: Intervals, chat: float) -> Floats:
    """A row for each replicate that reached a maximum. Every model of an analysis meets the same samples."""
    design, histories = fit.design, fit.design.tracks.histories
    _check(fit, chat)
    groups = [np.flatnonzero(histories.group_index == group) for group in np.unique(histories.group_index)]
    climber, start, found = Climber(design.metric), fit.coefficients, []
    if not design.needs_barrier:  # an estimate on the boundary must be free to leave it
        start = pulled_back(design, start, fit.curvature)
    for replicate in range(settings.replicates):
        rng, counts = np.random.default_rng([settings.seed, replicate]), np.zeros(histories.records)
        for records in groups:
            own = histories.counts[records]
            counts[records] = rng.multinomial(int(own.sum()), own / own.sum())
        again = design.family.observe(design, replace(histories, counts=counts), design.tracks.of_record)
        summit = ascend(again, again.log_likelihood, climber, start)
        if usable(summit.expansion) and summit.steps < MOST_STEPS:
            found.append(summit.point)
    if len(found) < settings.replicates / 2:
        raise InputError(
            f"most bootstrap samples of {fit.model.name} reach no maximum. Simplify it.", key=("ci",)
        )
    return np.reshape(found, (len(found), len(start)))


def _check(fit: Fit, chat: float) -> None:
    histories, family, key = fit.design.tracks.histories, fit.design.family, ("ci",)
    if family.abundances or not family.conditions_on_release:
        raise InputError(
            f"a bootstrap over animals keeps their number, on which the {family.name} family's "
            "estimates rest. Use wald or profile.",
            key=key,
        )
    if chat > 1:
        raise InputError(
            "a bootstrap takes its errors from the data, and not from c-hat. Remove one.", key=key
        )
    if fit.design.random:
        raise InputError(f"{fit.model.name} has a random effect, which cannot be bootstrapped here.", key=key)
    if histories.is_marray:
        raise InputError(
            "the records of an m-array are releases, so its animals cannot be drawn. Use wald or profile.",
            key=key,
        )
    if (histories.counts % 1).any():
        raise InputError(
            "a bootstrap needs whole numbers of animals, but some counts are fractional.", key=key
        )
