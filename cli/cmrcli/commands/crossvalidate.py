"""`cmr crossvalidate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cmrcli import options, terminal
from cmrcore.support import limits

if TYPE_CHECKING:
    from cmrcore.data.results import Results
    from cmrcore.support.executors import Executor


@click.command()
@click.argument("source", metavar="DIR", type=options.PATH)
@click.option("--folds", type=click.IntRange(2, limits.FOLDS), default=5, metavar="N", help="Default 5.")
@click.option("--seed", type=click.IntRange(0), default=1, metavar="N", help="For dealing animals to folds.")
@options.output_options
@options.executor_options
def command(source: Path, folds: int, seed: int, output: options.Output, executor: "Executor") -> None:
    """Rank saved fits by how well they predict animals left out."""
    from cmrcore.analyses.cross_validation import run_cross_validation
    from cmrformats.results.folder import read_results

    output.check_distinct(source)
    output.deliver(run_cross_validation(read_results(source), folds, seed, executor), _summary)


def _summary(results: "Results") -> None:
    title = f"-2 ln L of the animals left out, over {results.analysis['folds']} folds"
    terminal.print_table(results.cross_validation, title, dict.fromkeys(["neg2lnl", "delta", "se"], 2))
