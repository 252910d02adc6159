"""Where a formula may not be the model that an R user means by it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cmrcore.data.histories import Histories, format_number
from cmrcore.design.cells import Encoder
from cmrcore.design.design import Design
from cmrcore.design.family import Family
from cmrcore.design.predictors import FormulaPredictor
from cmrcore.design.short_intervals import cell_predictors
from cmrcore.design.variables import BUILT_INS, Variables
from cmrcore.fitting.identifiability import irregular_point
from cmrcore.formulas.syntax import Node
from cmrcore.formulas.terms import Formula
from cmrcore.kernels.layout import entry_cells
from cmrcore.kernels.links import SIN
from cmrcore.support.messages import InputError, Note, listing, notice, warning

_FEWEST_PER_LEVEL = 2
_MOST_LEVELS = 12


def formula_cautions(design: Design) -> Iterator[Note]:
    for name, cells in design.cells.items():
        encoder = cells.encoder
        if isinstance(encoder.predictor, FormulaPredictor) and cells.free.any():
            yield from _hidden_series(encoder)
            yield from _logicals(name, encoder, encoder.predictor.formula)
            yield from _numbered_levels(encoder, encoder.predictor.formula)
            yield from _knots(encoder)
    yield from _periodic(design)
    animals = design.tracks.animals.sum()
    for effect in design.random:
        if animals < _FEWEST_PER_LEVEL * len(effect.columns):
            yield warning(
                f"The random effect of {effect.term} in {effect.parameter} has about one animal to a level. "
                "The Laplace approximation is then poor, and its variance can be several times too small."
            )


def _periodic(design: Design) -> Iterator[Note]:
    """The sin link is safe only where each distinct rate has a coefficient of its own."""
    layout, size = design.layout, len(design.start)
    if not (periodic := layout.cell_link == SIN).any():
        return
    entries = periodic[entry_cells(layout)] & (layout.entry_column < size)
    rates = np.unique(cell_predictors(layout, irregular_point(design, 0))[periodic].round(12))
    if layout.entry_covariate[entries].any() or len(rates) > len(np.unique(layout.entry_column[entries])):
        yield warning(
            "The sin link is periodic. With a trend, a covariate or additive effects, rates can rise and "
            "fall where the model means them to go one way, and there are many maxima. Use the logit link."
        )


def _parts(encoder: Encoder) -> list[Node]:
    """Of the formula, and of the definitions under `design` that it reaches."""
    parts, definitions = [*encoder.predictor.nodes], dict(encoder.variables.design)
    for node in parts:
        parts += [definitions.pop(name) for name in node.names if name in definitions]
    return [part for node in parts for part in node.walk()]


def _hidden_series(encoder: Encoder) -> Iterator[Note]:
    variables = encoder.variables
    for name in dict.fromkeys(part.word for part in _parts(encoder) if part.kind == "name"):
        series = variables.time_varying if name in variables.built_ins else {}
        if stems := [
            each for each in (f"data_{name}", f"{name}_", f"{name}.") if len(series.get(each, ())) > 1
        ]:
            columns = listing(series[stems[0]].values(), 3)
            yield warning(
                f"A formula uses the built-in '{name}', and not the columns {columns}. To use those, write "
                f"{stems[0]}."
            )
        elif _is_by_occasion(variables, name):
            yield warning(
                f"'{name}' has a column for each occasion, but its numbers are taken as sessions. For a "
                f"value on each occasion, end each name in the session and the occasion, as in {name}11."
            )
        elif name in _mistakable(variables) and f"data_{name}" in variables.histories.variables:
            yield warning(
                f"A formula uses the built-in '{name}', and not the data's column of that name. To use the "
                f"column, write data_{name}."
            )


def _is_by_occasion(variables: Variables, name: str) -> bool:
    """In a robust design, the first few of these columns would pass for those of the sessions."""
    histories = variables.histories
    if name not in variables.time_varying or histories.intervals.all():
        return False
    return all(f"{name}{number + 1}" in variables.columns for number in range(histories.occasions))


def _mistakable(variables: Variables) -> tuple[str, ...]:
    """A column `age` that gives the initial age is already part of the built-in one."""
    return ("cohort", "Cohort", *(("age", "Age") if variables.initial_ages is None else ()))


def _logicals(parameter: str, encoder: Encoder, formula: Formula) -> Iterator[Note]:
    """R takes a logical for a factor, which differs from 0/1 wherever it keeps both its levels."""
    codings, logicals = encoder.codings, encoder.variables.histories.logicals
    has_intercept = formula.intercept or any(
        len(term) == 1 and codings[term[0]].levels for term in formula.terms
    )
    for position, term in enumerate(formula.terms):
        for node in term:
            if node.text not in logicals or codings[node].levels:
                continue
            if not formula.uses_contrasts(position, node) or (len(term) == 1 and not has_intercept):
                yield warning(
                    f"In {parameter}, the TRUE/FALSE column '{node.text}' counts as 1 and 0, so the term "
                    f"{':'.join(part.text for part in term)} has no coefficient for FALSE, as it would in R. "
                    f"For R's model, write factor({node.text})."
                )


def _numbered_levels(encoder: Encoder, formula: Formula) -> Iterator[Note]:
    """Sites and years are often numbered, and MARK would have them as groups."""
    columns = encoder.variables.columns
    for name in dict.fromkeys(node.word for term in formula.terms for node in term if node.kind == "name"):
        if not isinstance(values := columns.get(name), np.ndarray):
            continue
        if (values[:100] % 1 == 0).all() and 2 < len(levels := np.unique(values)) <= _MOST_LEVELS:
            yield notice(
                f"'{name}' holds the numbers {listing(map(format_number, levels), 4)}, so it gets one slope. "
                f"For a rate at each, list it under `groups`, or write factor({name})."
            )


def _knots(encoder: Encoder) -> Iterator[Note]:
    for node in _parts(encoder):
        by_quantile = "knots" not in node.keywords and (
            "df" in node.keywords or node.keywords[:2] == ("", "")
        )
        if node.calls("ns", "bs") and by_quantile and not encoder.variables.covariates([node]):
            yield notice(
                f"The knots of {node.text} count each distinct value once. RMark counts it once for each "
                "cohort, and so fits another curve. State `knots` to get the same one in both."
            )


@contextmanager
def naming_renamed(histories: Histories, family: Family) -> Iterator[None]:
    """A refusal about a built-in variable may come of taking it for the data's column of that name."""
    try:
        yield
    except InputError as error:
        words = set(re.findall(r"\w+", error.message))
        for name, source in (BUILT_INS | family.variables).items():
            if (
                f"data_{name}" in histories.variables
                and f"data_{name}" not in words
                and {name, source} & words
            ):
                error.message += f" The data's own column '{name}' is called data_{name}."
        raise
