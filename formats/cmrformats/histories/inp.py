"""MARK's .inp files: `history counts covariates;`, with or without a header of statements."""

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from cmrcore.data.encounters import with_guessed_type
from cmrcore.data.histories import Histories
from cmrcore.data.symbols import parse_histories
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Flags, Integers
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.histories.count_columns import (
    Layout,
    count_texts,
    covariate_names,
    exact,
    from_count_columns,
    group_labels,
    settle_layout,
)
from cmrformats.histories.document import Document
from cmrformats.histories.mark_header import KEYWORD, Header, parse_header
from cmrformats.histories.mark_syntax import Statement, Words, inert
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid, check_size

_LINE_WIDTH = 200  # MARK reads at most 240 characters of a line
_STATEMENT = r"(?im)^[ \t]*(proc\s+\w+[^;]*;|glabel\s*\(|(nest survival|recovery matrix|known fate)\s+group)"
_RECORD = r"(?m)^[ \t]*(?:[0-9A-Z.]{2,}|0[0-9a-z.]+)\s+[-+.\d][^;]{0,999};[ \t]*(?:$|[01.]{2,}[ \t]+[-\d])"
_OPENING_RECORD = r"[\d.]+(?:[ \t]+[-+.\d]+)+[ \t]*;(?:\s|$)"  # even a faulty one
_BARE_RECORDS = r"[\d.]{2,}(?:[ \t][-+.\d \t]*+)?;?(?:\n[-+.\d \t]*+;?[ \t]*+)*+"


def recognises(document: Document) -> bool:
    head = document.head
    if re.search(_STATEMENT, head) or re.match(_OPENING_RECORD, head) or re.fullmatch(_BARE_RECORDS, head):
        return True
    # A table may have a remark that ends in a semicolon, but it starts with a header.
    like_a_table = head[:1].isalpha() and head.count(";") < head.count("\n") / 2
    return not like_a_table and bool(re.search(_RECORD, head))


def read(document: Document) -> Histories:
    header, grid, ids = _parse(document)
    history, *others = grid.columns
    codes, symbols = parse_histories(grid.columns[history], grid.refusal, document.source.occasions)
    columns = [grid.numbers(name) for name in others] or [np.ones(len(codes))]
    lines, notes = grid.lines, grid.notes
    del grid  # its text is as large as the file
    labels = _labels(header, len(columns), document)
    with _naming_other_data(codes, lines, header, document):
        layout = settle_layout(columns, document.source, labels, header.covariates)
    if not others:
        layout = layout._replace(notes=[notice("The histories have no counts, so each is one animal.")])
    if header.records not in (None, len(codes)):
        said = f"the header announces {header.records} records, but there are {len(codes)}"
        notes = (*notes, warning(f"{document.name}, line {header.line}: {said}."))
    histories = from_count_columns(codes, columns, layout, document.name, lines, ids)
    histories = replace(histories, symbols=symbols)
    return _as_declared(histories.with_notes(*notes, *_unused_intervals(header, document)), header, document)


@contextmanager
def _naming_other_data(codes: Array, lines: Integers, header: Header, document: Document) -> Iterator[None]:
    """Say first that the data cannot be analysed, before anyone labours over their columns."""
    try:
        yield
    except InputError as error:
        bare = from_count_columns(codes, [np.ones(len(codes))], Layout(1, {}, []), document.name, lines)
        kind = _as_declared(bare, header, document).data_type
        if kind != "live" and document.source.encounters != "live":
            said = f"this looks like {kind} data, which can be inspected and converted but not analysed."
            error.message = f"{said} Also, {error.message}"
        raise


def _unused_intervals(header: Header, document: Document) -> Iterator[Note]:
    """`write` can put them only in a comment."""
    comment = re.search(r"(?m)^/\* Intervals: ([-+.,e\d\s]+)\*/", document.text[:100_000])
    if comment and header.intervals is None and document.source.intervals is None:
        said = f"{document.name} has intervals in a comment, which is never applied"
        yield warning(f"{said}. To use them, give --intervals {''.join(comment[1].split())}.")


def _parse(document: Document) -> tuple[Header, Grid, Array | None]:
    """The header, the records cut into columns, and their ids."""
    words = Words(document.text, document.name)
    statements, in_record = _set_statements_aside(words)
    header = parse_header(statements, document.name)
    if not in_record.any():
        raise InputError("the file holds no histories.", document.name)
    starts, width = _record_starts(words, in_record)
    check_size(len(starts), width, document.name, limits.GROUPS + limits.TABLE_COLUMNS)
    columns = {f"column {place + 1}": words.texts(starts + place) for place in range(width)}
    grid = Grid(columns, words.lines(starts), document.name, " ", document.source.decimal, tuple(words.notes))
    return header, grid, words.ids(grid.lines, words.lines(starts + width - 1))


def _set_statements_aside(words: Words) -> tuple[list[Statement], Flags]:
    """The header's statements, and which words belong to records. The next `proc` ends the records."""
    openers = np.flatnonzero(words.after_semicolon | words.after_newline)
    lettered = openers[words.initials(openers) >= ord("A")]
    keywords = lettered[cells.matches(words.texts(lettered), KEYWORD)] if lettered.size else lettered
    in_record, statements = np.ones(words.count, bool), []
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
        statements.append(statement)
        end = words.statement_end(word)
        in_record[word:end] = False
    return statements, in_record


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


