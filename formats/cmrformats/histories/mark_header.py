"""What the statements of a MARK or RELEASE file say about its records."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from cmrcore.support.messages import InputError
from cmrformats.histories.mark_syntax import Statement
from cmrformats.places import at_line

# The first word of a statement that is not a record.
KEYWORD = r"(?i)^(proc|glabel(\(.*)?|time|icovariates|nest|recovery|known)$"

_OTHER_DATA = {
    r"nest survival": "nest survival data",
    r"recovery matrix": "dead recoveries, as a recovery matrix",
    r"known fate": "known-fate data",
}


@dataclass
class Header:
    line: int | None = None  # of `proc chmatrix`
    occasions: int | None = None
    groups: int | None = None
    records: int | None = None
    etype: str | None = None
    labels: dict[int, str] = field(default_factory=dict)
    covariates: list[str] | None = None
    intervals: list[float] | None = None


def parse_header(statements: Iterable[Statement], file: str) -> Header:
    header = Header()
    for text, line in statements:
        with at_line(file, line):
            _absorb(header, text, line)
    return header


def _absorb(header: Header, text: str, line: int) -> None:
    for opening, kind in _OTHER_DATA.items():
        if text.lower().startswith(opening):
            raise InputError(f"the file holds {kind}. Only live recaptures can be analysed.")
    if re.match(r"(?i)proc lmread", text):
        raise InputError("PROC LMREAD is not supported. Give the m-array as a table, or the histories.")
    if re.match(r"(?i)proc chmatrix", text):
        options = {key.lower(): value for key, value in re.findall(r"\b(\w+) ?= ?(\S+)", text)}
        header.line, header.etype = line, options.get("etype")
        header.occasions, header.groups = _whole(options, "occasions"), _whole(options, "groups")
        header.records = _whole(options, "hist")
    elif label := re.fullmatch(r"(?i)glabel ?\( ?([0-9]{1,9}) ?\) ?= ?(.*)", text):
        header.labels[int(label[1])] = label[2]
    elif intervals := re.fullmatch(r"(?i)time intervals? ?=?(.*)", text):
        header.intervals = [_interval(word) for word in intervals[1].split()]
    elif names := re.fullmatch(r"(?i)icovariates ?=?(.*)", text):
        header.covariates = names[1].split()
    elif not re.match(r"(?i)proc (title|stop)", text):
        raise InputError(f"'{text[:60]}' is not a record or a header statement. Put notes inside /* */.")


def _whole(options: dict[str, str], key: str) -> int | None:
    if key in options and not re.fullmatch("[0-9]{1,12}", options[key]):
        raise InputError(f"{key}={options[key][:20]} should be a whole number.")
    return int(options[key]) if key in options else None


def _interval(word: str) -> float:
    try:
        if 0 <= float(word) < math.inf:
            return float(word)
    except ValueError:
        pass
    raise InputError(f"the time interval '{word[:20]}' should be a number, 0 or more.")
