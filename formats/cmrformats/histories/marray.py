"""M-array tables: for each group and release, the number released and the numbers next caught later."""

import numpy as np
import pandas as pd

from cmrcore.data.frames import LARGEST_COUNT, factor
from cmrcore.data.histories import SEEN, Histories, format_number, tidy_times
from cmrcore.data.summaries import file_groups, m_arrays, totals
from cmrcore.support import limits
from cmrcore.support.arrays import Floats, Integers, distinct_rows
from cmrcore.support.messages import InputError, warning
from cmrformats.histories.document import Document
from cmrformats.histories.plans.choice import RECAPTURE_TIME, released_column
from cmrformats.tabular import cells
from cmrformats.tabular.escaping import guard_text, unguarded
from cmrformats.tabular.grid import Grid, numbered

_LIMITS = (
    "An m-array does not say which releases were of the same animal. It serves CJS models of time and group, "
    "but not age or cohort effects, TEST 3, POPAN or Jolly-Seber estimates; its animals are releases."
)


def recognises(document: Document) -> bool:
    return document.plan.layout == "marray"


def read(document: Document) -> Histories:
    """Each cell becomes a history that ends, as a loss, at its recapture. That gives the same likelihood."""
    table, released = document.table, released_column(document.table)
    times = {name: float(time[1]) for name in table.columns if (time := RECAPTURE_TIME.fullmatch(name))}
    if released is None or not 0 < len(times) < limits.OCCASIONS:
        raise InputError(
            "an m-array needs a column `released`, and one named for each recapture time.", table.file
        )
    later = sorted(times, key=times.__getitem__)
    when = table.find("time", "year", "occasion", "release", "i")
    groups = _group_variables(table, released, {when, *times})
    release = _release_occasions(table, groups, len(later))
    counts = _cells(table, released, later, release)
    rows, occasion = np.nonzero(counts)
    if not rows.size:
        raise InputError("no animals were released.", table.file)
    codes = np.zeros((len(rows), len(later) + 1), np.int8)
    codes[np.arange(len(rows)), release[rows]] = SEEN
    codes[np.flatnonzero(occasion), occasion[occasion > 0]] = SEEN
    all_times = _times(table, when, release, np.array([times[name] for name in later]))
    return Histories(
        codes=codes,
        counts=counts[rows, occasion],
        lost=occasion > 0,
        injected=np.zeros(len(rows), bool),
        variables=pd.DataFrame(
            {name: levels[rows] for name, levels in groups.items()}, index=range(len(rows))
        ),
        intervals=tidy_times(np.diff(all_times)),
        begin_time=float(all_times[0]),
        groups=tuple(groups),
        group_order=tuple(dict.fromkeys(zip(*groups.values(), strict=True))),
        source=table.file,
        lines=table.lines[rows],
        notes=(*table.notes, warning(_LIMITS)),
    )


def _group_variables(table: Grid, released: str, times: set[str | None]) -> dict[str, pd.Categorical]:
    """The columns before `released` and those of words, other than the times."""
    before = list(table.columns)[: list(table.columns).index(released)]
    worded = [name for name, column in table.columns.items() if cells.matches(column, r"^\pL").all()]
    return {name: _labels(table, name) for name in before + worded if name not in times}


def _labels(table: Grid, name: str) -> pd.Categorical:
    """A group's label may be given on its first row only."""
    labels = unguarded(table.columns[name]).to_pandas().replace("", None).ffill()
    if labels.isna().any():
        raise table.refusal(0, f"the group variable '{name}' is missing.")
    codes, levels = pd.factorize(labels)
    return factor(codes, list(levels))


def _release_occasions(table: Grid, groups: dict[str, pd.Categorical], releases: int) -> Integers:
    group, first = distinct_rows([levels.codes for levels in groups.values()], len(table.lines))
    sizes = np.bincount(group)
    for odd in np.flatnonzero(sizes != releases)[:1]:
        message = f"the group that starts here has {sizes[odd]} rows, but {releases} recapture columns."
        raise table.refusal(first[odd], f"{message} Give one row for each occasion but the last.")
    return np.asarray(pd.Series(group).groupby(group).cumcount(), np.int64)


def _cells(table: Grid, released: str, later: list[str], release: Integers) -> Floats:
    """Rows x occasions: the numbers next caught then, with those never caught again in the first column."""
    caught = np.nan_to_num(np.column_stack([table.numbers(name) for name in later]))
    never = np.round(table.numbers(released) - caught.sum(axis=1), 9)
    early = caught * (np.arange(len(later)) < release[:, None])
    faults = {
        "the number released is missing or too large": ~(np.abs(never + caught.sum(axis=1)) <= LARGEST_COUNT),
        "a count is negative": (caught < 0).any(axis=1),
        "more animals are recaptured than were released": never < 0,
        "animals are recaptured before their release. Leave those cells empty, or 0": early.any(axis=1),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise table.refusal(int(rows.argmax()), f"{fault}.")
    return np.column_stack([never, caught])


def _times(table: Grid, when: str | None, release: Integers, later: Floats) -> Floats:
    if when is None:
        return np.append(later[0] - 1, later)
    stated = table.numbers(when)
    for row in np.flatnonzero(np.isnan(stated))[:1]:
        raise table.refusal(row, f"the release {when} is missing. Fill it in.")
    times = np.append(stated[0], later)
    if np.array_equal(stated, release + 1) and later[0] > 1000:
        return np.append(later[0] - 1, later)  # releases by number, recaptures by year
    misplaced = ~np.isclose(stated, times[release], rtol=1e-12) | (stated >= later[release])
    for row in np.flatnonzero(misplaced)[:1]:
        raise table.refusal(
            row, f"the release {when} does not fit the recapture columns. Put the rows in order."
        )
    return times


def write(histories: Histories) -> str:
    if histories.paired:
        raise InputError("an m-array cannot hold deaths. Choose another format, such as inp or csv.")
    if (np.diff(histories.times) == 0).any():
        raise InputError("an m-array names its columns by time, so no interval may be 0. State `intervals`.")
    groups, places = file_groups(histories)
    occasions = histories.occasions
    recaptures, released = np.zeros((len(groups), occasions, occasions)), np.zeros((len(groups), occasions))
    recaptures[places], released[places] = m_arrays(histories), totals(histories).R
    upper = np.where(np.triu(np.ones((occasions, occasions), bool), 1), recaptures, np.nan)
    names = numbered(["time", "released", *histories.groups])[2:]
    columns: dict[str, object] = {
        guard_text(name): np.repeat([guard_text(levels[place]) for levels in groups], occasions - 1)
        for place, name in enumerate(names)
    }
    columns |= {"time": np.tile(histories.times[:-1], len(groups)), "released": released[:, :-1].ravel()}
    columns |= {format_number(histories.times[j]): upper[:, :-1, j].ravel() for j in range(1, occasions)}
    return pd.DataFrame(columns).to_csv(index=False, float_format="%.15g", lineterminator="\n")
