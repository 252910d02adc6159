"""The general models whose fit the tables test. A smaller model's fit adds its likelihood ratio to one."""

from collections.abc import Iterator
from typing import Any

from cmrcore.analyses.gof.overall import OverallFit, overall_fit
from cmrcore.analyses.gof.suites import Suite, suite_for
from cmrcore.design import family
from cmrcore.design.assembly import build_design
from cmrcore.design.models import Model
from cmrcore.design.variables import Variables
from cmrcore.fitting.fit import Fit, fit_model
from cmrcore.inference.nesting import is_nested
from cmrcore.settings.analysis import FitTest, Parameter
from cmrcore.support.messages import InputError, notice, warning

# Whether it acts on detection, what it is an effect of, and its term.
_Effect = tuple[bool, str, str]
_TRANSIENCE: _Effect = (False, "age", "I(time == cohort)")
_TRAP: _Effect = (True, "td", "td")
_COHORTS: list[_Effect] = [(False, "cohort", "cohort"), (True, "cohort", "cohort")]


def fit_of_model(variables: Variables, test: FitTest, model: Model) -> tuple[Fit, OverallFit]:
    """The smallest general model in which this one is nested: its fit, and its test."""
    design = build_design(model, variables)
    for effects, changes in _candidates(suite_for(variables.histories), model):
        formulas = {one.name: _formula(one, effects) for one in model.family.parameters}
        free = {name: Parameter(formula=formula) for name, formula in formulas.items()}
        general = Model("".join(f"{name}({text})" for name, text in formulas.items()), model.family, free)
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


def _formula(parameter: family.Parameter, effects: list[_Effect]) -> str:
    if parameter.never_seen:
        return "~group"
    states = [name for name in ("stratum", "tostratum") if name in parameter.built_ins]
    terms = [term for detection, _, term in effects if detection == parameter.detection]
    return "~" + "*".join(["group", "time", *states, *terms])
