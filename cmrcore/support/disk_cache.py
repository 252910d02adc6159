"""A small per-user store for compiled code. Whatever goes wrong with it, the worst result is a miss."""

import hashlib
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import platformdirs

MOST_BYTES = 100_000_000
_SUFFIX = ".kernel"
_DAY = 86_400


def load(key: str) -> bytes | None:
    for folder in folders():
        with suppress(OSError):
            file = folder / _name(key)
            stored = file.read_bytes()
            check, content = stored[:32], stored[32:]
            if check == _checksum(key, content):
                _mark_used(file)
                return content
    return None


def save(key: str, content: bytes) -> None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            _write(folder / _name(key), _checksum(key, content) + content)
            _prune(folder)
            return


def writable_folder() -> Path | None:
    """Where `save` would put a large kernel."""
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            _write(probe := folder / _name(os.urandom(8).hex()), bytes(1_000_000))
            probe.unlink()
            return folder
    return None


def folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "cmrcore")
    with suppress(OSError, RuntimeError, ValueError):
        # Without a home the path can be relative, and code must not be run from the working folder.
        if (own := platformdirs.user_cache_path("cmrcore", appauthor=False)).is_absolute():
            yield own
    # For the same reason, a folder in the shared temporary space must be this user's alone.
    with suppress(OSError, AttributeError):
        user = os.getuid()
        private = Path(tempfile.gettempdir(), f"cmrcore-{user}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == user and not status.st_mode & 0o077:
            yield private


def _name(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:24] + _SUFFIX


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _write(file: Path, content: bytes) -> None:
    # Not `tempfile`, which on Windows retries without end in a folder that it may not write to.
    draft = file.with_name(os.urandom(12).hex() + _SUFFIX)
    try:
        draft.write_bytes(content)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _mark_used(file: Path) -> None:
    with suppress(OSError):
        if time.time() - file.stat().st_mtime > _DAY:
            os.utime(file)


def _prune(folder: Path) -> None:
    """Drop what has gone unused for longest, such as the code of earlier versions."""
    with suppress(OSError):
        files = [(file.stat(), file) for file in folder.glob(f"*{_SUFFIX}")]
        total = 0
        for status, file in sorted(files, key=lambda entry: -entry[0].st_mtime):
            total += status.st_size
            if total > MOST_BYTES:
                file.unlink()
