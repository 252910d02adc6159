"""The records of a raw file in either layout, checked against their metadata as CREATE checks them."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmrcore.data.histories import SEEN, Histories, sorted_levels, tidy_times
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.fortran import parse_format, read_number, read_whole_number
from cmrformats.places import at_line
from cmrformats.popan.metadata import PopanMetadata
from cmrformats.popan.paragraphs import QUOTED, Line, unquote

_FREE_VALUE = re.compile(rf"{QUOTED}|[^\s,]+")
_CODES = {"": 0, "0": 0, "1": 1, "2": 2, "-1": -1}


class Captures(NamedTuple):
    occasions: list[int]  # from 0
    injected: bool
    lost: bool


class Record(NamedTuple):
    line: int
    head: str  # the count or the identifier
    attributes: list[str]
    captures: Captures


class Cards:
    """Hands out the values of each record, going on to the next line when the record does."""

    def __init__(self, lines: Iterable[Line], metadata: PopanMetadata) -> None:
        self._lines = iter(lines)
        self._format = None if metadata.format.lower() == "free" else parse_format(metadata.format)
        self._values: list[str] = []
        self._position = 0
        self._full = True
        self.overflows: list[tuple[int, int]] = []  # line and column

    def records(self) -> Iterator[Line]:
        return (line for line in self._lines if line[1].strip())

    def start(self, line: Line) -> None:
        self._values, self._position = [], 0
        self._read(line)

    def _read(self, line: Line) -> None:
        number, text = line
        self._position += 1
        if self._format is None:
            self._values += [unquote(value).strip() for value in _FREE_VALUE.findall(text)]
            return
        card = self._format.card(self._position - 1)
        values = card.values(text)
        self._values += values
        self._full = len(values) == len(card.fields)
        if column := card.overflow(text):
            self.overflows.append((number, column))

    def take(self, count: int, what: str) -> list[str]:
        while len(self._values) < count:
            line = next(self._lines, None) if self._full else None
            if line is None:
                raise InputError(f"the record ends before its {what}.")
            self._read(line)
        taken, self._values = self._values[:count], self._values[count:]
        return taken

    def take_if(self, *choices: str) -> str | None:
        return self._values.pop(0) if self._values and self._values[0] in choices else None

    def finish(self, what: str, padding: Iterable[str] = ()) -> None:
        if extra := [value for value in self._values if value and value not in padding]:
            hint = " It was read on into the next line: is it too short?" if self._position > 1 else ""
            raise InputError(f"the record does not end after its {what}: '{extra[0][:20]}' follows.{hint}")


def read_records(lines: Iterable[Line], metadata: PopanMetadata, file: str) -> Histories:
    cards = Cards(lines, metadata)
    read_captures = _coded_captures if metadata.layout == "fixed" else _listed_captures
    records = []
    for line in cards.records():
        with at_line(file, line[0]):
            cards.start(line)
            head, *attributes = cards.take(1 + len(metadata.attributes), "attributes")
            records.append(Record(line[0], head, attributes, read_captures(cards, metadata)))
    if not records:
        raise InputError("there are no capture histories.", file)
    return _histories(records, metadata, file).with_notes(*_notes(cards, metadata, file))


def _coded_captures(cards: Cards, metadata: PopanMetadata) -> Captures:
    what = f"{metadata.occasions} capture codes"
    values = cards.take(metadata.occasions, what)
    cards.finish(what)
    codes = [_CODES[value] if value in _CODES else read_whole_number(value) for value in values]
    occasions = [occasion for occasion, code in enumerate(codes) if code]
    for occasion in occasions:
        code, sample = codes[occasion], metadata.begin + occasion
        if code not in (-1, 1, 2):
            raise InputError(f"sample {sample} has the code {code}. Use 0, 1, 2 (lost) or -1 (injected).")
        if code == 2 and occasion != occasions[-1]:
            raise _capture_after_loss(sample)
        if code == -1 and occasion != occasions[0]:
            raise InputError(f"the animal is injected (-1) at sample {sample}, after an earlier capture.")
    return Captures(occasions, -1 in codes, 2 in codes)


def _listed_captures(cards: Cards, metadata: PopanMetadata) -> Captures:
    [stated] = cards.take(1, "number of captures")
    count = read_whole_number(stated or "0")
    if not 1 <= count <= metadata.occasions:
        raise InputError(
            f"the number of captures is {count}; it must be from 1 to {metadata.occasions}. "
            "If the records have a code for every sample, declare HIST = FULL."
        )
    injected = cards.take_if("*", "") == "*"
    what = f"{count} capture times, the stated number of captures"
    times = [read_whole_number(value or "0") for value in cards.take(count, what)]
    cards.finish(what, padding=["0"])
    for position, time in enumerate(times):
        if time == 0:
            raise InputError(
                f"the number of captures is {count}, but capture time {position + 1} is blank or 0."
            )
        if not metadata.begin <= abs(time) <= metadata.end:
            raise InputError(f"capture time {time} is outside samples {metadata.begin} to {metadata.end}.")
        if position and times[position - 1] < 0:
            raise _capture_after_loss(-times[position - 1])
        if position and abs(time) <= times[position - 1]:
            raise InputError(
                f"the capture times are out of order: {abs(time)} follows {times[position - 1]}."
            )
    return Captures([abs(time) - metadata.begin for time in times], injected, times[-1] < 0)


def _capture_after_loss(sample: int) -> InputError:
    return InputError(f"a capture follows the loss at sample {sample}. Only the last capture can be a loss.")


def _histories(records: list[Record], metadata: PopanMetadata, file: str) -> Histories:
    codes = np.zeros((len(records), metadata.occasions), np.int8)
    for row, record in zip(codes, records, strict=True):
        row[record.captures.occasions] = SEEN
    times = np.array(metadata.times or range(metadata.begin, metadata.end + 1), float)
    attributes = {
        name: _attribute(records, position, name, declared, file)
        for position, (name, declared) in enumerate(metadata.attributes.items())
    }
    return Histories(
        codes=codes,
        counts=np.array([_count(record, file) if metadata.grouped else 1.0 for record in records]),
        lost=np.array([record.captures.lost for record in records]),
        injected=np.array([record.captures.injected for record in records]),
        variables=pd.DataFrame(attributes, index=pd.RangeIndex(len(records))),
        intervals=tidy_times(np.diff(times).astype(float)),
        begin_time=float(times[0]),
        groups=tuple(attributes),
        ids=None if metadata.grouped else np.array(_identifiers(records, file), object),
        source=file,
        lines=np.array([record.line for record in records]),
    )


def _count(record: Record, file: str) -> float:
    with at_line(file, record.line):
        if not record.head:
            raise InputError("the count is blank. Line the record up with the FORMAT.")
        count = read_number(record.head)
        if count < 0:
            raise InputError(
                f"the count is {record.head}. Mark a loss by the code 2 or a negative capture time."
            )
    return count


def _identifiers(records: list[Record], file: str) -> list[str]:
    first_lines: dict[str, int] = {}
    for record in records:
        if (first := first_lines.setdefault(record.head, record.line)) != record.line:
            raise InputError(
                f"the identifier '{record.head}' is also on line {first}. "
                "If the first field is a count, declare IDENT = GROUPED.",
                file,
                record.line,
            )
    return list(first_lines)


def _attribute(
    records: list[Record], position: int, name: str, declared: list[str] | int, file: str
) -> "pd.Categorical[str]":
    codes = [record.attributes[position] for record in records]
    if isinstance(declared, int):
        levels = list(dict.fromkeys(filter(None, codes)))[: max(declared, 0)]
    else:
        levels = list(dict.fromkeys(declared))
    known = set(levels)
    for record, code in zip(records, codes, strict=True):
        if code not in known:
            raise InputError(
                f"{name} is '{code}', which is undeclared: its {len(levels)} codes are {listing(levels)}.",
                file,
                record.line,
            )
    return pd.Categorical(codes, sorted_levels(levels) if isinstance(declared, int) else levels)


def _notes(cards: Cards, metadata: PopanMetadata, file: str) -> Iterator[Note]:
    if cards.overflows:
        line, column = cards.overflows[0]
        yield warning(
            f"{file}, line {line}: the FORMAT skips column {column}, which continues a number beside it "
            f"({len(cards.overflows):,} such lines). Check that the FORMAT and END fit the records."
        )
    if not metadata.grouped:
        yield notice(f"{file}: the first field was read as an identifier, and each record as one animal.")
