"""The HTML page: the answer, and then what it rests on. It loads nothing and runs nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path, PureWindowsPath

import pandas as pd

from cmrcli.meanings import meanings
from cmrcli.report import markup
from cmrcli.report.lead import findings, titled, verdict
from cmrcli.report.markup import prose, tag
from cmrcli.report.placing import TOP, placed_warnings
from cmrcli.report.plots import Plot
from cmrcli.summary import Section, coefficients, describe_data, sections
from cmrcore.data.encounters import unfolded
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.data.summaries import fates, totals
from cmrcore.running.saved import fitted_family

_OPEN_ROWS = 10  # of a table that has a figure, or of a ranking
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
_STATUSES = {
    "confounded": "The data do not determine the rows marked confounded. Do not report them.",
    "boundary": "The rows marked boundary lie at the edge of their range, and have no standard error.",
}


def report_page(
    results: Results, model: str | None, plots: list[Plot], fit_tests: Results | None = None
) -> str:
    """`model` is the one whose estimates are shown."""
    source = PureWindowsPath(next(iter(results.inputs), results.command)).name  # which splits at / too
    title = f"Capture-recapture results: {source}"
    style = Path(__file__).with_name("style.css").read_text("utf-8")
    parts = [_HEAD, tag("title", title), f"<style>\n{style}</style>", tag("h1", title)]
    return "\n".join([*parts, *_Page(results, model, plots, fit_tests).body(), "</html>\n"])


@dataclass
class _Page:
    results: Results
    model: str | None
    plots: list[Plot]
    fit_tests: Results | None

    def __post_init__(self) -> None:
        self.family, self.meanings = fitted_family(self.results), meanings(self.results)
        self.parts = [self.results, *filter(None, [self.fit_tests])]
        self.sections = [section for part in self.parts for section in sections(part, self.model)]
        self.warnings: dict[str, list[str]] = {}
        shown = {section.name for section in self.sections}
        for part in self.parts:
            for place, texts in placed_warnings(part, self.model).items():
                self.warnings.setdefault(place if place in shown else TOP, []).extend(texts)

    def body(self) -> Iterator[str]:
        data = self.results.data
        family = f"; family {self.family.name}" if self.family else ""
        yield tag("p", describe_data(self.results) + family, "aside")
        yield from self._lead()
        yield from markup.messages(self.warnings.get(TOP, ()), "warnings")
        for section in self.sections:
            yield tag("h2", section.title)
            warnings = markup.messages(self.warnings.get(section.name, ()), "warnings")
            # Those about the other models must not push the ranking out of sight.
            parts = (warnings, self._content(section))
            yield from chain(*(parts[::-1] if section.name == "models" else parts))
            yield from (prose("p", sentence) for sentence in section.remarks)
        yield tag("h2", "Data and settings")
        yield from markup.messages(text for part in self.parts for text in part.notices)
        if data is not None:
            yield from markup.folded(
                "Counts on each occasion", markup.table(Section("data", "", _counts(data)))
            )
        digests = (
            tag("p", f"{name}: SHA-256 {digest}", "aside") for name, digest in self.results.inputs.items()
        )
        yield from digests

    def _lead(self) -> Iterator[str]:
        said, lines = verdict(self.results, self.model), findings(self.results, self.sections)
        if not (said or lines):
            return
        yield f'<div class="lead">{tag("p", said) if said else ""}'
        yield f"<ul>{''.join(tag('li', line) for line in lines)}</ul>"
        for section in self.sections:
            if section.name == "gof":
                verdicts = (said for said in section.remarks[:1] if said.startswith("c-hat"))
                yield from (prose("p", f"Fit tests: {said}") for said in verdicts)
        if count := len({text for texts in self.warnings.values() for text in texts}):
            many = f"are {count} warnings below, each" if count > 1 else "is a warning below,"
            yield tag("p", f"There {many} beside what it concerns.")
        yield "</div>"

    def _content(self, section: Section) -> Iterator[str]:
        plots = [plot for plot in self.plots if plot.table == section.name]
        if section.label:
            yield from self._estimates(section, section.label, plots)
        elif section.name == "models":
            yield from self._ranking(section)
        else:
            yield from markup.table(section)
            yield from map(markup.figure, plots)

    def _ranking(self, section: Section) -> Iterator[str]:
        whole = section._replace(table=section.table.assign(flags=self.results.models["message"]))
        yield from markup.table(whole._replace(table=whole.table.head(_OPEN_ROWS)))
        if len(whole.table) > _OPEN_ROWS:
            yield from markup.folded(f"All {len(whole.table):,} models", markup.table(whole))

    def _estimates(self, section: Section, label: str, plots: list[Plot]) -> Iterator[str]:
        """The quantities that have no figure share a table. Each of the others has a heading."""
        yield from (markup.figure(plot) for plot in plots if plot.quantity is None)
        table, drawn = section.table, {plot.quantity for plot in plots}
        if len(plain := table[~table[label].isin(drawn)]):
            yield from self._rows(section, plain.assign(**{label: plain[label].map(self._title)}))
        for quantity, rows in table[table[label].isin(drawn)].groupby(label, sort=False):
            yield tag("h3", self._title(str(quantity)))
            yield from (markup.figure(plot) for plot in plots if plot.quantity == quantity)
            yield from self._rows(section, rows.drop(columns=label), len(rows) > _OPEN_ROWS)
        if section.name == "real" and all(other.name != "beta" for other in self.sections):
            beta = coefficients(self.results, self.model)
            yield from markup.folded(beta.title, markup.table(beta))

    def _title(self, quantity: str) -> str:
        data, parameters = self.results.data, self.family.parameters if self.family else ()
        uneven = data is not None and not set(data.intervals) <= {0, 1}
        scaled = uneven and any(each.name == quantity and each.per_unit_time for each in parameters)
        return titled(quantity, self.meanings) + ", per unit of time" * scaled

    def _rows(self, section: Section, rows: pd.DataFrame, fold: bool = False) -> Iterator[str]:
        shown = markup.table(section._replace(table=rows))
        yield from markup.folded(f"The {len(rows):,} estimates", shown) if fold else shown
        found = set(rows["status"].dropna()) if "status" in rows else set()
        yield from markup.messages(
            (said for status, said in _STATUSES.items() if status in found), "warnings"
        )


def _counts(data: Histories) -> pd.DataFrame:
    if data.data_type in ("live-dead", "nest"):
        new, alive, dead = fates(unfolded(data))
        columns = {"new": new, "known alive": alive, "dead in the next interval": dead}
    else:
        counts = totals(data)
        columns = {"caught": counts.n, "already marked": counts.m, "released": counts.R}
        columns["caught again"] = counts.r
        if counts.m.any() and data.lost[data.last > data.first].all():
            del columns["caught"]  # an m-array has an animal twice: as a recapture, and as the next release
    sums = {name: count.sum(axis=0) for name, count in columns.items()}
    return pd.DataFrame({"time": data.times[: len(next(iter(sums.values())))]} | sums)
