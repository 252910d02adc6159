"""Pieces of HTML. All text passes through `tag` or `prose`, and so stays text."""

import re
from base64 import b64encode
from collections.abc import Iterable, Iterator
from html import escape

from cmrcli.display import is_numeric, shown_table
from cmrcli.report.plots import Plot
from cmrcli.summary import Section

_MOST_ROWS = 300
_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
# Not the backticks with which a formula quotes a name, as in Phi(~`wing length`).
_CODE = re.compile(r"(?<![^\s(])`([^`]+)`(?=$|[\s.,;:)])")


def tag(name: str, text: str, kind: str = "") -> str:
    return _around(name, escape(text), kind)


def prose(name: str, text: str, kind: str = "") -> str:
    """One of the product's messages, in which backticks mark what a user would type."""
    return _around(name, _CODE.sub(r"<code>\1</code>", escape(text)), kind)


def _around(name: str, html: str, kind: str) -> str:
    return f'<{name} class="{kind}">{html}</{name}>' if kind else f"<{name}>{html}</{name}>"


def messages(texts: Iterable[str], kind: str = "notes") -> Iterator[str]:
    if items := "".join(prose("li", text) for text in dict.fromkeys(texts)):
        yield _around("ul", items, kind)


def folded(title: str, parts: Iterable[str]) -> Iterator[str]:
    yield from ("<details>", tag("summary", title), *parts, "</details>")


def table(section: Section) -> Iterator[str]:
    rows = section.table.loc[:, section.table.notna().any()]
    shown = shown_table(rows.head(_MOST_ROWS), section.decimals)
    kinds = ["number" if is_numeric(rows[name]) else "model" * (name == "model") for name in shown]
    yield '<div class="table"><table>'
    yield _row("th", shown.columns, kinds)
    yield from (_row("td", cells, kinds) for cells in shown.itertuples(index=False))
    yield "</table></div>"
    if hidden := len(rows) - len(shown):
        yield tag("p", f"{hidden:,} more rows are in the table '{section.name}' of the results.", "aside")


def _row(name: str, cells: Iterable[str], kinds: list[str]) -> str:
    return _around("tr", "".join(tag(name, cell, kind) for cell, kind in zip(cells, kinds, strict=True)), "")


def figure(plot: Plot) -> str:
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
