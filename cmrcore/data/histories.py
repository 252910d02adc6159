"""Capture histories: what every reader produces and every analysis starts from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cmrcore.support.arrays import Array, Flags, Floats, Integers, sums_by
from cmrcore.support.messages import InputError, Note, notice

MISSED, SEEN, NOT_SAMPLED = 0, 1, -1
DEAD = 2  # in live-dead data and nests alone
PRESENCE: tuple[str, ...] = ("1",)  # the symbols of histories without states
VISITS = ("FirstFound", "LastPresent", "LastChecked", "Fate")  # a nest's columns, as RMark names them
UNIT_INTERVALS = notice("No `intervals` were given, so occasions are taken to be 1 unit of time apart.")

DataType = Literal["live", "multistate", "live-dead", "nest", "other"]  # the last cannot be analysed


def format_number(value: float) -> str:
    """A number as R prints it in a label: 1982, not 1982.0."""
    return f"{value + 0.0:.15g}"


def tidy_times(times: Floats) -> Floats:
    """Sums and differences of times as a user would type them: 0.1 + 0.2 is 0.3, and 3/12 - 2/12 is 1/12."""
    tidy: Floats = times.round(10)
    if (awkward := tidy != times.round(6)).any():
        distinct, which = np.unique(times[awkward], return_inverse=True)
        simple = np.array([float(Fraction(time).limit_denominator(2000)) for time in distinct])
        tidy[awkward] = np.where(abs(simple - distinct) < 1e-9, simple, distinct.round(10))[which]
    return tidy


def sorted_levels(labels: Iterable[str]) -> list[str]:
    """Factor levels by value if all are numbers, else by code point."""
    levels = sorted(set(labels))
    try:
        return sorted(levels, key=float)
    except ValueError:
        return levels


def history_texts(codes: NDArray[np.int8], symbols: Sequence[str] = PRESENCE) -> Array:
    """One character for each occasion if the symbols allow it, and otherwise words between commas."""
    words = ["0", *symbols, "."]
    if not all(len(symbol) == 1 and symbol.isascii() and symbol.isalnum() for symbol in symbols):
        return np.array([",".join(row) for row in np.array(words, object)[codes]], str)
    characters = np.frombuffer("".join(words).encode(), np.uint8)[codes]
    return np.ascontiguousarray(characters).view(f"S{codes.shape[1]}").ravel().astype(str)


def as_pairs(codes: NDArray[np.int8]) -> NDArray[np.int8]:
    """The codes SEEN and DEAD of k + 1 occasions, as k pairs of a live and a dead code."""
    pairs = np.empty((len(codes), 2 * codes.shape[1] - 2), np.int8)
    pairs[:, ::2] = np.where(codes[:, :-1] == DEAD, MISSED, codes[:, :-1])
    pairs[:, 1::2] = codes[:, 1:] == DEAD
    return pairs


def as_visits(codes: NDArray[np.int8]) -> dict[str, Array]:
    """The codes of nests as the days of their visits, from 1, and their fates."""

    def last_day(flags: Flags) -> Array:
        return np.asarray(codes.shape[1] - flags[:, ::-1].argmax(axis=1))

    present, failed = codes == SEEN, (codes == DEAD).any(axis=1).astype(np.int64)
    columns = present.argmax(axis=1) + 1, last_day(present), last_day(codes != NOT_SAMPLED), failed
    return dict(zip(VISITS, columns, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Histories:
    """One record per row; a record stands for `counts` identical animals."""

    codes: NDArray[np.int8]  # records x occasions: MISSED, NOT_SAMPLED, or k for `symbols[k - 1]`
    counts: Floats  # never negative, and not always whole
    lost: Flags  # not released at the last capture
    injected: Flags  # added to the population at the first capture, rather than caught from it
    variables: pd.DataFrame  # float64 columns, and categorical ones whose levels are text
    intervals: Floats
    begin_time: float = 1.0
    initial_age: str = "0"  # an expression of the variables
    groups: tuple[str, ...] = ()  # the variables that form the groups
    group_order: tuple[tuple[str, ...], ...] = ()  # the file's groups, empty ones too, as levels of `groups`
    ids: Array | None = None
    data_type: DataType = "live"
    source: str | None = None
    lines: Integers | None = None  # where each record stands in `source`
    notes: tuple[Note, ...] = field(default=())
    symbols: tuple[str, ...] = PRESENCE  # sorted
    etype: str | None = None  # MARK's name for the type of data, where the file declares it
    logicals: tuple[str, ...] = ()  # the variables that came as TRUE and FALSE
    plan: Mapping[str, Any] = field(default_factory=dict)  # the `data` keys that say how a table was read

    @property
    def records(self) -> int:
        return int(self.codes.shape[0])

    @property
    def occasions(self) -> int:
        return int(self.codes.shape[1])

    @property
    def paired(self) -> bool:
        """Whether these are live-dead histories as they are written, with two codes to an occasion."""
        return self.data_type == "live-dead" and self.symbols == PRESENCE

    @property
    def stated_intervals(self) -> Floats:
        """The intervals as a user gives them: one for each pair, where the codes are in pairs."""
        return self.intervals[::2] if self.paired else self.intervals

    @cached_property
    def elapsed(self) -> Floats:
        """Since the first occasion, unrounded: take differences of these, and then tidy them."""
        return np.append(0.0, np.cumsum(self.intervals))

    @cached_property
    def times(self) -> Floats:
        return tidy_times(self.begin_time + self.elapsed)

    @cached_property
    def captures(self) -> Integers:
        """How often each record was seen."""
        # einsum adds short rows several times faster than `sum` does.
        return np.asarray(np.einsum("ij->i", (self.codes > 0).view(np.int8), dtype=np.int16))

    @cached_property
    def first(self) -> Integers:
        """The occasion of first capture, from 0; -1 for an animal never seen."""
        first = (self.codes > 0).argmax(axis=1)
        return np.where(self.codes[np.arange(self.records), first] > 0, first, -1)

    @cached_property
    def last(self) -> Integers:
        """The occasion of last capture, from 0; -1 for an animal never seen."""
        last = self.occasions - 1 - (self.codes[:, ::-1] > 0).argmax(axis=1)
        return np.where(self.first >= 0, last, -1)

    @property
    def is_marray(self) -> bool:
        """Whether every recapture ends its record, as when each record is a release and not an animal."""
        if not self.lost.any():
            return False
        recaptured = self.last > self.first
        again = (self.codes[recaptured] > 0).sum(axis=1) > 2
        kept = ~self.lost[recaptured] & (self.last[recaptured] < self.occasions - 1)
        return bool(self.lost[recaptured].any() and not (again | kept).any())

    @property
    def dot_keys(self) -> list[Array]:
        """Columns in which records agree exactly when their dots do. There are none without dots."""
        if self.codes.min() != NOT_SAMPLED:
            return []
        return list(np.packbits(self.dots, axis=1).T)

    @cached_property
    def dots(self) -> Flags:
        """A death takes the place of a dot, so each shares those that all its group at large have."""
        dots: Flags = self.codes == NOT_SAMPLED
        if self.data_type != "live-dead" or self.paired or not dots.any():
            return dots
        return np.asarray(dots | self.skipped[self.group_index])

    @property
    def skipped(self) -> Flags:
        """Group x occasion: whether it has animals at large, and every one of them has a dot."""
        dotted, sampled = self._dotted_and_sampled()
        return dotted & ~sampled

    @property
    def deaths_hide_dots(self) -> bool:
        """Whether the animals of a group differ in their dots, so that those of the dead are unknown."""
        if self.data_type != "live-dead" or self.paired or self.codes.min() != NOT_SAMPLED:
            return False
        return bool(np.logical_and(*self._dotted_and_sampled()).any())

    def _dotted_and_sampled(self) -> tuple[Flags, Flags]:
        """Group x occasion, where there are dots: whether any animal at large has one, and any has none."""
        dots = self.codes == NOT_SAMPLED
        dotted, sampled = np.zeros((2, len(self.group_labels), self.occasions), bool)
        for occasion in np.flatnonzero(dots.any(axis=0)):
            at_large = (self.first < occasion) & ~(self.lost & (self.last < occasion))
            if self.data_type == "live-dead":
                at_large &= ~(self.codes[:, : occasion + 1] == DEAD).any(axis=1)
            dotted[self.group_index[at_large & dots[:, occasion]], occasion] = True
            sampled[self.group_index[at_large & ~dots[:, occasion]], occasion] = True
        return dotted, sampled

    @property
    def handling_key(self) -> Integers:
        """Records agree in this exactly when they do in their group, and in being lost and injected."""
        return self.group_index * 4 + self.lost * 2 + self.injected

    @cached_property
    def group_table(self) -> pd.DataFrame:
        """One row per group that has records, in level order: `group`, then the group variables."""
        return pd.DataFrame(self.group_levels)

    @property
    def group_levels(self) -> dict[str, list[str]]:
        """The columns of `group_table`."""
        return self._grouping[1]

    @property
    def group_labels(self) -> list[str]:
        return self.group_levels["group"]

    @property
    def group_index(self) -> Integers:
        """Each record's row of `group_table`."""
        return self._grouping[0]

    @cached_property
    def _grouping(self) -> tuple[Integers, dict[str, list[str]]]:
        index = np.zeros(self.records, np.int64)
        levels: dict[str, list[str]] = {}
        for name in self.groups:
            factor = cast(pd.Categorical, self.variables[name].array)
            labels = factor.categories.tolist()
            index = index * len(labels) + factor.codes
            present = np.bincount(index) > 0
            index = (present.cumsum() - 1)[index]
            earlier, own = np.divmod(np.flatnonzero(present), len(labels))
            levels = {variable: [column[row] for row in earlier] for variable, column in levels.items()}
            levels[name] = [labels[code] for code in own]
        joined = [".".join(parts) for parts in zip(*levels.values(), strict=True)] if levels else ["1"]
        return index, {"group": joined} | {name: column for name, column in levels.items() if name != "group"}

    def take(self, rows: Array) -> Self:
        """The records picked by a mask or by position."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        variables = self.variables.take(rows)
        variables.index = pd.RangeIndex(len(rows))
        return replace(
            self,
            codes=self.codes.take(rows, axis=0),
            counts=self.counts[rows],
            lost=self.lost[rows],
            injected=self.injected[rows],
            variables=variables,
            ids=None if self.ids is None else self.ids[rows],
            lines=None if self.lines is None else self.lines[rows],
        )

    def pooled(self, numbers: Integers, first: Integers) -> Self:
        """One record for each set of like ones, which are numbered as `distinct_rows` numbers them."""
        return replace(self.take(first), counts=sums_by(numbers, self.counts))

    def renamed(self, names: Mapping[str, str]) -> Self:
        """With new names for some of the variables."""
        return replace(
            self,
            variables=self.variables.rename(columns=names),
            groups=tuple(names.get(name, name) for name in self.groups),
            logicals=tuple(names.get(name, name) for name in self.logicals),
        )

    def with_notes(self, *notes: Note) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def text(self, rows: Array | slice = slice(None)) -> Array:
        """The histories as they are written: `10.1`, or for a nest its days and fate: `5 8 12 1`."""
        if self.data_type == "nest":
            visits = np.column_stack(list(as_visits(self.codes[rows]).values())).astype(str)
            return np.array([" ".join(visit) for visit in visits.tolist()], str)
        if self.data_type == "live-dead" and not self.paired:
            return history_texts(as_pairs(self.codes[rows]))
        return history_texts(self.codes[rows], self.symbols)

    def refusal(self, record: int, message: str) -> InputError:
        """An error that points at a record's line, or failing that at its row."""
        if self.lines is None or self.source is None:
            row = record + 1 if self.lines is None else int(self.lines[record])
            return InputError(f"row {row}: {message}", self.source or "the data")
        return InputError(message, self.source, int(self.lines[record]))

    def to_frame(self) -> pd.DataFrame:
        """A table with `ch`, `freq` (negative: lost on capture) and the variables. Nests have `VISITS`."""
        columns: dict[str, Array] = {} if self.ids is None else {"id": self.ids}
        columns |= as_visits(self.codes) if self.data_type == "nest" else {"ch": self.text()}
        columns["freq"] = np.where(self.lost, -self.counts, self.counts)
        if self.injected.any():
            columns["injected"] = self.injected
        return pd.concat([pd.DataFrame(columns), self.variables], axis=1)

    def __repr__(self) -> str:
        animals = format_number(self.counts[self.first >= 0].sum())
        groups = ", ".join(self.group_labels)
        others = ", ".join(name for name in map(str, self.variables) if name not in self.groups)
        covariates = f"; covariates {others}" if others else ""
        return f"<Histories: {animals} animals, {self.occasions} occasions; groups {groups}{covariates}>"
