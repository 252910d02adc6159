"""`cmr export`: one model as a MARK job file."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cmrcli import terminal
from cmrcli.options import PATH, input_argument, quiet_option

if TYPE_CHECKING:
    from cmrcore.design.models import Model
    from cmrcore.support.messages import Note
    from cmrformats.analysis_file import Input


@click.command()
@input_argument
@click.option("--model", metavar="NAME", help="The model to export, if the analysis has several.")
@click.option(
    "-o", "--output", "path", type=PATH, required=True, metavar="FILE", help="The job file to write."
)
@quiet_option
def command(given: "Input", model: str | None, path: Path, quiet: bool) -> None:
    """Write a model and its data as a job file for program MARK."""
    with terminal.compile_notice(quiet):
        terminal.print_notes(_export(given, model, path), quiet)


def _export(given: "Input", name: str | None, path: Path) -> list["Note"]:
    from cmrcore.design.assembly import build_design
    from cmrcore.running.run import PreparedAnalysis
    from cmrcore.support.messages import InputError, at_key
    from cmrformats.design_tables import read_design_tables
    from cmrformats.file_fitting import stated_analysis, without_files
    from cmrformats.mark_job import read_job_model
    from cmrformats.mark_job.writing import job_text
    from cmrformats.output import check_distinct, write_whole

    if given.document is None and not read_job_model(given.data_path, given.as_read):
        remedy = "Export an analysis file that names it and a model; `cmr convert` writes the data alone."
        raise InputError(f"this is a data file with no model in it. {remedy}", str(given.data_path))
    stated = stated_analysis(given, {})
    tables = read_design_tables(stated.design_tables, stated, given.analysis_path)
    check_distinct(path, *given.files, *tables.paths)
    prepared = PreparedAnalysis.of(given.as_read, without_files(stated), tables.frames)
    model = _chosen(prepared.models, name)
    design = build_design(model, prepared.variables)
    with at_key(*next(iter(model.keys.values()))[:2]):
        text, notes = job_text(model.name, design)
    write_whole(path, text)
    return [*tables.notes, *prepared.histories.notes, *design.notes, *notes]


def _chosen(models: Sequence["Model"], name: str | None) -> "Model":
    from cmrcore.design.models import find_model
    from cmrcore.support.messages import InputError, listing

    if name is None and len(models) > 1:
        names = listing(model.name for model in models)
        raise InputError(f"a job holds one model. Choose with --model: {names}.")
    return models[0] if name is None else find_model(name, models)
