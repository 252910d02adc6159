"""`cmr gof`: tests of fit and of equal catchability, and the user's own tables."""

from functools import partial
from typing import TYPE_CHECKING, Any, get_args

import click

from cmrcli import terminal
from cmrcli.options import Output, input_argument, named_values, output_options, split_list
from cmrcore.settings.analysis import Split
from cmrcore.settings.fit_tests import PERMUTATIONS, FitTests, Method
from cmrcore.settings.validation import validate
from cmrcore.support import limits

if TYPE_CHECKING:
    import pandas as pd

    from cmrcore.data.results import Results
    from cmrformats.analysis_file import Input


@click.command()
@input_argument
@click.option(
    "--method",
    type=click.Choice(get_args(Method), case_sensitive=False),
    help="RELEASE's tables with Pearson's test (the default), Fisher's or G; U-CARE's tables; "
    "or the test of equal catchability.",
)
@click.option("--without", multiple=True, metavar="TEST", help="Leave out a test, such as 3.SR (repeatable).")
@click.option(
    "--by",
    type=click.Choice(get_args(Split), case_sensitive=False),
    help="Test each cohort apart, or give TEST 3 a row for each earlier history.",
)
@click.option(
    "--span", metavar="TIME,TIME", help="Add Leslie's test of the animals alive between these times."
)
@click.option("--rows", metavar="EXPRESSION", help="The rows of your own table at each occasion.")
@click.option("--columns", metavar="EXPRESSION", help="Its columns.")
@click.option("--count", multiple=True, metavar="NAME=CONDITION", help="Count these animals (repeatable).")
@click.option("--where", metavar="CONDITION", help="The animals that enter your table and counts.")
@click.option(
    "--permutations",
    type=click.IntRange(0, limits.REPLICATES),
    default=PERMUTATIONS,
    metavar="N",
    help=f"Random tables behind the P-value of a sparse sum (default {PERMUTATIONS}).",
)
@click.option("--seed", type=click.IntRange(0), default=1, metavar="N", help="For the random tables.")
@click.option("--components", is_flag=True, help="Print each occasion's test as well as the sums.")
@output_options
def command(given: "Input", components: bool, output: Output, **options: Any) -> None:
    """Test the fit of the general model, and estimate c-hat."""
    from cmrcli.shared_steps import fit_tests_of_input

    options["without"] = [name for text in options["without"] for name in split_list(text)]
    options["span"] = options["span"] and split_list(options["span"])
    options["count"] = named_values(options["count"], "new='caught & !caught_before'")
    with terminal.compile_notice(output.quiet):
        results = fit_tests_of_input(given, validate(FitTests, options))
    output.deliver(given.signed(results, given.files), partial(_summary, components=components))


def _summary(results: "Results", components: bool) -> None:
    from cmrcore.assessment.gof.advice import interpretation

    if "counts" in results.tables:
        counts = results.counts.pivot_table("animals", ["group", "time"], "quantity", sort=False)
        terminal.print_table(_by_group(counts.add_prefix("n ").reset_index()), "Counts")
    if "catchability" in results.tables and components:
        blocks = results.catchability[["test", "group", "first", "last", "animals", "Q", "leslie", "p_value"]]
        terminal.print_table(_by_group(blocks), "Blocks", {"Q": 3, "leslie": 3})
    if "gof" in results.tables:
        shown = _by_group(_tests(results.gof, components))
        terminal.print_table(shown, f"Fit tests ({results.analysis['method']})", {"statistic": 3, "z": 2})
        for sentence in interpretation(results.gof):
            terminal.print_text(sentence)


def _tests(gof: "pd.DataFrame", components: bool) -> "pd.DataFrame":
    shown = gof.loc[:, :"p_exact"] if components else gof.loc[gof["time"].isna(), :"p_exact"]
    keys = [key for key in ("test", "group", "cohort", "time", "stratum") if key in shown]
    keys = [key for key in keys if key == "group" or shown[key].notna().any()]
    return shown[[*keys, "statistic", "df", "p_value", "p_exact", "z", "sufficient"]]


def _by_group(table: "pd.DataFrame") -> "pd.DataFrame":
    if table["group"].nunique() == 1:
        return table[table["group"].notna()].drop(columns="group")
    return table.fillna({"group": "(all)"})
