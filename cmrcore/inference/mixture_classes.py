"""Mixture classes that two models number differently, and so cannot be averaged."""

import itertools
import random
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cmrcore.design.family import Family
from cmrcore.design.variables import Variables
from cmrcore.formulas.syntax import Node
from cmrcore.inference.expressions import RUNNING, SUMMARIES, is_selection, parse_derived
from cmrcore.inference.operands import behind
from cmrcore.inference.ranges import OPERATORS
from cmrcore.support.messages import Note, listing, warning


def unlike_classes(
    tables: dict[str, pd.DataFrame], expressions: Mapping[str, str], family: Family, variables: Variables
) -> tuple[list[tuple[str, str]], list[Note]]:
    """The models, each with a parameter or an expression, that an average must leave out."""
    parameters, notes = _other_classes(tables), []
    found = list(parameters)
    for name, text in expressions.items():
        root = parse_derived(text, family)
        models = dict.fromkeys(model for model, parameter in parameters if parameter in root.names)
        is_indirect = "mixture" in behind(variables, {*root.names} - {"mixture"})
        if models and (is_indirect or not _treats_classes_alike(root, family.mixtures)):
            found += [(model, name) for model in models]
            notes.append(
                warning(
                    f"The average of '{name}' leaves out {listing(models, 2)}, whose mixture classes may be "
                    "numbered otherwise than the best model's. `derived` has each model's own."
                )
            )
    return found, notes


def _other_classes(tables: dict[str, pd.DataFrame]) -> list[tuple[str, str]]:
    """The models and parameters whose mixture classes need not be those of the best model that has any.

    Each numbers its classes by its own first parameter that differs, so one's class 1 may be another's 2.
    """
    real, weights = tables["real"], tables["models"].set_index("model")["weight"].dropna()
    real = real[real["model"].isin(weights.index) & (real["parameter"] != "pi")]
    means = real.groupby(["model", "parameter", "mixture"])["estimate"].mean().unstack()
    orders: dict[str, dict[str, list[int]]] = {}
    for (model, name), values in zip(means.index, means.to_numpy(), strict=True):
        if np.ptp(values) > 1e-6:
            orders.setdefault(model, {})[name] = values.argsort().tolist()
    best = next((orders[model] for model in weights.index if model in orders), {})
    return [
        (model, name)
        for model, own in orders.items()
        if not any(own[name] == best.get(name) for name in own)
        for name in ("pi", *own)
    ]


@np.errstate(all="ignore")
def _treats_classes_alike(root: Node, classes: int) -> bool:
    """Whether it keeps its value, for arbitrary estimates, when two classes trade their numbers."""
    orders = [list(range(classes)) for _ in range(classes)]
    for first, second in itertools.pairwise(range(classes)):
        orders[second][first], orders[second][second] = second, first
    values = [_trial_value(root, order) for order in orders]
    return bool(np.allclose(values, values[0], rtol=1e-9, atol=0))


def _trial_value(node: Node, order: Sequence[int]) -> np.complex128:
    """It is complex, so that every logarithm and root exists."""
    if node.kind == "number":
        return np.complex128(float(node.word))
    if is_selection(node):
        return np.complex128(_trial_estimate(node, order))
    if node.calls(*SUMMARIES, *RUNNING):  # each stands for some function of its own, and sums for linear ones
        value, size = (
            _trial_value(node.arguments[0], order),
            _arbitrary(node.word, *(over.text for over in node.arguments[1:])),
        )
        return value**size if "prod" in node.word else value * size
    first, *rest = (_trial_value(argument, order) for argument in node.arguments)
    if rest:
        return np.complex128(OPERATORS[node.word](first, rest[0]))
    return np.complex128(-first if node.word == "-" else getattr(np, node.word, np.positive)(first))


def _trial_estimate(node: Node, order: Sequence[int]) -> float:
    """NaN if its class is not named by `mixture ==`. Only the first class of pi needs no name."""
    name, rest = node.names[0], node.text
    chosen = [each for each in node.walk() if each.calls("==") and each.names == ("mixture",)]
    if "mixture" not in node.names and name != "pi":
        return _arbitrary(rest)
    words = [part.word for each in chosen for part in each.arguments if part.word != "mixture"]
    if len(words) != ("mixture" in node.names) or not {*words} <= {str(own + 1) for own in order}:
        return np.nan
    own = order[int(words[0]) - 1 if words else 0]
    for each in chosen:
        rest = rest.replace(each.text, "").removesuffix("[]")
    values = [_arbitrary(rest, number) for number in range(len(order))]
    return values[own] / (sum(values) if name == "pi" else 1)


def _arbitrary(*key: object) -> float:
    return random.Random(str(key)).uniform(0.1, 0.9)
