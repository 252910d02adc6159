"""MARK's .inp files: `history counts covariates;`, with or without a header of statements."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.data.nests import visits_of
from cmrcore.data.summaries import file_groups
from cmrcore.data.symbols import parse_histories
from cmrcore.support.arrays import Array
from cmrcore.support.messages import InputError, Note, notice, warning
from cmrformats.histories.count_columns import (
    count_texts,
    covariate_names,
    exact,
    from_count_columns,
    group_labels,
    settle_layout,
)
from cmrformats.histories.document import Document
from cmrformats.histories.mark_blocks import read_blocks
from cmrformats.histories.mark_header import Header, as_declared
from cmrformats.histories.mark_records import read_header, record_grid, record_starts
from cmrformats.histories.mark_syntax import Words, inert

_LINE_WIDTH = 200  # MARK reads at most 240 characters of a line
_STATEMENT = (
    r"(?im)^[ \t]*(proc\s+\w+[^;]*;|glabel\s*\(|(nest\s+survival|recovery\s+matrix|known\s+fate)\s+group)"
)
_RECORD = r"(?m)^[ \t]*(?:[0-9A-Z.]{2,}|0[0-9a-z.]+)\s+[-+.\d][^;]{0,999};[ \t]*(?:$|[01.]{2,}[ \t]+[-\d])"
_OPENING_RECORD = r"[\d.]+(?:[ \t]+[-+.\d]+)+[ \t]*;(?:\s|$)"  # even a faulty one
_BARE_RECORDS = r"[\d.]{2,}(?:[ \t][-+.\d \t]*+)?;?(?:\n[-+.\d \t]*+;?[ \t]*+)*+"
_BARE_STATES = r"(?m)(?=(?s:.*)^\S*0)(?:[0A-Za-z.]{2,}(?:[ \t]++[-+.\d]++)++[ \t]*+(?:\n\s*+|\Z))++"
# Ids that cannot be live histories, and a row whose ones cannot be the groups of one animal.
_NUMBERED_MATRIX = r"(?ms)(?=.*^\d*[2-9])(?=.*[ \t]1[ \t0]+1)(?:[1-9]\d*(?:[ \t]+[01]){3,}[ \t]*\n?)++"


def recognises(document: Document) -> bool:
    head = document.head
    if re.fullmatch(_NUMBERED_MATRIX, head):
        return False
    if re.match(r"(19|20)\d+[ \t]", head) and ";" not in head:  # a session may be a year
        from cmrformats.histories import secr

        if secr.recognises(document):
            return False
    if re.search(_STATEMENT, head) or re.match(_OPENING_RECORD, head):
        return True
    if re.fullmatch(_BARE_RECORDS, head) or re.fullmatch(_BARE_STATES, head):
        return True
    # A table may have a remark that ends in a semicolon, but it starts with a header.
    like_a_table = head[:1].isalpha() and head.count(";") < head.count("\n") / 2
    return not like_a_table and bool(re.search(_RECORD, head))


def read(document: Document) -> Histories:
    histories, header = _read_records(document)
    histories = histories.with_notes(*_unused_intervals(header, document))
    return as_declared(histories, header, document.source)


def _read_records(document: Document) -> tuple[Histories, Header]:
    words, source = Words(document.text, document.name), document.source
    header, in_record = read_header(words)
    if header.blocks:
        return read_blocks(words, in_record, header, source), header
    grid, ids = record_grid(words, *record_starts(words, in_record), source.decimal)
    del words, in_record
    history, *others = grid.columns
    codes, symbols = parse_histories(grid.columns[history], grid.refusal, source.occasions)
    columns = [grid.numbers(name) for name in others] or [np.ones(len(codes))]
    lines, notes = grid.lines, grid.notes
    del grid  # its text is as large as the file
    layout = settle_layout(columns, source, _labels(header, len(columns), document), header.covariates)
    if not others:
        layout = layout._replace(notes=[notice("The histories have no counts, so each is one animal.")])
    if header.records not in (None, len(codes)):
        said = f"the header announces {header.records} records, but there are {len(codes)}"
        notes = (*notes, warning(f"{document.name}, line {header.line}: {said}."))
    histories = from_count_columns(codes, columns, layout, document.name, lines, ids)
    return replace(histories, symbols=symbols).with_notes(*notes), header


def _unused_intervals(header: Header, document: Document) -> Iterator[Note]:
    """`write` can put them only in a comment."""
    comment = re.search(r"(?m)^/\* Intervals: ([-+.,e\d\s]+)\*/", document.text[:100_000])
    if comment and header.intervals is None and document.source.intervals is None:
        said = f"{document.name} has intervals in a comment, which is never applied"
        yield warning(f"{said}. To use them, give --intervals {''.join(comment[1].split())}.")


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


def write(histories: Histories) -> str:
    """A plain file. What it cannot declare is in comments, for people to read."""
    legend = {
        "Groups": group_labels(histories) if histories.groups else [],
        "Covariates": covariate_names(histories),
        "Intervals": [] if (histories.stated_intervals == 1).all() else exact(histories.stated_intervals),
    }
    comments = [
        wrapped(f"/* {key}: {inert(', '.join(items))} */") for key, items in legend.items() if len(items)
    ]
    return "".join(comments) + record_lines(histories)


def record_lines(histories: Histories) -> str:
    """`/* id */ history counts covariates;` for each record, or the visits to each group's nests."""
    if histories.data_type != "nest":
        return _lines(histories, [histories.text(), *count_texts(histories)])
    groups, places = file_groups(histories)
    blocks = []
    for place in range(len(groups)):
        nests = histories.take(places[histories.group_index] == place)
        columns = [exact(values) for values in (*visits_of(nests), nests.counts)]
        blocks.append(f"Nest survival group={place + 1};\n{_lines(nests, columns)}")
    return "".join(blocks)


def _lines(histories: Histories, columns: list[Array]) -> str:
    covariates = [exact(histories.variables[name].to_numpy()) for name in covariate_names(histories)]
    records = map(" ".join, zip(*columns, *covariates, strict=True))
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
