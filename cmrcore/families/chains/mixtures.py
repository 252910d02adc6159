"""Any chain, for animals that each belong for life to one of several hidden classes."""

import itertools
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from cmrcore.design.design import Design
from cmrcore.design.family import SHARED_LINKS, Parameter, Share
from cmrcore.families.chains.declaration import REST, START, Arc, Chain, Chance, Stage, matrix, rate
from cmrcore.formulas.values import measured_factor, take
from cmrcore.kernels.links import FIXED, MLOGIT, from_links, to_links
from cmrcore.support.arrays import Floats, Integers, distinct_rows

_VALUES_COMPARED = 5_000_000


def proportions(classes: int) -> Parameter:
    """The last class has the rest."""
    own = Parameter(
        "pi",
        timeless=True,
        built_ins=(),
        by_slot={"mixture": measured_factor(np.arange(1.0, classes))},
        meaning="Proportion in the class",
    )
    share = Share(tuple(("pi", slot) for slot in range(classes - 1)))
    return (
        own
        if classes == 2
        else replace(own, links=SHARED_LINKS, formula="~mixture", shares=(share,) * (classes - 1))
    )


def by_class(parameters: tuple[Parameter, ...], classes: int) -> tuple[Parameter, ...]:
    """Each parameter with its slots repeated for every class. A number of animals belongs to none."""
    slots = {parameter.name: parameter.slots for parameter in parameters}

    def repeated(parameter: Parameter) -> Parameter:
        mixture, slot = np.divmod(np.arange(classes * parameter.slots), parameter.slots)
        labels = {name: take(column, slot) for name, column in parameter.by_slot.items()}
        shares = tuple(
            share and Share(tuple((name, own * slots[name] + at) for name, at in share.members), share.total)
            for own in range(classes)
            for share in parameter.shares
        )
        return replace(parameter, by_slot=labels | {"mixture": measured_factor(mixture + 1.0)}, shares=shares)

    return tuple(repeated(parameter) if parameter.probability else parameter for parameter in parameters)


def class_draw(source: Hashable, classes: int) -> list[Arc]:
    """From one state, to that state in each class."""
    chances: list[Chance | str] = [*(rate("pi", slot) for slot in range(classes - 1)), REST]
    return matrix([source], [(source, own) for own in range(classes)], [chances])


def stage_by_class(stage: Stage, parameters: tuple[Parameter, ...], classes: int) -> Stage:
    """`parameters` are those of `by_class`. Each state becomes a pair of itself and a class."""
    strides = {each.name: each.slots // classes for each in parameters if "mixture" in each.by_slot}

    def moved(chance: object, own: int) -> object:
        if not isinstance(chance, Chance):
            return chance
        if chance.operation in ("rate", "unit"):
            name, slot = chance.operands
            return Chance(chance.operation, (name, own * strides.get(name, 0) + slot))
        return Chance(chance.operation, tuple(moved(operand, own) for operand in chance.operands))

    return [
        [
            Arc((arc.source, own), (arc.target, own), moved(arc.chance, own), arc.event)  # type: ignore[arg-type]
            for own in range(classes)
            for arc in step
        ]
        for step in stage
    ]


def chain_by_class(chain: Chain, parameters: tuple[Parameter, ...], classes: int) -> Chain:
    stages = {id(stage): stage for stage in (chain.opening, chain.passage, *chain.passages.values())}
    mixed = {key: stage_by_class(stage, parameters, classes) for key, stage in stages.items()}
    return Chain(
        [(state, own) for own in range(classes) for state in chain.states],
        [class_draw(START, classes), *mixed[id(chain.opening)]],
        mixed[id(chain.passage)],
        {occasion: mixed[id(stage)] for occasion, stage in chain.passages.items()},
        [(state, own) for own in range(classes) for state in chain.seen],
        first_event_given=not chain.opens_by_chance,
    )


def relabellings(design: Design, coefficients: Floats, classes: int, periods: Integers) -> list[Floats]:
    """Coefficients that put the classes in rising order: in each group and period, or over several.

    They give the same likelihood only if the model treats the classes alike, which the caller must check.
    """
    most = 1 + _VALUES_COMPARED // (design.layout.cells[0].size * (len(coefficients) + 1))
    tracks = np.union1d(
        distinct_rows([design.tracks.kind], len(design.tracks))[1],
        np.arange(len(design.tracks))[:: 1 + len(design.tracks) // most],
    )
    mixed = [each.name for each in design.family.parameters if "mixture" in each.by_slot]
    predictors = {name: design.linear_predictors(name, coefficients, tracks) for name in mixed}
    groups = design.tracks.group[tracks]
    levels = [_levels(links, eta.value, classes) for name, (links, eta) in predictors.items() if name != "pi"]
    telling = next((own for own in levels if np.ptp(own.sum(axis=0), axis=1).max() > 1e-6), levels[0])
    # The finest ordering comes first, and the last is one order for all groups and periods.
    spannings = [periods, 0 * periods] if periods.any() else [periods]
    found = []
    for spans, sets in itertools.product(spannings, [groups, 0 * groups]):
        totals = np.zeros((sets.max() + 1, spans.max() + 1, classes))
        np.add.at(totals, (sets[:, None], spans), telling)
        order = totals.argsort(axis=2, kind="stable")[sets[:, None], spans]
        if (order == np.arange(classes)).all():
            break
        rows, changes = [], []
        for name, (links, eta) in predictors.items():
            target = (
                _reordered_proportions(links, eta.value, order)
                if name == "pi"
                else _reordered(eta.value, order)
            )
            rows.append(eta.jacobian[links != FIXED])
            changes.append(np.nan_to_num(target - eta.value, posinf=40, neginf=-40)[links != FIXED])
        found.append(
            coefficients + np.linalg.lstsq(np.concatenate(rows), np.concatenate(changes), rcond=None)[0]
        )
    return found


def _levels(links: Integers, etas: Floats, classes: int) -> Floats:
    """Track x occasion x class: the sum of a parameter's values."""
    return np.asarray(from_links(links, etas)[0].reshape(*etas.shape[:2], classes, -1).sum(axis=3))


def _reordered(values: Floats, order: Integers) -> Floats:
    by_class = values.reshape(*values.shape[:2], order.shape[2], -1)
    return np.take_along_axis(by_class, order[..., None], axis=2).reshape(values.shape)


def _reordered_proportions(links: Integers, etas: Floats, order: Integers) -> Floats:
    if (links == MLOGIT).any():
        moved = _reordered(np.concatenate([etas, 0 * etas[:, :, :1]], axis=2), order)
        return moved[:, :, :-1] - moved[:, :, -1:]
    values = from_links(links, etas)[0]
    moved = _reordered(np.concatenate([values, 1 - values.sum(axis=2, keepdims=True)], axis=2), order)
    return to_links(links, moved[:, :, :-1])
