"""A multievent model's pattern matrices, checked to chain and to have rows that can sum to 1."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, Field

from cmrcore.settings.base import Number, Spec, Text
from cmrcore.support import limits
from cmrcore.support.messages import InputError, Key, at_key, listing

REST = "_"  # in a matrix, what the other entries leave of their row
START = "<start>"  # the row from which a chain opens

Entry = Number | str
Rows = Annotated[list[list[Entry]], Field(min_length=1, max_length=limits.STATES)]
Names = Annotated[list[Text], Field(min_length=2, max_length=limits.STATES)]


class Step(Spec):
    matrix: Rows
    columns: list[Text] | None = None
    """Needed where they are neither the states nor the events."""


def _as_steps(value: object) -> object:
    """A bare matrix stands for a step, and a lone step for a list of them."""
    if not isinstance(value, list):
        return [value]
    lone = value and isinstance(value[0], list) and not any(isinstance(row, list) for row in value[0])
    return [{"matrix": step} if isinstance(step, list) else step for step in ([value] if lone else value)]


Steps = Annotated[
    list[Step],
    Field(min_length=1, max_length=10),
    BeforeValidator(_as_steps, json_schema_input_type=list[Step | Rows] | Step | Rows),
]


class Pattern(NamedTuple):
    """A step that has been checked."""

    rows: Sequence[str]
    columns: Sequence[str]
    entries: list[list[float | str]]
    key: Key

    @property
    def names(self) -> set[str]:
        return {entry for row in self.entries for entry in row if isinstance(entry, str)} - {REST}


class Structure(Spec):
    """An entry is a number, a parameter's name, or `_` for the rest of its row."""

    states: Names
    events: Names
    """The symbols of the histories. The first means not seen."""
    initial: list[Entry]
    """The state at first capture."""
    transition: Steps
    """Multiplied in order."""
    observation: Steps

    @cached_property
    def patterns(self) -> tuple[Pattern, list[Pattern], list[Pattern]]:
        """Of the first state, the transitions and the observations."""
        for key in ("states", "events"):
            _check_distinct(getattr(self, key), ("structure", key))
        if "0" in self.events[1:] or "." in self.events:
            message = "0 can only be the first event, which means not seen, and a dot is not an event."
            raise InputError(message, key=("structure", "events"))
        initial = Pattern([START], self.states, [self.initial], ("structure", "initial"))
        _check_row(initial, START, self.initial)
        transition = self._chained("transition", self.states)
        observation = self._chained("observation", self.events)
        if len(observation) > 1 and not self.observation[0].columns:
            _check_labels(observation[0])
        _check_names([initial, *transition, *observation])
        for state, chance in zip(self.states, self.initial, strict=True):
            if chance != 0:
                _check_first_capture(state, observation, self.events[0])
        return initial, transition, observation

    def check_fit_tests(self) -> None:
        """They take each symbol for a state, and would count hidden states as lack of fit."""
        given = [_reached([state], self.patterns[2]) for state in self.states]
        if doubtful := [event for event in self.events[1:] if sum(event in own for own in given) > 1]:
            raise InputError(
                f"the fit tests need every capture to show the state, and in this multievent model the event "
                f"{doubtful[0]} does not. Use `chat: {{method: bootstrap, model: NAME}}`. To test the "
                "symbols as if they were states, run `cmr gof` on the data file."
            )

    def _chained(self, name: str, last: list[str]) -> list[Pattern]:
        steps: list[Step] = getattr(self, name)
        patterns, rows = [], self.states
        for number, step in enumerate(steps):
            key, final = ("structure", name, number), number == len(steps) - 1
            usual = [last] if final else [self.states, last]
            columns = step.columns or next(
                (names for names in usual if len(names) == len(step.matrix[0])), last
            )
            with at_key(*key):
                if len(step.matrix) != len(rows):
                    raise InputError(
                        f"this {name} matrix has {len(step.matrix)} rows, but needs one for each of "
                        f"{listing(rows)}, where the step before ends. Add or remove rows."
                    )
                if final and sorted(columns) != sorted(last):
                    raise InputError(f"the last {name} step must end in {listing(last)}. Correct `columns`.")
            _check_distinct(columns, key)
            patterns.append(Pattern(rows, columns, step.matrix, key))
            for row, entries in zip(rows, step.matrix, strict=True):
                _check_row(patterns[-1], row, entries)
            rows = columns
        return patterns


