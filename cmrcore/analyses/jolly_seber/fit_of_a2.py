"""The fit of model A2, from its sufficient statistics.

A young animal that survives its first interval is an adult. So its chance of being seen again is its own,
but when it is next seen is as for adults, which 2.Y tests.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmrcore.analyses.jolly_seber.comparisons import Test
from cmrcore.assessment.gof.components import Component, sufficient, summed
from cmrcore.assessment.gof.recaptures import recapture_arrays
from cmrcore.assessment.gof.release import by_next_capture, release_components
from cmrcore.assessment.gof.tables import component_tables
from cmrcore.data.histories import Histories, format_number
from cmrcore.kernels.contingency import NEW, OLD
from cmrcore.settings.analysis import GofMethod
from cmrcore.settings.fit_tests import PERMUTATIONS
from cmrcore.support.arrays import Flags
from cmrcore.support.messages import Note, notice, warning

_SUMS = {"total": ("3.SR", "3.Sm", "2.C", "2.Ct", "2.CL", "2.Y")}


class FitOfA2(NamedTuple):
    total: Test
    tables: dict[str, pd.DataFrame]
    notes: list[Note]


def fit_of_a2(histories: Histories, young: Flags, method: GofMethod) -> FitOfA2:
    components = list(_components(histories, young, method))
    testable = [component for component in components if component.outcome.df]
    others = {"total.sufficient": sufficient(testable)}
    tables = component_tables(components, histories, _SUMS, PERMUTATIONS, seed=1, other_totals=others)
    total = Test(*summed(testable))
    notes = [] if testable else [warning("The data are too sparse to test the fit of A2.")]
    if sparse := len(testable) - len(sufficient(testable)):
        counted = (
            f"{sparse} of the {len(testable)} tables that test the fit of A2 have an expected count below 2"
        )
        notes.append(notice(f"{counted}. In the table `gof`, see `p_exact` and `total.sufficient`."))
    return FitOfA2(total, tables, notes)


def _components(histories: Histories, young: Flags, method: GofMethod) -> Iterator[Component]:
    times = [format_number(time) for time in histories.times]
    by_age = (
        recapture_arrays(replace(histories, counts=histories.counts * rows)) for rows in (young, ~young)
    )
    for group, (born_young, born_adult) in enumerate(zip(*by_age, strict=True)):
        everyone = born_young + born_adult
        adults = np.stack([everyone[OLD], born_adult[NEW]])
        for test, recaptures in ("3.", adults), ("2.", everyone):
            found = release_components(recaptures, group, method, times)
            yield from (component for component in found if component.test.startswith(test))
        released = np.stack([born_young[NEW], adults.sum(axis=0)])
        for occasion in range(histories.occasions - 2):
            table = released[:, occasion, occasion + 1 : -1]
            yield by_next_capture("2.Y", group, occasion, method, table, ("young", "adult"), times)
