"""RMark's shorter ways to say things, as the settings that they stand for."""

from collections.abc import Mapping
from typing import Any

from cmrcore.settings.base import Number, Text, as_list

# A number for each level of a variable: `{stage: {J: 0, A: 1}}`, or in the order of the levels.
ByLevel = list[Number] | dict[str, list[Number] | dict[Text, Number]]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def equals(variable: str, level: Any) -> str:
    """The condition that a variable has this level."""
    name = variable if variable.isidentifier() else f"`{variable}`"
    quote = "'" if '"' in str(level) else '"'
    return f"{name} == {level:.15g}" if _is_number(level) else f"{name} == {quote}{level}{quote}"


def fixes(fixed: Any) -> list[dict[str, Any]]:
    """`fixed: 0`, or `fixed: {time: [1982, 1983], value: 0}`, as the entries of `fix`."""
    if _is_number(fixed):
        return [{"value": fixed}]
    by = [name for name in fixed if name != "value"] if isinstance(fixed, Mapping) else []
    if len(by) != 1 or "value" not in fixed or by[0] in ("index", "where"):
        raise ValueError(
            "`fixed` is a number, or `value` with one variable, as in {time: [2, 3], value: 0}. In place of "
            "indices, give conditions under `fix`: [{where: time == 3 & Age >= 1, value: 0}]"
        )
    levels, values = (list(as_list(fixed[key])) for key in (by[0], "value"))  # type: ignore[call-overload]
    if not levels or len(values) not in (1, len(levels)):
        raise ValueError(f"`fixed` needs one value, or one for each {by[0]} that it lists")
    pairs = zip(levels, values * len(levels), strict=False)
    return [{"where": equals(by[0], level), "value": value} for level, value in pairs]
