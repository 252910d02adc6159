"""Tables with one row for each capture: an id, a date and perhaps a fate."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cmrcore.data.frames import history_texts
from cmrcore.data.histories import SEEN, Histories
from cmrcore.support.arrays import Flags, Integers
from cmrcore.support.messages import InputError, Note, listing, notice, warning
from cmrformats.histories.document import USUAL_NAMES, Document
from cmrformats.histories.schedule import Schedule, schedule
from cmrformats.histories.table import with_histories
from cmrformats.tabular import cells
from cmrformats.tabular.dates import is_date, parse_dates
from cmrformats.tabular.grid import Grid, check_size

_LOST = ("dead", "died", "killed", "removed", "lost", "not released")
_MARKED = ("ringed", "banded", "tagged", "marked", "new")
_NO_MARK = r"(?i)^([-?]+|none|unknown|un(marked|ringed|banded|tagged))$"
_RELEASED = ("", "released", "alive", "seen", "resighted", "caught", "captured", "recaptured", *_MARKED)


def recognises(document: Document) -> bool:
    return None not in (document.column("id"), document.column("date"))


def read(document: Document) -> Histories:
    ids, dates, fate = _id_column(document), document.column("date"), document.column("fate")
    if ids is None or dates is None:
        raise InputError(
            "name the columns of a table of captures: `columns: {id: NAME, date: NAME}`.", document.name
        )
    table = _identified(document.table, ids).noting(
        notice(f"The column '{ids}' tells the animals apart, and '{dates}' dates their captures.")
    )
    plan, moment = _schedule(table, dates, document)
    inside = plan.occasion >= 0
    table, occasion, moment = (
        _without(table, ~inside, "fall in no occasion"),
        plan.occasion[inside],
        moment[inside],
    )

    animal, names = pd.factorize(table.columns[ids].to_pandas(), sort=True)
    check_size(len(names), len(plan.times), table.file)
    codes = np.zeros((len(names), len(plan.times)), np.int8)
    codes[animal, occasion] = SEEN
    fates = _fates(table, fate, document.source.lost)
    captures = pd.DataFrame({"animal": animal, "moment": moment, "fate": fates})
    lost, notes = _losses(captures, table, ids, document.source.lost)
    notes += _doubtful_ids(captures, names, table)

    animals = _first_values(table, np.lexsort([moment, animal]), animal, ignored={dates, fate})
    given = {"ch": history_texts(codes), "freq": np.where(lost, -1.0, 1.0)}
    histories = with_histories(animals, document, given, {dates, fate or dates}, "live")
    return plan.applied_to(histories.with_notes(*notes))


def _id_column(document: Document) -> str | None:
    """The first usual one in which some ids recur. One in which none does may only number the rows."""
    table = document.table
    usual = () if document.source.columns.id else filter(None, map(table.find, USUAL_NAMES["id"]))
    return next((name for name in usual if not table.is_distinct(name)), document.column("id"))


def _identified(table: Grid, ids: str) -> Grid:
    column = table.columns[ids]
    for row in np.flatnonzero(cells.matches(column, r"^\d[.,]\d+E\+\d\d$"))[:1]:
        message = f"a spreadsheet has turned the id into the number {column[row]}, losing its last digits."
        raise table.refusal(row, f"{message} Go back to the original, and store the ids as text.")
    if table.is_distinct(ids):
        said = f"No value of '{ids}' recurs, so there is no recapture. If another column holds the marks"
        table = table.noting(warning(f"{said}, name it with `columns: {{id: NAME}}`."))
    return _without(table, cells.missing(column) | cells.matches(column, _NO_MARK), "have no id")


def _without(table: Grid, rows: Flags, reason: str) -> Grid:
    if rows.all():
        raise InputError(f"all the rows {reason}.", table.file)
    if not rows.any():
        return table
    said = f"{table.file}, line {listing(table.lines[rows])}: these rows {reason}, and are left out."
    return table.take(np.flatnonzero(~rows)).noting(warning(said))


def _schedule(table: Grid, dates: str, document: Document) -> tuple[Schedule, Integers]:
    """Each row's occasion, and a number that puts the rows in order of time."""
    spelling, distinct = pd.factorize(table.columns[dates].to_pandas())
    texts, rule = list(distinct), document.source.dates

    def refusal(place: int, message: str) -> InputError:
        return table.refusal(int(np.argmax(spelling == place)), message)

    plan = schedule(texts, rule, refusal)
    moment = plan.occasion
    if is_date(texts[0]):
        moment = np.array([day.toordinal() for day in parse_dates(texts, rule.order, refusal)])
    elif (years := table.find("year")) and years != dates:
        _check_times_pass_years(table, dates, years, moment[spelling])
    return plan._replace(occasion=plan.occasion[spelling]), moment[spelling]


