"""From components to the result tables `gof` and `gof_tables`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from cmrcore.assessment.gof.components import Component, Sums, summed
from cmrcore.assessment.gof.randomisation import exact_p_values
from cmrcore.assessment.gof.statistics import expected_counts
from cmrcore.data.histories import Histories
from cmrcore.data.summaries import grouped_table
from cmrcore.support.tables import Row, Schema

KEYS: Schema = {"test": str, "group": str, "time": float}
STATISTICS: Schema = {
    "statistic": float,
    "df": float,
    "p_value": float,
    "z": float,
    "sufficient": bool,
    "p_exact": float,
    "chat": float,
}
CELLS: Schema = {"row": str, "col": str, "observed": float, "expected": float}
_OPTIONAL_KEYS: Schema = {"stratum": str, "cohort": float}


class _Place(NamedTuple):
    """A row of `gof`. A part is None where it is summed over."""

    test: str
    group: int | None
    cohort: int | None = None
    occasion: int | None = None
    stratum: str | None = None


def component_tables(
    components: Sequence[Component],
    histories: Histories,
    sums: Sums,
    permutations: int,
    seed: int,
    other_totals: Mapping[str, Sequence[Component]] | None = None,
) -> dict[str, pd.DataFrame]:
    """`other_totals` are shown after `total`, and have no exact P."""
    other_totals = other_totals or {}
    places = _places(components, sums, other_totals)
    sampled = [[] if place.test in other_totals else parts for place, parts in places.items()]
    exact = exact_p_values(sampled, permutations, seed)
    rows = [
        _keys(place, histories) | _statistics(place.test, parts, sums) | {"p_exact": p_exact}
        for (place, parts), p_exact in zip(places.items(), exact, strict=True)
    ]
    cells = [cell for component in components for cell in _cells(component, histories)]
    keys = {**KEYS, **_used(_OPTIONAL_KEYS, components)}
    return {
        "gof": grouped_table({**keys, **STATISTICS}, rows, histories),
        "gof_tables": grouped_table(
            {**keys, **_used({"subset": str}, components), **CELLS}, cells, histories
        ),
    }


def _used(keys: Schema, components: Sequence[Component]) -> Schema:
    return {key: keys[key] for key in keys if any(getattr(one, key) is not None for one in components)}


def _own_place(component: Component) -> _Place:
    return _Place(component.test, component.group, component.cohort, component.occasion, component.stratum)


def _places(
    components: Sequence[Component], sums: Sums, other_totals: Mapping[str, Sequence[Component]]
) -> dict[_Place, list[Component]]:
    """The components behind each row of the table, in the order of the rows."""
    members: dict[str, list[Component]] = defaultdict(list)
    places: dict[_Place, list[Component]] = defaultdict(list)
    for component in components:
        places[_own_place(component)].append(component)
        for test in (component.test, *(name for name in sums if component.test in sums[name])):
            members[test].append(component)
    for test, parts in (members | dict(other_totals)).items():
        places[_Place(test, None)] = list(parts)
        for part in parts:
            for place in {_Place(test, part.group), _Place(test, part.group, part.cohort)}:
                if place.group is not None:
                    places[place].append(part)
    order = _order([component.test for component in components], sums, list(other_totals))

    def position(place: _Place) -> list[float]:
        parts = (place.group, place.cohort, place.occasion)
        return [order.index(place.test), *(np.inf if part is None else part for part in parts)]

    return {place: places[place] for place in sorted(places, key=position)}


def _order(tests: Sequence[str], sums: Sums, other_totals: Sequence[str]) -> list[str]:
    """Each sum follows the last of its tests."""
    tests, order = list(dict.fromkeys(tests)), []
    for position, test in enumerate(tests):
        order.append(test)
        order += [
            name for name in sums if test in sums[name] and not {*tests[position + 1 :]} & {*sums[name]}
        ]
    after = order.index("total") + 1 if "total" in order else len(order)
    return [*order[:after], *other_totals, *order[after:]]


def _keys(place: _Place, histories: Histories) -> Row:
    time, cohort = (None if at is None else histories.times[at] for at in (place.occasion, place.cohort))
    return {
        "test": place.test,
        "group": place.group,
        "time": time,
        "stratum": place.stratum,
        "cohort": cohort,
    }


def _statistics(test: str, components: Sequence[Component], sums: Sums) -> Row:
    statistic, df = summed(components)
    df += sum(component.idle_df for component in components)
    testable = [component for component in components if component.outcome.df]
    row = {"statistic": statistic, "df": df, "sufficient": False}
    if not testable:
        return row
    is_total = test.partition(".")[0] == "total"
    return row | {
        "p_value": special.chdtrc(df, statistic),
        "z": None if is_total or test in sums else _pooled_z(components),
        "sufficient": all(component.outcome.sufficient for component in testable),
        "chat": statistic / df if is_total else None,
    }


def _pooled_z(components: Sequence[Component]) -> float | None:
    """R2ucare divides by the number of occasions; otherwise only the tables that can be tested count."""
    deviates = [
        component.z
        for component in components
        if component.contrast is not None
        and component.z is not None
        and (component.method == "ucare" or expected_counts(component.contrast).all())
    ]
    return float(sum(deviates) / np.sqrt(len(deviates))) if deviates else None


def _cells(component: Component, histories: Histories) -> Iterator[Row]:
    keys = _keys(_own_place(component), histories) | {"subset": component.subset}
    for (row, column), expected in np.ndenumerate(component.expected):
        counts = {"observed": component.table[row, column], "expected": expected}
        yield keys | {"row": component.rows[row], "col": component.columns[column]} | counts
