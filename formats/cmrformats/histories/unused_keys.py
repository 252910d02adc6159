"""The `data` keys that were stated, but that the reader of a file has no use for."""

from collections.abc import Iterator

from cmrcore.data.histories import Histories
from cmrcore.support.messages import Note, warning
from cmrformats.histories.document import Document
from cmrformats.tabular.reading import WORKBOOK

_CAPTURES, _FATES = ("long", "secr"), ("known-fate", "nests")
_READERS_OF = {
    "dates": (*_CAPTURES, *_FATES, "wide", "ringing"),
    "lost": _CAPTURES,
    "no_mark": _CAPTURES,
    "died": (*_CAPTURES, *_FATES),
    "records": (*_CAPTURES, *_FATES, "wide", "ringing", "csv", "tsv", "xlsx", "rmark"),
    "popan": ("popan", "popan-fixed"),
}


def unused_keys(document: Document, format_name: str, histories: Histories) -> Iterator[Note]:
    source = document.source
    stated = source.model_dump(exclude_defaults=True)
    unused = [key for key in _READERS_OF if key in stated and format_name not in _READERS_OF[key]]
    roles = histories.plan.get("columns", {})
    unused += [f"columns.{role}" for role in stated.get("columns", ()) if role not in roles]
    for key in unused:
        yield warning(f"`{key}` has no effect, as {source.path} is read in the {format_name} format.")
    if "sheet" in stated and not document.binary.startswith(WORKBOOK):
        yield warning(f"`sheet` has no effect, as {source.path} is not a workbook.")
    if "encoding" in stated and document.binary:
        yield warning(f"`encoding` has no effect, as {source.path} is not a text file.")
