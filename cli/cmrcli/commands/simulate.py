"""`cmr simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cmrcli import options, terminal

if TYPE_CHECKING:
    from cmrcore.support.executors import Executor


@click.command()
@click.argument("path", metavar="DESIGN", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, metavar="FILE", help="Write the histories to this file.")
@click.option(
    "--to", metavar="FORMAT", help="Any format of `cmr convert`. The default follows FILE's extension."
)
@options.lossy_option
@click.option("--expected", is_flag=True, help="Write expected counts in place of random ones.")
@click.option("--case", type=int, metavar="N", help="Which of the cases that `vary` makes.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="In place of the design's seed.")
@options.quiet_option
@options.executor_options
def command(
    path: Path,
    output: Path | None,
    to: str | None,
    lossy: bool,
    expected: bool,
    case: int | None,
    seed: int | None,
    quiet: bool,
    executor: "Executor",
) -> None:
    """Simulate capture histories from a design file."""
    from cmrformats.design_file import load_design
    from cmrformats.histories.writing import convert, target_format
    from cmrformats.output import check_distinct

    design = load_design(path, seed=seed)
    if output:
        check_distinct(output, *design.paths)
        to = target_format(output, to).name
    with design.document.locating():
        histories = design.project.simulate(case, expected, executor)
    notes = convert(histories, output, to, lossy) if output else []
    if not quiet:
        occasions = histories.occasions // (2 if histories.paired else 1)
        made = f"{histories.counts.sum():,.0f} animals on {occasions} occasions"
        terminal.print_text(
            f"Wrote {made} to {output}." if output else f"Simulated {made}. Keep them with -o FILE."
        )
    terminal.print_notes([*histories.notes, *notes], quiet)
