"""Tables with one row for each nest: the dates or days of its visits, and its fate."""

from dataclasses import replace
from datetime import date

import numpy as np

from cmrcore.data.histories import PRESENCE, Histories
from cmrcore.data.nests import Visits, with_visits
from cmrcore.data.symbols import Coded
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError, notice, warning
from cmrformats.histories.document import Document
from cmrformats.histories.fates.moments import moments_of
from cmrformats.histories.fates.outcomes import deaths
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.table import with_codes
from cmrformats.histories.time_units import first_day, period_of

_LONGEST_SEASON = 366


def recognises(document: Document) -> bool:
    return document.plan.layout == "nests"


def read(document: Document) -> Histories:
    plan, failed = deaths(document.plan)
    rule = plan.source.dates
    if rule.occasions or rule.labels or {rule.by, rule.unit} - {None, "day"}:
        raise InputError(
            "nests are followed by day. Keep only `order`, `origin` and `first_month`.", key=("data", "dates")
        )
    days, dated, notes = moments_of(plan, "first_found", "last_present", "last_checked")
    plan, years = plan.noting(*notes), None
    if dated:
        plan, days, years = _days_of_season(plan, days)
    lasted = days[2] > days[1]
    if plan.source.died != document.source.died and (lasted != failed).mean() > 0.9:
        said = "The nests that are taken as successes are those that were gone when last checked."
        plan = plan.noting(warning(f"{said} If the fates are the other way round, state `died`."))
    records = with_codes(plan, Coded(np.zeros((len(failed), 2), np.int8), PRESENCE))
    if years is not None and not plan.table.find("year"):
        records = replace(records, variables=records.variables.assign(year=years))
    return with_visits(
        records, Visits(days[0], days[1], days[2], failed.astype(float)), plan.source.occasions
    )


def _days_of_season(plan: Plan, days: Floats) -> tuple[Plan, Floats, Floats | None]:
    """The seasons of several years are laid over each other, and each nest's year is then given too."""
    month = plan.source.dates.first_month or 1
    distinct, which = np.unique(days, return_inverse=True)
    years = np.array([period_of(date.fromordinal(int(day)), "year", month) for day in distinct])
    starts = np.array([first_day(year, "year", month).toordinal() for year in years.tolist()])
    years, starts = years[which].reshape(days.shape), starts[which].reshape(days.shape)
    straddles = (years != years[0]).any(axis=0)
    if np.ptp(years) == 0 or (straddles.any() and np.ptp(days) < _LONGEST_SEASON):
        said = f"Day 1 is {date.fromordinal(int(days.min()))}."
        return plan.noting(notice(said)), days - days.min() + 1, None
    for row in np.flatnonzero(straddles)[:1]:
        message = "this nest's dates are in two years. Correct them, or if a season spans New Year, state"
        raise plan.table.refusal(row, f"{message} the month in which it starts: `dates: {{first_month: 7}}`.")
    within = days - starts
    opening = date.fromordinal(int(days.flat[within.argmin()]))
    said = f"The seasons of {years.min()} to {years.max()} share their days, and day 1 is {opening:%d %B}."
    return plan.noting(notice(said)), within - within.min() + 1, years[0].astype(float)
