"""Fortran logical conditions on attributes and histories, put into the engine's expression language."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cmrcore.data.histories import SEEN, Histories
from cmrcore.design.selection import animals_where
from cmrcore.support.arrays import Flags
from cmrcore.support.messages import InputError, listing
from cmrformats.popan.paragraphs import QUOTED, unquote

_RELATIONS = {"EQ": "==", "NE": "!=", "LT": "<", "LE": "<=", "GT": ">", "GE": ">="}
_OPERATORS = _RELATIONS | {"AND": "&", "OR": "|", "NOT": "!", "TRUE": "TRUE", "FALSE": "FALSE"}
_TOKEN = re.compile(
    rf"\s*+(?:(?P<text>{QUOTED})|\.\s*+(?P<operator>[A-Za-z]+)\s*\.|(?P<symbol>[A-Za-z]\w*)"
    r"|(?P<plain>[0-9]+(?:\.(?!\s*[A-Za-z])[0-9]*)?|\.[0-9]+|[-+*()]))"
)


def meeting(condition: str, histories: Histories, first_sample: int) -> Flags:
    """The records for which the condition is true. Samples are numbered from `first_sample`."""
    symbols = _symbols(histories, first_sample)
    words = _translate(condition, symbols)
    for name, relation, other in zip(words, words[1:], words[2:], strict=False):
        if name in symbols and relation in _RELATIONS.values():
            _check_comparison(name, symbols[name], other)
    if not set(words) & set(_OPERATORS.values()):
        raise InputError(f"{condition[:60]} is not a condition. Write one such as (A1 .EQ. 'M').")
    try:
        return animals_where(
            replace(histories, variables=symbols, groups=(), group_order=()), " ".join(words)
        )
    except InputError as error:
        raise InputError(f"the condition {condition[:60]} cannot be used: {error.message}") from None


def _symbols(histories: Histories, first_sample: int) -> pd.DataFrame:
    """Table 1's symbols."""
    attributes = {f"A{n}": histories.variables[name] for n, name in enumerate(histories.variables, start=1)}
    captures = (histories.codes == SEEN).sum(axis=1)
    first, last = (np.where(captures > 0, at + first_sample, 0) for at in (histories.first, histories.last))
    signed_last = np.where(histories.lost, -last, last)
    numbers = {"N": histories.counts, "T": captures, "X1": first, "XT": last, "ZT": signed_last}
    numbers["Z1"] = np.where(captures == 1, signed_last, first)
    injection = pd.Categorical.from_codes(histories.injected.astype(int), pd.Index(["", "*"]))
    columns = attributes | {"C": injection} | {name: values.astype(float) for name, values in numbers.items()}
    return pd.DataFrame(columns)


def _translate(condition: str, symbols: pd.DataFrame) -> list[str]:
    words, position = [], 0
    while position < len(condition):
        token = _TOKEN.match(condition, position)
        if token is None:
            rest = condition[position:].strip()[:20]
            raise InputError(f"cannot read the condition at '{rest}'. Write one such as (A1 .EQ. 'M').")
        position = token.end()
        if token["text"]:
            code = unquote(token["text"]).strip()
            if '"' in code or "\\" in code:
                raise InputError(f"the code {token['text']} cannot hold a double quote or a backslash.")
            words.append(f'"{code}"')
        elif token["operator"]:
            if token["operator"].upper() not in _OPERATORS:
                raise InputError(
                    f".{token['operator']}. is not one of the operators {listing(_OPERATORS, 9)}."
                )
            words.append(_OPERATORS[token["operator"].upper()])
        elif token["symbol"]:
            if token["symbol"].upper() not in symbols:
                known = listing(symbols, 20)
                raise InputError(f"'{token['symbol']}' is undeclared: use {known}, and put a code in quotes.")
            words.append(token["symbol"].upper())
        else:
            words.append(token["plain"])
    return words


def _check_comparison(name: str, column: "pd.Series[str]", other: str) -> None:
    is_code = isinstance(column.dtype, pd.CategoricalDtype)
    if is_code and other[0].isdigit():
        raise InputError(f"{name} holds codes, so put {other} in quotes.")
    if not is_code and other[0] == '"':
        raise InputError(f"{name} is a number, so write {other[1:-1]} without quotes.")
