"""Real parameters: survival, capture and the rest, by group and time, at chosen or mean covariates."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from cmrcore.design.cells import Cells
from cmrcore.design.columns import ABSENT, OFFSET, Part
from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.design.family import Share
from cmrcore.design.quantities import Quantities
from cmrcore.design.rows import OPTIONAL_KEYS, Rows, grid
from cmrcore.design.short_intervals import rate_logarithms
from cmrcore.formulas.values import Column, as_factor, as_numbers, is_missing
from cmrcore.kernels.distinct import number_rows
from cmrcore.kernels.links import FIXED, MLOGIT, from_links
from cmrcore.support.arrays import Array, Floats, Integers
from cmrcore.support.messages import InputError

_Sparse = list[tuple[Integers, Floats]]  # for each layer, every row's column and value


def key_labels(rows: Rows, sources: frozenset[str]) -> dict[str, Array]:
    assert rows.parameter
    labels: dict[str, Array] = {
        "parameter": np.full(rows.size, rows.parameter.name),
        "group": rows.source("group"),
    }
    if "time" in rows.parameter.built_ins and not rows.parameter.timeless:
        labels["time"] = as_numbers(rows.lookup("time"))
    for name, kind in rows.parameter.labels.items():
        factor = as_factor(rows.lookup(name))
        labels[name] = np.array(factor.levels, object)[factor.codes] if kind is str else as_numbers(factor)
    for key in sources.intersection(OPTIONAL_KEYS):
        labels[key] = rows.marking_times() if key == "cohort" else 1.0 * rows.source(key)
    return labels


class _Linear(NamedTuple):
    """Some rows, as their links and linear predictors."""

    links: Integers
    matrix: Floats
    offset: Floats

    def inverse(self, coefficients: Floats, which: Integers | slice = slice(None)) -> Dual:
        chosen = self.matrix[which]
        values, slopes = from_links(self.links[which], chosen @ coefficients + self.offset[which])
        return Dual(values, slopes[:, None] * chosen)


class _Coded:
    """Some rows in the columns of a design, still sparse, with keys that are equal where the rows are."""

    def __init__(self, design: Design, name: str, rows: Rows) -> None:
        cells = design.cells[name]
        rows = replace(rows, learnt=cells.encoder.learnt)
        self.design = design
        self.links, self.fixed = cells.encoder.predictor.links(rows)
        self.entries = _entries(design, cells, rows, self.links != FIXED)
        self.signature = _signature(self.entries, len(design.labels))

    def linear(self, rows: Integers, floor: Floats | float = 0.0) -> _Linear:
        matrix, offset = _dense(self.design, self.entries, rows)
        links = self.links[rows]
        return _Linear(links, matrix, np.where(links == FIXED, self.fixed[rows] - floor, offset))


def real_sources(design: Design, name: str) -> frozenset[str]:
    """What its values depend on: its own formula, and those of the others in its multinomial logits."""
    others = {other for share in design.family.parameter(name).shares if share for other, _ in share.members}
    return design.cells[name].encoder.sources.union(
        *(design.cells[other].encoder.sources for other in others)
    )


def real_parameter(
    design: Design, name: str, rows: Rows | None = None, at: Mapping[str, Column] | None = None
) -> Quantities:
    cells, parameter = design.cells[name], design.family.parameter(name)
    rows = replace(rows or _every_row(design, name), at=at or {})
    coded = _Coded(design, name, rows)
    floor = (
        design.tracks.caught_by_group[rows.source("group")] if parameter.never_seen else np.zeros(rows.size)
    )
    keys, odds, scale = [coded.links, coded.fixed, coded.signature, floor], coded.links == MLOGIT, None
    if odds.any():  # which also depend on the rest of their set
        sets, scale = _multinomial_sets(design, name, rows, coded)
        keys.append(np.where(odds, sets, -1))
    index, first = number_rows(keys, rows.size)
    floor, odds = floor[first], odds[first]
    linear = coded.linear(first, floor)

    def function(coefficients: Floats, which: Integers) -> Dual:
        raw = linear.inverse(coefficients, which)
        if scale is None:
            return raw + floor[which]
        factor: Dual = scale(coefficients)[sets[first[which]]] * odds[which] + ~odds[which]
        return raw * factor

    return Quantities(
        key_labels(rows, real_sources(design, name)),
        index,
        function,
        floor,
        np.full(len(first), 1.0 if parameter.probability else np.inf),
        logarithm=rate_logarithms(cells.intervals, *linear),
    )


def _multinomial_sets(
    design: Design, name: str, rows: Rows, own: _Coded
) -> tuple[Integers, Callable[[Floats], Dual]]:
    """Each row's set, with equal sets numbered alike; and what turns each set's odds into probabilities."""
    parameter = design.family.parameter(name)
    if parameter.shares:
        shares = list(dict.fromkeys(parameter.shares))
        share = np.array([shares.index(each) for each in parameter.shares])[rows.slots]
        sets, first = number_rows([rows.records, rows.occasions, rows.td, share], rows.size)
        totals = np.array([each.total if each else 1.0 for each in shares])[share[first]]
        members = list(_members(design, shares, share[first], rows.take(first)))
    else:
        sets = rows.source("group")
        totals, members = np.ones(sets.max() + 1), [(sets, own)]
    contents = [
        np.bincount(owner, np.sin(coded.signature + coded.links) + coded.fixed, len(totals))
        for owner, coded in members
    ]
    alike, kept = number_rows([totals, *contents], len(totals))
    parts = [
        (alike[owner[used]], coded.linear(used))
        for owner, coded in members
        for used in [np.flatnonzero(kept[alike[owner]] == owner)]
    ]

    def scale(coefficients: Floats) -> Dual:
        sums = Dual.constant(np.zeros((2, len(kept))), len(coefficients))
        for owner, linear in parts:
            raw, place = linear.inverse(coefficients), (1 * (linear.links == MLOGIT), owner)
            np.add.at(sums.value, place, raw.value)
            np.add.at(sums.jacobian, place, raw.jacobian)
        left: Dual = -sums[0] + totals[kept]
        return left / (sums[1] + 1)

    return alike[sets], scale


def _members(
    design: Design, shares: list[Share | None], share: Integers, sets: Rows
) -> Iterator[tuple[Integers, _Coded]]:
    """For each parameter in these sets, its rows there, and the set of each."""
    for parameter in design.family.parameters:
        belongs = np.array([[bool(own) and own == other for other in parameter.shares] for own in shares])
        if belongs.any():
            owner, slots = np.nonzero(belongs[share])
            yield (
                owner,
                _Coded(design, parameter.name, replace(sets.take(owner), parameter=parameter, slots=slots)),
            )


def first_predictor(design: Design, name: str, occasion: int) -> tuple[Floats, float]:
    """The design row and offset of a parameter's first estimate on that occasion."""
    cells = design.cells[name]
    rows = replace(_every_row(design, name), learnt=cells.encoder.learnt, at={})
    free = cells.encoder.predictor.links(rows)[0] != FIXED
    chosen = np.flatnonzero(free & (rows.occasions == occasion))
    matrix, offset = _dense(design, _entries(design, cells, rows, free), chosen)
    first = np.isfinite(offset).argmax()
    return matrix[first], float(offset[first])


