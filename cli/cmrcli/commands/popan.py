"""`cmr popan`: POPAN-5 command files."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cmrcli import terminal
from cmrcli.jolly_table import print_estimates
from cmrcli.options import PATH, Output, executor_options, output_options

if TYPE_CHECKING:
    from cmrcore.data.results import Results
    from cmrcore.support.executors import Executor


@click.command()
@click.argument("command_file", type=PATH)
@click.option(
    "--information",
    type=click.Choice(["observed", "expected"], case_sensitive=False),
    default="observed",
    help="Where the errors of a UFIT come from. POPAN-5 prints those from the expected information.",
)
@output_options
@executor_options
def command(command_file: Path, information: str, output: Output, executor: "Executor") -> None:
    """Run a POPAN command file. It may have CREATE, SELECT, LIST, ANALYSIS and UFIT paragraphs."""
    from cmrcli.command_files import run_command_file

    output.deliver(run_command_file(command_file, executor, information), _summary)


def _summary(results: "Results") -> None:
    """As POPAN does, every UFIT prints its estimates."""
    from cmrcli.summary import sections

    if "histories" in results.tables:
        for title, rows in results.histories.groupby("title", sort=False):
            terminal.print_table(rows.drop(columns="title").dropna(axis=1, how="all"), str(title))
    if "jolly" in results.tables:
        for title, rows in results.jolly.groupby("title", sort=False):
            terminal.print_text(str(title))
            print_estimates(rows)
    for position, model in enumerate(results.models["model"] if "models" in results.tables else []):
        for section in sections(results, model):
            if position == 0 or section.name != "models":
                terminal.print_table(section.table, section.title, section.decimals)
