"""One quantity over the occasions. An interval's `Phi` stands at its start, and its `B` at its end."""

from typing import NamedTuple

import numpy as np

from cmrcore.support.arrays import Array, Flags, Floats


class Estimated(NamedTuple):
    occasions: range  # those for which the model can give an estimate
    estimate: Floats
    se: Floats
    lcl: Floats
    ucl: Floats
    status: Array
    # Of a rate: occasion x factor. The covariance of any two rates of a model is the product of their roots.
    root: Floats | None = None

    def only(self, known: Flags) -> "Estimated":
        """Elsewhere the data give no estimate."""
        estimate, se, lcl, ucl = (np.where(known, values, np.nan) for values in self[1:5])
        status = np.where(known, self.status, "confounded")
        return Estimated(self.occasions, estimate, se, lcl, ucl, status, self.root)
