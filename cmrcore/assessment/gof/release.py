"""TEST 1, 2 and 3 of live recaptures, as RELEASE and U-CARE make them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cmrcore.assessment.gof.components import Component, Sums, sufficient, summed
from cmrcore.assessment.gof.pooling import span_labels
from cmrcore.assessment.gof.recaptures import binomial_terms, check_size, recapture_arrays
from cmrcore.assessment.gof.statistics import is_sparse_for_ucare
from cmrcore.assessment.gof.subsets import (
    Subset,
    comparable_subsets,
    dots_label,
    next_captures,
    partial_dots,
    records_by,
)
from cmrcore.data.histories import MISSED, SEEN, Histories, format_number
from cmrcore.kernels import contingency
from cmrcore.settings.analysis import GofMethod, TableChoice
from cmrcore.support.arrays import Floats, Integers, distinct_rows
from cmrcore.support.messages import Note, notice, warning

SUMS: Sums = {
    "TEST1": ("1.R", "1.T"),
    "TEST2": ("2.C", "2.Ct", "2.CL"),
    "TEST3": ("3.SR", "3.Sm"),
    "total": ("2.C", "2.Ct", "2.CL", "3.SR", "3.Sm"),
}
MARKED, FATES = ("marked before", "newly marked"), ("seen again", "never seen again")
_CAUGHT = ("missed", "caught")
_RECAPTURED = ("recaptured before", "first recapture")


def live_components(histories: Histories, choice: TableChoice) -> tuple[list[Component], list[Note]]:
    """TEST 3 and TEST 2, and what the data do not allow."""
    check_size(histories, len(histories.group_table))
    released = (histories.codes[:, :-1] == SEEN).sum(axis=1)
    has_test3 = bool((released - (histories.lost & (histories.last < histories.occasions - 1)) > 1).any())
    times = [format_number(time) for time in histories.times]
    method, split = choice.gof, choice.gof == "ucare" or bool({"2.Ct", "2.CL"} & {*(choice.without or ())})
    components: list[Component] = []
    for subset in comparable_subsets(histories, choice.by == "cohort"):
        recaptures, own = _recaptures(histories, subset), list[Component]()
        for occasion in subset.occasions:
            if has_test3 and choice.by == "history":
                own += _by_earlier_history(histories, subset, occasion, method, times)
            elif has_test3:
                rows = _RECAPTURED if choice.by else MARKED
                own += _test3(recaptures, subset.group, occasion, method, times, rows)
            own += _test2(recaptures, subset.group, occasion, method, times, split)
        components += subset.holding(own)
    return components, _limitations(has_test3, histories.occasions)


def group_components(histories: Histories, choice: TableChoice) -> list[Component]:
    """TEST 1: whether the groups share each binomial term of the model."""
    if len(histories.group_table) == 1 or choice.by == "cohort" or partial_dots(histories).any():
        return []
    successes, trials = binomial_terms(recapture_arrays(histories))
    tables = np.stack([successes.T, (trials - successes).T], axis=1)
    kinds = [("1.R", FATES), ("1.T", _CAUGHT[::-1])] * histories.occasions
    skipped, components = histories.skipped, []
    for term, (table, (test, rows)) in enumerate(zip(tables, kinds, strict=False)):
        later = slice(term // 2 + 1, None)  # a term depends on the sampling of all these occasions
        patterns = distinct_rows(list(skipped[:, later].T), len(skipped))[0]
        for groups in records_by(patterns):
            if len(groups) > 1:
                labels = [histories.group_labels[group] for group in groups]
                dots = dots_label(histories.times[later][skipped[groups[0], later]])
                place, own = (test, None, (term + 1) // 2), table.take(groups, axis=1)
                is_all = len(groups) == len(skipped)
                components.append(
                    Component(*place, choice.gof, own, rows, labels, subset=None if is_all else dots)
                )
    return components


def release_components(
    recaptures: Floats, group: int, method: GofMethod, times: Sequence[str]
) -> Iterator[Component]:
    """TEST 3 and TEST 2 of one group's m-array of old and new animals."""
    for occasion in range(1, recaptures.shape[1]):
        yield from _test3(recaptures, group, occasion, method, times, MARKED)
        yield from _test2(recaptures, group, occasion, method, times, method == "ucare")


def replicate_sums(recaptures: Floats, method: GofMethod) -> Floats:
    """For each replicate's m-arrays by group: (3.SR, 3.Sm, TEST 2) x (all, sufficient) x (sum, df)."""
    if method in ("release", "g"):
        return contingency.release_sums(recaptures, method == "g")
    sums, times = np.zeros((len(recaptures), 3, 2, 2)), [""] * (recaptures.shape[3] + 1)
    for replicate, group in np.ndindex(recaptures.shape[:2]):
        components = list(release_components(recaptures[replicate, group], group, method, times))
        for position, tests in enumerate((["3.SR"], ["3.Sm"], SUMS["TEST2"])):
            own = [component for component in components if component.test in tests]
            sums[replicate, position] += summed(own), summed(sufficient(own))
    return sums


