"""The settings `age_unit` and `begin_times`."""

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.design.family import Family
from cmrcore.design.levels import by_level
from cmrcore.design.variables import Clock
from cmrcore.settings.analysis import Analysis, CovariateTest
from cmrcore.support.messages import InputError, at_key
from cmrcore.support.tables import Columns


def find_clock(histories: Histories, analysis: Analysis, family: Family) -> Clock:
    data = analysis.data
    if data.begin_times is None:
        return Clock(data.age_unit or 1.0)
    by_occasion = {
        "begin_time": data.begin_time is not None,
        "select.occasions": data.select and data.select.occasions,
        "a condition on cohort under select": data.select and "cohort" in (data.select.where or "").lower(),
        "residuals": analysis.residuals,
        "decode": analysis.decode,
        "a test of variation over time": any(isinstance(test, CovariateTest) for test in analysis.tests),
        "sessions": family.has_sessions,
    }
    with at_key("data", "begin_times"):
        for what in filter(by_occasion.get, by_occasion):
            raise InputError(
                f"times that differ among groups cannot go with {what}. Remove one or the other."
            )
        name, times = by_level(histories, data.begin_times)
        if name not in histories.groups:
            raise InputError(f"'{name}' is not a group variable. Add it to `groups`.")
    begins = np.array([times.get(level, np.nan) for level in histories.group_levels[name]])
    return Clock(data.age_unit or 1.0, np.nan_to_num(begins, nan=np.nanmin(begins)) - histories.begin_time)


def in_own_times(columns: Columns, clock: Clock) -> Columns:
    """Rows that are labelled by the times of the occasions, with each group's own instead."""
    if clock.delays is None:
        return columns
    groups = np.nan_to_num(columns["group"], nan=-1).astype(np.int64)
    return columns | {"time": columns["time"] + np.append(clock.delays, np.nan)[groups]}
