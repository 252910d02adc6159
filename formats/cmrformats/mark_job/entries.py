"""An entry of MARK's design matrix as an expression in the engine's language."""

import re
from collections.abc import Mapping

from cmrcore.design.family import Family
from cmrcore.design.variables import BUILT_INS
from cmrcore.support import limits
from cmrcore.support.messages import InputError, suggestion
from cmrformats.fortran import read_number

FUNCTIONS = {
    "add": "({} + {})",
    "product": "({} * {})",
    "power": "({} ^ {})",
    "min": "pmin({}, {})",
    "max": "pmax({}, {})",
    "log": "log({})",
    "exp": "exp({})",
    "eq": "(1 * ({} == {}))",
    "gt": "(1 * ({} > {}))",
    "ge": "(1 * ({} >= {}))",
    "lt": "(1 * ({} < {}))",
    "le": "(1 * ({} <= {}))",
}
_DEEPEST = limits.FORMULA_DEPTH // 5  # each function becomes up to four levels of an expression


def covariate_spellings(names: list[str], family: Family) -> dict[str, str]:
    """The engine's name for each covariate, by every way in which MARK takes it to be written."""
    reserved = BUILT_INS | family.variables
    ours = {name: f"data_{name}" if name in reserved else name for name in names if "`" not in name}
    return {name.lower(): ours[name] for name in reversed(ours)} | ours


def split_row(text: str) -> list[str]:
    return re.sub(r" (?=[(),])|(?<=[(,]) ", "", text).split()


def translate(entry: str, covariates: Mapping[str, str]) -> str:
    if entry in ("0", "1"):
        return entry
    tokens = ["", *reversed(re.findall(r"[(),]|[^(),]+", entry))]

    def expect(mark: str) -> None:
        if tokens.pop() != mark:
            raise InputError(f"the design entry '{entry[:60]}' has a wrong bracket or number of arguments.")

    def operand(depth: int) -> str:
        word = tokens.pop()
        if word in "(),":
            raise InputError(f"the design entry '{entry[:60]}' lacks a value.")
        if tokens[-1] != "(":
            return _value(word, covariates)
        if word.lower() not in FUNCTIONS:
            raise InputError(
                f"the design function '{word[:40]}' is not supported. {suggestion(word, FUNCTIONS)}"
            )
        if depth > _DEEPEST:
            raise InputError(f"a design entry nests more than the limit of {_DEEPEST} functions.")
        template, arguments = FUNCTIONS[word.lower()], []
        for mark in "(,"[: template.count("{}")]:
            expect(mark)
            arguments.append(operand(depth + 1))
        expect(")")
        return template.format(*arguments)

    expression = operand(1)
    expect("")
    return expression


def negated(expression: str) -> str:
    return expression if expression == "0" else f"(-{expression})"


def _value(word: str, covariates: Mapping[str, str]) -> str:
    if name := covariates.get(word, covariates.get(word.lower())):
        return f"`{name}`"
    if word[0] not in "+-.0123456789":
        hint = (
            suggestion(word, dict.fromkeys(covariates.values())) if covariates else "The header names none."
        )
        raise InputError(f"the design matrix uses '{word[:40]}', which is not a covariate. {hint}")
    number = read_number(word)
    return f"({number!r})" if number < 0 else repr(number + 0.0) if number else "0"
