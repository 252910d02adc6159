"""Which figures a set of results calls for."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from cmrcli.report import figures
from cmrcli.report.curves import covariate_curves
from cmrcli.report.series import Series, split_series
from cmrcli.summary import cell_keys
from cmrcore.data.histories import format_number
from cmrcore.data.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The file name and axis title of each quantity that is drawn.
_QUANTITIES = {
    "Phi": ("survival", "Apparent survival"),
    "Phi_young": ("survival-young", "Apparent survival of young"),
    "p": ("capture", "Capture probability"),
    "pent": ("entry", "Entry probability"),
    "N_t": ("abundance", "Abundance"),
    "N": ("abundance", "Abundance"),
}
_MOST_LINES = 12
_MOST_CURVES = 4


class Plot(NamedTuple):
    name: str  # safe as a file name
    caption: str
    images: dict[str, bytes]  # by suffix: svg and png


def draw_plots(results: Results, model: str | None) -> list[Plot]:
    plots: dict[str, Plot] = {}
    with figures.house_style():
        for name, caption, figure in chain(
            _over_time(results, model), _curves(results, model), _permutations(results)
        ):
            name = re.sub(r"[^a-z0-9]+", "-", name.lower())[:60].strip("-")
            name = f"{name}-{len(plots) + 1}" if name in plots else name
            plots[name] = Plot(name, caption, {kind: figures.image(figure, kind) for kind in ("svg", "png")})
    return list(plots.values())


def _over_time(results: Results, model: str | None) -> Iterator[tuple[str, str, "Figure"]]:
    for quantity, rows in _estimates(results, model):
        name, title = _QUANTITIES[quantity]
        lines = split_series(rows, "time", [key for key in cell_keys(results) if key != "time"])
        caption = f"{title}, with {_intervals(results)}.{_left_out(lines)}"
        if "status" in rows and (rows["status"] != "ok").any():
            caption += " An open point is fixed, or on the boundary."
        yield name, caption, figures.estimates_figure(lines[:_MOST_LINES], f"Model: {model}", title)


def _estimates(results: Results, model: str | None) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, label in (("real", "parameter"), ("derived", "quantity"), ("jolly", "quantity")):
        if name in results.tables:
            table = _drawable(results.tables[name], model).dropna(subset="time")
            for quantity, rows in table.groupby(label, sort=False):
                if quantity in _QUANTITIES:
                    yield str(quantity), rows


def _drawable(table: pd.DataFrame, model: str | None) -> pd.DataFrame:
    """A confounded estimate is one of many that fit equally well, so to draw it would mislead."""
    rows = table[table["model"] == model].dropna(subset="estimate")
    return rows[rows["status"] != "confounded"] if "status" in rows else rows


def _curves(results: Results, model: str | None) -> Iterator[tuple[str, str, "Figure"]]:
    for parameter, covariate, predicted in covariate_curves(results, model):
        name, title = _QUANTITIES.get(parameter, (parameter, parameter))
        rows = _drawable(predicted, model)
        if rows.empty:
            continue
        caption = f"{title} against {covariate}, with {_intervals(results)}."
        lines = split_series(rows, "value", cell_keys(results))
        if len(lines) > _MOST_CURVES and len(times := sorted(rows["time"].dropna().unique())) > 1:
            middle = times[len(times) // 2]
            lines = split_series(rows[rows["time"] == middle], "value", cell_keys(results))
            caption += f" The curves are those of time {format_number(middle)}."
        figure = figures.curve_figure(lines[:_MOST_LINES], f"Model: {model}", covariate, title)
        yield f"{name}-{covariate}", caption + _left_out(lines), figure


def _permutations(results: Results) -> Iterator[tuple[str, str, "Figure"]]:
    if "permutations" not in results.tables:
        return
    tests = results.tests[results.tests["method"] == "permutation"].dropna(subset="statistic")
    observed = dict(zip(tests["test"], tests["statistic"], strict=True))
    for test, rows in results.permutations.groupby("test", sort=False):
        caption = f"The statistic of the test '{test}' over {len(rows):,} orders of the covariate."
        figure = figures.permutation_figure(rows["statistic"], observed.get(test), f"Test: {test}")
        yield f"permutations-{test}", caption, figure


def _intervals(results: Results) -> str:
    return f"{100 * results.analysis.get('ci', {}).get('level', 0.95):g}% intervals"


def _left_out(lines: list[Series]) -> str:
    return (
        f" Only the first {_MOST_LINES} of {len(lines)} lines are drawn." if len(lines) > _MOST_LINES else ""
    )
