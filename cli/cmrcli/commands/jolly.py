"""`cmr jolly`: the models of programs JOLLY and JOLLYAGE."""

from dataclasses import replace
from typing import TYPE_CHECKING, get_args

import click

from cmrcli import terminal
from cmrcli.jolly_table import print_estimates
from cmrcli.options import Output, input_argument, output_options
from cmrcore.settings.analysis import GofMethod

if TYPE_CHECKING:
    from cmrcore.data.results import Results
    from cmrformats.analysis_file import Input


@click.command()
@input_argument
@click.option("--young", metavar="WHERE", help="Fit the two-age models: true of animals first caught young.")
@click.option("--no-bias-adjustment", is_flag=True, help="Give model A as in Jolly (1965).")
@click.option(
    "--method",
    type=click.Choice(get_args(GofMethod), case_sensitive=False),
    default="release",
    help="The test of the fit of model A or A2, as in `cmr gof`.",
)
@output_options
def command(
    given: "Input", young: str | None, no_bias_adjustment: bool, method: GofMethod, output: Output
) -> None:
    """Jolly-Seber estimates, from histories or totals."""
    from cmrcore.analyses.jolly_seber.run import jolly_of_histories, jolly_of_table
    from cmrformats.file_fitting import grouped_histories
    from cmrformats.totals import read_totals

    with terminal.compile_notice(output.quiet):
        if totals := read_totals(given.opened()):
            results = jolly_of_table(*totals, given.source, young, not no_bias_adjustment)
        else:
            results = jolly_of_histories(grouped_histories(given), young, not no_bias_adjustment, method)
    results = replace(results, analysis=results.analysis | {"method": method})
    output.deliver(given.signed(results, given.named_files if totals else given.files), _summary)


def _summary(results: "Results") -> None:
    print_estimates(results.jolly)
    if len(means := results.jolly_means[results.jolly_means["model"].isin(["A", "A2"])]):
        terminal.print_table(means[["model", "group", "quantity", "estimate", "se"]], "Means over time")
    if "gof" in results.tables:
        sums = results.gof[results.gof["time"].isna() & results.gof["group"].isna()]
        shown = sums[["test", "statistic", "df", "p_value", "p_exact", "sufficient"]]
        terminal.print_table(shown, "Fit of model A2", {"statistic": 3})
    if len(results.tests):
        terminal.print_table(
            results.tests.drop(columns="df2"), "Tests", dict.fromkeys(["statistic", "T1", "T2"], 3)
        )
