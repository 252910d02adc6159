"""Power, bias and precision from expected data, analysed as if they were real (Lebreton et al. 1992)."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from cmrcore.analyses.planning.cases import Case, with_factors
from cmrcore.analyses.planning.plan import Plan
from cmrcore.analyses.planning.project import Project
from cmrcore.analyses.planning.replicates import NOTHING_TO_ANALYSE, Experiment
from cmrcore.analyses.planning.simulation import expected_sample
from cmrcore.analyses.planning.targets import target_keys
from cmrcore.assessment.gof.advice import overall_tests
from cmrcore.assessment.gof.run import run_fit_tests
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.running.run import run_analysis
from cmrcore.settings.analysis import CovariateTest, RatioTest
from cmrcore.settings.fit_tests import FitTests
from cmrcore.support.arrays import Array, Floats
from cmrcore.support.executors import Executor, Threads, single_threaded_blas
from cmrcore.support.messages import InputError, Note, notice
from cmrcore.support.tables import Row, make_table, stack

_POWER = {"case": int, "test": str, "method": str, "noncentrality": float, "df": float, "power": float}
_POWER |= {"animals": float, "animals_needed": float, "sufficient": bool}
_ESTIMATES = dict.fromkeys(("truth", "estimate", "bias", "se"), float)
_NO_EFFECT = 1e-9  # a noncentrality per animal that is only the optimiser's rounding


def run_power(project: Project, executor: Executor) -> Results:
    tasks = list(zip(project.cases, project.experiments(closed_forms=False), strict=True))
    small = all(experiment.is_small for _, experiment in tasks)
    with single_threaded_blas():
        outcomes = executor.map(_analyse, tasks, "Analysing expected data", small)
        rows, estimates, notes = zip(*outcomes, strict=True)
    keys = {"case": int, "model": str, **target_keys(each.population.family for _, each in tasks)}
    tables = {
        "power": make_table(_POWER, [row for part in rows for row in part]),
        "estimates": make_table(keys | _ESTIMATES, stack([model for part in estimates for model in part])),
    }
    said = list(dict.fromkeys(note for part in (project.notes, *notes) for note in part))
    if not tables["power"]["sufficient"].all():
        said.append(
            notice("Where `sufficient` is false, some expected counts are below 2, and the power is rough.")
        )
    tables = {name: with_factors(table, project.cases) for name, table in tables.items()}
    return Results(tables, "power", project.settings, said)


def _analyse(task: tuple[Case, Experiment]) -> tuple[list[Row], list[dict[str, Array]], list[Note]]:
    case, experiment = task
    plan, population = experiment.plan, experiment.population
    with case.blaming():
        _refuse_what_needs_chance(plan)
        sample = expected_sample(population)
        histories, truth = sample.histories, experiment.targets.truth_in(sample)
        rows = list(_fit_tests(histories)) if population.family.is_open else []
        estimates, notes = [], list(histories.notes)
        if not (experiment.models or experiment.has_marrays or rows):
            raise InputError(NOTHING_TO_ANALYSE, key=("models",))
        if experiment.models:
            results = run_analysis(histories, plan.analysis, population.tables, executor=Threads(1))
            rows = [*_model_tests(plan, results), *rows]
            estimates = [_estimates(case, experiment, truth, results, model) for model in experiment.models]
            notes += [note for note in results.notes if note.level == "warning"]
    animals = float(population.histories.counts.sum())
    return [row | _power(row, plan, animals) | {"case": case.number} for row in rows], estimates, notes


def _refuse_what_needs_chance(plan: Plan) -> None:
    advice = "Expected data cannot show it: use `cmr study`."
    if plan.clones > 1:
        raise InputError(
            f"cloning changes only the variance. {advice} Or state chat: {plan.clones}.", key=("clones",)
        )
    if plan.chat.method:
        raise InputError(
            f"an estimate of c-hat is a matter of chance. {advice} Or give a number.", key=("chat",)
        )
    for position, test in enumerate(plan.tests):
        if isinstance(test, CovariateTest):
            raise InputError(f"this test rests on variation among years. {advice}", key=("tests", position))


def _model_tests(plan: Plan, results: Results) -> Iterator[Row]:
    """An assumed c-hat divides the noncentrality of a likelihood ratio test."""
    if not plan.tests:
        return
    tests, chat = results.tests, float(results.models["chat"].iloc[0])
    names = list(dict.fromkeys(tests["test"]))
    if len(names) != len(plan.tests):
        raise InputError("two tests share a name, or a model of one did not converge.", key=("tests",))
    for name, test in zip(names, plan.tests, strict=True):
        method = "lrt" if isinstance(test, RatioTest) else "gof"
        for row in tests[(tests["test"] == name) & (tests["method"] == method)].to_dict("records"):
            sided = isinstance(test, RatioTest) and test.alternative != "two-sided"
            noncentrality = row["statistic"] / (chat if method == "lrt" else 1)
            direction = np.sign(0.5 - row["p_value"]) if sided else None
            yield {
                "test": name,
                "method": method,
                "noncentrality": noncentrality,
                "df": row["df"],
                "direction": direction,
            }


def _fit_tests(histories: Histories) -> Iterator[Row]:
    try:
        results = run_fit_tests(histories, FitTests(permutations=0, seed=0))
    except InputError:  # these data support no fit test
        return
    method = results.analysis["method"]
    for row in overall_tests(results.gof).to_dict("records"):
        common = {"test": row["test"], "sufficient": row["sufficient"]}
        yield common | {"method": method, "noncentrality": row["statistic"], "df": row["df"]}
        if not math.isnan(row["z"]):
            yield common | {"method": "signed", "noncentrality": row["z"] ** 2, "df": 1}


def _power(row: Row, plan: Plan, animals: float) -> Row:
    """The noncentrality grows in proportion to the animals, which gives the number needed."""
    noncentrality, direction = row["noncentrality"], row.get("direction")
    if direction is None:
        critical = special.chdtri(row["df"], plan.alpha)
        power = 1 - special.chndtr(critical, row["df"], noncentrality)
        wanted = special.chndtrinc(critical, row["df"], 1 - plan.power)
    else:
        power = special.ndtr(direction * np.sqrt(noncentrality) + special.ndtri(plan.alpha))
        wanted = (special.ndtri(plan.power) - special.ndtri(plan.alpha)) ** 2 if direction > 0 else np.nan
    reachable = noncentrality > _NO_EFFECT * animals and plan.power > plan.alpha
    needed = np.ceil(animals * wanted / noncentrality) if reachable else None
    return {"power": power, "animals": animals, "animals_needed": needed}


def _estimates(
    case: Case, experiment: Experiment, truth: Floats, results: Results, model: str
) -> dict[str, Array]:
    targets = experiment.targets
    estimate, se, _, _ = targets.read(results, model)
    labels = {
        "case": np.full(len(se), case.number),
        "model": np.full(len(se), model, object),
        **targets.labels,
    }
    return labels | {"truth": truth, "estimate": estimate, "bias": estimate - truth, "se": se}
