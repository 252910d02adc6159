"""A design restated in MARK's terms: parameter index matrices, and a design matrix over their indices."""

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories, format_number
from cmrcore.data.summaries import file_groups
from cmrcore.design.cells import UNREACHED, Cells
from cmrcore.design.columns import ABSENT, OFFSET, Slot
from cmrcore.design.design import Design
from cmrcore.kernels import links
from cmrcore.settings.analysis import Link
from cmrcore.support.arrays import Floats, Integers, distinct_rows
from cmrcore.support.messages import InputError

Entry = tuple[tuple[float, str | None], ...]  # a sum of numbers, each perhaps times a covariate

_LINKS: dict[int, Link] = {
    getattr(links, name.upper()): name
    for name in ("logit", "identity", "log", "loglog", "cloglog", "probit", "sin", "mlogit")
}


class Real(NamedTuple):
    """A real parameter: one row of the design matrix."""

    parameter: str
    link: Link | None  # None if it is fixed
    value: float  # if it is fixed
    entries: tuple[Entry, ...]
    place: tuple[int, int] | None = None  # group and occasion, under a link that sums over the occasions


@dataclass
class IndexMatrices:
    design: Design
    pims: dict[str, list[list[list[int]]]] = field(
        default_factory=dict
    )  # by parameter, then `group_table` row
    reals: dict[Real, int] = field(default_factory=dict)  # each one's index, from 1
    covariates: dict[str, Floats] = field(default_factory=dict)  # by what it stands for; one value a record

    def histories(self, names: dict[str, str]) -> Histories:
        """The data with the groups that have animals, and just these covariates, under the given names."""
        histories = self.design.tracks.histories
        columns = pd.DataFrame({names[text]: values for text, values in self.covariates.items()})
        variables = pd.concat([histories.variables[list(histories.groups)], columns], axis=1)
        groups, places = file_groups(histories)
        return replace(histories, variables=variables, group_order=tuple(groups[at] for at in sorted(places)))

    def add(self, cells: Cells) -> None:
        name, reals = cells.encoder.predictor.parameter.name, self._reals(cells)
        # No animal passes through some places of a PIM, so their value does not matter.
        unreached = Real(name, None, 0.0, ((),) * len(self.design.terms))

        def index(cell: int, group: int, column: int) -> int:
            real = unreached if cell == UNREACHED else reals[cell]
            real = real._replace(place=(group, column)) if real.link == "mlogit" else real
            return self.reals.setdefault(real, len(self.reals) + 1)

        self.pims[name] = [
            [
                [index(cell, group, column) for column, cell in enumerate(row[cohort:])]
                for cohort, row in enumerate(pim)
            ]
            for group, pim in enumerate(_cell_matrices(cells, self.design).tolist())
        ]

    def _reals(self, cells: Cells) -> list[Real]:
        """One for each cell."""
        columns = {label: column for column, label in enumerate(self.design.terms)}
        entries: list[list[Entry]] = [[()] * len(columns) for _ in cells.links]
        for slot in cells.block.slots:
            for cell, column, value in zip(
                np.flatnonzero(cells.free), slot.columns, slot.values, strict=True
            ):
                if (
                    column != ABSENT
                    and value
                    and (kept := columns.get(cells.block.labels[column])) is not None
                ):
                    entries[cell][kept] += ((float(value), self._covariate(cells, slot, int(cell))),)
        name = cells.encoder.predictor.parameter.name
        return [
            Real(name, _LINKS.get(link), float(value), tuple(row))
            for link, value, row in zip(cells.links.tolist(), cells.fixed, entries, strict=True)
        ]

    def _covariate(self, cells: Cells, slot: Slot, cell: int) -> str | None:
        """What the slot's covariate stands for in this cell. MARK is given its values ready made."""
        if not slot.covariate:
            return None
        encoder, tracks = cells.encoder, cells.tracks
        text = ":".join(node.text + encoder.codings[node].suffix(part) for node, part in slot.covariate)
        changes = any(node not in encoder.steady for node, _ in slot.covariate)
        if changes or any(node.kind != "name" for node, _ in slot.covariate):
            text += f" for {encoder.predictor.parameter.name}"
        if changes:
            text += f" at time {format_number(tracks.histories.times[cells.rows.occasions[cell]])}"
        if text not in self.covariates:
            values = reduce(np.multiply, map(cells.part, slot.covariate))[:, cells.places[cell] * changes]
            self.covariates[text] = np.nan_to_num(values)[tracks.of_record]
        return text


def index_matrices(design: Design) -> IndexMatrices:
    matrices = IndexMatrices(design)
    if design.random:
        raise InputError("a design matrix cannot hold random effects.")
    for name, cells in design.cells.items():
        if any((slot.columns == OFFSET).any() for slot in cells.block.slots):
            raise InputError(f"a design matrix cannot hold the offset of {name}.")
        if "td" in cells.encoder.sources:
            raise InputError(f"{name} depends on td, which a PIM cannot. Make it a time-varying covariate.")
        if cells.encoder.predictor.spec.interval is not None:
            raise InputError(
                f"{name} has its own `interval`, and a job has one set for all. Use data.intervals."
            )
        matrices.add(cells)
    return matrices


def _cell_matrices(cells: Cells, design: Design) -> Integers:
    """Group x cohort x column. A family that does not condition on release has a single cohort."""
    tracks, histories = design.tracks, design.tracks.histories
    parameter = cells.encoder.predictor.parameter
    by_class = cells.index[:, parameter.occasions(histories.occasions), 0, 0]
    width, triangular = by_class.shape[1], design.family.conditions_on_release
    matrices = np.full((len(histories.group_table), width if triangular else 1, width), UNREACHED)
    keys = [histories.group_index, histories.first * triangular, tracks.kind[tracks.of_record]]
    for record in distinct_rows(keys, histories.records)[1]:
        group, cohort, kind = (key[record] for key in keys)
        if cohort < width:
            row, own = matrices[group, cohort, cohort:], by_class[kind, cohort:]
            if ((row != own) & (row != UNREACHED) & (own != UNREACHED)).any():
                raise InputError(
                    f"{parameter.name} differs by age within one group and cohort, which share a row "
                    "of a PIM. Make the variable behind `initial_age` a group."
                )
            np.maximum(row, own, out=row)
    # A cohort with no animals repeats the row above, which keeps a simple model's PIM simple.
    for cohort in range(1, matrices.shape[1]):
        np.copyto(matrices[:, cohort], matrices[:, cohort - 1], where=matrices[:, cohort] == UNREACHED)
    return matrices
