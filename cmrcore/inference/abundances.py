"""A number of animals that the data do not settle is never shown as an estimate."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from cmrcore.design.family import Family
from cmrcore.support.arrays import Flags
from cmrcore.support.messages import Note, listing, warning

_RUNAWAY = "runs to infinity, so it has no estimate: there are too few recaptures to set an upper limit."
_UNIDENTIFIED = (
    "has no estimate where its status is confounded: the data cannot identify it. That happens when the last "
    "p is free of the other p and of c, or a session was not sampled. Tie them together, as `share` does."
)


def withhold_unidentified(tables: dict[str, pd.DataFrame], names: Sequence[str]) -> dict[str, pd.DataFrame]:
    """On a ridge the search stops anywhere, often at the number caught, which looks like an answer."""
    return tables | {
        name: table.assign(estimate=table["estimate"].mask(chosen))
        for name, table in tables.items()
        if names and "status" in table and "group" in table
        if (chosen := _sizes(table, names, "confounded")).any()
    }


def names_used(expressions: Mapping[str, str], family: Family) -> dict[str, set[str]]:
    if not expressions:
        return {}
    from cmrcore.inference.expressions import parse_derived

    return {name: set(parse_derived(text, family).names) for name, text in expressions.items()}


def withhold_runaways(
    tables: dict[str, pd.DataFrame], uses: Mapping[str, set[str]]
) -> dict[str, pd.DataFrame]:
    """What is made from a size that runs to infinity is as large as the search left it, or at its limit."""
    if not uses or (derived := tables.get("derived")) is None:
        return tables
    estimate, chosen = derived["estimate"], np.zeros(len(derived), bool)
    for name, used in uses.items():
        models = [
            model
            for table in (tables["real"], derived)
            for model in _without_estimate(table, [*used], "boundary")
        ]
        chosen |= _sizes(derived, [name], "boundary") & derived["model"].isin(models).to_numpy(bool)
    chosen &= ((estimate != derived["floor"]) & (estimate != derived["ceiling"])).to_numpy(bool)
    return tables | {"derived": derived.assign(estimate=estimate.mask(chosen))}


def missing_abundances(tables: dict[str, pd.DataFrame], names: Sequence[str]) -> Iterator[Note]:
    if not names or (derived := tables.get("derived")) is None:
        return
    told = _without_estimate(tables["real"], names, "boundary")  # by the warnings about that table
    if runaway := [model for model in _without_estimate(derived, names, "boundary") if model not in told]:
        yield warning(f"In {listing(runaway)} the population size {_RUNAWAY}")
    if unidentified := _without_estimate(derived, names, "confounded"):
        yield warning(f"In {listing(unidentified)} the population size {_UNIDENTIFIED}")


def _without_estimate(table: pd.DataFrame, names: Sequence[str], status: str) -> list[str]:
    chosen = _sizes(table, names, status) & np.isnan(table["estimate"].to_numpy())
    return list(dict.fromkeys(table["model"].to_numpy(object)[chosen]))


def _sizes(table: pd.DataFrame, names: Sequence[str], status: str) -> Flags:
    chosen = table["status"].to_numpy(object, na_value="") == status
    if not chosen.any():
        return np.asarray(chosen)
    return np.asarray(chosen & table.filter(["parameter", "quantity"]).isin(names).any(axis=1))
