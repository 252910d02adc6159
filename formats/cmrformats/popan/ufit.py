"""A UFIT paragraph as grouped histories and one model of the engine's POPAN family."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories, format_number
from cmrcore.design.constraints import Constraint, constrained_matrix
from cmrcore.support import limits
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.popan.conditions import meeting
from cmrformats.popan.constraints import read_constraint
from cmrformats.popan.paragraphs import Keywords, Paragraph, numbers, reserved_word

WITHOUT_EFFECT = ("ANALYSIS", "TRACE", "OUTPUT", "SUPPRESS")
CONSTRAINTS = {"Phi": "SPCONSTRAINTS", "p": "CPCONSTRAINTS", "pent": "BPCONSTRAINTS"}
KEYWORDS = ("TITLE", "NGROUPS", "LSELECT", "ADJUST", *CONSTRAINTS.values(), *WITHOUT_EFFECT)
CLOSED = {"Phi": 1.0, "p": None, "pent": 0.0}


@dataclass(frozen=True)
class Ufit:
    title: str
    line: int
    histories: Histories
    model: dict[str, Any]  # an entry of `models`, less its name
    design_tables: dict[str, pd.DataFrame]
    notes: list[Note]


def read_ufit(paragraph: Paragraph, histories: Histories) -> Ufit:
    ufit = paragraph.keywords(*KEYWORDS, numbered="GC")
    samples, notes = histories.occasions, list(_ignored(ufit))
    with ufit.value("LSELECT", str(samples)) as text:
        if numbers(text) != [samples]:
            raise InputError(f"LSEL is {text[:20]}, but {samples} samples are selected.")
    groups = ufit.whole_number("NGROUPS", 1, limits.GROUPS, default=1)
    with ufit.value("NGROUPS", "1"):
        if 3 * groups * samples > limits.DESIGN_COLUMNS:
            raise InputError(
                f"{groups} groups of {samples} samples have over {limits.DESIGN_COLUMNS:,} parameters."
            )
    covariates = _covariates(ufit, groups, samples)
    constraints = {name: _constraint(ufit, name, groups, samples, covariates) for name in CONSTRAINTS}
    adjusted, intervals = _adjustment(ufit, covariates)
    notes += _cautions(constraints, adjusted, intervals, histories.intervals)
    model: dict[str, Any] = {"matrix": constrained_matrix(constraints)}
    tables = {}
    if intervals is not None:
        name = f"intervals_of_line_{paragraph.line}"
        model["Phi"], tables[name] = {"interval": name}, _interval_table(name, intervals, histories)
    elif not adjusted and (histories.intervals != 1).any():
        model["Phi"] = {"interval": "1"}
    title = ufit.text("TITLE", "").strip() or f"UFIT at line {paragraph.line}"
    return Ufit(title, paragraph.line, _grouped(ufit, histories, groups, notes), model, tables, notes)


def _ignored(ufit: Keywords) -> Iterator[Note]:
    if given := [keyword for keyword in WITHOUT_EFFECT if keyword in ufit]:
        yield notice(f"{listing(given)}: no effect, since starting values and output are this program's own.")


def _numbered(ufit: Keywords, letter: str, highest: int) -> list[int]:
    found = [int(word[1:]) for word in ufit.sentences if word[0] == letter and word[1:].isdigit()]
    for number in found:
        with ufit.value(f"{letter}{number}"):
            if not 1 <= number <= highest:
                raise InputError(f"{letter}{number} is not within {letter}1 to {letter}{highest}.")
    return found


def _covariates(ufit: Keywords, groups: int, samples: int) -> dict[int, Floats]:
    """Each as a grid of groups x samples."""
    covariates = {}
    for number in _numbered(ufit, "C", 9):
        with ufit.value(f"C{number}") as text:
            values = np.array(numbers(text))
            if len(values) not in (samples, groups * samples):
                raise InputError(
                    f"C{number} has {len(values)} values. Give one for each of the {samples} samples, "
                    "once for all groups or group after group."
                )
            if abs(values).max() > 1e100:
                raise InputError(f"C{number} has a value above 1e100. Rescale it.")
            covariates[number] = np.broadcast_to(values.reshape(-1, samples), (groups, samples))
    return covariates


def _constraint(
    ufit: Keywords, parameter: str, groups: int, samples: int, covariates: dict[int, Floats]
) -> Constraint:
    with ufit.value(CONSTRAINTS[parameter], "NONE") as text:
        shape = (groups, samples if parameter == "p" else samples - 1)
        constraint = read_constraint(text, shape, CLOSED[parameter], covariates)
    if parameter == "pent":
        constraint.sum_to_one()
    return constraint


def _adjustment(ufit: Keywords, covariates: dict[int, Floats]) -> tuple[bool, Floats | None]:
    """Whether survival is per unit of time, and the intervals by group if a covariate gives them."""
    with ufit.value("ADJUST", "NO") as text:
        given = {f"C{number}": grid[:, :-1] for number, grid in covariates.items()}
        word = reserved_word(text, ["NO", "YES", *given], "value of ADJUST")
        if word in given and (given[word] <= 0).any():
            raise InputError(
                f"ADJUST = {word} takes {word} as the intervals' lengths, so they must be above 0."
            )
    return word != "NO", given.get(word)


def _interval_table(name: str, intervals: Floats, histories: Histories) -> pd.DataFrame:
    groups, starts = np.indices(intervals.shape).reshape(2, -1)
    return pd.DataFrame(
        {"group": (groups + 1).astype(str), "time": histories.times[starts], name: intervals.ravel()}
    )


def _cautions(
    constraints: dict[str, Constraint], adjusted: bool, intervals: Floats | None, spacings: Floats
) -> Iterator[Note]:
    """Where the paragraph may not mean what its author thinks."""
    if any(constraint.word == "PROPORTIONAL" for constraint in constraints.values()):
        yield warning(
            "PROPORTIONAL was fitted as additive on the natural scale. LNPARALLEL gives a constant ratio."
        )
    if not adjusted and (spacings != 1).any():
        yield notice("Phi is survival over each whole interval. ADJUST = YES gives it per unit of time.")
    if adjusted and np.ptp(spacings if intervals is None else intervals) and constraints["pent"].ties_values:
        yield warning(
            "ADJUST applies to survival only: births are constrained per interval, whatever its length."
        )
    if intervals is not None and intervals.shape[1] > 2 and (np.diff(intervals) > 0).all():
        yield warning("ADJUST's covariate only increases, but it is taken as lengths, not as sample times.")


def _grouped(ufit: Keywords, histories: Histories, groups: int, notes: list[Note]) -> Histories:
    membership = _membership(ufit, histories, groups, notes)
    if outside := histories.counts[membership < 0].sum():
        notes.append(notice(f"{format_number(outside)} animals are in no group, and were left out."))
    labels = pd.Index([str(group) for group in range(1, groups + 1)])
    variables = pd.DataFrame({"group": pd.Categorical.from_codes(membership, labels)})
    return replace(histories, variables=variables, groups=("group",), group_order=()).take(membership >= 0)


def _membership(ufit: Keywords, histories: Histories, groups: int, notes: list[Note]) -> Integers:
    """Groups divide the animals: each goes to the first whose condition it meets."""
    _numbered(ufit, "G", groups)
    membership = np.full(histories.records, -1)
    for group in range(groups):
        with ufit.value(f"G{group + 1}", "OTHER" if groups == 1 else None) as text:
            members = membership < 0
            if not (text and "OTHER".startswith(text.upper())):
                met = meeting(text, histories, 1)
                if (met & ~members).any():
                    notes.append(notice(f"Some animals that meet G{group + 1} stay in an earlier group."))
                members &= met
            if not histories.counts[members & (histories.first >= 0)].any():
                raise InputError(f"no animal is in group {group + 1}.")
            membership[members] = group
    return membership
