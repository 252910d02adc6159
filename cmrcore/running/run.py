"""Running an analysis: prepare the data, fit each model, and gather the tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import pandas as pd

from cmrcore.assessment.overdispersion import estimate_chat
from cmrcore.data.histories import UNIT_INTERVALS, Histories
from cmrcore.data.results import Results
from cmrcore.design.models import Model, find_model
from cmrcore.design.variables import Variables
from cmrcore.families import family_of
from cmrcore.fitting.fit import fit_model
from cmrcore.fitting.fitted import Fit, Optimum
from cmrcore.inference.estimates import Confidence
from cmrcore.inference.prediction import idle_settings, prediction_points
from cmrcore.inference.schemas import SCHEMAS
from cmrcore.running.cautions import naming_renamed
from cmrcore.running.comparison import compare
from cmrcore.running.model_lists import expand_models
from cmrcore.running.model_tables import ModelTables, build_table, tabulate, unfitted
from cmrcore.running.preparation import (
    deviance_variables,
    doubts,
    find_variables,
    fixed_shares,
    respell,
    settle_groups,
    suited,
)
from cmrcore.running.slips import unsampled_occasions
from cmrcore.settings.analysis import Analysis, CovariateTest
from cmrcore.support.executors import Executor, Threads, single_threaded_blas
from cmrcore.support.messages import InputError, Note, at_key
from cmrcore.support.tables import covariance_table, schema_of, stack


@dataclass(frozen=True, eq=False)
class PreparedAnalysis:
    """An analysis with its data arranged, and with the optima already known if it was saved."""

    histories: Histories
    analysis: Analysis
    design_tables: Mapping[str, pd.DataFrame]
    optima: Mapping[str, Optimum] = field(default_factory=dict)

    @staticmethod
    def of(
        histories: Histories, analysis: Analysis, tables: Mapping[str, pd.DataFrame]
    ) -> "PreparedAnalysis":
        histories, tables = respell(histories, analysis, tables)
        histories = suited(histories, analysis, family_of(analysis))
        return PreparedAnalysis(
            settle_groups(histories, analysis, expand_models(analysis, histories), tables), analysis, tables
        )

    @cached_property
    def models(self) -> list[Model]:
        return expand_models(self.analysis, self.histories)

    @cached_property
    def variables(self) -> Variables:
        return find_variables(self.histories, self.analysis, self.models, self.design_tables)

    @property
    def data_notes(self) -> list[Note]:
        """Intervals matter only to a rate per unit of time, and a closed population has none."""
        timed = any(each.per_unit_time for each in self.models[0].family.parameters)
        return [note for note in self.histories.notes if timed or note != UNIT_INTERVALS]

    def fit(self, name: str, jobs: int = 1) -> Fit:
        model = find_model(name, self.models)
        return fit_model(model, self.variables, jobs, self.optima.get(model.name))


def run_analysis(
    histories: Histories,
    analysis: Analysis,
    design_tables: Mapping[str, pd.DataFrame] | None = None,
    only: Sequence[str] = (),
    executor: Executor | None = None,
) -> Results:
    with single_threaded_blas():
        prepared = PreparedAnalysis.of(histories, analysis, design_tables or {})
    return run_prepared(prepared, only, executor or Threads())


def run_prepared(prepared: PreparedAnalysis, only: Sequence[str], executor: Executor) -> Results:
    with naming_renamed(prepared.histories, prepared.models[0].family):
        return _run(prepared, only, executor)


def _run(prepared: PreparedAnalysis, only: Sequence[str], executor: Executor) -> Results:
    wanted = {find_model(name, prepared.models).name for name in only}
    models = [model for model in prepared.models if not only or model.name in wanted]
    _check_names(prepared)
    analysis, variables = prepared.analysis, prepared.variables
    with single_threaded_blas():
        with at_key("chat"):
            chat, df, notes = estimate_chat(analysis.chat, variables, prepared.models, prepared.fit, executor)
        confidence = Confidence.of(analysis.ci, chat, df)
        work = partial(
            _fit_and_tabulate, variables, analysis, confidence, max(1, executor.jobs // len(models))
        )
        tasks = [(model, prepared.optima.get(model.name)) for model in models]
        by_model = list(executor.map(work, tasks, "Fitting models", _is_small(variables)))
        tables = _tables(prepared, by_model)
        notes += dict.fromkeys(note for made in by_model for note in made.notes)
        notes += _add_covariate_tests(prepared, tables, models, confidence, executor)
        if any(entry.sequence for entry in analysis.models):
            from cmrcore.assessment.sequence import sequence_tables

            tables |= sequence_tables(prepared.histories)
        summaries = stack([made.tables["models"] for made in by_model])
        flagged = any(made.is_flagged for made in by_model)
        tables, compared = compare(
            summaries, tables, analysis, prepared.models, variables, confidence, flagged
        )
    settings = analysis.model_dump(mode="json", exclude_none=True) | {"chat_used": {"value": chat, "df": df}}
    doubted = [*doubts(variables, analysis, prepared.models), *fixed_shares(prepared.histories, models)]
    doubted += unsampled_occasions(prepared.histories, models[0].family, tables["real"])
    if analysis.predict:
        doubted += idle_settings(variables, prepared.models, analysis.predict)
    notes = [*prepared.data_notes, *doubted, *notes, *compared]
    return Results(
        tables,
        "fit",
        settings,
        notes,
        {},
        replace(prepared.histories, notes=()),
        dict(prepared.design_tables),
    )


def _is_small(variables: Variables) -> bool:
    histories = variables.histories
    return histories.occasions < 30 and (variables.pooled or histories.records < 2_000)


def _check_names(prepared: PreparedAnalysis) -> None:
    """Refuse what can be refused before the first fit."""
    for position, test in enumerate(prepared.analysis.tests):
        for key in ("model", "reduced", "general"):
            if name := getattr(test, key, None):
                with at_key("tests", position, key):
                    find_model(name, prepared.models)
    named = [name for test in prepared.analysis.tests for name in getattr(test, "names", [test.name]) if name]
    if repeated := [name for name in named if named.count(name) > 1]:
        raise InputError(f"two tests are named '{repeated[0]}'. Give each its own name.", key=("tests",))
    if prepared.analysis.predict:
        prediction_points(prepared.variables, prepared.analysis.predict)


def _fit_and_tabulate(
    variables: Variables,
    analysis: Analysis,
    confidence: Confidence,
    jobs: int,
    task: tuple[Model, Optimum | None],
) -> ModelTables:
    model, optimum = task
    try:
        fit = fit_model(model, variables, jobs, optimum)
        return tabulate(fit, deviance_variables(variables, model), analysis, confidence)
    except InputError:
        raise
    except Exception as error:  # one model's failure must not lose the others
        reason = f"{type(error).__name__}: {error}"
        return unfitted(model, f"failed: {reason}", f"{model.name} could not be fitted ({reason}).")


def _tables(prepared: PreparedAnalysis, by_model: list[ModelTables]) -> dict[str, pd.DataFrame]:
    """All but `models`, which waits for its ranks."""
    tables = {}
    for name in SCHEMAS:
        parts = [made.tables[name] for made in by_model if name in made.tables]
        if name == "models" or (not parts and name not in ("beta", "real")):
            continue
        columns = stack(parts)
        extra: dict[str, type] = {}
        if name == "predictions":
            points = prediction_points(prepared.variables, prepared.analysis.predict).add_prefix("at_")
            extra = {column: float if kind is not str else str for column, kind in schema_of(points).items()}
            columns |= {column: points[column].to_numpy()[columns["at"] - 1] for column in extra}
        tables[name] = build_table(name, columns, prepared.variables, extra)
        if name in ("beta", "real", "derived"):
            matrices = [made.covariances[name] for made in by_model if name in made.covariances]
            tables[f"{name}_vcov"] = covariance_table(matrices, str if name == "beta" else int)
    return tables


def _add_covariate_tests(
    prepared: PreparedAnalysis,
    tables: dict[str, pd.DataFrame],
    models: list[Model],
    confidence: Confidence,
    executor: Executor,
) -> list[Note]:
    """Each goes with its time-dependent model, so that a scattered run makes it exactly once."""
    notes: list[Note] = []
    for position, test in enumerate(prepared.analysis.tests):
        if isinstance(test, CovariateTest) and find_model(test.model, prepared.models) in models:
            from cmrcore.assessment.covariates.run import covariate_tables
            from cmrcore.assessment.covariates.years import Years

            with at_key("tests", position):
                years = Years(
                    find_model(test.model, models), test.parameter, prepared.variables, executor.jobs
                )
                made, said = covariate_tables(test, years, confidence, executor)
            for name, table in made.items():
                tables[name] = (
                    pd.concat([tables[name], table], ignore_index=True) if name in tables else table
                )
            notes += said
    return notes
