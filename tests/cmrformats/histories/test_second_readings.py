"""Tables that suit another reading: each is read rightly, refused with the keys, or warned of."""

import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cmrformats.data_source import DataSource
from cmrformats.tabular.reading import read_table

HISTORIES = ["101101", "110010", "100001", "011011", "010100", "001001", "000110", "000010"] * 3
CAPTURES = [(n, t) for t in range(6) for n, history in enumerate(HISTORIES) if history[t] == "1"]
STEPS = [(n, t, int(h[t])) for n, h in enumerate(HISTORIES) for t in range(h.find("1"), h.rfind("1") + 1)]


def table(header, rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [header.split(), *rows] if row)


def long(header, row, *more):
    return table(header, [*(row(n, t) for n, t in CAPTURES), *more])


def wide(header, before=lambda n: [n], *more, separator=","):
    return table(header, [*([*before(n), *history] for n, history in enumerate(HISTORIES)), *more], separator)


def long_tags():
    out, tags = io.BytesIO(), [985121012345678900 + n for n, _ in CAPTURES]
    pq.write_table(pa.table({"tag": [*tags, None], "year": [*(2001 + t for _, t in CAPTURES), 2001]}), out)
    return out.getvalue()


READ = {
    "misses up to the last capture": table("id year found", [(n, 2001 + t, x) for n, t, x in STEPS]),
    "a flag that is no detection": long("id year pregnant", lambda n, t: (n, 2001 + t, (n + t) % 2)),
    "released, as all were": wide("id released y1 y2 y3 y4 y5 y6", lambda n: [n, 1]),
    "two short series of numbers": wide("id t1 t2 s1 s2 s3 s4 s5 s6", lambda n: [n, n % 5, n % 7]),
    "coordinates": long("id year x y", lambda n, t: (n, 2001 + t, t, n * t % 4)),
    "October as a number": long("id date", lambda n, t: (n, round(2015.07 + t / 100, 2))),
    "totals without a label": wide("id y1 y2 y3 y4 y5 y6", lambda n: [n], ["", 9, 9, 9, 9, 12, 12]),
    "the header of pandas": wide("0 1 2 3 4 5", lambda n: []),
    "row names and a 0/1 sex": wide("sex y1 y2 y3 y4 y5 y6", lambda n: [f"b{n}", n % 2], separator=" "),
    "a matrix with numbered rows": wide("", lambda n: [1001 + n], separator=" "),
    "a year as secr's session": table("", [(2001, n, t + 1, n % 7) for n, t in CAPTURES], " "),
    "a fate beside the occasions": wide("id start end fate s1 s2 s3 s4 s5 s6", lambda n: [n, 2, 6, "dead"]),
    "times of day": long("id year start end status", lambda n, t: (n, 2001 + t, 800, 900, "alive")),
    "long tags beside a null": long_tags(),
}


@pytest.mark.parametrize("name", READ)
def test_readings(read, name):
    histories = read(READ[name])
    assert (sorted(histories.text()), set(histories.intervals)) == (sorted(HISTORIES), {1})


def test_a_state_does_not_hide_the_misses(read):
    content = table("id year site seen", [(n, 2001 + t, "A", x) for n, t, x in STEPS])
    found = read(content, columns={"state": "site"}).text()
    assert sorted(text.replace("A", "1") for text in found) == sorted(HISTORIES)


def test_stated_states_may_be_n_and_y(read):
    assert read("id,y1,y2\na,N,Y\nb,0,N\n", encounters="multistate").text().tolist() == ["NY", "0N"]


def test_a_stated_order_of_codes_is_kept(read):
    names = "1015 1115 1215 0115 0215 0315"
    assert read(wide(f"id {names}"), columns={"occasions": names.split()}).text().tolist() == HISTORIES


def test_a_date_in_parts_starts_with_its_year(refusal):
    content = long("id d m y", lambda n, t: (n, 13 + t, 5, 19))
    assert "List the year first" in refusal(content, columns={"date": ["d", "m", "y"]})


