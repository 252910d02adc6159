"""`real_columns:` design variables beside the real parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmrcore.design.design import Design
from cmrcore.design.family import SLOT
from cmrcore.design.quantities import Quantities
from cmrcore.design.real import key_labels, real_parameter, real_sources
from cmrcore.design.rows import grid
from cmrcore.formulas.syntax import variable
from cmrcore.formulas.values import Factor, raw
from cmrcore.support.messages import InputError, at_key


def labelled_parameter(design: Design, name: str, headings: dict[str, str]) -> Quantities:
    """With rows enough for each variable to have one value. `headings` are the variables' columns."""
    if not headings:
        return real_parameter(design, name)
    variables, encoder, parameter = (
        design.variables,
        design.cells[name].encoder,
        design.family.parameter(name),
    )
    with at_key("real_columns"):
        if covariates := variables.covariates(map(variable, headings)):
            raise InputError(f"the individual covariate '{covariates[0]}' has no one value. Use 'predict'.")
        needs = {shown: variables.sources([variable(shown)]) for shown in headings}
        allowed = {"group", SLOT, *parameter.built_ins}
        needs = {shown: sources for shown, sources in needs.items() if sources <= allowed}
        sources = real_sources(design, name).union(*needs.values())
        rows = grid(variables, design.family, parameter, sources, np.arange(variables.histories.records))
        labels = key_labels(rows := replace(rows, learnt=encoder.learnt), sources)
        for shown in needs:
            try:
                column = rows.lookup(shown)
            except InputError:
                if SLOT in needs[shown]:  # it names a state or class that this parameter does not have
                    continue
                raise
            if raw(column).ndim > 1:
                raise InputError(f"'{shown}' is several columns, so it cannot be shown.")
            labels[headings[shown]] = (
                np.array([*column.levels, None], object)[column.codes]
                if isinstance(column, Factor)
                else column
            )
    return replace(real_parameter(design, name, rows), labels=labels)


def headings_of(names: Sequence[str], taken: set[str]) -> dict[str, str]:
    return {name: f"design_{name}" if name in taken else name for name in names}
