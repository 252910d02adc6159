import pandas as pd
import pytest
from pytest import approx

import cmrcore
from command_line import cmr

# Lebreton et al. (1992), Table 13: each year's releases by the year of next recapture, and then never.
SWIFTS = {
    "good": "3 0 4 0 0 0 0 0 5/10 2 0 0 0 0 0 1/13 1 1 0 1 0 8/13 4 0 0 0 8/15 2 0 0 5/20 0 0 7/19 1 9/15 28",
    "poor": "1 2 0 0 0 0 0 0 8/4 0 0 0 0 0 0 3/6 0 1 1 0 0 6/3 0 0 0 0 3/1 1 1 0 4/2 0 0 2/3 0 2/2 9",
}


def test_the_swifts_of_table_15b():
    records = [
        (
            colony,
            ("0" * year + "1" + "0" * gap + "1").ljust(9, "0")[:9],
            int(n) * (1 if year + gap == 8 else -1),
        )
        for colony, marray in SWIFTS.items()
        for year, row in enumerate(marray.split("/"))
        for gap, n in enumerate(row.split())
    ]
    found = cmrcore.return_rates(pd.DataFrame(records, columns=["colony", "ch", "freq"]), groups=["colony"])
    # For the good colony, Table 15B prints 96 and 112: each is 12 short of the sum in Table 13.
    assert found.returns["returned"].tolist() == [108, 22, 124, 28]
    assert found.returns["released"].tolist() == [195, 65, 195, 65]


def test_the_printed_counts_give_the_printed_test():
    printed = pd.DataFrame({"ch": ["11", "10"] * 2, "freq": [96, 99, 22, 43], "colony": list("GGPP")})
    assert cmrcore.return_rates(printed, groups=["colony"]).tests["statistic"][0] == approx(4.655, abs=5e-4)


def test_losses_and_the_last_occasion_are_not_releases(tmp_path):
    pd.DataFrame({"ch": ["111", "101", "110", "001"], "freq": [2, 3, -4, 9]}).to_csv(
        tmp_path / "a.csv", index=False
    )
    cmr(["returns", tmp_path / "a.csv", "-o", tmp_path / "out"])
    returns = pd.read_parquet(tmp_path / "out" / "returns.parquet")
    assert returns["estimate"].tolist() == approx([8 / 11, 1, 6 / 9, 1])
    assert returns["se"][2] == approx((2 / 9 / 9) ** 0.5)


def test_data_without_releases_are_refused():
    with pytest.raises(cmrcore.InputError, match="no animal was released"):
        cmrcore.return_rates(pd.DataFrame({"ch": ["001"]}))


def test_an_animal_that_was_not_looked_for_did_not_fail_to_return():
    data = pd.DataFrame({"ch": ["110", "100", "1.1", "1.."], "freq": [10, 30, 5, 7]})
    found = cmrcore.return_rates(data).returns
    assert found[["released", "returned"]].to_numpy().tolist() == [[50, 10], [55, 15], [40, 10], [45, 15]]
