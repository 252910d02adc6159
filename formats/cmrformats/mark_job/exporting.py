"""From an analysis file to the job file of one of its models."""

from pathlib import Path

from cmrcore.design.assembly import build_design
from cmrcore.design.models import find_model
from cmrcore.running.run import PreparedAnalysis
from cmrcore.support.messages import InputError, Note, at_key, listing
from cmrformats.analysis_file import Input
from cmrformats.design_tables import read_design_tables
from cmrformats.file_fitting import stated_analysis, without_files
from cmrformats.mark_job.writing import job_text
from cmrformats.output import check_distinct, write_whole


def export_job(given: Input, name: str | None, path: Path) -> list[Note]:
    stated = stated_analysis(given, {})
    tables = read_design_tables(stated.design_tables, stated, given.analysis_path)
    check_distinct(path, *given.files, *tables.paths)
    prepared = PreparedAnalysis.of(given.as_read, without_files(stated), tables.frames)
    if name is None and len(prepared.models) > 1:
        raise InputError(
            f"a job holds one model. Choose with --model: {listing(m.name for m in prepared.models)}."
        )
    model = prepared.models[0] if name is None else find_model(name, prepared.models)
    design = build_design(model, prepared.variables)
    with at_key(*next(iter(model.keys.values()))[:2]):
        write_whole(path, job_text(model.name, design))
    return [*tables.notes, *prepared.histories.notes, *design.notes]
