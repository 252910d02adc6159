import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmrcore import InputError
from cmrcore.data.histories import Histories
from cmrformats.histories import read_histories
from cmrformats.popan.raw import write, write_fixed

CREATE = """CREATE:
C  The four examples of Arnason and Schwarz (1999), Table 1
   BEGIN = 1; END = 7; IDENT = GROUPED; ANUM = 2(3, 3); ALIST = AGE, SITE;
   AVALUES = AGE (J) 'JUVENILE' (Y) 'YOUNG' (A) 'ADULT'; {layout};/
{cards}
$ENDDATA
"""
VARIABLE = "FORMAT = '(F3.0,2A2,I3,1X,A1,7I3)'"
FIXED = "HIST = FULL; FORMAT = '(F3.0,2A2,7I3)'"
TABLE_1 = {
    VARIABLE: [
        " 37 Y 1  3    2  5  6",
        " 37 Y 1  3    2  5 -6",
        " 37 Y 1  3 *  2  5  6",
        " 37 Y 1  3 *  2  5 -6",
    ],
    FIXED: [f" 37 Y 1  0 {first:2}  0  0  1  {last}  0" for first in (1, -1) for last in (1, 2)],
    "FORMAT = FREE": [
        "37 'Y' '1' 3 2 5 6",
        "37,'Y','1',3,' ',2,5,-6",
        "37 Y 1 3 * 2 5 6",
        "37 Y 1 3 '*' 2 5 -6",
    ],
    "HI = FU": [f"37 'Y' '1' 0 {first} 0 0\n 1 {last} 0" for first in (1, -1) for last in (1, 2)],
}


def read(folder, text, **keys):
    (folder / "data.pop").write_text(text)
    return read_histories(folder / "data.pop", **keys)


def assert_is_table_1(histories):
    assert histories.text().tolist() == ["0100110"] * 4
    assert histories.counts.tolist() == [37] * 4
    assert histories.lost.tolist() == [False, True, False, True]
    assert histories.injected.tolist() == [False, False, True, True]
    assert histories.group_table.to_dict("records") == [{"group": "Y.1", "AGE": "Y", "SITE": "1"}]
    assert histories.variables["AGE"].cat.categories.tolist() == ["J", "Y", "A"]


@pytest.mark.parametrize("layout", TABLE_1)
def test_every_layout_gives_table_1(tmp_path, layout):
    assert_is_table_1(read(tmp_path, CREATE.format(layout=layout, cards="\n".join(TABLE_1[layout]))))


def test_records_may_be_in_their_own_file(tmp_path):
    (tmp_path / "raw").mkdir()
    (tmp_path / "raw" / "cards.dat").write_text("\n".join(TABLE_1[FIXED]))
    create = CREATE.format(layout=f"INPUT = 'raw\\cards.dat'; {FIXED}", cards="").replace("$ENDDATA", "")
    assert_is_table_1(read(tmp_path, create))


def test_metadata_may_be_keys(tmp_path):
    attributes = {"AGE": ["J", "Y", "A"], "SITE": 3}
    keys = {"layout": "fixed", "format": "(F3.0,2A2,7I3)", "end": 7, "attributes": attributes}
    assert_is_table_1(read(tmp_path, "\n".join(TABLE_1[FIXED]), popan=keys | {"grouped": True}))
    assert read(tmp_path, "1041 2 1 3\n1042 1 2", popan={"end": 3}).counts.tolist() == [1, 1]


def test_identifiers_and_sample_times(tmp_path):
    histories = read(
        tmp_path, "create: begin=4; end=6; sv=(1990, 1990.5, 1993);/\nb7 2 4 6\n007 1 5\n$enddata"
    )
    assert histories.ids.tolist() == ["b7", "007"]
    assert histories.text().tolist() == ["101", "010"]
    assert histories.times.tolist() == [1990, 1990.5, 1993]


