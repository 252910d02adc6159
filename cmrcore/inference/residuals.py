"""Observed against expected: m-arrays, and the probability of each history."""

import numpy as np

from cmrcore.fitting.fitted import Fit
from cmrcore.kernels.layout import UNMARKED
from cmrcore.support.arrays import Array, Floats
from cmrcore.support.tables import Columns


def residual_tables(fit: Fit) -> dict[str, Columns]:
    """An m-array is given only where the family's likelihood is that of one."""
    family, tables = fit.design.family, {"history_probabilities": history_probabilities(fit)}
    if family.has_fitted_counts:
        tables["expected_marray"] = _marray(fit, *_fitted_counts(fit))
    elif family.survival_and_capture and not fit.design.animal_effects:
        tables["expected_marray"] = _marray(fit, *_recaptures(fit))
    return tables


def _fitted_counts(fit: Fit) -> tuple[Floats, Floats]:
    """Each cohort's cells, under the occasions that end their intervals."""
    histories, occasions = fit.design.tracks.histories, fit.design.tracks.histories.occasions
    observed, expected = np.zeros((2, len(histories.group_labels), occasions, occasions + 1))
    for cohort in fit.design.family.fitted_counts(fit.design, fit.coefficients):
        cells = cohort.group, cohort.occasion, slice(-len(cohort.observed), None)
        observed[cells], expected[cells] = cohort.observed, cohort.expected
    return observed, expected


def _recaptures(fit: Fit) -> tuple[Floats, Floats]:
    """Observed and expected, by group, release and next capture."""
    design, tracks = fit.design, fit.design.tracks
    histories, occasions = tracks.histories, tracks.histories.occasions
    every = np.arange(len(tracks))
    survival, capture = (
        design.rates(name, fit.coefficients, every, jacobian=False).value
        for name in design.family.survival_and_capture
    )
    marked = tracks.spell_release != UNMARKED
    track, release = every.repeat(np.diff(tracks.spells))[marked], tracks.spell_release[marked]
    group, unseen = tracks.group[track], tracks.spell_count[marked]

    observed, expected = np.zeros((2, len(histories.group_labels), occasions, occasions + 1))
    np.add.at(observed, (group, release, tracks.spell_capture[marked]), unseen)
    for lag in range(1, occasions):
        going = release + lag < occasions
        track, release, group, unseen = track[going], release[going], group[going], unseen[going]
        td = -1 if lag == 1 else 0
        alive = unseen * survival[track, release + lag - 1, td]
        caught = alive * capture[track, release + lag, td]
        np.add.at(expected, (group, release, release + lag), caught)
        unseen = alive - caught
    released = observed.sum(axis=2)
    expected[:, :, occasions] = np.maximum(released - expected.sum(axis=2), 0)
    return observed, expected


def _marray(fit: Fit, observed: Floats, expected: Floats) -> Columns:
    """Given the releases. `recaptured` is missing for those never seen again; residuals are Pearson's."""
    histories, released = fit.design.tracks.histories, observed.sum(axis=2)
    occasions = histories.occasions
    later = np.arange(occasions + 1) > np.arange(occasions)[:, None]
    cells = np.nonzero((released > 0)[:, :, None] & later)
    with np.errstate(all="ignore"):
        residual = (observed[cells] - expected[cells]) / np.sqrt(expected[cells])
    times = np.append(histories.times, np.nan)
    keys = {"group": cells[0], "time": times[cells[1]], "recaptured": times[cells[2]]}
    return keys | {"observed": observed[cells], "expected": expected[cells], "residual": residual}


def history_probabilities(fit: Fit) -> dict[str, Array]:
    histories = fit.design.tracks.histories
    keys = {
        "group": histories.group_index,
        "history": histories.text(),
        "row": np.arange(1, histories.records + 1),
    }
    probability = np.exp(fit.design.family.log_probabilities(fit.design, fit.coefficients))
    return keys | {"lost": histories.lost, "animals": histories.counts, "probability": probability}
