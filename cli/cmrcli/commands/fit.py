"""`cmr fit`."""

import sys
from typing import TYPE_CHECKING

import click

from cmrcli import options
from cmrcli.terminal import print_summary

if TYPE_CHECKING:
    from cmrcore.support.executors import Executor
    from cmrformats.analysis_file import Input


@click.command()
@options.input_argument
@click.option("--phi", "--Phi", "phi", metavar="FORMULA", help="Fit one model, with this formula for Phi.")
@click.option("--p", metavar="FORMULA", help="The formula for p.")
@click.option("--formula", "formulas", multiple=True, metavar="NAME=FORMULA", help="Any parameter's formula.")
@click.option("--family", metavar="NAME", help="cjs (the default), popan, multistate, closed and so on.")
@click.option("--likelihood", metavar="NAME", help="For popan: full (the default) or conditional.")
@click.option("--only", multiple=True, metavar="MODEL", help="Fit only this model of the list (repeatable).")
@click.option("--strict", is_flag=True, help="Exit with status 3 if a model did not converge.")
@options.output_options
@options.executor_options
def command(
    given: "Input",
    phi: str | None,
    p: str | None,
    formulas: tuple[str, ...],
    family: str | None,
    likelihood: str | None,
    only: tuple[str, ...],
    strict: bool,
    output: options.Output,
    executor: "Executor",
) -> None:
    """Fit an analysis file, or one model to a data file."""
    from cmrformats.file_fitting import fit_input

    flags = {"Phi": phi, "p": p, "family": family, "likelihood": likelihood}
    named = [f"{name}={value}" for name, value in flags.items() if value is not None]
    results = fit_input(given, options.named_values((*named, *formulas), "pent=~time"), only, executor)
    output.deliver(results, print_summary)
    if strict and not results.models["converged"].all():
        sys.exit(3)
    if results.models["message"].str.startswith("failed:", na=False).all():
        sys.exit(1)
