"""JOLLY files: KEY=value lines, then histories in fixed columns, in which 2 is a loss on capture."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cmrcore.data.frames import histories_from_frame
from cmrcore.data.histories import Histories
from cmrcore.support import limits
from cmrcore.support.messages import InputError, Note, warning
from cmrformats.fortran import Format, parse_format, read_number, read_whole_number
from cmrformats.histories.document import Document
from cmrformats.places import at_line

_CONTROL_LINE = re.compile(r"\s*([A-Za-z][A-Za-z ._]*)=(.*)")


@dataclass
class _Controls:
    periods: int | None = None
    layout: Format | None = None
    first: float = 1.0
    notes: list[Note] = field(default_factory=list)


def recognises(document: Document) -> bool:
    return bool(re.search(r"(?im)^[ \t]*(number of )?periods[ \t]*=", document.head))


def read(document: Document) -> Histories:
    controls, lines = _Controls(), []
    records: list[tuple[str, float]] = []
    for line, text in enumerate(document.text.split("\n"), 1):
        with at_line(document.name, line):
            if control := _CONTROL_LINE.fullmatch(text):
                if records:
                    raise InputError("a second set of histories starts here. Give each its own file.")
                _absorb(controls, control[1].strip().upper(), control[2].strip(), document.name)
            elif text.strip():
                records.append(_record(text, controls))
                lines.append(line)
    frame = pd.DataFrame(records, columns=["ch", "freq"])
    histories = histories_from_frame(frame, encounters="live", source=document.name, lines=np.array(lines))
    return replace(histories, begin_time=controls.first).with_notes(*controls.notes)


def _absorb(controls: _Controls, key: str, value: str, file: str) -> None:
    if key in ("PERIODS", "NUMBER OF PERIODS"):
        controls.periods = read_whole_number(value)
        if not 2 <= controls.periods <= limits.OCCASIONS:
            raise InputError(f"the number of periods must be from 2 to {limits.OCCASIONS:,}.")
    elif key == "FORMAT":
        controls.layout = parse_format(value)
        if len(controls.layout.cards) > 1:
            raise InputError("a FORMAT of several lines to a record is not supported. Put each on one line.")
    elif key.startswith("FIRST"):
        controls.first = read_number(value)
    elif key.startswith("DATA"):
        if "HIST" not in value.upper():
            raise InputError(
                f"only histories can be read, not {value[:30]}. `cmr jolly` takes totals as a table."
            )
    elif key != "TITLE":
        controls.notes.append(warning(f"{file}: the control line {key}={value[:60]} is not applied."))


def _record(text: str, controls: _Controls) -> tuple[str, float]:
    periods = controls.periods
    if periods is None:
        raise InputError("a line PERIODS=n must come before the histories.")
    if controls.layout and (column := controls.layout.card(0).overflow(text)):
        raise InputError(f"the digit in column {column} is outside the FORMAT. Line the record up with it.")
    values = controls.layout.values(text) if controls.layout else text.split()
    if values and len(values[0]) == periods:
        values = [*values[0], *values[1:]]
    history, rest = "".join(value or "0" for value in values[:periods]), values[periods:]
    if len(history) != periods or len(rest) > 1:
        raise InputError(f"expected {periods} codes and a count, but found '{text.strip()[:60]}'.")
    if not re.fullmatch("[01]*(20*)?", history):
        raise InputError(
            f"in the history '{history[:60]}', use 0 and 1, and 2 only for a last capture without release."
        )
    if not any(rest) and controls.layout and len(controls.layout.card(0).fields) not in (1, periods):
        raise InputError("the count is missing, or is not in the columns that the FORMAT gives it.")
    count = read_number(rest[0]) if any(rest) else 1.0
    return history.replace("2", "1"), -abs(count) if "2" in history else count


def write(histories: Histories) -> str:
    codes = histories.codes + np.uint8(ord("0"))
    lost = np.flatnonzero(histories.lost & (histories.last >= 0))
    codes[lost, histories.last[lost]] = ord("2")
    width = len(str(int(histories.counts.max()))) + 1
    records = (
        f"{history.tobytes().decode()}{count:{width}.0f}\n"
        for history, count in zip(codes.astype(np.uint8), histories.counts, strict=True)
    )
    periods = histories.occasions
    return f"TITLE=Capture histories\nPERIODS={periods}\nFORMAT=({periods}I1,I{width})\n{''.join(records)}"
