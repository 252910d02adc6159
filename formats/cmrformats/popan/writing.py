"""Writing either raw layout, under a CREATE paragraph that describes it."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cmrcore.data.histories import SEEN, Histories, format_number
from cmrcore.support.messages import InputError
from cmrformats.popan.paragraphs import quote

_PER_CARD = 16


def write(histories: Histories) -> str:
    return _text(histories, fixed=False)


def write_fixed(histories: Histories) -> str:
    if (histories.injected & histories.lost & (histories.first == histories.last)).any():
        raise InputError(
            "the fixed layout has no code for an animal injected and lost at once. Use --to popan."
        )
    return _text(histories, fixed=True)


def _text(histories: Histories, fixed: bool) -> str:
    """Factors become attributes. Ids take the place of the counts if `keeps_ids`."""
    ids = histories.ids if keeps_ids(histories) else None
    heads = [repr(count).removesuffix(".0") for count in histories.counts.tolist()] if ids is None else ids
    factors = histories.variables.select_dtypes("category")
    columns = [
        [_one_line(str(value)) for value in column] for column in (heads, *(factors[n] for n in factors))
    ]
    widths = [max(map(len, column), default=0) + 1 for column in columns]
    lead = [f"F{widths[0]}.0" if ids is None else f"A{widths[0]}", *(f"A{width}" for width in widths[1:])]
    width = len(str(histories.occasions)) + 2
    rest = f"{min(histories.occasions, _PER_CARD)}I{width}"
    rest += f"/({_PER_CARD}I{width})" if histories.occasions > _PER_CARD else ""
    layout = ",".join([*lead, *([] if fixed else [f"I{width},1X,A1"]), rest])

    lines = ["CREATE:", *(f"   {line}" for line in _sentences(histories, factors, fixed, layout))]
    for record, values in enumerate(zip(*columns, strict=True)):
        if fixed or histories.first[record] >= 0:
            start = "".join(value.rjust(size) for value, size in zip(values, widths, strict=True))
            lines.append(start + (_coded if fixed else _listed)(histories, record, width))
    return "\n".join([*lines, "$ENDDATA", ""])


def keeps_ids(histories: Histories) -> bool:
    """A record has an identifier or a count, never both."""
    if histories.ids is None or (histories.counts != 1).any():
        return False
    return len({_one_line(str(name)) for name in histories.ids} - {""}) == histories.records


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _sentences(histories: Histories, factors: pd.DataFrame, fixed: bool, layout: str) -> Iterator[str]:
    yield f"BEGIN = 1; END = {histories.occasions};"
    yield from textwrap.wrap(f"SVALUE = ({', '.join(map(format_number, histories.times))});", 76)
    if not keeps_ids(histories):
        yield "IDENT = GROUPED;"
    if fixed:
        yield "HIST = FULL;"
    codes = {_word(str(name)): factors[name].cat.categories for name in factors}
    if codes:
        yield f"ANUM = {len(codes)}({', '.join(str(len(levels)) for levels in codes.values())});"
        yield f"ALIST = {', '.join(codes)};"
        for name, levels in codes.items():
            described = (f"({_word(level)}) {quote(_one_line(level))}" for level in levels)
            yield f"AVALUES = {name} {' '.join(described)};"
    else:
        yield "ANUM = 0;"
    yield f"INPUT = CARDS; FORMAT = '({layout})';/"


def _word(text: str) -> str:
    return text if text.isalnum() else quote(_one_line(text))


def _coded(histories: Histories, record: int, width: int) -> str:
    codes = (histories.codes[record] == SEEN).astype(int)
    if histories.first[record] >= 0:
        codes[histories.first[record]] = -1 if histories.injected[record] else 1
        if histories.lost[record]:
            codes[histories.last[record]] = 2
    return _cards(codes.tolist(), width)


def _listed(histories: Histories, record: int, width: int) -> str:
    times = (np.flatnonzero(histories.codes[record] == SEEN) + 1).tolist()
    if histories.lost[record]:
        times[-1] *= -1
    return f"{len(times):{width}} {'*' if histories.injected[record] else ' '}{_cards(times, width)}"


def _cards(values: list[int], width: int) -> str:
    starts = range(0, len(values), _PER_CARD)
    return "\n".join("".join(f"{value:{width}}" for value in values[at : at + _PER_CARD]) for at in starts)
