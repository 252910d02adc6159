"""From histories to the counts that the fit tests and the closed-form estimates need."""

import numpy as np

from cmrcore.assessment.gof.subsets import partial_dots, records_by
from cmrcore.data.histories import Histories, format_number
from cmrcore.kernels.contingency import tally_recaptures
from cmrcore.support import limits
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError


def recapture_arrays(histories: Histories) -> Floats:
    """Groups x (old, new) x occasion of release x occasion next seen, with a last column for never."""
    check_size(histories, len(histories.group_table))
    _refuse_partial_sampling(histories)
    codes, counts, lost = histories.codes, histories.counts, histories.lost
    members = records_by(histories.group_index)
    return np.stack([tally_recaptures(codes[rows], counts[rows], lost[rows]) for rows in members])


def check_size(histories: Histories, arrays: int) -> None:
    if arrays * histories.occasions**2 > limits.DESIGN_CELLS:
        raise InputError(
            f"{len(histories.group_table)} groups with {histories.occasions} occasions make m-arrays of more "
            f"than {limits.DESIGN_CELLS:,} cells. Use fewer groups, or pool occasions.",
            histories.source,
        )


def binomial_terms(recaptures: Floats) -> tuple[Floats, Floats]:
    """The successes and trials of the binomials into which the time-dependent model factors.

    In order, along the last axis: r of R at occasion 1, m of m + z at 2, r of R at 2, and so on.
    """
    marray = recaptures.sum(axis=-3)
    released = marray.sum(axis=-1)
    recaptured = marray[..., :-1].sum(axis=-1)
    marked = marray[..., 1:-1].sum(axis=-2)
    known_alive = np.cumsum(recaptured - marked, axis=-1) + marked
    successes = np.stack([recaptured, marked], axis=-1).reshape(*released.shape[:-1], -1)[..., :-1]
    trials = np.stack([released, known_alive], axis=-1).reshape(*released.shape[:-1], -1)[..., :-1]
    # Fractional counts leave rounding error where nobody is left.
    return successes, np.where(trials - successes > 1e-12 * released.max(initial=0), trials, successes)


def _refuse_partial_sampling(histories: Histories) -> None:
    dots = partial_dots(histories)
    if dots.any():
        occasion = int(dots.any(axis=0).argmax())
        record = int(dots[:, occasion].argmax())
        raise histories.refusal(
            record,
            f"the history {histories.text(np.array([record]))[0]} has a dot at time "
            f"{format_number(histories.times[occasion])}, when others of its group were sampled. "
            "Estimates from m-arrays cannot allow for that. Leave out these animals or "
            "that occasion with `select`, or give them a group of their own.",
        )
