import itertools

import numpy as np
import pandas as pd
import pytest

import cmrcore


def frame(histories):
    return pd.DataFrame({"ch": histories})


@pytest.mark.parametrize("name", ["eider", "bunting"])
def test_each_block_agrees_with_r(reference_data, name):
    data = pd.read_csv(reference_data / f"{name}.csv", dtype={"ch": str})
    expected = (
        pd.read_csv(reference_data / "catchability_expected.csv").query("data == @name").drop(columns="data")
    )
    found = cmrcore.fit_tests(data, "catchability", permutations=0).catchability
    assert found[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-4)


def test_the_exact_p_agrees_with_every_way_of_dealing_the_captures():
    between = np.array([[1, 1, 1], [1, 1, 0], [0, 0, 1], [0, 0, 0], [0, 1, 0]])
    deals = itertools.product(*(set(itertools.permutations(column)) for column in between.T))
    squares = np.array([(np.sum(deal, axis=0) ** 2).sum() for deal in deals])
    data = frame(["1" + "".join(map(str, row)) + "1" for row in between])
    gof = cmrcore.fit_tests(data, "catchability", permutations=40_000).gof
    assert gof["p_exact"][0] == pytest.approx(np.mean(squares >= (between.sum(axis=1) ** 2).sum()), abs=0.01)


def test_leslie_takes_every_animal_known_to_be_alive_over_the_span():
    data = frame(["101101", "011110", "100001", "010110", "001111", "111100"])
    leslie = cmrcore.fit_tests(data, "catchability", span=(2, 5)).gof.query("test == 'Leslie'").iloc[0]
    variance = 2 / 4 * 2 / 4 + 3 / 4 * 1 / 4
    assert (leslie["statistic"], leslie["df"]) == (pytest.approx(4 * np.var([2, 2, 0, 1]) / variance), 3)


def test_a_dot_is_not_a_miss():
    sampled, dotted = ["11111", "10011", "11001"], ["11.11", "10.01", "10.11"]
    both, *apart = (
        cmrcore.fit_tests(frame(one), "catchability").gof for one in (sampled + dotted, sampled, dotted)
    )
    assert both["statistic"][0] == pytest.approx(sum(gof["statistic"][0] for gof in apart))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "catchability", "span": (1, 9)}, "no occasion has the time 9"),
        ({"method": "catchability", "span": (4, 1)}, "the earlier first"),
        ({"span": (1, 4)}, "give the method"),
        ({"method": "catchability"}, "nothing to test"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(cmrcore.InputError, match=words):
        cmrcore.fit_tests(frame(["1111", "1111", "1100"]), **options)
