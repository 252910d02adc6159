import csv
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cmrcore import CmrWarning, InputError
from cmrcore.analyses.inspection import inspection_tables
from cmrcore.data.frames import factor
from cmrcore.data.histories import SEEN, Histories, history_texts
from cmrformats import read_histories, write_histories
from cmrformats.data_source import DataSource
from cmrformats.histories import format_of
from cmrformats.histories.registry import FORMATS, named
from cmrformats.histories.writing import convert

WRITABLE = [entry.name for entry in FORMATS if entry.writer]
WORDS = st.sampled_from(["male", "female", "Mâle", "b2", "x.y", "=1+1", "-a"])
HOSTILE = st.sampled_from(
    ["a;b", "*/ 111 9; /*", "a b", "NA", 'say "a"', "it's", "a,b", "a\nb", "# c", "'=a", "Total"]
)


@st.composite
def random_histories(draw, labels=WORDS):
    records, occasions = draw(st.integers(1, 6)), draw(st.integers(2, 7))

    def column(values):
        return np.array(draw(st.lists(values, min_size=records, max_size=records)))

    codes = column(st.lists(st.sampled_from([0, 1, 1, 0, -1]), min_size=occasions, max_size=occasions))
    codes[np.arange(records), column(st.integers(0, occasions - 1))] = SEEN
    codes[0, :2] = SEEN  # an m-array needs a release
    # A table whose histories all look like 11.0 is refused, as saved by a spreadsheet.
    assume(not all(re.fullmatch(r"1[01]*\.0", text) for text in history_texts(codes)))
    levels = draw(st.lists(labels, min_size=1, max_size=3, unique=True))
    variables = {
        "sex": factor(column(st.integers(0, len(levels) - 1)), levels, keep_order=True),
        "mass": column(st.floats(-1e9, 1e9) | st.just(np.nan)),
    }
    return Histories(
        codes=codes.astype(np.int8),
        counts=column(st.sampled_from([1.0, 2.0, 2.5, 1234.0])),
        lost=column(st.booleans()),
        injected=column(st.booleans())
        & ((codes == SEEN).sum(axis=1) > 1),  # POPAN has no code for both at once
        variables=pd.DataFrame(variables),
        intervals=np.array(
            draw(st.lists(st.sampled_from([1, 0.5, 10.25]), min_size=occasions - 1, max_size=occasions - 1)),
            float,
        ),
        begin_time=draw(st.sampled_from([1.0, 1981.0])),
        groups=("sex",),
        group_order=tuple((level,) for level in draw(st.permutations(levels))),
        ids=draw(st.none() | st.just(column(labels).astype(object))),
    )


def read_back(histories, path, to):
    """With only the keys that `convert` says the format does not hold."""
    keys, holds = {"encounters": "live"}, named(to).holds
    if "factors" in holds:
        keys["groups"] = ["sex"]
    elif "groups" in holds and "group names" not in holds:
        keys["groups"] = {"sex": [level for (level,) in histories.group_order]}
    if to == "inp":
        keys["covariates"] = ["mass"]
    return read_histories(path, **keys)


def animals(histories, holds, labels=True):
    """How many animals there are of each kind, as far as a format tells kinds apart."""
    kinds = [
        [text if "dots" in holds else text.replace(".", "0") for text in histories.text()],
        histories.lost,
    ]
    if "injections" in holds:
        kinds.append(histories.injected)
    if "covariates" in holds:
        kinds.append(histories.variables["mass"].fillna(np.inf))
    if labels and holds & {"groups", "factors"}:
        kinds.append(histories.variables["sex"])
    if labels and "shared ids" in holds and histories.ids is not None:
        kinds.append(histories.ids)
    tally = Counter()
    for count, *kind in zip(histories.counts, *kinds, strict=True):
        tally[tuple(kind)] += count if "fractions" in holds else np.floor(count + 0.5)
    return tally


@pytest.mark.parametrize("to", WRITABLE)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(histories=random_histories())
def test_round_trip(tmp_path_factory, to, histories):
    path, holds = tmp_path_factory.getbasetemp() / "round trip", named(to).holds
    convert(histories, path, to, lossy=True)
    back = read_back(histories, path, to)
    assert format_of(DataSource(path=str(path))) == to.removesuffix("-fixed")
    if "times" in holds:
        assert back.times.tolist() == histories.times.tolist()
    if to == "marray":
        cells = [
            inspection_tables(each)["marray"].query("animals > 0").reset_index(drop=True)
            for each in (back, histories)
        ]
        pd.testing.assert_frame_equal(*cells)
    else:
        assert animals(back, holds) == animals(histories, holds)


