import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrcore.assessment.gof.multistate import Mixtures
from cmrcore.assessment.gof.overall import overall_fit
from cmrcore.assessment.gof.pooling import Labelled, pooled
from cmrcore.design.variables import Variables
from cmrcore.settings.analysis import Chat
from cmrformats import read_histories


def mixtures(table):
    return Mixtures("M.ITEC", 0, 1, "ucare", np.array(table, float), [], [], bases=2)


def test_an_exact_mixture_fits_and_one_outside_the_bases_does_not():
    bases = [[60, 20, 10, 10], [10, 10, 20, 60]]
    assert mixtures([[70, 30, 30, 70], *bases]).outcome[:2] == (pytest.approx(0, abs=1e-6), 2)
    assert mixtures([[100, 0, 0, 0], *bases]).outcome.statistic > 40
    assert mixtures([[70, 30, 30, 70], bases[0], [0, 0, 0, 0]]).outcome.df == 0


def test_pooling_names_what_it_joined_and_spares_the_bases():
    table = np.array([[1.0, 0, 0, 0], [20, 20, 20, 20], [3, 3, 3, 3], [30, 30, 30, 30]])
    counts = pooled(Labelled(table, list("abcd"), list("wxyz")), bases=2)
    assert counts.rows == ["a + b", "c", "d"] and counts.table[0].tolist() == [21, 20, 20, 20]


def test_the_geese_give_r2ucares_c_hat(reference_data):
    overall = overall_fit(
        Variables(read_histories(reference_data / "geese.inp", groups=1)), Chat(method="gof")
    )
    assert overall[:2] == (pytest.approx(982.572, abs=0.15), 197)


def test_a_table_with_an_empty_row_does_not_lower_c_hat():
    counts = {"AAA": 20, "AA0": 10, "0AA": 15, "0A0": 25, "ABB": 9, "AB0": 5}
    gof = cmrcore.fit_tests(pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})).gof
    df = gof[gof["group"].isna()].set_index("test")["df"]
    assert (df["3G.SR"], df["total"], df["total.testable"]) == (2, 2, 1)


def test_data_with_no_test_are_refused_by_name(reference_data):
    with pytest.raises(cmrcore.InputError, match=r"live-dead histories.*no fit test"):
        cmrcore.fit_tests(
            read_histories(reference_data / "burnham_geese.inp", groups=1, encounters="live-dead")
        )
