"""A factorial Monte Carlo study: blocks of replicates as tasks, and the tables of their results."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from cmrcore.analyses.planning.cases import Case, factor_column, with_factors
from cmrcore.analyses.planning.marrays import forgets_its_past
from cmrcore.analyses.planning.project import Project
from cmrcore.analyses.planning.replicates import NOTHING_TO_ANALYSE, Experiment, run_block
from cmrcore.analyses.planning.tallies import (
    NO_RSS,
    Measure,
    Tally,
    deviation_and_error,
    mean_and_error,
    reported_models,
    tally,
)
from cmrcore.analyses.planning.targets import target_keys
from cmrcore.data.results import Results
from cmrcore.support import limits
from cmrcore.support.arrays import Array
from cmrcore.support.executors import Executor, single_threaded_blas
from cmrcore.support.messages import InputError, Note, notice, warning
from cmrcore.support.tables import make_table, stack

_COUNTS = {"replicates": int, "failed": int}
_MEANS = {**dict.fromkeys(Measure._fields, str), "estimate": float, "mce": float, **_COUNTS}
_ESTIMATES: dict[str, type] = {"truth": float}
_ESTIMATES |= {name + part: float for name in ("bias", "sd", "se", "coverage") for part in ("", "_mce")}
_ESTIMATES |= _COUNTS | {"with_se": int}
_FAILURES = {"case": int, "model": str, "reason": str, "replicates": int}
_CELLS_PER_BLOCK = 2_000_000


class Checkpoint(Protocol):
    """Where finished tasks are kept, as JSON values, so that an interrupted study can go on."""

    @property
    def finished(self) -> Mapping[str, Any]: ...

    def save(self, task: str, outcome: Any) -> None: ...


class Task(NamedTuple):
    case: Case
    experiment: Experiment
    start: int
    replicates: int

    @property
    def name(self) -> str:
        return f"{self.case.number}:{self.start}+{self.replicates}"


def run_monte_carlo(project: Project, executor: Executor, checkpoint: Checkpoint | None = None) -> Results:
    cases, experiments = project.cases, list(project.experiments(closed_forms=True))
    if sum(experiment.plan.replicates for experiment in experiments) > limits.REPLICATES:
        message = f"cases x replicates is past the limit of {limits.REPLICATES:,}. Use fewer."
        raise InputError(message, key=("replicates",))
    if not all(experiment.models or experiment.has_marrays for experiment in experiments):
        raise InputError(NOTHING_TO_ANALYSE, key=("models",))
    tasks = [task for pair in zip(cases, experiments, strict=True) for task in _tasks(*pair)]
    finished = dict(checkpoint.finished) if checkpoint else {}
    remaining = [task for task in tasks if task.name not in finished]
    tallies: dict[int, Tally] = {}
    with single_threaded_blas():
        small = all(experiment.is_small for experiment in experiments)
        outcomes = executor.map(_run, remaining, "Simulating and fitting", small)
        for task in tasks:
            found = Tally.from_json(finished[task.name]) if task.name in finished else next(outcomes)
            if checkpoint and task.name not in finished:
                checkpoint.save(task.name, found.to_json())
            number = task.case.number
            tallies[number] = tallies[number] + found if number in tallies else found
        next(outcomes, None)
    tables = _tables(project, experiments, list(tallies.values()))
    notes = list(project.notes)
    notes += [note for experiment in experiments for note in experiment.population.histories.notes]
    if any(experiment.closed_form for experiment in experiments):
        notes.append(
            notice("The sequence is fitted in closed form, as in RELEASE: an estimate can exceed 1.")
        )
    notes += _failure_notes(tables["failures"], sum(task.replicates for task in tasks))
    return Results(tables, "study", project.settings, list(dict.fromkeys(notes)))


def _tasks(case: Case, experiment: Experiment) -> list[Task]:
    """Blocks that each take about a second at most."""
    histories, replicates = experiment.population.histories, experiment.plan.replicates
    size = 20
    if experiment.closed_form:
        size = 1000 if forgets_its_past(experiment.population) else 100
    size = max(1, min(size, _CELLS_PER_BLOCK // (2 * len(histories.group_table) * histories.occasions**2)))
    return [
        Task(case, experiment, start, min(size, replicates - start)) for start in range(0, replicates, size)
    ]


def _run(task: Task) -> Tally:
    rng = np.random.default_rng([task.experiment.plan.seed, task.case.number, task.start])
    with task.case.blaming():
        return tally(task.experiment, run_block(task.experiment, task.replicates, rng))


def _tables(
    project: Project, experiments: Sequence[Experiment], tallies: Sequence[Tally]
) -> dict[str, pd.DataFrame]:
    numbered = list(zip(range(1, len(tallies) + 1), experiments, tallies, strict=True))
    failures = [
        {"case": number, "model": model, "reason": reason, "replicates": count}
        for number, _, found in numbered
        for (model, reason), count in found.failures.items()
    ]
    keys = {"case": int, "model": str, **target_keys(each.population.family for each in experiments)}
    tables = {
        "summary": make_table({"case": int} | _MEANS, stack([_summary(*case) for case in numbered])),
        "estimates": make_table(keys | _ESTIMATES, stack([_estimates(*case) for case in numbered])),
        "failures": make_table(_FAILURES, failures),
    }
    tables = {name: with_factors(table, project.cases) for name, table in tables.items()}
    if project.plan.pool_by is not None:
        tables["pooled"] = pooled(tables["summary"], [factor_column(name) for name in project.plan.pool_by])
    return tables


def _counts(known: Array, experiment: Experiment) -> dict[str, Array]:
    return {
        "replicates": known.astype(np.int64),
        "failed": experiment.plan.replicates - known.astype(np.int64),
    }


def _summary(number: int, experiment: Experiment, found: Tally) -> dict[str, Array]:
    sums = np.array(list(found.measures.values())).reshape(-1, 3)
    names = np.array(list(found.measures), object).reshape(-1, len(Measure._fields))
    labels = dict(zip(Measure._fields, names.T, strict=True))
    estimate, error = mean_and_error(sums)
    values = {"case": np.full(len(sums), number), "estimate": estimate, "mce": error}
    return values | labels | _counts(sums[:, 0], experiment)


def _estimates(number: int, experiment: Experiment, found: Tally) -> dict[str, Array]:
    models, targets = [name for name, _ in reported_models(experiment)], experiment.targets
    columns = {
        name: np.tile(column, len(models))
        for name, column in (targets.labels | {"truth": targets.truth}).items()
    }
    columns |= {
        "case": np.full(len(columns["truth"]), number),
        "model": np.repeat(np.array(models, object), len(targets.truth)),
    }
    errors, standard_errors = found.errors.reshape(-1, 5), found.standard_errors.reshape(-1, 3)
    figures = {
        "bias": mean_and_error(errors),
        "sd": deviation_and_error(errors),
        "se": mean_and_error(standard_errors),
        "coverage": mean_and_error(found.coverage.reshape(-1, 3)),
    }
    for name, (value, error) in figures.items():
        columns |= {name: value, f"{name}_mce": error}
    return columns | _counts(errors[:, 0], experiment) | {"with_se": standard_errors[:, 0].astype(np.int64)}


def pooled(summary: pd.DataFrame, factors: Sequence[str]) -> pd.DataFrame:
    """The mean over the cases that share these factors' levels. Each case that has a value counts once."""
    keys = [*dict.fromkeys(factors), *Measure._fields]
    groups = summary.assign(variance=summary["mce"] ** 2).groupby(keys, dropna=False, sort=False)
    table = groups[["variance", "replicates", "failed"]].sum()
    table["estimate"], table["cases"] = groups["estimate"].mean(), groups["estimate"].count()
    table["mce"] = (np.sqrt(table["variance"]) / table["cases"]).where(
        groups["mce"].count() == table["cases"]
    )
    schema = (
        {name: float if summary[name].dtype.kind == "f" else str for name in factors}
        | _MEANS
        | {"cases": int}
    )
    return make_table(schema, {str(name): column.array for name, column in table.reset_index().items()})


def _failure_notes(failures: pd.DataFrame, replicates: int) -> list[Note]:
    counts, whole = failures["replicates"], failures["model"].isna()
    undefined = failures["reason"] == NO_RSS
    if counts[whole].sum() == replicates:
        raise InputError(f"every replicate failed: {failures['reason'].iloc[counts.argmax()]}")
    parts = {
        f"replicates of {replicates:,} could not be analysed": counts[whole].sum(),
        "fits did not converge": counts[~whole & ~undefined].sum(),
        "fits left a survival or capture rate without an estimate": counts[undefined].sum(),
    }
    if not (said := [f"{count:,} {what}" for what, count in parts.items() if count]):
        return []
    where = (
        "Each figure leaves out those that lack it, and counts them under `failed`; see the table `failures`."
    )
    return [warning(f"{'; '.join(said)}. {where}")]
