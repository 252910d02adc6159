"""The answer, in the few lines with which a report opens."""

from collections.abc import Iterator

import pandas as pd

from cmrcli.condensing import OTHERS
from cmrcli.meanings import meanings
from cmrcli.summary import Section, criterion_of
from cmrcore.data.results import Results
from cmrcore.running.saved import fitted_family
from cmrcore.support.messages import listing

_CLOSE = 2  # Burnham and Anderson's rule for the models with substantial support
_MOST_FINDINGS = 6
_MOST_NAMED = 3


def verdict(results: Results, model: str | None) -> str:
    """Which model is best, and by how much."""
    if results.command != "fit":
        return ""
    if model is None:
        return "No model converged, so there are no estimates."
    ranked, criterion = results.models.dropna(subset="delta"), criterion_of(results)
    if len(results.models) == 1 or ranked.empty:
        return f"These are the estimates of the model '{model}'."
    best, weight = ranked["model"].iloc[0], ranked["weight"].iloc[0]
    share = "over 99%" if weight > 0.995 else f"{weight:.0%}"
    said = (
        f"Of {len(results.models)} models, '{best}' is the best by {criterion}, with {share} of the weight."
    )
    if close := list(ranked["model"][1:][ranked["delta"][1:] < _CLOSE]):
        said += f" Within {_CLOSE} units of it, and so about as well supported: {listing(close, 3)}."
    return said if model == best else f"{said} The estimates here are those of '{model}'."


def findings(results: Results, found: list[Section]) -> list[str]:
    """A line for each quantity, other than those that only describe the catching."""
    family, known = fitted_family(results), meanings(results)
    parameters = family.parameters if family else ()
    sizes = family.abundances if family else ()
    minor = {
        each.name for each in parameters if each.detection or (each.name in sizes and not each.never_seen)
    }
    level = results.analysis.get("ci", {}).get("level", 0.95)
    lines = (
        f"{titled(quantity, known)}: {_values(rows, level)}"
        for quantity, rows in _quantities(found)
        if quantity not in minor
    )
    return list(dict.fromkeys(lines))[:_MOST_FINDINGS]


def titled(quantity: str, known: dict[str, str]) -> str:
    return f"{known[quantity]} ({quantity})" if quantity in known else quantity


def _quantities(found: list[Section]) -> Iterator[tuple[str, pd.DataFrame]]:
    for section in found:
        if section.label and section.name != "predictions":
            yield from ((str(name), rows) for name, rows in section.table.groupby(section.label, sort=False))


def _values(rows: pd.DataFrame, level: float) -> str:
    cells = rows.iloc[:, 1 : list(rows).index("estimate")] if "estimate" in rows else rows
    rows = rows.reindex(columns=["estimate", "lcl", "ucl", "status"])
    usable = rows[~rows["status"].isin(["confounded"])].dropna(subset="estimate")
    if usable.empty:
        return "not determined by these data"
    low, high = usable["estimate"].min(), usable["estimate"].max()
    if 1 < len(usable) == len(rows) <= _MOST_NAMED and rows["status"].isna().all():
        places = (_place(cell.dropna()) for _, cell in cells.iterrows())
        return "; ".join(
            f"{_number(value)} ({place})" for value, place in zip(rows["estimate"], places, strict=True)
        )
    if len(rows) > 1:
        counts = {"not determined": len(rows) - len(usable)}
        counts |= {"on the boundary": usable["status"].isin(["boundary"]).sum()}
        counts |= {"fixed": usable["status"].isin(["fixed"]).sum()}
        doubts = "".join(f", {count} {doubt}" for doubt, count in counts.items() if count)
        span = _number(low) if low == high else f"from {_number(low)} to {_number(high)}"
        return f"{span} ({len(rows):,} estimates{doubts})"
    _, lower, upper, status = usable.iloc[0]
    said = [] if pd.isna(status) else [status]
    if pd.notna(lower) and pd.notna(upper):
        said.append(f"{100 * level:g}% interval {_number(lower)} to {_number(upper)}")
    return _number(low) + f" ({'; '.join(said)})" * bool(said)


def _place(cell: "pd.Series[str]") -> str:
    return ", ".join(str(value) if value == OTHERS else f"{key} {value}" for key, value in cell.items())


def _number(value: float) -> str:
    if 0 < abs(value) < 0.01 or abs(value) >= 1e10:
        return f"{value:.2g}"
    if abs(value) >= 10:
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.1f}"
    return f"{value:.4f}" if 0.99 < value < 1 else f"{value:.3f}"
