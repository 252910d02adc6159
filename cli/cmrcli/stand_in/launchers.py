"""Writing the programs `mark` and `rel_32.exe`, which start this Python on the stand-in."""

import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from cmrcore.support.messages import InputError, Note, notice
from cmrformats.output import write_whole

_MODULE = "cmrcli.stand_in.programs"
_LARGEST = 2**20  # ours are far smaller, even on Windows


def programs() -> dict[str, str]:
    """The function behind each file. RMark looks for RELEASE under one name on every system."""
    return {"mark.exe" if sys.platform == "win32" else "mark": "mark", "rel_32.exe": "release"}


def write_launchers(folder: Path, python: str) -> list[Path]:
    paths = [folder / name for name in programs()]
    for path in paths:
        if (path.exists() or path.is_symlink()) and not is_ours(path):
            raise InputError(
                "this is not cmrcore's stand-in, and will not be overwritten. Choose another folder.",
                str(path),
            )
    for path, function in zip(paths, programs().values(), strict=True):
        (_write_executable if sys.platform == "win32" else _write_script)(path, function, python)
    return paths


def is_ours(path: Path) -> bool:
    return path.is_file() and path.stat().st_size < _LARGEST and _MODULE.encode() in path.read_bytes()


def hidden_mark() -> list[Note]:
    """Names any other `mark` on the PATH."""
    found = shutil.which("mark")
    if not found or is_ours(Path(found)):
        return []
    return [notice(f"{found} is hidden for as long as the stand-in comes first on the PATH.")]


def _write_script(path: Path, function: str, python: str) -> None:
    # -P keeps a file such as random.py in the user's folder from being imported.
    command = shlex.join([python, "-P", "-c", f"from {_MODULE} import {function}; {function}()"])
    libraries = shlex.quote(sysconfig.get_config_var("LIBDIR") or sys.base_prefix)
    lines = [
        "#!/bin/sh",
        "# cmrcore's stand-in for MARK, written by `cmr stand-in`.",
        "# R sets a library path, on which this Python could find another's libpython.",
        f'[ -z "$LD_LIBRARY_PATH" ] || export LD_LIBRARY_PATH={libraries}:"$LD_LIBRARY_PATH"',
        f'exec {command} "$@"',
    ]
    write_whole(path, "\n".join([*lines, ""]).encode(errors="surrogateescape"))
    path.chmod(0o755)


def _write_executable(path: Path, function: str, python: str) -> None:
    """RMark needs a real .exe, which is made as pip makes that of a console script."""
    from distlib.scripts import ScriptMaker, enquote_executable

    path.parent.mkdir(parents=True, exist_ok=True)
    maker = ScriptMaker(None, str(path.parent))
    maker.executable, maker.variants, maker.clobber = enquote_executable(python), {""}, True
    maker.make(f"{path.stem} = {_MODULE}:{function}")
