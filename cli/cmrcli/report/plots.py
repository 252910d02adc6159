"""Which figures a set of results calls for."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from cmrcli.condensing import cell_keys
from cmrcli.meanings import meanings
from cmrcli.report import figures
from cmrcli.report.curves import covariate_curves
from cmrcli.report.series import Series, axis_of, distinct_estimates, split_series
from cmrcore.data.histories import format_number
from cmrcore.data.results import Results
from cmrcore.design.models import find_model
from cmrcore.inference.transitions import mean_transitions
from cmrcore.running.saved import fitted_family, saved_analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Any other figure's file takes the name of its quantity.
_FILES = {"Phi": "survival", "S": "survival", "Phi_young": "survival-young", "p": "capture", "pent": "entry"}
_FILES |= {"N_t": "abundance"}
_MOST_LINES = 12
_MOST_POINTS = 30
_MOST_MODELS = 8
_MOST_CURVES = 4


class Plot(NamedTuple):
    name: str  # safe as a file name
    caption: str
    images: dict[str, bytes]  # by suffix: svg and png
    table: str  # that it belongs beside
    quantity: str | None  # and the rows there, if not all of them


class _Drawn(NamedTuple):
    name: str
    caption: str
    figure: "Figure"
    table: str
    quantity: str | None = None


def draw_plots(results: Results, model: str | None) -> list[Plot]:
    plots: dict[str, Plot] = {}
    with figures.house_style():
        for drawn in chain(_Estimates(results, model).drawn() if model else (), _permutations(results)):
            name = re.sub(r"[^a-z0-9]+", "-", drawn.name.lower())[:60].strip("-") or "figure"
            name = f"{name}-{len(plots) + 1}" if name in plots else name
            images = {kind: figures.image(drawn.figure, kind) for kind in ("svg", "png")}
            plots[name] = Plot(name, drawn.caption, images, drawn.table, drawn.quantity)
    return list(plots.values())


@dataclass
class _Estimates:
    results: Results
    model: str

    def __post_init__(self) -> None:
        self.family = fitted_family(self.results)
        self.abundances = self.family.abundances if self.family else ()
        self.meanings = meanings(self.results)
        self.heading = f"Model: {self.model}"
        self.shown: list[set[float]] = []

    @cached_property
    def intervals(self) -> str:
        return f"{100 * self.results.analysis.get('ci', {}).get('level', 0.95):g}% intervals"

    def drawn(self) -> Iterator[_Drawn]:
        for table, label in (("real", "parameter"), ("derived", "quantity"), ("jolly", "quantity")):
            if table in self.results.tables:
                for quantity, rows in self._own(self.results.tables[table]).groupby(label, sort=False):
                    yield from self._quantity(table, str(quantity), rows)
        yield from chain(self._curves(), self._transitions(), self._kaplan_meier())

    def _own(self, table: pd.DataFrame) -> pd.DataFrame:
        return _drawable(table[table["model"] == self.model])

    def _quantity(self, table: str, quantity: str, rows: pd.DataFrame) -> Iterator[_Drawn]:
        """Along whatever it varies with. A constant is left to its table."""
        title, keys = self.meanings.get(quantity, quantity), cell_keys(self.results, table)
        name = "abundance" if title == "Abundance" else _FILES.get(quantity, quantity)
        caption = f"{title}, with {self.intervals}."
        if table == "real" and quantity in self.abundances and self._has_derived_abundance:
            return  # only a part of that abundance
        if self._repeats(rows):
            return
        axis = axis_of(rows, keys)
        lines = split_series(rows, axis, [key for key in keys if key != axis]) if axis else []
        # Young and adult are two classes, and not a course through life.
        if axis and (axis != "age" or any(line.rows["estimate"].nunique() > 2 for line in lines)):
            figure = figures.estimates_figure(lines[:_MOST_LINES], self.heading, title, axis)
            caption += _left_out(len(lines), _MOST_LINES, "lines")
        elif table == "derived" and quantity in self.abundances and rows["time"].isna().all():
            rows = self._under_each_model(quantity)
            points = distinct_estimates(rows, ["model", *keys])
            figure = figures.points_figure(points[:_MOST_POINTS], "Under each model, the best first", title)
            caption += _left_out(len(points), _MOST_POINTS, "estimates")
        elif len(points := distinct_estimates(rows, keys)) > 1:
            figure = figures.points_figure(points[:_MOST_POINTS], self.heading, title)
            caption += _left_out(len(points), _MOST_POINTS, "estimates")
        else:
            return
        if "status" in rows and (rows["status"] != "ok").any():
            caption += " An open point is fixed, or on the boundary."
        if (rows["lcl"].isna() != rows["ucl"].isna()).any():
            caption += " A dotted interval has no limit at one end."
        yield _Drawn(name, caption, figure, table, quantity)

    def _repeats(self, rows: pd.DataFrame) -> bool:
        """Whether another quantity had the same estimates, as p has those of c when they share a formula."""
        values = set(rows["estimate"].round(10))
        self.shown.append(values)
        return len(values) > 1 and any(values <= earlier for earlier in self.shown[:-1])

    @property
    def _has_derived_abundance(self) -> bool:
        derived = self.results.tables.get("derived")
        return derived is not None and bool(derived["quantity"].isin(self.abundances).any())

    def _under_each_model(self, quantity: str) -> pd.DataFrame:
        """A population's size hangs on the model, so one model's interval says too little."""
        derived = _drawable(self.results.derived[self.results.derived["quantity"] == quantity])
        names = dict.fromkeys([*self.results.models["model"][:_MOST_MODELS], self.model])
        return pd.concat([derived[derived["model"] == name] for name in names])

    def _curves(self) -> Iterator[_Drawn]:
        for parameter, covariate, predicted in covariate_curves(self.results, self.model):
            title, rows = self.meanings.get(parameter, parameter), self._own(predicted)
            if rows.empty or self._repeats(rows):
                continue
            caption = f"{title} against {covariate}, with {self.intervals}."
            keys = cell_keys(self.results, "real")
            lines = split_series(rows, "value", keys)
            for key in ("time", "session"):
                if len(lines) > _MOST_CURVES and key in rows and rows[key].nunique() > 1:
                    middle = sorted(rows[key].dropna().unique())[rows[key].nunique() // 2]
                    lines = split_series(rows := rows[rows[key] == middle], "value", keys)
                    caption += f" The curves are those of {key} {format_number(middle)}."
            figure = figures.curve_figure(lines[:_MOST_LINES], self.heading, covariate, title)
            caption += _left_out(len(lines), _MOST_LINES, "lines")
            yield _Drawn(
                f"{_FILES.get(parameter, parameter)}-{covariate}", caption, figure, "real", parameter
            )

    def _transitions(self) -> Iterator[_Drawn]:
        from cmrcli.report.diagram import transitions_figure

        if not self.family or self.results.data is None:
            return
        family = find_model(self.model, saved_analysis(self.results).models).family
        if steps := list(mean_transitions(family, self.results.data, self._own(self.results.real))):
            caption = "The transitions from one occasion to the next, in the order in which they happen."
            if (self.results.data.intervals != 1).any():
                caption += " Survival is shown per unit of time, and not over the whole interval."
            if any(step.averaged for step in steps):
                caption += " An estimate that varies is shown as its plain mean over times and groups."
            if any(pd.isna(chance) for step in steps for chance in step.chances.values()):
                caption += " A question mark is a probability that the data do not determine."
            yield _Drawn("transitions", caption, transitions_figure(steps), "real")

    def _kaplan_meier(self) -> Iterator[_Drawn]:
        data, table = self.results.data, self.results.tables.get("kaplan_meier")
        if table is None or data is None:
            return
        groups = table[table["model"] == self.model].groupby("group", sort=False)
        lines = [Series(str(group) if groups.ngroups > 1 else "", rows) for group, rows in groups]
        # A curve starts at 1, on the occasion before its first estimate.
        starts = [float(data.times[data.times < line.rows["time"].min()][-1]) for line in lines]
        figure = figures.survival_figure(lines[:_MOST_LINES], starts, self.heading)
        caption = (
            f"The Kaplan-Meier curve, with {self.intervals}, beside the curve that the model expects of the "
            f"same animals.{_left_out(len(lines), _MOST_LINES, 'groups')}"
        )
        yield _Drawn("kaplan-meier", caption, figure, "real")


def _drawable(table: pd.DataFrame) -> pd.DataFrame:
    """A confounded estimate is one of many that fit equally well, so to draw it would mislead."""
    rows = table.dropna(subset="estimate")
    return rows[rows["status"] != "confounded"] if "status" in rows else rows


def _permutations(results: Results) -> Iterator[_Drawn]:
    if "permutations" not in results.tables:
        return
    tests = results.tests[results.tests["method"] == "permutation"].dropna(subset="statistic")
    observed = dict(zip(tests["test"], tests["statistic"], strict=True))
    for test, rows in results.permutations.groupby("test", sort=False):
        caption = f"The statistic of the test '{test}' over {len(rows):,} orders of the covariate."
        figure = figures.permutation_figure(rows["statistic"], observed.get(test), f"Test: {test}")
        yield _Drawn(f"permutations-{test}", caption, figure, "tests")


def _left_out(count: int, most: int, what: str) -> str:
    return f" Only the first {most} of {count} {what} are drawn." if count > most else ""
