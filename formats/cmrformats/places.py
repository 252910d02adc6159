"""Giving a refusal the file and line that were being read when it arose."""

from collections.abc import Iterator
from contextlib import contextmanager

from cmrcore.support.messages import InputError


@contextmanager
def at_line(file: str, line: int | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.file is None:
            error.file, error.line, error.key = file, line, ()
        raise
