"""One fitted model as rows of the result tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd

from cmrcore.design.animal_effects import DEVIATION
from cmrcore.design.design import Design
from cmrcore.design.models import Model
from cmrcore.design.quantities import Quantities, join
from cmrcore.design.variables import Variables
from cmrcore.fitting.fitted import Fit
from cmrcore.inference.advice import BARELY_DETERMINED, HELD, MEANINGS, SEVERAL_MAXIMA
from cmrcore.inference.animal_effects import animal_effect_tables
from cmrcore.inference.bootstrap import Errors, error_source
from cmrcore.inference.estimates import Confidence, Estimates, coefficients, estimate
from cmrcore.inference.prediction import predictions
from cmrcore.inference.saturated import fit_statistics
from cmrcore.inference.schemas import RESULT_COLUMNS, SCHEMAS, formula_column
from cmrcore.running.cautions import formula_cautions
from cmrcore.running.clock import in_own_times
from cmrcore.running.real_columns import headings_of, labelled_parameter
from cmrcore.settings.analysis import Analysis
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Floats
from cmrcore.support.messages import Note, notice, warning
from cmrcore.support.tables import Columns, Schema, make_table, stack

_DERIVED_PROFILES = 20  # a step along one costs many passes, and far more with individual covariates


@dataclass
class ModelTables:
    """What one model adds to the results. Until the tables are built, `group` holds each group's number."""

    tables: dict[str, Columns]
    notes: list[Note] = field(default_factory=list)
    covariances: dict[str, tuple[str, Array, Floats]] = field(default_factory=dict)  # by table

    @property
    def is_flagged(self) -> bool:
        statuses = (columns["status"].tolist() for columns in self.tables.values() if "status" in columns)
        return bool(self.tables["models"]["message"][0]) or not MEANINGS.keys().isdisjoint(chain(*statuses))


def unfitted(model: Model, message: str, why: str, **known: object) -> ModelTables:
    """Only a row of `models`, and a warning."""
    return ModelTables({"models": _model_row(model, False, message, known)}, [warning(why)])


def _model_row(model: Model, converged: bool, message: str | None, known: Mapping[str, object]) -> Columns:
    row = {"model": model.name, "family": model.family.name, "converged": converged, "message": message}
    formulas = {formula_column(name): spec.formula for name, spec in model.parameters.items()}
    return {
        name: np.array([value], object if isinstance(value, str | None) else None)
        for name, value in {**row, **known, **formulas}.items()
    }


def tabulate(fit: Fit, variables: Variables, analysis: Analysis, confidence: Confidence) -> ModelTables:
    model, design = fit.model, fit.design
    fit = fit if model.npar is None else replace(fit, npar=model.npar)
    search = {"starts": fit.starts, "starts_agreed": fit.agreed, "n_columns": fit.n_columns}
    summary = {**fit_statistics(fit, variables), **search}
    if not fit.converged:
        why = f"{model.name} did not converge, so it has no estimates or rank. Simplify it, or give 'start'."
        return unfitted(model, "no maximum was found", why, **summary)
    made = ModelTables({}, [*design.notes, *formula_cautions(design)])
    errors = error_source(fit, analysis.ci, confidence.chat, made.notes)
    _add_coefficients(made, fit, confidence, errors)
    doubts = model.family.doubts(design, fit.coefficients)
    made.notes += [warning(f"{model.name}: {doubt}") for doubt in doubts]
    own = model.family.derived(design)
    real = _real_parameters(design, own, analysis)
    _add_estimates(made, model, "real", errors(estimate(fit, real, confidence)))
    if derived := _derived_values(made, fit, own, analysis):
        _add_derived(made, fit, join(derived), confidence, errors)
        made.tables["derived"] = in_own_times(made.tables["derived"], variables.clock)
    if analysis.predict:
        made.tables["predictions"] = predictions(fit, analysis.predict, confidence, errors)
    if analysis.residuals:
        from cmrcore.inference.residuals import residual_tables

        made.tables |= residual_tables(fit)
    made.tables |= model.family.further_tables(design, fit.coefficients, analysis)
    made.tables["models"] = _model_row(model, True, _message(fit, made.tables["real"]), summary)
    for columns in made.tables.values():
        columns["model"] = np.full(len(next(iter(columns.values()))), model.name, object)
    return made


def _real_parameters(design: Design, own: Mapping[str, Quantities], analysis: Analysis) -> Quantities:
    """`own` is what the family derives, of which some may stand among the parameters."""
    taken = {*RESULT_COLUMNS, *design.family.labels, *design.variables.histories.groups}
    headings = headings_of(analysis.real_columns, taken)
    parameters = [labelled_parameter(design, name, headings) for name in design.cells]
    return join([*parameters, *filter(None, [own.get("real")])])


def _derived_values(
    made: ModelTables, fit: Fit, own: Mapping[str, Quantities], analysis: Analysis
) -> list[Quantities]:
    """The family's, and then the user's."""
    derived = [own["derived"]] if "derived" in own else []
    if analysis.derive:
        from cmrcore.inference.expressions import named_expressions

        derived += named_expressions(fit.design, own, analysis.derive, made.notes, fit.model.name)
    return derived


