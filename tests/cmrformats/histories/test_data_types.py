"""States, live-dead histories and nests: reading them, the engine's form of them, and writing them back."""

import datetime
import json
import re

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from cmrcore import CmrWarning, InputError
from cmrcore.analyses.inspection import inspection_tables
from cmrcore.data.encounters import as_expected, folded
from cmrcore.data.frames import as_variables, histories_from_frame
from cmrcore.design.selection import analysable
from cmrformats import read_histories, write_histories
from cmrformats.histories.writing import convert

STATES = "A0B. 3;\n0BBA -2;\n00C0 1;"
PAIRS = "101000 5;\n100100 3;\n001100 4;\n110000 2;\n101011 1;"
NESTS = """Nest survival group=1;
/* a */ 1 4 4 0 1 2.5;
/* b */ 2 2 5 1 2 3.5;
nest Survival Group = 2 ;
/* c */ 3 4 6 0 1 4.5;
"""


@pytest.mark.parametrize(
    "content",
    [
        STATES,
        "ch,freq\nA0B.,3\n0BBA,-2\n00C0,1",
        'ch,freq\n"A,0,B,.",3\n"0, B, B, A",-2\n"0,0,C,0",1',
        "ch,freq\nA 0 B .,3\n0 B B A,-2\n0 0 C 0,1",
        "H: H: H: H: S:\nA 0 B . 3\n0 B B A -2\n0 0 C 0 1",
        "A0B. 3\n0BBA -2;\n00C0 1;",
    ],
)
def test_states(read, content):
    histories = read(content)
    assert (histories.data_type, histories.symbols) == ("multistate", ("A", "B", "C"))
    assert histories.codes.tolist() == [[1, 0, 2, -1], [0, 2, 2, 1], [0, 0, 3, 0]]
    assert (histories.first.tolist(), histories.last.tolist()) == ([0, 1, 2], [2, 3, 2])
    moves = inspection_tables(histories)["moves"].query("animals > 0")
    assert moves.to_numpy().tolist() == [["1", "A", "B", 3], ["1", "B", "A", 2], ["1", "B", "B", 2]]


def test_a_header_declares_states_that_are_never_seen(read, refusal):
    header = "proc chmatrix occasions=3 groups=1 etype=Multistrata strata=3; strata=C A B;\n"
    histories = read(header + "A0C 1;")
    assert (histories.symbols, histories.codes.tolist()) == (("A", "B", "C"), [[1, 0, 3]])
    assert "line 3: the code 'D' is not among" in refusal(header + "A0C 1;\n0D0 1;")


def test_pooled_occasions_take_the_first_state(read):
    assert read("AB0B 1;", select={"occasions": [[1, 2], [3, 4]]}).text().tolist() == ["AB"]


def test_a_stray_code_is_shown_with_its_line(read):
    with pytest.raises(InputError, match="line 2: the history '1O1' has the code 'O'"):
        analysable(read("101 1;\n1O1 1;"))


def test_pairs_fold_to_one_code_an_occasion(read):
    histories = analysable(read(PAIRS, intervals=[1, 2, 4]), "live-dead")
    assert histories.codes.tolist() == [[1, 1, 0, 0], [1, 0, 2, 0], [0, 1, 2, 0], [1, 2, 0, 0], [1, 1, 1, 2]]
    assert histories.times.tolist() == [1, 2, 4, 8]
    assert histories.text().tolist() == PAIRS.split()[::2]
    fates = inspection_tables(histories)["fates"]
    assert fates[["time", "new", "alive", "dead"]].to_numpy().tolist() == [
        [1, 11, 11, 2],
        [2, 4, 10, 7],
        [4, 0, 1, 1],
    ]


