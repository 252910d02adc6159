"""From a `data:` block to histories."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cmrcore.data.encounters import as_stated
from cmrcore.data.frames import factor
from cmrcore.data.histories import MISSED, NOT_SAMPLED, SEEN, UNIT_INTERVALS, Histories, format_number
from cmrcore.settings.validation import validate
from cmrcore.support.messages import InputError, Note, issue_warnings, listing, notice, suggestion, warning
from cmrformats.data_source import DataSource
from cmrformats.histories import registry
from cmrformats.histories.count_columns import stated_counts
from cmrformats.histories.document import Document
from cmrformats.histories.unused_keys import unused_keys
from cmrformats.tabular.grid import plain_name
from cmrformats.text import PathLike


def read_histories(path: PathLike, **data_keys: Any) -> Histories:
    """Read capture histories in any format. The keywords are the keys of an analysis file's `data` block."""
    from cmrcore.design.selection import arrange

    source = validate(DataSource, {"path": str(path), **data_keys})
    histories = arrange(read_source(source), source)
    issue_warnings(histories.notes)
    return histories


def format_of(source: DataSource) -> str:
    """The stated format, or else the one that the content shows."""
    return _format(Document.of(source)).name


def read_source(source: DataSource) -> Histories:
    """The histories as the file has them, before `levels`, `begin_time`, `intervals` and `select`."""
    histories = read_document(Document.of(source))
    pa.default_memory_pool().release_unused()  # it would keep the space of the file's text through the fit
    return histories


def read_document(document: Document) -> Histories:
    source, entry = document.source, _format(document)
    histories: Histories = entry.load().read(document)
    if source.occasions not in (None, histories.occasions):
        message = f"{source.path} has {histories.occasions} occasions. To use fewer, see select.occasions."
        raise InputError(message, key=("data", "occasions"))
    histories = as_stated(histories, source.encounters)
    histories = _with_stated_groups(_with_stated_spelling(histories, source), source)
    unused = unused_keys(document, entry, histories)
    notes = (*document.notes, *histories.notes, *unused, *_remarks(histories, source, entry))
    plan = {"from": entry.name, **histories.plan} if histories.plan else {}
    return replace(histories, notes=notes, plan=plan)


def _format(document: Document) -> registry.Format:
    # Raw POPAN records are bare numbers, which only their stated layout tells from an .inp.
    name = document.source.format or ("popan" if document.source.popan else None)
    return registry.named(name) if name else registry.detect(document)


def _with_stated_spelling(histories: Histories, source: DataSource) -> Histories:
    """Let `sex` in the analysis find the column `Sex`."""
    groups = source.groups if isinstance(source.groups, list | dict) else []
    spelt = {plain_name(name): name for name in histories.variables.columns}
    renamed = {
        spelt[plain_name(name)]: name
        for name in [*groups, *source.levels, *(source.covariates or [])]
        if name not in histories.variables and plain_name(name) in spelt
    }
    variables = histories.variables.rename(columns=renamed)
    for name in source.covariates or []:
        if name not in variables and name not in ("ch", "freq", "id"):
            message = f"{source.path} has no column '{name}'. {suggestion(name, variables.columns)}"
            raise InputError(message, key=("data", "covariates"))
    return replace(
        histories, variables=variables, groups=tuple(renamed.get(name, name) for name in histories.groups)
    )


def _with_stated_groups(histories: Histories, source: DataSource) -> Histories:
    """Where a file has no count columns, a number or labels under `groups` must fit what it has."""
    stated, key = source.groups, ("data", "groups")
    if stated_counts(source) is None or isinstance(stated, list | None):
        return histories
    if isinstance(stated, int):
        if stated in (len(histories.group_order), len(histories.group_table)):
            return histories
        raise InputError(f"{source.path} has no count columns. Name the columns that form groups.", key=key)
    order = tuple(dict.fromkeys(zip(*stated.values(), strict=True)))
    if histories.groups == tuple(stated) and histories.group_order == order:
        return histories
    factors = {name: _labelled(histories, name, labels) for name, labels in stated.items()}
    variables = histories.variables.assign(**factors)
    return replace(histories, variables=variables, groups=tuple(stated), group_order=order)


def _labelled(histories: Histories, name: str, labels: list[str]) -> pd.Categorical:
    """A column whose values must all be among the stated labels."""
    if name not in histories.variables:
        message = (
            f"{histories.source} has no column '{name}'. {suggestion(name, histories.variables.columns)}"
        )
        raise InputError(message, key=("data", "groups"))
    column = histories.variables[name]
    texts = column.map(format_number) if column.dtype.kind == "f" else column.astype(str)
    distinct = pd.Index(labels).unique()
    codes = distinct.get_indexer(pd.Index(texts))
    if codes.min() < 0:
        record = int(codes.argmin())
        raise histories.refusal(
            record, f"{name} is '{texts[record]}', which is not one of {listing(distinct)}."
        )
    return pd.Categorical(column) if column.dtype == "category" else factor(codes, list(distinct))


def _remarks(histories: Histories, source: DataSource, entry: registry.Format) -> Iterator[Note]:
    timed = entry.has_times or histories.data_type == "nest"
    if source.intervals is None and not timed and histories.occasions > 2:
        yield UNIT_INTERVALS
    caught = (histories.codes == SEEN).any(axis=0)
    if caught.any() and not caught.all() and histories.data_type == "live":
        empty = listing(np.flatnonzero(~caught) + 1)
        yield notice(f"Nothing was caught on occasion {empty} of the file's {histories.occasions}.")
    is_live = histories.data_type in ("live", "multistate")
    if is_live and histories.codes.min(initial=0) == NOT_SAMPLED and not (histories.codes == MISSED).any():
        said = f"{source.path} has dots but no 0. A dot means no sampling, so no animal was ever missed."
        yield warning(f"{said} If a dot means not caught, write 0.")
    unseen = histories.counts[histories.first < 0].sum()
    if unseen > 0.1 * histories.counts.sum() and histories.data_type == "live" and not source.encounters:
        said = f"{format_number(unseen)} of the histories in {source.path} are all zeros"
        yield warning(f"{said}. If these are occupancy data, they cannot be analysed as captures.")
