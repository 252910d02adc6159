"""What the text of a cell means: a number in either decimal convention, a missing value, or a label."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.support.arrays import Flags, Floats, Integers

# A spreadsheet spells its errors in its user's language: #REF!, #BEZUG!, #¡VALOR!, #NV.
_ERROR = r"#(n/?[abdv]|[¡¿]?\pL[\pL/0_]+[!?])"
_MISSING = rf"(?i)^(|\.|na|n/a|nan|null|{_ERROR})$"
ERROR = rf"(?i)^{_ERROR}$"
EMPTY = r"(?i)^(|\.|n/?a|nan|null)$"  # missing, but no error
COUNTING = re.compile(r"[0-9]+\.([1-9][0-9]?)$")
_POINT = r"^[+-]?((\d+|[1-9]\d{0,2}([, ]\d{3})+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?$"
_COMMA = r"^[+-]?((\d+|[1-9]\d{0,2}([. ]\d{3})+)(,\d+)?|,\d+)([eE][+-]?\d+)?$"
SEEN, MISSED = r"(?i)^(1([.,]0*)?|true|x|y|yes)$", r"(?i)^(0([.,]0*)?|false|n|no)$"
DOUBTFUL_COMMA = r"^[+-]?[1-9]\d{0,2},\d{3}$"
DOUBTFUL_POINT = r"^[+-]?[1-9]\d{0,2}\.\d{3}$"


def matches(cells: pa.Array, pattern: str) -> Flags:
    flags: Flags = pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)
    return flags


def among(cells: pa.Array, values: Iterable[str]) -> Flags:
    """Whatever their letter case."""
    wanted = pa.array([value.lower() for value in values], cells.type)
    flags: Flags = pc.is_in(pc.utf8_lower(cells), wanted).to_numpy(zero_copy_only=False)
    return flags


def codes(cells: pa.Array) -> Integers:
    """A number for each distinct text, from 0 in order of appearance."""
    return np.asarray(cells.dictionary_encode().indices, np.int64)


def each_distinct(cells: pa.Array, change: Callable[[pa.Array], pa.Array]) -> pa.Array:
    encoded = cells.dictionary_encode()
    return change(encoded.dictionary).take(encoded.indices)


def missing(cells: pa.Array) -> Flags:
    return matches(cells, _MISSING)


def counts_after_point(spellings: pa.Array) -> bool:
    """Whether numerals run 4.8, 4.9, 4.10, as labels do. Measurements are padded always or never."""
    if not matches(spellings, f"^{COUNTING.pattern}").all() or matches(spellings, "[4-9]0$").any():
        return False
    return bool(matches(spellings, "0$").any() and matches(spellings, r"\.\d$").any())


def spelling_matters(spellings: pa.Array, merges: bool) -> bool:
    """Whether labels would suffer as numbers: 4.10 and 2E1 would, and 01 does beside 1, but 1.0 never."""
    return bool(matches(spellings, r"[.,]\d*[1-9]0+$|\d[eE]\d" + r"|^0\d" * merges).any())


def evident_decimal_mark(columns: Sequence[pa.Array]) -> str | None:
    """The decimal mark, if some numbers can be read in one way only and they all agree."""
    marks = set()
    for cells in columns:
        point, comma = matches(cells, _POINT), matches(cells, _COMMA)
        marks |= {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    return marks.pop() if len(marks) == 1 else None


def numbers(cells: pa.Array, decimal: str = ".") -> Floats:
    """NaN for a cell that is not a finite number. `decimal` settles only cells such as 1,234."""
    try:
        values = pc.cast(cells if decimal == "." else _respelt(cells, decimal), pa.float64())
    except pa.ArrowInvalid:
        values = pc.cast(_respelt(cells, decimal), pa.float64())
    array = values.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(array), array, np.nan)


def _respelt(cells: pa.Array, decimal: str) -> pa.Array:
    """Numbers with a decimal point and no thousands marks, and null for anything else."""
    point, comma = matches(cells, _POINT), matches(cells, _COMMA)
    if decimal == ".":
        comma = comma & ~point
    from_point = pc.replace_substring_regex(cells, "[, ]", "")
    from_comma = pc.replace_substring(pc.replace_substring_regex(cells, "[. ]", ""), ",", ".")
    return pc.if_else(comma, from_comma, pc.if_else(point, from_point, None))
