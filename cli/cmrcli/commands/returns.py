"""`cmr returns`."""

from typing import TYPE_CHECKING

import click

from cmrcli import terminal
from cmrcli.options import Output, input_argument, output_options

if TYPE_CHECKING:
    from cmrcore.data.results import Results
    from cmrformats.analysis_file import Input


@click.command()
@input_argument
@output_options
def command(given: "Input", output: Output) -> None:
    """Return rates: the share of releases seen again, by group."""
    from cmrcore.analyses.return_rates import run_return_rates
    from cmrformats.file_fitting import grouped_histories

    with terminal.compile_notice(output.quiet):
        results = run_return_rates(grouped_histories(given))
    output.deliver(given.signed(results, given.files), _summary)


def _summary(results: "Results") -> None:
    terminal.print_table(results.returns.loc[:, :"ucl"], "Return rates")
    if len(results.tests):
        terminal.print_table(results.tests.drop(columns="df2"), "Tests between groups", {"statistic": 3})
