"""From histories to the counts that the fit tests and the closed-form estimates need."""

import numpy as np

from cmrcore.data.histories import NOT_SAMPLED, Histories, format_number
from cmrcore.kernels.contingency import tally_recaptures
from cmrcore.support import limits
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError


def recapture_arrays(histories: Histories) -> Floats:
    """Groups x (old, new) x occasion of release x occasion next seen, with a last column for never."""
    groups, occasions = len(histories.group_table), histories.occasions
    if groups * occasions**2 > limits.DESIGN_CELLS:
        raise InputError(
            f"{groups} groups with {occasions} occasions make m-arrays of more than "
            f"{limits.DESIGN_CELLS:,} cells. Use fewer groups, or pool occasions.",
            histories.source,
        )
    _refuse_partial_sampling(histories)
    order = np.argsort(histories.group_index, kind="stable")
    members = np.split(order, np.searchsorted(histories.group_index[order], np.arange(1, groups)))
    codes, counts, lost = histories.codes, histories.counts, histories.lost
    return np.stack([tally_recaptures(codes[rows], counts[rows], lost[rows]) for rows in members])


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
    """A dot is a zero when it applies to a whole group, since each occasion has its own p. Else it is not."""
    for occasion in np.flatnonzero((histories.codes == NOT_SAMPLED).any(axis=0)):
        at_large = (histories.first < occasion) & ~(histories.lost & (histories.last < occasion))
        dotted = histories.codes[:, occasion] == NOT_SAMPLED
        sampled_groups = histories.group_index[at_large & ~dotted]
        partial = np.flatnonzero(at_large & dotted & np.isin(histories.group_index, sampled_groups))
        if len(partial):
            raise histories.refusal(
                int(partial[0]),
                f"the history {histories.text(partial[:1])[0]} has a dot at time "
                f"{format_number(histories.times[occasion])}, when others of its group were sampled. "
                "Tests and estimates from m-arrays cannot allow for that. Leave out these animals or "
                "that occasion with `select`, or give them a group of their own.",
            )
