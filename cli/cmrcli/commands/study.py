"""`cmr study`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cmrcli import options, terminal
from cmrcore.support.messages import notice

if TYPE_CHECKING:
    from cmrcore.data.results import Results
    from cmrcore.support.executors import Executor

_TITLES = {
    "chat": "Mean c-hat",
    "rejection": "Rejection rates",
    "rss": "Mean RSS of the model that each criterion selects",
    "selection": "Selection frequencies",
    "size": "Parameters of the model selected, against those of the model with the least RSS",
}


@click.command()
@click.argument("path", metavar="DESIGN", type=options.PATH)
@click.option("--replicates", type=click.IntRange(2), metavar="N", help="In place of the design's number.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="In place of the design's seed.")
@options.output_options
@options.executor_options
def command(
    path: Path, replicates: int | None, seed: int | None, output: options.Output, executor: "Executor"
) -> None:
    """Run a Monte Carlo study. With -o, the same command resumes one that was interrupted."""
    from cmrcore.analyses.planning.monte_carlo import run_monte_carlo
    from cmrformats.design_file import load_design
    from cmrformats.results.checkpoint import CheckpointFile

    design, checkpoint = load_design(path, replicates=replicates, seed=seed), None
    output.check_distinct(*design.paths)
    if output.folder:
        checkpoint = CheckpointFile(output.folder, design.project.settings, design.hashes)
        if checkpoint.finished:
            terminal.print_notes([notice(f"Resuming from {checkpoint.path.name}.")], output.quiet)
    with design.document.locating():
        results = run_monte_carlo(design.project, executor, checkpoint)
    output.deliver(design.signed(results), _summary)
    if checkpoint:
        checkpoint.remove()


def _summary(results: "Results") -> None:
    from cmrcli.display import telling_columns

    pooled = "pooled" in results.tables
    table, criterion = results.pooled if pooled else results.summary, results.analysis["criterion"]
    criterion = f"Q{criterion}" if (table["criterion"] == f"Q{criterion}").any() else criterion
    for quantity, title in _TITLES.items():
        rows = table[table["quantity"] == quantity].drop(columns="quantity").dropna(axis=1, how="all")
        if len(rows) and quantity == "selection":
            rows = rows[(rows["criterion"] == criterion) & (rows.get("estimate", 0) >= 0.01)]
        if len(rows) and quantity == "size":
            rows = rows[rows["criterion"] == criterion]
        if len(rows):
            terminal.print_table(rows, title)
    if not pooled and len(estimates := results.estimates.dropna(subset="bias")):
        errors = [name for name in estimates.columns if name.endswith("_mce") and name != "bias_mce"]
        shown = telling_columns(estimates.drop(columns=[*errors, "replicates", "with_se"]))
        terminal.print_table(shown, "Estimators")
