"""What can be estimated: in principle, given the animals released, and in fact, at the optimum."""

from dataclasses import dataclass

import numpy as np

from cmrcore.design.design import Design, Expansion
from cmrcore.fitting.faces import Face
from cmrcore.support.arrays import Flags, Floats, principal_axes, squared_lengths

_POINTS = 3
_NULL = 1e-12  # an eigenvalue of the scaled cross-products below this share of the largest is zero
FLAT = 1e-5  # the curvature of -ln L, per unit on the link scale, below which nothing has been learnt
_SHARE = 3e-4  # a gradient with more than this share in some directions depends on them


def irregular_point(design: Design, seed: int, size: float = 1.0) -> Floats:
    """Coefficients near the starting values, at which no two cells are equal by accident."""
    layout = design.layout
    terms = max(1, int(np.diff(layout.cell_entries).max()))
    step = (
        np.random.default_rng(seed).uniform(-1, 1, len(design.start)) * size / np.sqrt(terms) / design.spread
    )
    for _ in range(30 * design.needs_barrier):
        inside = design.log_likelihood(design.start + 2 * step, 1.0)
        if np.isfinite(inside.value):
            break
        step /= 2
    return np.asarray(design.start + step)


@dataclass(frozen=True, eq=False)
class Structure:
    """The null space of the Jacobian of the cell probabilities, at a point where its rank is greatest."""

    point: Floats
    scale: Floats
    null: Floats  # orthonormal, in coefficients times `1 / scale`

    @property
    def deficiency(self) -> int:
        return int(self.null.shape[1])

    def confounds(self, jacobian: Floats) -> Flags:
        """Which functions, given their gradients at `point`, move when no probability does."""
        scaled = jacobian * self.scale
        return np.asarray(squared_lengths(scaled @ self.null) > _SHARE**2 * squared_lengths(scaled))


def full_rank(design: Design) -> Structure:
    return Structure(irregular_point(design, 0), 1 / design.spread, np.zeros((len(design.start), 0)))


def find_structure(design: Design, face: Face | None = None) -> Structure:
    """In the interior, or on a face of the boundary. A random effect's coefficients are not parameters."""
    best: Structure | None = None
    columns = design.fixed_effects
    for seed in range(_POINTS):
        point = irregular_point(design, seed) + (face.shift if face else 0)
        scale, products = _scaled_products(design, face, point)
        if best and _zeros(np.linalg.eigvalsh(products)) >= best.deficiency:
            continue
        values, vectors = np.linalg.eigh(products)
        null = np.zeros((len(point), _zeros(values)))
        null[columns] = vectors[:, : null.shape[1]]
        if not (best := Structure(point, scale, null)).deficiency:
            break
    assert best
    return best


def _scaled_products(design: Design, face: Face | None, point: Floats) -> tuple[Floats, Floats]:
    """The scale of each coefficient, and the cross-products of the fixed effects on those scales."""
    columns = design.fixed_effects
    products = design.family.structure(face.design if face else design, point)
    products = (products + (face.products if face else 0))[np.ix_(columns, columns)]
    # A column that the probabilities ignore must not have its rounding errors scaled up.
    natural = design.metric.diagonal()[columns]
    size = np.maximum(products.diagonal(), 1e-10 * natural * (products.diagonal() / natural).max(initial=0))
    scale = np.zeros(len(point))
    scale[columns] = 1 / np.sqrt(np.where(size > 0, size, natural))
    return scale, products * scale[columns] * scale[columns, None]


def _zeros(eigenvalues: Floats) -> int:
    return int((eigenvalues <= _NULL * eigenvalues.max(initial=0)).sum())


@dataclass(frozen=True, eq=False)
class Curvature:
    """The observed Hessian of -ln L by its principal directions, the flattest first."""

    values: Floats
    directions: Floats  # each has length 1 in the design's metric
    flat: int  # ridges, and estimates on the boundary

    @staticmethod
    def of(expansion: Expansion, metric: Floats) -> "Curvature":
        values, directions = principal_axes(-expansion.hessian, metric)
        return Curvature(values, directions, int((values < FLAT).sum()))

    @property
    def root(self) -> Floats:
        """The covariance is `root @ root.T`, with the flat directions held fixed."""
        return self.directions[:, self.flat :] / np.sqrt(self.values[self.flat :])

    def is_maximum(self, gradient: Floats) -> bool:
        to_gain = (gradient @ self.directions) ** 2 / np.maximum(self.values, 1e-2)
        return bool(to_gain.sum() < 1e-4 and self.values.min(initial=0) > -1e-3)

    def leaves_open(self, components: Floats) -> Flags:
        """Which functions move in a flat direction, given `jacobian @ directions`."""
        return np.asarray(
            squared_lengths(components[:, : self.flat]) > _SHARE**2 * squared_lengths(components)
        )