def _check_labels(detection: Pattern) -> None:
    """With not seen as the first, as many columns as states would each get the name of another state."""
    for row in detection.rows if detection.columns == detection.rows else ():
        if _reached([row], [detection]) - {detection.columns[0], row}:
            message = "this step's columns are not the states. Name them, as in `columns: [missed, A, B]`."
            raise InputError(message, key=detection.key)


def _reached(rows: Sequence[str], steps: Sequence[Pattern]) -> set[str]:
    """The last columns to which these rows of the first step can lead."""
    reached = set(rows)
    for step in steps:
        own = (entries for row, entries in zip(step.rows, step.entries, strict=True) if row in reached)
        reached = {column for row in own for column, entry in zip(step.columns, row, strict=True) if entry}
    return reached


def _check_first_capture(state: str, observation: Sequence[Pattern], missed: str) -> None:
    """It is conditioned on being seen through the first step alone, which must therefore decide that."""
    first, *later = observation
    if _reached([state], observation) == {missed}:
        message = f"state {state} is never seen, so it cannot be the state at first capture. Put 0."
        raise InputError(message, key=("structure", "initial"))
    for column in filter(_reached([state], [first]).__contains__, first.columns):
        events = _reached([column], later)
        if wrong := events - {missed} if column == first.columns[0] else events & {missed}:
            raise InputError(
                f"row {first.rows.index(state) + 1} ({state}) of this observation matrix leads through the "
                f"column {column} to the event {min(wrong)}. The first step must decide whether an animal "
                "is seen: its first column, and no other, means not seen. Reorder the columns or the steps.",
                key=first.key,
            )


def _check_distinct(names: Sequence[str], key: Key) -> None:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"'{repeated[0]}' is listed twice. Give each its own name.", key=key)


def _check_row(step: Pattern, row: str, entries: Sequence[float | str]) -> None:
    numbers = [entry for entry in entries if not isinstance(entry, str)]
    words = [entry for entry in entries if isinstance(entry, str)]
    left, rests = 1 - sum(numbers), words.count(REST)
    if len(entries) != len(step.columns):
        fault = f"has {len(entries)} entries, but the columns are {listing(step.columns)}. Correct it"
        fault += "" if row == START else ", or name this step's `columns`"
    elif odd := [word for word in words if not re.fullmatch(r"_|[A-Za-z][\w.]*", word)]:
        fault = f"has '{odd[0]}'. Write a number, a parameter's name, or _ for the rest of the row"
    elif min(numbers, default=0) < 0:
        fault = f"has {min(numbers):g}, which is not a probability. Correct it"
    elif rests > 1:
        fault = "has more than one _. Keep one"
    elif words and not rests:
        fault = "cannot sum to 1, as nothing takes up the rest. Make one entry _"
    elif left < -1e-9 or (left > 1e-9 and not rests):
        fault = f"cannot sum to 1: its numbers make {1 - left:g}. Correct them"
    elif len(words) > 1 and left < 1e-9:
        fault = "cannot sum to 1: its numbers leave nothing for its parameters. Lower them"
    else:
        return
    place = f"row {step.rows.index(row) + 1} ({row}) of this {step.key[1]} matrix"
    raise InputError(f"{'the row' if row == START else place} {fault}.", key=step.key)


def _check_names(steps: Sequence[Pattern]) -> None:
    used: set[str] = set()
    for step in steps:
        if taken := step.names & {*used, "name", "npar", "matrix", "sequence", "model", "family"}:
            message = f"the name '{min(taken)}' is in use, in another matrix or as a key. Choose another."
            raise InputError(message, key=step.key)
        used |= step.names
    if not used:
        raise InputError("no entry names a parameter, so there is nothing to estimate.", key=("structure",))