REFUSED = {
    "1015, 1115": wide("id 1015 1115 1215 0115 0215 0315"),
    "so do s1, s2": wide("id x1 x2 s1 s2 s3 s4 s5 s6", lambda n: [n, n % 2, n // 2 % 2]),
    "only the recaptures": long("id date resight_date", lambda n, t: (n, "2001-05-01", f"{2002 + t}-05-01")),
    "each breeding_season": long("id occasion breeding_season", lambda n, t: (n, t % 3 + 1, t // 3)),
    "each session": long("id occasion month session", lambda n, t: (n, t % 3 + 1, t // 2, t // 3)),
    "line 2: occasion 2 has '-'": wide("id y1 y2 y3 y4 y5 y6").replace(",0", ",-"),
    "t50, t51": wide("id t50 t51 t52 t1 t2 t3"),
    "Q3_19, Q4_19": wide("id Q3_19 Q4_19 Q1_20 Q2_20 Q3_20 Q4_20"),
    "May, June": wide("id year May June July Aug Sept Oct", lambda n: [max(n, 1), 2001]),
    "line 26: occasion 1 has 'y1'": wide("id y1 y2 y3 y4 y5 y6") + "id,y1,y2,y3,y4,y5,y6\n",
    "line 62: '9999' is not a year": long("id year", lambda n, t: (n, 2001 + t), (3, 9999)),
    "each stint": long("id stint night", lambda n, t: (n, f"{2011 + t // 3}/{12 + t // 3}", t % 3 + 1)),
    "{id: ring}": long("id ring year", lambda n, t: (CAPTURES.index((n, t)) % 13, f"X{n}", 2001 + t)),
}


@pytest.mark.parametrize("said", REFUSED)
def test_refusals(refusal, said):
    assert said in refusal(REFUSED[said])


WARNED = {
    "1900-01-01 lies far": long("id date", lambda n, t: (n, f"2019-05-1{t}"), (3, "1900-01-01")),
    "a month and a day": long("id date", lambda n, t: (n, (528, 530, 601, 603, 605, 607)[t])),
    "ids 0 is taken as one": long("id year", lambda n, t: (f"A{n}", 2001 + t), (0, 2001), (0, 2003)),
    "and 'ring' 36": long("tag ring year", lambda n, t: (f"T{n}" + "b" * (n < t - 2), f"R{n}", 2001 + t)),
    "swapped": long("id date", lambda n, t: (n, f"2019-{10 + t}-05" if t < 3 else f"{10 + t}/05/2019")),
    "transpose": table("year 101 102 103 104", [(2001, 1, 0, 1, 0), (2002, 1, 1, 0, 0), (2003, 0, 1, 1, 1)]),
    "0 and N are read as the same": table("id y1 y2", [(1, "N", "Y"), (2, 0, "Y")]),
    "pairs of live and dead": table("V1 V2 V3 V4", ["1100", "1011", "1010", "0011", "0010"]),
    "A 1, A1": long("id year", lambda n, t: (f"A{n}", 2001 + t), ("A 1", 2006)),
    "two values of 'site'": long("site id year", lambda n, t: (n // 12, n % 12, 2001 + t)),
    "whatever the 'visit'": long("year visit id", lambda n, t: (2001 + t // 3, t % 3 + 1, n)),
    "{session: block}": table("id block occ", [(n, t // 3, t % 3 + 1) for n, t in sorted(CAPTURES)]),
    "{fate: dead}": long("id year dead", lambda n, t: (n, 2001 + t, int(t == 5))),
    "column hatchery": wide("id hatchery d1 d2 d3 d4 d5 d6", lambda n: [n, 1]),
    "`from: long`": long("id year ch", lambda n, t: (n, 2001 + t, HISTORIES[n])),
    "6 occasions, counts": table("", [(*history, 20 + n) for n, history in enumerate(HISTORIES)]),
    "{date: occasion}`, or": long("id date occasion", lambda n, t: (n, f"2019-0{t + 1}-1{n % 3}", t + 1)),
    "{date: occasion}`.": long("id date occasion", lambda n, t: (n, f"2019-05-1{t // 2}", t + 1)),
    "a session's number": long("id session", lambda n, t: (n, 201901 + t // 3 * 100 + t % 3)),
    "a day of a month": long("id date", lambda n, t: (n, f"{('May', 'Jun')[t // 3]}-2{t % 3}")),
    "{fate: MORTAL}": long("id year MORTAL", lambda n, t: (n, 2001 + t, "NY"[t == 5])),
    "If 'round' is a period": long("id occasion round", lambda n, t: (n, t + 1, n % 2 + t % 2), (0, 6, 3)),
    "If 'winter' is a period": table("id winter occ", [(1, 1, 1), (2, 2, 1), (3, 1, 2), (1, 2, 2)]),
    "{session: wave}": table(
        "id wave night", [(n, "AB"[t // 3], t % 3 + 1) for n, t in sorted(CAPTURES, key=lambda c: c[1] % 3)]
    ),
    "{detected: signal}": table("id year signal", [(n, 2001 + t, x) for n, t, x in STEPS if x or n % 3]),
    "in R it is 2019-04-14": long("id date", lambda n, t: (n, 18000 + t)),
    "has dots but no 0": table("ch", [[history.replace("0", ".")] for history in HISTORIES]),
    "1 and X are read as the same": wide("id y1 y2 y3 y4 y5 y6", lambda n: [n], [99, 1, "X", 0, 0, 1, 0]),
    "{detected: pa}": table("id year pa", [(n, 2001 + t, "AP"[x]) for n, t, x in STEPS if x or n % 3]),
    "{detected: hits}": table(
        "id year hits", [(n, 2001 + t, x * (t + 1)) for n, t, x in STEPS if x or n % 3]
    ),
    "whatever 'absent' says": long("id year absent", lambda n, t: (n, 2001 + t, 0), (6, 2006, 1)),
    "{fate: type}": long("id year type", lambda n, t: (n, 2001 + t, "retrap"), (6, 2006, "recovery")),
    "{fate: well}": long(
        "id year well", lambda n, t: (n, 2001 + t, int(t < HISTORIES[n].rfind("1") or t == 5))
    ),
    "A1, A1?": long("id year", lambda n, t: (f"A{n}", 2001 + t), ("A1?", 2006)),
    "3D9.1C2D101, 3D91C2D101": long(
        "pit year", lambda n, t: (f"3D9.1C2D1{n:02}", 2001 + t), ("3D91C2D101", 2006)
    ),
    "B1 has A1 under 'old_ring'": long(
        "ring old_ring year", lambda n, t: (f"A{n}", "", 2001 + t), ("B1", "A1", 2006)
    ),
    "two values of 'colour'": long("colour tag year", lambda n, t: ("RGB"[n // 8], n % 8, 2001 + t)),
    "under 'year_ringed' are lost": long("ring year_ringed year", lambda n, t: (n, 2000, 2001 + t)),
    "past midnight": long(
        "id date", lambda n, t: (n, f"2019-05-{10 + 2 * t + n % 2} {('11:15 PM', '12:30 AM')[n % 2]}")
    ),
    "such as 1516": long("id season", lambda n, t: (n, f"{15 + t}{16 + t}")),
    "such as 1910": long("id session", lambda n, t: (n, (1910, 1911, 1912, 2001, 2002, 2003)[t])),
    "'ring' repeats an earlier one in 12": wide("ring y1 y2 y3 y4 y5 y6", lambda n: [n % 12]),
    "starts again on line 29": long("id night", lambda n, t: (n, t % 3 + 1)),
    "O is rare": table("ch", [[history] for history in [*HISTORIES, "10O001"]]),
}


@pytest.mark.parametrize("said", WARNED)
def test_warnings(read, warned, said):
    assert said in warned(read(WARNED[said]))


QUIET = {
    "an occasion for each date": long("id date occasion", lambda n, t: (n, f"2019-05-1{t}", t % 3 + 1)),
    "a count of captures": long(
        "id date occ", lambda n, t: (n, f"2019-05-1{t}", HISTORIES[n][:t].count("1"))
    ),
    "before and after": long("id date period", lambda n, t: (n, f"2019-05-1{t}", t > 2)),
    "summer months": long("id date", lambda n, t: (n, 201905 + t // 3 * 100 + t % 3)),
    "months in order": long("id date", lambda n, t: (n, f"{('May', 'Jun', 'Jul')[t % 3]}-{18 + t // 3}")),
    "live events": long(
        "id year event", lambda n, t: (n, 2001 + t, ("banding", "resight")[t > HISTORIES[n].find("1")])
    ),
    "yearlings": long("id occasion yearling", lambda n, t: (n, t + 1, int(t == HISTORIES[n].find("1")))),
    "seasons that come round": long("id session season", lambda n, t: (n, t + 1, ("wet", "dry")[t % 2])),
    "a first capture beside years": wide(
        "id first_capture 2001 2002 2003 2004 2005 2006", lambda n: [n, "May"]
    ),
    "a habitat for each capture": table(
        "id night habitat",
        sorted(((n, t + 1, ("fen", "wood")[(n + t) % 2]) for n, t in CAPTURES), key=lambda row: row[2]),
    ),
    "days of the year": long(
        "id year doy", lambda n, t: (n, 2001 + t, 100 + t), *[(n, 2001, 120) for n in (0, 1, 2, 8, 9)]
    ),
    "a row of effort": wide("id y1 y2 y3 y4 y5 y6", lambda n: [n], ["effort", *[1] * 6]),
    "failed nests": long("id year nest_fate", lambda n, t: (n, 2001 + t, ("failed", "fledged")[t % 2])),
    "no loss": long("id year dead", lambda n, t: (n, 2001 + t, 0)),
    "remarks": long("id year comments", lambda n, t: (n, 2001 + t, ("ticks", "Ticks")[n % 2])),
    "a frog and a night": long("frog_id night", lambda n, t: (n, t + 1)),
    "days within the occasions": long("id occasion data", lambda n, t: (n, t + 1, f"{t}{'ab'[n > 11]}")),
}


@pytest.mark.parametrize("name", QUIET)
def test_clean_tables_get_no_warning(read, warned, name):
    histories = read(QUIET[name])
    assert (sorted(histories.text()), warned(histories)) == (sorted(HISTORIES), "")


@pytest.mark.parametrize(
    ("first", "origin"), [(17896, "1970-01-01"), (43465, "1899-12-30"), (30, "2018-12-01")]
)
def test_numbers_of_days_count_from_their_origin(read, warned, first, origin):
    histories = read(
        f"id,date\na,{first}\na,{first + 1}\n" + f"b,{first + 1}\n", dates={"origin": origin, "by": "year"}
    )
    assert (histories.times.tolist(), "origin" in warned(histories)) == ([2018, 2019], False)


def test_a_season_is_not_cut_at_new_year_in_silence(read, warned):
    content = long("id date", lambda n, t: (n, f"{2001 + t + n % 2}-{(12, 1)[n % 2]:02}-15"))
    assert "first_month" in warned(read(content, dates={"by": "year"}))
    histories = read(content, dates={"first_month": 7})
    assert (sorted(histories.text()), warned(histories)) == (sorted(HISTORIES), "")


def test_a_flag_for_losses_beside_histories(read, warned):
    content = wide("id removed y1 y2 y3 y4 y5 y6", lambda n: [n, n % 2])
    assert "If it marks losses" in warned(read(content, encounters="live"))


def test_sessions_are_dated_from_the_origin_too(read):
    keys = {"dates": {"origin": "1970-01-01"}, "columns": {"session": "trip"}}
    assert read("id,trip,date\na,1,9000\na,2,9030\n", **keys).intervals.tolist() == [30]


def test_fates_are_dated_from_the_origin_too(read, warned):
    content = "id,entry,exit,fate\na,17890,18300,dead\nb,17890,18300,alive\n"
    assert "origin: 1970-01-01" in warned(read(content, dates={"by": "year"}))
    assert read(content, dates={"by": "year", "origin": "1970-01-01"}).begin_time == 2019


@pytest.mark.parametrize("miss", [".", "NA"])
def test_missing_values_are_misses_where_no_cell_says_0(read, warned, miss):
    histories = read(wide("id y1 y2 y3 y4 y5 y6", lambda n: [f"b{n + 1}"]).replace(",0", f",{miss}"))
    assert (histories.text().tolist(), "read as not caught" in warned(histories)) == (HISTORIES, True)
    rows = [(n, 2001 + t, x or miss) for n, t, x in STEPS]
    assert sorted(read(table("id year seen", rows)).text()) == sorted(HISTORIES)


def test_counts_are_no_states_for_a_family_without_them(read, refusal, warned, monkeypatch):
    content = "id,y1,y2,y3\na,1,9,0\nb,0,1,9\nc,9,0,1\n"
    assert "1 and 9 are read as the same" in warned(read(content, encounters="live"))
    monkeypatch.setattr(DataSource, "expected_type", "live")
    assert "line 2: occasion 2 has '9' under y2" in refusal(content)


def test_the_state_is_the_column_that_changes(read, refusal):
    fixed = long("id year stage colony", lambda n, t: (n, 2001 + t, "JA"[n % 2], "NS"[t % 2]))
    assert read(fixed, encounters="multistate").symbols == ("N", "S")
    both = long("id year stage colony", lambda n, t: (n, 2001 + t, "JA"[t > 2], "NS"[t % 2]))
    assert "{state: stage}` or `columns: {state: colony}" in refusal(both, encounters="multistate")


def few_recaptures(header, row):
    return table(header, [(n, *row(n, t)) for n, t in [*((n, n % 3) for n in range(30)), (0, 2)]])


@pytest.mark.parametrize(
    ("header", "row", "in_doubt"),
    [
        ("id year start end event", lambda n, t: (2001 + t, n, 40 + n * t, "capture"), False),
        ("id year start end status", lambda n, t: (2001 + t, 800 + n, 900 + n * t // 2, n == 9), False),
        (
            "id capture_date end_date event",
            lambda n, t: (f"200{t}-05-01", f"200{t}-05-1{n % 4}", "seen"),
            False,
        ),
        ("id year start end event", lambda n, t: (2001 + t, 50 * t, 50 * t + n + 1, int(n == 9)), True),
    ],
)
def test_few_recaptures_are_not_known_fates(read, warned, header, row, in_doubt):
    histories = read(content := few_recaptures(header, row))
    assert sorted(histories.text()) == ["001"] * 10 + ["010"] * 10 + ["100"] * 9 + ["101"]
    assert ("`from: known-fate`" in warned(histories)) == in_doubt
    if in_doubt:
        assert read(content, **{"from": "known-fate"}).data_type == "live-dead"


def test_survivors_may_have_no_fate(read, refusal, warned):
    content = "id,entry,exit,fate\na,0,2,dead\nb,0,2,\n"
    assert "`died: [...]`" in refusal(content)
    histories = read(content, died=["dead"])
    assert histories.text().tolist() == ["1011", "1010"]
    assert "line 3: fate is missing" in warned(histories)


def test_states_without_semicolons(read, refusal):
    assert read("A0B 1\n0AB 2\n").text().tolist() == ["A0B", "0AB"]
    assert "`from: inp`" in refusal("A0B\n0AB\n")


@pytest.mark.parametrize("header", ["proc title Dippers; France 1981-87;", "glabel(1)=Males; adult;"])
def test_a_semicolon_in_a_title_or_label(refusal, header):
    assert "line 1: a semicolon ends" in refusal(f"{header}\nproc chmatrix occasions=3;\n101 1;\n")


def test_the_usual_mark_is_preferred_once_record_numbers_give_way(read):
    content = long(
        "id individual fish_id year", lambda n, t: (CAPTURES.index((n, t)), n, max(n, 1), 2001 + t)
    )
    assert sorted(read(content).text()) == sorted(HISTORIES)


def test_grid_squares_are_labels(read):
    assert read("ch,plot\n101,2E1\n011,1E2\n").variables["plot"].tolist() == ["2E1", "1E2"]


def test_a_design_table_keeps_its_labels(tmp_path):
    (tmp_path / "plots").write_text("plot,cover\n4.1,0\n4.10,1\n")
    assert read_table(tmp_path / "plots", bool)[0]["plot"].tolist() == ["4.1", "4.10"]


def test_one_death_under_alive_is_warned_of(read, warned):
    table = "id,year,alive\na,2001,1\na,2003,1\nb,2001,1\nb,2002,0\nc,2002,1\nd,2001,1\n"
    assert "'alive' is an ordinary variable" in warned(read(table))


def test_removals_in_a_wide_table_are_warned_of_without_a_family(read, warned):
    assert "'removed' is an ordinary" in warned(read("id,2001,2002,removed\na,1,1,0\nb,1,0,1\nc,0,1,0\n"))


def test_years_that_swallow_most_recaptures_are_warned_of(read, warned):
    table = "id,year,month\na,2001,5\na,2001,6\na,2001,7\na,2002,5\nb,2001,6\n"
    assert "Most recaptures are in the same 'year'" in warned(read(table))
    assert "Most recaptures" not in warned(read(table, dates={"by": "year"}))


def test_a_sex_learnt_at_recapture_is_noticed_if_some_stay_unsexed(read):
    table = "id,year,sex\na,2001,\na,2003,F\nb,2001,M\nc,2002,{}\n"
    for sex, count in (("", 1), ("F", 0)):
        assert sum("only from a recapture" in note.text for note in read(table.format(sex)).notes) == count


def test_a_trip_cut_by_the_end_of_a_month_is_warned_of(read, warned):
    table = "id,date\na,2021-03-10\nb,2021-03-11\na,2021-04-30\nb,2021-{}\nb,2021-06-10\n"
    assert "2021-04-30 to 2021-05-01 look like one trip" in warned(
        read(table.format("05-01"), dates={"by": "month"})
    )
    assert not warned(read(table.format("04-29"), dates={"by": "month"}))


def test_months_that_cut_a_numbered_occasion_are_warned_of(read, warned):
    table = "id,date,occasion\na,2021-03-10,1\na,2021-05-20,2\nb,2021-06-02,2\nb,2021-08-10,3\n"
    assert "'occasion' gives other histories" in warned(read(table, dates={"by": "month"}))
    assert not warned(read(table.replace("06-02", "05-28"), dates={"by": "month"}))


def test_a_winter_without_visits_at_new_year_is_warned_of(read, warned):
    table = "id,date\na,2020-{0}-03\na,2021-{1}-05\nb,2021-{0}-10\nb,2022-{1}-10\n"
    assert "New Year" in warned(read(table.format("11", "02"), dates={"by": "year"}))
    assert not warned(read(table.format("10", "04"), dates={"by": "year"}))


@pytest.mark.parametrize(("name", "live", "dead"), [("status", "A", "D"), ("notes", "", "died in trap")])
def test_deaths_in_a_code_or_a_remark_are_warned_of(read, warned, name, live, dead):
    lines = [f"{animal},{year},{live}" for animal in range(20) for year in (2001, 2002 + animal % 3)]
    lines += [f"{animal},2001,{dead}" for animal in range(20, 25)]
    assert f"'{name}' is an ordinary" in warned(read("\n".join([f"id,year,{name}", *lines])))


def test_dates_show_whether_occasions_start_again(read, refusal):
    table = (
        "id,month,occasion,date\na,5,1,2021-05-30\na,5,2,2021-05-31\na,6,{},2021-06-01\nb,6,{},2021-06-02\n"
    )
    assert read(table.format(2, 3), columns={"date": "occasion"}).text().tolist() == ["110", "001"]
    assert "starts again" in refusal(table.format(1, 2), columns={"date": "occasion"})


@pytest.mark.parametrize("months", [("11", "01"), ("November", "Jan")])
def test_winters_in_year_and_month_are_warned_of(read, warned, months):
    table = "id,year,month\na,2020,{0}\na,2021,{1}\nb,2021,{0}\na,2022,{1}\n".format(*months)
    assert "New Year" in warned(read(table))
    assert read(table, dates={"first_month": 7}).text().tolist() == ["11", "01"]
