"""Pooling identical records, so that without individual covariates the cost does not grow with animals."""

from collections.abc import Sequence

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.design.models import Model
from cmrcore.design.variables import CELL_SOURCES, Variables
from cmrcore.formulas.evaluation import parse_expression
from cmrcore.formulas.syntax import Node
from cmrcore.kernels.distinct import number_rows
from cmrcore.support.arrays import Array, Integers
from cmrcore.support.messages import at_key


def sources_used(variables: Variables, models: Sequence[Model]) -> frozenset[str]:
    """What the models use. A name that is not known is refused here, before any model is fitted."""
    sources: frozenset[str] = frozenset()
    for model in models:
        for predictor in model.predictors():
            with at_key(*model.keys.get(predictor.parameter.name, ())):
                conditions: list[Node] = [parse_expression(fix.where) for fix in predictor.spec.fix]
                sources |= variables.sources([*predictor.nodes, *conditions])
    return sources


def individual_covariates(variables: Variables, models: Sequence[Model]) -> list[str]:
    return sorted(sources_used(variables, models) - CELL_SOURCES)


def pooled_variables(variables: Variables) -> Variables:
    """For models that use no individual covariate."""
    histories, ages = variables.histories, variables.initial_ages
    keys = [histories.handling_key, *([] if ages is None else [ages])]
    numbers, first = distinct_histories(histories, keys)
    found = variables.over(
        histories.pooled(numbers, first), None if ages is None else ages[first], pooled=True
    )
    found.unpooled = variables.unpooled if variables.pooled else (histories, numbers)
    return found


def distinct_histories(histories: Histories, keys: Sequence[Array]) -> tuple[Integers, Integers]:
    """Number the distinct histories among records that agree in `keys`."""
    words = np.zeros((histories.records, -(-histories.occasions // 8)), np.int64)
    words.view(np.int8)[:, : histories.occasions] = histories.codes
    return number_rows([*keys, *words.T], histories.records)
