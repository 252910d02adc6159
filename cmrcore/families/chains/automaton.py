"""A declared chain as the flat arrays that the compiled pass reads."""

from collections.abc import Hashable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from cmrcore.design.design import Design
from cmrcore.design.family import Share
from cmrcore.families.chains.declaration import START, Arc, Chain, Chance, Stage
from cmrcore.kernels import chances
from cmrcore.kernels.chain import OPEN, PASS, RESUME, Automaton
from cmrcore.kernels.chances import Programs
from cmrcore.kernels.layout import Positions
from cmrcore.kernels.links import MLOGIT
from cmrcore.support import limits

ANYWHERE, SEEN, UNSEEN = range(3)  # the endings of a path: any state, those of `Chain.seen`, or the others


class _Node(NamedTuple):
    operation: int
    left: int = 0
    right: int = 0
    constant: float = 0.0


class _Program:
    """The nodes of one stage, each worked out once. The first is the constant 1."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.numbers: dict[_Node, int] = {}
        self.leaves: list[list[int]] = []
        self.remainders: dict[Share, tuple[int, str]] = {}
        self.constant(1.0)

    def add(self, *fields: float) -> int:
        node = _Node(*fields)  # type: ignore[arg-type]
        if node not in self.numbers:
            self.numbers[node] = number = len(self.leaves)
            operands = [] if node.operation == chances.CONSTANT else _operands(node)
            own = [number] if node.operation <= chances.UNIT_RATE else []
            self.leaves.append(own or sorted({leaf for operand in operands for leaf in self.leaves[operand]}))
        return self.numbers[node]

    def constant(self, value: float) -> int:
        return self.add(chances.CONSTANT, 0, 0, value)

    def leaf(self, name: str, slot: int, operation: int = chances.RATE) -> int:
        family = self.design.family
        parameter = family.parameter(name)
        lag = limits.OCCASIONS if parameter.timeless else parameter.trailing
        return self.add(operation, family.position(name), slot * self.design.td_states, lag)

    def total(self, first: float, sign: float, terms: Sequence[int]) -> int:
        return reduce(
            lambda left, right: self.add(chances.SUM, left, right, sign), terms, self.constant(first)
        )

    def lower(self, chance: Chance) -> int:
        match chance.operation, chance.operands:
            case "constant", (value,):
                return self.constant(value)
            case "rate", (name, slot):
                return self._rate(name, slot)
            case "unit", (name, slot):
                return self.leaf(name, slot, chances.UNIT_RATE)
            case "rest", (total, *rates):
                return self._rest(total, rates)
            case "sum", (left, right, sign):
                return self.add(chances.SUM, self.lower(left), self.lower(right), sign)
            case "product", (left, right):
                return self.add(chances.PRODUCT, self.lower(left), self.lower(right))
        base, exponent, timed = chance.operands
        return self.add(chances.POWER, self.lower(base), self.leaf(*timed.operands) if timed else 0, exponent)

    def _rate(self, name: str, slot: int) -> int:
        leaf, share = self.leaf(name, slot), self.design.family.parameter(name).share_of(slot)
        if share is None:
            return leaf
        remainder, kind = self._remainder(share)
        if kind == "direct":
            return leaf
        if kind == "odds":
            return self.add(chances.PRODUCT, leaf, remainder)
        shared_out = self.add(chances.PRODUCT, self.add(chances.ODDS, leaf), remainder)
        return self.add(chances.SUM, self.add(chances.DIRECT, leaf), shared_out, 1.0)

    def _rest(self, total: float, rates: Sequence[Chance]) -> int:
        name, slot = rates[0].operands
        share = self.design.family.parameter(name).share_of(slot)
        if share is None and len(rates) == 1 and total == 1:
            return self.add(chances.COMPLEMENT, self.leaf(name, slot))
        if share and share.total == total and set(share.members) == {each.operands for each in rates}:
            return self._remainder(share)[0]
        return self.total(total, -1.0, [self.lower(each) for each in rates])

    def _remainder(self, share: Share) -> tuple[int, str]:
        """Rates with a link of their own come off first, and a multinomial logit shares out what is left."""
        if share not in self.remainders:
            parts = [self.design.cells[name] for name in {name for name, _ in share.members}]
            odds = any((cells.links == MLOGIT).any() for cells in parts)
            direct = any(
                ((cells.links != MLOGIT) & (cells.free | (cells.fixed != 0))).any() for cells in parts
            )
            leaves = [self.leaf(*member) for member in share.members]
            left = self.constant(share.total)
            if direct:
                taken = [self.add(chances.DIRECT, leaf) for leaf in leaves] if odds else leaves
                left = self.total(share.total, -1.0, taken)
                self.add(chances.GUARD, left)
            if odds:
                terms = [self.add(chances.ODDS, leaf) for leaf in leaves] if direct else leaves
                inverse = self.add(chances.POWER, self.total(1.0, 1.0, terms), 0, -1.0)
                left = self.add(chances.PRODUCT, left, inverse) if left else inverse
            self.remainders[share] = left, "mixed" if odds and direct else "odds" if odds else "direct"
        return self.remainders[share]


def _operands(node: _Node) -> list[int]:
    if node.operation <= chances.UNIT_RATE:
        return []
    return [node.left, node.right] if node.operation in (chances.SUM, chances.PRODUCT) else [node.left]


def compile_chain(chain: Chain, design: Design) -> tuple[Programs, Automaton]:
    histories, states = design.tracks.histories, len(chain.states)
    events = len(histories.symbols)
    resumption = [[Arc(START, state, 1.0, event) for event, state in chain.known_states(events).items()]]
    schedule = {
        (kind, occasion): resumption if kind == RESUME else chain.stage(occasion, kind == OPEN)
        for kind in (OPEN, PASS, RESUME)
        for occasion in range(histories.occasions)
    }
    stages = {id(stage): stage for stage in schedule.values()}
    programs = [_Program(design) for _ in stages]
    arcs = [
        _arcs(stage, chain.states, events, program)
        for stage, program in zip(stages.values(), programs, strict=True)
    ]
    numbers = {key: number for number, key in enumerate(stages)}
    sites = np.array(
        [
            (numbers[id(stage)], occasion, td)
            for (_, occasion), stage in schedule.items()
            for td in range(design.td_states)
        ]
    )
    sizes = np.array([(len(own.leaves), 1 + sum(map(len, own.leaves))) for own in programs])[sites[:, 0]]
    firsts = np.vstack([[0, 0], sizes.cumsum(axis=0)])
    edges = np.append(0, np.cumsum([len(chosen) for stage in arcs for chosen in stage]))
    flat = np.array([arc for stage in arcs for chosen in stage for arc in chosen], np.uint32)
    seen = np.array([state in chain.seen for state in chain.states])
    return _flattened(programs), Automaton(
        sites=np.hstack([np.vstack([sites, [0, 0, 0]]), firsts]),
        site_of=np.arange(len(sites), dtype=np.uint32).reshape(3, histories.occasions, -1),
        stage_arcs=_positions(edges[np.arange(len(arcs))[:, None] * (events + 2) + np.arange(events + 3)]),
        arc_source=flat[:, 0].copy(),
        arc_target=flat[:, 1].copy(),
        arc_node=flat[:, 2].copy(),
        endings=np.array([np.ones(states), seen, ~seen], np.float64),
        vertices=max(states, int(flat[:, 1].max()) + 1),
    )


def _arcs(
    stage: Stage, states: Sequence[Hashable], events: int, program: _Program
) -> list[list[tuple[int, int, int]]]:
    """For a dot and then each event, the source, target and node of the arcs that lead to some state."""
    own = {state: number for number, state in enumerate(states)}
    sources, vertices, steps = {START: 0} | own, len(states), []
    for number, step in enumerate(stage, start=1):
        targets = own
        if number < len(stage):
            names = dict.fromkeys(arc.target for arc in step)
            targets = {name: vertices + position for position, name in enumerate(names)}
            vertices += len(targets)
        steps.append(
            [
                (sources[arc.source], targets[arc.target], program.lower(Chance.of(arc.chance)), arc.event)
                for arc in step
                if arc.source in sources
            ]
        )
        sources = {name: len(states) + vertex for name, vertex in targets.items()}
    by_code = []
    for code in range(-1, events + 1):
        wanted, chosen = set(own.values()), list[tuple[int, int, int]]()
        for arcs in reversed(steps):
            kept = [arc[:3] for arc in arcs if arc[1] in wanted and (code < 0 or arc[3] in (None, code))]
            wanted, chosen = {source - len(states) for source, _, _ in kept}, kept + chosen
        by_code.append(chosen)
    return by_code


def _flattened(programs: Sequence[_Program]) -> Programs:
    nodes = [node for program in programs for node in program.numbers]
    slopes: list[tuple[int, int, int]] = []
    for program in programs:
        pairs = [(number, leaf) for number, leaves in enumerate(program.leaves) for leaf in leaves]
        place, own = {pair: position for position, pair in enumerate(pairs, start=1)}, list(program.numbers)
        for number, leaf in pairs:
            left, right, *_ = *(place.get((each, leaf), 0) for each in _operands(own[number])), 0, 0
            slopes.append((leaf, left, right))
    columns, sloped = np.array(nodes, np.float64).T, np.reshape(slopes, (-1, 3)).T
    return Programs(
        _positions(np.cumsum([0, *(len(program.leaves) for program in programs)])),
        _positions(columns[0]),
        _positions(columns[1]),
        _positions(columns[2]),
        columns[3].copy(),
        _positions(np.cumsum([0, *(len(leaves) for program in programs for leaves in program.leaves)])),
        *map(_positions, sloped),
    )


def _positions(values: Sequence[int] | np.ndarray) -> Positions:
    return np.array(values, np.uint32, order="C")
