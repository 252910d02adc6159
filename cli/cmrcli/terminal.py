"""What a person sees: tables on standard output; notes and progress on standard error."""

import io
import os
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from cmrcore.support.messages import Note

if TYPE_CHECKING:
    import pandas as pd

    from cmrcore.data.results import Results

_FEWEST_ROWS = 10
_LINES_AROUND_ROWS = 5  # the title, the header, the line about the rest, a blank one and the prompt
_DISPENSABLE = ("deviance", "neg2lnl")  # a ranking that is too wide for the screen can be read without these
_NAMES = ("test", "model", "term")  # the columns that can be of any length
_LABELS = ("parameter", "group")  # if need be these join them, with every column before
_PROGRESS_AFTER_SECONDS = 0.5
_COMPILING = "Compiling the numerical code for this machine. This is done once; later runs do not wait."
_saved_in: ContextVar[Path | None] = ContextVar("saved_in", default=None)


def write_any_label() -> None:
    """On Windows, redirected output would be in a code page that lacks most of the world's letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


@contextmanager
def whole_tables_in(folder: Path | None) -> Iterator[None]:
    """Where a table that is cut short sends its reader."""
    token = _saved_in.set(folder)
    try:
        yield
    finally:
        _saved_in.reset(token)


def print_table(
    table: "pd.DataFrame", title: str = "", decimals: Mapping[str, int] | None = None, most: int | None = None
) -> None:
    """Aligned columns and a blank line. It shows `most` rows, or on a terminal what fits the screen."""
    from cmrcli.display import first_rows, is_numeric, shown_table

    if screen := _screen(sys.stdout):
        most = max(_FEWEST_ROWS, screen.lines - _LINES_AROUND_ROWS)
    shown = shown_table(table if most is None else first_rows(table, most), decimals)
    columns = {}
    for name in shown:
        cells = [_printable(cell) for cell in (str(name), *shown[name])]
        width, aligned = max(map(len, cells)), str.rjust if is_numeric(table[name]) else str.ljust
        columns[str(name)] = [aligned(cell, width) for cell in cells]
    header, *rows = _fitted(columns, screen.columns) if screen else _lines(columns)
    if len(table) > len(shown):
        rows.append(f"... and {len(table) - len(shown):,} more rows{_where_the_rest_is()}")
    heading = [click.style(_printable(title), bold=True)] if title else []
    click.echo("\n".join([*heading, click.style(header, underline=True), *rows, ""]))


def _lines(columns: Mapping[str, list[str]]) -> list[str]:
    return ["  ".join(cells).rstrip() for cells in zip(*columns.values(), strict=True)]


def _fitted(columns: dict[str, list[str]], width: int) -> list[str]:
    """A table that is too wide loses what it can spare, or else has each name on a line above its rows."""
    spare = _DISPENSABLE if "weight" in columns else ()
    for count in range(len(spare) + 1):
        lines = _lines({name: cells for name, cells in columns.items() if name not in spare[:count]})
        if max(map(len, lines)) <= width:
            return lines
    if not (named := [name for name in _NAMES if name in columns]):
        return lines
    lines = _under_names(columns, named)
    places = [place for place, name in enumerate(columns) if name in (*_NAMES, *_LABELS)]
    return lines if len(lines[0]) <= width else _under_names(columns, list(columns)[: max(places) + 1])


def _under_names(columns: Mapping[str, list[str]], named: list[str]) -> list[str]:
    others = {name: cells for name, cells in columns.items() if name not in named}
    header, *rows = _lines({"": [""] * len(columns[named[0]])} | others)
    names = [
        ", ".join(
            cell if name in _NAMES else f"{name} {cell}"
            for name, cell in zip(named, map(str.strip, cells), strict=True)
            if cell
        )
        for cells in zip(*map(columns.__getitem__, named), strict=True)
    ]
    lines = [header]
    for name, run in groupby(zip(names[1:], rows, strict=True), itemgetter(0)):
        lines += [name, *(row for _, row in run)]
    return lines


def _screen(stream: TextIO) -> os.terminal_size | None:
    return shutil.get_terminal_size() if stream.isatty() else None


def _wrapped(text: str, stream: TextIO) -> str:
    """A terminal would break the lines in mid-word."""
    if not (screen := _screen(stream)):
        return text
    wrapper = textwrap.TextWrapper(screen.columns, break_long_words=False, break_on_hyphens=False)
    return "\n".join(line if len(line) <= screen.columns else wrapper.fill(line) for line in text.split("\n"))


def _where_the_rest_is() -> str:
    if folder := _saved_in.get():
        return f", in the folder {_printable(str(folder))}"
    return ". To keep them all, add -o DIR --format csv."


def print_summary(results: "Results", model: str | None = None) -> None:
    """The model table, the estimates of `model` or else the best, any tests, and what the data were."""
    from cmrcli.summary import describe_data, legend, sections, shown_model

    for section in sections(results, shown_model(results, model)):
        print_table(section.table, section.title, section.decimals)
        if remarks := [*filter(None, [legend(section, results)]), *section.remarks]:
            print_text("\n".join([*remarks, ""]))
    if results.data is not None:
        print_text(f"Data: {describe_data(results)}.")


def print_text(text: str) -> None:
    """Part of the readable summary."""
    click.echo(_wrapped(_printable(text), sys.stdout))


def print_notes(notes: Iterable[Note], quiet: bool = False) -> None:
    for note in dict.fromkeys(notes):
        if note.level == "warning":
            _print_aside("Warning:", note.text, "yellow")
        elif not quiet:
            _print_aside("Notice:", note.text)


def print_error(text: str) -> None:
    _print_aside("Error:", text, "red")


def _print_aside(label: str, text: str, colour: str | None = None) -> None:
    lines = _wrapped(f"{label} {_printable(text)}", sys.stderr)
    click.echo(click.style(label, fg=colour) + lines.removeprefix(label), err=True)


def _printable(text: str) -> str:
    """A label from a file must not be able to steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


@contextmanager
def progress_bar(quiet: bool = False) -> Iterator[Callable[[str, int, int], None] | None]:
    """An executor's `progress`, or None off a terminal. The bar shows once the work proves long."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    bar = _ProgressBar()
    with bar.display:
        yield bar.update


class _ProgressBar:
    def __init__(self) -> None:
        self.started = time.monotonic()
        self.display = ExitStack()
        self.bar: Any = None

    def update(self, label: str, done: int, total: int) -> None:
        if done >= total:
            # Gone before anything else is printed.
            self.display.close()
            self.bar = None
        elif time.monotonic() - self.started > _PROGRESS_AFTER_SECONDS:
            self.bar = self.bar or self._open()
            self.bar.update(
                self.bar.task_ids[0], description=_printable(label), completed=done, total=total, visible=True
            )

    def _open(self) -> Any:
        from rich import console, progress

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task("", visible=False)
        return self.display.enter_context(bar)


@contextmanager
def compile_notice(quiet: bool = False) -> Iterator[None]:
    """Say once why the first run is slow."""
    from cmrcore.kernels.compiler import compile_listeners

    unsaid = [] if quiet else [Note("notice", _COMPILING)]

    def announce() -> None:
        print_notes(unsaid)
        unsaid.clear()

    compile_listeners.append(announce)
    try:
        yield
    finally:
        compile_listeners.remove(announce)
