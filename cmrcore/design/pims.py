"""How a parameter index matrix lies on a parameter: by slot, cohort and column."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.design.family import Family, Parameter
from cmrcore.settings.analysis import Matrix
from cmrcore.support.arrays import Integers
from cmrcore.support.messages import InputError

FIXED_SHARES = (
    "is fixed above 0 beside a multinomial logit. Here the others share out what is left, whereas in MARK "
    "they share out 1, so the coefficients do not mean the same."
)


def cohorts(histories: Histories) -> Integers:
    """Each record's row of a triangular PIM. The occasions of one session are one cohort."""
    return np.append(0, np.cumsum(histories.intervals > 0))[histories.first]


def unstacked(pim: Sequence[Sequence[int]], parameter: Parameter, occasions: int) -> Integers:
    """Slot x cohort x column, with a single cohort unless the PIM is triangular.

    Where a cohort has not yet been released, the last one that has stands in for it.
    """
    width, lengths = len(parameter.occasions(occasions)), [len(row) for row in pim]
    if lengths == [width] * parameter.slots:
        return np.array(pim, np.int64).reshape(parameter.slots, 1, width)
    if lengths != [*range(width, 0, -1)] * parameter.slots:
        each = f", for each of its {parameter.slots} states, moves or classes" * (parameter.slots > 1)
        raise InputError(f"each group needs a PIM for {parameter.name} with {width} columns{each}.")
    table = np.zeros((parameter.slots, width, width), np.int64)
    for position, row in enumerate(pim):
        slot, cohort = divmod(position, width)
        table[slot, cohort:, cohort:] = row
    return table


def multinomials(parameter: Parameter, table: Integers) -> Iterator[Integers]:
    """Positions in the flattened table. Each row is a set of values that sums to at most 1."""
    positions = np.arange(table.size).reshape(table.shape)
    if not parameter.shares and "mlogit" in parameter.links:
        yield positions.reshape(-1, table.shape[2])
    for share in filter(None, dict.fromkeys(parameter.shares)):
        slots = [slot for _, slot in share.members]
        yield positions[slots].reshape(len(slots), -1).T


def set_totals(matrix: Matrix, family: Family, occasions: int) -> dict[int, float]:
    """What fixed values leave for each numbered set of the multinomial logit to share out.

    MARK sums over such a set, and the engine over the family's own multinomials, so the two must agree.
    """
    sets = {real: number for real, number in matrix.sets.items() if real not in matrix.fixed}
    sizes, totals = Counter(sets.values()), dict[int, float]()
    for parameter in family.parameters if sets else ():
        for pim in matrix.pims.get(parameter.name, {}).values():
            table = unstacked(pim, parameter, occasions)
            rows = {
                tuple(row) for part in multinomials(parameter, table) for row in table.take(part).tolist()
            }
            if not rows and (strays := sets.keys() & set(np.unique(table).tolist())):
                raise InputError(f"mlogit({sets[min(strays)]}) is not supported for {parameter.name}.")
            for row in sorted(row for row in rows if any(real in sets for real in row)):
                free = [real for real in row if real not in matrix.fixed]
                number = next(sets[real] for real in free if real in sets)
                total = 1 - sum(matrix.fixed.get(real, 0) for real in row)
                whole = {sets.get(real) for real in free} == {number} and len(set(free)) == sizes[number]
                if not whole or len(set(free)) < len(free) or totals.setdefault(number, total) != total:
                    raise InputError(
                        f"mlogit({number}) is not supported here: a set must hold, once each, the values of "
                        f"{parameter.name} that sum to at most 1, and nothing else."
                    )
    return totals
