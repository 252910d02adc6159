"""RMark's arguments as ours, so that a call to `mark()` moves over with few changes."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from cmrcli.bridge.settings import holds_parameter
from cmrcore.data.results import Results
from cmrcore.design.family import Etype
from cmrcore.support.messages import InputError, Note, at_key, warning
from cmrformats.mark_job.etypes import analysis_keys, find_etype

_DATA_NAMES = {"time.intervals": "intervals", "nocc": "occasions", "age.unit": "age_unit"}
_ETYPES = {"cjs": "Live", "recovery": "Dead", "burnham": "Both"}  # RMark's other models have MARK's names
# What takes the place of the arguments that have no twin here.
HINTS = {
    "ddl": "Make design variables with `design`, as in `design = list(adult = ~ Age >= 1)`.",
    "design.parameters": "Make bins with `design`, as in `design = list(stage = ~ cut(Age, c(-1, 0, 99)))`.",
    "adjust": "`npar` always counts the identifiable parameters, and `n_columns` the coefficients.",
    "initial": "Give `start` beside a formula: `Phi = list(formula = ~1, start = 0.5)`.",
    "strata.labels": "The states are those of the histories, sorted. `states` adds any that are never seen.",
    "profile.int": 'Give `ci = "profile"`.',
    "icvalues": "Give `predict = list(weight = 20)`, or call predict() on the fit.",
    "threads": "Give `jobs`.",
    **dict.fromkeys(
        ("output", "silent", "invisible", "brief", "delete", "external", "prefix", "filename", "title"),
        "A fit prints nothing and writes no files, so leave it out.",
    ),
    **dict.fromkeys(
        ("retry", "options", "hessian", "realvcv"),
        "The search restarts by itself, and every covariance matrix is kept, so leave it out.",
    ),
}


def data_keys(settings: dict[str, Any], data: object) -> dict[str, Any]:
    """Several `initial.ages` are for the levels of `age.var`, and several `begin.time` for the groups."""
    settings, groups = dict(settings), settings.get("groups", [])
    groups = list(groups) if isinstance(groups, list | dict) else [groups]
    if isinstance(data, dict) and {"data", "model", "nocc"} <= data.keys():
        raise InputError("give the data frame itself, with the arguments that process.data() was given.")
    variable = settings.pop("age.var", None)
    if isinstance(ages := settings.get("initial.ages"), list | dict):
        settings["initial.ages"] = _by_level(_age_variable(variable, groups), ages, data)
    elif ages is None and variable is not None:
        raise InputError("`age.var` needs `initial.ages`: an age for each of its levels.")
    if several := isinstance(times := settings.get("begin.time"), list | dict):
        if len(groups) != 1:
            raise InputError("give `begin_times` by one variable: `list(site = c(A = 2001, B = 2004))`.")
        settings["begin.time"] = _by_level(groups[0], times, data)
    names = {"initial.ages": "initial_age", "begin.time": "begin_times" if several else "begin_time"}
    return _renamed(settings, _DATA_NAMES | names)


def _age_variable(stated: object, groups: list[Any]) -> str:
    if isinstance(stated, str):
        return stated
    if stated is None and "age" in groups:
        return "age"
    if isinstance(stated, int) and 1 <= stated <= len(groups):
        return str(groups[stated - 1])
    raise InputError("several `initial.ages` need `age.var`: a variable's name, or its position in `groups`.")


def _by_level(name: str, numbers: Any, data: object) -> dict[str, Any]:
    if (
        isinstance(numbers, list)
        and isinstance(data, pd.DataFrame)
        and name in data
        and data[name].dtype == "string"
    ):
        levels = sorted(data[name].dropna().unique())
        if levels != sorted(levels, key=str.casefold):
            raise InputError(f"R may order the levels of {name} in another way. Make it a factor.")
    return {name: numbers}


def _renamed(settings: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    for theirs, ours in names.items():
        if theirs in settings and ours in settings:
            raise InputError(f"`{theirs}` is another name for `{ours}`. Give only one.")
    return {names.get(name, name): value for name, value in settings.items()}


def _with(settings: dict[str, Any], more: dict[str, Any], source: str) -> dict[str, Any]:
    if twice := settings.keys() & more.keys():
        raise InputError(f"`{source}` already settles `{min(twice)}`. Give only one.")
    return settings | more


def model_keys(settings: dict[str, Any]) -> tuple[dict[str, Any], Etype | None]:
    """In place of `model`, `model.name` and `model.parameters`; and MARK's data type for that model."""
    settings = _renamed(settings, {"model.name": "name"})
    parameters = settings.pop("model.parameters", None) or {}
    if not isinstance(parameters, dict):
        raise InputError("`model.parameters` is a named list, such as `list(p = list(formula = ~time))`.")
    settings = _with(settings, parameters, "model.parameters")
    if "model" not in settings:
        return settings, None
    name = str(settings.pop("model"))
    with at_key("model"):
        etype, family = find_etype(_ETYPES.get(name.lower(), name))
    mixtures = settings.pop("mixtures", 1)  # RMark's default of 1 stands for the model's own number
    keys = analysis_keys(etype, family, None if mixtures == 1 else mixtures)
    if mixtures != 1 and "mixtures" not in keys:
        raise InputError(f"the model {name} has no mixtures. Choose one that has, or give `family` instead.")
    return _with(settings, keys, "model"), etype


def as_in_rmark(entry: dict[str, Any], etype: Etype) -> dict[str, Any]:
    """A list of models, with what the choice of RMark's model implies beyond the family."""
    if "matrix" in entry:
        return entry
    if etype.name == "CJSMixture":
        return {"Phi": "~mixture", "p": "~mixture"} | entry
    if not etype.steady_capture:
        return entry
    stated = entry.get("p", {})
    specs = stated if isinstance(stated, list) else [stated]
    specs = [spec if isinstance(spec, dict) else {"formula": spec} for spec in specs]
    return entry | {"p": [spec | {"share": True} for spec in specs]}


def other_meanings(etype: Etype | None, results: Results) -> Iterator[Note]:
    """Where a call that names RMark's model fits another one than RMark would."""
    if etype and etype.name in ("Known", "Nest"):
        texts = " ".join([*results.models["S"].dropna(), *results.analysis["design"].values()])
        if re.search(r"(?<![\w.])[Aa]ge(?![\w.])", texts):
            yield warning(
                f"Age counts from each animal's own entry, whereas in RMark's {etype.name} it counts from "
                "the start of the study. For RMark's model, write Time for Age, and time for age."
            )


def parameter_keys(value: Any) -> Any:
    """Wherever a parameter is specified within a model or a list of them."""
    # In `list(free = ~time, fixed = ~1)` the names are only labels.
    if isinstance(value, dict) and holds_parameter(value.get("fixed")):
        value = list(value.values())
    if isinstance(value, list):
        return list(map(parameter_keys, value))
    if not isinstance(value, dict):
        return value
    if "remove.intercept" in value:
        raise InputError(
            "`remove.intercept` is not needed: a column that repeats others is dropped. "
            "Leave it out, or put `-1` in the formula."
        )
    value = _renamed(value, {"subtract.stratum": "subtract_stratum"})
    return {name: part if name == "matrix" else parameter_keys(part) for name, part in value.items()}
