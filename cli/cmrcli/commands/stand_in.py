"""`cmr stand-in`."""

import json
import shlex
import sys
from pathlib import Path

import click

from cmrcli import terminal
from cmrcli.options import PATH
from cmrcli.stand_in.launchers import hidden_mark, write_launchers


@click.command("stand-in")
@click.argument("folder", metavar="DIR", type=PATH)
def command(folder: Path) -> None:
    """Let RMark run on cmrcore. This writes a program called `mark` into DIR."""
    folder = folder.absolute()
    written = write_launchers(folder, sys.executable)
    in_r = json.dumps(folder.as_posix(), ensure_ascii=False)
    lines = [
        f"Wrote {' and '.join(path.name for path in written)} in {folder}.",
        "RMark uses them once that folder is first on the PATH. In R, before library(RMark):",
        f'    Sys.setenv(PATH = paste({in_r}, Sys.getenv("PATH"), sep = .Platform$path.sep))',
        *_in_the_shell(str(folder)),
    ]
    terminal.print_text("\n".join(lines))
    terminal.print_notes(hidden_mark())


def _in_the_shell(folder: str) -> list[str]:
    if sys.platform == "win32":
        quoted = folder.replace("'", "''")
        return ["Or in PowerShell, before starting R:", f"    $env:Path = '{quoted};' + $env:Path"]
    return ["Or in the shell, before starting R:", f'    export PATH={shlex.quote(folder)}:"$PATH"']
