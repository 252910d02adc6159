"""Cutting the words of an .inp file into its header and its records."""

import re

import numpy as np
import pyarrow.compute as pc

from cmrcore.support import limits
from cmrcore.support.arrays import Array, Flags, Integers
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.histories.mark_header import KEYWORD, Header
from cmrformats.histories.mark_syntax import Words, check_text_whole
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid, check_size

_NEXT_STATEMENT = r"(?i)proc chmatrix|glabel ?\(|time interval"


def record_grid(words: Words, starts: Integers, width: int, decimal: str | None) -> tuple[Grid, Array | None]:
    """The records cut into columns, and their ids."""
    check_size(len(starts), width, words.file, limits.GROUPS + limits.TABLE_COLUMNS)
    columns = {f"column {place + 1}": words.texts(starts + place) for place in range(width)}
    grid = Grid(columns, words.lines(starts), words.file, " ", decimal, tuple(words.notes))
    return grid, words.ids(grid.lines, words.lines(starts + width - 1))


def read_header(words: Words) -> tuple[Header, Flags]:
    """The header, and which words belong to records. The next `proc` ends the records."""
    openers = np.flatnonzero(words.after_semicolon | words.after_newline)
    lettered = openers[words.initials(openers) >= ord("A")]
    keywords = lettered[cells.matches(words.texts(lettered), KEYWORD)] if lettered.size else lettered
    in_record, header = np.ones(words.count, bool), Header()
    end = _title_end(words, keywords)
    in_record[:end], records_begun = False, False
    for word in map(int, keywords):
        if word < end:
            continue
        records_begun |= word > end
        statement = words.statement(word)
        if records_begun and statement.text.lower().startswith("proc"):
            in_record[word:] = False
            _check_rest(words, keywords[keywords >= word])
            break
        end = words.statement_end(word)
        _check_ended(words, word, end)
        if end < words.count:
            check_text_whole(statement, words.statement(end), words.file)
        header.absorb(statement, end, words.file)
        in_record[word:end] = False
    if not in_record.any():
        raise InputError("the file holds no histories.", words.file)
    return header, in_record


def _check_ended(words: Words, start: int, end: int) -> None:
    """A statement without its semicolon would swallow the next one, or the first record."""
    following = words.statement(end).text if end < words.count else ""
    of_intervals = words.statement(start).text.lower().startswith("time")
    for word in (start + 1 + np.flatnonzero(words.after_newline[start + 1 : end])).tolist():
        rest, line = words.statement(word)
        record = None if of_intervals else re.fullmatch(r"([\w.]{2,})( [-+.\d]+)+", rest)
        is_record = record and re.match(rf"[\w.]{{{len(record[1])}}} [-\d]", following)
        if is_record or re.match(_NEXT_STATEMENT, rest):
            message = f"'{rest[:40]}' continues the statement above it. End that one with a semicolon."
            raise InputError(message, words.file, line)


def _title_end(words: Words, keywords: Integers) -> int:
    """Skip opening lines of prose that their author did not make a comment."""
    starts = np.flatnonzero(words.after_newline)[:20]
    if not starts.size:
        return 0
    prose = cells.matches(words.texts(starts), r"^(#|\pL*\p{Ll}\pL*\pP?$)") & ~np.isin(starts, keywords)
    end = int(starts[prose.argmin()])
    if not end or words.after_semicolon[1 : end + 1].any():
        return 0
    line = words.lines(np.array([end]))[0]
    words.notes.append(notice(f"{words.file}: the text above line {line} is skipped as a title."))
    return end


def _check_rest(words: Words, keywords: Integers) -> None:
    procs = keywords[cells.matches(words.texts(keywords), "(?i)^proc$") & (keywords < words.count - 1)]
    for line in words.lines(procs[cells.matches(words.texts(procs + 1), "(?i)^chmatrix$")])[:1]:
        raise InputError(
            "a second set of histories starts here. Give each its own file.", words.file, int(line)
        )


