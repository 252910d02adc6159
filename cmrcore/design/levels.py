"""Settings that give a number for each level of a variable."""

from collections.abc import Mapping, Sequence

from cmrcore.data.histories import Histories
from cmrcore.formulas.values import as_factor, from_series
from cmrcore.support.messages import InputError, listing, suggestion

Numbers = Sequence[float] | Mapping[str, float]


def by_level(
    histories: Histories, stated: Sequence[float] | Mapping[str, Numbers]
) -> tuple[str, dict[str, float]]:
    """The variable, and the number of each level in the data. A bare list is for the one group variable."""
    if not isinstance(stated, Mapping):
        stated = dict.fromkeys(histories.groups, stated)
    if len(stated) != 1:
        raise InputError("name the one variable whose levels these are for, as in {stage: {J: 0, A: 1}}.")
    [(name, numbers)] = stated.items()
    name = (
        name if name in histories.variables or f"data_{name}" not in histories.variables else f"data_{name}"
    )
    if name not in histories.variables:
        raise InputError(f"the data have no column '{name}'. {suggestion(name, histories.variables.columns)}")
    factor = as_factor(from_series(histories.variables[name]))
    if not isinstance(numbers, Mapping):
        if len(numbers) != len(factor.levels):
            raise InputError(f"give one number for each level of {name}: {listing(factor.levels)}.")
        numbers = dict(zip(factor.levels, numbers, strict=True))
    present = factor.without_unused_levels().levels
    if missing := [level for level in present if level not in numbers]:
        raise InputError(f"there is no number for {name} = '{missing[0]}'. Add it.")
    return name, {level: numbers[level] for level in present}
