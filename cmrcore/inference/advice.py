"""Warnings, in plain words, about what the result tables flag."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.data.histories import format_number
from cmrcore.design.rows import OPTIONAL_KEYS
from cmrcore.support.arrays import Flags
from cmrcore.support.messages import Note, listing, warning
from cmrcore.support.tables import KEY_COLUMNS, LABELS

MEANINGS = {
    "confounded": (
        "Some estimates are confounded: the data cannot tell them apart, as with the last survival and the "
        "last capture probability of a time-dependent model. Their separate values are arbitrary and must "
        "not be reported. The other estimates, and the parameter counts, are right."
    ),
    "boundary": (
        "Some estimates are on the boundary: the likelihood is greatest at the edge of their range, usually "
        "because data are sparse. They have a profile interval in place of a standard error, and still count "
        "as parameters."
    ),
}
# As they stand in the `message` of a model.
SEVERAL_MAXIMA, BARELY_DETERMINED, HELD = "several maxima", "barely determined", "held at a limit"
DOUBTS = {
    SEVERAL_MAXIMA: (
        "In {} the likelihood has several maxima, and the search may have missed the highest. The data are "
        "sparse: prefer a simpler model, or try `starts: 100`."
    ),
    BARELY_DETERMINED: (
        "In {} some estimates are barely determined, with standard errors above 10 on the link scale, and "
        "other values may fit as well. Read their intervals, or prefer a simpler model."
    ),
    HELD: (
        "In {} a probability that is not shown has reached 0 or 1: that of one animal at one time, perhaps "
        "when no longer followed, or one found by subtraction. That limit holds the coefficients back, and "
        "makes their standard errors too small. Prefer each parameter's default link, or a simpler model."
    ),
}


def doubted(models: pd.DataFrame, doubt: str) -> list[str]:
    messages = zip(models["model"], models["message"], strict=True)
    return [model for model, message in messages if doubt in str(message)]


def flagged_estimates(tables: dict[str, pd.DataFrame]) -> list[Note]:
    real = tables["real"]
    statuses, estimated = real["status"].to_numpy(object), ~np.isnan(real["estimate"].to_numpy())
    notes = [
        warning(f"{meaning} {_which(tables, chosen)}")
        for status, meaning in MEANINGS.items()
        if (chosen := (statuses == status) & estimated).any()
    ]
    notes += [
        warning(meaning.format(listing(models)))
        for doubt, meaning in DOUBTS.items()
        if (models := doubted(tables["models"], doubt))
    ]
    return notes + _without_estimates(tables, (statuses == "boundary") & ~estimated)


def _which(tables: dict[str, pd.DataFrame], chosen: Flags) -> str:
    """The chosen estimates of the best model that has any, and the names of the other models."""
    real, grouped = tables["real"], tables["real"]["group"].nunique() > 1
    rows: dict[str, dict[int, list[dict[Hashable, Any]]]] = {model: {} for model in tables["models"]["model"]}
    for row in real[chosen].drop(columns="status").to_dict("records"):
        rows[row["model"]].setdefault(row["index"], []).append(row)
    best, *others = (model for model, estimates in rows.items() if estimates)
    said = f"In {best}: {listing((_name(shared, grouped) for shared in rows[best].values()), 4)}."
    return f"{said} Also in {listing(others, 3)}: see the status column." if others else said


def _without_estimates(tables: dict[str, pd.DataFrame], runaway: Flags) -> list[Note]:
    notes, real = [], tables["real"]
    if runaway.any():
        notes.append(
            warning(
                f"In {listing(real['model'][runaway].unique())} the population size runs to infinity, so it "
                "has no estimate: there are too few recaptures to set an upper limit."
            )
        )
    if not (tables["beta"]["status"].to_numpy(object) == "boundary").any():
        return notes
    beta = tables["beta"]
    separated = set(beta["model"][beta["status"] == "boundary"]) - set(real["model"][real["status"] != "ok"])
    if separated:
        notes.append(
            warning(
                f"In {listing(sorted(separated))} a coefficient is on the boundary: some animals' rates are "
                "exactly 0 or 1, as when a covariate separates those seen again from the rest. Do not "
                "report that coefficient."
            )
        )
    return notes


def _text(label: str | float) -> str:
    return label if isinstance(label, str) else format_number(label)


def _name(rows: list[dict[Hashable, Any]], grouped: bool) -> str:
    """An estimate, by what all its rows have in common."""
    first = rows[0]
    keys = [
        key for key in ["group"] * grouped + [*LABELS, "time", *OPTIONAL_KEYS] if pd.notna(first.get(key))
    ]
    common = [key for key in keys if all(row[key] == first[key] for row in rows)]
    if grouped and "group" not in common:  # what these groups have in common
        own = (key for key in first if key not in (*KEY_COLUMNS, "index") and isinstance(first[key], str))
        common = [str(key) for key in own if all(row[key] == first[key] for row in rows)] + common
    place = ", ".join(first[key] if key == "group" else f"{key} {_text(first[key])}" for key in common)
    return f"{first['parameter']} ({place})" if place else str(first["parameter"])
