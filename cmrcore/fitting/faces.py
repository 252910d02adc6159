"""The part of the boundary that empty cells force an optimum onto.

With no capture on some occasion, its p goes to 0 and the occasion drops out of the study. Other parameters
may then be confounded, or cease to be, so what is estimable has to be judged there and not in the interior.
"""

from dataclasses import dataclass, replace

import numpy as np

from cmrcore.design.design import Design, total
from cmrcore.kernels import links
from cmrcore.kernels.cell_sums import cell_sums
from cmrcore.kernels.layout import entry_cells
from cmrcore.support.arrays import Flags, Floats, principal_axes

_TO_ZERO = links.on_link_scales(np.array(1e-12)) - links.on_link_scales(np.array(0.5))
_TO_ZERO[[links.IDENTITY, links.SIN, links.MLOGIT, links.FIXED]] = 0  # no fixed shift takes these there


@dataclass(frozen=True, eq=False)
class Face:
    design: Design  # with the empty cells fixed at 0
    shift: Floats  # of the coefficients, taking those cells to 0 and moving no other
    products: Floats  # the cross-products of those cells' rows


def find_face(design: Design, optimum: Floats, height: float) -> Face | None:
    for cells in design.family.empty_cells(design):
        empty = cells & (_TO_ZERO[design.layout.cell_link] != 0)
        face = _face_of(design, empty) if empty.any() else None
        if face and face.design.log_likelihood(optimum).value > height - 1e-4:
            return face
    return None


def _face_of(design: Design, empty: Flags) -> Face | None:
    layout, target = design.layout, _TO_ZERO[design.layout.cell_link] * empty

    def squares(cells: Flags, values: Floats) -> tuple[Floats, Floats]:
        weights = layout.cell_weight * cells
        own = layout._replace(cell_weight=weights, cell_value=values)
        found = total(own, [cell_sums], np.zeros(len(design.start)), 0.0, design.jobs)
        return found.gradient, -found.hessian

    offsets, products = squares(empty, 0 * target)
    shares, directions = principal_axes(products, design.metric)
    alone = directions[:, shares > 1 - 1e-9]
    shift = alone @ (alone.T @ (squares(empty, target)[0] - offsets))
    cell = entry_cells(layout)
    moved = np.bincount(cell, layout.entry_value * np.append(shift, 0)[layout.entry_column], len(empty))
    arrived = empty & (abs(moved - target) < 0.01)
    if not arrived.any() or abs(moved[~arrived]).max(initial=0) > 0.01:
        return None
    fixed = layout._replace(
        cell_link=np.where(arrived, links.FIXED, layout.cell_link),
        cell_value=np.where(arrived, 0, layout.cell_value),
    )
    return Face(replace(design, layout=fixed), shift, squares(arrived, target)[1])