@pytest.mark.parametrize(
    ("history", "fault"),
    [("110100", "two deaths"), ("111000", "after death"), ("000100", "before any"), ("1.1000", "a dot")],
)
def test_impossible_pairs_are_read_but_not_analysed(read, history, fault):
    histories = read(f"{PAIRS}\n{history} 1;", encounters="live-dead")
    with pytest.raises(InputError, match=f"line 6: .*{fault}"):
        folded(histories)


def test_a_family_settles_what_few_histories_are(read):
    few = read("10 5;\n11 3;")
    assert [as_expected(few, kind).data_type for kind in ("live", "live-dead")] == ["live", "live-dead"]
    assert as_expected(read("1110 1;\n0101 1;\n1000 1;"), "live-dead").data_type == "live"


@pytest.mark.parametrize("rows", ["2 1 0;\n 03 4;\n10 20;", "2 1 0;\n0 3 4;\n10 20"])
def test_a_recovery_matrix(read, rows):
    histories = read(f"recovery matrix group=1;\n{rows}")
    counts = dict(zip(histories.text(), histories.counts, strict=True))
    assert counts == {"100000": 7, "110000": 2, "100100": 1, "001000": 13, "001100": 3, "001001": 4}
    assert histories.data_type == "live-dead"


def test_known_fates_as_totals(read, rows):
    content = "known fate group=1;\n10 2;\n8 0;\nknown fate group=2;\n0 0;\n5 5;"
    found = rows(read(content, groups={"sex": ["F", "M"]}))
    assert found == [("1000", 8, "F"), ("1100", 2, "F"), ("0010", 8, "F"), ("0011", 5, "M")]


def test_nests(read, rows):
    nests = read(NESTS, covariates=["cover"])
    assert rows(nests) == [
        ("a", 1, 4, 4, 0, 1, "1", 2.5),
        ("b", 2, 2, 5, 1, 2, "1", 3.5),
        ("c", 3, 4, 6, 0, 1, "2", 4.5),
    ]
    assert analysable(nests, "nest").text().tolist() == ["1 4 4 0", "2 2 5 1", "3 4 4 0"]
    assert read(NESTS, occasions=9).occasions == 9


def test_impossible_nests_are_left_out_by_line(read, warned):
    nests = read("Nest survival group=1;\n5 3 6 0 1;\n1 2 3 1 1\n2 4 4 1 1;")
    assert nests.records == 1
    assert "line 2, 4: left out" in warned(nests)
    assert "line 3: the semicolon is missing" in warned(nests)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("Nest survival group=1;\n0 3 3 0 1;", "line 2: the day first found is 0"),
        ("Nest survival group=1;\n1 3 99999 0 1;", "from 1 to 2,000"),
        ("Nest survival group=1;\n1 3 3 2 1;", "the fate is 2"),
        ("1 3 3 0 1;\nNest survival group=1;\n1 3 3 0 1;", "line 1: this record comes before"),
        ("recovery matrix group=1;\n9 2;\n3;\n10 20;", "line 2: 11 animals are recovered, of 10"),
        ("recovery matrix group=1;\n1 2 3;\n3;\n10 20;", "line 3: row 2 of the matrix has 1"),
        ("recovery matrix group=1;\n1 2;\n3;\n9;", "the number released"),
        ("known fate group=1;\n5 6;", "line 2: give the number of animals at risk"),
        ("known fate group=1;\n5 1;\nknown fate group=2;\n5 1;\n4 1;", "line 3: this group has 2 intervals"),
        ("proc chmatrix occasions=3 etype=Known;\n1010 1;", "2 pairs of live and dead codes"),
    ],
)
def test_refusals(refusal, content, said):
    assert said in refusal(content)


def test_a_type_that_we_lack_is_kept_and_named(read, tmp_path):
    write_histories(read("proc chmatrix occasions=3 etype=Occupancy;\n101 1;"), tmp_path / "sites.parquet")
    with pytest.raises(InputError, match="etype=Occupancy"):
        analysable(read_histories(tmp_path / "sites.parquet"))


