"""Files and folders that appear whole or not at all, even if the process is killed or the disk fills."""

import ctypes
import errno
import glob
import itertools
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cmrcore.support.messages import InputError
from cmrformats.text import PathLike

_ABANDONED_AFTER_SECONDS = 3600
_NOT_THE_USERS_FAULT = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_WAITS = (0.05, 0.1, 0.2, 0.4, 0.8)  # seconds, for a virus scanner or a sync program to let go


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one as it was."""
    target = Path(path).resolve()
    draft = target.parent / f".{target.name}.{os.getpid()}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not target.is_file():
            raise InputError("this is not an ordinary file. Give the name of a file to write.", str(path))
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            _patiently(draft.replace, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if error.errno in _NOT_THE_USERS_FAULT:
            raise OSError(error.errno, error.strerror, str(path)) from error
        in_use = isinstance(error, PermissionError) and os.path.isfile(target)  # noqa: PTH113 (never raises)
        advice = " If it is open in another program, close it." if in_use else ""
        raise InputError(f"cannot be written: {error.strerror}.{advice}", str(path)) from None


def can_write_in(folder: Path) -> bool:
    """By trying, since on Windows `os.access` ignores who may write, and `tempfile` then never gives up."""
    try:
        probe = _new_folder(folder, ".probe-")
    except OSError:
        return False
    shutil.rmtree(probe, ignore_errors=True)
    return True


def _new_folder(parent: Path, prefix: str) -> Path:
    """It inherits who may read it. One from `tempfile` would, on Windows, be its owner's alone for ever."""
    (folder := parent / f"{prefix}{os.urandom(4).hex()}").mkdir()
    return folder


def _patiently(move: Callable[[Path], Path], target: Path) -> Path:
    """Windows moves nothing that a program has open."""
    for seconds in _WAITS:
        with suppress(PermissionError):
            return move(target)
        time.sleep(seconds)
    return move(target)


def check_distinct(output: Path, *inputs: Path) -> None:
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(
            "this file is the input, and will not be overwritten. Choose another name.", str(output)
        )


@contextmanager
def whole_folder(path: str | Path) -> Iterator[Path]:
    """A folder to fill, which then takes the place of `path` and of everything in it."""
    with _draft_of(path) as (draft, target):
        draft.mkdir()
        yield draft
        for file in draft.rglob("*"):
            if file.is_file():
                _flush(file)
        if not target.exists():
            _patiently(draft.rename, target)
            return
        shutil.copymode(target, draft)
        try:
            if not _exchange(draft, target):
                _replace_in_two_steps(draft, target)
            return
        except PermissionError:
            kept = _keep_beside(draft, target)
    reason = f"it could not be replaced, so the new results are in {kept.name}, beside it."
    raise PermissionError(errno.EACCES, f"{reason} If one of its files is open, close the file.", str(path))


def _keep_beside(draft: Path, target: Path) -> Path:
    names = (target.with_name(f"{target.name}-new{number or ''}") for number in itertools.count())
    return _patiently(draft.rename, next(name for name in names if not name.exists()))


@contextmanager
def _draft_of(path: str | Path) -> Iterator[tuple[Path, Path]]:
    target = Path(path).resolve()
    prefix = f".{target.name[:100]}.partial-"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(target.parent, prefix)
        work = _new_folder(target.parent, prefix)
        try:
            yield work / "draft", target
        finally:
            shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        # The user knows the target, not the draft.
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, reason, str(path)) from error


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """Drafts that a killed process left. A recent one may belong to a process that is still writing."""
    for draft in folder.glob(f"{glob.escape(prefix)}*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(draft)


def _flush(file: Path) -> None:
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, if the system and its file system can."""
    if sys.platform == "win32":
        return False
    library, paths = ctypes.CDLL(None), (os.fsencode(first), os.fsencode(second))
    current_folder, swap = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(current_folder, paths[0], current_folder, paths[1], swap) == 0)
    return hasattr(library, "renamex_np") and bool(library.renamex_np(*paths, swap) == 0)


def _replace_in_two_steps(draft: Path, target: Path) -> None:
    """A kill between the steps leaves the earlier folder beside the target, under a name that says so."""
    earlier = _patiently(target.rename, target.with_name(f"{target.name}.earlier-{os.getpid()}"))
    try:
        _patiently(draft.rename, target)
    except BaseException:
        earlier.rename(target)
        raise
    shutil.rmtree(earlier, ignore_errors=True)
