"""One group's sufficient statistics, from histories or from a table of totals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmrcore.data import summaries
from cmrcore.data.histories import NOT_SAMPLED, SEEN, Histories, format_number, tidy_times
from cmrcore.settings.analysis import Data
from cmrcore.support import limits
from cmrcore.support.arrays import Flags, Floats
from cmrcore.support.messages import InputError, Note, listing, warning

COLUMNS = ("n", "m", "R", "r", "z")


@dataclass(frozen=True, eq=False)
class GroupTotals:
    """By occasion, in the notation of Brownie et al. With two ages, n, R and r are those of adults."""

    group: dict[str, str]  # its label, then its variables
    times: Floats
    n: Floats  # caught
    m: Floats  # caught, and already marked
    R: Floats  # released
    r: Floats  # released, and caught again later
    z: Floats  # not caught now, but both before and after
    R_young: Floats
    r_young: Floats

    @property
    def occasions(self) -> int:
        return len(self.times)

    @property
    def intervals(self) -> Floats:
        return tidy_times(np.diff(self.times))

    @property
    def u(self) -> Floats:
        return self.n - self.m


def totals_of_histories(histories: Histories, young: Flags | None = None) -> list[GroupTotals]:
    """`young` picks the records that were young when first caught."""
    if (dotted := (histories.codes == NOT_SAMPLED).any(axis=1)).any():
        message = (
            "the totals n, m, R, r and z cannot allow for a dot. Leave its occasion out, or use `cmr fit`."
        )
        raise histories.refusal(int(dotted.argmax()), message)
    every = summaries.totals(histories)
    caught, released, returned = np.zeros((3, *every.n.shape))
    if young is not None:
        seen_again = histories.last > histories.first
        places = histories.group_index, histories.first
        np.add.at(caught, places, histories.counts * (young & ~histories.injected))
        np.add.at(released, places, histories.counts * (young & (seen_again | ~histories.lost)))
        np.add.at(returned, places, histories.counts * (young & seen_again))
    columns = every.n - caught, every.m, every.R - released, every.r - returned, every.z, released, returned
    return [
        GroupTotals(
            {str(key): label for key, label in group.items()}, histories.times, *(c[row] for c in columns)
        )
        for row, group in enumerate(histories.group_table.to_dict("records"))
    ]


def is_table_of_totals(table: pd.DataFrame) -> bool:
    return "ch" not in table and {"n", "m", "z"} <= {str(name).lower() for name in table}


def totals_of_table(table: pd.DataFrame, data: Data, notes: list[Note]) -> list[GroupTotals]:
    """One row per occasion; or per group and occasion, with a `group` column.

    If the index has a name, that is the table's file, and the index holds each row's line.
    """
    table = table.rename(columns=lambda name: name if name in ("R", "r", "M", "N") else str(name).lower())
    if table.columns.has_duplicates or not set(COLUMNS) <= set(table):
        raise InputError(
            f"a table of totals has the columns {listing(COLUMNS)}, once each and in that letter case, "
            f"but this has {listing(table.columns, 20)}.",
            _file(table),
        )
    if data.select or data.groups:
        raise InputError("`select` and `groups` need capture histories, and this is a table of totals.")
    labels = table["group"].astype(object) if "group" in table else pd.Series("1", table.index)
    if table.empty or labels.isna().any():
        raise InputError(
            "a table of totals needs a row for each occasion, and its group if there are groups."
        )
    texts = np.array([label if isinstance(label, str) else format_number(label) for label in labels], object)
    groups = [_table_group(rows, str(label), data) for label, rows in table.groupby(texts, sort=False)]
    for totals in groups:
        if (added := totals.n < totals.R).any():
            when = listing(map(format_number, totals.times[added]))
            notes.append(warning(f"R exceeds n at time {when}. The extra animals were taken to be injected."))
    return groups


def _table_group(rows: pd.DataFrame, label: str, data: Data) -> GroupTotals:
    if len(rows) > limits.OCCASIONS:
        raise InputError(f"there are more than the limit of {limits.OCCASIONS:,} occasions.")
    columns = {name: _numbers(rows, name) for name in COLUMNS}
    # Published tables leave these blank.
    for name, occasion in ("m", 0), ("z", 0), ("r", -1), ("z", -1), ("R", -1):
        columns[name][occasion] = np.nan_to_num(columns[name][occasion], posinf=np.inf)
    young = np.zeros(len(rows))
    totals = GroupTotals({"group": label}, _times(rows, data), **columns, R_young=young, r_young=young)
    for fault, message in _faults(totals):
        if fault.any():
            row = ", ".join(f"{name} = {columns[name][fault.argmax()]:g}" for name in COLUMNS)
            raise _refusal(rows, int(fault.argmax()), f"{row}: {message}.")
    return totals


def _file(table: pd.DataFrame) -> str | None:
    return None if table.index.name is None else str(table.index.name)


def _refusal(rows: pd.DataFrame, position: int, message: str) -> InputError:
    if file := _file(rows):
        return InputError(message, file, int(rows.index[position]))
    return InputError(f"row {rows.index[position]}: {message}")


def _numbers(rows: pd.DataFrame, name: str) -> Floats:
    cells = rows[name].astype(object)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, copy=True)
    for row in np.flatnonzero(np.isnan(values) & cells.notna().to_numpy()):
        if str(cells.iloc[row]).strip(" -.\u2013\u2014"):
            raise _refusal(rows, int(row), f"{name} is '{cells.iloc[row]}', which is not a number.")
    return values


def _times(rows: pd.DataFrame, data: Data) -> Floats:
    times = _numbers(rows, "time") if "time" in rows else np.arange(1.0, len(rows) + 1)
    intervals = np.diff(times) if data.intervals is None else np.array(data.intervals)
    if len(intervals) != len(rows) - 1:
        message = f"there are {len(intervals)} intervals, but {len(rows)} occasions need {len(rows) - 1}."
        raise InputError(message, key=("data", "intervals"))
    if not np.isfinite(times).all():
        raise _refusal(rows, int(np.isfinite(times).argmin()), "the time is missing. Fill it in.")
    begin = times[0] if data.begin_time is None else data.begin_time
    return tidy_times(begin + np.append(0, np.cumsum(intervals)))


def _faults(t: GroupTotals) -> Iterator[tuple[Flags, str]]:
    counts, occasions = np.array([getattr(t, name) for name in COLUMNS]), np.arange(t.occasions)
    yield (
        np.asarray(~((counts >= 0) & (counts <= 1e12)).all(axis=0)),
        "every total must be given, and be from 0 to 1e12",
    )
    yield t.m > t.n, "m, the marked animals caught, cannot exceed n"
    yield t.r > t.R, "r, the released animals caught again, cannot exceed R"
    yield (occasions == 0) & (t.m + t.z > 0), "nothing is marked before the first occasion, so m and z are 0"
    yield (occasions == occasions[-1]) & (t.r + t.z > 0), "nothing is seen after the last, so r and z are 0"
    unbalanced = ~np.isclose(t.m[1:] + t.z[1:], t.r[:-1] + t.z[:-1], rtol=1e-12, atol=1e-6)
    yield np.append(False, unbalanced), "m + z must equal r + z of the occasion before. Check both rows"


def as_histories(totals: GroupTotals) -> Histories:
    """Releases and next recaptures that have these totals, and so the likelihood of the real ones."""
    records: list[tuple[int, int, int, float]] = []  # young, released, next caught or -1, animals
    waiting: list[tuple[int, int, float]] = []
    for occasion in range(totals.occasions):
        recaptures = totals.m[occasion]
        while waiting and recaptures > 0:
            young, released, animals = waiting.pop()
            records.append((young, released, occasion, min(animals, recaptures)))
            if animals > recaptures:
                waiting.append((young, released, animals - recaptures))
            recaptures -= animals
        for young, (R, r) in enumerate([(totals.R, totals.r), (totals.R_young, totals.r_young)]):
            waiting.insert(0, (young, occasion, r[occasion]))
            records.append((young, occasion, -1, R[occasion] - r[occasion]))
    ages, releases, captures, counts = map(np.array, zip(*(r for r in records if r[-1] > 1e-9), strict=True))
    codes, rows = np.zeros((len(counts), totals.occasions), np.int8), np.arange(len(counts))
    codes[rows, releases] = codes[rows, np.maximum(releases, captures)] = SEEN
    variables = pd.DataFrame({"group": pd.Categorical.from_codes(ages, pd.Index(["adult", "young"]))})
    histories = Histories(
        codes, counts, captures >= 0, np.zeros(len(counts), bool), variables, totals.intervals
    )
    return replace(histories, begin_time=float(totals.times[0]), groups=("group",))
