"""Joining the parameters' columns into one sparse matrix, with covariates centred where that helps."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from cmrcore.design.cells import Cells
from cmrcore.design.columns import ABSENT, OFFSET, Layer
from cmrcore.design.design import RandomEffect
from cmrcore.design.tracks import Tracks
from cmrcore.support.arrays import Floats, Integers


@dataclass
class Entries:
    """The non-zero entries of all parameters' cells. Cell 0 stands for what cannot be reached."""

    tracks: Tracks
    columns: dict[tuple[str, str], int]
    cells: int = 1
    parts: list[tuple[Integers, Integers, Integers, Floats]] = field(default_factory=list)
    random: list[RandomEffect] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.covariates = [np.ones((len(self.tracks), 1))]
        self.places: dict[object, tuple[int, float, float]] = {}
        self.centring = np.eye(len(self.columns))
        self.spread = np.zeros(len(self.columns) + 1)

    def add(self, cells: Cells) -> None:
        block, free = cells.block, np.flatnonzero(cells.free)
        column_of = np.array([self.columns[label] for label in block.labels] + [len(self.columns), ABSENT])
        margin_of = np.array([block.margins.get(column, ABSENT) for column in range(len(block.labels) + 2)])
        for layer in block.layers:
            rows = np.flatnonzero(layer.columns != ABSENT)
            if not len(rows):
                continue
            columns, margins, values = layer.columns[rows], margin_of[layer.columns[rows]], layer.values[rows]
            # Far from 0, a covariate is nearly aliased with its margin, and its square with both.
            movable = bool(block.margins) and margins.min() >= 0 and columns[0] != OFFSET
            covariate, shift, size = np.zeros(len(rows), np.int64), 0.0, 1.0
            if layer.covariate:
                covariate, shift, size = self._covariate(cells, layer, free[rows], movable)
            elif movable:
                shift = _far_mean(values)
                values = values - shift
            if shift:
                self.centring[column_of[margins], column_of[columns]] = -shift * (
                    values if layer.covariate else 1
                )
            np.maximum.at(self.spread, column_of[columns], abs(values) * size)
            used = values != 0
            self.parts.append(
                (self.cells + free[rows][used], column_of[columns][used], covariate[used], values[used])
            )
        name = cells.encoder.predictor.parameter.name
        self.random += [
            RandomEffect(name, term, column_of[columns])
            for term, columns in block.random.items()
            if block.labels[columns[0]][0] == name  # under `share` the owner has listed them
        ]
        self.cells += len(cells.links)

    def _covariate(
        self, cells: Cells, layer: Layer, which: Integers, movable: bool
    ) -> tuple[Integers, float, float]:
        """Each cell's column of the tracks' covariates; how far that was shifted; and its typical size."""
        movable = movable and bool((layer.values == 1).all())
        # Parameters share a covariate unless they could have learnt or reached different things.
        shared = all(node.kind == "name" and node in cells.encoder.steady for node, _ in layer.covariate)
        key = (layer.covariate, movable, None if shared else cells)
        if key not in self.places:
            values = reduce(np.multiply, map(cells.part, layer.covariate))
            known = values[~np.isnan(values)]
            shift = _far_mean(known) if movable else 0.0
            size = float(np.sqrt(np.mean((known - shift) ** 2)))
            self.places[key] = (sum(part.shape[1] for part in self.covariates), shift, size)
            self.covariates.append(np.nan_to_num(values - shift, copy=False))
        first, shift, size = self.places[key]
        changes = any(node not in cells.encoder.steady for node, _ in layer.covariate)
        return first + cells.places[which] * changes, shift, size


def _far_mean(values: Floats) -> float:
    mean = float(values.mean())
    # A constant is shifted by exactly itself, so that rounding leaves nothing to estimate.
    return (mean if np.ptp(values) else float(values[0])) if abs(mean) > 3 * values.std() else 0.0
