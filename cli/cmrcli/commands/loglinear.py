"""`cmr loglinear`: POPAN's TEST paragraph."""

from typing import TYPE_CHECKING

import click

from cmrcli import terminal
from cmrcli.jolly_table import print_estimates
from cmrcli.options import Output, input_argument, output_options

if TYPE_CHECKING:
    from cmrcore.data.results import Results
    from cmrformats.analysis_file import Input

_RESIDUALS_SHOWN = 8


@click.command()
@input_argument
@click.option("--constant-p", is_flag=True, help="One capture probability for all occasions.")
@click.option("--unbounded", is_flag=True, help="Allow negative births, and survival above 1.")
@click.option("--trap", is_flag=True, help="Add a term for capture on successive occasions, and test it.")
@click.option(
    "--omit",
    multiple=True,
    metavar="HISTORY",
    help="Leave out a history, or with `singles` all those with one capture (repeatable).",
)
@output_options
def command(
    given: "Input", constant_p: bool, unbounded: bool, trap: bool, omit: tuple[str, ...], output: Output
) -> None:
    """Cormack's log-linear models, with each history's residual."""
    from cmrcore.analyses.loglinear.run import run_loglinear
    from cmrformats.file_fitting import grouped_histories

    results = run_loglinear(grouped_histories(given), constant_p, not unbounded, trap, omit)
    output.deliver(given.signed(results, given.files), _summary)


def _summary(results: "Results") -> None:
    terminal.print_table(results.models[["model", "npar", "deviance", "deviance_df", "AIC"]], "Model")
    print_estimates(results.jolly)
    if len(trap := results.beta[results.beta["term"] == "trap"]):
        terminal.print_table(trap[["group", "estimate", "se", "lcl", "ucl", "status"]], "Trap term")
    terminal.print_table(results.tests.drop(columns="df2"), "Tests", {"statistic": 3})
    largest = results.histories["residual"].abs().nlargest(_RESIDUALS_SHOWN).index
    terminal.print_table(results.histories.loc[largest], "Largest Pearson residuals", {"expected": 2})
