"""How a family states its chain: sparse steps, whose entries are arithmetic on the real parameters."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from cmrcore.settings.structure import REST, START

__all__ = ["REST", "START", "Arc", "Chain", "Chance", "Stage", "Step", "matrix", "rate"]


@dataclass(frozen=True)
class Chance:
    """An entry of a step. Start from `rate`, and combine with + - * and `over_interval`."""

    operation: Literal["constant", "rate", "unit", "rest", "sum", "product", "power"]
    operands: tuple[Any, ...]

    @staticmethod
    def of(value: "Chance | float") -> "Chance":
        return value if isinstance(value, Chance) else Chance("constant", (float(value),))

    @property
    def per_unit_time(self) -> "Chance":
        """A rate before it is raised to the length of its interval."""
        return Chance("unit", self.operands)

    def over_interval(self, of: "Chance", exponent: float = 1.0) -> "Chance":
        """Raised to `exponent` times the length of the interval of the rate `of`."""
        return Chance("power", (self, exponent, of))

    def __pow__(self, exponent: float) -> "Chance":
        return Chance("power", (self, exponent, None))

    def __add__(self, other: "Chance | float") -> "Chance":
        return Chance("sum", (self, Chance.of(other), 1.0))

    def __sub__(self, other: "Chance | float") -> "Chance":
        return Chance("sum", (self, Chance.of(other), -1.0))

    def __rsub__(self, other: float) -> "Chance":
        return Chance("rest", (float(other), self)) if self.operation == "rate" else Chance.of(other) - self

    def __mul__(self, other: "Chance | float") -> "Chance":
        return Chance("product", (self, Chance.of(other)))

    __radd__ = __add__
    __rmul__ = __mul__


def rate(parameter: str, slot: int = 0) -> Chance:
    """A real parameter at the occasion that a stage arrives at, or for the interval that leads to it."""
    return Chance("rate", (parameter, slot))


class Arc(NamedTuple):
    source: Hashable
    target: Hashable
    chance: Chance | float = 1.0
    event: int | None = None  # the code that it writes in the history


Step = Sequence[Arc]
Stage = Sequence[Step]  # multiplied in order; the arcs of exactly one step have events


def matrix(
    rows: Sequence[Hashable], columns: Sequence[Hashable], entries: Iterable[Sequence[Chance | float | str]]
) -> list[Arc]:
    """A step written out in full. An entry is a number, a `rate`, or REST."""
    arcs = []
    for source, row in zip(rows, entries, strict=True):
        rates = [entry for entry in row if isinstance(entry, Chance)]
        left = round(1.0 - sum(entry for entry in row if isinstance(entry, int | float)), 12)
        rest = Chance("rest", (left, *rates)) if rates else left
        chances = [rest if isinstance(entry, str) else entry for entry in row]
        arcs += [Arc(source, *pair) for pair in zip(columns, chances, strict=True) if pair[1] != 0]
    return arcs


@dataclass(frozen=True, eq=False)
class Chain:
    """P(history) = the opening, at the history's start, times a passage to each later occasion.

    An opening with no parameters conditions on the first event.
    """

    states: Sequence[Hashable]
    opening: Stage
    passage: Stage
    passages: Mapping[int, Stage] = field(default_factory=dict)  # by occasion, where it is not `passage`
    # If any, the likelihood is conditional on being in one of these at the family's `last_chances`.
    seen: Sequence[Hashable] = ()
    first_event_given: bool = False  # though the opening has parameters
    forgets: bool = True  # the past matters only through the state, which an effect for each animal spoils

    def stage(self, occasion: int, opens: bool) -> Stage:
        return self.opening if opens else self.passages.get(occasion, self.passage)

    @property
    def opens_by_chance(self) -> bool:
        return any(isinstance(arc.chance, Chance) or arc.chance != 1 for step in self.opening for arc in step)

    def known_states(self, events: int) -> dict[int, Hashable]:
        """The events that show the animal's state, after which its past no longer matters."""
        stages = {id(stage): stage for stage in (self.opening, self.passage, *self.passages.values())}
        known = {}
        for event in range(1, events * self.forgets + 1):
            reached = {state for stage in stages.values() for state in _targets(stage, event)}
            if len(reached) == 1:
                known[event] = reached.pop()
        return known


def _targets(stage: Stage, event: int) -> set[Hashable]:
    reached = {arc.source for arc in stage[0]}
    for step in stage:
        reached = {arc.target for arc in step if arc.source in reached and arc.event in (None, event)}
    return reached
