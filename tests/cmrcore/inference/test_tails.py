import pytest
from scipy.stats import chi2

from cmrcore.inference.ratio_tests import chi_square


@pytest.mark.parametrize("df", [1, 2, 3, 8, 2.5, 301, 999])
def test_the_tail_of_chi_square_is_scipys(df):
    for statistic in (0, 1e-9, 0.3, df, 3.0 * df + 20, 1200):
        tail = chi_square("lrt", statistic, df)["p_value"]
        assert tail == pytest.approx(chi2.sf(statistic, df), rel=1e-10, abs=0)
