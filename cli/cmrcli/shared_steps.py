"""The steps that a command and the R function of its name both take on their input."""

import re
from pathlib import Path

from cmrcore.data.results import Results
from cmrcore.settings.fit_tests import FitTests
from cmrcore.settings.structure import Structure
from cmrcore.settings.validation import validate
from cmrcore.support.messages import InputError, Note, at_key, notice, warning
from cmrformats.analysis_file import Input
from cmrformats.file_fitting import grouped_histories
from cmrformats.histories.writing import convert
from cmrformats.output import check_distinct


def convert_input(given: Input, output: Path, to: str | None, lossy: bool) -> list[Note]:
    check_distinct(output, *given.named_files, *given.table_files)
    histories = grouped_histories(given)
    notes = [*histories.notes, *convert(histories, output, to, lossy)]
    if (age_unit := given.source.age_unit) not in (None, 1):
        notes.append(warning(f"No format holds `age_unit`. State `age_unit: {age_unit:g}` again."))
    return notes


def fit_tests_of_input(given: Input, settings: FitTests) -> Results:
    """Unless the settings name a method, a RELEASE file's option FPOOL chooses Fisher's test."""
    from cmrcore.assessment.gof.run import run_fit_tests  # which a conversion need not wait for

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
    return run_fit_tests(histories, settings)


def _has_fpool(given: Input) -> bool:
    return bool(re.search(r"(?im)(^|;)[ \t]*proc\s+chmatrix\b[^;]*\sfpool\b", given.opened().head))
