"""`cmr power`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cmrcli import options, terminal

if TYPE_CHECKING:
    from cmrcore.data.results import Results
    from cmrcore.support.executors import Executor


@click.command()
@click.argument("path", metavar="DESIGN", type=options.PATH)
@options.output_options
@options.executor_options
def command(path: Path, output: options.Output, executor: "Executor") -> None:
    """Power, bias and precision of a design, from expected data."""
    from cmrcore.analyses.planning.power import run_power
    from cmrformats.design_file import load_design

    design = load_design(path)
    output.check_distinct(*design.paths)
    with design.document.locating():
        results = run_power(design.project, executor)
    output.deliver(design.signed(results), _summary)


def _summary(results: "Results") -> None:
    from cmrcli.display import telling_columns

    power, settings = results.power, results.analysis
    if settings["tests"]:
        power = power[power["method"].isin(["lrt", "gof"])]
    title = f"Power at alpha = {settings['alpha']:g}, and the animals needed for {100 * settings['power']:g}%"
    title = "Power" if {"alpha", "power"} & set(settings["vary"]) else title
    estimates = results.estimates.dropna(subset="se").round(6)
    estimates = telling_columns(
        estimates[~estimates.drop(columns=["time", "age", "cohort", "td"]).duplicated()]
    )
    for table, heading in ((power, title), (estimates, "Estimators (each at its first time)")):
        if len(table):
            decimals = {"noncentrality": 3, "power": 3, "animals": 0}
            terminal.print_table(table.dropna(axis=1, how="all"), heading, decimals)
