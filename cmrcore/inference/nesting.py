"""Whether one model is a special case of another."""

import numpy as np

from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.fitting.identifiability import irregular_point
from cmrcore.formulas.values import raw
from cmrcore.kernels.links import FIXED, MLOGIT, from_links, to_links
from cmrcore.support.arrays import Floats, Integers, distinct_rows

_MOST_VALUES = 2e7


def is_nested(reduced: Design, general: Design, without: tuple[str, str] | None = None) -> bool:
    """Whether `general` can take the values that `reduced` has at some irregular coefficients.

    It must do so with the coefficient of the parameter and term `without` at 0.
    """
    if not _effects(reduced) <= _effects(general) or not (equations := _equations(reduced, general)):
        return False
    matrix, target = equations
    limits = np.isinf(target)
    if without:
        held = general.basis.to_reported[general.terms.index(without), general.fixed_effects]
        held = held / general.spread[general.fixed_effects]
        return not limits.any() and _solves(np.vstack([matrix, held / abs(held).max()]), np.append(target, 0))
    # A value fixed at 0 or 1 is a limit of the general model's, if that can go there and move no other.
    return _solves(matrix[~limits], target[~limits]) and _solves(matrix, np.sign(target) * limits)


def is_at_an_edge(reduced: Design, general: Design) -> bool:
    """Whether `reduced` fixes a value at an end of its range, where `general` estimates it."""
    equations = _equations(reduced, general)
    return equations is not None and bool(np.isinf(equations[1]).any())


def _solves(matrix: Floats, target: Floats) -> bool:
    if not target.any():
        return True
    return bool(abs(matrix @ np.linalg.lstsq(matrix, target, rcond=None)[0] - target).max() < 1e-6)


def _effects(design: Design) -> set[tuple[str, str, bool]]:
    """One that two parameters share is no special case of one for each, nor the other way round."""
    owners = {name: getattr(cells.encoder.predictor, "owner", "") for name, cells in design.cells.items()}
    return {
        (effect.parameter, effect.term, bool(owners[effect.parameter]) or effect.parameter in owners.values())
        for effect in (*design.random, *design.animal_effects)
    }


def _equations(reduced: Design, general: Design) -> tuple[Floats, Floats] | None:
    """Rows of the general model, and the link-scale values that they must take; None if they cannot."""
    if _slot_labels(reduced) != _slot_labels(general):
        return None
    point = irregular_point(reduced, 0)
    for effect in reduced.random:
        point[effect.columns] = 0
    records = _telling_records(reduced, general)
    rows, targets, zero = [], [], np.zeros(len(general.start))
    for parameter in general.cells:
        links, intervals, wanted = _linear_predictors(reduced, parameter, point, records)
        general_links, general_intervals, free = _linear_predictors(general, parameter, zero, records)
        links, general_links, eta, offset, power = np.broadcast_arrays(
            links, general_links, wanted.value, free.value, intervals / general_intervals
        )
        reached = (links >= 0) & (general_links >= 0)
        fixed = reached & (general_links == FIXED)
        if (links[fixed] != FIXED).any() or not np.allclose(eta[fixed] ** power[fixed], offset[fixed]):
            return None
        target = _relinked(eta, links, general_links, power, general.family.parameter(parameter).probability)
        used = reached & ~fixed
        rows.append(
            np.broadcast_to(free.jacobian, (*used.shape, len(general.start)))[used][:, general.fixed_effects]
        )
        targets.append((target - offset)[used])
    matrix, target = np.concatenate(rows) / general.spread[general.fixed_effects], np.concatenate(targets)
    return None if np.isnan(target).any() else (matrix, target)


def _slot_labels(design: Design) -> list[list[float]]:
    return [
        raw(column).tolist()
        for parameter in design.family.parameters
        for column in parameter.by_slot.values()
    ]


def _telling_records(reduced: Design, general: Design) -> Integers:
    histories = general.tracks.histories
    keys = [reduced.tracks.of_record, general.tracks.of_record, histories.first]
    records = distinct_rows(keys, histories.records)[1]
    most = _MOST_VALUES // (
        2 * general.layout.cells[0, 0].size * (len(general.start) + len(reduced.start) + 1)
    )
    return records[:: int(len(records) // max(most, 1)) + 1]


def _linear_predictors(
    design: Design, parameter: str, point: Floats, records: Integers
) -> tuple[Integers, Floats, Dual]:
    """Record x occasion x slot x td: the link, -1 if not reached; the interval; and the link-scale value."""
    layout, tracks = design.layout, design.tracks.of_record[records]
    family, cells = design.family, design.cells_of(parameter, tracks)
    starts = family.starts(design.tracks.histories)[records, None] + family.parameter(parameter).waits
    links, eta = design.linear_predictors(parameter, point, tracks)
    links[(cells == 0) | (np.arange(cells.shape[1]) < starts)[:, :, None, None]] = -1
    return links, np.where(links < 0, 1, layout.cell_interval[cells]), eta


def _relinked(eta: Floats, links: Integers, wanted: Integers, power: Floats, probability: bool) -> Floats:
    """`power` is the ratio of the two models' intervals."""
    values = abs(from_links(np.maximum(links, 0), eta)[0]) ** power
    converted = to_links(np.maximum(wanted, 0), values)
    edge = (links == FIXED) & ((values == 0) | (values == 1) & probability)
    converted = np.where(edge, np.copysign(np.inf, values - 0.5), converted)
    multinomial = ((links == MLOGIT) | (wanted == MLOGIT)) & ~np.isinf(converted)
    return np.where((links == wanted) & (power == 1), eta, np.where(multinomial, np.nan, converted))