@pytest.mark.parametrize("to", ["inp", "parquet"])
@pytest.mark.parametrize("content", [STATES, PAIRS, NESTS], ids=["states", "pairs", "nests"])
def test_round_trip(read, tmp_path, content, to):
    histories = read(content)
    convert(folded(histories), tmp_path / "out", to, lossy=False)
    back = read_histories(tmp_path / "out")
    assert (back.data_type, back.symbols) == (histories.data_type, histories.symbols)
    assert (back.codes.tolist(), back.counts.tolist()) == (
        histories.codes.tolist(),
        histories.counts.tolist(),
    )


def test_words_as_states(tmp_path):
    histories = histories_from_frame(pd.DataFrame({"ch": ["river,0,pond", "0,pond,pond"]}))
    write_histories(histories, tmp_path / "newts.parquet")
    assert read_histories(tmp_path / "newts.parquet").text().tolist() == ["river,0,pond", "0,pond,pond"]
    assert json.loads(pq.read_schema(tmp_path / "newts.parquet").metadata[b"cmrcore"])["format_version"] == 2
    with pytest.warns(CmrWarning, match="pond as A, river as B"):
        write_histories(histories, tmp_path / "newts.inp")
    assert read_histories(tmp_path / "newts.inp").text().tolist() == ["B0A", "0AA"]
    with pytest.raises(InputError, match="cannot hold the states"):
        write_histories(histories, tmp_path / "newts", "jolly")


@pytest.mark.parametrize(
    ("former", "now"), [("live-dead or known-fate", "live-dead"), ("Known", "live-dead"), ("Closed", "live")]
)
def test_the_data_types_of_version_1(read, tmp_path, former, now):
    write_histories(read("1010 1;"), tmp_path / "old.parquet")
    table = pq.read_table(tmp_path / "old.parquet")
    metadata = json.loads(table.schema.metadata[b"cmrcore"])
    assert metadata["format_version"] == 1
    former_metadata = {"cmrcore": json.dumps(metadata | {"data_type": former})}
    pq.write_table(table.replace_schema_metadata(former_metadata), tmp_path / "old.parquet")
    assert read_histories(tmp_path / "old.parquet").data_type == now


def test_frames_as_people_make_them(warned):
    frame = pd.DataFrame({"until": [datetime.date(9999, 12, 31), None]}, index=pd.Index([3, 4], name="time"))
    np.testing.assert_array_equal(as_variables(frame), [[3, 2932896], [4, np.nan]])
    collars = pd.DataFrame({"ch": ["101", "110", "011"], "freq": [150.234, 150.411, 151.02]})
    assert "radio frequency" in warned(histories_from_frame(collars))


@pytest.mark.parametrize(
    "content",
    [
        "Nest survival group=1;\n1 9 9 0 1;\n5 5 9 1 1;\nNest survival group=2;\n3 8 9 1 1;\n4 7 7 0 2;\n",
        "recovery matrix group=1;\n10 13;\n58;\n231 649;\n",
        "known fate group=1;\n47 2;\n45 0;\n",
    ],
)
def test_blocks_without_semicolons_or_with_tabs(read, rows, content):
    clean = rows(read(content))
    assert rows(read(re.sub(r"(?<!=\d);", "", content))) == clean
    assert rows(read("/* from a sheet */\n" + content.replace(" ", "\t"))) == clean


@pytest.mark.parametrize("line", [1, 2, 3, 4])
def test_a_header_statement_without_its_semicolon_swallows_nothing(read, refusal, line):
    lines = [
        "proc title A;",
        "proc chmatrix\tgroups=1;",
        "time interval 1 2;",
        "glabel(1)=F;",
        "101 3;",
        "110 2;",
    ]
    assert read("\n".join(lines).replace("\t", "\n")).records == 2
    lines[line - 1] = lines[line - 1].rstrip(";")
    assert re.search(f"line {line + 1}: .* semicolon", refusal("\n".join(lines)))
