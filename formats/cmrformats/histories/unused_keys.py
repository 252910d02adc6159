"""The `data` keys that were stated, but that the reader of a file has no use for."""

from collections.abc import Iterator

from cmrcore.data.histories import Histories
from cmrcore.support.messages import Note, warning
from cmrformats.histories.document import Document
from cmrformats.histories.registry import FORMATS, Format
from cmrformats.tabular.reading import WORKBOOK

_OF_SOME_FORMATS = {key for entry in FORMATS for key in entry.keys}


def unused_keys(document: Document, entry: Format, histories: Histories) -> Iterator[Note]:
    source = document.source
    stated = source.model_dump(exclude_defaults=True)
    unused = [key for key in stated if key in _OF_SOME_FORMATS and key not in entry.keys]
    roles = histories.plan.get("columns", {})
    unused += [f"columns.{role}" for role in stated.get("columns", ()) if role not in roles]
    for key in unused:
        yield warning(f"`{key}` has no effect, as {source.path} is read in the {entry.name} format.")
    if "sheet" in stated and not document.binary.startswith(WORKBOOK):
        yield warning(f"`sheet` has no effect, as {source.path} is not a workbook.")
    if "encoding" in stated and document.binary:
        yield warning(f"`encoding` has no effect, as {source.path} is not a text file.")
