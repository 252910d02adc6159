"""What the statements of a MARK or RELEASE file say about its records."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cmrcore.data.encounters import with_guessed_type, with_intervals
from cmrcore.data.histories import PRESENCE, DataType, Histories
from cmrcore.data.symbols import with_symbols
from cmrcore.support.messages import InputError
from cmrformats.data_source import DataSource
from cmrformats.histories.mark_syntax import Statement
from cmrformats.places import at_line

# The first word of a statement that is not a record.
KEYWORD = r"(?i)^(proc|glabel(\(.*)?|strata(=.*)?|time|icovariates|nest|recovery|known)$"
NESTS, RECOVERIES, KNOWN_FATES = "nest survival", "recovery matrix", "known fate"


class Block(NamedTuple):
    """A statement that puts the rows below it in one group, and in a layout other than histories."""

    layout: str
    group: int
    line: int
    start: int  # the position of the word after it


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
    strata: list[str] | None = None
    blocks: list[Block] = field(default_factory=list)

    def absorb(self, statement: Statement, end: int, file: str) -> None:
        with at_line(file, statement.line):
            layouts = "|".join((NESTS, RECOVERIES, KNOWN_FATES))
            if block := re.fullmatch(rf"(?i)({layouts})(?: group ?= ?([0-9]{{1,9}}))?", statement.text):
                self.blocks.append(Block(block[1].lower(), int(block[2] or 1), statement.line, end))
            else:
                self._absorb(*statement)

    def _absorb(self, text: str, line: int) -> None:
        if re.match(r"(?i)proc lmread", text):
            raise InputError("PROC LMREAD is not supported. Give the m-array as a table, or the histories.")
        if re.match(r"(?i)proc chmatrix", text):
            options = {key.lower(): value for key, value in re.findall(r"\b(\w+) ?= ?(\S+)", text)}
            self.line, self.etype = line, options.get("etype")
            self.occasions, self.groups = _whole(options, "occasions"), _whole(options, "groups")
            self.records = _whole(options, "hist")
        elif label := re.fullmatch(r"(?i)glabel ?\( ?([0-9]{1,9}) ?\) ?= ?(.*)", text):
            self.labels[int(label[1])] = label[2]
        elif intervals := re.fullmatch(r"(?i)time intervals? ?=?(.*)", text):
            self.intervals = [_interval(word) for word in intervals[1].split()]
        elif names := re.fullmatch(r"(?i)icovariates ?=?(.*)", text):
            self.covariates = names[1].split()
        elif strata := re.fullmatch(r"(?i)strata ?=(.*)", text):
            self.strata = [word.partition(":")[0] for word in strata[1].split()]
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


def data_type_of(etype: str) -> DataType:
    from cmrcore.families import etype_called  # a file that names no type is read without the families

    found = etype_called(etype)
    return found[1].data_type if found else "other"


def as_declared(histories: Histories, header: Header, source: DataSource) -> Histories:
    """Apply the header's data type, states and intervals."""
    with at_line(source.path, header.line or 1):
        histories = _typed(histories, header, source)
        if histories.data_type == "other" and histories.occasions != header.occasions:
            return histories  # some other number of codes to an occasion
        occasions = histories.occasions // (2 if histories.paired else 1)
        if header.occasions not in (None, occasions) and source.occasions is None:
            have = f"{occasions} pairs of live and dead codes" if histories.paired else occasions
            message = f"the header announces {header.occasions} occasions, but histories have {have}."
            raise InputError(f"{message} Correct the header.")
        if header.intervals is None or source.intervals is not None:
            return histories
        needed, given = len(histories.stated_intervals), len(header.intervals)
        # A job for nests, or for occupancy, may list an interval after the last occasion.
        if given != needed and not (histories.data_type in ("nest", "other") and given == occasions):
            raise InputError(
                f"{occasions} occasions need {needed} time intervals, but the header has {given}."
            )
        return with_intervals(histories, np.array(header.intervals[:needed]))


def _typed(histories: Histories, header: Header, source: DataSource) -> Histories:
    declared = data_type_of(header.etype) if header.etype else None
    histories = replace(histories, etype=header.etype)
    if header.blocks:
        if declared not in (None, "other", histories.data_type):
            raise InputError(f"etype={header.etype} does not suit a `{header.blocks[0].layout}` statement.")
        return histories
    if declared == "nest":
        raise InputError("etype=Nest needs the statement `Nest survival group=1;` above the records.")
    if header.strata:
        histories = with_symbols(histories, header.strata, "the header's strata")
    if declared == "other" or (declared and histories.symbols == PRESENCE):
        if declared == "live-dead" and histories.occasions % 2:
            raise InputError(f"etype={header.etype} needs a live and a dead code for each occasion.")
        return replace(histories, data_type=declared)
    if header.line and histories.symbols == PRESENCE:
        paired = histories.occasions == 2 * (header.occasions or 0) and source.encounters == "live-dead"
        return replace(histories, data_type="live-dead") if paired else histories
    return with_guessed_type(histories)
