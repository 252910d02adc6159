"""Crossing the factors under `vary` into cases, each a plan of its own."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.analyses.planning.plan import Plan, words_in
from cmrcore.data.histories import format_number
from cmrcore.families import find_family
from cmrcore.settings.validation import validate
from cmrcore.support import limits
from cmrcore.support.messages import InputError, Key, suggestion
from cmrcore.support.tables import make_table, schema_of

_KEYS = [name for name in Plan.model_fields if name not in ("version", "vary", "pool_by")]
_RATES = ("Phi", "p", "pent")
# A design from before these were keys may use them for its own numbers.
_ALSO_NUMBERS = ("states", "mixtures", "structure", "visits", "nesting_period", "starts")

_RESULT_COLUMNS = {
    *("case", "cases", "model", "parameter", "group", "time", "age", "cohort", "td", "truth", "estimate"),
    *("bias", "sd", "se", "coverage", "mce", "replicates", "failed", "quantity", "criterion", "test"),
    *("method", "df", "noncentrality", "power"),
    *("animals", "animals_needed", "sufficient", "status", "reason"),
}

Setting = tuple[Key, Any, Key]  # the key of the plan, its value, and the key under `vary` that says so


@dataclass(frozen=True)
class Case:
    number: int  # from 1
    levels: dict[str, float | str]  # by factor
    settings: tuple[Setting, ...]

    def apply_to(self, stated: Mapping[str, Any]) -> Plan:
        content = {name: value for name, value in stated.items() if name not in ("vary", "pool_by")}
        for key, value, _ in self.settings:
            content = _with_value(content, key, value)
        return validate(Plan, content)

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Point a refusal at the level that caused it, or else say which case met it."""
        try:
            yield
        except InputError as error:
            if origins := [origin for key, _, origin in self.settings if error.key[: len(key)] == key]:
                error.key = origins[0]
            elif self.levels:
                levels = ", ".join(f"{name} = {_shown(level)}" for name, level in self.levels.items())
                error.message += f" (In case {self.number}: {levels}.)"
            raise


def expand_cases(stated: Mapping[str, Any]) -> list[Case]:
    """The last factor varies fastest."""
    plan = validate(Plan, stated)
    content = plan.model_dump(mode="json", exclude={"pool_by"})
    # A model's name has the word p in it, but only an expression of the truth can make p a number.
    rates = {*_RATES, *plan.truth, *_parameters(plan)}
    expressions = [content[key] for key in ("truth", "design", "releases", "losses")]
    words = (words_in(content) - rates) | words_in(expressions)
    factors = [list(_levels(name, levels, words, rates)) for name, levels in plan.vary.items()]
    if (count := math.prod(map(len, factors))) > limits.CASES:
        message = f"the factors cross to {count:,} cases, past the limit of {limits.CASES:,}. Use fewer."
        raise InputError(message, key=("vary",))
    for name in plan.pool_by or ():
        if name not in plan.vary:
            raise InputError(f"'{name}' is not under vary. {suggestion(name, plan.vary)}", key=("pool_by",))
    return [
        Case(
            number,
            {name: level for name, (level, _) in zip(plan.vary, choice, strict=True)},
            tuple(setting for _, settings in choice for setting in settings),
        )
        for number, choice in enumerate(itertools.product(*factors), start=1)
    ]


def with_factors(table: pd.DataFrame, cases: Sequence[Case]) -> pd.DataFrame:
    """A table that opens with `case`, with each case's levels beside it."""
    columns = {name: table[name].array for name in table.columns}
    rows = table["case"].to_numpy(np.int64) - 1
    schema: dict[str, type] = {"case": int}
    for factor in cases[0].levels:
        levels = [case.levels[factor] for case in cases]
        is_text = any(isinstance(level, str) for level in levels)
        name = factor_column(factor)
        schema[name] = str if is_text else float
        columns[name] = pd.array(list(map(_shown, levels)) if is_text else levels).take(rows)
    return make_table(schema | dict(schema_of(table)), columns)


def factor_column(factor: str) -> str:
    """A factor's name in the tables, which must not be that of another column."""
    return f"vary_{factor}" if factor in _RESULT_COLUMNS else factor


def _parameters(plan: Plan) -> list[str]:
    family = find_family(plan.family)
    return [parameter.name for parameter in family.parameters] + ["N"] * family.samples_population


def _shown(level: float | str) -> str:
    return level if isinstance(level, str) else format_number(level)


def _levels(
    factor: str, levels: Any, words: set[str], rates: set[str]
) -> Iterator[tuple[float | str, list[Setting]]]:
    if not levels:
        raise InputError("give at least one level.", key=("vary", factor))
    if isinstance(levels, list):
        for position, level in enumerate(levels):
            yield level, [_setting(factor, level, ("vary", factor, position), words, rates)]
        return
    for label, values in levels.items():
        origin = ("vary", factor, label)
        is_key = factor in _KEYS and factor not in _ALSO_NUMBERS
        settings = [_setting(factor, label, origin, words, rates)] if is_key else []
        settings += [_setting(name, value, (*origin, name), words, rates) for name, value in values.items()]
        yield label, settings


def _setting(name: str, value: object, origin: Key, words: set[str], rates: set[str]) -> Setting:
    key = tuple(name.split("."))
    if key[0] in _KEYS and not (name in _ALSO_NUMBERS and name in words):
        return key, value, origin
    if name in rates and name not in words:
        return ("truth", name), value, origin
    if name not in words:
        hint = suggestion(name, ["truth.Phi", "truth.p", *_KEYS])
        raise InputError(
            f"'{name}' is neither a key of the design nor used in an expression. {hint}", key=origin
        )
    if not isinstance(value, int | float):
        raise InputError(
            f"'{name}' stands for a number in an expression, and {value!r} is not one.", key=origin
        )
    return ("design", name), value, origin


def _with_value(content: object, key: Key, value: object) -> dict[str, Any]:
    mapping = dict(content) if isinstance(content, Mapping) else {}
    name = str(key[0])
    return mapping | {name: _with_value(mapping.get(name), key[1:], value) if key[1:] else value}
