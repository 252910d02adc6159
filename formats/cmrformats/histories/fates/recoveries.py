"""Animals that were found dead: one row for each that was ringed, or one for each encounter."""

import calendar
from datetime import date

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError, listing, notice, warning
from cmrformats.histories.animals import animals_of, first_values
from cmrformats.histories.document import Document
from cmrformats.histories.fates.moments import Moments, moments_of, periods_of
from cmrformats.histories.fates.outcomes import DEATH
from cmrformats.histories.fates.pairs import paired_histories
from cmrformats.histories.plans.plan import Plan
from cmrformats.tabular import cells
from cmrformats.tabular.grid import check_size

_LONGEST_SEASON = 6  # months


def recognises(document: Document) -> bool:
    return document.plan.layout == "ringing"


def read(document: Document) -> Histories:
    plan = document.plan
    moments = moments_of(plan, "date", "recovered", optional="recovered")
    ringed, recovered = moments.values
    for row in np.flatnonzero(recovered < ringed)[:1]:
        message = f"{plan.column('recovered')} is before {plan.column('date')}. Correct one of them."
        raise plan.table.refusal(row, message)
    plan, period, times = _in_periods(plan, moments, ringed)
    check_size(len(ringed), 2 * len(times), plan.table.file)
    alive, dead = period[:, :, None] == np.arange(len(times) - 1)
    return paired_histories(plan.noting(notice("Every recovery is taken as a death.")), alive, dead, times)


def read_encounters(plan: Plan) -> Histories:
    """A long table in which the fate tells the dead from the living."""
    if unused := [role for role in ("session", "state", "detected") if role in plan.roles]:
        raise InputError(f"live-dead data cannot have `{unused[0]}`.", key=("data", "columns"))
    if plan.source.lost:
        raise InputError("live-dead data have no losses. List the deaths under `died`.", key=("data", "lost"))
    plan, died = _found_dead(plan)
    moments, (animal, marks) = moments_of(plan, "date"), animals_of(plan)
    when = moments.values[0]
    _check_deaths(plan, animal, when, died)
    plan, (period,), times = _in_periods(plan, moments, when[~died])
    check_size(len(marks), 2 * len(times), plan.table.file)
    codes = np.zeros((2, len(marks), len(times) - 1), bool)
    codes[died.astype(int), animal, period] = True
    return paired_histories(
        first_values(plan, np.lexsort([when, died, animal]), animal), codes[0], codes[1], times
    )


def _found_dead(plan: Plan) -> tuple[Plan, Flags]:
    if (name := plan.column("fate")) is None:
        raise InputError("name the column that marks the deaths: `columns: {fate: NAME}`.", plan.table.file)
    column, stated = plan.table.columns[name], plan.source.died
    died = cells.among(column, stated) if stated else cells.matches(column, f"{DEATH}|(?i)^recover(ed|y)$")
    dead, others = (sorted(column.filter(rows).unique().to_pylist()) for rows in (died, ~died))
    if not dead:
        message = (
            f"none of the fates {listing(map(repr, others))} is a death. List those that are: `died: [...]`."
        )
        raise InputError(message, plan.table.file)
    said = f"The fate {listing(dead)} is taken as found dead, and {listing(map(repr, others))} as seen alive."
    return plan.stating(died=dead).noting(notice(f"{said} `died` changes that.")), died


def _check_deaths(plan: Plan, animal: Integers, when: Floats, died: Flags) -> None:
    last = pd.Series(when).groupby(animal).transform("max").to_numpy()
    marked = np.bincount(animal, ~died)[animal] > 0
    for rows, fault in ((~marked, "was never seen alive"), (when < last, "has a later record")):
        for row in np.flatnonzero(died & rows)[:1]:
            mark = plan.table.columns[plan.roles["id"][0]][row]
            raise plan.table.refusal(
                row, f"'{mark}' is dead here, but {fault}. Correct its id, date or fate."
            )


def _in_periods(plan: Plan, moments: Moments, live: Floats) -> tuple[Plan, Integers, Floats]:
    """The period of each moment, which is past the last where it is missing, and the times of their edges."""
    rule = plan.source.dates
    if rule.occasions or rule.labels:
        raise InputError(
            "deaths fall between occasions. State `by` and `first_month`.", key=("data", "dates")
        )
    if moments.dated and rule.by in (None, "year"):
        plan = _with_years(plan, live)
    edges, times, name = periods_of(plan, moments, plan.source.dates)
    said = f"Each {name} is an occasion, and a death belongs to the interval that this occasion starts."
    return plan.noting(notice(said)), np.searchsorted(edges, moments.values, side="right") - 1, times


def _with_years(plan: Plan, live: Floats) -> Plan:
    """A chick of June that is found in February died in its first year."""
    rule = plan.source.dates
    if rule.first_month is None:
        months = np.unique([date.fromordinal(int(day)).month for day in np.unique(live)])
        gaps = np.diff(months, prepend=months[-1] - 12)
        rule = rule.model_copy(update={"first_month": int(months[gaps.argmax()])})
        said = f"Years are taken to start in {calendar.month_name[months[gaps.argmax()]]}"
        if 13 - gaps.max() > _LONGEST_SEASON:
            note = warning(f"{said}, but the marking has no short season. State `dates.first_month`.")
        else:
            note = notice(f"{said}, with the marking; `dates.first_month` changes that.")
        plan = plan.noting(note)
    return plan.stating(dates=rule.model_copy(update={"by": "year"}))
