"""Each table has one right reading, or is refused with the keys that choose one."""

import io
from datetime import timedelta

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cmrformats.data_source import DataSource
from cmrformats.tabular.reading import read_table

SECR = "# Session ID Occasion Detector\nwet 1 1 A1\nwet 1 4 A2\nwet 2 2 A1\nwet 2 -4 B1\nwet 3 1 B2\n"
NIGHTS = "year,id,night\n2001,a,1\n2001,a,2\n2001,b,2\n2003,a,1\n2003,b,2\n"


def workbook(*rows, change=None):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if change:
        change(book)
    book.save(out)
    return out.getvalue()


def parquet(**columns):
    out = io.BytesIO()
    pq.write_table(pa.table(columns), out)
    return out.getvalue()


@pytest.mark.parametrize(
    ("content", "keys", "histories", "intervals"),
    [
        ("id,first,second,third\na,1,0,1\nb,0,1,0\n", {}, "101 010", [1, 1]),
        (
            "id,w51,w52,w1\na,1,0,0\nb,0,1,1\n",
            {"columns": {"occasions": ["w51", "w52", "w1"]}},
            "100 011",
            [1, 1],
        ),
        ("id,session\na,2015.1\na,2015.10\nb,2015.2\n", {}, "101 010", [1, 8]),
        ("id,date\na,Nov-20\na,Feb-21\nb,Dec-20\n", {"dates": {"by": "month"}}, "101 010", [1, 2]),
        ("id,season\na,fall\nb,spring\n", {"dates": {"labels": ["spring", "fall"]}}, "01 10", [1]),
        (
            "id,date,CH\na,1,0101\na,2,0101\nb,2,0011\n",
            {"columns": {"id": "id", "date": "date"}},
            "11 01",
            [1],
        ),
        ('"","V1","V2","V3"\n"a",1,0,1\n"b",0,1,0\n', {}, "101 010", [1, 1]),
        ('"ch" "sex"\n"7" "101" "F"\n"9" "010" "M"\n', {}, "101 010", [1, 1]),
        ("1 0 1 F\n0 1 0 M\n", {"occasions": 3, "covariates": ["sex"]}, "101 010", [1, 1]),
        ("a1,1,0,1\na2,0,1,NA\na3,0,1,0\n", {}, "101 01. 010", [1, 1]),
        ("0.0,1.0,1.0\n1.0,1.0,0.0\n", {}, "011 110", [1, 1]),
        ("0 2 1\n1 0 0\n", {}, "021 100", [1, 1]),
        ("0 2 1 1\n1 0 2 1\n", {}, "021 102", [1, 1]),
        ("id,year,kind\na,1,x\na,2,x\nb,2,x\nb,3,y\n", {"records": 'kind == "x"'}, "11 01", [1]),
        ("Pond newts\nid\tyear\n7\t1\n7\t2\n8\t2\n", {}, "11 01", [1]),
        ("0.0E+00,1,1,0\n1.0E+00,0,0,1\n", {}, "0110 1001", [1, 1, 1]),
        (SECR, {}, "1001 0101 1000", [1, 1, 1]),
        (NIGHTS, {"columns": {"session": "year"}}, "1110 0101", [0, 2, 0]),
        (
            "trip,id,date\nA,a,2021-05-01\nA,b,2021-05-03\nB,a,2021-05-12\n",
            {"columns": {"session": "trip"}},
            "101 010",
            [0, 10],
        ),
        ("id,year,site\na,1,N\na,2,S\nb,2,N\n", {"encounters": "multistate"}, "NS 0N", [1]),
        ("id,y1,y2\na,pond,river\nb,0,pond\n", {}, "pond,river 0,pond", [1]),
    ],
)
def test_readings(read, content, keys, histories, intervals):
    found = read(content, **keys)
    assert (" ".join(found.text()), found.intervals.tolist()) == (histories, intervals)


@pytest.mark.parametrize(
    "content", [NIGHTS.replace("night", "occasion"), "id,s1_1,s1_2,s3_1,s3_2\na,1,1,1,0\nb,0,1,0,1\n"]
)
def test_a_family_with_sessions_needs_no_keys(read, monkeypatch, content):
    monkeypatch.setattr(DataSource, "expects_sessions", True)
    histories = read(content)
    assert (histories.text().tolist(), histories.intervals.tolist()) == (["1110", "0101"], [0, 2, 0])


