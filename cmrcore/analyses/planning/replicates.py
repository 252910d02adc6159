"""Simulating and analysing a block of replicates: in closed form, or else with the general engine."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from cmrcore.analyses.planning.marrays import forgets_its_past, random_recaptures
from cmrcore.analyses.planning.plan import Plan
from cmrcore.analyses.planning.population import Population
from cmrcore.analyses.planning.simulation import NobodyCaught, Sample, random_sample
from cmrcore.analyses.planning.targets import Targets
from cmrcore.assessment.gof.recaptures import recapture_arrays
from cmrcore.assessment.gof.release import replicate_sums
from cmrcore.assessment.sequence import ClosedForms, sequence_names
from cmrcore.data.results import Results
from cmrcore.design.models import find_name
from cmrcore.inference.estimates import Confidence
from cmrcore.running.model_lists import expand_models
from cmrcore.running.run import run_analysis
from cmrcore.settings.analysis import Chat, RatioTest
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.executors import Threads
from cmrcore.support.messages import InputError, at_key

PValues = dict[tuple[str, str], Floats]  # by test and method
Failures = Counter[tuple[str | None, str]]  # by model, if it was only one that failed, and by reason

NOTHING_TO_ANALYSE = "there is no test of fit to follow for these data, so list some models to fit."
_LOCATIONS = [0, 2, 3]  # the estimate and its limits, which a study moves with a truth that is left to chance

# The fit tests that a study follows, each as its share of 3.SR, 3.Sm and TEST 2.
_FIT_TESTS = {
    "3.SR": (1, 0, 0),
    "3.Sm": (0, 1, 0),
    "TEST3": (1, 1, 0),
    "TEST2": (0, 0, 1),
    "total": (1, 1, 1),
}


@dataclass(frozen=True, eq=False)
class Experiment:
    """One case, checked and ready to run."""

    population: Population
    models: Sequence[str]
    targets: Targets
    closed_form: bool

    @staticmethod
    def prepare(population: Population, closed_forms: bool = True) -> "Experiment":
        plan, histories = population.plan, population.histories
        if closed_form := closed_forms and _has_closed_form(population):
            with at_key("models", 0):
                names = sequence_names(histories)
            models = []
        else:
            models = expand_models(plan.analysis, histories)
            names = [model.name for model in models]
        experiment = Experiment(population, names, Targets.of(population, models), closed_form)
        for position, test in enumerate(plan.tests):
            for key in {"model", "reduced", "general"}.intersection(type(test).model_fields):
                with at_key("tests", position, key):
                    experiment.position(getattr(test, key))
        if plan.true_model and not population.from_saved_fit:
            with at_key("true_model"):
                experiment.position(plan.true_model)
        return experiment

    @property
    def plan(self) -> Plan:
        return self.population.plan

    @property
    def is_small(self) -> bool:
        """Whether its fits spend their time in Python. Closed forms spend theirs on whole blocks."""
        histories = self.population.histories
        few_tracks = not self.plan.covariates or histories.counts.sum() < 2_000
        return not self.closed_form and histories.occasions < 30 and bool(few_tracks)

    @property
    def has_marrays(self) -> bool:
        """Whether RELEASE's tests apply, which a study makes for a whole block at once."""
        return self.population.family.is_open and self.population.family.data_type == "live"

    @property
    def inflates(self) -> bool:
        return self.plan.chat.value is None or self.plan.chat.value > 1

    @property
    def true_model(self) -> int | None:
        with suppress(InputError):
            return self.position(self.plan.true_model or "")
        return None

    def position(self, model: str) -> int:
        return self.models.index(find_name(model, self.models))


def _has_closed_form(population: Population) -> bool:
    """Only the sequence is fitted, and nothing is asked of it that needs the general engine."""
    plan = population.plan
    entries = [entry.model_dump(exclude_defaults=True) for entry in plan.models]
    plain_tests = all(isinstance(test, RatioTest) and test.alternative == "two-sided" for test in plan.tests)
    return (
        [list(entry) for entry in entries] == [["sequence"]]
        and population.family.conditions_on_release
        and bool(population.family.survival_and_capture)
        and (plain_tests and plan.chat.method in (None, "gof") and plan.ci.method == "wald")
        and not (plan.chat.without or plan.chat.by)
    )


