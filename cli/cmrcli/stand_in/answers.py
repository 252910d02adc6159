"""From a job file to the files that MARK or RELEASE would leave."""

import re
from pathlib import Path

from cmrcore.running.matrix_results import matrix_results
from cmrcore.running.run import PreparedAnalysis
from cmrcore.settings.fit_tests import FitTests
from cmrcore.support.messages import Note
from cmrformats.analysis_file import load_input
from cmrformats.file_fitting import stated_analysis, without_files
from cmrformats.histories.count_columns import group_labels
from cmrformats.mark_job.estimate import LINKS
from cmrformats.mark_job.etypes import find_etype
from cmrformats.mark_output.covariances import covariance_file
from cmrformats.mark_output.listing import listing
from cmrformats.mark_output.release import release_listing
from cmrformats.output import write_whole
from cmrformats.places import at_line
from cmrformats.text import read_bytes


def answer_job(job: Path, listing_path: Path, covariance_path: str | None, jobs: int) -> list[Note]:
    if etype := _option(job, "chmatrix", "etype"):
        with at_line(str(job), None):
            find_etype(etype)  # first, as the records of a type that we lack may not even be readable
    given = load_input(job)
    link = _option(job, "estimate", "link") or "sin"
    # A job with one link gives its counts and rates the log, but RMark does not know that.
    rate_link = link.lower() if link.lower() in LINKS else "log"
    with given.locating():
        analysis = without_files(stated_analysis(given, {}))
        results = matrix_results(PreparedAnalysis.of(given.as_read, analysis, {}), rate_link, jobs)
    if covariance_path:
        write_whole(covariance_path, covariance_file(results))
    write_whole(listing_path, listing(results, link))
    return results.notes


def answer_release(job: Path, listing_path: Path) -> list[Note]:
    from cmrcore.assessment.gof.run import run_fit_tests  # which a fit need not wait for

    histories = load_input(job).histories
    results = run_fit_tests(histories, FitTests(method="fisher", permutations=0))
    write_whole(listing_path, release_listing(results, group_labels(histories)))
    return list(results.notes)


def _option(job: Path, procedure: str, name: str) -> str | None:
    pattern = rf"(?i)\bproc\s+{procedure}\b[^;]*?\b{name}\s*=\s*([\w-]+)"
    stated = re.search(pattern.encode(), read_bytes(job))
    return stated[1].decode() if stated else None
