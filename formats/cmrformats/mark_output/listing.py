"""The listing (.out). RMark finds its parts by a few phrases, and its numbers by their columns."""

import math
import re
import textwrap
from collections.abc import Iterator

from cmrcore.running.matrix_results import Block, MatrixResults
from cmrformats.histories.count_columns import group_labels
from cmrformats.mark_output import signature
from cmrformats.mark_output.derived import derived_blocks

# RMark looks for these anywhere, so no name or message may hold one.
_PHRASES = re.compile(
    r"(?i)effective sample|-2logl|number of estimated|deviance|aicc|real function|attempted ordering"
    r"|(?:logit|log|sin|identity|specific) link|variable *value|proc stop|\} ="
)
_BETA_LABEL, _REAL_LABEL, _NUMBER = 26, 27, 16  # widths
_NOT_ZERO = 1e-99  # RMark counts the betas that are not printed as 0
_LEGEND = {
    "confounded": "The data cannot tell this from other estimates. Its value is arbitrary: do not report it.",
    "boundary": "At the edge of its range, where it has no standard error. It still counts as a parameter.",
    "dropped": "This column is zero, or a sum of others, wherever there are data. It is held at 0.",
}


def listing(results: MatrixResults, link: str) -> str:
    """`link` is that of `proc estimate`."""
    parts = [
        _heading(results),
        _warnings(results),
        _statistics(results),
        _ordering(results),
        [f" {link.upper()} Link Function Parameters of {{ model }}", *_table(results.beta, _BETA_LABEL)],
        [" Real Function Parameters of { model }", *_settings(results), *_table(results.real, _REAL_LABEL)],
        *([f" Derived: {title}", *_table(block, _REAL_LABEL)] for title, block in derived_blocks(results)),
        _legend(results),
    ]
    return "\n\n".join([*filter(None, map("\n".join, parts)), " proc stop;\n"])


def refusal(reason: str) -> str:
    """Without a listing, RMark would blame a missing program."""
    return "\n".join([f" {signature()}", "", " The job gave no results:", *_paragraph(reason), ""])


def _paragraph(text: str) -> list[str]:
    return textwrap.wrap(_inert(text), 100, initial_indent=" ", subsequent_indent=" ")


def _inert(text: str) -> str:
    """One byte to a column, no sign that starts a comment for R, and each of RMark's phrases broken up."""
    plain = re.sub(r"[^ -~]|#", "?", text)
    return _PHRASES.sub(lambda phrase: f"{phrase[0][0]}_{phrase[0][1:]}", plain)


def _heading(results: MatrixResults) -> Iterator[str]:
    histories = results.histories
    yield from (f" {signature()}", "")
    yield f" Model:  {_inert(results.name)}"
    yield f" Family: {results.family}"
    yield f" Data:   {histories.counts.sum():,.10g} animals in {len(group_labels(histories))} group(s)"


def _warnings(results: MatrixResults) -> Iterator[str]:
    """With `silent = TRUE` RMark discards standard error, and only the listing keeps them."""
    for note in results.notes:
        if note.level == "warning":
            yield from _paragraph(f"Warning: {note.text}")


def _statistics(results: MatrixResults) -> Iterator[str]:
    found = results.statistics
    yield f" Effective Sample Size = {found['ess']:.12g}"
    yield f" -2logL {{ model }} = {found['neg2lnl']:.7f}"
    yield f" Number of Estimated Parameters {{ model }} = {found['npar']}"
    yield f" DEVIANCE {{ model }} = {found['deviance']:.7f}"
    yield f" DEVIANCE Degrees of Freedom {{ model }} = {found['deviance_df']}"
    # A sample too small for the correction must rank the model last, and not spoil the other weights.
    yield " AICc { model } = " + ("Inf" if math.isnan(found["AICc"]) else f"{found['AICc']:.7f}")


def _ordering(results: MatrixResults) -> Iterator[str]:
    if results.statistics["npar"] < len(results.columns):
        yield " Attempted ordering of parameters by estimatibility:"
        for start in range(0, len(results.columns), 25):
            yield "".join(f" {column + 1:3}" for column in results.columns[start : start + 25])


def _settings(results: MatrixResults) -> Iterator[str]:
    if results.profile_chat:
        yield f" The limits are those of the profile likelihood, at a c-hat of {results.profile_chat:g}."
    if results.covariates:
        width = max(18, *map(len, map(_inert, results.covariates)))
        yield from (f" {'Variable':{width}} {'Value':>15}", f" {'-' * width} {'-' * 15}")
        for name, value in results.covariates.items():
            yield f" {_inert(name):{width}} {value:15.8g}"
        yield ""


def _table(block: Block, width: int) -> Iterator[str]:
    headings = ("Estimate", "Standard Error", "Lower 95%", "Upper 95%")
    yield f"{' Parameter':{width}}" + "".join(heading.rjust(_NUMBER) for heading in headings)
    yield " " + "-" * (width - 1) + (" " + "-" * (_NUMBER - 1)) * len(headings)
    for row, (label, status) in enumerate(zip(block.labels, block.status, strict=True)):
        values = [block.estimate[row], block.se[row], block.lcl[row], block.ucl[row]]
        if width == _BETA_LABEL and status != "dropped" and not values[0]:
            values[0] = _NOT_ZERO
        name = f" {row + 1:{width - 22}}:{_inert(label)}"
        remarks = f"  {'' if status == 'ok' else status.title():18}{_inert(label) * (len(name) > width)}"
        yield f"{name:{width}.{width}}{''.join(map(_number, values))}{remarks}".rstrip()


def _number(value: float) -> str:
    if not math.isfinite(value):
        return f"{value}".replace("inf", "Inf").replace("nan", "NaN").rjust(_NUMBER)
    return f"{value:{_NUMBER}.9f}" if not value or 0.01 <= abs(value) < 1e4 else f"{value:{_NUMBER}.7E}"


def _legend(results: MatrixResults) -> Iterator[str]:
    used = {
        status for block in (results.beta, results.real, *results.derived.values()) for status in block.status
    }
    return (f" {status.title()}: {meaning}" for status, meaning in _LEGEND.items() if status in used)
