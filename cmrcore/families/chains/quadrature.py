"""A normal effect for each animal, integrated out by adaptive quadrature.

Each node of each history is a track of its own, with the node as a covariate. The effect's standard
deviation is then an ordinary coefficient, and the pass gives exact derivatives of the weighted sum.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmrcore.design.design import Design, Expansion
from cmrcore.design.dual import Dual
from cmrcore.families.chains.passes import Pass
from cmrcore.families.chains.paths import Paths
from cmrcore.kernels.layout import Layout, entry_cells
from cmrcore.kernels.links import FIXED
from cmrcore.support.arrays import Floats, Integers

# By the number of effects: the nodes along each, and how many posterior deviations they reach to either side.
_NODES = {1: (33, 8.0), 2: (15, 5.0)}
_FINER_NODES = {1: (65, 10.0), 2: (25, 7.0)}
_EVEN = 2.5  # the nodes are about evenly spaced within this many deviations, and thin out beyond
_ADAPTATIONS = 2  # fixed, so that the result is a smooth function of the coefficients alone
_TRACKS_PER_BATCH = 100_000


class _Integrals(NamedTuple):
    logs: Floats  # by path
    shares: Floats  # path x node: the posterior weights
    scores: Floats  # path x node x coefficient
    effects: Floats  # path x node x effect, in standard deviations
    design: Design  # with a track for each node

    @property
    def gradients(self) -> Floats:
        return np.asarray(np.einsum("pn,pnc->pc", self.shares, self.scores))

    @property
    def moments(self) -> tuple[Floats, Floats]:
        """Path x 1 x effect: the posterior mean and standard deviation."""
        mean = self.shares[:, None] @ self.effects
        return mean, np.sqrt(self.shares[:, None] @ (self.effects - mean) ** 2)


@dataclass(frozen=True, eq=False)
class IntegratedPass(Pass):
    """Each path must be a whole history."""

    effects: int = 1
    finer: bool = False

    def expansion(
        self, design: Design, coefficients: Floats, merged: Floats, barrier: float = 0.0
    ) -> Expansion:
        size = len(coefficients)
        total = Expansion(0.0, np.zeros(size), np.zeros((size, size)))
        for chosen, nodes, found in self._integrals(design, coefficients, True):
            weights, gradients = merged[chosen], found.gradients
            by_node, scores = (weights[:, None] * found.shares).ravel(), found.scores.reshape(-1, size)
            within = nodes.expansion(found.design, coefficients, by_node, barrier / len(self._batches))
            # What remains of `within` beyond the weighted logarithms is the barrier's penalty.
            penalty = (
                within.value - nodes.expansion(found.design, coefficients, by_node).value if barrier else 0
            )
            between = scores.T * by_node @ scores - gradients.T * weights @ gradients
            value = float(weights[weights != 0] @ found.logs[weights != 0]) + penalty
            total = total.plus(Expansion(value, within.gradient, within.hessian + between))
        return total

    def logs(self, design: Design, coefficients: Floats, jacobian: bool = True) -> Dual:
        parts = [
            Dual(found.logs, found.gradients) for *_, found in self._integrals(design, coefficients, jacobian)
        ]
        return Dual.concatenate(parts)[self.place]

    def posteriors(self, design: Design, coefficients: Floats) -> tuple[Floats, Floats]:
        """Path x effect: the mean and standard deviation of each effect, given the history."""
        parts = [found.moments for *_, found in self._integrals(design, coefficients, False)]
        mean, deviation = np.concatenate(parts, axis=1)[:, self.place, 0]
        return mean, deviation

    def error(self, design: Design, coefficients: Floats, merged: Floats) -> float:
        """In the weighted sum of the logarithms, as far as a finer rule shows it."""
        own, finer = (
            np.concatenate([found.logs for *_, found in each._integrals(design, coefficients, False)])
            for each in (self, replace(self, finer=True))
        )
        return float(merged[merged != 0] @ (own - finer)[merged != 0])

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """Node x effect; and each node's log weight over the normal density there.

        The trapezoid rule under a sinh. Gauss-Hermite's nodes are too far apart for the cliff in the
        posterior of an animal that was always caught, or never.
        """
        count, reach = (_FINER_NODES if self.finer else _NODES)[self.effects]
        steps = np.linspace(-1, 1, count) * np.arcsinh(reach / _EVEN)
        nodes = _EVEN * np.sinh(steps)
        weights = _EVEN * np.cosh(steps) * np.exp(-(nodes**2) / 2)
        chosen = np.array(list(itertools.product(range(len(nodes)), repeat=self.effects)))
        return nodes[chosen], (np.log(weights / weights.sum()) + nodes**2 / 2)[chosen].sum(axis=1)

    @cached_property
    def _batches(self) -> list[tuple[Integers, Integers, Pass]]:
        """Some of the distinct paths; the track behind each of their nodes; and the pass over those."""
        forest, nodes = self.forest, len(self._rule[0])
        track = forest.bundle_track.repeat(np.diff(forest.bundle_paths))
        columns = (forest.row, track, forest.start, forest.stop, forest.entry, forest.ending)
        paths, batches = Paths(forest.codes, *(column.astype(np.int64) for column in columns)), []
        for chosen in np.array_split(np.arange(len(paths)), 1 + len(paths) * nodes // _TRACKS_PER_BATCH):
            repeated = paths.take(chosen.repeat(nodes))
            own = Pass.over(replace(repeated, track=np.arange(len(repeated))), self.programs, self.automaton)
            batches.append((chosen, repeated.track, own))
        return batches

    def _integrals(
        self, design: Design, coefficients: Floats, jacobian: bool
    ) -> Iterator[tuple[Integers, Pass, _Integrals]]:
        layout = _with_effects(design)
        for chosen, track, nodes in self._batches:
            own = layout._replace(
                track_class=layout.track_class[track],
                track_start=layout.track_start[track],
                covariates=np.ascontiguousarray(layout.covariates[:, track]),
            )
            expanded = replace(design, layout=own)
            mean: Floats = np.zeros((len(chosen), 1, self.effects))
            spread = np.ones_like(mean)
            for left in range(_ADAPTATIONS, -1, -1):
                found = self._at(expanded, coefficients, nodes, mean, spread, jacobian and not left)
                mean, narrower = found.moments
                # A posterior between two nodes looks narrower than it is.
                spread = np.hypot(narrower, spread / 5)
            yield chosen, nodes, found

    def _at(
        self, design: Design, coefficients: Floats, nodes: Pass, mean: Floats, spread: Floats, jacobian: bool
    ) -> _Integrals:
        effects = mean + spread * self._rule[0]
        design.layout.covariates[-self.effects :] = effects.reshape(-1, self.effects).T
        logs = nodes.logs(design, coefficients, jacobian)
        terms = (
            logs.value.reshape(effects.shape[:2])
            + self._rule[1]
            + (np.log(spread) - effects**2 / 2).sum(axis=2)
        )
        with np.errstate(all="ignore"):
            peak = terms.max(axis=1, keepdims=True)
            shares = np.nan_to_num(np.exp(terms - peak))
            sums = shares.sum(axis=1, keepdims=True)
            total = (peak + np.log(sums))[:, 0]
        scores = logs.jacobian.reshape(*shares.shape, logs.jacobian.shape[1])
        return _Integrals(total, shares / np.maximum(sums, 1), scores, effects, design)


def _with_effects(design: Design) -> Layout:
    """With a last covariate for each effect, in every free cell of its parameter."""
    layout, columns = design.layout, design.animal_columns
    cells, column, covariate = [entry_cells(layout)], [layout.entry_column], [layout.entry_covariate]
    for effect in design.animal_effects:
        own = np.unique(layout.cells[:, design.family.position(effect.parameter)]).astype(np.int64)
        cells.append(own[layout.cell_link[own] != FIXED])
        column.append(np.full(len(cells[-1]), effect.columns[0], np.uint32))
        place = len(layout.covariates) + columns.index(effect.columns[0])
        covariate.append(np.full(len(cells[-1]), place, np.uint32))
    cell = np.concatenate(cells)
    order = np.argsort(cell, kind="stable")
    return layout._replace(
        entry_column=np.concatenate(column)[order],
        entry_covariate=np.concatenate(covariate)[order],
        entry_value=np.append(layout.entry_value, np.ones(len(cell) - len(cells[0])))[order],
        cell_entries=np.searchsorted(cell[order], np.arange(len(layout.cell_link) + 1)).astype(np.uint32),
        covariates=np.vstack([layout.covariates, np.zeros((len(columns), layout.covariates.shape[1]))]),
    )