@pytest.mark.parametrize(
    ("layout", "card", "said"),
    [
        (VARIABLE, " 37 Y 1  3    2 -5  6", "follows the loss at sample 5"),
        (VARIABLE, " 37 Y 1  3    5  2  6", "out of order: 2 follows 5"),
        (VARIABLE, " 37 Y 1  3    2  2  6", "out of order"),
        (VARIABLE, " 37 Y 1  3    2  5", "number of captures"),
        (VARIABLE, " 37 Y 1  3    2  5         ", "number of captures"),
        (VARIABLE, " 37 Y 1  2    2  5  6", "number of captures: '6' follows"),
        (VARIABLE, " 37 Y 1  1    9", "outside samples 1 to 7"),
        (VARIABLE, " 37 X 1  1    2", "AGE is 'X', which is undeclared"),
        (VARIABLE, "-37 Y 1  1    2", "count is -37"),
        (FIXED, " 37 Y 1  0  2  0  0  1  0  0", "follows the loss at sample 2"),
        (FIXED, " 37 Y 1  0  1  0  0 -1  0  0", "injected"),
        (FIXED, " 37 Y 1  0  3  0  0  1  0  0", "code 3"),
        (FIXED, " 37 Y 1  0  1  0", "ends before its 7 capture codes"),
        ("HI = FU", "37 Y 1 0 1 0 0 1 1 0 1", "does not end after its 7"),
        ("HI = FU", "37 Y 1 0 1 0\n37 Y 1 0 1 0 0 1 1 0", "too short"),
    ],
)
def test_a_bad_record_is_refused_at_its_line(tmp_path, layout, card, said):
    with pytest.raises(InputError, match=said) as refusal:
        read(
            tmp_path,
            CREATE.format(
                layout=layout, cards=f"{TABLE_1[VARIABLE if layout == VARIABLE else FIXED][0]}\n{card}"
            ),
        )
    assert refusal.value.line == 6


@pytest.mark.parametrize(
    ("text", "line", "said"),
    [
        ("CREATE: END = 3;/\na 1 1\na 1 2\n$ENDDATA", 3, "also on line 2"),
        ("CREATE: END = 3; ANUM = 1(1);/\na x 1 1\nb y 1 2\n$ENDDATA", 3, "undeclared"),
        ("CREATE: END = 3;/\na 1 1", 1, r"\$ENDDATA"),
        ("CREATE: END = 3;\nBEGIN = 1 ANUM = 0;/", 2, "semicolon is missing"),
        ("CREATE: END = 3;\nCOLOUR = 1;/\n$ENDDATA", 2, "'COLOUR' is not a supported keyword"),
        ("CREATE: END = 3;\nA = 1;/\n$ENDDATA", 2, "ANUMBER or ALIST or AVALUES"),
        ("CREATE: END = 3;\nSV = (1, 3, 2);/\n$ENDDATA", 2, "out of order"),
        ("CREATE: END = 3;\nINPUT = 'gone.dat';/", 2, "no raw file"),
        ("CREATE: END = 99999;/\n$ENDDATA", 1, "2,000"),
        ("CREATE: BEGIN = 1;/\n$ENDDATA", 1, "needs END"),
    ],
)
def test_a_bad_create_is_refused_at_its_line(tmp_path, text, line, said):
    with pytest.raises(InputError, match=said) as refusal:
        read(tmp_path, text)
    assert refusal.value.line == line


def test_a_count_too_wide_for_its_field_is_warned_of(tmp_path):
    histories = read(
        tmp_path, "CREATE: END=2; ID=GR; HI=FU; FO='(T5,F2.0,T1,2I1)';/\n10  12\n11 135\n$ENDDATA"
    )
    assert any("line 3: the FORMAT skips column 4" in note.text for note in histories.notes)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([2, 16, 17, 40]), st.sampled_from([write, write_fixed]))
def test_what_is_written_reads_back(tmp_path_factory, seed, occasions, writer):
    random = np.random.default_rng(seed)
    codes = (random.random((12, occasions)) < random.random()).astype(np.int8)
    codes[:, random.choice(occasions, 2, replace=False)] = 1
    levels = ["a;/b", "it's", "$ENDDATA", "Zürich (N)", "C"]
    written = Histories(
        codes,
        random.choice([1, 2.5, 123456], 12),
        random.random(12) < 0.3,
        random.random(12) < 0.3,
        pd.DataFrame({"my site": pd.Categorical(random.choice(levels, 12), levels)}),
        random.choice([0.25, 1, 10], occasions - 1),
        begin_time=1981,
    )
    back = read(tmp_path_factory.mktemp("popan"), writer(written))
    pd.testing.assert_frame_equal(back.to_frame(), written.to_frame())
    assert back.times.tolist() == written.times.tolist()
