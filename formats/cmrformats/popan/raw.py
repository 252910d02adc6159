"""Capture histories from a CREATE paragraph, or from a bare raw file and its metadata."""

from itertools import takewhile
from pathlib import Path

from cmrcore.data.histories import Histories
from cmrcore.support.messages import InputError, at_key, notice
from cmrformats.fortran import parse_format
from cmrformats.histories.document import Document
from cmrformats.popan.metadata import CREATE_KEYWORDS, PopanMetadata, metadata_of
from cmrformats.popan.paragraphs import (
    Keywords,
    first_paragraph,
    is_end_of_data,
    names_cards,
    numbered_lines,
    read_paragraphs,
    unquote,
)
from cmrformats.popan.records import read_records
from cmrformats.popan.writing import write, write_fixed
from cmrformats.text import read_text

__all__ = ["raw_file", "read", "read_created", "recognises", "write", "write_fixed"]


def recognises(document: Document) -> bool:
    return first_paragraph(document.text) is not None


def read(document: Document) -> Histories:
    path, metadata = Path(document.name), document.source.popan
    if first_paragraph(document.text) is None:
        return _read_bare(document.text, path, _checked(metadata, path))
    if metadata is not None:
        raise InputError(f"{path} has its own CREATE paragraph. Remove `popan`.", key=("data", "popan"))
    paragraphs = read_paragraphs(document.text, document.name)
    creates = [paragraph for paragraph in paragraphs if paragraph.name == "CREATE"]
    if len(creates) != 1:
        raise InputError(f"there are {len(creates)} CREATE paragraphs; a data file has one.", str(path))
    histories = read_created(creates[0].keywords(*CREATE_KEYWORDS))
    if others := dict.fromkeys(paragraph.name for paragraph in paragraphs if paragraph.name != "CREATE"):
        return histories.with_notes(notice(f"Only CREATE was read; `cmr popan` runs {', '.join(others)}."))
    return histories


def raw_file(create: Keywords) -> Path | None:
    """The file that INPUT names, beside the command file. POPAN ran under DOS, hence the backslashes."""
    with create.value("INPUT", "CARDS") as text:
        if names_cards(text):
            return None
        path = Path(create.paragraph.file).parent / unquote(text).replace("\\", "/")
        if len(text.encode()) > 250 or not path.is_file():
            raise InputError(
                f"there is no raw file {text[:250]}. INPUT is CARDS, or a file's name in quotes."
            )
        return path


def read_created(create: Keywords) -> Histories:
    metadata, path = metadata_of(create), raw_file(create)
    if path is None:
        return read_records(create.paragraph.cards, metadata, create.paragraph.file)
    return _read_bare(read_text(path), path, metadata)


def _read_bare(text: str, path: Path, metadata: PopanMetadata) -> Histories:
    lines = takewhile(lambda line: not is_end_of_data(line[1]), numbered_lines(text))
    return read_records(lines, metadata, str(path))


def _checked(metadata: PopanMetadata | None, path: Path) -> PopanMetadata:
    if metadata is None:
        raise InputError(
            "a POPAN raw file needs a CREATE paragraph, or `popan:` under `data:` in an analysis file.",
            str(path),
        )
    with at_key("data", "popan"):
        metadata.check_samples()
        metadata.check_times()
        if metadata.format.lower() != "free":
            parse_format(metadata.format)
    return metadata
