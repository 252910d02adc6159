import numpy as np
import pandas as pd
import pytest

import cmrcore

SEQUENCE = [{"sequence": "treatment-control"}]


@pytest.fixture(scope="module")
def fitted():
    truth = {"Phi": "0.6 - 0.1 * (group == 'b') * (time == 1)", "p": 0.6}
    groups = {"group": ["a", "b", "it's"]}
    histories = cmrcore.simulate(
        occasions=5, groups=groups, intervals=[1, 2, 0.5, 1], releases=2000, losses=0.1, truth=truth
    )
    return cmrcore.fit(histories, models=SEQUENCE)


def test_closed_form_likelihoods_and_counts_are_those_of_the_general_engine(fitted):
    closed = fitted.sequence_tests
    assert closed["model"].tolist() == ["H0", "H1phi", "H2p", "H2phi", "H3p", "H3phi", "H4p", "H4phi"]
    general = fitted.models.set_index("model").loc[closed["model"]]
    assert closed["neg2lnl"].tolist() == pytest.approx(general["neg2lnl"].tolist(), abs=1e-5)
    assert closed["npar"].tolist() == general["npar"].tolist()
    assert closed["statistic"][:-1].tolist() == pytest.approx(-np.diff(general["neg2lnl"]), abs=1e-5)
    assert closed["df"][:-1].tolist() == [2] * 7


def test_closed_form_estimates_and_errors_are_those_of_the_general_engine(fitted):
    both = fitted.sequence.merge(fitted.real, on=["model", "parameter", "group", "time"])
    assert len(both) == 8 * 3 * 6
    assert both["estimate_x"].tolist() == pytest.approx(both["estimate_y"].tolist(), abs=1e-5)
    assert both["se_x"].tolist() == pytest.approx(both["se_y"].tolist(), rel=1e-3)
    last = fitted.real.query("model == 'H4phi' and group == 'b'").groupby("parameter")["estimate"].last()
    product = fitted.sequence.query("model == 'H4phi' and group == 'b' and parameter == 'Phi*p'")
    assert product[["time", "estimate"]].to_numpy().tolist() == [pytest.approx([5.5, last.prod()], abs=1e-5)]


def test_a_closed_form_is_not_kept_below_one():
    data = pd.DataFrame({"ch": ["111", "110", "101", "100", "011", "010"], "freq": [2, 18, 30, 50, 3, 27]})
    results = cmrcore.fit(
        pd.concat([data.assign(lot="a"), data.assign(lot="b")]), groups=["lot"], models=SEQUENCE
    )
    assert results.sequence.query("parameter == 'Phi'")["estimate"].tolist() == pytest.approx([3.2] * 8)


def test_one_group_is_refused():
    with pytest.raises(cmrcore.InputError, match="compares groups"):
        cmrcore.fit(pd.DataFrame({"ch": ["111", "101"]}), models=SEQUENCE)
