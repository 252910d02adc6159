"""`cmr rerank`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cmrcli import options
from cmrcli.terminal import print_summary

if TYPE_CHECKING:
    from cmrcore.support.executors import Executor


@click.command()
@click.argument("source", metavar="DIR", type=options.PATH)
@click.option("--chat", metavar="VALUE", help="As in the analysis file: 1.5, gof, or '{value: 2.3, df: 20}'.")
@click.option("--criterion", metavar="NAME", help="AIC, AICc, BIC or CAIC.")
@options.output_options
@options.executor_options
def command(
    source: Path, chat: str | None, criterion: str | None, output: options.Output, executor: "Executor"
) -> None:
    """Rank saved fits under another c-hat or criterion."""
    from cmrcore.running.saved import rerun
    from cmrformats.results.folder import read_results
    from cmrformats.yaml_file import parse_yaml

    changes = {} if chat is None else {"chat": parse_yaml(chat, "--chat")[0]}
    changes |= {} if criterion is None else {"criterion": criterion}
    if not changes:
        raise click.UsageError("Give --chat, --criterion or both.")
    output.deliver(rerun(read_results(source), changes, executor), print_summary)
