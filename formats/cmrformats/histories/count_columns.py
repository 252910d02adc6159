"""Records that have a history, one count for each group, and then covariates."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cmrcore.data.frames import LARGEST_COUNT, factor
from cmrcore.data.histories import Histories
from cmrcore.data.summaries import file_groups
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Floats, Integers
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.data_source import DataSource
from cmrformats.tabular.grid import numbered


class Layout(NamedTuple):
    """What the columns after the history are."""

    counts: int
    groups: Mapping[str, Sequence[str]]  # each variable's level in each count column
    covariates: Sequence[str]
    notes: Sequence[Note] = ()


def stated_counts(source: DataSource) -> int | None:
    """The number of count columns that `groups` stands for. A list names variables instead."""
    key = ("data", "groups")
    if isinstance(source.groups, int):
        if not 1 <= source.groups <= limits.GROUPS:
            raise InputError(f"the number of groups must be from 1 to {limits.GROUPS:,}.", key=key)
        return source.groups
    if not isinstance(source.groups, dict) or not source.groups:
        return None
    sizes = {name: len(labels) for name, labels in source.groups.items()}
    if len(set(sizes.values())) > 1 or not all(map(all, source.groups.values())) or not all(sizes.values()):
        found = listing(f"{name} has {size}" for name, size in sizes.items())
        raise InputError(f"each variable needs one label for every count column, but {found}.", key=key)
    return max(sizes.values())


def settle_layout(
    columns: Sequence[Floats],
    source: DataSource,
    labels: Sequence[str] | None = None,
    names: Sequence[str] | None = None,
) -> Layout:
    """Tell counts from covariates by what is stated, or the header's `labels` and `names`, or the values."""
    counts = stated_counts(source)
    notes: list[Note] = []
    if source.covariates is not None:
        names = source.covariates
        counts = counts or len(columns) - len(names)
    elif counts and names is not None and counts + len(names) != len(columns):
        names = None
    counts = counts or (len(labels) if labels else None)
    if counts is None:
        counts = len(columns) - len(names) if names else _guess_counts(columns, source.path, notes)
    if names is None and counts <= len(columns):
        names = [f"cov{number}" for number in range(1, len(columns) - counts + 1)]
        if names:
            notes.append(_about_unnamed(columns[:counts], columns[counts:], names, source))
    if counts < 1 or names is None or counts + len(names) != len(columns):
        raise _mismatch(len(columns), counts, names or [], source)
    layout = Layout(counts, _group_levels(counts, source, labels), names, notes)
    _check_names(layout, source)
    return layout


def _about_unnamed(
    counts: Sequence[Floats], others: Sequence[Floats], names: Sequence[str], source: DataSource
) -> Note:
    """A count column that was given no label must not pass for a covariate, and lose its animals."""
    said = f"The columns after the counts are called {listing(names)}; `covariates` names them."
    whole = [column for column in others if (column == np.round(column)).all()]
    if not (stated_counts(source) and whole):
        return notice(said)
    if (~np.any(counts, axis=0) & np.any(whole, axis=0)).any():
        raise InputError(
            f"{source.path} has {len(counts) + len(others)} columns after the history, but only "
            f"{len(counts)} stated as counts, and some records have animals in none of those. Give a group "
            "label for each count column, or name the others under `covariates`.",
            key=("data", "groups"),
        )
    if (np.abs(counts) > 1).any():
        return warning(f"{said} If they are counts, their animals are left out: give a label for each.")
    return notice(said)


def _guess_counts(columns: Sequence[Floats], file: str, notes: list[Note]) -> int:
    if len(columns) == 1:
        notes.append(notice("The one column after the history is read as the counts of a single group."))
        return 1
    whole = all((column == np.round(column)).all() for column in columns)
    if not whole or np.sum([column != 0 for column in columns], axis=0).max() > 1:
        raise InputError(
            f"the {len(columns)} columns after the history may be groups or covariates. State `groups` (the "
            "number of count columns, as in --groups 2) or `covariates` (the names of the others).",
            file,
        )
    notes.append(
        notice(f"The {len(columns)} columns after the history are read as groups; `groups` names them.")
    )
    return len(columns)


def _mismatch(columns: int, counts: int, names: Sequence[str], source: DataSource) -> InputError:
    message = (
        f"the records of {source.path} have {columns} column(s) after the history, which does not fit "
        f"{max(counts, 1)} group(s) and {len(names)} covariate(s). Give one group label for each count "
        "column, and one name for each column after those."
    )
    return InputError(message, key=("data", "groups" if source.groups else "covariates"))


