"""An R data frame or a path as the input of a command."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cmrcli.bridge.settings import shaped
from cmrcore.data.histories import UNIT_INTERVALS, Histories
from cmrcore.design.selection import grouped
from cmrcore.settings.validation import validate
from cmrcore.support.messages import InputError, at_key
from cmrformats.analysis_file import Input, load_input
from cmrformats.data_source import DataSource
from cmrformats.histories.document import Document
from cmrformats.histories.reading import read_document


@dataclass(frozen=True)
class FrameInput(Input):
    """Read as a Parquet file is, so that long and wide tables and every `data` key mean the same."""

    frame: pd.DataFrame
    layout: dict[str, Any]  # what histories sent to R have besides their columns

    def opened(self) -> Document:
        return Document(self.frame.to_parquet(index=False), self.source)

    @cached_property
    def as_read(self) -> Histories:
        with self.locating(), at_key("data"):
            histories = read_document(self.opened())
            if self.layout:
                return _with_layout(histories, self.layout)
        if self.source.intervals is None and "ch" in self.frame and histories.occasions > 2:
            return histories.with_notes(UNIT_INTERVALS)
        return histories

    @property
    def files(self) -> list[Path]:
        return []


def given_input(data: object, keys: dict[str, Any], layout: dict[str, Any]) -> Input:
    """With an analysis file, the key `path` names other data."""
    keys = shaped(keys, DataSource)
    if isinstance(data, str):
        return load_input(data, keys.pop("path", None), **keys)
    if not isinstance(data, pd.DataFrame):
        raise InputError("`data` must be a data frame, or the path of one data file or analysis file.")
    if "path" in keys:
        raise InputError("`path` names the data of an analysis file, but `data` is a data frame.")
    kept = ("begin_time", "intervals", "initial_age", "occasions")
    times = shaped({key: layout[key] for key in kept if key in layout}, DataSource)
    return FrameInput(validate(DataSource, times | keys | {"path": "the data"}), None, data, layout)


def _with_layout(histories: Histories, layout: dict[str, Any]) -> Histories:
    """The frame may have been edited in R, so its groups are kept only as far as they still apply."""
    factors = histories.variables.select_dtypes("category")
    groups = [name for name in layout["groups"] if name in factors]
    histories = grouped(histories, groups)
    if "multistate" not in (histories.data_type, layout["data_type"]):  # states show for themselves
        histories = replace(histories, data_type=layout["data_type"])
    order = tuple(map(tuple, layout["group_order"]))
    present = set(histories.group_table[groups].itertuples(index=False, name=None))
    return replace(histories, group_order=order) if groups and present <= set(order) else histories
