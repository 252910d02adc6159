"""`cmr models`."""

from pathlib import Path

import click

from cmrcli.options import PATH


@click.command()
@click.argument("path", metavar="ANALYSIS", type=PATH)
def command(path: Path) -> None:
    """Print the names of an analysis file's models, one a line."""
    from cmrcore.running.model_lists import expand_models
    from cmrformats.analysis_file import load_input, read_analysis_file

    document, analysis = read_analysis_file(path)
    # In a pipeline the data may not exist yet, so they are read only if the names depend on them.
    histories = load_input(path).histories if any(entry.sequence for entry in analysis.models) else None
    with document.locating():
        for model in expand_models(analysis, histories):
            click.echo(model.name)
