"""Building a model's design: tracks, then each parameter's cells, then one layout for the kernels."""

from functools import partial

import numpy as np

from cmrcore.design.animal_effects import DEVIATION
from cmrcore.design.basis import find_basis
from cmrcore.design.cells import Cells, Encoder, code_alike, find_cells
from cmrcore.design.design import Design, RandomEffect, total
from cmrcore.design.entries import Entries
from cmrcore.design.family import ALWAYS
from cmrcore.design.models import Model
from cmrcore.design.starting import starting_predictors
from cmrcore.design.tracks import Tracks, collapse
from cmrcore.design.variables import Variables
from cmrcore.formulas.values import Factor
from cmrcore.kernels import links
from cmrcore.kernels.cell_sums import cell_sums
from cmrcore.kernels.layout import Layout
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Flags, Floats, Integers, sums_by
from cmrcore.support.messages import InputError, Note, at_key, listing, notice, warning


def build_design(model: Model, variables: Variables, jobs: int = 1) -> Design:
    tracks, cells = _collapsed(model, variables)
    labels = list(dict.fromkeys(label for part in cells.values() for label in part.block.labels))
    if len(labels) > limits.DESIGN_COLUMNS:
        raise InputError(
            f"the model {model.name} has more than the limit of {limits.DESIGN_COLUMNS:,} columns."
        )
    entries = Entries(tracks, {label: column for column, label in enumerate(labels)})
    for part in cells.values():
        entries.add(part)
    layout = _layout(model, tracks, cells, entries)

    by_animal = _deviation_columns(cells, labels) if model.animal_effects else []
    deviation = _in_effects(by_animal, len(labels))
    random = deviation | _in_effects(entries.random, len(labels))
    # The squared distance of the cells from their starting values has the columns' cross-products as Hessian.
    distance = total(layout, [cell_sums], np.zeros(len(labels)), 0.0, jobs)
    if not np.isfinite(distance.hessian).all():
        raise InputError(f"a variable of the model {model.name} is too large to square. Rescale it.")
    basis = find_basis(-distance.hessian, entries.centring, random, partial(_sum_of_squares, layout, jobs))
    kept = basis.kept
    dropped = [":".join(labels[column]) for column in np.delete(np.arange(len(labels)), kept)]
    metric = -distance.hessian[np.ix_(kept, kept)] + np.diag(1.0 * random[kept])
    # The nearest that the columns come to the starting values, with random effects held at 0.
    held = metric + np.diag(1e6 * random[kept])
    design = Design(
        family=model.family,
        variables=variables,
        tracks=tracks,
        cells=cells,
        layout=_keep_columns(layout, kept, len(labels)) if dropped else layout,
        labels=labels,
        basis=basis,
        metric=metric,
        start=np.linalg.solve(held, distance.gradient[kept]) + deviation[kept],
        spread=np.where(entries.spread[kept] > 0, entries.spread[kept], 1),
        random=_among(kept, entries.random),
        notes=_notes(model, cells, dropped, basis.is_strained),
        jobs=jobs,
        animal_effects=_among(kept, by_animal),
    )
    return model.family.observe(design, tracks.histories, tracks.of_record)


def _sum_of_squares(layout: Layout, jobs: int, combination: Floats) -> float:
    """Of a combination of the columns, without the offsets."""
    values = layout.entry_value * (layout.entry_column < len(combination))
    bare = layout._replace(cell_value=0 * layout.cell_value, entry_value=values)
    return -float(total(bare, [cell_sums], combination, 0.0, jobs).gradient @ combination)


def _deviation_columns(cells: dict[str, Cells], labels: list[tuple[str, str]]) -> list[RandomEffect]:
    """An effect for each animal has one column, which is its standard deviation."""
    return [
        RandomEffect(name, term.partition(":")[2], np.array([labels.index((owner, term))]))
        for name, part in cells.items()
        for owner, term in part.block.labels
        if owner == DEVIATION
    ]


def _in_effects(effects: list[RandomEffect], columns: int) -> Flags:
    chosen = np.zeros(columns, bool)
    chosen[[column for effect in effects for column in effect.columns]] = True
    return chosen


def _among(kept: Integers, effects: list[RandomEffect]) -> list[RandomEffect]:
    """With their columns numbered among those that are kept."""
    return [effect._replace(columns=np.searchsorted(kept, effect.columns)) for effect in effects]


def _collapsed(model: Model, variables: Variables) -> tuple[Tracks, dict[str, Cells]]:
    encoders = {
        predictor.parameter.name: Encoder(predictor, model.family, variables)
        for predictor in model.predictors()
    }
    tracks, cells = _tracks(model, list(encoders.values()), variables), {}
    for name, encoder in encoders.items():
        with at_key(*model.keys.get(name, ())):
            cells[name] = find_cells(encoder, tracks)
    for covered, owner in model.shared.items():
        with at_key(*model.keys.get(owner, ())):
            code_alike(cells[owner], cells[covered])
    for name, part in cells.items():
        with at_key(*model.keys.get(name, ())):
            if part.free.any():
                part.encode()
    return tracks, cells


_SUBTRACTED = " An entry that is found by subtraction, as staying is by default, cannot be fixed."


