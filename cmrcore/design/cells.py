"""One parameter's design cells, and the individual covariates that its columns use."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cmrcore.data.histories import sorted_levels
from cmrcore.design.columns import Block, Coding, Part
from cmrcore.design.family import SLOT, Family
from cmrcore.design.predictors import Predictor
from cmrcore.design.rows import Rows, reachable
from cmrcore.design.tracks import Tracks
from cmrcore.design.variables import CELL_SOURCES, Variables
from cmrcore.formulas.evaluation import evaluate, holds, parse_expression
from cmrcore.formulas.syntax import Node
from cmrcore.formulas.transforms import Transform
from cmrcore.formulas.values import Column, Factor, as_factor, as_numbers, raw, take
from cmrcore.kernels.distinct import number_rows
from cmrcore.kernels.links import FIXED
from cmrcore.support.arrays import Array, Flags, Floats, Integers, sums_by
from cmrcore.support.messages import InputError

UNREACHED = -1


@dataclass(eq=False)
class Encoder:
    """Turns rows into one parameter's columns, and remembers how it coded each variable."""

    predictor: Predictor
    family: Family
    variables: Variables
    learnt: dict[Node, Transform] = field(default_factory=dict)
    codings: dict[Node, Coding] = field(default_factory=dict)

    @cached_property
    def sources(self) -> frozenset[str]:
        """The cell properties that the parameter depends on."""
        sources = self.variables.sources(self.predictor.nodes) | self.predictor.structure(self.variables)
        parameter = self.predictor.parameter
        if unknown := sorted(sources & CELL_SOURCES - {"group", SLOT, *parameter.built_ins}):
            of_unmarked = not parameter.timeless and "cohort" not in parameter.built_ins
            reason = ", because it also describes animals that were never caught" * of_unmarked
            raise InputError(
                f"in the {self.family.name} family {parameter.name} cannot depend on {unknown[0]}{reason}. "
                f"Use {' or '.join(['group', *parameter.built_ins])}."
            )
        if (covariates := sorted(sources - CELL_SOURCES)) and parameter.no_covariates:
            raise InputError(
                f"'{covariates[0]}' is an individual covariate, and the {self.family.likelihood} likelihood "
                f"needs it for animals that were never caught. {parameter.no_covariates}"
            )
        return sources & CELL_SOURCES

    @cached_property
    def per_animal(self) -> list[Node]:
        return [node for node in self.predictor.nodes if self.variables.covariates([node])]

    @cached_property
    def steady(self) -> dict[Node, Column]:
        """Each record's value of the individual variables that do not change over the study."""
        nodes = [
            node for node in self.per_animal if self.variables.sources([node]) & CELL_SOURCES <= {"group"}
        ]
        records = Rows(
            self.variables, np.arange(self.variables.histories.records if nodes else 0), learnt=self.learnt
        )
        return {node: self.fitted(node, records) for node in nodes}

    @property
    def changing(self) -> list[Node]:
        return [node for node in self.per_animal if node not in self.steady]

    @cached_property
    def changing_slots(self) -> int:
        """How many slots those variables tell apart."""
        return self.predictor.parameter.slots if SLOT in self.variables.sources(self.changing) else 1

    def track_keys(self) -> list[Array]:
        """What two animals must agree in for this parameter to be the same."""
        variables = self.variables
        names = [
            column
            for name in variables.covariates(self.changing)
            for column in ([name] if name in variables.columns else variables.time_varying[name].values())
        ]
        columns = [*self.steady.values(), *(variables.columns[name] for name in names)]
        return [key for column in columns for key in np.atleast_2d(raw(column).T)]

    def value(self, node: Node, rows: Rows) -> Column:
        column = evaluate(node, rows)
        if node in self.codings:
            return self.codings[node].conform(column)
        return as_factor(column) if node in self.predictor.factors else column

    def fitted(self, node: Node, rows: Rows) -> Column:
        """A variable in the fitted data, where it must be known."""
        column = self.value(node, rows)
        known = column.codes >= 0 if isinstance(column, Factor) else np.isfinite(column)
        if not known.all():
            raise rows.missing_value(node, int(np.argwhere(~known)[0, 0]))
        if node.kind == "name" and isinstance(whole := self.variables.columns.get(node.word), Factor):
            # As in R's fitting functions, a level that no animal has cannot be the reference.
            column = as_factor(column).with_levels(whole.without_unused_levels().levels)
        if node in self.predictor.factors and len(as_factor(column).levels) < 2:
            raise InputError(
                f"a random effect needs two or more levels, but '{node.text}' has one. Remove it."
            )
        self.codings[node] = Coding.of(column, node in self.per_animal)
        return column

    def rows(self, records: Integers, starts: Integers, slots: int) -> tuple[Integers, Rows]:
        parameter, states = self.predictor.parameter, 1 + ("td" in self.sources)
        owner, rows = reachable(self.variables, self.family, parameter, records, starts, states, slots)
        return owner, replace(rows, learnt=self.learnt)


