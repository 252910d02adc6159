"""The tests of fit that go with a saved fit, for a reader who did not choose any."""

from dataclasses import replace

from cmrcore.assessment.gof.fitted_counts import fitted_tables, pearson_test
from cmrcore.assessment.gof.overall import most_general
from cmrcore.assessment.gof.run import run_fit_tests
from cmrcore.assessment.gof.suites import SUITES
from cmrcore.data.results import Results
from cmrcore.design.animal_effects import DEVIATION
from cmrcore.design.family import Family
from cmrcore.running.saved import fitted_family, saved_analysis
from cmrcore.settings.analysis import OverallTest
from cmrcore.settings.fit_tests import FitTests
from cmrcore.support.messages import InputError, notice, warning


def usual_fit_tests(results: Results) -> Results | None:
    """None if the results have their own, or hold no data. Where none can be made, a notice says why."""
    if results.data is None or "gof" in results.tables:
        return None
    family = fitted_family(results)
    if family and not _is_tested(family):
        said = f"There are no fit tests, as the usual ones do not suit the {family.name} family."
        return Results({}, notes=[notice(said)])
    try:
        if family and family.has_fitted_counts:
            return _pearson_test(results)
        tests = run_fit_tests(results.data, FitTests())
    except InputError as error:
        return Results({}, notes=[notice(f"There are no fit tests. {error.message}")])
    if family and (family.mixtures or (results.beta["parameter"] == DEVIATION).any()):
        said = (
            "The fit tests are of a model in which animals are alike. They count hidden differences as lack "
            "of fit, often as trap-happiness or transients, though the models here allow for them."
        )
        return replace(tests, notes=[*tests.notes, warning(said)])
    return tests


def _pearson_test(results: Results) -> Results:
    """As for `chat: gof`: the model that is tested has any age effects that the user's have."""
    prepared = saved_analysis(results)
    model = most_general(prepared.variables, prepared.models, OverallTest())
    test = pearson_test(model, prepared.variables, OverallTest())
    return Results(fitted_tables(test), "gof", notes=test.notes)


def _is_tested(family: Family) -> bool:
    """RELEASE's and U-CARE's tests are of an open population, whose live animals show their states."""
    by_tables = family.is_open and family.data_type in SUITES and not family.hides_states
    return by_tables or family.has_fitted_counts
