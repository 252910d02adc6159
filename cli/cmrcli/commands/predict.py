"""`cmr predict`."""

import warnings
from dataclasses import replace
from pathlib import Path

import click

from cmrcli import options
from cmrcli.terminal import compile_notice, print_summary
from cmrcore.support.messages import CmrWarning


@click.command()
@click.argument("source", metavar="DIR", type=options.PATH)
@click.option(
    "--at",
    multiple=True,
    required=True,
    metavar="NAME=VALUES",
    help="A covariate and its values, such as weight=10,20 (repeatable; lists are crossed).",
)
@options.output_options
def command(source: Path, at: tuple[str, ...], output: options.Output) -> None:
    """Give the estimates of saved fits at chosen covariates."""
    from cmrcli.summary import shown_model
    from cmrcore.api import predict
    from cmrformats.results.folder import read_results

    values = {name: _values(text) for name, text in options.named_values(at, "weight=10,20").items()}
    fitted = read_results(source)
    # The warnings are among the notes, which are printed with the results.
    with compile_notice(output.quiet), warnings.catch_warnings(action="ignore", category=CmrWarning):
        results = predict(fitted, **values)
    output.deliver(results, lambda _: print_summary(replace(results, data=fitted.data), shown_model(fitted)))


def _values(text: str) -> list[float] | list[str]:
    labels = options.split_list(text)
    try:
        return [float(label) for label in labels]
    except ValueError:
        return labels
