"""Drawing estimates over time, covariate curves and permutation distributions."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from cmrcli.report.series import Series
from cmrcore.support.messages import InputError

try:
    import matplotlib.style
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise InputError("a report needs the `report` extra. Run: pip install matplotlib") from None

# Okabe and Ito's colours, which stay distinct to the colour-blind.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^D"
_STYLE: dict[str, Any] = {
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlepad": 10,
    "axes.titlesize": 11,
    "grid.color": "#e6e6e6",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser has the fonts for any script
    "svg.hashsalt": "cmrcore",  # the same results give the same bytes
    "text.parse_math": False,  # a $ in a label is a dollar sign
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save inside this, so that the user's matplotlibrc has no say."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def image(figure: Figure, suffix: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=suffix, dpi=150, metadata={"Date": None} if suffix == "svg" else None)
    return stream.getvalue()


def estimates_figure(lines: list[Series], title: str, quantity: str) -> Figure:
    """Points with interval bars, set a little apart. An open point is not an ordinary estimate."""
    figure, axes = _canvas(title, "Time", quantity)
    times = np.unique(np.concatenate([line.rows["time"] for line in lines]))
    step = (np.diff(times).min() if len(times) > 1 else 1) * min(0.1, 0.5 / len(lines))
    handles = []
    for number, line in enumerate(lines):
        rows, look = line.rows, _look(number)
        place = rows["time"] + (number - (len(lines) - 1) / 2) * step
        doubtful = (rows["status"] != "ok").to_numpy(bool) if "status" in rows else np.zeros(len(rows), bool)
        axes.vlines(place, rows["lcl"], rows["ucl"], color=look["color"], linewidth=1.2)
        handles += axes.plot(place, rows["estimate"], linewidth=0.8, **look)
        axes.plot(place[doubtful], rows["estimate"][doubtful], ls="", mfc="white", **look)
    axes.xaxis.set_major_locator(MaxNLocator(integer=bool((times % 1 == 0).all()), steps=[1, 2, 5, 10]))
    _finish(axes, lines, handles)
    return figure


def curve_figure(lines: list[Series], title: str, covariate: str, quantity: str) -> Figure:
    figure, axes = _canvas(title, covariate, quantity)
    handles = []
    for number, line in enumerate(lines):
        rows, colour = line.rows, _look(number)["color"]
        axes.fill_between(rows["value"], rows["lcl"], rows["ucl"], color=colour, alpha=0.15, linewidth=0)
        handles += axes.plot(rows["value"], rows["estimate"], color=colour)
    _finish(axes, lines, handles)
    return figure


def permutation_figure(statistics: "pd.Series[float]", observed: float | None, title: str) -> Figure:
    figure, axes = _canvas(title, "Statistic", "Permutations")
    axes.hist(statistics.dropna(), bins=min(40, max(5, len(statistics) // 5)), color=_COLOURS[0], rwidth=0.9)
    if observed is not None:
        axes.axvline(observed, color=_COLOURS[1], label=f"observed, {observed:.3f}")
        axes.legend()
    return figure


def _canvas(title: str, across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.2, 3.6), layout="constrained")
    axes = figure.add_subplot()
    axes.set(title=_short(title, 80), xlabel=_short(across, 60), ylabel=_short(up, 40))
    return figure, axes


def _look(number: int) -> dict[str, Any]:
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 5, "clip_on": False, "in_layout": False}


def _finish(axes: Axes, lines: list[Series], handles: list[Any]) -> None:
    """Probabilities run from 0 to 1. One huge interval must not flatten everything else."""
    rows = pd.concat([line.rows for line in lines])
    largest = rows["estimate"].max()
    top = 1 if largest <= 1 else 1.05 * min(rows[["estimate", "ucl"]].max().max(), 3 * largest)
    axes.set_ylim(min(0, 1.05 * rows["estimate"].min()), top)
    if len(lines) > 1:
        labels = [_short(line.label, 40) for line in lines]
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1))


def _short(text: str, width: int) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return printable if len(printable) <= width else f"{printable[: width - 1]}…"
