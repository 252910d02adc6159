"""Every format of capture histories. Each is a module with `recognises`, `read` and perhaps a writer."""

import importlib
from functools import partial
from types import ModuleType
from typing import Literal, NamedTuple, get_args

from cmrcore.support.messages import InputError, suggestion
from cmrformats.histories.document import Document

# Every format holds losses on capture.
Feature = Literal[
    "histories",  # as opposed to their m-array
    "never seen",
    "zero counts",
    "injections",
    "dots",
    "fractions",
    "ids",  # one to an animal
    "shared ids",
    "groups",  # as count columns, or as a declaration
    "group labels",
    "group names",
    "covariates",
    "covariate names",
    "empty groups",
    "factors",
    "missing levels",
    "level order",
    "numerals",  # as the levels of a factor
    "times",
    "initial age",
    "data type",
    "states",
    "state names",  # of more than one character
    "unseen states",
    "nests",
]


class Format(NamedTuple):
    name: str
    module: str
    holds: frozenset[Feature] = frozenset()
    writer: str | None = None
    suffixes: tuple[str, ...] = ()  # these choose a format to write, never one to read
    unsafe: str | None = None  # what a label must not hold; each match is written as _
    recogniser: str = "recognises"
    keys: tuple[str, ...] = ()  # those that it takes, of the `data` keys that only some formats do
    has_times: bool = False  # a file of it says when the occasions were

    def load(self) -> ModuleType:
        return importlib.import_module(f"cmrformats.{self.module}")


def _holds(*features: Feature) -> frozenset[Feature]:
    return frozenset(("histories", "never seen", *features))


_EVERYTHING = frozenset(get_args(Feature))
_VARIABLES = _holds("fractions", "covariates", "covariate names", "factors", "missing levels")
_TABLE = _VARIABLES | _holds("dots", "injections", "ids", "shared ids", "states", "state names", "nests")
_INP = _holds("fractions", "dots", "ids", "shared ids", "groups", "covariates", "states", "nests")
_RELEASE = _holds("ids", "shared ids", "groups", "group labels")
_HEADED = _VARIABLES | _holds("groups", "group labels", "group names", "numerals", "states")
_RMARK = _VARIABLES | _holds("dots", "ids", "shared ids", "states")
_POPAN = _holds("fractions", "injections", "ids", "factors", "level order", "numerals", "times")
_MARRAY = _holds("fractions", "groups", "group labels", "group names", "times") - {"histories", "never seen"}

_IN_STATEMENT = r"[;\n\t]|/\*|\*/"
_IN_CELL = r"(?i)^(?=(\.|na|n/a|nan|null|totals?|sum|#.*)$)|\n"  # these would be read back as something else
_IN_WORD = rf"""{_IN_CELL}|{_IN_STATEMENT}|[\s,|"'#]"""

_popan = partial(Format, module="popan.raw", unsafe=r"[\n\t]", keys=("popan",), has_times=True)
_table = partial(Format, module="histories.table", unsafe=_IN_CELL, keys=("records",))


def _dated(name: str, module: str, *keys: str) -> Format:
    return Format(name, module, keys=("dates", "records", *keys), has_times=True)


# Detection tries these in order, and imports no module after the one that recognises the file.
FORMATS = (
    Format("release", "histories.release", _RELEASE, "write", unsafe=_IN_STATEMENT, has_times=True),
    Format("inp", "histories.inp", _INP, "write", (".inp",), _IN_STATEMENT),
    Format("parquet", "histories.parquet", _EVERYTHING, "write", (".parquet", ".pq"), has_times=True),
    _popan("popan", holds=_POPAN - {"never seen"}, writer="write", suffixes=(".pop",)),
    _popan("popan-fixed", holds=_POPAN, writer="write_fixed"),
    Format("jolly", "histories.jolly", _holds(), "write"),
    Format("headed", "histories.headed", _HEADED, "write", unsafe=_IN_WORD),
    Format("biomeco", "histories.biomeco", _holds("fractions", "groups"), "write"),
    _dated("secr", "histories.secr", "died", "lost", "no_mark"),
    Format("rmark", "histories.rmark", _RMARK, "write", unsafe=_IN_WORD, keys=("records",)),
    Format("matrix", "histories.matrix"),
    _table("xlsx", recogniser="recognises_workbook"),
    _table("tsv", holds=_TABLE, writer="write_tabs", suffixes=(".tsv",), recogniser="recognises_tabs"),
    _table("csv", holds=_TABLE, writer="write", suffixes=(".csv",)),
    Format("marray", "histories.marray", _MARRAY, "write", unsafe=_IN_CELL, has_times=True),
    _dated("wide", "histories.wide"),
    _dated("long", "histories.long", "died", "lost", "no_mark"),
    _dated("known-fate", "histories.fates.known", "died"),
    _dated("nests", "histories.fates.nests", "died"),
    _dated("ringing", "histories.fates.recoveries"),
)


def named(name: str) -> Format:
    for entry in FORMATS:
        if entry.name == name.lower():
            return entry
    message = f"there is no format '{name}'. {suggestion(name, [entry.name for entry in FORMATS])}"
    raise InputError(message, key=("data", "from"))


def detect(document: Document) -> Format:
    """A file of no other format is taken as a table, whose plan finds its layout or refuses it."""
    return next(entry for entry in FORMATS if getattr(entry.load(), entry.recogniser)(document))
