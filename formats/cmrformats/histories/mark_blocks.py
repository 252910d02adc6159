"""MARK's layouts that are not histories: nest visits, recovery matrices, and known fates as totals."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmrcore.data.histories import SEEN, Histories, format_number
from cmrcore.data.nests import Visits, with_visits
from cmrcore.support import limits
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError, notice
from cmrformats.data_source import DataSource
from cmrformats.histories.count_columns import Layout, from_count_columns, settle_layout, stated_counts
from cmrformats.histories.mark_header import KNOWN_FATES, NESTS, Block, Header
from cmrformats.histories.mark_records import record_grid, row_starts
from cmrformats.histories.mark_syntax import Words
from cmrformats.tabular.grid import Grid

_NEVER = -1


class _Row(NamedTuple):
    counts: Floats
    line: int


class _Fate(NamedTuple):
    """Animals released at one occasion, and found dead in one interval or never."""

    released: int
    dead: int
    animals: float
    line: int


def read_blocks(words: Words, in_record: Flags, header: Header, source: DataSource) -> Histories:
    blocks = header.blocks
    for block in blocks:
        if block.layout != blocks[0].layout or not 1 <= block.group <= (header.groups or limits.GROUPS):
            message = f"`{block.layout} group={block.group}` does not fit the file's other statements."
            raise InputError(
                f"{message} Use one layout, and number the groups from 1.", words.file, block.line
            )
    if (first := int(in_record.argmax())) < blocks[0].start:
        message = f"this record comes before any `{blocks[0].layout} group=` statement. Move it below one."
        raise InputError(message, words.file, words.statement(first).line)
    read = _nests if blocks[0].layout == NESTS else _totals
    return read(words, in_record, header, source)


def _block_of(starts: Integers, header: Header) -> Integers:
    return np.searchsorted([block.start for block in header.blocks], starts, side="right") - 1


def _layout(header: Header, covariates: list[Floats], source: DataSource) -> Layout:
    groups = header.groups or max(block.group for block in header.blocks)
    if stated_counts(source) not in (None, groups):
        message = (
            f"{source.path} has {groups} group(s), by its `{header.blocks[0].layout} group=` statements."
        )
        raise InputError(f"{message} Give a label for each.", key=("data", "groups"))
    names = header.covariates if source.covariates is None else source.covariates
    notes = []
    if names is None:
        names = [f"cov{number}" for number in range(1, len(covariates) + 1)]
        notes = [notice("The columns after the count are called cov1, ...; `covariates` names them.")]
    if len(names) != len(covariates):
        message = f"{source.path} has {len(covariates)} covariate(s), but {len(names)} are named."
        raise InputError(message, key=("data", "covariates"))
    labels = [header.labels.get(group) or str(group) for group in range(1, groups + 1)]
    named = source.model_copy(update={"covariates": names})
    layout = settle_layout([np.zeros(0)] * groups + covariates, named, labels if header.labels else None)
    return layout._replace(notes=notes if names else [])


def _count_columns(counts: Floats, groups: Integers, layout: Layout) -> list[Floats]:
    return [np.where(groups == group, counts, 0.0) for group in range(1, layout.counts + 1)]


def _nests(words: Words, in_record: Flags, header: Header, source: DataSource) -> Histories:
    starts, widths = row_starts(words, in_record, same_width=True)
    if widths[0] < 4:
        message = "a nest needs the days first found, last present and last checked, its fate, and a count."
        raise InputError(message, words.file, words.statement(int(starts[0])).line)
    grid, ids = record_grid(words, starts, int(widths[0]), source.decimal)
    columns = [grid.numbers(name) for name in grid.columns]
    counts = columns[4] if len(columns) > 4 else np.ones(len(starts))
    layout = _layout(header, columns[5:], source)
    groups = np.array([block.group for block in header.blocks])[_block_of(starts, header)]
    table = [*_count_columns(counts, groups, layout), *columns[5:]]
    records = from_count_columns(
        np.zeros((len(starts), 2), np.int8), table, layout, grid.file, grid.lines, ids
    )
    visits = Visits(*(column[counts != 0] for column in columns[:4]))
    return with_visits(records.with_notes(*grid.notes), visits, source.occasions or header.occasions)


def _totals(words: Words, in_record: Flags, header: Header, source: DataSource) -> Histories:
    """As pairs of live and dead codes: a record for each fate that some animal had."""
    fates, groups, intervals = [], [], 0
    for block, rows in _rows_by_block(words, in_record, header, source):
        read = _known_fates if block.layout == KNOWN_FATES else _recoveries
        length = len(rows) if block.layout == KNOWN_FATES else len(rows[0].counts)
        if length != (intervals or length) or 2 * length > limits.OCCASIONS:
            allowed = f"the first has {intervals}" if intervals else f"the limit is {limits.OCCASIONS // 2:,}"
            raise InputError(f"this group has {length} intervals, but {allowed}.", words.file, block.line)
        intervals, own = length, [fate for fate in read(rows, words.file) if fate.animals]
        fates += own
        groups += [block.group] * len(own)
    if not fates:
        raise InputError("every count is 0, so there are no animals.", words.file)
    released, dead, animals, lines = map(np.array, zip(*fates, strict=True))
    codes, records = np.zeros((len(fates), 2 * intervals), np.int8), np.arange(len(fates))
    codes[records, 2 * released] = codes[records[dead != _NEVER], 2 * dead[dead != _NEVER] + 1] = SEEN
    layout = _layout(header, [], source)
    columns = _count_columns(animals, np.array(groups), layout)
    histories = from_count_columns(codes, columns, layout, words.file, lines)
    return replace(histories, data_type="live-dead").with_notes(*words.notes)


def _rows_by_block(
    words: Words, in_record: Flags, header: Header, source: DataSource
) -> Iterator[tuple[Block, list[_Row]]]:
    starts = row_starts(words, in_record, same_width=False)[0]
    every = np.flatnonzero(in_record)
    grid = Grid({"this row": words.texts(every)}, words.lines(every), words.file, " ", source.decimal)
    counts = grid.numbers("this row")
    for word in np.flatnonzero(~(counts >= 0))[:1]:
        raise grid.refusal(word, "a number of animals is negative or missing. Write 0 for none.")
    pieces = np.split(counts, np.searchsorted(every, starts[1:]))
    rows = [_Row(*row) for row in zip(pieces, words.lines(starts).tolist(), strict=True)]
    owners = _block_of(starts, header)
    for place, block in enumerate(header.blocks):
        if own := [rows[row] for row in np.flatnonzero(owners == place)]:
            yield block, own


def _known_fates(rows: list[_Row], file: str) -> Iterator[_Fate]:
    for interval, (counts, line) in enumerate(rows):
        if len(counts) != 2 or counts[1] > counts[0]:
            message = "give the number of animals at risk in this interval, how many of them died, and a ;."
            raise InputError(message, file, line)
        yield _Fate(interval, _NEVER, counts[0] - counts[1], line)
        yield _Fate(interval, interval, counts[1], line)


def _recoveries(rows: list[_Row], file: str) -> Iterator[_Fate]:
    *cohorts, releases = rows
    years = len(rows[0].counts)
    for cohort, (counts, line) in enumerate(cohorts):
        # A spreadsheet's matrix is often square, with zeros below its diagonal.
        square = len(counts) == years and not counts[:cohort].any()
        if cohort >= years or not (square or len(counts) == years - cohort):
            message = (
                f"row {cohort + 1} of the matrix has {len(counts)} recoveries, not {max(years - cohort, 0)}."
            )
            raise InputError(
                f"{message} Start each row at its year of release, and end it with ;.", file, line
            )
    if len(releases.counts) != len(cohorts):
        message = f"the last row of a recovery matrix gives the number released in each of its {len(cohorts)}"
        raise InputError(f"{message} years, but this one has {len(releases.counts)}.", file, releases.line)
    for cohort, ((counts, line), released) in enumerate(zip(cohorts, releases.counts, strict=True)):
        if (never := round(released - counts.sum(), 9)) < 0:
            message = f"{format_number(counts.sum())} animals are recovered, of {format_number(released)}"
            raise InputError(f"{message} released. Correct one of the numbers.", file, line)
        yield _Fate(cohort, _NEVER, never, line)
        for year, animals in enumerate(counts[cohort - years :], cohort):
            yield _Fate(cohort, year, animals, line)
