"""Random histories, written in random layouts, come back the same or are refused with the cause.

CMRCORE_LAYOUTS=20000 runs that many.
"""

import csv
import io
import os
import random
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

import openpyxl
import pandas as pd
import pytest

from cmrcore import InputError

ORDINALS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh"]


@dataclass
class Table:
    header: list
    rows: list
    intervals: list
    keys: dict = field(default_factory=dict)
    cause: str = ""  # what a refusal must say; a clean table has none, and is never refused
    has_header: bool = True

    def add(self, name, values, place=None):
        place = len(self.header) if place is None else place
        self.header.insert(place, name)
        for row, value in zip(self.rows, values, strict=True):
            row.insert(place, value)


def animals(rng, states):
    """Each animal's history and sex. Every occasion has a capture and a miss, and many animals recur."""
    occasions, letters = rng.randint(3, 7), "AB" if states else "1"
    histories = [letters[0] * occasions] * 4 + [
        letters[-1] + "0" * (occasions - 1),
        "0" * (occasions - 1) + letters[-1],
    ]
    for _ in range(rng.randint(8, 30)):
        history = "".join(rng.choice(letters) if rng.random() < 0.4 else "0" for _ in range(occasions))
        histories += [history] * bool(history.strip("0"))
    rng.shuffle(histories)
    mark = rng.choice(["A{:03}", "{}", "{:04}", "R-{}"]).format
    return {mark(number): (history, rng.choice("FM")) for number, history in enumerate(histories, 11)}