def _check_times_pass_years(table: Grid, dates: str, years: str, moment: Integers) -> None:
    """A day or session that is numbered anew in each year would mix the years up."""
    order = np.lexsort([-(year := cells.numbers(table.columns[years])), moment])
    for row in order[1:][np.diff(year[order]) < 0][:1]:
        raise table.refusal(
            row,
            f"'{dates}' starts again in each year, so {table.columns[dates][row]} is not a date. "
            f"Give whole dates, or make each year an occasion with `columns: {{date: {years}}}`.",
        )


def _fates(table: Grid, column: str | None, stated: list[str] | None) -> pd.Series | str:
    if column is None and stated:
        raise InputError(
            "name the column that holds these values: `columns: {fate: NAME}`.", key=("data", "lost")
        )
    return "" if column is None else table.columns[column].to_pandas().str.casefold()


def _losses(
    captures: pd.DataFrame, table: Grid, ids: str, stated: list[str] | None
) -> tuple[Flags, list[Note]]:
    values = _LOST if stated is None else [value.casefold() for value in stated]
    ended = captures["fate"].isin(values)
    last = captures.groupby("animal")["moment"].transform("max")
    for row in np.flatnonzero(ended & (captures["moment"] < last))[:1]:
        message = (
            f"the animal '{table.columns[ids][row]}' is '{captures['fate'][row]}' here, but is caught later."
        )
        raise table.refusal(row, f"{message} Correct its id, date or fate.")
    notes, met = [], set(captures["fate"].unique())
    if stated is None and (others := sorted(met - {*_LOST, *_RELEASED})):
        notes.append(
            warning(f"The fates {listing(others)} are taken as released; `lost` lists those that are not.")
        )
    if stated is not None and (absent := sorted(set(values) - met)):
        notes.append(warning(f"No row has the fate {listing(absent)}, which is listed under `lost`."))
    if ended.any():
        notes.append(
            notice(
                f"The fate {listing(sorted(met & set(values)))} is taken as caught alive but not released."
            )
        )
    return ended.groupby(captures["animal"]).any().to_numpy(), notes


def _doubtful_ids(captures: pd.DataFrame, names: pd.Index, table: Grid) -> Iterator[Note]:
    marking = (
        captures["moment"].where(captures["fate"].isin(_MARKED)).groupby(captures["animal"]).transform("min")
    )
    if (early := (captures["moment"] < marking).to_numpy()).any():
        where = f"{table.file}, line {listing(table.lines[early])}"
        yield warning(f"{where}: the animal is seen before it was marked. The row is kept.")
    if len(alike := names[names.str.casefold().str.lstrip("0").duplicated(keep=False)]):
        yield warning(
            f"The ids {listing(alike)} differ only in letter case or leading zeros, but are kept apart."
        )


def _first_values(table: Grid, order: Integers, animal: Integers, ignored: set[str | None]) -> Grid:
    """One row for each animal, with the earliest value that each column has for it."""
    first = order[np.unique(animal[order], return_index=True)[1]]
    columns, changing = {}, []
    for name, column in table.columns.items():
        known = order[~cells.missing(column)[order]]
        having, earliest = np.unique(animal[known], return_index=True)
        rows = first.copy()
        rows[having] = known[earliest]
        columns[name] = column.take(rows)
        if name not in ignored and not column.take(known).equals(columns[name].take(animal[known])):
            changing.append(name)
    notes = [
        notice(f"{listing(changing)} may change between an animal's captures; the earliest value is used.")
    ]
    return replace(table, columns=columns, lines=table.lines[first]).noting(*notes[: len(changing)])
