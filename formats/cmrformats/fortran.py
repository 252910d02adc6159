"""Fortran FORMATs, which say in which columns of which line each value of a record stands."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cmrcore.support import limits
from cmrcore.support.messages import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([ED][+-]?[0-9]+)?", re.IGNORECASE)
_ITEM = re.compile(
    r"(?P<repeat>[0-9]{0,9})(?P<code>TL|TR|[AIFEDGXT/(])(?P<width>(?<=[A-WYZ])[0-9]{1,9})?"
    r"(?:\.(?P<decimals>[0-9]{1,2}))?|(?P<mark>[),:]|BN)"
)


def read_number(text: str) -> float:
    """A number in any of Fortran's spellings."""
    value = float(text.upper().replace("D", "E")) if _NUMBER.fullmatch(text) else None
    if value is None or not abs(value) < 1e300:
        raise InputError(f"'{text[:40]}' is not a number.")
    return value


def read_whole_number(text: str) -> int:
    value = read_number(text)
    if not value.is_integer():
        raise InputError(f"'{text}' is not a whole number.")
    return int(value)


class Descriptor(NamedTuple):
    code: str
    width: int
    decimals: int


class Field(NamedTuple):
    start: int
    end: int
    is_text: bool
    decimals: int

    def value(self, line: str) -> str:
        text = line[self.start : self.end].strip()
        if self.is_text or not text:
            return text
        if not _NUMBER.fullmatch(text):
            raise InputError(
                f"columns {self.start + 1}-{self.end} hold '{text}' where the FORMAT expects a number. "
                "Line the record up with the FORMAT."
            )
        return repr(read_number(text) / 10**self.decimals) if self.decimals and "." not in text else text


@dataclass(frozen=True)
class Card:
    """The fields of one line, in the order in which they are read."""

    fields: tuple[Field, ...]

    @cached_property
    def _margins(self) -> list[int]:
        """The unread columns that touch a number."""
        numbers = [field for field in self.fields if not field.is_text]
        beside = {column for field in numbers for column in (field.start - 1, field.end)}
        edges = {column for field in self.fields for column in (field.start, field.end - 1)}
        return sorted(beside - edges - {-1})

    def values(self, line: str) -> list[str]:
        """The text of each field that begins within the line. A blank field is empty."""
        if "\t" in line.rstrip():
            raise InputError("a tab hides which columns the values are in. Use spaces, or FORMAT = FREE.")
        values = []
        for field in self.fields:
            if field.start >= len(line) and not field.is_text:
                break
            values.append(field.value(line))
        return values

    def overflow(self, line: str) -> int | None:
        """The column of a digit or sign that touches a number and is not read with it."""
        for column in self._margins:
            if column < len(line) and line[column] in "-0123456789":
                neighbours = (f for f in self.fields if column in (f.start - 1, f.end))
                if any(line[min(max(column, f.start), f.end - 1) :][:1].isdigit() for f in neighbours):
                    return column + 1
        return None


@dataclass(frozen=True)
class Format:
    cards: tuple[Card, ...]
    continuation: tuple[Card, ...]  # a longer record goes on from the last bracketed group, on a new line

    def card(self, position: int) -> Card:
        """The layout of a record's line, from 0."""
        if position < len(self.cards):
            return self.cards[position]
        return self.continuation[(position - len(self.cards)) % len(self.continuation)]

    def values(self, line: str, card: int = 0) -> list[str]:
        return self.card(card).values(line)


def parse_format(text: str) -> Format:
    compact = "".join(text.split()).upper()
    if not (compact.startswith("(") and compact.endswith(")")):
        raise InputError(f"the FORMAT '{text[:60]}' must be in brackets, as in (F3.0,2A2,7I3).")
    descriptors, last_group = _expand(compact[1:-1])
    cards = _cards(descriptors)
    if not any(card.fields for card in cards):
        raise InputError(f"the FORMAT '{text[:60]}' reads nothing. It needs I, F or A fields.")
    return Format(cards, _cards(descriptors[last_group:]))


def _expand(text: str) -> tuple[list[Descriptor], int]:
    """The descriptors with their repeats written out, and where the last outermost group begins."""
    descriptors: list[Descriptor] = []
    open_groups: list[tuple[int, int]] = []
    last_group = position = 0

    def repeat(start: int, times: int) -> None:
        if start + (len(descriptors) - start) * times > limits.FORMAT_FIELDS:
            raise InputError(f"the FORMAT repeats to more than {limits.FORMAT_FIELDS:,} fields.")
        if times != 1:
            descriptors[start:] = descriptors[start:] * times

    while position < len(text):
        item = _ITEM.match(text, position)
        if item is None or (item["mark"] == ")" and not open_groups):
            raise _unreadable(text[position:])
        position, times = item.end(), int(item["repeat"] or 1)
        if item["mark"] == ")":
            last_group = open_groups[-1][0]
            repeat(*open_groups.pop())
        elif times == 0:
            raise _unreadable(item[0])
        elif item["code"] == "(":
            open_groups.append((len(descriptors), times))
        elif item["code"]:
            descriptors.append(_descriptor(item))
            repeat(len(descriptors) - 1, 1 if item["code"] == "X" else times)
    if open_groups:
        raise InputError("the FORMAT has a bracket that is never closed.")
    return descriptors, last_group


def _descriptor(item: re.Match[str]) -> Descriptor:
    code = item["code"]
    if code == "X":
        return Descriptor("TR", int(item["repeat"] or 1), 0)
    if code != "/" and not int(item["width"] or 0):
        raise _unreadable(item[0])
    return Descriptor(code, int(item["width"] or 0), int(item["decimals"] or 0) if code in "FEDG" else 0)


def _unreadable(rest: str) -> InputError:
    return InputError(
        f"the FORMAT cannot be read at '{rest[:20]}'. "
        "It may hold Iw, Fw.d, Aw, nX, Tn, TLn, TRn, / and brackets."
    )


def _cards(descriptors: list[Descriptor]) -> tuple[Card, ...]:
    cards: list[list[Field]] = [[]]
    column = 0
    for code, width, decimals in descriptors:
        if code == "/":
            cards.append([])
            column = 0
        elif code.startswith("T"):
            column = {"T": width - 1, "TL": max(column - width, 0), "TR": column + width}[code]
        else:
            cards[-1].append(Field(column, column + width, code == "A", decimals))
            column += width
    return tuple(Card(tuple(fields)) for fields in cards)
