"""Animals that were found dead: one row for each that was ringed, or one for each encounter."""

import calendar
import re
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.histories.animals import animals_of, first_values
from cmrformats.histories.document import Document
from cmrformats.histories.fates.known import read_spells
from cmrformats.histories.fates.moments import Moments, moments_of, periods_of
from cmrformats.histories.fates.outcomes import FOUND_DEAD
from cmrformats.histories.fates.pairs import paired_histories
from cmrformats.histories.plans import names
from cmrformats.histories.plans.fates import mark_column
from cmrformats.histories.plans.plan import Plan
from cmrformats.tabular import cells
from cmrformats.tabular.grid import check_size

_LONGEST_SEASON = 6  # months
_FOUND_ALIVE = r"(?i)^(a?live|control(led)?|re-?(captured?|trap(ped)?|sight(ed|ing)))\b"


def recognises(document: Document) -> bool:
    return document.plan.layout == "ringing"


def read(document: Document) -> Histories:
    plan = document.plan
    moments = moments_of(plan, "date", "recovered", optional="recovered")
    ringed, recovered = moments.values
    for row in np.flatnonzero(recovered < ringed)[:1]:
        message = f"{plan.column('recovered')} is before {plan.column('date')}. Correct one of them."
        raise plan.table.refusal(row, message)
    plan = plan.noting(*moments.notes, *_recurring_marks(plan), *_found_alive(plan, ~np.isnan(recovered)))
    plan, period, times = _in_periods(plan, moments, ringed, recovered[~np.isnan(recovered)])
    check_size(len(ringed), 2 * len(times), plan.table.file)
    alive, dead = period[:, :, None] == np.arange(len(times) - 1)
    return paired_histories(plan.noting(notice("Every recovery is taken as a death.")), alive, dead, times)


def _recurring_marks(plan: Plan) -> Iterator[Note]:
    if (name := mark_column(plan)) is None:
        return
    repeated = pd.Series(plan.table.codes(name)).duplicated().to_numpy()
    again = repeated & ~cells.missing(plan.table.columns[name])
    if again.any():
        yield warning(
            f"{plan.table.file}, line {listing(plan.table.lines[again])}: '{name}' is that of an earlier "
            "row, but each row counts as another animal. Keep one row for each."
        )


def _found_alive(plan: Plan, recovered: Flags) -> Iterator[Note]:
    """Ringing schemes call a live recapture a recovery too."""
    for name in names.called(plan.free, ".*(condition|fate|status|outcome|circumstances?|type)"):
        if (alive := recovered & cells.matches(plan.table.columns[name], _FOUND_ALIVE)).any():
            yield warning(
                f"{plan.table.file}, line {listing(plan.table.lines[alive])}: '{name}' says that the "
                "animal was alive, but its recovery is taken as a death. If it was alive, empty that date."
            )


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
    plan, order = plan.noting(*moments.notes), np.lexsort([when, died, animal])
    if plan.source.expects_known_fates and moments.dated:
        return _followed(first_values(plan, order, animal), animal, when, died)
    plan, (period,), times = _in_periods(plan, moments, when[~died], when[died])
    check_size(len(marks), 2 * len(times), plan.table.file)
    codes = np.zeros((2, len(marks), len(times) - 1), bool)
    codes[died.astype(int), animal, period] = True
    return paired_histories(first_values(plan, order, animal), codes[0], codes[1], times)


def _followed(plan: Plan, animal: Integers, when: Floats, died: Flags) -> Histories:
    """A log of checks as known fates. The plan already has one row for each animal."""
    entry, last = pd.Series(when[~died]).groupby(animal[~died]).agg(["min", "max"]).to_numpy().T
    leaving = np.ceil((last + pd.Series(when).groupby(animal).max().to_numpy()) / 2)
    said = "Each animal is followed from its first row to its last, and a death is dated halfway from the"
    plan = plan.noting(notice(f"{said} last check that found it alive."))
    return read_spells(plan, Moments(np.stack([entry, leaving]), True), np.bincount(animal, died) > 0)


def _found_dead(plan: Plan) -> tuple[Plan, Flags]:
    if (name := plan.column("fate")) is None:
        raise InputError("name the column that marks the deaths: `columns: {fate: NAME}`.", plan.table.file)
    column, stated = plan.table.columns[name], plan.source.died
    died = cells.among(column, stated) if stated else cells.matches(column, FOUND_DEAD)
    dead, others = (sorted(column.filter(rows).unique().to_pylist()) for rows in (died, ~died))
    if not dead:
        message = (
            f"none of the fates {listing(map(repr, others))} is a death. List those that are: `died: [...]`."
        )
        raise InputError(message, plan.table.file)
    said = f"The fate {listing(map(repr, dead))} is a death, and {listing(map(repr, others))} is seen alive."
    is_plain = stated or all(re.fullmatch(names.LIVE_EVENT, fate.casefold()) for fate in others)
    note = (notice if is_plain else warning)(f"{said} `died` changes that.")
    return plan.stating(died=dead).noting(note), died


def _check_deaths(plan: Plan, animal: Integers, when: Floats, died: Flags) -> None:
    last = pd.Series(when).groupby(animal).transform("max").to_numpy()
    marked = np.bincount(animal, ~died)[animal] > 0
    for rows, fault in ((~marked, "was never seen alive"), (when < last, "has a later record")):
        for row in np.flatnonzero(died & rows)[:1]:
            mark = plan.table.columns[plan.mark][row]
            raise plan.table.refusal(
                row, f"'{mark}' is dead here, but {fault}. Correct its id, date or fate."
            )


def _in_periods(plan: Plan, moments: Moments, live: Floats, dead: Floats) -> tuple[Plan, Integers, Floats]:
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
    if not moments.dated and edges[0] > 1800:
        said += " If these are calendar years, give a death before the ringing season the year before."
    plan = plan.noting(notice(said), *_unfinished(edges, dead, name) if moments.dated else ())
    return plan, np.searchsorted(edges, moments.values, side="right") - 1, times


def _unfinished(edges: Floats, dead: Floats, name: str) -> Iterator[Note]:
    """Whether deaths stop sooner in the last period than the earlier ones would lead one to expect."""
    period = np.searchsorted(edges, dead, side="right") - 1
    within, is_last = dead - edges[period], period == len(edges) - 2
    if is_last.all() or not is_last.any():
        return
    is_later = within[~is_last] > within[is_last].max()
    by_chance = np.prod(1 - is_last.sum() / (len(dead) - np.arange(is_later.sum())))
    if (later := is_later.mean()) > 0.2 and by_chance < 0.01:
        yield warning(
            f"The last death is on {date.fromordinal(int(dead.max()))}, and in other {name}s {later:.0%} "
            f"came later than that. If the last {name} is not complete, give it its own rate of reporting, "
            "or leave it out with select.occasions."
        )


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
