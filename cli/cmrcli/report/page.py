"""The HTML page. It loads nothing and runs nothing, and all text passes through `_tag` or `escape`."""

from base64 import b64encode
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path

import pandas as pd

from cmrcli.display import is_numeric, shown_table
from cmrcli.report.plots import Plot
from cmrcli.summary import Section, describe_data, sections
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.data.summaries import totals

_MOST_ROWS = 300
_ABOVE_FIGURES = ("gof", "models")
_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""


def report_page(
    results: Results, model: str | None, plots: list[Plot], fit_tests: Results | None = None
) -> str:
    """`model` is the one whose estimates are shown."""
    title = f"Capture-recapture results: {next(iter(results.inputs), results.command)}"
    style = Path(__file__).with_name("style.css").read_text("utf-8")
    parts = [_HEAD, _tag("title", title), f"<style>\n{style}</style>", _tag("h1", title)]
    return "\n".join([*parts, *_body(results, model, plots, fit_tests), "</html>\n"])


def _body(results: Results, model: str | None, plots: list[Plot], fit_tests: Results | None) -> Iterator[str]:
    others = [fit_tests] if fit_tests else []
    yield _tag("p", describe_data(results), "aside")
    yield from _list("Warnings", [text for part in (results, *others) for text in part.warnings], "warnings")
    if results.data is not None:
        yield from _section(Section("data", "Captures on each occasion", _captures(results.data)))
    found = [section for part in (*others, results) for section in sections(part, model)]
    for section in found:
        if section.name in _ABOVE_FIGURES:
            yield from _section(section)
    if plots:
        yield _tag("h2", "Figures")
        yield from map(_figure, plots)
    for section in found:
        if section.name not in _ABOVE_FIGURES:
            yield from _section(section)
    yield from _list("Notices", [text for part in (results, *others) for text in part.notices])
    yield from _list(
        "Inputs", [f"{name}: SHA-256 {digest}" for name, digest in results.inputs.items()], "aside"
    )


def _captures(data: Histories) -> pd.DataFrame:
    counts = totals(data)
    columns = {"caught": counts.n, "already marked": counts.m, "released": counts.R, "caught again": counts.r}
    if counts.m.any() and data.lost[data.last > data.first].all():
        del columns["caught"]  # an m-array has an animal twice: as a recapture, and as the next release
    return pd.DataFrame({"time": data.times} | {name: count.sum(axis=0) for name, count in columns.items()})


def _section(section: Section) -> Iterator[str]:
    yield _tag("h2", section.title)
    shown = shown_table(section.table.head(_MOST_ROWS), section.decimals)
    kinds = ["number" if is_numeric(section.table[name]) else "" for name in shown]
    yield '<div class="table"><table>'
    yield _row("th", shown.columns, kinds)
    yield from (_row("td", cells, kinds) for cells in shown.itertuples(index=False))
    yield "</table></div>"
    if hidden := len(section.table) - len(shown):
        yield _tag("p", f"{hidden:,} more rows are in the table '{section.name}' of the results.", "aside")
    yield from (_tag("p", sentence) for sentence in section.remarks)


def _row(tag: str, cells: Iterable[str], kinds: list[str]) -> str:
    return f"<tr>{''.join(_tag(tag, cell, kind) for cell, kind in zip(cells, kinds, strict=True))}</tr>"


def _list(title: str, items: list[str], kind: str = "notes") -> Iterator[str]:
    if items:
        yield _tag("h2", title)
        yield f'<ul class="{kind}">{"".join(_tag("li", item) for item in dict.fromkeys(items))}</ul>'


def _figure(plot: Plot) -> str:
    address = {
        suffix: f"data:{_MEDIA_TYPES[suffix]};base64,{b64encode(image).decode()}"
        for suffix, image in plot.images.items()
    }
    links = " ".join(
        f'<a download="{plot.name}.{suffix}" href="{address[suffix]}">Save as {suffix.upper()}</a>'
        for suffix in address
    )
    caption = escape(plot.caption)
    picture = f'<img alt="{caption}" src="{address["svg"]}">'
    return f"<figure>{picture}<figcaption>{caption} {links}</figcaption></figure>"


def _tag(name: str, text: str, kind: str = "") -> str:
    return f'<{name} class="{kind}">{escape(text)}</{name}>' if kind else f"<{name}>{escape(text)}</{name}>"
