"""Reading UFIT's constraints on one parameter."""

import re
from collections.abc import Mapping

import numpy as np

from cmrcore.design.constraints import Constraint, parallel_terms, regression_terms
from cmrcore.settings.analysis import Link
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError
from cmrformats.fortran import read_number
from cmrformats.popan.paragraphs import reserved_word

EQUALITIES = ("NONE", "GEFFECT", "TEFFECT", "CONSTANT", "CLOSED")
PARALLEL: dict[str, Link] = {
    "LPARALLEL": "logit",
    "PARALLEL": "logit",
    "LNPARALLEL": "log",
    "PROPORTIONAL": "identity",
}
REGRESSIONS: dict[str, Link] = {"LOGITP": "logit", "P": "identity"}

_GROUPS = r"(?:G(?P<group>[0-9]{1,9})(?::G?(?P<last_group>[0-9]{1,9}))?)?"
_CELLS = re.compile(_GROUPS + r"P(?P<time>[0-9]{1,9})(?::P?(?P<last_time>[0-9]{1,9}))?")
_TERM = re.compile(_GROUPS + r"C(?P<covariates>0|[1-9]{1,2})")
_CONSTRAINT = re.compile(r"(?P<word>[A-Z]*)-?(?P<brackets>(?:\([^()]*\),?)*)")


def read_constraint(
    text: str, shape: tuple[int, int], closed: float | None, covariates: Mapping[int, Floats]
) -> Constraint:
    """A global word or a covariate model, then any contrasts. `closed` is the value that CLOSED sets."""
    parts = _CONSTRAINT.fullmatch("".join(text.upper().split()))
    if parts is None or not text:
        raise InputError(
            f"the constraint '{text[:60]}' is malformed. Write a word such as CONSTANT, "
            "contrasts such as (G1P1:P4-G1P5), or a model such as LOGITP-(C0,C1)."
        )
    word = parts["word"] or "NONE"
    if word not in REGRESSIONS:
        word = reserved_word(word, [*EQUALITIES, *PARALLEL, "LOGITP"], "constraint")
    brackets = re.findall(r"\(([^()]*)\)", parts["brackets"])
    constraint = Constraint(np.arange(shape[0] * shape[1]).reshape(shape), word)
    if word in REGRESSIONS:
        if not brackets:
            raise InputError(f"{word} needs its terms, as in {word}-(C0,C1).")
        constraint.link, constraint.terms = REGRESSIONS[word], _regression(brackets.pop(0), shape, covariates)
    elif word in PARALLEL:
        constraint.link, constraint.terms = PARALLEL[word], parallel_terms(shape)
    else:
        _apply_word(constraint, word, closed)
    for contrast in brackets:
        _apply_contrast(constraint, contrast)
    return constraint


def _apply_word(constraint: Constraint, word: str, closed: float | None) -> None:
    constraint.share(over_time=word in ("GEFFECT", "CONSTANT"), over_groups=word in ("TEFFECT", "CONSTANT"))
    if word == "CLOSED":
        if closed is None:
            raise InputError("CLOSED applies to survival and births, not to capture.")
        constraint.fix(np.arange(constraint.classes.size), closed)


def _apply_contrast(constraint: Constraint, contrast: str) -> None:
    left, minus, right = contrast.partition("-")
    if not minus or not right:
        raise InputError(f"the contrast ({contrast[:40]}) is malformed. Write (G1P1-G2P1) or (G1P1-1).")
    cells = _cells(left, constraint.classes.shape)
    if right[0] not in "GP":
        value = read_number(right)
        if not 0 <= value <= 1:
            raise InputError(f"({contrast}) sets a probability to {right}, which is not from 0 to 1.")
        constraint.fix(cells, value)
        return
    if constraint.terms:
        raise InputError(
            f"({contrast[:40]}): only fixed values, such as (G1P1-1), can follow {constraint.word}."
        )
    others = _cells(right, constraint.classes.shape)
    if 1 in (len(cells), len(others)):
        constraint.equate(np.concatenate([cells, others]))
    elif len(cells) == len(others):
        for pair in np.column_stack([cells, others]):
            constraint.equate(pair)
    else:
        raise InputError(f"the contrast ({contrast}) pairs {len(cells)} parameters with {len(others)}.")


def _cells(text: str, shape: tuple[int, ...]) -> Integers:
    cells = _CELLS.fullmatch(text)
    if cells is None:
        raise InputError(f"'{text[:40]}' is malformed. Name parameters as G1P2, or G1P2:P4 for a range.")
    if cells["group"] is None and shape[0] > 1:
        raise InputError(f"'{text}' must name its group, as in G1{text}.")
    groups = _range("G", cells["group"] or "1", cells["last_group"], shape[0])
    times = _range("P", cells["time"], cells["last_time"], shape[1])
    return np.add.outer(groups * shape[1], times).ravel()


def _range(letter: str, first: str, last: str | None, size: int) -> Integers:
    if not 1 <= int(first) <= int(last or first) <= size:
        written = f"{letter}{first}:{letter}{last}" if last else f"{letter}{first}"
        raise InputError(f"{written} is not within {letter}1 to {letter}{size}, in increasing order.")
    return np.arange(int(first) - 1, int(last or first))


def _regression(text: str, shape: tuple[int, int], covariates: Mapping[int, Floats]) -> dict[str, Floats]:
    sharing: dict[str, list[Integers]] = {}
    for written in text.split(","):
        term = _TERM.fullmatch(written)
        if term is None:
            raise InputError(f"the term '{written[:40]}' is malformed. Write C0, C1, C12 or G1:G2C1.")
        ranges = sharing.setdefault("".join(sorted(term["covariates"])), [])
        if term["group"]:
            ranges.append(_range("G", term["group"], term["last_group"], shape[0]))
    return regression_terms(sharing, shape, covariates)
