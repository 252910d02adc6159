"""RMark's arguments as ours, so that a call to `mark()` moves over with few changes."""

from collections.abc import Callable, Sequence
from typing import Any

from cmrcli.bridge.settings import holds_parameter
from cmrcore.data.histories import format_number
from cmrcore.support.messages import InputError, Note, at_key, listing, notice

_DATA_NAMES = {"begin.time": "begin_time", "time.intervals": "intervals", "nocc": "occasions"}
_ETYPES = {"cjs": "Live", "recovery": "Dead", "burnham": "Both"}  # RMark's other models have MARK's names
_FIXED_BY = ("time", "age", "cohort", "group")
# What takes the place of the arguments that have no twin here.
HINTS = {
    "ddl": "Make design variables with `design`, as in `design = list(adult = ~ Age >= 1)`.",
    "design.parameters": "Make bins with `design`, as in `design = list(stage = ~ cut(Age, c(-1, 0, 99)))`.",
    "adjust": "`npar` always counts the identifiable parameters, and `n_columns` the coefficients.",
    "age.unit": "Ages are in the unit of `intervals`. Scale them in the formula, as in `I(Age * 12)`.",
    "initial": "Give `start` beside a formula: `Phi = list(formula = ~1, start = 0.5)`.",
    "strata.labels": "The states are those of the histories, sorted. `states` adds any that are never seen.",
    "profile.int": 'Give `ci = "profile"`.',
}


def data_keys(settings: dict[str, Any]) -> dict[str, Any]:
    return _renamed(settings, _DATA_NAMES)


def _renamed(settings: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    for theirs, ours in names.items():
        if theirs in settings and ours in settings:
            raise InputError(f"`{theirs}` is another name for `{ours}`. Give only one.")
    return {names.get(name, name): value for name, value in settings.items()}


def _with(settings: dict[str, Any], more: dict[str, Any], source: str) -> dict[str, Any]:
    if twice := settings.keys() & more.keys():
        raise InputError(f"`{source}` already settles `{min(twice)}`. Give only one.")
    return settings | more


def initial_ages(
    settings: dict[str, Any], levels_of: Callable[[str], Sequence[str]]
) -> tuple[dict[str, Any], list[Note]]:
    """`initial.ages` holds an age for each level of the group variable that `age.var` names or numbers."""
    settings = dict(settings)
    ages, stated = settings.pop("initial.ages", None), settings.pop("age.var", None)
    if ages is None:
        if stated is not None:
            raise InputError("`age.var` needs `initial.ages`: an age for each of its levels.")
        return settings, []
    if not isinstance(ages, list | dict):
        return _with(settings, {"initial_age": ages}, "initial.ages"), []
    name = _age_variable(stated, settings.get("groups", []))
    levels = list(levels_of(name))
    by_level = ages if isinstance(ages, dict) else dict(zip(levels, ages, strict=False))
    if (
        len(ages) != len(levels)
        or by_level.keys() != set(levels)
        or not all(map(_is_number, by_level.values()))
    ):
        raise InputError(f"`initial.ages` needs one number for each level of {name}: {listing(levels)}.")
    terms = [f"{_literal(age)} * (`{name}` == {_literal(level)})" for level, age in by_level.items()]
    said = listing(f"{format_number(age)} for {level}" for level, age in by_level.items())
    notes = [notice(f"The initial ages are {said}.")] * isinstance(ages, list)
    return _with(settings, {"initial_age": " + ".join(terms)}, "initial.ages"), notes


def _age_variable(stated: object, groups: Any) -> str:
    names = list(groups) if isinstance(groups, list | dict) else [groups]
    if isinstance(stated, str):
        return stated
    if stated is None and "age" in names:
        return "age"
    if isinstance(stated, int) and 1 <= stated <= len(names):
        return str(names[stated - 1])
    raise InputError("several `initial.ages` need `age.var`: a variable's name, or its position in `groups`.")


def model_keys(settings: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """In place of `model`, `model.name` and `model.parameters`; and whether that model lacks a `c`."""
    settings = _renamed(settings, {"model.name": "name"})
    parameters = settings.pop("model.parameters", None) or {}
    if not isinstance(parameters, dict):
        raise InputError("`model.parameters` is a named list, such as `list(p = list(formula = ~time))`.")
    settings = _with(settings, parameters, "model.parameters")
    if "model" not in settings:
        return settings, False
    from cmrformats.mark_job.etypes import STEADY_CAPTURE, analysis_keys, find_etype

    name = str(settings.pop("model"))
    with at_key("model"):
        etype = find_etype(_ETYPES.get(name.lower(), name))[0]
    mixtures = settings.pop("mixtures", 1)  # RMark's default of 1 stands for the model's own number
    keys = analysis_keys(etype, None if mixtures == 1 else mixtures)
    if mixtures != 1 and "mixtures" not in keys:
        raise InputError(f"the model {name} has no mixtures. Choose one that has, or give `family` instead.")
    return _with(settings, keys, "model"), etype in STEADY_CAPTURE


def without_recapture(entry: dict[str, Any]) -> dict[str, Any]:
    """A list of models in which `p` serves for `c` too."""
    stated = entry.get("p", {})
    specs = [spec if isinstance(spec, dict) else {"formula": spec} for spec in _alternatives(stated)]
    return entry | {"p": [spec | {"share": True} for spec in specs]}


def _alternatives(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def parameter_keys(value: Any) -> Any:
    """Wherever a parameter is specified within a model or a list of them."""
    if isinstance(value, list):
        return [parameter_keys(part) for part in value]
    if not isinstance(value, dict):
        return value
    value = _renamed(value, {"subtract.stratum": "subtract_stratum"})
    if "fixed" in value and not holds_parameter(value["fixed"]):  # in `list(fixed = ~1)` it is only a label
        value = _renamed(value | {"fixed": _fix(value["fixed"])}, {"fixed": "fix"})
    return {
        name: part if name in ("matrix", "start") else parameter_keys(part) for name, part in value.items()
    }


def _fix(fixed: Any) -> list[dict[str, Any]]:
    if _is_number(fixed):
        return [{"value": fixed}]
    by = [name for name in _FIXED_BY if isinstance(fixed, dict) and fixed.keys() == {name, "value"}]
    if not by:
        raise InputError(
            f"`fixed` is a number, or a list of `value` and one of {listing(_FIXED_BY)}. Instead of "
            "indices, use `fix = list(where = ~ time == 3 & Age >= 1, value = 0)`."
        )
    levels, values = _as_list(fixed[by[0]]), _as_list(fixed["value"])
    if len(values) not in (1, len(levels)):
        raise InputError(f"`fixed` needs one value, or one for each {by[0]} that it lists.")
    return [
        {"where": f"{by[0]} == {_literal(level)}", "value": value}
        for level, value in zip(levels, values * len(levels), strict=False)
    ]


def _as_list(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, dict) else _alternatives(value)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _literal(value: Any) -> str:
    quote = "'" if '"' in str(value) else '"'
    return format_number(value) if _is_number(value) else f"{quote}{value}{quote}"
