"""From a job file to the two files that MARK would leave."""

import re
from dataclasses import replace
from pathlib import Path

from cmrcore.running.matrix_report import matrix_report
from cmrcore.running.run import PreparedAnalysis
from cmrcore.settings.analysis import Matrix
from cmrcore.support.messages import Note, warning
from cmrformats.analysis_file import load_input
from cmrformats.file_fitting import stated_analysis, without_files
from cmrformats.mark_output.covariances import covariance_file
from cmrformats.mark_output.listing import listing
from cmrformats.output import write_whole


def answer_job(job: Path, listing_path: Path, covariance_path: str | None, jobs: int) -> list[Note]:
    given = load_input(job)
    with given.locating():
        analysis = without_files(stated_analysis(given, {}))
        report = matrix_report(PreparedAnalysis.of(given.as_read, analysis, {}), jobs)
    link = _link(job)
    report = replace(report, notes=[*report.notes, *_overruled(link, analysis.models[0].matrix)])
    if covariance_path:
        write_whole(covariance_path, covariance_file(report))
    write_whole(listing_path, listing(report, link))
    return report.notes


def _link(job: Path) -> str:
    stated = re.search(rb"(?i)\bproc\s+estimate\b[^;]*?\blink\s*=\s*([a-z-]+)", job.read_bytes())
    return stated[1].decode() if stated else "sin"


def _overruled(link: str, matrix: Matrix | None) -> list[Note]:
    """A job with one link gives its counts and rates the log, but RMark does not know that."""
    free = [own for real, own in enumerate(matrix.links, 1) if real not in matrix.fixed] if matrix else []
    if link.lower() in ("log", "parm-specific") or "log" not in free:
        return []
    return [
        warning(
            f"{link} is for probabilities, so counts and rates are fitted on the log scale. RMark would "
            "rebuild them wrongly from the coefficients, as in model.average(). Leave their `link` unset."
        )
    ]