@dataclass
class Block:
    """What some replicates gave. Every array starts with the replicate, and has NaN for what is missing."""

    neg2lnl: Floats  # x model
    npar: Floats  # x model
    ess: Floats
    chat: Floats  # as the fit tests estimate it
    chat_used: Floats
    values: Sequence[Floats]  # the estimate, se, lcl and ucl, each x estimator
    estimators: Integers  # model x target
    p_values: PValues
    failures: Failures = field(default_factory=Counter)


def run_block(experiment: Experiment, replicates: int, rng: np.random.Generator) -> Block:
    population, failures = experiment.population, Failures()
    if experiment.closed_form and forgets_its_past(population):
        return _closed_form_block(experiment, random_recaptures(population, replicates, rng))
    data = [_simulated(population, generator, failures) for generator in rng.spawn(replicates)]
    recaptures = (
        np.stack([_recaptures(population, each) for each in data]) if experiment.has_marrays else None
    )
    if experiment.closed_form and recaptures is not None:
        block = _closed_form_block(experiment, recaptures)
    else:
        block = _fitted_block(experiment, data, recaptures)
    block.failures += failures
    return block


def _simulated(population: Population, rng: np.random.Generator, failures: Failures) -> Sample | None:
    try:
        sample = random_sample(population, rng)
    except NobodyCaught as error:
        failures[None, error.message] += 1
        return None
    if len(sample.histories.group_table) < len(population.histories.group_table):
        failures[None, "no animal of some group was caught."] += 1
        return None
    return sample


def _recaptures(population: Population, sample: Sample | None) -> Floats:
    if sample is not None:
        return recapture_arrays(sample.histories)
    groups, occasions = len(population.histories.group_table), population.histories.occasions
    return np.zeros((groups, 2, occasions - 1, occasions + 1))


def _fit_tests(recaptures: Floats, settings: Chat) -> tuple[PValues, Floats, Floats]:
    """The P-values from all tables, and c-hat with its degrees of freedom from those that were chosen."""
    sums = replicate_sums(recaptures, settings.gof)
    statistic, df = (sums[:, :, 0, part] @ np.array(list(_FIT_TESTS.values())).T for part in (0, 1))
    tails = special.chdtrc(np.where(df > 0, df, np.nan), statistic)
    p_values: PValues = {(test, settings.gof): tails[:, column] for column, test in enumerate(_FIT_TESTS)}
    statistic, df = sums[:, :, int(settings.only_sufficient)].sum(axis=1).T
    df[df == 0] = np.nan
    return p_values, statistic / df, df


def _closed_form_block(experiment: Experiment, recaptures: Floats) -> Block:
    plan, forms = experiment.plan, ClosedForms.of(recaptures, experiment.population.histories.intervals)
    p_values, chat, df = _fit_tests(recaptures, plan.chat)
    used = np.fmax(chat if plan.chat.method else np.full(len(chat), plan.chat.value), 1)
    df = np.where(used > 1, df if plan.chat.method else plan.chat.df or np.inf, np.inf)
    values = _with_intervals(forms, used, df, plan.ci.level)
    groups, terms = experiment.targets.binomial_terms()
    estimators = np.where(terms < 0, values[0].shape[1] - 1, forms.estimators(groups, terms))
    neg2lnl = np.where(forms.releases[:, None] > 0, forms.neg2lnl, np.nan)
    ess = forms.releases + (plan.aicc == "anderson1994") * recaptures[..., -2].sum(axis=(1, 2, 3))
    block = Block(neg2lnl, forms.npar, ess, chat, used, values, estimators, p_values)
    for position, test in enumerate(plan.tests):
        assert isinstance(test, RatioTest)
        with at_key("tests", position):
            block.p_values |= _ratio_test(experiment, test, block, df)
    return block


