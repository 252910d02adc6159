"""Tables with one row for each animal that was followed: its entry, its exit and its fate."""

from datetime import date

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories
from cmrcore.support.arrays import Flags, Floats
from cmrcore.support.messages import InputError, notice, warning
from cmrformats.histories.document import Document
from cmrformats.histories.fates.moments import Moments, Periods, moments_of, periods_of
from cmrformats.histories.fates.outcomes import deaths
from cmrformats.histories.fates.pairs import paired_histories
from cmrformats.histories.plans.fates import mark_column
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.schedule import listed_days
from cmrformats.histories.time_units import times_of_days
from cmrformats.tabular import cells
from cmrformats.tabular.grid import check_size

_MANY_CUT_SHORT = 0.1  # of the intervals at risk: mortality is then about 5% too high


def recognises(document: Document) -> bool:
    return document.plan.layout == "known-fate"


def read(document: Document) -> Histories:
    plan, died = deaths(document.plan)
    moments = moments_of(plan, "entry", "exit")
    entry, leaving = moments.values
    return read_spells(_with_spells_checked(plan.noting(*moments.notes), entry, leaving, died), moments, died)


def read_spells(plan: Plan, moments: Moments, died: Flags) -> Histories:
    """An interval counts if the animal was at risk at its start, and its fate at the end is known."""
    entry, leaving = moments.values
    edges, times, name = _intervals(plan, moments)
    if name in ("week", "month", "year"):
        leaving = leaving + 1  # the day of the exit belongs to its period
    check_size(len(entry), 2 * len(edges), plan.table.file)
    at_risk = (entry[:, None] <= edges[:-1]) & (edges[:-1] < leaving[:, None])
    dead = at_risk & died[:, None] & (leaving[:, None] <= edges[1:])
    survived = at_risk & (edges[1:] <= leaving[:, None]) & ~dead
    cut_short = at_risk & ~dead & ~survived
    # Where the study ends within an interval, its deaths alone would give a survival of 0.
    held = survived.any(axis=0) | ~cut_short.any(axis=0)
    dead, cut_short = dead & held, cut_short & held
    alive = dead | survived
    counted = alive.any(axis=1)
    plan = plan.without(~counted, f"hold no whole {name} at risk")
    if lost := int((died & ~dead.any(axis=1)).sum()):
        remedy = "A shorter period under `dates.by`" if moments.dated else "An earlier entry"
        plan = plan.noting(
            warning(f"{lost} death(s) fall in no interval that counts. {remedy} may keep them.")
        )
    if cut_short.sum() > max(_MANY_CUT_SHORT * alive.sum(), 1):
        said = f"{cut_short.sum():,} animals were censored within a {name}, which then counts only for those"
        plan = plan.noting(
            warning(f"{said} that died in it, so survival is biased low. Use shorter intervals.")
        )
    first, last = np.flatnonzero(alive.any(axis=0))[[0, -1]]
    start = date.fromordinal(int(edges[first])) if moments.dated else f"{edges[first]:g}"
    said = (
        f"Each {name} from {start} is an interval. It counts for the animals that entered by its start, and"
    )
    plan = plan.noting(notice(f"{said} died in it or were followed to its end."))
    span = slice(first, last + 1)
    times = times[first : last + 2]
    if moments.dated:
        times = times_of_days(edges[first : last + 2, None].astype(int), _unit(plan, name))
    return paired_histories(plan, alive[counted, span], dead[counted, span], times)


def _unit(plan: Plan, period: str) -> str:
    return plan.source.dates.unit or ("day" if plan.source.dates.occasions else period)


def _intervals(plan: Plan, moments: Moments) -> Periods:
    rule = plan.source.dates
    if not rule.occasions:
        return periods_of(plan, moments, rule)
    days = listed_days(rule)
    if (days[:, 0] != days[:, 1]).any():
        raise InputError(
            "give single days, between which lie the intervals.", key=("data", "dates", "occasions")
        )
    return Periods(
        days[:, 0].astype(float), times_of_days(days, rule.unit or "day"), "span between occasions"
    )


def _with_spells_checked(plan: Plan, entry: Floats, leaving: Floats, died: Flags) -> Plan:
    """An animal may have several rows, if it was followed for several spells."""
    table = plan.table
    for row in np.flatnonzero(leaving < entry)[:1]:
        message = f"{plan.column('exit')} is before {plan.column('entry')}. Correct one of them."
        raise table.refusal(row, message)
    if (ids := mark_column(plan)) is None:
        return plan
    spells = pd.DataFrame({"entry": entry, "end": np.where(died, np.inf, leaving), "id": table.codes(ids)})
    spells = spells[~cells.missing(table.columns[ids])].sort_values(["entry", "end"])
    for row in spells.index[spells["entry"] < spells.groupby("id")["end"].shift()][:1]:
        message = (
            f"'{table.columns[ids][row]}' enters while another row has it at risk, or dead. Correct the row, "
            f"or if ids are reused, state `columns: {{variables: [{ids}]}}`."
        )
        if "id" in plan.roles:
            raise table.refusal(row, message)
        return plan.noting(warning(str(table.refusal(row, message))))  # it may name a tag that is used again
    return plan
