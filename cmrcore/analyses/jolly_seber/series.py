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

    def only(self, known: Flags) -> "Estimated":
        """Elsewhere the data give no estimate."""
        estimate, se, lcl, ucl = (np.where(known, values, np.nan) for values in self[1:5])
        return Estimated(self.occasions, estimate, se, lcl, ucl, np.where(known, self.status, "confounded"))
