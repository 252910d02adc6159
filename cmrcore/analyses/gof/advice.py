"""What the fit tests say about the model to start from."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

LEVEL = 0.05

_TRANSIENCE = (
    "newly marked animals are seen again {direction} often than those marked before. "
    "Give Phi an age effect for the first interval: `~I(time == cohort)`."
)
_TRAP_DEPENDENCE = "animals are {direction} on the occasion after a capture. Add `td` to the formula for p."
_SIGNED = {
    "3.SR": (_TRANSIENCE, "less", "more"),
    "2.C": (_TRAP_DEPENDENCE, "trap-shy", "trap-happy"),
    "2.Ct": (_TRAP_DEPENDENCE, "trap-shy", "trap-happy"),
}
_UNSIGNED = {
    "3.SR": "newly marked animals and those marked before differ in being seen again, but not in one "
    "direction. Try `~time * I(time == cohort)` for Phi, or allow for it with c-hat.",
    "3.Sm": "newly marked animals and those marked before differ in when they are next seen. "
    "Try an age effect on p, or allow for it with c-hat.",
    "2.C": "when an animal is next seen depends on whether it was just caught. "
    "Try `td` in the formula for p, or allow for it with c-hat.",
    "2.Ct": "the effect of a capture on the next one changes with time. Try `~time * td` for p.",
    "2.CL": "a capture has an effect beyond the next occasion, as with temporary emigration or "
    "unequal capture rates. No one term addresses it: allow for it with c-hat.",
    "TEST1": "the groups differ in survival or capture. Keep `group` in the starting model.",
}


def overall_tests(gof: pd.DataFrame) -> pd.DataFrame:
    """The sums over groups and occasions, of the tests that the data support."""
    return gof[gof["group"].isna() & gof["time"].isna() & (gof["df"] > 0)]


def interpretation(gof: pd.DataFrame) -> Iterator[str]:
    """Sentences on c-hat, and on each test that is significant when summed over groups and occasions."""
    overall = overall_tests(gof).set_index("test")
    p_values = overall["p_exact"].fillna(overall["p_value"])
    if "total" in overall.index:
        total = overall.loc["total"]
        verdict = "does not fit" if p_values["total"] < LEVEL else "is not rejected"
        yield (
            f"c-hat = {total['statistic']:.2f} / {total['df']:.0f} = {total['chat']:.3f}. "
            f"The model Phi(~group*time)p(~group*time) {verdict} (P = {p_values['total']:.2g})."
        )
    for test, z in overall["z"].items():
        if test in _SIGNED and np.isfinite(z) and 2 * special.ndtr(-abs(z)) < LEVEL:
            sentence, positive, negative = _SIGNED[str(test)]
            yield f"{test} (z = {z:.2f}): {sentence.format(direction=positive if z > 0 else negative)}"
        elif test in _UNSIGNED and p_values[str(test)] < LEVEL:
            yield f"{test} (P = {p_values[str(test)]:.2g}): {_UNSIGNED[str(test)]}"
