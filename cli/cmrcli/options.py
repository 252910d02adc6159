"""Flags that commands share. Each decorator hands its command one argument in place of its flags.

@click.command()
@input_argument     # given: Input
@output_options     # output: Output
@executor_options   # executor: Executor
def command(given, output, executor): ...
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cmrcli import terminal

if TYPE_CHECKING:
    from cmrcore.data.results import Results
    from cmrcore.support.executors import Executor

Command = Callable[..., None]


class _Path(click.Path):
    """Windows' shells leave `~` for the program to expand."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        at_home = isinstance(value, str) and value.startswith(("~/", "~\\"))
        return super().convert(Path.home() / value[2:] if at_home else value, param, ctx)


PATH = _Path(path_type=Path, readable=False)


def _decorated(command: Command, *decorators: Callable[[Command], Command]) -> Command:
    for decorator in reversed(decorators):
        command = decorator(command)
    return command


def split_list(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _list_flag(_: click.Context, __: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else split_list(text)


def _groups_flag(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> object:
    if not texts:
        return None
    if len(texts) == 1 and texts[0].strip().isdecimal():
        return int(texts[0])
    if not any("=" in text for text in texts):
        return [name for text in texts for name in split_list(text)]
    return {name: split_list(labels) for name, labels in named_values(texts, "sex=Male,Female").items()}


def named_values(texts: tuple[str, ...], example: str) -> dict[str, str]:
    """The values of a repeatable `NAME=VALUE` flag."""
    values: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in _unquoted(text).partition("="))
        if not (name and equals and value):
            raise click.BadParameter(f"'{text}' should look like {example}")
        if name in values:
            raise click.BadParameter(f"'{name}' is given twice")
        values[name] = _unquoted(value)
    return values


def _unquoted(text: str) -> str:
    """cmd.exe passes on the single quotes around a formula, which other shells remove."""
    return text[1:-1] if re.fullmatch(r"'([\w.]+=)?~[^']*'", text) else text


def _set_flag(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    from cmrformats.yaml_file import parse_flag

    keys: dict[str, Any] = {}
    for name, text in named_values(texts, "dates.by=year").items():
        key, _dot, inner = name.removeprefix("data.").partition(".")
        value = parse_flag(text, f"--set {name}", ("data", *name.removeprefix("data.").split(".")))
        earlier = keys.get(key)
        keys[key] = {**(earlier if isinstance(earlier, dict) else {}), inner: value} if inner else value
    return keys


_DATA_FLAGS: dict[str, dict[str, Any]] = {
    "data": {"type": PATH, "metavar": "FILE", "help": "Use this data file in place of the analysis file's."},
    "from": {"metavar": "FORMAT", "help": "The format of the data file, if it is not recognised."},
    "groups": {
        "multiple": True,
        "callback": _groups_flag,
        "metavar": "GROUPS",
        "help": "The number of count columns; their labels, as sex=Male,Female (repeatable); "
        "or the group columns of a table.",
    },
    "covariates": {"callback": _list_flag, "metavar": "NAMES", "help": "The columns after the counts."},
    "begin_time": {"type": float, "metavar": "TIME", "help": "The time of the first occasion."},
    "intervals": {"callback": _list_flag, "metavar": "1,1,2", "help": "The times between occasions."},
    "occasions": {
        "type": int,
        "metavar": "N",
        "help": "The length of a history, if leading zeros were lost.",
    },
    "encounters": {"metavar": "TYPE", "help": "live, multistate, live-dead or nest, in place of the guess."},
    "set": {
        "multiple": True,
        "callback": _set_flag,
        "metavar": "KEY=VALUE",
        "help": "Any other key under `data`, such as dates.by=year (repeatable).",
    },
}


def data_options(command: Command) -> Command:
    """Passes `data_flags`: the `data` keys that were given, ready for `load_input(path, **data_flags)`."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in _DATA_FLAGS}
        others = flags.pop("set")
        given = {name: value for name, value in flags.items() if value is not None}
        command(data_flags=others | given, **arguments)

    flags = (click.option(f"--{name.replace('_', '-')}", **how) for name, how in _DATA_FLAGS.items())
    return _decorated(run, *flags)


def input_argument(command: Command) -> Command:
    """Passes `given`, the loaded INPUT with its data flags. Refusals get the analysis file's line."""

    @wraps(command)
    def run(input_path: Path, data_flags: dict[str, Any], **arguments: Any) -> None:
        from cmrformats.analysis_file import load_input

        given = load_input(input_path, **data_flags)
        with given.locating():
            command(given=given, **arguments)

    return _decorated(run, click.argument("input_path", metavar="INPUT", type=PATH), data_options)


@dataclass(frozen=True)
class Output:
    folder: Path | None
    formats: tuple[str, ...]
    quiet: bool

    def check_distinct(self, *inputs: Path) -> None:
        from cmrformats.output import check_distinct

        if self.folder:
            check_distinct(self.folder, *inputs)

    def deliver(self, results: "Results", summary: Callable[["Results"], None] | None = None) -> None:
        """Write the folder, if one was asked for; print the summary, unless quiet; then print the notes."""
        from cmrformats.results.folder import write_results

        try:
            if self.folder:
                write_results(results, self.folder, self.formats)
        except OSError:  # what could not be saved can still be read
            self._show(results, summary, None)
            raise
        self._show(results, summary, self.folder)

    def _show(
        self, results: "Results", summary: Callable[["Results"], None] | None, saved: Path | None
    ) -> None:
        from cmrcore.data.histories import UNIT_INTERVALS

        notes = list(results.notes)
        if summary and not self.quiet:
            with terminal.whole_tables_in(saved):
                summary(results)
            if UNIT_INTERVALS in notes:  # true of most runs, so it is no news
                terminal.print_text(UNIT_INTERVALS.text)
                notes = [note for note in notes if note != UNIT_INTERVALS]
        terminal.print_notes(notes, self.quiet)


quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print only warnings.")
lossy_option = click.option(
    "--lossy", is_flag=True, help="Write even if what the format cannot hold changes the likelihood."
)


def output_options(command: Command) -> Command:
    """Passes `output`. A folder that cannot take the results is refused before the work starts."""

    @wraps(command)
    def run(folder: Path | None, formats: tuple[str, ...], quiet: bool, **arguments: Any) -> None:
        from cmrformats.results.folder import check_ready

        if folder:
            check_ready(folder)
        command(output=Output(folder, formats, quiet), **arguments)

    return _decorated(
        run,
        click.option("-o", "--output", "folder", type=PATH, metavar="DIR", help="Write a result folder."),
        click.option(
            "--format",
            "formats",
            type=click.Choice(["parquet", "json", "csv"], case_sensitive=False),
            multiple=True,
            default=["parquet"],
            help="How tables are written (repeatable; default parquet).",
        ),
        quiet_option,
    )


def executor_options(command: Command) -> Command:
    """Passes `executor`, with a progress bar, and announces any compiling."""

    @wraps(command)
    def run(jobs: int | None, executor: str, **arguments: Any) -> None:
        quiet = click.get_current_context().params.get("quiet", False)
        with terminal.compile_notice(quiet), _open_executor(executor, jobs, quiet) as opened:
            command(executor=opened, **arguments)

    return _decorated(
        run,
        click.option("-j", "--jobs", type=click.IntRange(1, 4096), metavar="N", help="Cores (default: all)."),
        click.option(
            "--executor",
            default="threads",
            metavar="threads|dask[:ADDRESS]",
            help="Run on threads, on a local Dask cluster, or on the cluster at ADDRESS.",
        ),
    )


@contextmanager
def _open_executor(name: str, jobs: int | None, quiet: bool) -> Iterator["Executor"]:
    from cmrcore.support.executors import Threads, available_cores

    kind, _, address = name.partition(":")
    if name != "threads" and kind != "dask":
        raise click.BadParameter("use threads, dask or dask:ADDRESS", param_hint="--executor")
    with terminal.progress_bar(quiet) as progress:
        if kind == "threads":
            yield Threads.using(jobs, progress)
            return
        from cmrcore.support.dask_executor import open_dask

        with open_dask(address or None, jobs or available_cores(), progress) as executor:
            yield executor