@dataclass(eq=False)
class Cells:
    encoder: Encoder
    tracks: Tracks
    index: Integers  # class x occasion x slot x td: the cell, or UNREACHED
    rows: Rows  # one for each cell
    links: Integers
    fixed: Floats
    intervals: Floats
    block: Block = field(default_factory=Block)  # over the free cells
    # Each track's value of the variables that change: the track, its place (see `place_of`), and the value.
    _changing: dict[Node, tuple[Integers, Integers, Column]] = field(default_factory=dict)

    @property
    def free(self) -> Flags:
        return np.asarray(self.links != FIXED)

    @property
    def places(self) -> Integers:
        return self.place_of(self.rows)

    def place_of(self, rows: Rows) -> Integers:
        """Each row's position in occasion x slot x td, as far as the changing variables tell them apart."""
        slots, states = self.encoder.changing_slots, self.index.shape[3]
        return np.asarray((rows.occasions * slots + rows.slots % slots) * states + rows.td % states)

    def idle_fixes(self) -> list[str]:
        """The conditions under `fix` that hold for no cell."""
        fixes = self.encoder.predictor.spec.fix
        return [fix.where for fix in fixes if not holds(parse_expression(fix.where), self.rows).any()]

    def part(self, part: Part) -> Floats:
        """Track x 1, or for a variable that changes, track x place with NaN where not reached."""
        node, position = part
        coding = self.encoder.codings[node]
        if node in self.encoder.steady:
            return coding.component(take(self.encoder.steady[node], self.tracks.record), position)[:, None]
        track, place, column = self._changing[node]
        values = np.full((len(self.tracks), self.index[0, :, 0].size * self.encoder.changing_slots), np.nan)
        values[track, place] = coding.component(column, position)
        return values

    def encode(self) -> None:
        encoder, tracks = self.encoder, self.tracks
        if encoder.changing:
            track, rows = encoder.rows(tracks.record, tracks.start, encoder.changing_slots)
            estimated = np.append(self.free, False)[self.index]
            if encoder.changing_slots == 1:
                estimated = np.asarray(estimated.any(axis=2, keepdims=True))
            free = estimated[tracks.kind[track], rows.occasions, rows.slots, rows.td]
            animals = sums_by(tracks.record, tracks.animals)
            rows = replace(rows.take(free), animals=animals)
            places = self.place_of(rows)
            self._changing = {
                node: (track[free], places, encoder.fitted(node, rows)) for node in encoder.changing
            }
        rows = self.rows.take(self.free)
        values = {
            node: encoder.fitted(node, rows)
            for node in encoder.predictor.nodes
            if node not in encoder.per_animal
        }
        self.block = encoder.predictor.block(rows, encoder.codings, values.__getitem__)


