import numpy as np
import pandas as pd
import pytest

from cmrcore.support.arrays import distinct_rows


@pytest.mark.parametrize(("width", "values"), [(1, 3), (3, 2), (40, 50), (2, 10**9)])
def test_distinct_rows_are_numbered_as_pandas_numbers_them(width, values):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.integers(values, size=(200, width)))
    table = table if values > 10**6 else table.sample(600, replace=True, random_state=1, ignore_index=True)
    numbers, first = distinct_rows(list(table.to_numpy().T), len(table))
    assert numbers.tolist() == table.groupby(list(table), sort=False).ngroup().tolist()
    assert first.tolist() == table.drop_duplicates().index.tolist()
