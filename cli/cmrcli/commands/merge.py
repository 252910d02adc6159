"""`cmr merge`."""

import glob
from pathlib import Path

import click

from cmrcli import options
from cmrcli.terminal import print_summary


@click.command()
@click.argument("parts", metavar="DIR...", type=options.PATH, nargs=-1, required=True)
@options.output_options
def command(parts: tuple[Path, ...], output: options.Output) -> None:
    """Join the results of `fit --only` runs into one."""
    from cmrcore.running.saved import merge_results
    from cmrformats.results.folder import read_results

    folders = [folder for part in parts for folder in _matches(part)]
    output.deliver(merge_results([read_results(folder) for folder in folders]), print_summary)


def _matches(part: Path) -> list[Path]:
    """Windows' shells leave `parts/*` for the program to expand."""
    found = [] if part.exists() else sorted(glob.glob(str(part)))  # noqa: PTH207 (the pattern may be absolute)
    return [Path(name) for name in found] or [part]