@pytest.mark.parametrize("to", [name for name in WRITABLE if name != "marray"])
@settings(max_examples=10, deadline=None, derandomize=True)
@given(histories=random_histories(HOSTILE))
def test_labels_stay_labels(tmp_path_factory, to, histories):
    path, holds = tmp_path_factory.getbasetemp() / "labels", named(to).holds
    said = " ".join(note.text for note in convert(histories, path, to, lossy=True))
    back, exact = read_back(histories, path, to), "respelt" not in said
    assert animals(back, holds, exact) == animals(histories, holds, exact)
    if holds & {"groups", "factors"}:
        assert len(back.group_table) == len(histories.group_table)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(histories=random_histories(HOSTILE | st.sampled_from([" a ", "1", "01"])))
def test_parquet_is_exact(tmp_path_factory, histories):
    variables = histories.variables.assign(
        freq=1.5, ID=2.5, site=factor(np.full(histories.records, -1), ["a"])
    )
    histories = replace(
        histories,
        variables=variables,
        counts=np.floor(histories.counts / 2),
        data_type="other",
        etype="Barker",
    )
    path = tmp_path_factory.getbasetemp() / "exact.parquet"
    assert convert(histories, path, None, lossy=False) == []
    back = read_histories(path)
    pd.testing.assert_frame_equal(back.variables, variables)
    for name in "codes", "counts", "lost", "injected", "intervals", "ids":
        np.testing.assert_array_equal(getattr(back, name), getattr(histories, name), strict=True)
    for name in "begin_time", "groups", "group_order", "data_type", "etype":
        assert getattr(back, name) == getattr(histories, name)


@pytest.mark.parametrize(
    ("content", "to", "said"),
    [
        ("1.1 1;", "jolly", "dots"),
        ("101 1.5;", "release", "fractional counts"),
        ("ch,injected\n011,TRUE", "inp", "injections"),
    ],
)
def test_a_change_to_the_likelihood_needs_consent(read, tmp_path, content, to, said):
    with pytest.raises(InputError, match=said):
        write_histories(read(content), tmp_path / "out", to)
    assert not (tmp_path / "out").exists()
    with pytest.warns(CmrWarning, match=said):
        write_histories(read(content), tmp_path / "out", to, lossy=True)


def test_what_is_left_out_is_listed(read, tmp_path):
    histories = read("id,ch,sex,site,mass\na,011,F,x,2\nb,110,M,y,3", groups=["sex"], intervals=[1, 2])
    said = " ".join(note.text for note in convert(histories, tmp_path / "out", "jolly", lossy=False))
    for words in "ids", "F, M are pooled", "text variables site", "covariates mass", "--intervals 1,2":
        assert words in said


@pytest.mark.parametrize("to", ["inp", "release", "biomeco"])
def test_count_columns_keep_their_order(read, tmp_path, to):
    write_histories(read("101 3 0; 110 0 5;", groups={"sex": ["male", "female"]}), tmp_path / "out", to)
    assert inspection_tables(read_histories(tmp_path / "out", groups=2))["groups"]["animals"].tolist() == [
        3,
        5,
    ]


def test_groups_in_biomeco_are_read_back_unasked(read, tmp_path):
    histories = read("101 1 0; 110 0 1; 011 0 1;" * 4, groups=2)
    write_histories(histories, tmp_path / "out", "biomeco")
    back = read_histories(tmp_path / "out")
    assert (back.occasions, inspection_tables(back)["groups"]["animals"].tolist()) == (3, [4, 8])


@pytest.mark.parametrize("to", ["inp", "release"])
def test_lines_stay_within_marks_limit(read, tmp_path, to):
    histories = read("1" * 120 + " 1" * 100 + ";", groups=100, intervals=[10.25] * 119)
    write_histories(histories, tmp_path / "out", to)
    back = read_histories(tmp_path / "out", groups=100)
    assert back.counts.sum() == 100
    assert max(map(len, (tmp_path / "out").read_text().splitlines())) <= 240


@pytest.mark.parametrize("to", ["popan", "marray", "parquet"])
def test_a_long_list_of_intervals_survives(read, tmp_path, to):
    write_histories(read("1" * 120 + " 1;", intervals=[10.25] * 119), tmp_path / "out", to)
    assert read_histories(tmp_path / "out").intervals.tolist() == [10.25] * 119


def test_a_missing_level_gets_a_code_in_popan(read, tmp_path):
    with pytest.warns(CmrWarning, match="missing values of sex"):
        write_histories(read("ch,sex\n011,\n110,M"), tmp_path / "out", "popan")
    assert read_histories(tmp_path / "out").variables["sex"].tolist() == ["NA", "M"]


def test_a_spreadsheet_runs_nothing_from_a_csv(read, tmp_path):
    write_histories(read("id,ch,=name\n@a,011,+b"), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open() as stream:
        assert list(csv.reader(stream)) == [["id", "ch", "freq", "'=name"], ["'@a", "011", "1", "'+b"]]


def test_the_hint_quotes_labels_with_spaces(read, tmp_path):
    histories = read("ch,site\n110,Long Wood\n101,Marsh\n", groups=["site"])
    with pytest.warns(UserWarning, match='--groups "site=Long Wood,Marsh"'):
        write_histories(histories, tmp_path / "out.inp")