def find_cells(encoder: Encoder, tracks: Tracks) -> Cells:
    """Not yet encoded."""
    histories, predictor = tracks.histories, encoder.predictor
    shape = histories.occasions, predictor.parameter.slots, 1 + ("td" in encoder.sources)
    kind, rows = encoder.rows(tracks.class_record, (tracks.begun > 0).argmax(axis=1), shape[1])
    if predictor.parameter.detection:
        sampled = ~histories.dots[rows.records, rows.occasions]
        kind, rows = kind[sampled], rows.take(sampled)
    intervals = own_intervals(predictor, rows)
    sources = encoder.sources | {"time"} if encoder.changing else encoder.sources
    numbers, first = number_rows([*map(rows.source, sorted(sources)), intervals], rows.size)
    index = np.full((len(tracks.class_record), *shape), UNREACHED)
    index[kind, rows.occasions, rows.slots, rows.td] = numbers
    rows = rows.take(first)
    cells = Cells(encoder, tracks, index, rows, *predictor.links(rows), intervals[first])
    _check_fixed(cells)
    return cells


def code_alike(owner: Cells, covered: Cells) -> None:
    """Two parameters under one formula: each factor gets the levels that it has in either."""
    encoder, parts = owner.encoder, [part for part in (owner, covered) if part.free.any()]
    covered.encoder.learnt, covered.encoder.codings = encoder.learnt, encoder.codings
    covered.rows = replace(covered.rows, learnt=encoder.learnt)
    for node in encoder.predictor.nodes:
        columns = [] if node in encoder.per_animal else [part.rows.take(part.free) for part in parts]
        factors = [value for rows in columns if isinstance(value := encoder.value(node, rows), Factor)]
        if len(factors) == 2 and not set(factors[1].levels) <= set(factors[0].levels):
            levels = tuple(sorted_levels(factors[0].levels + factors[1].levels))
            encoder.codings[node] = Coding(levels, len(levels), False)


def own_intervals(predictor: Predictor, rows: Rows) -> Floats:
    per_unit_time = predictor.parameter.per_unit_time
    if predictor.spec.interval is None:
        histories = rows.variables.histories
        return (
            predictor.parameter.intervals(histories, rows.occasions) if per_unit_time else np.ones(rows.size)
        )
    node = parse_expression(predictor.spec.interval)
    if not per_unit_time or not rows.variables.sources([node]) <= {"group", "time"}:
        raise InputError(
            "only a rate per unit of time has an interval, and it can depend on group and time only."
        )
    intervals = as_numbers(evaluate(node, rows))
    if not np.isfinite(intervals).all():
        raise rows.missing_value(node, int(np.isfinite(intervals).argmin()))
    if (intervals <= 0).any():
        raise InputError(f"the interval '{node.text}' must be positive, not {intervals.min():g}.")
    return intervals


def _check_fixed(cells: Cells) -> None:
    parameter, values = cells.encoder.predictor.parameter, cells.fixed[~cells.free]
    if parameter.never_seen:
        seen = cells.tracks.caught_by_group[cells.rows.source("group")]
        if len(values) and np.count_nonzero(cells.index != UNREACHED) > len(cells.links):
            raise InputError(
                f"to fix {parameter.name}, say for which group: {{where: group == ..., value: ...}}."
            )
        cells.fixed = np.where(cells.free, 0, cells.fixed - seen)
        if (cells.fixed < 0).any():
            raise InputError(f"{parameter.name} is fixed below the number of animals seen. Raise it.")
    elif "mlogit" in parameter.links and (total := largest_fixed_sum(cells)) > 1 + 1e-9:
        where = "row" if parameter.shares else "group"
        raise InputError(
            f"the fixed values of {parameter.name} sum to {total:g} in one {where}. Lower them to 1 or less."
        )
    elif parameter.probability and len(outside := values[(values < 0) | (values > 1)]):
        raise InputError(f"{parameter.name} is a probability, and cannot be fixed at {outside[0]:g}.")


def largest_fixed_sum(cells: Cells) -> float:
    """Of the probabilities that share a multinomial logit."""
    parameter, fixed = cells.encoder.predictor.parameter, np.append(cells.fixed, 0)[cells.index]
    if not parameter.shares:
        return float(fixed.sum(axis=1).max())
    rows = [[other == share for other in parameter.shares] for share in set(parameter.shares) if share]
    return max((float(fixed[:, :, row].sum(axis=2).max()) for row in rows), default=0.0)
