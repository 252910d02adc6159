"""What a person sees: tables on standard output; notes and progress on standard error."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import click

from cmrcore.support.messages import Note

if TYPE_CHECKING:
    import pandas as pd

    from cmrcore.data.results import Results

SUMMARY_ROWS = 40
_PROGRESS_AFTER_SECONDS = 0.5
_COMPILING = "Compiling the numerical code for this machine. This is done once; later runs do not wait."


def print_table(
    table: "pd.DataFrame", title: str = "", decimals: Mapping[str, int] | None = None, most: int | None = None
) -> None:
    """Aligned columns, never wrapped, and a blank line. `decimals` is by column; `most` limits the rows."""
    from cmrcli.display import is_numeric, shown_table

    shown = shown_table(table if most is None else table.head(most), decimals)
    columns = []
    for name in shown:
        cells = [_printable(cell) for cell in (str(name), *shown[name])]
        width = max(map(len, cells))
        columns.append(
            [cell.rjust(width) if is_numeric(table[name]) else cell.ljust(width) for cell in cells]
        )
    header, *rows = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    if len(table) > len(shown):
        rows.append(f"... and {len(table) - len(shown):,} more rows")
    heading = [click.style(_printable(title), bold=True)] if title else []
    click.echo("\n".join([*heading, click.style(header, underline=True), *rows, ""]))


def print_summary(results: "Results", model: str | None = None) -> None:
    """The model table, the estimates of `model` or else the best, and any tests."""
    from cmrcli.summary import describe_data, sections, shown_model

    if results.data is not None:
        print_text(f"{describe_data(results)}\n")
    for section in sections(results, shown_model(results, model)):
        print_table(section.table, section.title, section.decimals, SUMMARY_ROWS)
        if section.remarks:
            print_text("\n".join([*section.remarks, ""]))


def print_text(text: str) -> None:
    """Part of the readable summary."""
    click.echo(_printable(text))


def print_notes(notes: Iterable[Note], quiet: bool = False) -> None:
    for note in dict.fromkeys(notes):
        if note.level == "warning":
            click.echo(f"{click.style('Warning:', fg='yellow')} {_printable(note.text)}", err=True)
        elif not quiet:
            click.echo(f"Notice: {_printable(note.text)}", err=True)


def print_error(text: str) -> None:
    click.echo(f"Error: {_printable(text)}", err=True)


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
