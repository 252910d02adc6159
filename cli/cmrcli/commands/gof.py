"""`cmr gof`: the fit tests of RELEASE and U-CARE."""

from functools import partial
from typing import TYPE_CHECKING, get_args

import click

from cmrcli import terminal
from cmrcli.options import Output, input_argument, output_options
from cmrcore.settings.analysis import GofMethod
from cmrcore.support import limits

if TYPE_CHECKING:
    from cmrcore.data.results import Results
    from cmrformats.analysis_file import Input


@click.command()
@input_argument
@click.option(
    "--method",
    type=click.Choice(get_args(GofMethod), case_sensitive=False),
    default="release",
    help="RELEASE's tables with Pearson's test (the default) or with Fisher's; or U-CARE's tables.",
)
@click.option(
    "--permutations",
    type=click.IntRange(0, limits.REPLICATES),
    default=1999,
    metavar="N",
    help="Random tables behind the P-value of a sparse sum (default 1999).",
)
@click.option("--seed", type=click.IntRange(0), default=1, metavar="N", help="For the random tables.")
@click.option("--components", is_flag=True, help="Print each occasion's test as well as the sums.")
@output_options
def command(
    given: "Input", method: GofMethod, permutations: int, seed: int, components: bool, output: Output
) -> None:
    """Test the fit of the time-dependent model, and estimate c-hat."""
    from cmrcore.analyses.gof.run import run_fit_tests
    from cmrformats.file_fitting import grouped_histories

    with terminal.compile_notice(output.quiet):
        results = run_fit_tests(grouped_histories(given), method, permutations, seed)
    output.deliver(given.signed(results, given.files), partial(_summary, components=components))


def _summary(results: "Results", components: bool) -> None:
    from cmrcore.analyses.gof.advice import interpretation

    gof = results.gof
    shown = gof[["test", "group", "time", "statistic", "df", "p_value", "p_exact", "z", "sufficient"]]
    if not components:
        shown = shown[shown["time"].isna()].drop(columns="time")
    if gof["group"].nunique() == 1:
        shown = shown[shown["group"].notna()].drop(columns="group")
    else:
        shown = shown.fillna({"group": "(all)"})
    terminal.print_table(shown, f"Fit tests ({results.analysis['method']})", {"statistic": 3, "z": 2})
    for sentence in interpretation(gof):
        terminal.print_text(sentence)