def _with_intervals(forms: ClosedForms, chat: Floats, df: Floats, level: float) -> list[Floats]:
    """Symmetric, since an estimate can exceed 1. An extra last column stands for what has no estimate."""
    estimate, se = (np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan) for values in forms.estimates)
    se *= np.sqrt(chat)[:, None]
    degrees, which = np.unique(df, return_inverse=True)
    quantiles = [Confidence(df=None if np.isinf(one) else one, level=level).quantile for one in degrees]
    margin = se * np.array(quantiles)[which, None]
    return [estimate, se, estimate - margin, estimate + margin]


def _ratio_test(experiment: Experiment, test: RatioTest, block: Block, chat_df: Floats) -> PValues:
    reduced, general = experiment.position(test.reduced), experiment.position(test.general)
    if reduced >= general:
        raise InputError(f"{test.reduced} is not nested in {test.general}. Name the earlier one as reduced.")
    name = test.name or f"{experiment.models[reduced]} vs {experiment.models[general]}"
    statistic = np.maximum(block.neg2lnl[:, reduced] - block.neg2lnl[:, general], 0)
    df = block.npar[:, general] - block.npar[:, reduced]
    df[df == 0] = np.nan
    p_values = {(name, "lrt"): special.chdtrc(df, statistic)}
    if experiment.inflates:
        scaled = statistic / block.chat_used
        by_f = special.fdtrc(df, chat_df, scaled / df)
        p_values[name, "F"] = np.where(np.isinf(chat_df), special.chdtrc(df, scaled), by_f)
    return p_values


def _fitted_block(experiment: Experiment, data: Sequence[Sample | None], recaptures: Floats | None) -> Block:
    plan, replicates = experiment.plan, len(data)
    shape = len(experiment.models), len(experiment.targets.truth)
    p_values: PValues = {}
    chat = np.full(replicates, np.nan)
    if recaptures is not None:
        p_values, chat, _ = _fit_tests(recaptures, plan.chat)
    neg2lnl, npar = np.full((2, replicates, shape[0]), np.nan)
    ess, used = np.full((2, replicates), np.nan)
    values = list(np.full((4, replicates, shape[0] * shape[1]), np.nan))
    block = Block(
        neg2lnl, npar, ess, chat, used, values, np.arange(shape[0] * shape[1]).reshape(shape), p_values
    )
    for replicate, sample in enumerate(data):
        if sample is not None and experiment.models:
            try:
                results = run_analysis(
                    sample.histories, plan.analysis, experiment.population.tables, executor=Threads(1)
                )
            except InputError as error:
                block.failures[None, str(error)] += 1
                continue
            _record_models(block, replicate, experiment, results, sample)
            _record_tests(block, replicate, experiment, results)
    return block


def _record_models(
    block: Block, replicate: int, experiment: Experiment, results: Results, sample: Sample
) -> None:
    models = results.models[["model", "converged", "message", "neg2lnl", "npar", "ess", "chat"]]
    for row in models.to_dict("records"):
        if not row["converged"]:
            block.failures[row["model"], row["message"]] += 1
            continue
        model = experiment.models.index(row["model"])
        block.neg2lnl[replicate, model], block.npar[replicate, model] = row["neg2lnl"], row["npar"]
        block.ess[replicate], block.chat_used[replicate] = row["ess"], row["chat"]
        found = experiment.targets.read(results, row["model"])
        found[_LOCATIONS] -= experiment.targets.truth_in(sample) - experiment.targets.truth
        for values, column in zip(block.values, found, strict=True):
            values[replicate, block.estimators[model]] = column


def _record_tests(block: Block, replicate: int, experiment: Experiment, results: Results) -> None:
    if "tests" not in results.tables:
        return
    tests = results.tests
    found = dict(zip(zip(tests["test"], tests["method"], strict=True), tests["p_value"], strict=True))
    if experiment.inflates:  # with a c-hat of 1 or less, a ratio test is its own F test, and has one row
        for test in tests["test"].drop_duplicates(keep=False):
            found[test, "F"] = found.get((test, "lrt"), np.nan)
    for key, p_value in found.items():
        block.p_values.setdefault(key, np.full(len(block.chat), np.nan))[replicate] = p_value
