"""Running the compiled pass over some paths."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from cmrcore.design.design import Design, Expansion
from cmrcore.design.dual import Dual
from cmrcore.families.chains.paths import Paths, plant
from cmrcore.kernels.chain import HESSIAN, SCORES, VALUES, Automaton, Forest, follow_paths
from cmrcore.kernels.chances import Programs
from cmrcore.kernels.vectors import padded
from cmrcore.support.arrays import Floats, Integers, sums_by
from cmrcore.support.executors import Threads

# Sums are taken over chunks that depend on the data alone, so that threads cannot change a digit.
_LINKS_PER_CHUNK = 4_000
_MOST_CHUNKS = 32


@dataclass(frozen=True, eq=False)
class Pass:
    programs: Programs
    automaton: Automaton
    forest: Forest
    place: Integers  # of each path as it was given
    chunks: list[tuple[int, int]]  # of bundles
    links: int

    @classmethod
    def over(cls, paths: Paths, programs: Programs, automaton: Automaton) -> Self:
        forest, place, links = plant(paths)
        total = int(links.max(initial=0))
        count = int(np.clip(total // _LINKS_PER_CHUNK // 2 * 2, 1, _MOST_CHUNKS))
        edges = np.unique([0, *np.searchsorted(links, np.arange(1, count) * total / count), len(links)])
        return cls(programs, automaton, forest, place, list(itertools.pairwise(edges.tolist())), total)

    def merged(self, weights: Floats) -> Floats:
        """The paths' weights as `expansion` takes them."""
        return sums_by(self.place, weights, len(self.forest.row))

    def expansion(
        self, design: Design, coefficients: Floats, merged: Floats, barrier: float = 0.0
    ) -> Expansion:
        """Of the sum over paths of weight * ln(probability)."""
        size, logs = len(coefficients), np.empty(len(merged))
        beta, each = np.append(coefficients, 1), barrier / max(len(self.forest.bundle_track), 1)

        def chunk(span: tuple[int, int]) -> tuple[float, Floats]:
            sums = np.zeros((size + 2, padded(size + 1)))
            return follow_paths(
                design.layout, *self._arrays, merged, beta, *span, each, HESSIAN, logs, sums
            ), sums

        value, sums = 0.0, np.zeros((size + 2, padded(size + 1)))
        for height, part in Threads(design.jobs).map(chunk, self.chunks):
            value, sums = value + height, sums + part
        half = sums[:size, :size]
        return Expansion(value, sums[-1, :size], half + half.T)

    def logs(self, design: Design, coefficients: Floats, jacobian: bool = True) -> Dual:
        """Each path's ln(probability). One that is impossible has -inf, and no slope."""
        count, size = len(self.forest.row), len(coefficients) * jacobian
        logs, scores = np.full(count, np.nan), np.zeros((count, padded(size + 1) * jacobian))
        weights, beta, wanted = np.zeros(count), np.append(coefficients, 1), SCORES if jacobian else VALUES

        def chunk(span: tuple[int, int]) -> float:
            return follow_paths(design.layout, *self._arrays, weights, beta, *span, 0.0, wanted, logs, scores)

        list(Threads(design.jobs).map(chunk, self.chunks))
        return Dual(logs[self.place], scores[self.place, :size])

    @property
    def _arrays(self) -> tuple[Programs, Automaton, Forest]:
        return self.programs, self.automaton, self.forest