def _record_starts(words: Words, in_record: Flags) -> tuple[Integers, int]:
    """Each record's first word, and their common number of words.

    A record may run over lines, or lack its semicolon, so a line that opens with a history starts one too.
    """
    marked = in_record & words.after_semicolon
    marked[in_record.argmax()] = True
    unmarked = np.flatnonzero(in_record & words.after_newline & ~marked)
    if words.has_semicolons and unmarked.size:
        occasions = len(words.texts(np.array([in_record.argmax()]))[0].as_py())
        texts = words.texts(unmarked)
        unmarked = unmarked[
            cells.matches(texts, "^[01.]+$") & (pc.binary_length(texts).to_numpy() == occasions)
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


def _decimals(words: Words, which: Integers) -> bool:
    return bool(cells.matches(words.texts(which), r"^\d+\.\d+$").all())


def _cut(marked: Flags, in_record: Flags, more: Integers) -> tuple[Integers, Integers]:
    opens = marked.copy()
    opens[more] = True
    return np.flatnonzero(opens), np.diff(
        np.flatnonzero(opens[in_record]), append=np.count_nonzero(in_record)
    )


def _check_widths(words: Words, starts: Integers, widths: Integers) -> None:
    usual = widths[np.bincount(widths)[widths].argmax()]
    for record in np.flatnonzero(widths != usual)[:1]:
        text, line = words.statement(int(starts[record]))
        message = (
            f"the record '{text[:60]}' has {widths[record] - 1} value(s) after its history, not {usual - 1}."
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


def _labels(header: Header, columns: int, document: Document) -> list[str] | None:
    """The header's label for each of its groups."""
    groups = header.groups or max(header.labels, default=0)
    stated = document.source.groups is not None or document.source.covariates is not None
    expected = groups + len(header.covariates or [])
    if expected > columns or (groups and header.covariates and expected < columns):
        if stated:
            return None
        message = (
            f"the header announces {expected} columns of counts and covariates, but records have {columns}."
        )
        raise InputError(f"{message} Correct it, or state `groups`.", document.name, header.line)
    return [header.labels.get(group) or str(group) for group in range(1, groups + 1)] or None


def _as_declared(histories: Histories, header: Header, document: Document) -> Histories:
    """Apply the header's data type and intervals."""
    source, etype = document.source, header.etype
    if histories.symbols != ("1",):
        histories = with_guessed_type(histories)
    elif etype and etype.lower() not in ("live", "popan"):
        histories = replace(
            histories, data_type="live-dead" if histories.occasions == 2 * (header.occasions or 0) else "live"
        )
    elif etype and etype.lower() == "popan":
        said = f"{document.name} has etype=POPAN, but formulas are fitted as CJS unless `family` is popan."
        histories = histories.with_notes(notice(said))
    elif not etype and not header.line:
        histories = with_guessed_type(histories)
    if histories.data_type != "live" and histories.occasions == 2 * (header.occasions or 0):
        return histories  # two codes to an occasion, so the header's intervals do not apply
    if header.occasions not in (None, histories.occasions) and source.occasions is None:
        message = (
            f"the header announces {header.occasions} occasions, but histories have {histories.occasions}."
        )
        raise InputError(f"{message} Correct the header.", document.name, header.line)
    if header.intervals is None or source.intervals is not None:
        return histories
    if len(header.intervals) != histories.occasions - 1:
        message = f"{histories.occasions} occasions need {histories.occasions - 1} time intervals"
        raise InputError(
            f"{message}, but the header has {len(header.intervals)}.", document.name, header.line
        )
    return replace(histories, intervals=np.array(header.intervals))


def write(histories: Histories) -> str:
    """A plain file. What it cannot declare is in comments, for people to read."""
    legend = {
        "Groups": group_labels(histories) if histories.groups else [],
        "Covariates": covariate_names(histories),
        "Intervals": [] if (histories.intervals == 1).all() else exact(histories.intervals),
    }
    comments = [
        wrapped(f"/* {key}: {inert(', '.join(items))} */") for key, items in legend.items() if len(items)
    ]
    return "".join(comments) + record_lines(histories)


def record_lines(histories: Histories) -> str:
    """`/* id */ history counts covariates;` for each record."""
    covariates = [exact(histories.variables[name].to_numpy()) for name in covariate_names(histories)]
    records = map(" ".join, zip(histories.text(), *count_texts(histories), *covariates, strict=True))
    if histories.ids is None:
        return "".join(wrapped(f"{record};") for record in records)
    comments = (f"/* {inert(str(animal))} */ " for animal in histories.ids)
    return "".join(comment + wrapped(f"{record};") for comment, record in zip(comments, records, strict=True))


def wrapped(statement: str) -> str:
    if len(statement) <= _LINE_WIDTH:
        return f"{statement}\n"
    lines = textwrap.wrap(
        statement, _LINE_WIDTH, subsequent_indent=" ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(lines) + "\n"
