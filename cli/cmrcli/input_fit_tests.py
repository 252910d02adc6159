"""The fit tests of a command's input, for `cmr gof` and for R."""

import re

from cmrcore.assessment.gof.run import run_fit_tests
from cmrcore.data.results import Results
from cmrcore.settings.fit_tests import FitTests
from cmrcore.settings.structure import Structure
from cmrcore.settings.validation import validate
from cmrcore.support.messages import InputError, at_key, notice
from cmrformats.analysis_file import Input
from cmrformats.file_fitting import grouped_histories
from cmrformats.histories.document import Document
from cmrformats.text import read_bytes


def fit_tests_of_input(given: Input, settings: FitTests) -> Results:
    """Unless the settings name a method, a RELEASE file's option FPOOL chooses Fisher's test."""
    histories = grouped_histories(given)
    if given.document and given.document.content.get("structure") and not (settings.rows or settings.count):
        with given.locating(), at_key("structure"):
            structure = validate(Structure, given.document.content["structure"])
            structure.check_fit_tests()
            if structure.events[0] != "0":
                raise InputError(
                    f"the fit tests would take {structure.events[0]} for a state. Write it as 0."
                )
    if settings.method is None and histories.data_type == "live" and _has_fpool(given):
        said = "The file says FPOOL, so the method is `fisher`. For Pearson's test, give `release`."
        settings = settings.model_copy(update={"method": "fisher"})
        histories = histories.with_notes(notice(said))
    return run_fit_tests(histories, **settings.model_dump())


def _has_fpool(given: Input) -> bool:
    document = Document(read_bytes(given.source.path), given.source)
    return bool(re.search(r"(?im)(^|;)[ \t]*proc\s+chmatrix\b[^;]*\sfpool\b", document.head))
