import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cmrcore
from cmrformats.results.folder import write_results
from command_line import cmr
from engine import CERTAIN, simulated, with_sexes


def test_the_score_is_that_of_binomials_fitted_to_the_other_folds():
    fitted = cmrcore.fit(pd.DataFrame({"ch": ["11", "10"], "freq": [30, 50]}), p=CERTAIN)
    back, gone = np.random.default_rng(4).multinomial([30, 50], [0.25] * 4)
    survival = (30 - back) / (80 - back - gone)
    expected = -2 * (back @ np.log(survival) + gone @ np.log(1 - survival))
    assert cmrcore.cross_validate(fitted, folds=4, seed=4).cross_validation["neg2lnl"][0] == approx(expected)


@pytest.mark.parametrize("family", ["cjs", "popan"])
def test_a_real_effect_wins_and_needless_ones_lose(family, tmp_path):
    frame = with_sexes(simulated(1, 1200, 5, survival=np.array([0.9, 0.4, 0.9, 0.4, 0.9])))
    fitted = cmrcore.fit(frame, family=family, Phi=["~1", "~I(time %% 2)", "~sex * time"])
    write_results(fitted, tmp_path / "fit", ["parquet"])
    cmr(["crossvalidate", tmp_path / "fit", "-o", tmp_path / "out"])
    table = pd.read_parquet(tmp_path / "out" / "cross_validation.parquet")
    assert [name.split(")")[0] for name in table["model"]] == ["Phi(~I(time%%2", "Phi(~sex*time", "Phi(~1"]
    assert table["delta"][2] > 3 * table["se"][2] > 0
    cmr(["crossvalidate", tmp_path / "fit", "-o", tmp_path / "fit"], 2)


def test_a_history_that_only_one_animal_has_is_a_surprise():
    fitted = cmrcore.fit(pd.DataFrame({"ch": ["11", "10"], "freq": [1, 50]}), p=CERTAIN)
    with pytest.warns(cmrcore.CmrWarning, match="all but rules out"):
        assert cmrcore.cross_validate(fitted).cross_validation["surprises"][0] == 1


def test_fractional_counts_are_refused():
    fitted = cmrcore.fit(pd.DataFrame({"ch": ["11", "10"], "freq": [10.5, 50]}), p=CERTAIN)
    with pytest.raises(cmrcore.InputError, match="whole counts"):
        cmrcore.cross_validate(fitted)
