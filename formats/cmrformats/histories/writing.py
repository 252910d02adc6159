"""Histories into any format, with an account of whatever that format cannot hold."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cmrcore.data.encounters import unfolded
from cmrcore.data.histories import Histories
from cmrcore.support.messages import InputError, Note, issue_warnings, listing, suggestion, warning
from cmrformats.histories.features import left_out, reduced
from cmrformats.histories.registry import FORMATS, Feature, Format
from cmrformats.output import check_distinct, write_whole
from cmrformats.tabular.grid import numbered
from cmrformats.text import PathLike

_IN_THE_LIKELIHOOD: tuple[Feature, ...] = ("injections", "dots", "fractions", "states")


def write_histories(histories: Histories, path: PathLike, to: str | None = None, lossy: bool = False) -> None:
    """Write in the format `to`, or else the one that the file's extension stands for.

    Whatever the format cannot hold is warned of. If that changes the likelihood, `lossy` must allow it.
    """
    if not isinstance(histories, Histories):
        raise InputError("give histories, as read_histories returns them. pandas writes a frame itself.")
    issue_warnings(convert(histories, Path(path), to, lossy))


def convert(histories: Histories, path: Path, to: str | None, lossy: bool) -> list[Note]:
    target = target_format(path, to)
    if histories.source:
        check_distinct(path, Path(histories.source))
    if histories.data_type == "nest" and "nests" not in target.holds:
        suited = [entry.name for entry in FORMATS if "nests" in entry.holds]
        raise InputError(f"the {target.name} format cannot hold nests. Choose from {listing(suited)}.")
    histories = unfolded(histories)
    lost = left_out(histories, target.holds)
    if not lossy and (vital := [lost[feature] for feature in _IN_THE_LIKELIHOOD if feature in lost]):
        raise InputError(
            f"the {target.name} format cannot hold {' or '.join(vital)}, so the likelihood would change. "
            "Choose another format, such as parquet, or allow the loss with --lossy."
        )
    kept = reduced(histories, target.holds)
    if not kept.records:
        raise InputError("there are no animals to write.")
    kept, respelt = _with_safe_labels(kept, target.unsafe) if target.unsafe else (kept, {})
    write_whole(path, getattr(target.load(), str(target.writer))(kept))
    notes = [warning(f"The {target.name} format does not hold {words}.") for words in lost.values()]
    if respelt:
        changes = listing(f"{old!r} as {new!r}" for old, new in respelt.items())
        notes.append(warning(f"The {target.name} format needs some labels respelt: {changes}."))
    return notes


def target_format(path: Path, to: str | None) -> Format:
    writable = {entry.name: entry for entry in FORMATS if entry.writer}
    if to is None:
        for entry in writable.values():
            if path.suffix.lower() in entry.suffixes:
                return entry
        raise InputError(
            f"the name does not say which format to write. Give --to: {listing(writable, 20)}.", str(path)
        )
    if to.lower() not in writable:
        raise InputError(f"'{to}' is not a format that can be written. {suggestion(to, writable)}")
    return writable[to.lower()]


def _with_safe_labels(histories: Histories, unsafe: str) -> tuple[Histories, dict[str, str]]:
    """Respell the names, levels and ids that would break a format's syntax, keeping them distinct."""
    changed: dict[str, str] = {}

    def respelling(labels: pd.Index) -> dict[str, str]:
        old = [label for label in labels if re.search(unsafe, label)]
        fine = list(labels.difference(old))
        new = numbered([*fine, *(re.sub(unsafe, "_", label) for label in old)])[len(fine) :]
        changed.update(changes := dict(zip(old, new, strict=True)))
        return changes

    variables = histories.variables.copy(deep=False)
    order = pd.DataFrame(histories.group_order, columns=histories.groups)
    for name in variables.select_dtypes("category"):
        levels = respelling(variables[name].cat.categories)
        variables[name] = variables[name].cat.rename_categories(levels)
        if name in order:
            order[name] = order[name].replace(levels)
    ids = histories.ids
    if ids is not None and (new_ids := respelling(pd.Index(ids).astype(str).unique())):
        ids = np.array([new_ids.get(animal, animal) for animal in ids], object)
    names = respelling(variables.columns)
    safe = replace(
        histories,
        variables=variables.rename(columns=names),
        groups=tuple(names.get(name, name) for name in histories.groups),
        group_order=tuple(order.itertuples(index=False, name=None)),
        ids=ids,
    )
    return safe, changed
