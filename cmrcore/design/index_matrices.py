"""A design restated in MARK's terms: parameter index matrices, and a design matrix over their indices."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories, format_number
from cmrcore.data.summaries import file_groups
from cmrcore.design.cells import UNREACHED, Cells
from cmrcore.design.columns import ABSENT, OFFSET, Layer
from cmrcore.design.design import Design
from cmrcore.design.pims import cohorts, multinomials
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
    place: tuple[int, int] | None = None  # under a multinomial logit: its set, and its position there


@dataclass
class IndexMatrices:
    design: Design
    # By parameter: `group_table` row x slot x cohort x column. Only a triangle has more than one cohort.
    pims: dict[str, Integers] = field(default_factory=dict)
    reals: dict[Real, int] = field(default_factory=dict)  # each one's index, from 1
    covariates: dict[str, Floats] = field(default_factory=dict)  # by what it stands for; one value a record
    sets: dict[tuple[Real, ...], int] = field(default_factory=dict)  # each multinomial's number, from 1

    def histories(self, names: dict[str, str]) -> Histories:
        """The data with the groups that have animals, and just these covariates, under the given names."""
        histories = self.design.tracks.histories
        columns = pd.DataFrame({names[text]: values for text, values in self.covariates.items()})
        variables = pd.concat([histories.variables[list(histories.groups)], columns], axis=1)
        groups, places = file_groups(histories)
        return replace(histories, variables=variables, group_order=tuple(groups[at] for at in sorted(places)))

    def add(self, cells: Cells, triangular: bool) -> None:
        parameter = cells.encoder.predictor.parameter
        # No animal passes through some places of a PIM, so their value does not matter.
        reals = [*self._reals(cells), Real(parameter.name, None, 0.0, ((),) * len(self.design.terms))]
        tables = _cell_matrices(cells, triangular)
        for table in tables if any(real.link == "mlogit" for real in reals) else ():
            for positions in multinomials(parameter, table):
                which, first = distinct_rows(list(table.take(positions).T), len(positions))
                rows = [self._placed(row, reals) for row in table.take(positions[first]).tolist()]
                table.put(positions, np.array(rows)[which])
        numbers = np.zeros(len(reals), np.int64)
        for cell in dict.fromkeys(tables.ravel().tolist()):
            numbers[cell] = self.reals.setdefault(reals[cell], len(self.reals) + 1)
        self.pims[parameter.name] = numbers[tables]

    def _placed(self, cells: list[int], reals: list[Real]) -> list[int]:
        """The members of a multinomial logit become real parameters of their own, ahead of the last one."""
        members = tuple(reals[cell] for cell in cells)
        number = self.sets.setdefault(members, len(self.sets) + 1)
        for order, real in enumerate(members):
            if real.link == "mlogit":
                cells[order] = len(reals) - 1
                reals.insert(-1, real._replace(place=(number, order)))
        return cells

    def _reals(self, cells: Cells) -> list[Real]:
        """One for each cell."""
        columns = {label: column for column, label in enumerate(self.design.terms)}
        entries: list[list[Entry]] = [[()] * len(columns) for _ in cells.links]
        for layer in cells.block.layers:
            for cell, column, value in zip(
                np.flatnonzero(cells.free), layer.columns, layer.values, strict=True
            ):
                if (
                    column != ABSENT
                    and value
                    and (kept := columns.get(cells.block.labels[column])) is not None
                ):
                    entries[cell][kept] += ((float(value), self._covariate(cells, layer, int(cell))),)
        name = cells.encoder.predictor.parameter.name
        return [
            Real(name, _LINKS.get(link), float(value), tuple(row))
            for link, value, row in zip(cells.links.tolist(), _stated_values(cells), entries, strict=True)
        ]

    def _covariate(self, cells: Cells, layer: Layer, cell: int) -> str | None:
        """What the layer's covariate stands for in this cell. MARK is given its values ready made."""
        if not layer.covariate:
            return None
        encoder, tracks = cells.encoder, cells.tracks
        text = ":".join(node.text + encoder.codings[node].suffix(part) for node, part in layer.covariate)
        changes = any(node not in encoder.steady for node, _ in layer.covariate)
        if changes or any(node.kind != "name" for node, _ in layer.covariate):
            text += f" for {encoder.predictor.parameter.name}"
        if changes:
            occasion, histories = cells.rows.occasions[cell], tracks.histories
            text += f" at time {format_number(histories.times[occasion])}"
            if not histories.intervals.all():  # the occasions of a session share their time
                text += f", occasion {occasion + 1}"
        if changes and encoder.changing_slots > 1:
            text += f", slot {cells.rows.slots[cell] + 1}"
        if text not in self.covariates:
            values = reduce(np.multiply, map(cells.part, layer.covariate))[:, cells.places[cell] * changes]
            self.covariates[text] = np.nan_to_num(values)[tracks.of_record]
        return text


def _stated_values(cells: Cells) -> Floats:
    """The fixed values as the user gave them: a count includes the animals seen."""
    seen = cells.tracks.caught_by_group[cells.rows.source("group")]
    return np.asarray(cells.fixed + seen * (cells.encoder.predictor.parameter.never_seen & ~cells.free))


def index_matrices(design: Design, triangular: Collection[str]) -> IndexMatrices:
    """`triangular` names the parameters whose PIMs have a row for each cohort."""
    matrices = IndexMatrices(design)
    if design.random or design.animal_effects:
        raise InputError("a design matrix cannot hold random effects.")
    for name, cells in design.cells.items():
        if any((layer.columns == OFFSET).any() for layer in cells.block.layers):
            raise InputError(f"a design matrix cannot hold the offset of {name}.")
        if "td" in cells.encoder.sources:
            raise InputError(f"{name} depends on td, which a PIM cannot. Make it a time-varying covariate.")
        if cells.encoder.predictor.spec.interval is not None:
            raise InputError(
                f"{name} has its own `interval`, and a job has one set for all. Use data.intervals."
            )
        matrices.add(cells, name in triangular)
    return matrices


def _cell_matrices(cells: Cells, triangular: bool) -> Integers:
    """Group x slot x cohort x column."""
    tracks, histories = cells.tracks, cells.tracks.histories
    parameter = cells.encoder.predictor.parameter
    by_class = cells.index[..., 0][:, parameter.occasions(histories.occasions)].transpose(0, 2, 1)
    slots, width = by_class.shape[1:]
    matrices = np.full((len(histories.group_table), slots, width if triangular else 1, width), UNREACHED)
    keys = [histories.group_index, cohorts(histories) * triangular, tracks.kind[tracks.of_record]]
    for record in distinct_rows(keys, histories.records)[1]:
        group, cohort, kind = (key[record] for key in keys)
        if cohort < width:
            row, own = matrices[group, :, cohort, cohort:], by_class[kind, :, cohort:]
            if ((row != own) & (row != UNREACHED) & (own != UNREACHED)).any():
                raise InputError(
                    f"{parameter.name} differs by age within one group and cohort, which share a row "
                    "of a PIM. Make the variable behind `initial_age` a group."
                    if triangular
                    else f"{parameter.name} differs by age or cohort, and its PIM has one row for a whole "
                    "group. Use an individual covariate."
                )
            np.maximum(row, own, out=row)
    # A cohort with no animals repeats a neighbour, which keeps a simple model's PIM simple.
    for rows in (np.moveaxis(matrices, 2, 0), np.moveaxis(matrices, 2, 0)[::-1]):
        for neighbour, row in pairwise(rows):
            np.copyto(row, neighbour, where=row == UNREACHED)
    return matrices