def _every_row(design: Design, name: str) -> Rows:
    parameter, records = design.cells[name].encoder.predictor.parameter, design.tracks.class_record
    return grid(design.variables, design.family, parameter, real_sources(design, name), records)


def _signature(entries: _Sparse, columns: int) -> Floats:
    """A linear predictor at irregular coefficients, equal only in equal rows. No scale may swamp another."""
    chosen, values = map(np.array, zip(*entries, strict=True))
    sizes = np.fmax.reduce(abs(values), axis=1, initial=0)
    factors = (2 + np.cos(np.arange(len(entries)))) / np.where(sizes > 0, sizes, 1)
    irregular = 2 + np.sin(np.arange(1.0, columns + 3))
    return np.asarray(reduce(np.add, values * factors[:, None] * irregular[chosen]))


def _entries(design: Design, cells: Cells, rows: Rows, free: Array) -> _Sparse:
    encoder = cells.encoder
    if not cells.free.any():
        return [(np.full(rows.size, OFFSET), np.where(free, np.nan, 0))]
    values = {node: encoder.value(node, rows) for node in encoder.predictor.nodes}
    block = encoder.predictor.block(rows, encoder.codings, values.__getitem__)
    position = {label: column for column, label in enumerate(design.labels)}
    column_of = np.array([*(position[label] for label in block.labels), OFFSET, ABSENT])
    parts = {part for layer in block.layers for part in layer.covariate}
    covariates = {part: _covariate(cells, rows, part, values[part[0]]) for part in parts}
    # A level that the fit never met chooses no column, and must not pass for the reference level.
    unknown = [
        is_missing(values[node])
        for node in values
        if encoder.codings[node].levels and node not in encoder.per_animal
    ]
    unknowable = free & np.any(unknown, axis=0)
    entries: _Sparse = [(np.full(rows.size, OFFSET), np.where(unknowable, np.nan, 0))]
    for layer in block.layers:
        product = reduce(np.multiply, map(covariates.__getitem__, layer.covariate), layer.values)
        entries.append((column_of[layer.columns], np.where(free & (layer.columns != ABSENT), product, 0)))
    return entries


def _covariate(cells: Cells, rows: Rows, part: Part, column: Column) -> Floats:
    """A variable at its covariates' means; if it has no value there, as for a factor, its own mean."""
    node, position = part
    values = cells.encoder.codings[node].component(column, position)
    if np.isfinite(values).all():
        return values
    each = cells.part(part)
    weights = cells.tracks.animals[:, None] * ~np.isnan(each)
    with np.errstate(invalid="ignore"):
        means = (np.nan_to_num(each) * weights).sum(axis=0) / weights.sum(axis=0)
    means = means[cells.place_of(rows) * (len(means) > 1)]
    chosen = set(rows.at or ()) & {*node.names, *rows.variables.covariates([node])}
    if chosen and (~np.isfinite(values) & np.isfinite(means)).any():
        raise InputError(
            f"'{node.text}' has no value at this {min(chosen)}. Choose another, or set its other variables "
            "too."
        )
    return np.where(np.isfinite(values), values, means)


def _dense(design: Design, entries: _Sparse, rows: Integers) -> tuple[Floats, Floats]:
    """The rows in the design's own coordinates, and their offsets: NaN for a row that was never informed."""
    written = np.zeros((len(rows), len(design.labels) + 2))
    every = np.arange(len(rows))
    for columns, values in entries:
        written[every, columns[rows]] += values[rows]
    known = np.isfinite(written).all(axis=1)
    written[~known] = 0
    known &= design.basis.estimable(written[:, :-2])
    return design.basis.internal(written[:, :-2]), np.where(known, written[:, OFFSET], np.nan)
