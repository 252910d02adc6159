import pytest

from cmrcore.data.summaries import m_arrays, totals
from cmrformats.data_source import DataSource
from cmrformats.histories import format_of

EXAMPLES = {
    "jolly": (
        "TITLE=Pond newts\nPERIODS=4\nFORMAT=(4I1,I4)\n10101200\n0120   1 \n",
        [("1010", 1200), ("0110", -1)],
    ),
    "jolly free": ("NUMBER OF PERIODS=3\n101 2\n1 1 2 3\n011", [("101", 2), ("111", -3), ("011", 1)]),
    "headed": (
        "H: S: $COV:site COV:mass\n0110 4 north 2.5\n1011 -2 south 3",
        [("0110", 4, 2.5, "north"), ("1011", -2, 3, "south")],
    ),
    "headed spaced": (
        "H:y01 H: H:y03 S: RC:\n/* spaced */\n0 0 1 4 0\n1 1 0 2 -1",
        [("001", 4), ("110", -2)],
    ),
    "headed counts": ("H: S:f S:m\n011 4 1", [("011", 4, "f"), ("011", 1, "m")]),
    "biomeco": ("3 5\n$\n$\n1 0 1 0 6\n1 1 0 0 9\n0 1 1 1 2\n", [("1010", 6), ("1100", 9), ("0111", 2)]),
    "rmark": ("ch freq sex\n0110 1 F\n1010 -1 M\n", [("0110", 1, "F"), ("1010", -1, "M")]),
    "rmark ids": (
        "ch\tsex\n/* a 1 */\t0110\tF\n/* b */\t1010\tM",
        [("a 1", "0110", 1, "F"), ("b", "1010", 1, "M")],
    ),
    "rmark headless": ("0110 F\n1010 M\n", [("0110", 1, "F"), ("1010", 1, "M")]),
    "matrix": ("0 1 1\n1 0 1\n1 1 0", [("011", 1), ("101", 1), ("110", 1)]),
    "matrix with a title": ("Newts\n0,1,1\n1,1,0", [("011", 1), ("110", 1)]),
    "matrix with counts": ("0,1,1,12\n1,0,1,1\n1,1,0,-2", [("011", 12), ("101", 1), ("110", -2)]),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_is_detected_and_read(read, rows, name):
    content, records = EXAMPLES[name]
    histories = read(content)
    assert rows(histories) == records
    assert format_of(DataSource(path=histories.source)) == name.split()[0]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("PERIODS=3\n121 4", "line 2: in the history '121'"),
        ("PERIODS=3\nFORMAT=(3I1,I3)\n101  45", "line 3: the digit in column 7"),
        ("PERIODS=3\nFORMAT=(3I1,I3)\n101", "line 3: the count is missing"),
        ("PERIODS=3\nFORMAT=(999999(999999I1))", "line 2: the FORMAT repeats"),
        ("PERIODS=3\nDATA TYPE=TOTALS", "`cmr jolly` takes totals"),
        ("H: S:\n011 4\n110", "line 3: this row does not have one value for each tag"),
        ("H: X:\n011 4", "'X:' is not one of the tags"),
        ("3 4\n$\n$\n1 0 1 6\n1 1 0 9", "announces 3 rows and 4 columns, but has 2 and 4"),
        ("2 5\n$\n$\n1 0 1 1 0\n1 1 0 0 1", "State `occasions` or `groups`"),
        ("0 1 1 12 3\n1 0 1 4 15", "State `occasions` or `groups`"),
        ("0110 3 F\n1010 1 M", "its second column may be counts"),
        ("time,released,2,3\n1,10,4,7\n2,5,,1", "line 2: more animals are recaptured than were released"),
        ("time,released,2,3\n1,10,4,1\n2,5,1,1", "line 3: animals are recaptured before their release"),
        ("time,released,2,3\n1,10,4,1", "has 1 rows, but 2 recapture columns"),
    ],
)
def test_refusals(refusal, content, said):
    assert said in refusal(content)


def test_stated_keys_settle_the_columns(read, rows):
    assert rows(read("0 1 1 12 3", groups=2)) == [("011", 12, "1"), ("011", 3, "2")]
    assert rows(read("0 1 1\n1 0 1", occasions=3)) == [("011", 1), ("101", 1)]
    assert rows(read("0110 3 F", covariates=["freq", "sex"])) == [("0110", 3, "F")]


def test_an_m_array_as_printed(read, warned):
    # The first years of the male dippers of Lebreton et al. 1992, Table 10.
    histories = read("Sex,Year,R(i),1982,1983,Total\nMale,1981,12,6,1,7\n,1982,26,,11,11\n")
    assert histories.times.tolist() == [1981, 1982, 1983]
    assert m_arrays(histories)[0, :2, 1:].tolist() == [[6, 1], [0, 11]]
    assert totals(histories).R[0].tolist() == [12, 26, 0]
    assert "not age or cohort effects" in warned(histories)
