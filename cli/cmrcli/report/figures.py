"""Drawing estimates, covariate and survival curves, and permutation distributions."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from cmrcli.report.series import Series
from cmrcore.support.arrays import Flags, Floats
from cmrcore.support.messages import InputError

try:
    import matplotlib.style
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise InputError("a report needs the `report` extra. Run: pip install matplotlib") from None

# Okabe and Ito's colours, which stay distinct to the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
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
    figure.set_layout_engine(None)  # the layout is slow, and the next format can keep it
    return stream.getvalue()


def estimates_figure(lines: list[Series], title: str, quantity: str, axis: str = "time") -> Figure:
    """Points with interval bars, set a little apart. An open point is not an ordinary estimate."""
    figure, axes = _canvas(title, axis.capitalize(), quantity)
    times = np.unique(np.concatenate([line.rows[axis] for line in lines]))
    step = (np.diff(times).min() if len(times) > 1 else 1) * min(0.1, 0.5 / len(lines))
    handles, span = [], _range(pd.concat([line.rows for line in lines]))
    for number, line in enumerate(lines):
        rows, look = line.rows, _look(number)
        place = rows[axis] + (number - (len(lines) - 1) / 2) * step
        doubtful = _doubtful(rows)
        _bars(axes.vlines, place, rows, span, look["color"])
        handles += axes.plot(place, rows["estimate"], linewidth=0.8, **look)
        axes.plot(place[doubtful], rows["estimate"][doubtful], ls="", mfc="white", **look)
    _mark_times(axes, times)
    _finish(axes, lines, handles)
    return figure


def points_figure(points: list[Series], title: str, quantity: str) -> Figure:
    """One estimate under another, for those that have no order in time."""
    figure, axes = _canvas(title, quantity, "")
    figure.set_figheight(1.1 + 0.28 * len(points))
    rows, look = pd.concat([point.rows for point in points]), _look(0)
    place, doubtful = np.arange(len(rows)), _doubtful(rows)
    _bars(axes.hlines, place, rows, _range(rows), look["color"])
    axes.plot(rows["estimate"], place, ls="", **look)
    axes.plot(rows["estimate"][doubtful], place[doubtful], ls="", mfc="white", **look)
    axes.set_yticks(place, [short(point.label or "others", 50) for point in points])
    axes.set(xlim=_range(rows), ylim=(len(rows) - 0.5, -0.5))
    axes.grid(axis="x")
    return figure


def survival_figure(lines: list[Series], starts: list[float], title: str) -> Figure:
    """A panel for each group. The rows are those of `kaplan_meier`."""
    across = min(len(lines), 2 if len(lines) == 4 else 3)
    down = -(-len(lines) // across)
    figure = Figure(figsize=(7.2, 3.6 if down == 1 else 0.8 + 1.9 * down), layout="constrained")
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, line, start in zip(panels, lines, starts, strict=False):
        times = np.append(start, line.rows["time"])
        curve = {name: np.append(1, line.rows[name]) for name in ("estimate", "expected")}
        lower, upper = (np.append(1, line.rows[end].fillna(line.rows["estimate"])) for end in ("lcl", "ucl"))
        axes.fill_between(times, lower, upper, step="post", color=COLOURS[0], alpha=0.15, linewidth=0)
        axes.step(times, curve["estimate"], where="post", color=COLOURS[0], label="Kaplan-Meier")
        axes.plot(times, curve["expected"], "o--", color=COLOURS[1], markersize=3, linewidth=1, label="Model")
        axes.set_title(short(line.label, 90 // across), size=9, pad=4)
        axes.set_ylim(0, 1.03)
        _mark_times(axes, times)
    for axes in panels[len(lines) :]:
        axes.set_axis_off()
    panels[0].legend(loc="lower left")
    figure.suptitle(short(title, 80), x=0.01, ha="left", size=11)
    figure.supxlabel("Time", size=10)
    figure.supylabel("Still alive", size=10)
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
    axes.hist(statistics.dropna(), bins=min(40, max(5, len(statistics) // 5)), color=COLOURS[0], rwidth=0.9)
    if observed is not None:
        axes.axvline(observed, color=COLOURS[1], label=f"observed, {observed:.3f}")
        axes.legend()
    return figure


def _canvas(title: str, across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.2, 3.6), layout="constrained")
    axes = figure.add_subplot()
    axes.set(title=short(title, 80), xlabel=short(across, 60), ylabel=short(up, 40))
    return figure, axes


def _bars(
    draw: Callable[..., Any], place: Any, rows: pd.DataFrame, span: tuple[float, float], colour: str
) -> None:
    """An interval that lacks one limit runs to the edge, dotted: left out, it would look the shortest."""
    lower, upper = rows["lcl"].fillna(span[0]), rows["ucl"].fillna(span[1])
    known = rows[["lcl", "ucl"]].notna().sum(axis=1).to_numpy()
    for chosen, style in ((known == 2, "solid"), (known == 1, "dotted")):
        if chosen.any():
            draw(place[chosen], lower[chosen], upper[chosen], color=colour, linewidth=1.2, linestyle=style)


def _look(number: int) -> dict[str, Any]:
    colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 5, "clip_on": False, "in_layout": False}


def _mark_times(axes: Axes, times: Floats) -> None:
    whole = bool((times % 1 == 0).all())
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=whole, steps=[1, 2, 5, 10]))


def _doubtful(rows: pd.DataFrame) -> Flags:
    return (rows["status"] != "ok").to_numpy(bool) if "status" in rows else np.zeros(len(rows), bool)


def _range(rows: pd.DataFrame) -> tuple[float, float]:
    """From 0, unless that would hide the differences. One huge interval must not flatten everything else."""
    least, most = rows[["estimate", "lcl"]].min().min(), rows[["estimate", "ucl"]].max().max()
    size = 3 * rows["estimate"].abs().max() or 1
    if least >= 0 and most <= 1:  # such as a daily survival, or a recovery rate
        if 0.7 < least < 1:
            return max(0, 1 - 1.2 * (1 - least)), 1
        return 0, 1.2 * most if 0 < most < 0.4 else 1
    return min(0, 1.05 * max(least, -size)), max(0, 1.05 * min(most, size))


def _finish(axes: Axes, lines: list[Series], handles: list[Any]) -> None:
    axes.set_ylim(*_range(pd.concat([line.rows for line in lines])))
    if len(lines) > 1:
        labels = [short(line.label or "others", 40) for line in lines]
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1))


def short(text: str, width: int) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return printable if len(printable) <= width else f"{printable[: width - 1]}…"
