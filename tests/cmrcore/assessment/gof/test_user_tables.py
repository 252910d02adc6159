import pandas as pd
import pytest

import cmrcore

DESIGN = {"occasions": 6, "groups": 2, "releases": 60, "truth": {"Phi": 0.8, "p": 0.4}, "losses": 0.1}
BIRDS = pd.DataFrame({"ch": ["1101", "0110", "1010"], "freq": [2, -3, 1], "wing": [5.0, 7.0, 9.0]})


@pytest.mark.parametrize(
    ("test", "where", "rows", "columns"),
    [
        ("3.SR", "caught & !lost", "caught_before", "seen_again"),
        ("3.Sm", "caught & seen_again", "caught_before", "caught_next"),
        ("2.Ct", "(caught | caught_before) & seen_again", "caught", "next_time == time + 1"),
    ],
)
def test_the_standard_tests_can_be_written_out(test, where, rows, columns):
    histories = cmrcore.simulate(**DESIGN)
    built_in = cmrcore.fit_tests(histories, without="2.CL", permutations=0).gof.query(
        "test == @test and df > 0"
    )
    own = cmrcore.fit_tests(histories, where=where, rows=rows, columns=columns, permutations=0).gof.query(
        "df > 0"
    )
    compared = ["group", "time", "statistic", "df", "p_value"]
    assert len(own) > 6
    pd.testing.assert_frame_equal(*(gof[compared].reset_index(drop=True) for gof in (own, built_in)))


def test_counts_are_of_animals_at_each_occasion():
    count = {
        "new": "caught & first_time == time",
        "gone": "lost",
        "back": "caught_before & previous_time < time - 1",
    }
    counts = cmrcore.fit_tests(BIRDS, count=count, where="wing < 8").counts
    found = {name: own["animals"].tolist() for name, own in counts.groupby("quantity")}
    assert found == {"new": [2, 3, 0, 0], "gone": [0, 0, 3, 3], "back": [0, 0, 0, 2]}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rows": "caught"}, "both `rows` and `columns`"),
        ({"rows": "cought", "columns": "lost"}, "rows: there is no variable 'cought'. Did you mean 'caught'"),
        ({"rows": "caught", "columns": "next_time"}, "'next_time' has no value at time 3"),
        ({"rows": "caught", "columns": "lost", "where": "wing > 10"}, "no animal satisfies"),
        ({"without": "3.XX"}, "no test '3.XX'"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(cmrcore.InputError, match=words):
        cmrcore.fit_tests(BIRDS, **options)
