"""The overall test of fit, whose statistic over its df is c-hat."""

from collections.abc import Sequence
from typing import NamedTuple

from cmrcore.assessment.gof.components import STEADY_DF, Component, sufficient, summed
from cmrcore.assessment.gof.fitted_counts import general_model, pearson_test
from cmrcore.assessment.gof.suites import Battery, battery, suite_for
from cmrcore.data.histories import Histories
from cmrcore.design.assembly import build_design
from cmrcore.design.models import Model
from cmrcore.design.variables import Variables
from cmrcore.inference.nesting import is_nested
from cmrcore.settings.analysis import Chat, GofMethod, OverallTest, TableChoice
from cmrcore.support.messages import Note, listing, notice, warning

_EFFECTS = {"age": "age", "cohort": "age", "td": "td"}


class OverallFit(NamedTuple):
    statistic: float
    df: int  # 0 if no table that was asked for can be tested
    notes: list[Note]
    all_df: int  # of every table, sparse or not


def overall_fit(variables: Variables, settings: OverallTest, models: Sequence[Model] = ()) -> OverallFit:
    """Unless the settings say which tests to leave out, those that any of the models explains are."""
    notes = []
    if models and models[0].family.has_fitted_counts:
        own = pearson_test(most_general(variables, models, settings), variables, settings)
        return OverallFit(own.statistic, own.df, own.notes, own.df)
    if models:
        models[0].family.check_fit_tests()
    if settings.without is None and settings.by is None and (explained := _explained(variables, models)):
        settings = settings.model_copy(update={"without": list(explained)})
        said = f"{listing(explained)}, which {listing(dict.fromkeys(explained.values()), 2)} can explain"
        notes.append(notice(f"c-hat leaves out {said}. To keep every test, state `without: []`."))
    found = battery(variables.histories, settings)
    only_sufficient = settings.model_copy(update={"gof": found.choice.gof}).only_sufficient
    statistic, df = summed(sufficient(found.total) if only_sufficient else found.total)
    notes += [*found.notes, *sparseness(found, only_sufficient)]
    return OverallFit(statistic, df, notes, summed(found.total)[1])


def total_test(histories: Histories, method: GofMethod = "release") -> OverallFit:
    """The sum of all tables over all groups, sparse ones too. Its df may be 0."""
    found = battery(histories, TableChoice(gof=method))
    statistic, df = summed(found.total)
    return OverallFit(statistic, df, [*found.notes, *sparseness(found, False)], df)


def sparseness(found: Battery, only_sufficient: bool) -> list[Note]:
    """How far sparse tables weaken c-hat, whether they are left out of it or not."""
    testable = [component for component in found.total if component.outcome.df]
    if not testable:
        return [warning("The data are too sparse for any table to be tested: there is no c-hat.")]
    sparse = [component for component in testable if not component.outcome.sufficient]
    counted = f"{len(sparse)} of the {len(testable)} tables have an expected count below 2"
    if only_sufficient:
        return _of_sufficient_tables(counted if sparse else None, summed(sufficient(testable))[1])
    if found.choice.gof != "fisher" and _dominate(sparse, testable):
        share = f"they give {summed(sparse)[0]:.1f} of the total of {summed(testable)[0]:.1f}"
        remedy = "Judge the fit by `p_exact`, or by the sufficient tables alone."
        return [warning(f"{counted}, and {share}, so c-hat may be too high. {remedy}")]
    return [notice(f"{counted}.")] if sparse else []


def _of_sufficient_tables(counted: str | None, df: int) -> list[Note]:
    if not df:
        remedy = "Try c-hat by the bootstrap. `tables: all` uses them, but then one animal can decide it."
        return [warning(f"{counted}, so the fit tests give no c-hat. {remedy}")]
    notes = [notice(f"{counted}, and are left out of c-hat.")] if counted else []
    if df < STEADY_DF:
        notes.append(warning(f"c-hat rests on only {df} df, so it is imprecise."))
    return notes


def _dominate(sparse: Sequence[Component], components: Sequence[Component]) -> bool:
    statistic, df = summed(sparse)
    return statistic > max(summed(components)[0] / 2, 2 * df)


def most_general(variables: Variables, models: Sequence[Model], settings: OverallTest) -> Model:
    """The model named; or else that of group and time, if the largest of the models is nested in it."""
    if isinstance(settings, Chat) and settings.model:
        return models[0]
    designs = [build_design(model, variables) for model in models]
    largest = max(range(len(models)), key=lambda position: len(designs[position].fixed_effects))
    general = general_model(models[largest].family)
    return general if is_nested(designs[largest], build_design(general, variables)) else models[largest]


def _explained(variables: Variables, models: Sequence[Model]) -> dict[str, str]:
    """Each test that a model's effects of age or of the last capture bear on, and the first such model."""
    suite, explained = suite_for(variables.histories), dict[str, str]()
    for model in models:
        for predictor in model.predictors():
            for source in sorted(variables.sources(predictor.nodes) | predictor.structure(variables)):
                effect = predictor.parameter.detection, _EFFECTS.get(source, "")
                for test in suite.explained.get(effect, ()):
                    explained.setdefault(test, model.name)
    return explained