def _notes(model: Model, cells: dict[str, Cells], dropped: list[str], is_strained: bool) -> list[Note]:
    notes = [
        warning(
            f"{model.name}: '{where}' holds for no {name} that an animal can reach, so it fixes nothing. "
            "Check the times." + _SUBTRACTED * bool(model.family.parameter(name).shares)
        )
        for name, part in cells.items()
        for where in part.idle_fixes()
        if name not in model.shared and not _fixes_covered(model, cells, name, where)
    ]
    if dropped := [label for label in dropped if not _is_no_slot(cells, label)]:
        notes.append(notice(f"{model.name}: dropped columns that are zero or aliased: {listing(dropped)}."))
    if is_strained:
        notes.append(
            warning(
                f"{model.name}: some columns are too nearly alike to tell apart, so a real effect may have "
                "been dropped, or left out of npar. This happens when a variable far from 0, such as a year "
                "or a coordinate, is multiplied or raised to a power. Subtract its mean, or use scale()."
            )
        )
    return notes


def _is_no_slot(cells: dict[str, Cells], label: str) -> bool:
    """Whether a column is for a move that is found by subtraction, which no user needs to be told."""
    name, *parts = label.split(":")
    slots = cells[name].encoder.predictor.parameter.by_slot if name in cells else {}
    named = [
        [variable + column.levels[code] for code in column.codes]
        for variable, column in slots.items()
        if isinstance(column, Factor)
    ]
    chosen = {part for part in parts if part.startswith(tuple(slots))}
    return len(chosen) > 1 and not any(chosen <= set(slot) for slot in zip(*named, strict=True))


def _fixes_covered(model: Model, cells: dict[str, Cells], name: str, where: str) -> bool:
    return any(
        owner == name and where not in cells[other].idle_fixes() for other, owner in model.shared.items()
    )


def _tracks(model: Model, encoders: list[Encoder], variables: Variables) -> Tracks:
    histories, starts = variables.histories, model.family.starts(variables.histories)
    sources: set[str] = set()
    covariates = []
    for encoder in encoders:
        with at_key(*model.keys.get(encoder.predictor.parameter.name, ())):
            sources |= encoder.sources
            covariates += encoder.track_keys()
    classes: list[Array] = []
    if sources & {"age", "cohort"}:
        classes.append(histories.first)
    elif any(encoder.changing for encoder in encoders):
        classes.append(starts)
    if "age" in sources and variables.initial_ages is not None:
        classes.append(variables.initial_ages)
    if any(parameter.detection for parameter in model.family.parameters):
        classes += histories.dot_keys
    return collapse(histories, classes, covariates, starts)


def _layout(model: Model, tracks: Tracks, cells: dict[str, Cells], entries: Entries) -> Layout:
    classes, occasions = tracks.begun.shape
    slots, states = (max(part.index.shape[axis] for part in cells.values()) for axis in (2, 3))
    index = np.zeros((classes, len(cells), occasions, slots, states), np.uint32)
    starts, parameters = starting_predictors(model, tracks, cells), model.family.parameters
    values, signs, first = [np.zeros(1)], [np.ones(1)], 1
    visits: list[Floats] = [np.ones(1)]
    for position, (parameter, part) in enumerate(zip(parameters, cells.values(), strict=True)):
        own = index[:, position, :, : parameter.slots]
        own[:] = np.where(part.index < 0, 0, part.index + first)
        values.append(np.where(part.free, starts[parameter.name], part.fixed))
        signs.append(np.full(len(part.links), 1.0 if parameter.probability else -1.0))
        begun = tracks.begun[:, -1:] if parameter.waits == ALWAYS else tracks.begun
        weights = np.broadcast_to(begun[:, :, None, None], own.shape).ravel()
        visits.append(sums_by(own.ravel().astype(np.int64), weights, first + len(part.links))[first:])
        first += len(part.links)

    empty = (np.zeros(0, np.int64),) * 3 + (np.zeros(0),)
    cell, column, covariate, value = map(np.concatenate, zip(empty, *entries.parts, strict=True))
    order = np.lexsort([covariate, cell])
    return Layout(
        entry_column=column[order].astype(np.uint32),
        entry_covariate=covariate[order].astype(np.uint32),
        entry_value=value[order],
        cell_entries=np.searchsorted(cell[order], np.arange(first + 1)).astype(np.uint32),
        cell_link=np.concatenate([[links.FIXED], *(part.links for part in cells.values())]),
        cell_value=np.concatenate(values),
        cell_interval=np.concatenate([[1.0], *(part.intervals for part in cells.values())]),
        cell_weight=np.concatenate(signs) / np.maximum(np.concatenate(visits), 1),
        cells=index.reshape(classes, len(cells), occasions, -1),
        parameter_waits=np.array([parameter.waits for parameter in parameters], np.int64),
        track_class=tracks.kind.astype(np.uint32),
        track_start=tracks.start,
        covariates=np.ascontiguousarray(np.vstack([part.T for part in entries.covariates])),
        track_spells=tracks.spells,
        spell_release=tracks.spell_release,
        spell_capture=tracks.spell_capture,
        spell_count=tracks.spell_count,
    )


def _keep_columns(layout: Layout, kept: Integers, columns: int) -> Layout:
    renumbered = np.full(columns + 1, -1)
    renumbered[np.append(kept, columns)] = np.arange(len(kept) + 1)
    column = renumbered[layout.entry_column]
    used = column >= 0
    return layout._replace(
        entry_column=column[used].astype(np.uint32),
        entry_covariate=layout.entry_covariate[used],
        entry_value=layout.entry_value[used],
        cell_entries=np.append(0, used.cumsum())[layout.cell_entries].astype(np.uint32),
    )