def record_starts(words: Words, in_record: Flags) -> tuple[Integers, int]:
    """Each record's first word, and their common number of words.

    A record may run over lines, or lack its semicolon, so a line that opens with a history starts one too.
    """
    marked = in_record & words.after_semicolon
    marked[in_record.argmax()] = True
    unmarked = np.flatnonzero(in_record & words.after_newline & ~marked)
    if words.has_semicolons and unmarked.size:
        occasions = len(words.texts(np.array([in_record.argmax()]))[0].as_py())
        texts, others = words.texts(unmarked), words.texts(np.flatnonzero(marked)[:2000])
        states = "".join(set(re.findall("[2-9A-Za-z]", "".join(others.to_pylist()))))
        unmarked = unmarked[
            cells.matches(texts, f"^[01.{states}]+$") & (pc.binary_length(texts).to_numpy() == occasions)
        ]
    starts, widths = _cut(marked, in_record, unmarked)
    if np.ptp(widths) and words.has_semicolons and (marked.sum() > 1 or _decimals(words, unmarked)):
        # What looked like a history may be a covariate, such as 0.1, on a record's second line.
        by_semicolon, their_widths = _cut(marked, in_record, unmarked[:0])
        if not np.ptp(their_widths):
            starts, widths, unmarked = by_semicolon, their_widths, unmarked[:0]
    _check_widths(words, starts, widths)
    words.notes.extend(_missing_semicolons(words, unmarked, starts[-1] + widths[-1]))
    return starts, int(widths[0])


def row_starts(words: Words, in_record: Flags, same_width: bool) -> tuple[Integers, Integers]:
    """The first word and the width of each row of numbers. One line is a row if semicolons are missing."""
    marked = in_record & words.after_semicolon
    unmarked = np.flatnonzero(in_record & words.after_newline & ~marked)
    starts, widths = _cut(marked, in_record, unmarked[:0])
    by_line = _cut(marked, in_record, unmarked)
    none_closed = not np.append(words.after_semicolon, words.ends_in_semicolon)[starts + widths].any()
    if none_closed or (same_width and not np.ptp(by_line[1]) and (np.ptp(widths) or len(starts) == 1)):
        starts, widths = by_line
        words.notes.extend(_missing_semicolons(words, unmarked, starts[-1] + widths[-1]))
    if same_width:
        _check_widths(words, starts, widths, "first")
    return starts, widths


def _decimals(words: Words, which: Integers) -> bool:
    return bool(cells.matches(words.texts(which), r"^\d+\.\d+$").all())


def _cut(marked: Flags, in_record: Flags, more: Integers) -> tuple[Integers, Integers]:
    opens = marked.copy()
    opens[more] = True
    widths = np.diff(np.flatnonzero(opens[in_record]), append=np.count_nonzero(in_record))
    return np.flatnonzero(opens), widths


def _check_widths(words: Words, starts: Integers, widths: Integers, first: str = "history") -> None:
    usual = widths[np.bincount(widths)[widths].argmax()]
    for record in np.flatnonzero(widths != usual)[:1]:
        text, line = words.statement(int(starts[record]))
        message = (
            f"the record '{text[:60]}' has {widths[record] - 1} value(s) after its {first}, not {usual - 1}."
        )
        remedy = "Give every record each column and a semicolon, and put notes inside /* */."
        raise InputError(f"{message} {remedy}", words.file, line)


def _missing_semicolons(words: Words, unmarked: Integers, end: int) -> list[Note]:
    if not words.has_semicolons:
        return [notice(f"{words.file} has no semicolons, so each line is read as one record.")]
    closed = words.after_semicolon[end] if end < words.count else words.ends_in_semicolon
    lines = words.lines(np.append(unmarked, end)[: len(unmarked) + (not closed)] - 1)
    if not lines.size:
        return []
    return [warning(f"{words.file}, line {listing(lines)}: the semicolon is missing. The record is kept.")]
