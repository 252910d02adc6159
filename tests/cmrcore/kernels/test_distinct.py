import numpy as np
import pytest

from cmrcore.kernels.distinct import number_rows
from cmrcore.support.arrays import distinct_rows


@pytest.mark.parametrize("rows", [0, 1, 7, 5000])
def test_rows_are_numbered_as_distinct_rows_numbers_them(rows):
    rng = np.random.default_rng(rows)
    floats = rng.choice([0.0, -0.0, np.nan, -np.nan, np.inf, 1.5, 1e-300], rows)
    columns = [floats, rng.random(rows) < 0.5, rng.integers(-2, 2, rows) << 61, rng.integers(0, 30, rows)]
    for ours, theirs in zip(number_rows(columns, rows), distinct_rows(columns, rows), strict=True):
        np.testing.assert_array_equal(ours, theirs)
