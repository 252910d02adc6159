"""`cmr report`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cmrcli.options import PATH
from cmrcore.support.messages import InputError

if TYPE_CHECKING:
    from cmrcore.data.results import Results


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
    from cmrcore.analyses.usual_fit_tests import usual_fit_tests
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
        tests = _saved_fit_tests(gof, results) if gof else usual_fit_tests(results)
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
