import subprocess
import sys

import numpy as np
import pytest

from cmrcore import InputError
from cmrcore.analyses.inspection import inspection_tables
from cmrformats import read_histories
from cmrformats.histories.mark_syntax import split_statements

CLEAN = "1010 1 0 21.5;\n0110 0 -1 19;\n1100 12 7 20;\n"
RECORDS = [("1010", 1, "F", 21.5), ("0110", -1, "M", 19), ("1100", 12, "F", 20), ("1100", 7, "M", 20)]
KEYS = {"groups": {"sex": ["F", "M"]}, "covariates": ["mass"]}

QUIRKS = {
    "clean": CLEAN,
    "comment over lines": "/* birds;\n\n 12 occasions ** 3 groups */\t\t\n" + CLEAN,
    "comment touching": CLEAN.replace("0110 0", "0110/**/0"),
    "comment closed by /*/": "/* a /*/" + CLEAN,
    "spaces around": CLEAN.replace(";\n", " \t; \t\n   \n  "),
    "one line": CLEAN.replace("\n", " "),
    "wrapped": CLEAN.replace(" 19", "\n 19"),
    "semicolon opens the next line": CLEAN.replace(";\n", "\n;"),
    "no semicolons": CLEAN.replace(";", ""),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r") + "\n",
    "Ctrl-Z": CLEAN + "\x1a" * 32,
    "exponent": CLEAN.replace("21.5", "2.15E+01"),
    "decimal comma": CLEAN.replace("21.5", "21,5"),
    "typographic": CLEAN.replace("-", "\u2212").replace(" ", "\u00a0"),
    "title": "Pond newts, 2021\n" + CLEAN,
    "column names": "ch f m mass\n" + CLEAN,
    "code fence": f"```text\n{CLEAN}```\n",
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": ("/* Mésange */\n" + CLEAN).encode("cp1252"),
    "upper-case header": "PROC TITLE Time; PROC CHMATRIX OCCASIONS = 4 GROUPS=2 FPool;\n"
    + CLEAN
    + "PROC STOP;",
    "model section": "proc chmatrix groups=2;\n" + CLEAN + "proc estimate;\n1 1 1;\n1 1;\nproc stop;",
}


@pytest.mark.parametrize("content", QUIRKS.values(), ids=QUIRKS)
def test_quirks_give_the_clean_result(read, rows, warned, content):
    histories = read(content, **KEYS)
    assert rows(histories) == RECORDS
    assert not warned(histories)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN.replace("19;", "19"), "line 2: the semicolon is missing"),
        (CLEAN[:-2], "line 3: the semicolon is missing"),
        (CLEAN.replace(";", "", 2), "line 1, 2: the semicolon is missing"),
        (CLEAN.encode() + bytes(range(256)) * 9, "the text ends at line 3"),
        ("/* a 1111 1 0 3;\n/* b */" + CLEAN, "line 1: this comment runs on"),
        ("proc chmatrix groups=2 hist=4;\n" + CLEAN, "announces 4 records, but there are 3"),
    ],
)
def test_damage_that_can_be_mended_is_warned_of(read, rows, warned, content, said):
    histories = read(content, **KEYS)
    assert rows(histories) == RECORDS
    assert said in warned(histories)


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        ("", {}, "empty"),
        ("/* nothing */", {}, "empty"),
        ("101 5;\n110 9;\n1110 4;\n011 6;", {}, "line 3: the history '1110' has 4 occasions, not 3"),
        ("101 5;\n110 9 2;\n111 4;", {}, "line 2: the record '110 9 2' has 2 value(s)"),
        ("101 5 0;\n110 9\n111 4 0;", {}, "line 2"),
        ("101 1 2;\n110 1 3;", {}, "groups or covariates"),
        ("101 1 2;\n110 1 big;", {"groups": 1}, "line 2: 'big' in column 3 is not a number"),
        ("101 1;\n110 inf;", {}, "line 2: 'inf'"),
        ("101 1;\n110 .;", {}, "line 2: a count is missing"),
        ("101 0;\n110 0;", {}, "no animals"),
        ("101 1;\n/* open\n110 1;", {}, "line 2: the comment opened here is never closed"),
        (
            CLEAN,
            {"groups": {"sex": ["F", "M", "U"]}, "covariates": ["mass"]},
            "3 group(s) and 1 covariate(s)",
        ),
        (CLEAN, {"groups": {"sex": ["F", "M"], "site": ["a"]}}, "sex has 2, site has 1"),
        (CLEAN, {"groups": 2, "covariates": ["group"]}, "two columns"),
        (CLEAN, {"groups": 10**9}, "from 1 to 10,000"),
        (CLEAN, {"groups": ["F", "M"], "covariates": ["mass"]}, "--groups sex=F,M"),
        (CLEAN, {"grups": 2}, "Did you mean 'groups'"),
        (CLEAN, {"from": "marc"}, "no format 'marc'"),
        ("1" * 2001 + " 1;", {}, "over the limit of 2,000"),
        ("proc lmread occasions=3;\n1 2;", {}, "LMREAD is not supported"),
        ("proc chmatrix occasions=4;\n101 1;", {}, "announces 4 occasions"),
        ("proc chmatrix groups=2;\n101 1;", {}, "announces 2 columns"),
        ("proc chmatrix groups=1;time interval 1;\n101 1;", {}, "need 2 time intervals"),
        ("proc chmatrix;\n101 1;\nproc chmatrix;\n111 1;", {}, "line 3: a second set"),
    ],
)
def test_refusals(refusal, content, keys, said):
    assert said in refusal(content, **keys)


