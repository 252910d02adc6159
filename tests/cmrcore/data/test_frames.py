import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrcore import InputError
from cmrcore.data.frames import histories_from_frame


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_any_kind_of_text_column(kind):
    frame = pd.DataFrame({"ch": ["1001", "1010", "0110"], "sex": ["M", "M", "F"]}, index=[5, 5, 2]).astype(
        kind
    )
    histories = histories_from_frame(frame)
    assert histories.text().tolist() == ["1001", "1010", "0110"]
    assert list(histories.variables["sex"].value_counts(sort=False).items()) == [("F", 1), ("M", 2)]


def test_types_of_variables():
    frame = pd.DataFrame(
        {
            "ch": ["110", "011"],
            "freq": [5, -2],
            "site": pd.Categorical([10, 2], [10, 2]),
            "plot": ["10", "2"],
            "mass": pd.array([3, None], "Int64"),
            "adult": [True, False],
        }
    )
    histories = histories_from_frame(frame)
    assert (histories.counts.tolist(), histories.lost.tolist()) == ([5, 2], [False, True])
    assert list(histories.variables["site"].cat.categories) == ["10", "2"]
    assert list(histories.variables["plot"].cat.categories) == ["2", "10"]
    np.testing.assert_array_equal(histories.variables[["mass", "adult"]], [[3, 1], [np.nan, 0]])


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"history": ["01"]}, "no column `ch`"),
        ({"ch": []}, "no rows"),
        ({"ch": ["011", None]}, "row 2: the history is missing"),
        ({"ch": [11, 101]}, "leading zeros"),
        ({"ch": ["011", "110"], "freq": [1, np.nan]}, "row 2: `freq` is missing"),
        ({"ch": ["011"], "freq": ["many"]}, "row 1: `freq` is 'many'"),
        ({"ch": ["011"], "injected": ["saline"]}, "`injected` is 'saline'"),
    ],
)
def test_refusals(columns, said):
    with pytest.raises(InputError, match=said):
        histories_from_frame(pd.DataFrame(columns))


@pytest.mark.parametrize("name", ["fit", "fit_tests", "jolly", "loglinear", "return_rates"])
def test_a_path_in_place_of_data_is_sent_to_the_reader(name):
    with pytest.raises(cmrcore.InputError, match="read_histories"):
        getattr(cmrcore, name)("dipper.inp")