def _group_levels(
    counts: int, source: DataSource, labels: Sequence[str] | None
) -> Mapping[str, Sequence[str]]:
    if counts > limits.GROUPS:
        raise InputError(f"{counts:,} groups are over the limit of {limits.GROUPS:,}.", source.path)
    if isinstance(source.groups, dict) and source.groups:
        return source.groups
    if labels and len(labels) == counts:
        return {"group": numbered(labels)}
    if counts == 1 and source.groups != 1:
        return {}
    return {"group": [str(number) for number in range(1, counts + 1)]}


def _check_names(layout: Layout, source: DataSource) -> None:
    names = pd.Index([*layout.groups, *layout.covariates])
    if names.has_duplicates:
        message = f"two columns of {source.path} are called '{names[names.duplicated()][0]}'. Rename one."
        raise InputError(message, key=("data", "covariates"))
    if isinstance(source.groups, list) and not set(source.groups) <= set(names):
        example = f"{{sex: [{listing(source.groups)}]}}, or --groups sex={','.join(source.groups)}"
        raise InputError(
            f"labels for count columns need a variable's name, as in {example}.", key=("data", "groups")
        )


def from_count_columns(
    codes: NDArray[np.int8],
    columns: Sequence[Floats],
    layout: Layout,
    file: str,
    lines: Integers,
    ids: Array | None = None,
) -> Histories:
    """One record for each count that is not zero."""
    table = np.column_stack(columns[: layout.counts])
    for row in np.flatnonzero(~(np.abs(table) <= LARGEST_COUNT).all(axis=1))[:1]:
        raise InputError("a count is missing or too large. Write 0 for no animals.", file, int(lines[row]))
    rows, column = np.nonzero(table)
    if not rows.size:
        raise InputError("every count is 0, so there are no animals.", file)
    signed = table[rows, column]
    variables = {name: factor(column, list(labels)) for name, labels in layout.groups.items()}
    covariates = {
        name: values[rows] for name, values in zip(layout.covariates, columns[layout.counts :], strict=True)
    }
    doubts = (
        _in_several_groups(rows, ids, file, lines) if ids is not None and (np.abs(signed) == 1).all() else []
    )
    return Histories(
        codes=codes[rows],
        counts=np.abs(signed),
        lost=signed < 0,
        injected=np.zeros(len(rows), bool),
        variables=pd.DataFrame(variables | covariates, index=pd.RangeIndex(len(rows)), copy=False),
        intervals=np.ones(codes.shape[1] - 1),
        groups=tuple(layout.groups),
        group_order=tuple(dict.fromkeys(zip(*layout.groups.values(), strict=True))),
        ids=None if ids is None else ids[rows],
        source=file,
        lines=lines[rows],
        notes=(*layout.notes, *doubts),
    )


def _in_several_groups(rows: Integers, ids: Array, file: str, lines: Integers) -> list[Note]:
    twice = rows[1:][np.diff(rows) == 0]
    if not twice.size:
        return []
    said = f"the animal '{ids[twice[0]]}' is counted in more than one group"
    return [warning(f"{file}, line {lines[twice[0]]}: {said} ({len(set(twice))} such records).")]


def exact(values: Floats, missing: str = ".") -> Array:
    """Numbers as the shortest text that reads back the same."""
    positions, distinct = pd.factorize(values + 0.0)
    texts = [repr(float(value)).removesuffix(".0") for value in distinct]
    return np.array([*texts, missing], object)[positions]


def signed_counts(histories: Histories) -> Floats:
    return np.where(histories.lost, -histories.counts, histories.counts)


def count_texts(histories: Histories) -> list[Array]:
    """One column of counts for each group, in the file's order."""
    groups, places = file_groups(histories)
    counts, place = exact(signed_counts(histories)), places[histories.group_index]
    return [np.where(place == column, counts, "0") for column in range(len(groups))]


def group_labels(histories: Histories) -> list[str]:
    return [".".join(levels) for levels in file_groups(histories)[0]]


def covariate_names(histories: Histories) -> list[str]:
    """The numeric variables, which are all that can follow the counts."""
    return [str(name) for name, dtype in histories.variables.dtypes.items() if dtype.kind == "f"]