def times(rng, occasions, typed):
    """Labels of the occasions, their intervals, and the keys that they need."""
    steps = [rng.randint(1, 3) for _ in range(occasions - 1)]
    offsets = [sum(steps[:place]) for place in range(occasions)]
    kind, ones = rng.choice(["year", "date", "month", "word", "ordinal", "season"]), [1] * len(steps)
    if kind == "year":
        return [1997 + offset for offset in offsets], steps, {}
    if kind == "season":
        return [f"{2013 + offset}/{14 + offset}" for offset in offsets], steps, {}
    if kind == "date":
        days = [date(2020, 12, 25) + timedelta(offset) for offset in offsets]
        spelling = rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%d.%m.%Y"])
        return days if typed else [f"{day:{spelling}}" for day in days], steps, {}
    if kind == "month":
        months = [date(2020 + (9 + offset) // 12, (9 + offset) % 12 + 1, 1) for offset in offsets]
        spelling = rng.choice(["%b-%y", "%m/%Y", "%Y-%m", "%Y%m", "%B %Y"])
        return [f"{month:{spelling}}" for month in months], steps, {"dates": {"by": "month"}}
    if kind == "ordinal":
        return ORDINALS[:occasions], ones, {}
    word = rng.choice(["Session {}", "T{}", "occ{}", "visit_{}"])
    return [word.format(number + 1) for number in range(occasions)], ones, {}


def history_table(rng, truth, occasions, typed):
    joined = rng.choice(["", "", ","]).join
    rows = [[mark, joined(history), sex] for mark, (history, sex) in truth.items()]
    name = rng.choice(["ch", "CH", "Capture History", "history"])
    return Table([rng.choice(["id", "ID"]), name, "sex"], rows, [1] * (occasions - 1))


def wide_table(rng, truth, occasions, typed):
    labels, intervals, keys = times(rng, occasions, False)
    miss, capture = rng.choice([(0, 1), (0, 1), (None, 1), (None, "x"), ("no", "yes"), (False, True)])
    cell = {"0": miss, "1": capture} if "1" in next(iter(truth.values()))[0] else {"0": "0"}
    rows = [
        [mark, sex, *(cell.get(code, code) for code in history)] for mark, (history, sex) in truth.items()
    ]
    table = Table([rng.choice(["id", "Ring", "tag"]), "sex", *map(str, labels)], rows, intervals, keys)
    accident = rng.choice([None, None, "blank ids", "edge", "new year", "CH", "flag"])
    if accident == "blank ids":
        table.rows[0][0] = table.rows[1][0] = None
        table.add("year", [rng.choice([2001, 2002]) for _ in rows])
    elif accident == "edge" and "1" in cell:
        table.header[2:] = ["marked", *(f"recap{number}" for number in range(1, occasions))]
        table.keys, table.cause = {}, "columns: {occasions"
    elif accident == "new year":
        table.header[2:] = [f"week{(50 + number) % 52 + 1}" for number in range(occasions)]
        table.intervals, table.keys = [1] * (occasions - 1), {"columns": {"occasions": table.header[2:]}}
        if rng.random() < 0.5:
            table.keys, table.cause = {}, "columns: {occasions"
    elif accident == "CH":
        table.add("CH", [round(rng.uniform(20, 60), 1) for _ in rows], 1)
    elif accident == "flag":
        table.add("adult", [rng.randint(0, 1) for _ in rows], 1)
    return table


def long_table(rng, truth, occasions, typed):
    labels, intervals, keys = times(rng, occasions, typed)
    accident = rng.choice([None, None, "misses", "record", "no mark", "no date", "parts", "clock", "ringed"])
    codes = [(mark, place, code, sex) for mark, (ch, sex) in truth.items() for place, code in enumerate(ch)]
    has_states = any(code == "A" for _, _, code, _ in codes)
    codes = [each for each in codes if each[2] != "0" or accident == "misses"]
    if rng.random() < 0.5:
        rng.shuffle(codes)
    header = [rng.choice(["Ring", "animal_id", "Tag No"]), rng.choice(["date", "Date", "occasion"]), "sex"]
    table = Table(header, [[mark, labels[place], sex] for mark, place, _, sex in codes], intervals, keys)
    days = [
        datetime(2020, 12, 29, 9) + timedelta(2 * place, minutes=rng.randrange(600)) for _, place, *_ in codes
    ]
    if has_states:
        table.add("site", [code for _, _, code, _ in codes])
        table.keys |= rng.choice([{"encounters": "multistate"}, {"columns": {"state": "site"}}])
    if accident == "misses" and not has_states:
        answers = rng.choice([(0, 1), (False, True), ("no", "yes")])
        table.add(
            rng.choice(["detected", "seen", "y", "result"]), [answers[code != "0"] for _, _, code, _ in codes]
        )
    elif accident == "record":
        table.add("ID", [1, *range(1, len(codes))], 0)
    elif accident == "no mark":
        word = rng.choice(["No ID", "no tag", "unmarked", "?", None])
        table.rows += [[word, *row[1:]] for row in table.rows[:5]]
    elif accident == "no date":
        table.rows.append([table.rows[0][0], None, *table.rows[0][2:]])
    elif accident == "ringed":
        table.header[1] = "obs_date"
        table.add("year", [1990 + truth[mark][0].count("0") for mark, *_ in codes])
    if accident in ("parts", "clock", "ringed"):
        table.intervals = [2] * (occasions - 1)
        table.keys.pop("dates", None)
        for row, day in zip(table.rows, days, strict=True):
            row[1] = day.day if accident == "parts" else day if typed else f"{day:%d/%m/%Y %H:%M}"
    if accident == "parts":
        table.header[1], table.keys["dates"] = "Day", {"by": "day"}
        table.add("Month", [day.month for day in days])
        table.add("Year", [day.year for day in days])
    return table


def session_table(rng, truth, occasions, typed):
    """The first two occasions are of one session, and the others of the next."""
    places = [(2001, 1), (2001, 2), *((2003, night) for night in range(1, occasions - 1))]
    rows = [
        [places[place][0], mark, places[place][1], f"T{rng.randint(1, 9)}", sex]
        for place in range(occasions)
        for mark, (history, sex) in truth.items()
        if history[place] != "0"
    ]
    table = Table(["session", "id", "occasion", "trap", "sex"], rows, [0, 2] + [0] * (occasions - 3))
    if not typed and rng.random() < 0.5:
        table.has_header, table.keys = False, {"covariates": ["sex"]}
    if rng.random() < 0.3:
        table.cause = "columns: {session"
    else:
        table.keys["columns"] = {"session": "session"}
    return table


def as_text(rng, table):
    separator, out = rng.choice(",;\t"), io.StringIO()
    rows = [table.header] * table.has_header + table.rows
    if table.has_header and rng.random() < 0.2:
        rows = [[*[""] * (not number), *[number] * bool(number), *row] for number, row in enumerate(rows)]
    if table.has_header and rng.random() < 0.2:
        rows = [["Newts of the north pond"], [], *rows, []]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
    csv.writer(
        out, delimiter=separator, quoting=quoting, lineterminator=rng.choice(["\n", "\r\n"])
    ).writerows(rows)
    return out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def as_workbook(rng, table):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in [*[["Newts"], []] * rng.randint(0, 1), table.header, *table.rows]:
        book.active.append(row)
    book.save(out)
    return out.getvalue()


def as_parquet(rng, table):
    return pd.DataFrame(table.rows, columns=table.header).to_parquet()


@pytest.mark.parametrize("seed", range(int(os.environ.get("CMRCORE_LAYOUTS", 50))))
def test_random_layouts(read, seed):
    rng = random.Random(seed)
    layout = rng.choice([history_table, wide_table, wide_table, long_table, long_table, session_table])
    save = rng.choice([as_text, as_text, as_workbook, as_parquet])
    truth = animals(rng, layout is not session_table and rng.random() < 0.25)
    table = layout(rng, truth, len(next(iter(truth.values()))[0]), save is not as_text)
    content, case = save(rng, table), f"{save.__name__} {table.header} {table.rows[0]} {table.keys}"
    try:
        histories = read(content, **table.keys)
    except InputError as error:
        assert table.cause and table.cause in str(error), f"{case}: {error.message}"
        return
    found = sorted(zip(histories.text(), histories.variables["sex"], strict=True))
    assert found == sorted(truth.values()), case
    assert histories.intervals.tolist() == table.intervals, case
    again = read(content, **{**table.keys, **histories.plan})
    assert again.to_frame().equals(histories.to_frame()), case
    assert not any("no effect" in note.text for note in again.notes), case
