"""`cmr report`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cmrcli.options import PATH
from cmrcore.support.messages import InputError, notice

if TYPE_CHECKING:
    from cmrcore.data.results import Results
    from cmrcore.design.family import Family


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("-o", "--output", "page", type=PATH, metavar="FILE", help="The HTML page to write.")
@click.option("--model", metavar="NAME", help="Show this model's estimates, instead of the best one's.")
@click.option("--gof", type=PATH, metavar="DIR", help="Show this run of `cmr gof`, not the usual tests.")
@click.option("--figures", type=PATH, metavar="DIR", help="Also save each figure here, as SVG and PNG.")
def command(
    folder: Path, page: Path | None, model: str | None, gof: Path | None, figures: Path | None
) -> None:
    """Turn a result folder into one self-contained HTML page."""
    from cmrcli.report.page import report_page
    from cmrcli.report.plots import draw_plots
    from cmrcli.summary import shown_model
    from cmrformats.output import write_whole
    from cmrformats.results.folder import read_results

    if page is None and figures is None:
        raise click.UsageError("Name the page to write: -o report.html")
    if page and page.suffix.lower() not in (".html", ".htm"):
        raise InputError("the report is a web page, so its name must end in .html", str(page))
    results = read_results(folder)
    model = shown_model(results, model)
    plots = draw_plots(results, model)
    if page:
        tests = _saved_fit_tests(gof, results) if gof else _fit_tests(results)
        write_whole(page, report_page(results, model, plots, tests))
    if figures:
        for plot in plots:
            for suffix, image in plot.images.items():
                write_whole(figures / f"{plot.name}.{suffix}", image)


def _saved_fit_tests(folder: Path, results: "Results") -> "Results":
    from cmrformats.results.folder import read_results

    tests = read_results(folder)
    name = tests.analysis.get("data", {}).get("path")
    if results.inputs and name in tests.inputs and tests.inputs[name] not in results.inputs.values():
        message = f"these fit tests are of '{name}', which is not the file that was fitted."
        raise InputError(f"{message} Run `cmr gof` on the same data, or leave out --gof.", str(folder))
    return tests


def _fit_tests(results: "Results") -> "Results | None":
    """The tests of the data of a fit, where they bear on its family and the results have none."""
    from cmrcli.meanings import fitted_family
    from cmrcore.assessment.gof.run import run_fit_tests
    from cmrcore.data.results import Results

    if results.data is None or "gof" in results.tables:
        return None
    if (family := fitted_family(results)) and not _is_tested(family):
        said = f"The usual fit tests are not of the {family.name} family's models, and are left out."
        return Results({}, notes=[notice(said)])
    try:
        if family and family.has_fitted_counts:
            return _pearson_test(results)
        return run_fit_tests(results.data, "release", permutations=1999, seed=1)
    except InputError as error:
        return Results({}, notes=[notice(f"There are no fit tests. {error.message}")])


def _pearson_test(results: "Results") -> "Results":
    """As for `chat: gof`: the model that is tested has any age effects that the user's have."""
    from cmrcore.assessment.gof.fitted_counts import fitted_tables, pearson_test
    from cmrcore.assessment.gof.overall import most_general
    from cmrcore.data.results import Results
    from cmrcore.running.saved import saved_analysis
    from cmrcore.settings.analysis import OverallTest

    prepared = saved_analysis(results)
    model = most_general(prepared.variables, prepared.models, OverallTest())
    test = pearson_test(model, prepared.variables, OverallTest())
    return Results(fitted_tables(test), "gof", notes=test.notes)


def _is_tested(family: "Family") -> bool:
    """RELEASE's and U-CARE's tests are of an open population, whose live animals show their states."""
    is_open = any(parameter.per_unit_time for parameter in family.parameters) and not family.has_sessions
    alive = family.data_type in ("live", "multistate")
    return family.has_fitted_counts or (is_open and alive and not family.hides_states)
