"""The covariances of one model's rates, and the mean of each rate over time."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cmrcore.analyses.jolly_seber.series import Estimated
from cmrcore.data.histories import format_number
from cmrcore.inference.estimates import Confidence
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.tables import Row


def _rates(quantities: Mapping[str, Estimated]) -> Iterator[tuple[str, Integers, Floats]]:
    """The occasions that have an estimate, and their roots: NaN for one without a standard error."""
    for name, series in quantities.items():
        if series.root is not None:
            occasions = np.array(series.occasions, np.int64)
            occasions = occasions[np.isfinite(series.estimate[occasions])]
            yield name, occasions, np.where(np.isfinite(series.se)[:, None], series.root, np.nan)[occasions]


def covariance_columns(quantities: Mapping[str, Estimated], times: Floats) -> dict[str, Any]:
    """Rows and columns are named as `Phi:1982`."""
    rates = list(_rates(quantities))
    names = [f"{name}:{format_number(time)}" for name, occasions, _ in rates for time in times[occasions]]
    roots, labels = np.concatenate([root for _, _, root in rates]), np.array(names, object)
    return {
        "row": labels.repeat(len(names)),
        "col": np.tile(labels, len(names)),
        "value": (roots @ roots.T).ravel(),
    }


def mean_rows(quantities: Mapping[str, Estimated]) -> Iterator[Row]:
    """As in Brownie et al.'s Table 2: the error is the root of all the covariances, over the times."""
    for name, occasions, root in _rates(quantities):
        if len(occasions):
            mean, se = quantities[name].estimate[occasions].mean(), np.linalg.norm(root.mean(axis=0))
            margin = Confidence().quantile * se
            values = {"estimate": mean, "se": se, "lcl": mean - margin, "ucl": mean + margin}
            yield {"quantity": name, "times": len(occasions), **values}
