"""Drawing the transitions between states: as arrows, or as a grid where the states are many."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from cmrcli.report.figures import COLOURS, short
from cmrcore.inference.transitions import Transitions
from cmrcore.support.arrays import Floats

_MOST_IN_A_RING = 5
_MOST_WITH_NUMBERS = 12
_RADIUS = 0.25  # of a state, on a ring of radius 1
_Chances = dict[tuple[str, str], float]


def transitions_figure(steps: Sequence[Transitions]) -> Figure:
    """A panel for each step."""
    across = min(2, len(steps))
    down = -(-len(steps) // across)
    figure = Figure(figsize=(8.6 if across > 1 else 5, 4.3 * down), layout="constrained")
    for number, step in enumerate(steps, start=1):
        axes = figure.add_subplot(down, across, number)
        named = ", ".join(step.parameters) or "fixed"
        axes.set_title(short(f"Step {number}: {named}" if len(steps) > 1 else named, 40), loc="center")
        chances = _without_idle(step.chances)
        states = list(dict.fromkeys(pair[end] for end in (0, 1) for pair in chances))
        (_ring if len(states) <= _MOST_IN_A_RING else _grid)(axes, states, chances)
    return figure


def _without_idle(chances: _Chances) -> _Chances:
    """The dead stay dead: such a state is drawn only in the step that leads to it."""
    moves = {pair: chance for pair, chance in chances.items() if chance != 0}
    return {pair: chance for pair, chance in moves.items() if pair[0] != pair[1] or chance != 1} or moves


def _ring(axes: Axes, states: list[str], chances: _Chances) -> None:
    angles = np.pi / 2 + np.pi / max(len(states), 2) - 2 * np.pi * np.arange(len(states)) / len(states)
    places = dict(zip(states, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    for state, (x, y) in places.items():
        axes.add_patch(Circle((x, y), _RADIUS, facecolor="#e8f1f8", edgecolor=COLOURS[0]))
        axes.text(x, y, short(state, 12), ha="center", va="center", size=11 if len(state) < 6 else 7.5)
    for (origin, destination), chance in chances.items():
        start = places[origin]
        points, at = _loop(start) if origin == destination else _bow(start, places[destination])
        curve = Path(points, [Path.MOVETO, *[Path.CURVE4] * 3])
        width = 0.6 + 2.6 * np.nan_to_num(chance)
        arrow = FancyArrowPatch(path=curve, arrowstyle="-|>", mutation_scale=13, lw=width, color="#5a626a")
        axes.add_patch(arrow)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(at[0], at[1], _number(chance), ha="center", va="center", size=9, bbox=box)
    axes.set(xlim=(-1.8, 1.8), ylim=(-1.8, 1.8), aspect="equal")
    axes.set_axis_off()


def _turned(vector: Floats, angle: float) -> Floats:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1]])


def _loop(place: Floats) -> tuple[Floats, Floats]:
    """The points of a curve, and where its label goes. A place on the ring also points outwards."""
    reach = ((_RADIUS, -0.5), (0.8, -0.55), (0.8, 0.55), (_RADIUS, 0.5))
    return np.array([place + far * _turned(place, angle) for far, angle in reach]), 1.72 * place


def _bow(start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Bent, to keep clear of the arrow back. The label is off centre, where no other arrow crosses."""
    along = end - start
    edge = _RADIUS * along / np.hypot(*along)
    side = 0.22 * _turned(edge, np.pi / 2) / _RADIUS
    inner = start + along / 3 + side, start + 2 * along / 3 + side
    points = np.array([start + _turned(edge, 0.4), *inner, end - _turned(edge, -0.4)])
    return points, np.array([0.275, 0.444, 0.239, 0.042]) @ points  # 35% of the way


def _grid(axes: Axes, states: list[str], chances: _Chances) -> None:
    grid = np.array([[chances.get((origin, end), 0.0) for end in states] for origin in states])
    origins = {origin for origin, _ in chances}
    rows = [place for place, state in enumerate(states) if state in origins]
    shading = axes.pcolormesh(grid[rows], cmap="Blues", vmin=0, vmax=1)
    labels, size = [short(state, 12) for state in states], min(9, 220 / len(states))
    axes.set_xticks(np.arange(len(states)) + 0.5, labels, rotation=90, size=size)
    axes.set_yticks(np.arange(len(rows)) + 0.5, [labels[row] for row in rows], size=size)
    axes.set(xlabel="To", ylabel="From", ylim=(len(rows), 0))
    axes.grid(False)
    if len(states) > _MOST_WITH_NUMBERS:
        axes.figure.colorbar(shading, ax=axes)
        return
    for (row, column), chance in np.ndenumerate(grid[rows]):
        if chance:
            ink = "white" if chance > 0.6 else "black"
            axes.text(column + 0.5, row + 0.5, _number(chance), ha="center", va="center", size=7, color=ink)


def _number(chance: float) -> str:
    if np.isnan(chance):
        return "?"
    return "<0.01" if chance < 0.005 else ">0.99" if 0.995 < chance < 1 else f"{chance:.2f}"
