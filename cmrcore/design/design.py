"""A model laid out for its data, ready to be evaluated at any coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cmrcore.design.basis import Basis
from cmrcore.design.cells import Cells
from cmrcore.design.dual import Dual
from cmrcore.design.family import Family
from cmrcore.design.tracks import Tracks
from cmrcore.design.variables import Variables
from cmrcore.kernels.cell_sums import cell_sums
from cmrcore.kernels.layout import Layout, Positions, track_rates
from cmrcore.kernels.links import FIXED, IDENTITY, LOG, MLOGIT
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.executors import Threads
from cmrcore.support.messages import Note

# Sums are taken over chunks that depend on the data alone, so that threads cannot change a digit.
_TRACKS_PER_CHUNK = 2_500
_MOST_CHUNKS = 32
_THREADED_STEPS = 600_000  # tracks x occasions; a shorter pass is over before new threads get going

# (layout, beta, first track, last track, barrier, gradient, half of the Hessian) -> its sum over those tracks
Kernel = Callable[[Layout, Floats, int, int, float, Floats, Floats], float]


class Expansion(NamedTuple):
    """A function's value and first two derivatives at a point."""

    value: float
    gradient: Floats
    hessian: Floats

    def plus(self, other: "Expansion") -> "Expansion":
        return Expansion(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )


class RandomEffect(NamedTuple):
    parameter: str
    term: str
    columns: Integers