def by_next_capture(
    test: str,
    group: int,
    occasion: int,
    method: GofMethod,
    table: Floats,
    rows: Sequence[str],
    times: Sequence[str],
) -> Component:
    """Two rows, with a column for each of the last occasions, pooled by the method's rule for TEST 2."""
    table, starts = table.copy(), np.arange(len(times) - table.shape[1], len(times))
    if method == "ucare":
        table, starts = _pool_from_the_ends(table, starts)
    else:
        width = contingency.pool_sparse_columns(table, starts, len(starts))
        table, starts = table[:, :width], starts[:width]
    return Component(test, group, occasion, method, table, rows, span_labels(starts, times))


def _recaptures(histories: Histories, subset: Subset) -> Floats:
    """Within a cohort all are marked together, so those recaptured for the first time count as new."""
    rows = subset.records
    codes, counts, lost = histories.codes[rows], histories.counts[rows], histories.lost[rows]
    recaptures = contingency.tally_recaptures(codes, counts, lost)
    if subset.cohort is None or not subset.occasions:
        return recaptures
    codes[:, subset.cohort] = MISSED
    later = contingency.tally_recaptures(codes, counts, lost)
    later[:, subset.cohort] = recaptures[:, subset.cohort]
    return later


def _test3(
    recaptures: Floats,
    group: int,
    occasion: int,
    method: GofMethod,
    times: Sequence[str],
    rows: Sequence[str],
) -> Iterator[Component]:
    table = _full_table(contingency.TEST_3SR, recaptures, occasion)
    fates, again = np.add.reduceat(table, [0, table.shape[1] - 1], axis=1), table[:, :-1]
    yield Component("3.SR", group, occasion, method, fates, rows, FATES, fates)
    if again.shape[1] > 1 and method == "ucare":
        yield by_next_capture("3.Sm", group, occasion, method, again, rows, times)
    elif again.shape[1] > 1:
        columns = span_labels([occasion + 1, occasion + 2], times)
        yield Component("3.Sm", group, occasion, method, _next_or_later(again), rows, columns)


def _test2(
    recaptures: Floats, group: int, occasion: int, method: GofMethod, times: Sequence[str], split: bool
) -> Iterator[Component]:
    table = _full_table(contingency.TEST_2C, recaptures, occasion)
    if table.shape[1] < 2:
        return
    contrast = _next_or_later(table)
    if not split:
        yield replace(
            by_next_capture("2.C", group, occasion, method, table, _CAUGHT, times), contrast=contrast
        )
        return
    columns = span_labels([occasion + 1, occasion + 2], times)
    yield Component("2.Ct", group, occasion, method, contrast, _CAUGHT, columns, contrast)
    if table.shape[1] > 2:
        yield by_next_capture("2.CL", group, occasion, method, table[:, 1:], _CAUGHT, times)


def _by_earlier_history(
    histories: Histories, subset: Subset, occasion: int, method: GofMethod, times: Sequence[str]
) -> Iterator[Component]:
    """TEST 3 with a row for each history up to this release, and no pooling. 3.S is the whole table."""
    rows = subset.records[histories.codes[subset.records, occasion] == SEEN]
    rows = rows[~(histories.lost[rows] & (histories.last[rows] == occasion))]
    codes = histories.codes[rows]
    earlier, first = distinct_rows(list(np.packbits(codes[:, :occasion] == SEEN, axis=1).T), len(rows))
    table = np.zeros((len(first), histories.occasions - occasion))
    np.add.at(table, (earlier, next_captures(codes, occasion) - occasion - 1), histories.counts[rows])
    labels = [text[: occasion + 1].replace(".", "0") for text in histories.text(rows[first])]
    place, later = (subset.group, occasion, method), times[occasion + 1 :]
    yield Component("3.S", *place, table, labels, [*later, FATES[1]])
    yield Component("3.SR", *place, np.column_stack([table[:, :-1].sum(axis=1), table[:, -1]]), labels, FATES)
    if len(later) > 1:
        yield Component("3.Sm", *place, table[:, :-1], labels, later)


def _full_table(test: int, recaptures: Floats, occasion: int) -> Floats:
    table, starts = np.empty((2, recaptures.shape[2])), np.empty(recaptures.shape[2], np.int64)
    return table[:, : contingency.full_table(test, recaptures, occasion, table, starts)]


def _next_or_later(table: Floats) -> Floats:
    return np.add.reduceat(table, [0, 1], axis=1)


def _pool_from_the_ends(table: Floats, starts: Integers) -> tuple[Floats, Integers]:
    """U-CARE's rule: while the table is sparse, fold in an end column: the last, and then the smaller."""
    cuts = list(range(len(starts)))
    pooled, from_right = table, True
    while len(cuts) > 2 and is_sparse_for_ucare(pooled):
        del cuts[-1 if from_right else 1]
        pooled = np.add.reduceat(table, cuts, axis=1)
        left, right = pooled[:, 0].sum(), pooled[:, -1].sum()
        from_right = from_right if left == right else right < left
    return pooled, starts[cuts]


def _limitations(has_test3: bool, occasions: int) -> list[Note]:
    notes = []
    if not has_test3:
        reason = "no recaptured animal is released again, as in an m-array. It needs whole histories."
        notes.append(warning(f"TEST 3 is left out, because {reason}"))
    if occasions < 4:
        notes.append(notice("TEST 2 is left out, because it needs 4 occasions or more."))
    return notes
