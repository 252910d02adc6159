"""Text whose cells are separated by commas, semicolons, tabs or spaces."""

import io
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.support.arrays import Integers
from cmrcore.support.messages import InputError
from cmrformats.tabular.grid import TOO_MANY_CELLS, Grid, check_size

_SAMPLE_LINES = 200
_PREAMBLE = re.compile(r"""(?:[ \t]*(?:"?sep=."?[,;\t]*|"?#[ \t#][^\n]*)?\n)*""")


def parse_delimited(text: str, file: str, separator: str | None = None) -> Grid:
    """The separator " " stands for any run of spaces and tabs."""
    preamble = _PREAMBLE.match(text[:10_000])
    skipped = preamble[0] if preamble else ""
    text = text[len(skipped) :]
    sample = [line for line in text[:1_000_000].split("\n")[:_SAMPLE_LINES] if line.strip()]
    if not sample:
        raise InputError("the file is empty.", file)
    separator = separator or _separator(sample)
    widths = [_width(line, separator) for line in sample]
    if (
        separator == "\t"
        and widths[0] == 1
        and _width(sample[0], " ") == max(widths)
        and _lacks_header(sample[1:])
    ):
        text = text.replace(sample[0], "\t".join(sample[0].split()), 1)  # a typed header over pasted rows
    check_size(text.count("\n") + 1, max(widths), file)
    columns = _split(text, separator, max(widths), file, skipped.count("\n"))
    lines = _lines(columns, separator, file, skipped.count("\n") + 1)
    return replace(Grid.from_cells(columns, lines, file, separator), ragged=len(set(widths)) > 1)


def _lacks_header(lines: list[str]) -> bool:
    """A title may happen to have one word for each column. The header below it is unlike the next row."""
    return len({bool(re.match(r"[^\t]*\d", line)) for line in lines[:2]}) < 2


def _width(line: str, separator: str) -> int:
    bare = re.sub(r'"[^"]*"', "x", line)
    return len(bare.split() if separator == " " else bare.split(separator))


def _separator(sample: list[str]) -> str:
    """The one that cuts the most lines into the same number of cells."""

    def agreement(separator: str) -> float:
        widths = Counter(_width(line, separator) for line in sample)
        return max((lines for width, lines in widths.items() if width > 1), default=0) / len(sample)

    best = max("\t;,|", key=agreement)
    if agreement(best) < 1 == agreement(" ") and best == "," and not re.search(r",\D", "".join(sample)):
        return " "  # the commas are decimal marks
    present = sum(_width(line, best) > 1 for line in sample)
    return best if present >= len(sample) / 2 else " "


def _split(text: str, separator: str, width: int, file: str, skipped: int) -> list[pa.Array]:
    # The parser takes the table's width from the first row, so give it one that is wide enough.
    ruler = separator.join("_" * width)
    try:
        frame = pd.read_csv(
            io.BytesIO(f"{ruler}\n{text}".encode()),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype="string[pyarrow]",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        line = int(place[2]) + skipped - (place[1] == "line") if place else None
        if "EOF inside string" in str(error):
            raise InputError("a quotation mark is never closed.", file, line) from None
        raise InputError(TOO_MANY_CELLS, file, line) from None
    return [
        column.combine_chunks()[1:] for column in pa.Table.from_pandas(frame, preserve_index=False).columns
    ]


def _lines(columns: list[pa.Array], separator: str, file: str, first: int) -> Integers:
    """Where each row starts, given that a quoted cell may run over several lines."""
    breaks = [pc.count_substring(column.fill_null(""), "\n").to_numpy() for column in columns]
    spans = 1 + np.sum(breaks, axis=0)
    lines: Integers = first + np.cumsum(spans) - spans
    for column, inside in zip(columns, breaks, strict=True):
        for row in np.flatnonzero(inside):
            if separator != " " and column[row].as_py().count(separator) >= (len(columns) - 1) * inside[row]:
                message = "a quotation mark opened here takes in the rows below. Close it or remove it."
                raise InputError(message, file, int(lines[row]))
    return lines
