"""Live-dead histories from the periods in which animals were alive, and in which they died."""

from dataclasses import replace

import numpy as np

from cmrcore.data.encounters import with_intervals
from cmrcore.data.histories import PRESENCE, Histories, tidy_times
from cmrcore.data.symbols import Coded
from cmrcore.support.arrays import Flags, Floats
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.table import with_codes


def paired_histories(plan: Plan, alive: Flags, dead: Flags, times: Floats) -> Histories:
    """The flags are rows x periods, and the times those of the periods' edges."""
    codes = np.stack([alive, dead], axis=2).reshape(len(alive), -1).astype(np.int8)
    histories = with_codes(plan, Coded(codes, PRESENCE), data_type="live-dead")
    return with_intervals(replace(histories, begin_time=float(times[0])), tidy_times(np.diff(times)))