def test_a_negative_occasion_of_secr_is_a_loss(read):
    assert read(SECR).lost.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (NIGHTS.replace("night", "occasion"), {}, "columns: {session: year}"),
        ("id,date,seen\na,1,1\na,2,0\nb,3,1\nb,1,0\nc,4,1\n", {}, "columns: {detected: seen}"),
        ("0 2 1 3\n1 0 2 1\n", {}, "states or counts"),
        ("0,1,1,0\nx1,0,1,1\n1,1,0,0\n1,0,0,1\n", {}, "line 2: occasion 1 has 'x1'"),
        (NIGHTS, {"records": "year == 1999"}, "no row satisfies"),
        (
            workbook(["id", "y1", "y2"], ["a", 1, "#REF!"], ["b", None, 1]),
            {},
            "line 2: occasion 2 has '#REF!'",
        ),
    ],
    ids=lambda value: "workbook" if isinstance(value, bytes) else None,
)
def test_refusals(refusal, content, keys, message):
    assert message in refusal(content, **keys)


@pytest.mark.parametrize(
    ("content", "keys", "key"),
    [
        ("ch,x\n101,1\n011,0\n", {"sheet": "birds"}, "sheet"),
        ("ch,x\n101,1\n011,0\n", {"columns": {"fate": "x"}}, "columns.fate"),
        ("101 1;\n011 2;\n", {"columns": {"ch": "x"}}, "columns.ch"),
        ("101 1;\n011 2;\n", {"records": "x > 1"}, "records"),
    ],
)
def test_a_key_that_is_not_used_is_warned_of(read, warned, content, keys, key):
    assert f"`{key}` has no effect" in warned(read(content, **keys))


def test_states_spelt_alike_are_warned_of(read, warned):
    assert "North, north of the states" in warned(read("id,y1,y2\na,north,North\nb,0,south\n"))


def test_stored_numbers_ignore_the_decimal_mark(read):
    content = workbook(["ch", "mass"], ["101", 1.125], ["011", "2,5"])
    assert read(content, decimal=",").variables["mass"].tolist() == [1.125, 2.5]


def test_labels_keep_their_spelling(read):
    assert read("ch,plot\n101,4.1\n011,4.10\n", groups=["plot"]).group_labels == ["4.1", "4.10"]


def test_other_sheets_do_not_matter(read):
    def clutter(book):
        old = book.create_sheet("old")
        old.sheet_state = "hidden"
        for row in (["ch"], ["111"], ["001"]):
            old.append(row)

    content = workbook(["ch"], ["101"], ["011"], change=clutter)
    assert read(content).text().tolist() == ["101", "011"]
    content = workbook(["ch"], ["101"], change=lambda book: book.create_sheet("stray").cell(3, 16_384, "x"))
    assert read(content, sheet="Sheet").text().tolist() == ["101"]


def test_a_huge_duration_is_refused(refusal):
    def huge(book):
        book.active["B2"].value = 1e300

    assert "formatted as a date or duration" in refusal(
        workbook(["ch", "t"], ["101", timedelta(1)], change=huge)
    )


def test_odd_parquet_columns(read):
    histories = read(
        parquet(
            ch=["101", "011"],
            plot=pa.array([10, 2]).dictionary_encode(),
            far=pa.array([2_932_896, 0], pa.date32()),
            clock=pa.array([1, 2], pa.time64("ns")),
            zoned=pa.array([0, 86_400], pa.timestamp("s", "Mars/Olympus")),
        )
    )
    assert histories.variables["plot"].cat.categories.tolist() == ["2", "10"]
    assert histories.variables[["far", "zoned"]].to_numpy().tolist() == [[2_932_896, 0], [0, 1]]


def test_a_parquet_index_is_a_column(tmp_path):
    pd.DataFrame({"rain": [3.0, 4.0]}, pd.RangeIndex(1981, 1983, name="time")).to_parquet(tmp_path / "t")
    assert read_table(tmp_path / "t", bool)[0]["time"].tolist() == [1981, 1982]
