"""Files and folders that appear whole or not at all, even if the process is killed or the disk fills."""

import ctypes
import errno
import glob
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cmrcore.support.messages import InputError
from cmrformats.text import PathLike

_ABANDONED_AFTER_SECONDS = 3600
_NOT_THE_USERS_FAULT = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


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
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if error.errno in _NOT_THE_USERS_FAULT:
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise InputError(f"cannot be written: {error.strerror}.", str(path)) from None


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
            draft.rename(target)
            return
        shutil.copymode(target, draft)
        if not _exchange(draft, target):
            _replace_in_two_steps(draft, target)


@contextmanager
def _draft_of(path: str | Path) -> Iterator[tuple[Path, Path]]:
    target = Path(path).resolve()
    prefix = f".{target.name[:100]}.partial-"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(target.parent, prefix)
        with tempfile.TemporaryDirectory(
            prefix=prefix, dir=target.parent, ignore_cleanup_errors=True
        ) as work:
            yield Path(work, target.name), target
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
    earlier = target.rename(target.with_name(f"{target.name}.earlier-{os.getpid()}"))
    try:
        draft.rename(target)
    except BaseException:
        earlier.rename(target)
        raise
    shutil.rmtree(earlier, ignore_errors=True)
