"""Reading a whole command file into the fits and listings that it asks for."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from cmrcore.data.histories import Histories
from cmrcore.design.models import compact
from cmrcore.support.messages import InputError, Note, notice
from cmrformats.fortran import read_whole_number
from cmrformats.popan.metadata import CREATE_KEYWORDS, metadata_of
from cmrformats.popan.paragraphs import Keywords, Paragraph, read_paragraphs, unquote
from cmrformats.popan.raw import raw_file, read_created
from cmrformats.popan.selecting import SELECT_KEYWORDS, chosen_animals, select
from cmrformats.popan.ufit import Ufit, read_ufit

INSTEAD = {
    "STATISTICS": "`cmr gof` counts and tests the histories that meet your conditions",
    "SIMULATE": "`cmr simulate` and `cmr study` simulate",
    "TEST": "`cmr loglinear` fits its models",
}
JOLLY_DICKSON = 12


class Dataset(NamedTuple):
    histories: Histories
    first_sample: int


@dataclass
class Commands:
    """The state of a command file as its paragraphs are read in turn."""

    raw_files: list[Path] = field(default_factory=list)
    fits: list[Ufit] = field(default_factory=list)
    listings: list[tuple[str, Histories]] = field(default_factory=list)
    analyses: list[tuple[str, Histories]] = field(default_factory=list)  # each asks for `JOLLY_DICKSON`
    notes: list[Note] = field(default_factory=list)
    saved: dict[str, Dataset] = field(default_factory=dict)
    created: Dataset | None = None
    selected: Dataset | None = None

    def follow(self, paragraph: Paragraph) -> None:
        if paragraph.name in INSTEAD:
            message = (
                f"the {paragraph.name} paragraph is not supported. Remove it; {INSTEAD[paragraph.name]}."
            )
            raise InputError(message, paragraph.file, paragraph.line)
        if paragraph.name == "CREATE":
            self._create(paragraph.keywords(*CREATE_KEYWORDS))
        elif paragraph.name == "SELECT":
            self._select(paragraph.keywords(*SELECT_KEYWORDS))
        elif paragraph.name == "LIST":
            self._list(paragraph.keywords("TITLE", "INPUT", "ATTRIBUTES"))
        elif paragraph.name == "ANALYSIS":
            self._analysis(paragraph.keywords("TITLE", "INPUT", "ANALYSIS", "NUMBER"))
        else:
            self._fit(paragraph)

    def _create(self, create: Keywords) -> None:
        histories = read_created(create)
        self.notes += histories.notes
        self.created = self.selected = Dataset(replace(histories, notes=()), metadata_of(create).begin)
        self.saved[_dataset_name(create.text("DATASET", ""))] = self.created
        self.raw_files += filter(None, [raw_file(create)])

    def _select(self, keywords: Keywords) -> None:
        histories = select(keywords, *self._input(keywords, self.created))
        self.selected = Dataset(histories, 1)

    def _list(self, keywords: Keywords) -> None:
        histories = chosen_animals(keywords, *self._input(keywords, self.selected))
        self.listings.append((keywords.text("TITLE", f"LIST at line {keywords.paragraph.line}"), histories))

    def _analysis(self, keywords: Keywords) -> None:
        for keyword in [name for name in ("ANALYSIS", "NUMBER") if name in keywords] or ["ANALYSIS"]:
            with keywords.value(keyword) as text:
                if read_whole_number(text) != JOLLY_DICKSON:
                    raise InputError(
                        f"{keyword} = {text} is not supported: only {JOLLY_DICKSON} (constant survival and "
                        "capture) is. `cmr jolly` fits the Jolly-Seber, birth-only, death-only and "
                        "Jolly-Dickson models, and `cmr gof` gives the chi-square tests."
                    )
        title = keywords.text("TITLE", f"ANALYSIS at line {keywords.paragraph.line}")
        if title in dict(self.analyses):
            title += f" (line {keywords.paragraph.line})"
        self.analyses.append((title, self._input(keywords, self.selected).histories))

    def _fit(self, paragraph: Paragraph) -> None:
        fit = read_ufit(paragraph, _required(self.selected, paragraph).histories)
        if compact(fit.title) in (compact(earlier.title) for earlier in self.fits):
            self.notes.append(notice(f"The TITLE '{fit.title}' is repeated, so its line was added to it."))
            fit = replace(fit, title=f"{fit.title} (line {fit.line})")
        self.fits.append(fit)
        self.notes += (Note(note.level, f"{fit.title}: {note.text}") for note in fit.notes)

    def _input(self, keywords: Keywords, default: Dataset | None) -> Dataset:
        if "INPUT" not in keywords:
            return _required(default, keywords.paragraph)
        with keywords.value("INPUT") as text:
            if (name := _dataset_name(unquote(text))) not in self.saved:
                raise InputError(
                    f"no earlier CREATE has DATASET = {text[:80]}. "
                    "POPAN's binary files cannot be read, so put the CREATE paragraph in this file."
                )
        return self.saved[name]


def read_commands(text: str, path: Path) -> Commands:
    commands = Commands()
    for paragraph in read_paragraphs(text, str(path)):
        commands.follow(paragraph)
    if commands.created is None:
        raise InputError("there is no CREATE paragraph.", str(path))
    return commands


def _required(dataset: Dataset | None, paragraph: Paragraph) -> Dataset:
    if dataset is None:
        raise InputError(
            f"{paragraph.name} has no data. Put a CREATE paragraph first.", paragraph.file, paragraph.line
        )
    return dataset


def _dataset_name(text: str) -> str:
    """As DOS compares file names."""
    return text.strip().lower().replace("\\", "/")
