"""The PIMs of a job, and where each lies in its parameter.

A group has a PIM for each state, move and session. The classes of a mixture are stacked within one.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cmrcore.design.family import Etype, Family, Parameter
from cmrcore.formulas.values import as_factor, raw
from cmrcore.support.arrays import Integers
from cmrcore.support.messages import InputError, listing
from cmrformats.places import at_line

States = tuple[str, ...]  # none, a state, or the two ends of a move
Pims = dict[str, dict[str, list[list[int]]]]  # as in a Matrix
_TITLE = r"(?i)(\S+)(?: session \S+| (\S+) to (\S+)| ([^\s:]+)(?::.*)?)?"


class Pim(NamedTuple):
    """As a job states it."""

    parameter: str
    states: States
    group: int  # from 1
    shape: tuple[int, int]  # as announced
    rows: list[list[int]]  # a single number, if it is constant
    line: int


class Sheet(NamedTuple):
    """The part of a parameter that one PIM holds."""

    states: States
    session: int  # from 1, or 0 if it spans them
    slots: list[int]
    columns: Integers

    def title(self, parameter: Parameter) -> str:
        states = f"{self.states[0]}:Stratum{self.states[0]}" if len(self.states) == 1 else ""
        session = f"Session {self.session}" if self.session else ""
        return " ".join(filter(None, [mark_name(parameter), states or " to ".join(self.states), session]))


def mark_name(parameter: Parameter) -> str:
    return parameter.mark_name or parameter.name


def read_title(title: str, family: Family) -> tuple[str, States]:
    """Sessions may be labelled by their times, so only their order counts."""
    known = {mark_name(parameter).lower(): parameter.name for parameter in family.parameters}
    match = re.fullmatch(_TITLE, title)
    if match is None or match[1].lower() not in known:
        names = listing(map(mark_name, family.parameters))
        raise InputError(f"'{title[:40]}' is not a parameter of this data type, which has {names}.")
    return known[match[1].lower()], tuple(filter(None, match.groups()[1:]))


def within_sessions(parameter: Parameter) -> bool:
    return "session" in parameter.by_occasion


def sheets(parameter: Parameter, occasions: int) -> Iterator[Sheet]:
    factors = [
        as_factor(parameter.by_slot[key]) for key in ("stratum", "tostratum") if key in parameter.by_slot
    ]
    slots: dict[States, list[int]] = {}
    for slot in range(parameter.slots):
        slots.setdefault(tuple(factor.levels[factor.codes[slot]] for factor in factors), []).append(slot)
    own = parameter.occasions(occasions)
    sessions = raw(parameter.by_occasion["session"])[own] + 1 if within_sessions(parameter) else 0 * own
    for states, stacked in slots.items():
        for session in np.unique(sessions).tolist():
            yield Sheet(states, session, stacked, np.flatnonzero(sessions == session))


def subtractions(pims: Sequence[Pim], family: Family, states: Sequence[str]) -> dict[str, dict[str, Any]]:
    """By parameter, the key that names the moves without a PIM."""
    found = {}
    for parameter in family.parameters:
        if "subtract_stratum" in parameter.options:
            moves = {pim.states for pim in pims if pim.parameter == parameter.name}
            absent = [[to for to in states if (state, to) not in moves] for state in states]
            for state, destinations in zip(states, absent, strict=True):
                if len(destinations) != 1:
                    raise InputError(
                        f"{parameter.name} needs a PIM for every move from {state} but the one found by "
                        f"subtraction, and {len(destinations)} have none."
                    )
            found[parameter.name] = {"subtract_stratum": [to for (to,) in absent]}
    return found


def laid_out(
    pims: Sequence[Pim], family: Family, etype: Etype, occasions: int, groups: Sequence[str], file: str
) -> Pims:
    steady = {each.covers: each.name for each in family.parameters if each.covers and each.detection}
    steady = steady if etype.steady_capture else {}
    stated: dict[tuple[str, States, int], list[Pim]] = {}
    for pim in pims:
        stated.setdefault((pim.parameter, pim.states, pim.group), []).append(pim)
    found: Pims = {}
    used: set[int] = set()
    for parameter in family.parameters:
        source, parts = steady.get(parameter.name, parameter.name), list(sheets(parameter, occasions))
        width, found[parameter.name] = len(parameter.occasions(occasions)), {}
        sessions = sorted({sheet.session for sheet in sheets(family.parameter(source), occasions)})
        for group, label in enumerate(groups, start=1):
            tables = []
            for sheet in parts:
                candidates = stated.get((source, sheet.states, group), [])[sessions.index(sheet.session) :]
                if not candidates:
                    raise InputError(f"this model has no PIM for {sheet.title(parameter)} in group {group}.")
                used.add(id(candidates[0]))
                with at_line(file, candidates[0].line):
                    columns = 1 if source in steady.values() else len(sheet.columns)
                    tables.append(_table(candidates[0], len(sheet.slots), columns))
            found[parameter.name][label] = _stacked(parts, tables, parameter.slots, width)
    for pim in pims:
        if id(pim) not in used and len(family.parameter(pim.parameter).occasions(occasions)):
            raise InputError(
                f"this PIM is one too many: group {pim.group} already has it, or these data have no such "
                "state or session.",
                file,
                pim.line,
            )
    return found


def _table(pim: Pim, slots: int, width: int) -> Integers:
    """Slot x cohort x column."""
    lengths = [len(row) for row in pim.rows]
    if lengths == [1] and pim.shape in ((slots, width), (slots * width, width)):
        return np.full((slots, 1, width), pim.rows[0][0])
    if lengths == [width] * slots and pim.shape[1] == width:
        return np.array(pim.rows)[:, None]
    if lengths == [*range(width, 0, -1)] * slots:
        return np.array([[0] * (width - len(row)) + row for row in pim.rows]).reshape(slots, width, width)
    raise InputError(
        f"with these data this PIM has cols={width}, and rows={slots} if it is square or "
        f"rows={slots * width} if it is triangular."
    )


def _stacked(parts: Sequence[Sheet], tables: Sequence[Integers], slots: int, width: int) -> list[list[int]]:
    triangular = any(table.shape[1] > 1 for table in tables)
    if triangular and parts[0].session:
        raise InputError("the PIMs within a session must be square.")
    whole = np.zeros((slots, width if triangular else 1, width), np.int64)
    for sheet, table in zip(parts, tables, strict=True):
        whole[np.ix_(np.array(sheet.slots), np.arange(whole.shape[1]), sheet.columns)] = table
    return [row[cohort:] for table in whole.tolist() for cohort, row in enumerate(table)]