def test_undeclared_columns_are_groups_if_each_record_fills_one(read):
    histories = read("101 3 0;\n110 0 -5;\n111 0 0;")
    assert list(histories.group_table["group"]) == ["1", "2"]
    assert any("read as groups" in note.text for note in histories.notes)


def test_either_groups_or_covariates_settles_the_layout(read, rows):
    assert rows(read("101 1 2;", groups=2)) == [("101", 1, "1"), ("101", 2, "2")]
    assert rows(read("101 1 2;", covariates=["age"])) == [("101", 1, 2)]
    assert list(read("101 1 2;", groups=1).variables) == ["group", "cov1"]


def test_levels_are_sorted_and_the_file_order_is_kept(read):
    histories = read("101 3 0 0;\n110 0 5 0;", groups={"sex": ["male", "female", "unknown"]})
    assert list(histories.variables["sex"].cat.categories) == ["female", "male", "unknown"]
    assert inspection_tables(histories)["groups"]["animals"].tolist() == [3, 5, 0]


def test_header_supplies_what_is_not_stated(read, rows):
    job = """proc title ; proc chmatrix occasions= 3 groups= 2 etype= POPAN icovar = 1 ICMeans hist= 1
     ; time
     interval 0.5 210 ; icovariates body_mass_spring ;
    glabel(1)=Group one;
    glabel(2)=two;
    101 1 2
      0.1;"""
    histories = read(job.replace("0.1", "0.25"))
    assert rows(histories) == [("101", 1, "Group one", 0.25), ("101", 2, "two", 0.25)]
    assert list(histories.variables) == ["group", "body_mass_spring"]
    assert histories.intervals.tolist() == [0.5, 210]
    stated = read(job, groups={"sex": ["F", "M"]}, covariates=["mass"], intervals=[1, 2])
    assert (list(stated.variables), stated.intervals.tolist()) == (["sex", "mass"], [1, 2])


def test_a_wrapped_covariate_is_not_taken_for_a_history(read, rows):
    assert rows(read("101 1\n0.1;\n110 2\n2.5;", covariates=["x"])) == [("101", 1, 0.1), ("110", 2, 2.5)]


def test_values_are_kept_exactly(read):
    histories = read("1.1 2.5 0.123456781;\n101 1 0.123456789;\n011 1 .;", covariates=["x"])
    assert histories.codes[0].tolist() == [1, -1, 1]
    assert histories.counts[0] == 2.5
    np.testing.assert_array_equal(histories.variables["x"], [0.123456781, 0.123456789, np.nan])
    assert histories.lines.tolist() == [1, 2, 3]


def test_ids_come_from_comments_on_the_same_line(read, warned):
    histories = read("/* birds */\n/* A17 */ 101 1 1;\n110 1 0; /* é */\n/*3*/011 0 1;", groups=2)
    assert histories.ids.tolist() == ["A17", "A17", "é", "3"]
    assert "'A17' is counted in more than one group" in warned(histories)
    assert read("/* birds */ 101 1;\n110 1;\n011 1;").ids is None


