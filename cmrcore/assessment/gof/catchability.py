"""Whether all animals are equally easy to catch: the tests of Carothers and Leslie.

A block is animals that are known to be alive over the same occasions. Given the number caught on each,
Cochran's Q asks whether some were caught more often than chance allows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from cmrcore.assessment.gof.randomisation import check_permutations
from cmrcore.assessment.gof.statistics import TIE, is_whole
from cmrcore.assessment.gof.subsets import dots_label, partial_dots, records_by
from cmrcore.assessment.gof.tables import KEYS, STATISTICS
from cmrcore.data.histories import MISSED, Histories, format_number
from cmrcore.data.summaries import grouped_table
from cmrcore.settings.fit_tests import FitTests
from cmrcore.support import limits
from cmrcore.support.arrays import Flags, Floats, Integers, distinct_rows
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrcore.support.tables import Row

_BLOCKS = {"test": str, "group": str, "first": float, "last": float, "subset": str, "animals": float}
_BLOCKS |= {"Q": float, "df": float, "leslie": float, "p_value": float}
_ADVISED_ANIMALS = 20  # in every block, for the chi-square distribution to be close


@dataclass(frozen=True, eq=False)
class _Block:
    test: str
    group: int
    first: int
    last: int
    caught: Flags  # records x the occasions between `first` and `last`
    counts: Floats
    subset: str | None = None

    @cached_property
    def animals(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def totals(self) -> Floats:
        return np.asarray(self.counts @ self.caught)

    @cached_property
    def variance(self) -> float:
        """Of one animal's number of captures. It is 0 when the block tells nothing."""
        return float(self.totals @ (self.animals - self.totals)) / self.animals**2

    @cached_property
    def leslie(self) -> float:
        return float(self._leslie(self.counts @ self.caught.sum(axis=1) ** 2))

    @property
    def weight(self) -> float:
        """What turns Leslie's statistic into this test's. Only Q has the mean that lets blocks be added."""
        return 1 if self.test == "Leslie" else (self.animals - 1) / self.animals

    def shuffled(self, permutations: int, rng: np.random.Generator) -> Floats:
        """With each occasion's captures dealt at random. Only how many animals have each total matters."""
        having = np.zeros((len(self.totals) + 1, permutations), np.int64)
        having[0] = self.animals
        for total in self.totals:
            captures, others = np.full(permutations, int(total)), np.full(permutations, int(self.animals))
            for times in np.flatnonzero(having.any(axis=1))[::-1]:
                others -= having[times]
                caught = rng.hypergeometric(having[times], others, captures)
                having[times] -= caught
                having[times + 1] += caught
                captures -= caught
        return self._leslie(np.arange(len(having)) ** 2 @ having) * self.weight

    def _leslie(self, squares: Floats | Integers) -> Floats:
        return np.asarray((squares - self.totals.sum() ** 2 / self.animals) / self.variance)


