"""`cmr convert`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cmrcli import options, terminal

if TYPE_CHECKING:
    from cmrformats.analysis_file import Input


@click.command()
@options.input_argument
@click.argument("output", type=options.PATH)
@click.option(
    "--to",
    metavar="FORMAT",
    help="inp, release, popan, popan-fixed, jolly, headed, biomeco, rmark, marray, csv, tsv or parquet. "
    "The default follows OUTPUT's extension.",
)
@options.lossy_option
@options.quiet_option
def command(given: "Input", output: Path, to: str | None, lossy: bool, quiet: bool) -> None:
    """Write the histories in another format."""
    from cmrcli.shared_steps import convert_input
    from cmrformats.histories.writing import target_format

    target = target_format(output, to)
    notes = convert_input(given, output, target.name, lossy)
    if not quiet:
        terminal.print_text(f"Wrote {output} in the {target.name} format.")
    terminal.print_notes(notes, quiet)
