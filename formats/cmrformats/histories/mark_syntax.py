"""The syntax shared by MARK and RELEASE files: /* comments */, words, and statements ended by semicolons.

A file may hold millions of records, so it is cut up by array operations on its bytes.
"""

import re
from collections.abc import Callable
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.support.arrays import Array, Flags, Integers
from cmrcore.support.messages import InputError, Note, warning
from cmrformats.histories.document import COMMENT, UNCLOSED_COMMENT

_SPACE, _NEWLINE, _SEMICOLON = b" \n;"
_BLOCK = 1 << 18
_FREE_TEXT = r"(?i)proc title|[gbrd]label ?\(|model ?="
_STATEMENT_OR_RECORD = (
    r"(?i:proc|time|icovariates|initial|profile|nest|recovery|known|strata)\b.*|.*=.*"
    r"|[01.A-Z]+( [-+.\d].*)?|\S+( (?i:[-+]?[\d.]+(e[-+]?\d+)?|na))+"
)


class Statement(NamedTuple):
    text: str  # without comments or the semicolon, and with single spaces
    line: int


def split_statements(text: str, file: str) -> list[Statement]:
    words = Words(text, file)
    statements = [words.statement(int(word)) for word in np.flatnonzero(words.after_semicolon)]
    for statement, following in pairwise(statements):
        check_text_whole(statement, following, file)
    return statements


def check_text_whole(statement: Statement, following: Statement, file: str) -> None:
    """A semicolon in a title, a label or a model's name leaves the rest of it as another statement."""
    if (
        following.line == statement.line
        and re.match(_FREE_TEXT, statement.text)
        and not re.fullmatch(_STATEMENT_OR_RECORD, following.text)
    ):
        message = f"a semicolon ends '{statement.text[:60]}', which leaves '{following.text[:40]}' over."
        raise InputError(f"{message} Within a title, label or name, write a comma.", file, statement.line)


def inert(label: str) -> str:
    """A label that cannot end a statement, or open or close a comment."""
    return " ".join(re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)", " ", label).replace(";", ",").split())


class Words:
    """The words outside comments. A semicolon separates words as a space does."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.notes: list[Note] = []
        self._bytes = np.frombuffer(bytearray(f" {text}\n", "utf-8"), np.uint8)
        self._newlines = _positions(self._bytes, lambda block: block == _NEWLINE)
        self._comment_lines = self._newlines[:0]
        self._comments: pa.Array = pa.array([], pa.string())
        if "/*" in text:
            self._comment_lines, self._comments = self._lift_comments()
        self._semicolons = _positions(self._bytes, lambda block: block == _SEMICOLON)
        self._edges = _positions(self._bytes, _before_edge)
        self._edges += 1
        self.count = len(self._edges) // 2
        self.after_semicolon = self._first_after(self._semicolons)
        self.after_newline = self._first_after(self._newlines)
        self.has_semicolons = len(self._semicolons) > 0
        self.ends_in_semicolon = (
            self.has_semicolons and self.count > 0 and self._semicolons[-1] >= self._edges[-1]
        )

    def texts(self, words: Array) -> pa.Array:
        return _pieces(self._bytes, self._edges, words)

    def initials(self, words: Array) -> Array:
        """The first byte of each word."""
        return np.take(self._bytes, np.take(self._edges, 2 * words))

    def lines(self, words: Array) -> Integers:
        return np.searchsorted(self._newlines, np.take(self._edges, 2 * words)) + 1

    def statement_end(self, word: int) -> int:
        """The position of the word after the next semicolon."""
        following = np.searchsorted(self._semicolons, self._edges[2 * word])
        if following == len(self._semicolons):
            return self.count
        return int(np.searchsorted(self._edges, self._semicolons[following], side="right")) // 2

    def statement(self, word: int) -> Statement:
        start, end = self._edges[2 * word], self._edges[2 * self.statement_end(word) - 1]
        text = " ".join(self._bytes[start:end].tobytes().decode().split())
        return Statement(text, int(np.searchsorted(self._newlines, start)) + 1)

    def without_comments(self) -> str:
        return self._bytes[1:].tobytes().decode()

    def ids(self, first_lines: Integers, last_lines: Integers) -> Array | None:
        """The comment on each record's first line, or else its last, if most records have one."""
        if len(self._comments) <= len(first_lines) / 2:
            return None
        found = np.full(len(first_lines), -1)
        for lines in last_lines, first_lines:
            nearest = np.minimum(np.searchsorted(self._comment_lines, lines), len(self._comments) - 1)
            found = np.where(self._comment_lines[nearest] == lines, nearest, found)
        if (found >= 0).mean() <= 0.5:
            return None
        ids: Array = (
            self._comments.take(pa.array(found, mask=found < 0)).fill_null("").to_numpy(zero_copy_only=False)
        )
        return ids

    def _first_after(self, positions: Integers) -> Flags:
        flags = np.zeros(self.count + 1, bool)
        flags[np.searchsorted(self._edges, positions, side="right") // 2] = flags[0] = True
        return flags[:-1]

    def _lift_comments(self) -> tuple[Integers, pa.Array]:
        """Blank the comments out, and give the line and text of each."""
        spans = map(re.Match.span, re.finditer(COMMENT.encode(), self._bytes.data))
        edges = np.fromiter(chain.from_iterable(spans), np.int32)
        lines = np.searchsorted(self._newlines, edges[::2]) + 1
        if edges[-1] == len(self._bytes):
            raise InputError(UNCLOSED_COMMENT, self.file, int(lines[-1]))
        inner_edges = (edges.reshape(-1, 2) + np.array([2, -2], np.int32)).ravel()
        comments = _pieces(self._bytes, inner_edges, np.arange(len(lines)))
        if (nested := pc.index(pc.match_substring_regex(comments, r"(?s);.*/\*"), True).as_py()) >= 0:
            said = "this comment runs on into the next, and hides the records between. Is its */ missing?"
            self.notes.append(warning(f"{self.file}, line {lines[nested]}: {said}"))
        inside = np.repeat(
            np.arange(len(edges) + 1) % 2 == 1, np.diff(edges, prepend=0, append=len(self._bytes))
        )
        self._bytes[inside] = _SPACE
        self._bytes[self._newlines] = _NEWLINE
        return lines, pc.utf8_trim_whitespace(comments)


def _positions(data: Array, test: Callable[[Array], Flags]) -> Integers:
    """Where a byte passes a test, which may look at the next byte. Blocks keep temporary arrays small."""
    blocks = ((start, data[start : start + _BLOCK + 1]) for start in range(0, len(data), _BLOCK))
    return np.concatenate(
        [np.flatnonzero(test(block)[:_BLOCK]).astype(np.int32) + start for start, block in blocks]
    )


def _before_edge(block: Array) -> Flags:
    """Whether a word starts or ends at the next byte."""
    in_word = (block > _SPACE) & (block != _SEMICOLON)
    changes: Flags = in_word[1:] != in_word[:-1]
    return changes


def _pieces(data: Array, edges: Integers, wanted: Array) -> pa.Array:
    """Seen as offsets, the edges cut the bytes into pieces and gaps by turns, without a copy."""
    both = pa.StringArray.from_buffers(len(edges) - 1, pa.py_buffer(edges), pa.py_buffer(data))
    return both.take(2 * wanted)