def test_data_types(read, warned):
    assert warned(read("1010 5;\n1001 3;"))
    pairs = "1010 5;\n1001 3;\n0011 4;\n1100 2;\n1011 1;"
    assert read(pairs).data_type == "live-dead"
    assert read(pairs, encounters="live").data_type == "live"
    assert read(pairs + "\n1110 1;\n0101 1;").data_type == "live"
    assert read("proc chmatrix occasions=2 etype=Known;" + pairs).data_type == "live-dead"
    assert read("proc chmatrix occasions=4 etype=Live;" + pairs).data_type == "live"
    assert read("proc chmatrix; time interval 0 1 0;" + pairs).intervals.tolist() == [0, 1, 0]
    assert "occupancy" in warned(read("000 20;\n011 5;"))


def test_statements_are_split_without_their_comments():
    found = split_statements("a /* ; */ b;;\n\n c\n d ; e", "file")
    assert found == [("a b", 1), ("c d", 3), ("e", 4)]


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_histories(tmp_path / "absent.inp")


def test_a_small_file_loads_no_compiler_and_no_other_reader(tmp_path):
    (tmp_path / "a.inp").write_text("101 1;")
    script = "import sys; from cmrformats import data_source, histories; "
    script += "histories.read_source(data_source.DataSource(path='a.inp')); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()
    needless = {"numba", "scipy", "pyarrow.parquet", "cmrcore.families", "cmrformats.histories.long"}
    assert not needless & set(loaded)


@pytest.mark.parametrize(
    ("name", "groups", "animals", "losses"),
    [
        ("book_missing_semicolon.inp", None, [1035], [0]),
        ("river_site_a.inp", None, [134], [0]),
        ("bare_histories.inp", None, [38], [0]),
        ("falcon_zero_rows.inp", None, [179], [0]),
        ("rmark_chase.inp", 2, [191, 196], [46, 26]),
        ("smolts_6groups.inp", 6, [100, 99, 49, 154, 81, 121], [0] * 6),
        ("wrapped_records_run.inp", None, [365], [0]),
        ("JLYEXMPL", None, [311], [14]),
        ("headed_compact.txt", None, [141, 153], [0, 0]),
        ("chdata_no_header.txt", None, [294], [0]),
        ("wide_dates.csv", None, [50], [0]),
    ],
)
def test_real_files(reference_data, name, groups, animals, losses):
    table = inspection_tables(read_histories(reference_data / name, groups=groups))["groups"]
    assert (table["animals"].tolist(), table["losses"].tolist()) == (animals, losses)


def test_a_count_column_without_a_label_does_not_pass_for_a_covariate(read, refusal, warned):
    assert "2 columns after the history, but only 1" in refusal(
        "101 1 0;\n110 0 1;", groups={"sex": ["Male"]}
    )
    assert "but only 2" in refusal("101 1 0 0;\n110 0 0 4;", groups=2)
    assert "If they are counts" in warned(read("101 7 3;\n110 2 1;", groups={"sex": ["Male"]}))
    assert read("101 1 0;\n110 0 1;", groups=1, covariates=["ringed"]).counts.sum() == 1
    assert warned(read("101 1 20;\n110 1 31;", groups=1)) == ""


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("1 0 1 5;", "Write it without spaces"),
        ("1 5;", "has one occasion"),
        ("101 1; /* a /* b */ c */ 110 2;", "the record 'c */ 110 2'"),
        ("\n/* notes\n101 1;", "line 2: the comment opened here is never closed"),
    ],
)
def test_a_faulty_record_is_not_taken_for_a_table(refusal, content, said):
    assert said in refusal(content)


def test_intervals_in_our_own_comment_are_warned_of(read, warned):
    content = "/* Intervals: 1.7,\n 2.9 */\n101 1;"
    assert "give --intervals 1.7,2.9." in warned(read(content))
    assert warned(read(content, intervals=[1.7, 2.9])) == ""


def test_occasions_without_captures_are_kept_and_reported(read):
    histories = read("10100 5; 10001 3; 00101 4; 10000 8;")
    assert histories.occasions == 5
    assert "Nothing was caught on occasion 2, 4 of the file's 5." in [note.text for note in histories.notes]
