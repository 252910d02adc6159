"""Checks for the families that learn from the occasions on which unmarked animals were missed."""

import numpy as np

from cmrcore.data.histories import NOT_SAMPLED, Histories
from cmrcore.support.arrays import distinct_rows
from cmrcore.support.messages import InputError


def check_misses_before_marking(histories: Histories) -> None:
    late = np.flatnonzero(histories.first > 0)
    dotted = histories.codes[late, histories.first[late] - 1] == NOT_SAMPLED
    if dotted.all() and len(set(histories.first[late])) > 1:
        raise histories.refusal(
            late[0],
            "every first capture comes straight after a dot, which says that the animal could not have been "
            "caught before. Abundance rests on those misses: write them as 0.",
        )


def check_common_dots(histories: Histories, remedy: str) -> None:
    keys = histories.dot_keys
    patterns = distinct_rows([histories.group_index, *keys], histories.records)[1] if keys else ()
    if len(patterns) > len(histories.group_labels):
        raise InputError(
            "the dots differ among animals of one group, so it is not known when those never caught were "
            f"sampled. {remedy}",
            histories.source,
        )
