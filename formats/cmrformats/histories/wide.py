"""Tables with one row for each animal and one column for each occasion or date."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cmrcore.data.encounters import with_doubt_on_pairs
from cmrcore.data.histories import MISSED, NOT_SAMPLED, PRESENCE, Histories
from cmrcore.data.symbols import Coded, symbol_codes
from cmrcore.support.arrays import Flags
from cmrcore.support.messages import Note, listing, notice, warning
from cmrformats.data_source import DataSource
from cmrformats.histories.document import Document
from cmrformats.histories.matrix import NO_SAMPLING
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.plans.wide import header_schedule
from cmrformats.histories.schedule import Schedule
from cmrformats.histories.table import with_codes
from cmrformats.tabular import cells
from cmrformats.tabular.dates import is_date
from cmrformats.tabular.times import as_pairs

STATE = r"^[\pL\d][^,]*$"  # a comma would cut a history's text
_DOT = r"(?i)^(\.|n/?a)$"


def recognises(document: Document) -> bool:
    return document.plan.layout == "wide"


def read(document: Document) -> Histories:
    plan = document.plan
    columns = plan.roles["occasions"]
    times = header_schedule(plan, list(plan.times or map(str, range(1, len(columns) + 1))))
    if plan.source.expects_sessions and (pairs := as_pairs(plan.times or ())):
        said = notice("The first number in the name of an occasion is taken as the time of its session.")
        times = times._replace(times=np.array([session for session, _ in pairs], float), notes=[said])
    coded = _coded(plan)
    histories = with_codes(plan, Coded(_pooled(coded, times), coded.symbols))
    if all(time.isdecimal() and len(time) < 4 for time in plan.times or ()):
        histories = with_doubt_on_pairs(histories)
    return times.applied_to(histories.with_notes(*_remarks(plan, coded, times)))


def _coded(plan: Plan) -> Coded:
    table, columns = plan.table, plan.roles["occasions"]
    encoded = pa.concat_arrays([table.columns[name] for name in columns]).dictionary_encode()
    texts, which = encoded.dictionary, encoded.indices.to_numpy().reshape(len(columns), -1).T
    labels = _labels(texts, which, plan.source)
    for row, column in np.argwhere((labels == "")[which])[:1]:
        found = (
            f"occasion {column + 1} has '{texts[which[row, column]].as_py()[:30]}' under {columns[column]}."
        )
        states = "If it counts captures, state `encounters: live`; if it is a state, a multistate `family`."
        is_word = bool(cells.matches(texts, STATE)[which[row, column]])
        raise table.refusal(row, f"{found} Write 1, 0, or a dot for no sampling. {states * is_word}".strip())
    codes, symbols = symbol_codes(labels.tolist())
    return Coded(codes[which], symbols)


def _labels(texts: pa.Array, which: np.ndarray, source: DataSource) -> NDArray[np.object_]:
    """The code that each text stands for, or nothing. Where no cell says 0, an empty one or a dot does."""
    encounters = source.encounters
    seen, missed = cells.matches(texts, cells.SEEN), cells.matches(texts, cells.MISSED)
    unsampled, blank = cells.matches(texts, _DOT), cells.matches(texts, "^$")
    if encounters == "live":
        seen |= cells.matches(texts, r"^[1-9]\d*$")
    states = cells.matches(texts, STATE) & ~(seen | missed | cells.missing(texts))
    if encounters == "multistate" and cells.matches(texts, "^0$").any():
        states |= cells.matches(texts, r"(?i)^[nxy]$")
    labels = np.full(len(texts), "", object)
    # Beside 1, a family without states has met a count or a code of the user's own.
    barred = encounters == "live" or (source.expected_type == "live" and seen.any())
    if (
        states.any()
        and not barred
        and (encounters == "multistate" or _are_states(texts, states, seen, which))
    ):
        missed = cells.matches(texts, r"^0(\.0*)?$")
        states = cells.matches(texts, STATE) & ~cells.missing(texts)
        labels[states] = [text.removesuffix(".0") for text in texts.filter(states).to_pylist()]
    else:
        labels[seen] = "1"
    labels[unsampled] = "."
    labels[next(filter(np.any, (missed, blank)), unsampled)] = "0"
    return labels


def _are_states(texts: pa.Array, odd: Flags, seen: Flags, which: np.ndarray) -> bool:
    """An odd cell or row among many captures is a slip, and a date is no state."""
    rows = np.count_nonzero(odd[which].any(axis=1))
    is_slip = seen.any() and rows <= max(1, np.count_nonzero(seen[which]) / 50)
    return not is_slip and not any(map(is_date, texts.filter(odd)[:50].to_pylist()))


def _pooled(coded: Coded, times: Schedule) -> NDArray[np.int8]:
    """Of several states in one occasion, the earliest is kept."""
    pooled = np.full((len(coded.codes), len(times.times)), NOT_SAMPLED, np.int8)
    for column, occasion in enumerate(times.occasion):
        if occasion >= 0:
            earlier = pooled[:, occasion]
            pooled[:, occasion] = np.where(earlier > 0, earlier, np.maximum(earlier, coded.codes[:, column]))
    pooled[:, ~np.isin(np.arange(len(times.times)), times.occasion)] = MISSED
    return pooled


def _remarks(plan: Plan, coded: Coded, times: Schedule) -> Iterator[Note]:
    columns = plan.roles["occasions"]
    yield notice(f"The occasions come from the {len(columns)} columns {listing(columns)}.")
    if plan.times is None and plan.source.intervals is None:
        yield notice("Their names give no times, so they are taken as 1 apart. `intervals` changes that.")
    if outside := [name for name, occasion in zip(columns, times.occasion, strict=True) if occasion < 0]:
        yield warning(f"The columns {listing(outside)} fall in no occasion, and are left out.")
    if coded.symbols != PRESENCE and len(set(times.occasion)) < len(columns):
        yield notice("An animal that is seen in several states on one occasion takes the earliest.")
    yield from _doubts_on_codes(plan, coded)


def _doubts_on_codes(plan: Plan, coded: Coded) -> Iterator[Note]:
    columns = [plan.table.columns[name] for name in plan.roles["occasions"]]
    spellings = {text.upper() for column in columns for text in column.unique().to_pylist()}
    counts = {text for text in spellings if text.isdecimal() and text.lstrip("0") not in ("", "1")}
    for pair in ({"0", "N"}, {"X", "Y"}, {"1", "X"}, {"1", "9"}, {"1", "99"}):
        if pair <= spellings and counts <= pair and coded.symbols == PRESENCE:
            said = (
                f"{' and '.join(sorted(pair))} are read as the same. If one means no sampling, write a dot."
            )
            yield warning(f"{said} If they are states, state `encounters: multistate`.")
    if counts and "1" in coded.symbols and coded.symbols != PRESENCE and not plan.source.expected_type:
        said = f"The codes {listing(coded.symbols)} are read as states. If they count captures, state"
        yield notice(f"{said} `encounters: live`. If one means no sampling, write a dot.")
    if (coded.codes == NOT_SAMPLED).any():
        yield NO_SAMPLING
    elif any(re.match(_DOT, text) for text in spellings):
        yield warning(
            "No cell says 0, so NA or a dot is read as not caught. "
            "If some mean no sampling, write 0 in the others."
        )
    if plan.table.hides_errors and "" in spellings:
        yield warning("In this kind of workbook an error cell looks empty, so like a miss. Save it as xlsx.")
