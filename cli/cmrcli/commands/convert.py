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
    from cmrcore.support.messages import warning
    from cmrformats.file_fitting import grouped_histories
    from cmrformats.histories.writing import convert, target_format
    from cmrformats.output import check_distinct

    target = target_format(output, to)
    check_distinct(output, *given.named_files, *given.table_files)
    histories = grouped_histories(given)
    losses = convert(histories, output, target.name, lossy)
    if given.source.age_unit not in (None, 1):
        losses.append(
            warning(f"No format holds `age_unit`. State `age_unit: {given.source.age_unit:g}` again.")
        )
    if not quiet:
        terminal.print_text(f"Wrote {output} in the {target.name} format.")
    terminal.print_notes([*histories.notes, *losses], quiet)
