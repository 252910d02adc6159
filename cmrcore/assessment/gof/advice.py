"""What the fit tests say about the model to start from."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

LEVEL = 0.05
# The first of these sums that the table has gives c-hat.
_SOURCES = {
    "total.sufficient": ", from the tables with sufficient data",
    "total.testable": ", from the tables that can be tested",
    "total": "",
}

_TRANSIENCE = (
    "newly marked animals are seen again {direction} often than those marked before. "
    "If the family has cohorts, give Phi an age effect for the first interval: `~I(time == cohort)`."
)
_TRAP_DEPENDENCE = "animals are {direction} on the occasion after a capture. Add `td` to the formula for p."
_UNEQUAL = (
    "some animals are caught more easily than others, or they are trap-happy. Abundance will be too low."
)
_BY_HISTORY = "whether an animal is seen again depends on its earlier history. Try an age effect on Phi."
_SIGNED = {
    "3.SR": (_TRANSIENCE, "less", "more"),
    "2.C": (_TRAP_DEPENDENCE, "trap-shy", "trap-happy"),
    "2.Ct": (_TRAP_DEPENDENCE, "trap-shy", "trap-happy"),
    "3G.SR": (_TRANSIENCE.replace("Phi", "S"), "less", "more"),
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
    "3G.SR": "newly marked animals and those marked before differ in being seen again. Try age in S.",
    "3G.Sm": "where and when an animal is next seen depends on its past. Allow for it with c-hat.",
    "WBWA": "where an animal goes depends on where it was before. A multievent model can have such memory.",
    "M.ITEC": "a capture changes the chance of the next one. Try `td` in the formula for p.",
    "M.LTEC": "a capture has an effect beyond the next occasion. Allow for it with c-hat.",
    "Carothers": _UNEQUAL,
    "Leslie": _UNEQUAL,
}


def overall_tests(gof: pd.DataFrame) -> pd.DataFrame:
    """The sums over groups and occasions, of the tests that the data support."""
    sums = _summed_rows(gof)
    return sums[(sums["df"] > 0) & ~sums["test"].str.startswith("total.")]


def interpretation(gof: pd.DataFrame) -> Iterator[str]:
    """Sentences on c-hat, and on each test that is significant when summed over groups and occasions."""
    yield from _verdict(_summed_rows(gof).set_index("test"))
    overall = overall_tests(gof).set_index("test")
    p_values = overall["p_exact"].fillna(overall["p_value"])
    for test, z in overall["z"].items():
        if test in _SIGNED and np.isfinite(z) and 2 * special.ndtr(-abs(z)) < LEVEL:
            sentence, positive, negative = _SIGNED[str(test)]
            yield f"{test} (z = {z:.2f}): {sentence.format(direction=positive if z > 0 else negative)}"
        elif test == "3.SR" and np.isnan(z) and p_values[test] < LEVEL:
            yield f"{test} (P = {p_values[test]:.2g}): {_BY_HISTORY}"
        elif test in _UNSIGNED and p_values[str(test)] < LEVEL:
            yield f"{test} (P = {p_values[str(test)]:.2g}): {_UNSIGNED[str(test)]}"


def _summed_rows(gof: pd.DataFrame) -> pd.DataFrame:
    return gof[gof["group"].isna() & gof["time"].isna()]


def _verdict(sums: pd.DataFrame) -> Iterator[str]:
    totals = sums[sums["df"] > 0]
    for test, source in _SOURCES.items():
        if test in totals.index:
            total = totals.loc[test].to_dict()
            p_value = total["p_value"] if pd.isna(total["p_exact"]) else total["p_exact"]
            verdict = "does not fit" if p_value < LEVEL else "is not rejected"
            yield f"c-hat = {_ratio(totals, test)}{source}. The general model {verdict} (P = {p_value:.2g})."
        if test in sums.index:
            break
    if "total.fisher" in totals.index:
        plain, fisher = _ratio(totals, "total"), _ratio(totals, "total.fisher")
        yield f"From all tables, RELEASE has {plain} without FPOOL, and {fisher} with it."


def _ratio(totals: pd.DataFrame, test: str) -> str:
    return f"{totals['statistic'][test]:.2f} / {totals['df'][test]:.0f} = {totals['chat'][test]:.3f}"
