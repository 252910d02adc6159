"""Which values of a fate column mean a death, or the failure of a nest."""

import numpy as np

from cmrcore.support.arrays import Flags
from cmrcore.support.messages import InputError, listing, notice, warning
from cmrformats.histories.plans import names
from cmrformats.histories.plans.plan import Plan
from cmrformats.tabular import cells

DEATH = (
    "(?i)^((found )?dead|died|death|mort(ality)?|killed|shot|harvest(ed)?|(de)?predat(ed|ion)|road ?kill"
    "|fail(ed|ure)?|unsuccessful|destroyed|flooded|trampled)$"
)
FOUND_DEAD = f"{DEATH}|(?i)^recover(ed|y)$"
_SURVIVAL = "(?i)^(a?live|survived|censor(ed)?|success(ful)?|succeeded|hatch(ed)?|fledged|active)$"
_NEST_FAILURE = "(?i)^(abandoned|deserted)$"


def deaths(plan: Plan) -> tuple[Plan, Flags]:
    """The plan then states `died`."""
    name, stated = plan.roles["fate"][0], plan.source.died
    column = plan.table.columns[name]
    plan = _with_missing_checked(plan, name)
    dead = _guessed(plan, name) if stated is None else cells.among(column, stated)
    known = ~cells.missing(column)
    died, others = (sorted(column.filter(rows & known).unique().to_pylist()) for rows in (dead, ~dead))
    if stated and others and not died:
        message = f"no row has the fate {listing(stated)}; the fates are {listing(others)}."
        raise InputError(message, key=("data", "died"))
    event = "a failure" if plan.layout == "nests" else "a death"
    said = (
        f"Under '{name}', {listing(died) or 'nothing'} is {event}, and {listing(others) or 'nothing'} is not."
    )
    is_plain = (
        stated is not None
        or plan.layout == "nests"
        or names.is_called(name, f"{names.DEATH}|{names.SURVIVAL}")
    )
    in_doubt = not is_plain and cells.matches(column, f"{cells.SEEN}|{cells.MISSED}").any()
    note = (warning if in_doubt else notice)(f"{said} `died` changes that.")
    return plan.stating(died=stated or died).noting(note), dead


def _with_missing_checked(plan: Plan, name: str) -> Plan:
    """Those still alive often have no fate yet, and removing their rows would bias survival."""
    rows = np.flatnonzero(cells.missing(plan.table.columns[name]))
    if not len(rows):
        return plan
    if plan.layout != "known-fate":
        raise plan.table.refusal(rows[0], f"{name} is missing. Fill it in, or remove the row.")
    if plan.source.died is None:
        remedy = "If such animals were alive at their exit, list the fates that are deaths: `died: [...]`."
        raise plan.table.refusal(rows[0], f"{name} is missing. {remedy} If not, fill it in.")
    where = f"{plan.table.file}, line {listing(plan.table.lines[rows])}"
    return plan.noting(warning(f"{where}: {name} is missing, so the animal is taken as alive at its exit."))


def _guessed(plan: Plan, name: str) -> Flags:
    column = plan.table.columns[name]
    yes, no = cells.matches(column, cells.SEEN), cells.matches(column, cells.MISSED)
    if (yes | no).all():
        return no if names.is_called(name, names.SURVIVAL) else yes
    dead = cells.matches(column, DEATH) | (cells.matches(column, _NEST_FAILURE) & (plan.layout == "nests"))
    unclear = ~(dead | cells.matches(column, _SURVIVAL))
    words = unclear & ~(yes | no)  # one of these tells the user more than a 0 or 1 does
    for row in np.flatnonzero(words if words.any() else unclear)[:1]:
        fates = listing(sorted(column.unique().to_pylist()), 12)
        message = f"it is not plain what the fate '{column[row].as_py()[:30]}' means. Of {fates}, list those"
        raise plan.table.refusal(row, f"{message} that are deaths or failures: `died: [...]`.")
    return dead