def catchability_tests(
    histories: Histories, settings: FitTests
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    if not is_whole(histories.counts) or histories.counts.sum() > limits.EXACT_TEST_ANIMALS:
        raise InputError(
            f"this test needs whole counts, of no more than {limits.EXACT_TEST_ANIMALS:,} animals.",
            histories.source,
        )
    dots = partial_dots(histories)
    blocks = [*_carothers_blocks(histories, dots), *_leslie_blocks(histories, dots, settings.span)]
    if not (blocks := [block for block in blocks if block.variance > 0]):
        raise InputError(
            "There is nothing to test. It takes whole histories of animals that were caught both before and "
            "after the same two occasions or more, and not always together.",
            histories.source,
        )
    check_permutations(settings.permutations, max(histories.occasions, 2 * len(histories.group_table) + 2))
    described = [_described(block, histories) for block in blocks]
    schema = {name: kind for name, kind in _BLOCKS.items() if name != "subset" or dots.any()}
    tables = {
        "gof": grouped_table({**KEYS, **STATISTICS}, list(_sums(blocks, settings)), histories),
        "catchability": grouped_table(schema, described, histories),
    }
    return tables, _notes(blocks, settings, bool(dots.any()))


def _carothers_blocks(histories: Histories, dots: Flags) -> Iterator[_Block]:
    first, last, occasions = histories.first, histories.last, np.arange(histories.occasions)
    dots = dots & (occasions < last[:, None])
    patterns = distinct_rows(list(np.packbits(dots, axis=1).T), histories.records)[0]
    kinds = (histories.group_index * histories.occasions + first) * histories.occasions + last
    long_enough = np.flatnonzero(last - first > 2)
    for members in records_by((kinds * histories.records + patterns)[long_enough]):
        one = long_enough[members[0]]
        label = dots_label(histories.times[dots[one]])
        yield _block("Carothers", histories, long_enough[members], first[one], last[one], label)


def _leslie_blocks(histories: Histories, dots: Flags, span: Sequence[float] | None) -> Iterator[_Block]:
    if span is None:
        return
    first, last = (_occasion_at(histories, time) for time in span)
    if last - first < 3:
        raise InputError(
            "give two times, the earlier first, with two occasions or more between.", key=("span",)
        )
    alive = (histories.first <= first) & (histories.last >= last) & ~dots[:, first + 1 : last].any(axis=1)
    records = np.flatnonzero(alive)
    for members in records_by(histories.group_index[records]):
        yield _block("Leslie", histories, records[members], first, last)


def _block(
    test: str, histories: Histories, records: Integers, first: int, last: int, label: str | None = None
) -> _Block:
    caught = histories.codes[records, first + 1 : last] > MISSED
    group = int(histories.group_index[records[0]])
    return _Block(test, group, first, last, caught, histories.counts[records], label)


def _occasion_at(histories: Histories, time: float) -> int:
    if not (matches := np.isclose(histories.times, time, rtol=0, atol=1e-6)).any():
        times = listing(map(format_number, histories.times), 20)
        raise InputError(f"no occasion has the time {format_number(time)}. They are {times}.", key=("span",))
    return int(matches.argmax())


def _described(block: _Block, histories: Histories) -> Row:
    df = block.animals - 1
    return {
        "test": block.test,
        "group": block.group,
        "subset": block.subset,
        "animals": block.animals,
        "first": histories.times[block.first],
        "last": histories.times[block.last],
        "Q": block.leslie * df / block.animals,
        "df": df,
        "leslie": block.leslie,
        "p_value": special.chdtrc(df, block.leslie * block.weight),
    }


def _sums(blocks: Sequence[_Block], settings: FitTests) -> Iterator[Row]:
    permutations, rng = settings.permutations, np.random.default_rng(settings.seed)
    for test in dict.fromkeys(block.test for block in blocks):
        members: dict[int | None, list[_Block]] = {}
        for block in blocks:
            if block.test == test:
                members.setdefault(block.group, []).append(block)
        random = {key: sum(one.shuffled(permutations, rng) for one in own) for key, own in members.items()}
        members[None], random[None] = [one for own in members.values() for one in own], sum(random.values())
        for group, own in members.items():
            statistic, df = sum(one.leslie * one.weight for one in own), sum(one.animals - 1 for one in own)
            extreme = np.count_nonzero(random[group] >= statistic - TIE * max(statistic, 1))
            yield {
                "test": test,
                "group": group,
                "statistic": statistic,
                "df": df,
                "p_value": special.chdtrc(df, statistic),
                "sufficient": min(one.animals for one in own) >= _ADVISED_ANIMALS,
                "p_exact": (1 + extreme) / (1 + permutations) if permutations else None,
            }


def _notes(blocks: Sequence[_Block], settings: FitTests, has_dots: bool) -> list[Note]:
    notes = []
    if settings.span and not any(block.test == "Leslie" for block in blocks):
        notes.append(
            warning("Leslie's test is left out: too few animals are known to be alive over the span.")
        )
    if has_dots:
        leslie = " Leslie's test leaves out those with a dot in the span." * bool(settings.span)
        notes.append(notice(f"Animals share a block only if their dots are the same.{leslie}"))
    return notes
