"""The capture files of secr, openCR and DENSITY: session, animal, occasion and detector, without a header."""

import re

from cmrcore.data.histories import Histories
from cmrformats.histories.document import Document
from cmrformats.histories.long import read_captures
from cmrformats.histories.plans.bare import capture_file_plan, comment_header, is_capture_file
from cmrformats.tabular.delimited import parse_delimited
from cmrformats.tabular.grid import Grid

_FIRST_RECORD = r"""(?:[ \t]*(?:#.*)?\n)*+[ \t]*(?:[^\s,;]+[ \t,;]+){2}"?-?[1-9]\d{0,2}"?(?:[\s,;]|$)"""


def recognises(document: Document) -> bool:
    if document.binary or not re.match(_FIRST_RECORD, document.head):
        return False
    return is_capture_file(_grid(document), bool(comment_header(document.text)))


def _grid(document: Document) -> Grid:
    if document.binary:
        return document.grid
    return parse_delimited(re.sub(r"(?m)(^|[ \t])#.*", "", document.text), document.name)


def read(document: Document) -> Histories:
    source = document.source.model_copy(update={"format": "secr"})
    return read_captures(capture_file_plan(_grid(document), source, comment_header(document.text)))
