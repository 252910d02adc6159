"""The fit of any model: that of a general model which the tables test, plus their likelihood ratio."""

from collections.abc import Iterator
from typing import Any

from cmrcore.assessment.gof.fitted_counts import general_model, pearson_test
from cmrcore.assessment.gof.overall import OverallFit, overall_fit
from cmrcore.assessment.gof.suites import Suite, suite_for
from cmrcore.design.assembly import build_design
from cmrcore.design.family import Family
from cmrcore.design.models import Model
from cmrcore.design.variables import Variables
from cmrcore.fitting.fit import fit_model
from cmrcore.fitting.fitted import Fit
from cmrcore.inference.nesting import is_nested
from cmrcore.settings.analysis import FitTest
from cmrcore.support.messages import InputError, notice, warning

# Whether it acts on detection, what it is an effect of, and its term.
_Effect = tuple[bool, str, str]
_TRANSIENCE: _Effect = (False, "age", "I(time == cohort)")
_TRAP: _Effect = (True, "td", "td")
_COHORTS: list[_Effect] = [(False, "cohort", "cohort"), (True, "cohort", "cohort")]


def fit_of_model(variables: Variables, test: FitTest, model: Model) -> tuple[Fit, OverallFit]:
    """The smallest general model in which this one is nested: its fit, and its test.

    A family that has its own test applies it to the model itself.
    """
    if model.family.has_fitted_counts:
        own = pearson_test(model, variables, test)
        return own.fit, OverallFit(own.statistic, own.df, own.notes, own.df)
    suite, design = suite_for(variables.histories), build_design(model, variables)
    if not _is_judged_by_tables(model.family):
        raise InputError(
            f"the fit tests judge no general model of this {model.family.name} analysis. For a P-value, "
            f"state 'chat: {{method: bootstrap, model: {model.name}}}'."
        )
    for effects, changes in _candidates(suite, model):
        terms = {side: [term for acts, _, term in effects if acts == side] for side in (False, True)}
        general = general_model(model.family, terms)
        if not is_nested(design, build_design(general, variables)):
            continue
        fit, overall = fit_model(general, variables), overall_fit(variables, test.model_copy(update=changes))
        if effects:
            overall.notes.append(notice(f"The fit of {model.name} is judged through {general.name}."))
        if not fit.converged:
            overall.notes.append(warning(f"{general.name} did not converge, so the test may be too kind."))
        return fit, overall
    raise InputError(
        f"{model.name} is not nested in any model that the fit tests judge: that of group and time, "
        "with or without transients and td, or that of group, time and cohort."
    )


def _is_judged_by_tables(family: Family) -> bool:
    """An open population, sampled once at each time, in which a capture shows all there is to know."""
    plain = {*family.labels} <= {"stratum", "tostratum"} and not family.hides_states
    return plain and family.is_open


def _candidates(suite: Suite, model: Model) -> Iterator[tuple[list[_Effect], dict[str, Any]]]:
    """Each general model's effects beyond group and time, and the tables that test it."""
    yield [], {}
    if not model.family.conditions_on_release:
        return
    for effects in ([_TRANSIENCE], [_TRAP], [_TRANSIENCE, _TRAP]):
        if all(effect[:2] in suite.explained for effect in effects):
            yield effects, {"without": [test for effect in effects for test in suite.explained[effect[:2]]]}
    if "cohort" in suite.splits:
        yield _COHORTS, {"by": "cohort"}
