"""Tables with one row for each capture: an id, a date, and perhaps a session, a state and a fate."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from cmrcore.data.histories import MISSED, NOT_SAMPLED, PRESENCE, SEEN, Histories
from cmrcore.data.symbols import Coded, symbol_codes
from cmrcore.support.arrays import Flags
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.histories.animals import animals_of, first_values
from cmrformats.histories.capture_times import capture_schedule, negative_occasions
from cmrformats.histories.document import Document
from cmrformats.histories.fates.outcomes import FOUND_DEAD
from cmrformats.histories.plans import names
from cmrformats.histories.plans.detection import detections
from cmrformats.histories.plans.marks import marked_rows
from cmrformats.histories.plans.periods import date_cells
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.table import with_codes
from cmrformats.histories.wide import STATE
from cmrformats.tabular import cells
from cmrformats.tabular.grid import check_size

_LOST = ("dead", "died", "killed", "removed", "lost", "not released")
_MENTIONS_DEATH = rf"{FOUND_DEAD}|(?i)\b(dead|died|killed|mortality|euthani[sz]ed)\b"
_MOST_CODES = 10


def recognises(document: Document) -> bool:
    return document.plan.layout == "long"


def read(document: Document) -> Histories:
    return read_captures(document.plan)


def read_captures(plan: Plan) -> Histories:
    plan = _dated(plan)
    if plan.source.expected_type == "live-dead" or plan.source.died:
        from cmrformats.histories.fates.recoveries import read_encounters

        return read_encounters(_identified(plan))
    plan, times = capture_schedule(plan, _identified)
    inside = times.occasion >= 0
    plan = plan.without(~inside, "fall in no occasion")
    animal, marks = animals_of(plan)
    check_size(len(marks), len(times.times), plan.table.file)
    codes, symbols = _row_codes(plan)
    rows = pd.DataFrame(
        {"animal": animal, "occasion": times.occasion[inside], "moment": times.moment[inside], "code": codes}
    ).assign(fate=_fates(plan))
    coded = Coded(_animal_codes(rows, len(marks), len(times.times)), symbols)
    lost, notes = _losses(rows, plan)
    notes += [*_doubtful_ids(rows, marks, plan), *_doubtful_codes(rows, plan)]
    animals = first_values(plan, np.lexsort([times.moment[inside], codes <= 0, animal]), animal)
    return times.applied_to(with_codes(animals, coded, np.where(lost, -1.0, 1.0)).with_notes(*notes))


def _dated(plan: Plan) -> Plan:
    for role in ("date", "session"):
        if role in plan.roles:
            plan = plan.without(cells.missing(date_cells(plan.table, plan.roles[role])), f"have no {role}")
    return plan


def _identified(plan: Plan) -> Plan:
    ids = plan.mark
    column = plan.table.columns[ids]
    for row in np.flatnonzero(cells.matches(column, r"^\d[.,]\d+E\+\d\d$"))[:1]:
        message = f"a spreadsheet has turned the id into the number {column[row]}, losing its last digits."
        raise plan.table.refusal(row, f"{message} Go back to the original, and store the ids as text.")
    return plan.without(~marked_rows(plan, ids), "have no id")


def _row_codes(plan: Plan) -> Coded:
    table, detected, state = plan.table, plan.column("detected"), plan.column("state")
    codes = np.full(len(table.lines), SEEN, np.int8)
    if detected:
        column = table.columns[detected]
        caught, missed = detections(column)
        unsampled = cells.missing(column) & ~cells.matches(column, cells.ERROR)
        for row in np.flatnonzero(~(caught | missed | unsampled))[:1]:
            message = (
                f"'{column[row].as_py()[:30]}' under {detected} does not say whether the animal was caught."
            )
            raise table.refusal(row, f"{message} Write 1, 0, or NA for no sampling.")
        codes = np.select([caught, missed], [SEEN, MISSED], NOT_SAMPLED).astype(np.int8)
    return _with_states(plan, state, codes) if state else Coded(codes, PRESENCE)


def _with_states(plan: Plan, state: str, codes: np.ndarray) -> Coded:
    """Without a column for detection, the state 0 is a miss."""
    column, caught = plan.table.columns[state], codes == SEEN
    unfit = cells.missing(column) | ~cells.matches(column, STATE)
    is_zero = cells.matches(column, "^0$") & ("detected" in plan.roles)
    for row in np.flatnonzero(caught & (unfit | is_zero))[:1]:
        message = f"the state of this capture is '{column[row].as_py()[:30]}'. Give each capture a word or a"
        raise plan.table.refusal(row, f"{message} number other than 0, such as U for an unknown state.")
    encoded = column.filter(caught).dictionary_encode()
    states, symbols = symbol_codes(encoded.dictionary.to_pylist())
    codes[caught] = states[encoded.indices.to_numpy()]
    return Coded(codes, symbols)


def _animal_codes(rows: pd.DataFrame, animals: int, occasions: int) -> np.ndarray:
    """A capture beats a miss, which beats no sampling. Of several states, the earliest is kept."""
    ranked = rows.iloc[np.lexsort([rows["moment"], -np.sign(rows["code"])])]
    kept = ranked.drop_duplicates(["animal", "occasion"])
    codes = np.zeros((animals, occasions), np.int8)
    codes[kept["animal"], kept["occasion"]] = kept["code"]
    return codes


def _doubtful_codes(rows: pd.DataFrame, plan: Plan) -> Iterator[Note]:
    if (rows["code"] == NOT_SAMPLED).any():
        yield warning(
            f"A missing value of '{plan.column('detected')}' is read as no sampling, which differs from 0."
        )
    if "state" not in plan.roles:
        return
    if (rows["code"] == MISSED).any() and "detected" not in plan.roles:
        yield warning("The state 0 is read as not seen. If it is a state, give it another name.")
    states = rows[rows["code"] > 0].drop_duplicates(["animal", "occasion", "code"])
    if len(lines := plan.table.lines[states.index[states.duplicated(["animal", "occasion"])]]):
        where = f"{plan.table.file}, line {listing(lines)}"
        yield warning(f"{where}: the animal has another state on the same occasion. The earliest is used.")


def _fates(plan: Plan) -> pd.Series:
    column = plan.column("fate")
    if column is None and plan.source.lost:
        message = "name the column that holds these values: `columns: {fate: NAME}`."
        raise InputError(message, key=("data", "lost"))
    texts = plan.table.columns[column] if column else pa.repeat("", len(plan.table.lines))
    fates: pd.Series = texts.to_pandas().str.casefold()
    return fates


def _losses(rows: pd.DataFrame, plan: Plan) -> tuple[Flags, list[Note]]:
    stated, caught = plan.source.lost, rows["code"] > 0
    values = _LOST if stated is None else [value.casefold() for value in stated]
    signed = negative_occasions(plan)
    ended = (rows["fate"].isin(values) | signed) & caught
    last = rows["moment"].where(caught).groupby(rows["animal"]).transform("max")
    for row in np.flatnonzero(ended & (rows["moment"] < last))[:1]:
        mark, fate = plan.table.columns[plan.mark][row], rows["fate"][row] or "dead"
        message = f"the animal '{mark}' is '{fate}' here, but is caught later."
        raise plan.table.refusal(row, f"{message} Correct its id, date or fate.")
    notes, met = [], set(rows["fate"][caught].unique())
    others = sorted(fate for fate in met - set(_LOST) if not re.fullmatch(names.LIVE_EVENT, fate))
    if stated is None and others:
        notes.append(
            warning(f"The fates {listing(others)} are taken as released; `lost` lists those that are not.")
        )
    if stated is not None and (absent := sorted(set(values) - met)):
        notes.append(warning(f"No row has the fate {listing(absent)}, which is listed under `lost`."))
    if found := sorted(met & set(values)):
        notes.append(notice(f"The fate {listing(found)} is taken as caught alive but not released."))
    if stated is None and cells.matches(pa.array(sorted(met), pa.string()), FOUND_DEAD).any():
        said = "The dead count as captures. If they were found dead between occasions, use family burnham"
        notes.append((warning if others else notice)(f"{said}, or leave them out with `records`."))
    flags = [] if "fate" in plan.roles else _flags_of_loss(plan, rows, (rows["moment"] >= last).to_numpy())
    for flag in flags[:1]:
        said = (
            f"'{flag}' is an ordinary variable, and every row is taken as a live release. If it marks deaths,"
        )
        notes.append(
            warning(f"{said} state `columns: {{fate: {flag}}}`, and their value under `lost` or `died`.")
        )
    if signed.any():
        notes.append(notice("A negative occasion is taken as a capture without release, as in secr."))
    return ended.groupby(rows["animal"]).any().to_numpy(), notes


def _flags_of_loss(plan: Plan, rows: pd.DataFrame, is_last: Flags) -> list[str]:
    """By its name or its words, or because one answer ends more histories than chance would."""
    chance = pd.Series(is_last).groupby(rows["occasion"]).transform("mean").to_numpy()
    found = []
    for name in plan.free:
        values = (column := plan.table.columns[name]).unique()
        yes, no, unknown = (cells.matches(values, each) for each in (cells.SEEN, cells.MISSED, cells.EMPTY))
        dead = values.filter(cells.matches(values, _MENTIONS_DEATH)).to_pylist()
        if (dead and is_last[cells.among(column, dead)].mean() > 0.9) or (
            names.is_called(name, names.LOSS) and not (no | unknown).all()
        ):
            found.append(name)
        elif (yes | no | unknown).all():
            answers = (cells.matches(column, each) for each in (cells.SEEN, cells.MISSED))
            found += [name for given in answers if is_last[given].all() and chance[given].prod() < 0.01]
            if names.is_called(name, names.RELEASE) and no.any():
                found += [name] * bool(is_last[cells.matches(column, cells.MISSED)].all())
        elif names.is_called(name, names.CONDITION) and len(values) <= _MOST_CODES:
            answers = (cells.among(column, [code]) for code in values.to_pylist())
            found += [name for given in answers if is_last[given].all() and chance[given].prod() < 0.01]
    return found


def _doubtful_ids(rows: pd.DataFrame, marks: pd.Index, plan: Plan) -> Iterator[Note]:
    first = [fate for fate in rows["fate"].unique() if re.fullmatch(names.MARKING, fate)]
    marking = rows["moment"].where(rows["fate"].isin(first)).groupby(rows["animal"]).transform("min")
    if (early := ((rows["moment"] < marking) & (rows["code"] > 0)).to_numpy()).any():
        where = f"{plan.table.file}, line {listing(plan.table.lines[early])}"
        yield warning(f"{where}: the animal is seen before it was marked. The row is kept.")
    plain = marks.str.casefold().str.replace(r"^['0]+|\.0$| ?([?*]+|\((r|n|re\w+|new)\))$", "", regex=True)
    plain = plain.str.replace(r"([a-z])[-_ ]+(\d)", r"\1\2", regex=True)
    plain = plain.str.replace(r"^(\w{3})[. ](\w{7,})$", r"\1\2", regex=True)  # as readers print a PIT tag
    if len(alike := marks[plain.duplicated(keep=False)]):
        said = f"The ids {listing(alike)} differ only in letter case, spacing, leading zeros or a remark"
        yield warning(f"{said}, but are kept apart.")
