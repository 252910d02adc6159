"""From histories to each group's count of every possible history."""

from collections.abc import Sequence

import numpy as np

from cmrcore.analyses.loglinear.poisson import Counts
from cmrcore.analyses.loglinear.terms import Terms
from cmrcore.data.histories import NOT_SAMPLED, SEEN, Histories
from cmrcore.data.sessions import check_no_sessions
from cmrcore.support import limits
from cmrcore.support.arrays import Flags
from cmrcore.support.messages import InputError, at_key

SINGLES = "singles"


def group_counts(histories: Histories, constant_p: bool, omit: Sequence[str]) -> list[Counts]:
    _check_size(histories)
    _check_records(histories)
    k, groups = histories.occasions, len(histories.group_table)
    with at_key("omit"):
        omitted = _omitted(omit, k)
    numbers = np.einsum("ij,j->i", histories.codes == SEEN, 2 ** np.arange(k)[::-1])
    observed = np.bincount(histories.group_index * 2**k + numbers, histories.counts, groups * 2**k)
    terms = Terms(k, constant_p)
    return [Counts(terms, row[1:], omitted) for row in observed.astype(np.float64).reshape(groups, -1)]


def _check_size(histories: Histories) -> None:
    k, groups, most = histories.occasions, len(histories.group_table), limits.LOGLINEAR_OCCASIONS
    if k < 3:
        raise InputError(
            f"log-linear models need 3 occasions or more, and the data have {k}.", histories.source
        )
    if k > most or groups * 2**k > limits.LOGLINEAR_HISTORIES:
        raise InputError(
            f"log-linear models list every possible history, so their limit is {most} occasions, and "
            f"{limits.LOGLINEAR_HISTORIES:,} histories over all groups. The data have {k} occasions"
            f"{f' and {groups} groups' * (groups > 1)}. Pool or select some, or use `cmr jolly`.",
            histories.source,
        )
    check_no_sessions(histories.intervals)


def _check_records(histories: Histories) -> None:
    faults = {
        "losses on capture": histories.lost,
        "injections": histories.injected,
        "a dot in a history": (histories.codes == NOT_SAMPLED).any(axis=1),
    }
    for fault, records in faults.items():
        if records.any():
            message = f"log-linear models cannot allow for {fault}. Use `cmr fit --family popan`."
            raise histories.refusal(int(records.argmax()), message)


def _omitted(omit: Sequence[str], occasions: int) -> Flags:
    omitted = np.zeros(2**occasions, bool)
    for history in omit:
        if not isinstance(history, str):
            raise InputError(f"give the history {history!r} as text, so that it keeps its leading zeros.")
        if history.lower() == SINGLES:
            omitted[2 ** np.arange(occasions)] = True
        elif len(history) == occasions and set(history) <= {"0", "1"} and "1" in history:
            omitted[int(history, 2)] = True
        else:
            raise InputError(
                f"'{history[:60]}' is not a history. Give {occasions} digits, each 0 or 1 and not all 0, "
                f"or '{SINGLES}' for all those with one capture."
            )
    return omitted[1:]
