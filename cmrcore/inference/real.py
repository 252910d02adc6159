"""Real parameters: survival, capture and the rest, by group and time, at chosen or mean covariates."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from cmrcore.design.cells import Cells
from cmrcore.design.columns import ABSENT, OFFSET, Part
from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.design.quantities import Quantities
from cmrcore.design.rows import OPTIONAL_KEYS, Rows, grid
from cmrcore.design.short_intervals import rate_logarithms
from cmrcore.formulas.values import Column, is_missing
from cmrcore.kernels.links import FIXED, MLOGIT, inverse_links
from cmrcore.support.arrays import Array, Floats, Integers, distinct_rows
from cmrcore.support.messages import InputError

Entries = list[tuple[Integers, Floats]]  # for each slot, every row's column and value


def key_labels(rows: Rows, sources: frozenset[str]) -> dict[str, Array]:
    assert rows.parameter
    times = rows.variables.histories.times
    labels: dict[str, Array] = {
        "parameter": np.full(rows.size, rows.parameter.name),
        "group": rows.source("group"),
    }
    if not rows.parameter.never_seen:
        labels["time"] = times[rows.occasions]
    for key in sources.intersection(OPTIONAL_KEYS):
        labels[key] = times[rows.source(key)] if key == "cohort" else 1.0 * rows.source(key)
    return labels


def real_parameter(
    design: Design, name: str, rows: Rows | None = None, at: Mapping[str, Column] | None = None
) -> Quantities:
    cells = design.cells[name]
    encoder = cells.encoder
    rows = replace(rows or _every_row(design, name), learnt=encoder.learnt, at=at or {})
    links, fixed = encoder.predictor.links(rows)
    never_seen = encoder.predictor.parameter.never_seen
    floor = design.tracks.caught_by_group[rows.source("group")] if never_seen else np.zeros(rows.size)
    entries = _entries(design, cells, rows, links != FIXED)

    groups, multinomial = rows.source("group"), links == MLOGIT
    signature = _signature(entries, len(design.labels))
    keys = [links, fixed, signature, floor]
    if multinomial.any():  # which also depend on the rest of their group's set
        keys.append(np.bincount(groups, np.sin(signature) + fixed)[groups] * multinomial)
    index, first = distinct_rows(keys, rows.size)
    matrix, offset = _dense(design, entries, first)
    links, floor = links[first], floor[first]
    offset = np.where(links == FIXED, fixed[first] - floor, offset)

    def plain(coefficients: Floats, which: Integers) -> Dual:
        values, slopes = np.empty((2, len(which)))
        chosen = matrix[which]
        inverse_links(links[which], chosen @ coefficients + offset[which], values, slopes)
        return Dual(values + floor[which], slopes[:, None] * chosen)

    def shared_out(coefficients: Floats, which: Integers) -> Dual:
        raw, odds = plain(coefficients, np.arange(len(first))), links == MLOGIT
        members = np.zeros((groups.max() + 1, len(first)))
        np.add.at(members, (groups, index), 1)
        share = (1 - raw.combine(members * ~odds)) / (1 + raw.combine(members * odds))
        factor: Dual = share[groups[first[which]]] * odds[which] + ~odds[which]
        return raw[which] * factor

    ceiling = np.full(len(first), np.inf if never_seen else 1.0)
    return Quantities(
        key_labels(rows, encoder.sources),
        index,
        shared_out if multinomial.any() else plain,
        floor,
        ceiling,
        logarithm=rate_logarithms(cells.intervals, links, matrix, offset),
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
    encoder = design.cells[name].encoder
    parameter, records = encoder.predictor.parameter, design.tracks.class_record
    return grid(design.variables, design.family, parameter, encoder.sources, records)


def _signature(entries: Entries, columns: int) -> Floats:
    """A linear predictor at irregular coefficients, equal only in equal rows. No scale may swamp another."""
    irregular = 2 + np.sin(np.arange(1.0, columns + 3))
    parts = [
        values / (np.fmax.reduce(abs(values), initial=0) or 1) * irregular[chosen] * (2 + np.cos(slot))
        for slot, (chosen, values) in enumerate(entries)
    ]
    return np.asarray(reduce(np.add, parts))


def _entries(design: Design, cells: Cells, rows: Rows, free: Array) -> Entries:
    encoder = cells.encoder
    if not cells.free.any():
        return [(np.full(rows.size, OFFSET), np.where(free, np.nan, 0))]
    values = {node: encoder.value(node, rows) for node in encoder.predictor.nodes}
    block = encoder.predictor.block(rows, encoder.codings, values.__getitem__)
    position = {label: column for column, label in enumerate(design.labels)}
    column_of = np.array([*(position[label] for label in block.labels), OFFSET, ABSENT])
    parts = {part for slot in block.slots for part in slot.covariate}
    covariates = {part: _covariate(cells, rows, part, values[part[0]]) for part in parts}
    # A level that the fit never met chooses no column, and must not pass for the reference level.
    unknown = [
        is_missing(values[node])
        for node in values
        if encoder.codings[node].levels and node not in encoder.per_animal
    ]
    entries: Entries = [(np.full(rows.size, OFFSET), np.where(free & np.any(unknown, axis=0), np.nan, 0))]
    for slot in block.slots:
        product = reduce(np.multiply, map(covariates.__getitem__, slot.covariate), slot.values)
        entries.append((column_of[slot.columns], np.where(free & (slot.columns != ABSENT), product, 0)))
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
    means = means[
        (rows.occasions * cells.index.shape[2] + rows.td * (cells.index.shape[2] > 1)) * (len(means) > 1)
    ]
    chosen = set(rows.at or ()) & {*node.names, *rows.variables.covariates([node])}
    if chosen and (~np.isfinite(values) & np.isfinite(means)).any():
        raise InputError(
            f"'{node.text}' has no value at this {min(chosen)}. Choose another, or set its other variables "
            "too."
        )
    return np.where(np.isfinite(values), values, means)


def _dense(design: Design, entries: Entries, rows: Integers) -> tuple[Floats, Floats]:
    """The rows in the design's own coordinates, and their offsets: NaN for a row that was never informed."""
    written = np.zeros((len(rows), len(design.labels) + 2))
    for columns, values in entries:
        written[np.arange(len(rows)), columns[rows]] += values[rows]
    known = np.isfinite(written).all(axis=1)
    written[~known] = 0
    known &= design.basis.estimable(written[:, :-2])
    return design.basis.internal(written[:, :-2]), np.where(known, written[:, OFFSET], np.nan)
