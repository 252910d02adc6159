"""Building a model's design: tracks, then each parameter's cells, then one layout for the kernels."""

import numpy as np
from scipy.linalg import lapack

from cmrcore.design.basis import find_basis
from cmrcore.design.cells import Cells, Encoder, find_cells, largest_fixed_sum
from cmrcore.design.design import Design, total
from cmrcore.design.entries import Entries
from cmrcore.design.models import Model
from cmrcore.design.tracks import Tracks, collapse
from cmrcore.design.variables import Variables
from cmrcore.kernels import links
from cmrcore.kernels.cell_sums import cell_sums
from cmrcore.kernels.layout import Layout
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Integers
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

    random = np.isin(
        np.arange(len(labels)), [column for effect in entries.random for column in effect.columns]
    )
    distance = total(layout, [cell_sums], np.zeros(len(labels)), 0.0, jobs)
    if not np.isfinite(distance.hessian).all():
        raise InputError(f"a variable of the model {model.name} is too large to square. Rescale it.")
    basis = find_basis(-distance.hessian, entries.centring, random)
    kept, dropped = basis.kept, [":".join(label) for label in np.delete(labels, basis.kept, axis=0)]
    metric = -distance.hessian[np.ix_(kept, kept)] + np.diag(1.0 * random[kept])
    # The nearest that the columns come to the starting values, with random effects held at 0.
    held = metric + np.diag(1e6 * random[kept])
    return Design(
        family=model.family,
        variables=variables,
        tracks=tracks,
        cells=cells,
        layout=_keep_columns(layout, kept, len(labels)) if dropped else layout,
        labels=labels,
        basis=basis,
        metric=metric,
        start=lapack.dposv(held, distance.gradient[kept])[1] if len(kept) else np.zeros(0),
        spread=np.where(entries.spread[kept] > 0, entries.spread[kept], 1),
        random=[effect._replace(columns=np.searchsorted(kept, effect.columns)) for effect in entries.random],
        notes=_notes(model, cells, dropped),
        jobs=jobs,
    )


def _collapsed(model: Model, variables: Variables) -> tuple[Tracks, dict[str, Cells]]:
    encoders = {
        predictor.parameter.name: Encoder(predictor, model.family, variables)
        for predictor in model.predictors()
    }
    tracks, cells = _tracks(model, list(encoders.values()), variables), {}
    for name, encoder in encoders.items():
        with at_key(*model.keys.get(name, ())):
            cells[name] = find_cells(encoder, tracks)
    return tracks, cells


def _notes(model: Model, cells: dict[str, Cells], dropped: list[str]) -> list[Note]:
    notes = [
        warning(
            f"{model.name}: '{where}' holds for no {name} that an animal can reach, so it fixes nothing. "
            "Check the times."
        )
        for name, part in cells.items()
        for where in part.idle_fixes()
    ]
    if dropped:
        notes.append(notice(f"{model.name}: dropped columns that are zero or aliased: {listing(dropped)}."))
    return notes


def _tracks(model: Model, encoders: list[Encoder], variables: Variables) -> Tracks:
    histories, from_release = variables.histories, model.family.conditions_on_release
    sources: set[str] = set()
    covariates = []
    for encoder in encoders:
        with at_key(*model.keys.get(encoder.predictor.parameter.name, ())):
            sources |= encoder.sources
            covariates += encoder.track_keys()
    classes: list[Array] = []
    if sources & {"age", "cohort"} or (from_release and any(encoder.changing for encoder in encoders)):
        classes.append(histories.first)
    if "age" in sources and variables.initial_ages is not None:
        classes.append(variables.initial_ages)
    tracks = collapse(histories, classes, covariates, from_release)
    if not model.family.individual_covariates and len(tracks) > len(histories.group_labels):
        raise InputError(
            "the dots differ among animals of one group, so it is not known when those never caught were "
            "sampled. State 'likelihood: conditional', or split the group.",
            histories.source,
        )
    return tracks


def _layout(model: Model, tracks: Tracks, cells: dict[str, Cells], entries: Entries) -> Layout:
    states = max(part.index.shape[2] for part in cells.values())
    index = np.zeros((len(tracks.class_record), len(cells), tracks.histories.occasions, states), np.uint32)
    guess = model.family.guess(tracks)
    values, signs, first = [np.zeros(1)], [np.ones(1)], 1
    for position, (name, part) in enumerate(cells.items()):
        index[:, position] = np.where(part.index < 0, 0, part.index + first)
        start = model.parameters[name].start
        never_seen = part.encoder.predictor.parameter.never_seen
        with at_key(*model.keys.get(name, ())):
            real = _real_start(start, tracks, never_seen) if isinstance(start, float) else guess[name]
        shared = "mlogit" in part.encoder.predictor.parameter.links and not isinstance(start, float)
        left = max(1 - largest_fixed_sum(part), 1e-6) if shared else 1  # for the free shares
        scales = links.on_link_scales(np.array(real * left))
        scales[links.MLOGIT] = np.log(real / max(1 - (tracks.histories.occasions - 1) * real, 1e-3))
        values.append(np.where(part.free, scales[part.links], part.fixed))
        signs.append(np.full(len(part.links), -1.0 if never_seen else 1.0))
        first += len(part.links)
    visits = np.bincount(
        index.ravel(), np.broadcast_to(tracks.begun[:, None, :, None], index.shape).ravel(), first
    )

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
        cell_weight=np.concatenate(signs) / np.maximum(visits, 1),
        cells=index,
        track_class=tracks.kind.astype(np.uint32),
        track_start=tracks.start,
        covariates=np.ascontiguousarray(np.vstack([part.T for part in entries.covariates])),
        track_spells=tracks.spells,
        spell_release=tracks.spell_release,
        spell_capture=tracks.spell_capture,
        spell_count=tracks.spell_count,
    )


def _real_start(start: float, tracks: Tracks, never_seen: bool) -> float:
    if never_seen:
        return max(1.0, start - float(tracks.caught_by_group.mean()))
    if not 0 < start < 1:
        raise InputError(f"a starting probability must lie between 0 and 1, not {start:g}.")
    return start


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
