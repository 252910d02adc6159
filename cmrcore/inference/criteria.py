"""Information criteria and model weights."""

from typing import Any

import numpy as np

from cmrcore.support.arrays import Floats

CRITERIA = ("AIC", "AICc", "BIC", "CAIC")


def criteria(neg2lnl: Any, npar: Any, ess: Any, chat: Any = 1.0, aicc: str = "mark") -> dict[str, Floats]:
    """All eight, for numbers or arrays. AICc is NaN where the sample is too small for it."""
    k = np.asarray(npar, np.float64)
    corrected = k + (aicc == "anderson1994")
    with np.errstate(all="ignore"):
        spare = np.where(ess - corrected - 1 > 0, ess - corrected - 1, np.nan)
        penalties = [
            2 * k,
            2 * k + 2 * corrected * (corrected + 1) / spare,
            k * np.log(ess),
            k * (np.log(ess) + 1),
        ]
    plain = {name: neg2lnl + penalty for name, penalty in zip(CRITERIA, penalties, strict=True)}
    return plain | {
        f"Q{name}": neg2lnl / chat + penalty for name, penalty in zip(CRITERIA, penalties, strict=True)
    }


def akaike_weights(criterion: Floats) -> tuple[Floats, Floats]:
    """Each model's distance from the best, and its weight. NaN stays NaN."""
    known = np.isfinite(criterion)
    if not known.any():
        return np.full_like(criterion, np.nan), np.full_like(criterion, np.nan)
    delta = np.where(known, criterion - criterion[known].min(), np.nan)
    support = np.exp(-delta / 2)
    return delta, support / np.sort(support[known]).sum()