def _add_coefficients(made: ModelTables, fit: Fit, confidence: Confidence, errors: Errors) -> None:
    design = fit.design
    found = estimate(fit, coefficients(fit, design.fixed_effects), confidence, 0 if design.random else np.inf)
    found = errors(found)
    columns = found.columns()
    made.tables["beta"] = columns
    made.covariances["beta"] = (
        fit.model.name,
        columns["parameter"] + ":" + columns["term"],
        found.covariance(),
    )
    if design.random:
        _add_random_effects(made, fit, confidence)
    if design.animal_effects:
        tables = animal_effect_tables(fit, confidence)
        for limit in ("lcl", "ucl"):  # a Wald interval of a deviation would run below 0
            columns[limit][columns["parameter"] == DEVIATION] = np.sqrt(tables["variance"][limit])
        for name, own in tables.items():
            made.tables[name] = stack([*filter(None, [made.tables.get(name)]), own])


def _add_random_effects(made: ModelTables, fit: Fit, confidence: Confidence) -> None:
    from cmrcore.inference.mixed_profile import coefficient_interval, variance_rows

    design, beta = fit.design, made.tables["beta"]
    for row in np.flatnonzero((beta["status"] == "ok") & confidence.profile):
        beta["lcl"][row], beta["ucl"][row] = coefficient_interval(
            fit, design.fixed_effects[row], beta["se"][row], confidence.rise
        )
    effects = np.concatenate([effect.columns for effect in design.random])
    names = np.concatenate([[effect.term] * len(effect.columns) for effect in design.random])
    made.tables["random"] = estimate(fit, coefficients(fit, effects), confidence.wald_only).columns() | {
        "effect": names
    }
    rows = variance_rows(fit, confidence.rise)
    made.notes += [
        warning(
            f"In {fit.model.name} the variance of {row['term']} in {row['parameter']} is on the "
            "boundary, at 0: sampling error alone accounts for the differences. It still counts as a "
            "parameter."
        )
        for row in rows
        if row["status"] == "boundary"
    ]
    made.tables["variance"] = {name: np.array([row[name] for row in rows], object) for name in rows[0]}


def _add_derived(
    made: ModelTables, fit: Fit, quantities: Quantities, confidence: Confidence, errors: Errors
) -> None:
    unasked = 0 if fit.design.has_individual_covariates else _DERIVED_PROFILES
    most = np.inf if confidence.profile else unasked
    wanted = confidence if fit.model.family.abundances else confidence.wald_only
    found = errors(estimate(fit, quantities, wanted, most))
    _add_estimates(made, fit.model, "derived", found)
    if (count := (found.status == "boundary").sum()) > most:
        said = (
            f"{fit.model.name} has {count} derived values on the boundary, whose intervals are slow to find"
        )
        made.notes.append(notice(f"{said}. 'ci: profile' gives them."))


def _add_estimates(made: ModelTables, model: Model, table: str, found: Estimates) -> None:
    made.tables[table] = found.columns()
    if len(found.quantities) <= limits.COVARIANCE_ROWS:
        made.covariances[table] = model.name, np.arange(1, len(found.quantities) + 1), found.covariance()
    else:
        text = (
            f"{model.name}: {table}_vcov is left out, as there are over {limits.COVARIANCE_ROWS:,} estimates."
        )
        made.notes.append(notice(text))


def _message(fit: Fit, real: Columns) -> str | None:
    counts = {
        status: len(np.unique(real["index"][(real["status"] == status) & ~np.isnan(real["estimate"])]))
        for status in ("confounded", "boundary")
    }
    flags = [f"{count} {status}" for status, count in counts.items() if count]
    flags += [SEVERAL_MAXIMA] * fit.in_doubt + [BARELY_DETERMINED] * fit.is_barely_determined
    flags += [HELD] * (not counts["boundary"] and fit.is_held)
    return ", ".join(flags) or None


def build_table(
    name: str, columns: Columns, variables: Variables, extra: Schema | None = None
) -> pd.DataFrame:
    """With each group's label in place of its number, and a column for each group variable."""
    schema, histories = {**SCHEMAS[name], **(extra or {})}, variables.histories
    if "ceiling" in schema and variables.family:
        keys = list(schema.items())
        place = list(schema).index("estimate")
        schema = dict([*keys[:place], *variables.family.labels.items(), *keys[place:]])
    if "group" in schema:
        numbers = np.nan_to_num(columns.get("group", np.zeros(0)), nan=-1).astype(np.int64)
        labels = {variable: np.array([*levels, None]) for variable, levels in histories.group_levels.items()}
        columns = columns | {variable: levels[numbers] for variable, levels in labels.items()}
        schema |= dict.fromkeys(labels, str)
    if name == "real":  # and those of `real_columns`
        schema |= {
            key: str if own.dtype == object else float for key, own in columns.items() if key not in schema
        }
    return make_table(schema, columns)
