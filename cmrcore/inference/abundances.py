"""A number of animals that the data do not settle is never shown as an estimate."""

from collections.abc import Iterator, Sequence

import pandas as pd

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
        if names and "estimate" in table and name != "beta"
        if (chosen := _sizes(table, names, "confounded")).any()
    }


def missing_abundances(tables: dict[str, pd.DataFrame], names: Sequence[str]) -> Iterator[Note]:
    if not names or (derived := tables.get("derived")) is None:
        return
    real = tables["real"]
    told = real["model"][(real["status"] == "boundary") & real["estimate"].isna()]
    for status, reason in (("boundary", _RUNAWAY), ("confounded", _UNIDENTIFIED)):
        models = derived["model"][_sizes(derived, names, status) & derived["estimate"].isna()]
        if len(models := models[~models.isin(told)] if status == "boundary" else models):
            yield warning(f"In {listing(models.unique())} the population size {reason}")


def _sizes(table: pd.DataFrame, names: Sequence[str], status: str) -> Flags:
    named = table.filter(["parameter", "quantity"]).isin(names).any(axis=1)
    return (named & table["status"].isin([status])).to_numpy(bool)