def total(
    layout: Layout, kernels: Sequence[Kernel], coefficients: Floats, barrier: float, jobs: int
) -> Expansion:
    size, tracks = len(coefficients), len(layout.track_class)
    beta = np.empty(size + 1)
    beta[:size], beta[size] = coefficients, 1

    def chunk(span: tuple[int, int]) -> Expansion:
        gradient, half, value = np.zeros(size + 1), np.zeros((size + 1, size + 1)), 0.0
        for kernel in kernels:
            value += kernel(layout, beta, span[0], span[1], barrier, gradient, half)
        return Expansion(value, gradient[:size], half[:size, :size])

    if (chunks := min(tracks // _TRACKS_PER_CHUNK, _MOST_CHUNKS)) < 2:
        value, gradient, half = chunk((0, tracks))
    else:
        spans = [(tracks * i // chunks, tracks * (i + 1) // chunks) for i in range(chunks)]
        value, gradient, half = 0.0, np.zeros(size), np.zeros((size, size))
        for part in Threads(jobs).map(chunk, spans, small=tracks * layout.cells.shape[2] < _THREADED_STEPS):
            value, gradient, half = value + part.value, gradient + part.gradient, half + part.hessian
    return Expansion(value, gradient, half + half.T)


@dataclass(frozen=True, eq=False)
class Design:
    family: Family
    variables: Variables
    tracks: Tracks
    cells: dict[str, Cells]  # by parameter
    layout: Layout
    labels: list[tuple[str, str]]  # the parameter and term of every column, dropped ones too
    basis: Basis
    metric: Floats  # step @ metric @ step is the sum over cells of their squared change on the link scale
    start: Floats
    spread: Floats  # the typical size of each column where it is not 0
    random: list[RandomEffect]
    notes: list[Note]
    jobs: int = 1
    observed: Any = None  # what the family's `observe` made of the histories
    animal_effects: Sequence[RandomEffect] = ()  # the one column of each is its standard deviation

    @property
    def animal_columns(self) -> list[int]:
        return sorted({int(effect.columns[0]) for effect in self.animal_effects})

    @property
    def has_individual_covariates(self) -> bool:
        return any(cells.encoder.per_animal for cells in self.cells.values())

    @cached_property
    def td_states(self) -> int:
        return int(max(cells.index.shape[3] for cells in self.cells.values()))

    @property
    def terms(self) -> list[tuple[str, str]]:
        """The parameter and term of each coefficient."""
        return [self.labels[column] for column in self.basis.kept]

    @property
    def is_small(self) -> bool:
        """Whether a pass takes less time than the Python around it."""
        return self.family.pass_work(self) < 20_000 * (len(self.start) + 30)

    @cached_property
    def fixed_effects(self) -> Integers:
        """The coefficients that are not those of a random effect."""
        return np.delete(
            np.arange(len(self.start)), [column for effect in self.random for column in effect.columns]
        )

    @cached_property
    def needs_barrier(self) -> bool:
        """Whether a link can carry a probability out of its range."""
        for cells in self.cells.values():
            parameter, links = cells.encoder.predictor.parameter, cells.links[cells.free]
            unsafe = (links == IDENTITY) | (links == LOG) & parameter.probability
            if (links != MLOGIT if parameter.sums_to_one else unsafe).any():
                return True
        return self.family.has_walls(self)

    def total(self, kernels: Sequence[Kernel], coefficients: Floats, barrier: float = 0.0) -> Expansion:
        return total(self.layout, kernels, coefficients, barrier, self.jobs)

    def log_likelihood(self, coefficients: Floats, barrier: float = 0.0) -> Expansion:
        found = self.family.log_likelihood(self, coefficients, barrier)
        return found.plus(self.total([cell_sums], coefficients, barrier)) if barrier else found

    def rates(self, parameter: str, coefficients: Floats, tracks: Integers, jacobian: bool = True) -> Dual:
        """Track x occasion x (slot x td). Survival is over the whole interval; what is not reached is 0.

        Under a multinomial logit these are odds.
        """
        width = self.family.parameter(parameter).slots * self.td_states
        values = np.zeros((len(tracks), self.layout.cells.shape[2], width))
        slopes = np.zeros((*values.shape, (len(coefficients) + 1) * jacobian))
        track_rates(
            self.layout, np.append(coefficients, 1), self.family.position(parameter), tracks, values, slopes
        )
        return Dual(values, slopes[..., :-1])

    def linear_predictors(
        self, parameter: str, coefficients: Floats, tracks: Integers
    ) -> tuple[Integers, Dual]:
        """Track x occasion x slot x td: the link, and the value on its scale."""
        layout = self.layout
        links = layout.cell_link[self.cells_of(parameter, tracks)]
        linear = layout._replace(
            cell_link=np.where(layout.cell_link == FIXED, FIXED, IDENTITY),
            cell_interval=np.ones_like(layout.cell_interval),
        )
        eta = replace(self, layout=linear).rates(parameter, coefficients, tracks)
        return links, Dual(
            eta.value.reshape(links.shape), eta.jacobian.reshape(*links.shape, len(coefficients))
        )

    def cells_of(self, parameter: str, tracks: Integers) -> Positions:
        """Track x occasion x slot x td: the cells of the layout."""
        slots = self.family.parameter(parameter).slots
        own = self.layout.cells[:, self.family.position(parameter), :, : slots * self.td_states]
        return own.reshape(*own.shape[:2], slots, -1)[self.tracks.kind[tracks]]

    def record_rates(self, parameter: str, coefficients: Floats) -> Floats:
        """Record x occasion x (slot x td), where td has one state if the model does not use it."""
        return self.rates(parameter, coefficients, np.arange(len(self.tracks)), jacobian=False).value[
            self.tracks.of_record
        ]

    def all_probabilities(self, coefficients: Floats) -> dict[str, Floats]:
        """Each parameter by track x occasion x slot x td, with multinomial odds made probabilities."""
        tracks, found, is_odds = np.arange(len(self.tracks)), {}, {}
        for name in self.cells:
            is_odds[name] = (self.layout.cell_link == MLOGIT)[self.cells_of(name, tracks)]
            found[name] = self.rates(name, coefficients, tracks, False).value.reshape(is_odds[name].shape)
        for share in {share for parameter in self.family.parameters for share in parameter.shares if share}:
            members = [(found[name][:, :, slot], is_odds[name][:, :, slot]) for name, slot in share.members]
            left = share.total - sum(value * ~odds for value, odds in members)
            scale = left / (1 + sum(value * odds for value, odds in members))
            for value, odds in members:
                value *= np.where(odds, scale, 1)
        for name in (each.name for each in self.family.parameters if each.sums_to_one and not each.shares):
            taken, odds = (
                (found[name] * own).sum(axis=1, keepdims=True) for own in (~is_odds[name], is_odds[name])
            )
            found[name] *= np.where(is_odds[name], (1 - taken) / (1 + odds), 1)
        return found
