"""What the product says to its user: refusals, warnings and notices."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

Key = tuple[str | int, ...]


class InputError(ValueError):
    """Bad input. The message gives the value and what to do about it.

    The engine knows only the `key` of the analysis at fault; whoever read the file adds `file` and `line`.
    """

    def __init__(self, message: str, file: str | None = None, line: int | None = None, key: Key = ()) -> None:
        super().__init__(message)
        self.message = message
        self.file = file
        self.line = line
        self.key = key

    def __str__(self) -> str:
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in self.key)
        place = [self.file, self.line and f"line {self.line}", key.removeprefix(".")]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.message}" if where else self.message


@contextmanager
def at_key(*key: str | int) -> Iterator[None]:
    """Blame this key of the analysis for any refusal that does not yet say where it arose."""
    try:
        yield
    except InputError as error:
        if not error.key and error.file is None:
            error.key = key
        raise


class CmrWarning(UserWarning):
    """The category under which the Python API issues its warnings."""


class Note(NamedTuple):
    """A warning bears on whether a number can be trusted. A notice says what was assumed."""

    level: Literal["notice", "warning"]
    text: str


def notice(text: str) -> Note:
    return Note("notice", text)


def warning(text: str) -> Note:
    return Note("warning", text)


def issue_warnings(notes: Iterable[Note]) -> None:
    """Pass warnings to the caller of a public function. Inside the product, notes travel as data."""
    for note in notes:
        if note.level == "warning":
            warnings.warn(note.text, CmrWarning, stacklevel=3)


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence offering the nearest name, or else all of them."""
    known = list(dict.fromkeys(choices))
    by_case = [choice for choice in known if choice.lower() == name.lower()]
    near = by_case or difflib.get_close_matches(name, known, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {listing(known, 20)}." if known else "There are none."


def listing(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more
