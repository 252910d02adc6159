"""The statements of one `proc estimate`, checked and gathered into a Matrix."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from cmrcore.design.family import Family, Parameter
from cmrcore.support import limits
from cmrcore.support.messages import InputError, suggestion
from cmrformats.fortran import read_number, read_whole_number
from cmrformats.histories.mark_syntax import Statement
from cmrformats.mark_job.entries import negated, split_row, translate
from cmrformats.mark_job.pims import Pim, Pims, read_title
from cmrformats.places import at_line

LINKS = {
    "logit": "Logit",
    "sin": "Sin",
    "log": "Log",
    "loglog": "LogLog",
    "cloglog": "CLogLog",
    "identity": "Identity",
}
MIRRORED = ("loglog",)  # MARK's LogLog is exp(-exp(-x)), and ours exp(-exp(x))
# These steer MARK's optimiser or its listing, and leave the model as it is.
_HARMLESS_OPTIONS = ("link", "varest", "noloop", "simanneal", "numsig", "maxfn", "nodetail", "detail")
_PIM_SHAPE = r"rows ?= ?(\S+) cols ?= ?(\S+) (s?triang|square)"
_INDEX = r" ?\( ?([0-9]{1,9}) ?\) ?= ?"


@dataclass
class Estimate:
    family: Family
    groups: int
    covariates: dict[str, str]  # by their spellings
    file: str
    statements: Iterator[Statement]
    line: int = 0  # of the statement in hand
    name: str = ""
    link: str = "sin"  # MARK's default
    links: list[str] = field(default_factory=list)
    pims: list[Pim] = field(default_factory=list)
    design: list[list[str]] = field(default_factory=list)
    labels: dict[int, str] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)
    fixed: dict[int, float] = field(default_factory=dict)
    start: list[float] | None = None
    covariate_values: list[float] | None = None
    profile_chat: float | None = None

    def read(self) -> None:
        for text, line in self.statements:
            self.line = line
            with at_line(self.file, line):
                self._absorb(text)

    def _absorb(self, text: str) -> None:
        readers: dict[str, Callable[..., None]] = {
            r"proc estimate(.*)": self._options,
            r"model ?= ?\{?(.*?)\}?": self._name,
            rf"group ?= ?([0-9]{{1,9}}) (.+?) {_PIM_SHAPE}(?: constant ?= ?(\S+))?": self._pim,
            r"design matrix constraints ?= ?(\S+) covariates ?= ?(\S+)( identity)?": self._design,
            r"links ?= ?(\S+)": self._links,
            rf"parm{_INDEX}(\S+)": self._fix,
            rf"blabel{_INDEX}(.*)": self._label,
            r"initial\b ?=?(.*)": self._start,
            r"icvalues ?=(.*)": self._covariate_values,
            r"profile intervals(?: chat ?= ?(\S+))?.*": self._profile,
            rf"rlabel{_INDEX}(.*)": lambda index, label: self.names.update({int(index): label}),
            rf"fixed ?= ?[0-9]+|dlabel{_INDEX}.*": lambda *_: None,
        }
        for pattern, reader in readers.items():
            if match := re.fullmatch(pattern, text, re.IGNORECASE):
                return reader(*match.groups())
        raise InputError(
            f"the statement '{text[:60]}' is not supported, or a semicolon before it is missing."
        )

    def _options(self, text: str) -> None:
        for option, value in re.findall(r"([^\s=]+)(?: ?= ?(\S+))?", text.lower()):
            if option not in _HARMLESS_OPTIONS:
                raise InputError(
                    f"the option '{option[:40]}' is not supported. Remove it if the model is the same."
                )
            if option == "link":
                self.link = value if value == "parm-specific" else _checked_link(value)

    def _name(self, text: str) -> None:
        self.name = text.strip()

    def _pim(self, group: str, title: str, rows: str, columns: str, form: str, constant: str | None) -> None:
        if not 1 <= int(group) <= self.groups:
            raise InputError(f"there is no group {group}: the data have {self.groups}.")
        name, states = read_title(title, self.family)
        height, width = shape = read_whole_number(rows), read_whole_number(columns)
        if constant is not None:
            indices = [[_index(constant)]]
        elif min(shape) < 1:
            return
        else:
            lengths = (width - (form.lower() != "square") * (row % width) for row in range(height))
            indices = [self._row(length, "PIM", _index) for length in lengths]
        self.pims.append(Pim(name, states, int(group), shape, indices, self.line))

    def _row(self, length: int, what: str, convert: Callable[[str], Any]) -> list[Any]:
        statement = next(self.statements, None)
        if statement is None:
            raise InputError(f"the {what} that starts here ends too soon.")
        with at_line(self.file, statement.line):
            words = split_row(statement.text)
            if len(words) != length:
                raise InputError(f"expected {length} value(s) of the {what}, not '{statement.text[:60]}'.")
            return [convert(word) for word in words]

    def _design(self, constraints: str, covariates: str, identity: str | None) -> None:
        rows, columns = read_whole_number(constraints), read_whole_number(covariates)
        if not (0 <= columns <= limits.DESIGN_COLUMNS and 0 < rows * max(columns, 1) <= limits.DESIGN_CELLS):
            raise InputError(
                f"a design matrix has at least one row, and at most {limits.DESIGN_COLUMNS:,} columns and "
                f"{limits.DESIGN_CELLS:,} entries."
            )
        if not columns:  # everything is fixed
            self.design = [[]] * rows
        elif not identity:
            self.design = [self._row(columns, "design matrix", self._entry) for _ in range(rows)]
        elif rows == columns:
            self.design = [["0"] * row + ["1"] + ["0"] * (rows - row - 1) for row in range(rows)]
        else:
            raise InputError("an identity matrix has as many covariates as constraints.")

    def _entry(self, text: str) -> str:
        return translate(text, self.covariates)

    def _links(self, count: str) -> None:
        self.links = [
            self._row(1, "list of links", _checked_link)[0] for _ in range(read_whole_number(count))
        ]

    def _fix(self, index: str, value: str) -> None:
        self.fixed[int(index)] = read_number(value)

    def _label(self, index: str, label: str) -> None:
        self.labels[int(index)] = label

    def _start(self, text: str) -> None:
        self.start = [read_number(word) for word in text.split()]

    def _covariate_values(self, text: str) -> None:
        self.covariate_values = [read_number(word) for word in text.replace(",", " ").split()]

    def _profile(self, chat: str | None) -> None:
        self.profile_chat = read_number(chat or "1")

    def matrix(self, pims: Pims) -> dict[str, Any]:
        owners = self._owners(pims)
        if self.start is not None and len(self.start) != len(self.design[0]):
            raise InputError(f"there are {len(self.start)} initial values for {len(self.design[0])} columns.")
        for index in self.fixed:
            if not 1 <= index <= len(self.design):
                raise InputError(f"parm({index}) is not among the {len(self.design)} real parameters.")
        links = self._row_links(owners)
        return {
            "pims": pims,
            "design": [
                list(map(negated, row)) if link in MIRRORED else row
                for row, link in zip(self.design, links, strict=True)
            ],
            "labels": list(self._column_labels(owners)),
            "links": [link.partition("(")[0] for link in links],
            "fixed": self.fixed,
            "start": self.start,
            "sets": {row: int(link[7:-1]) for row, link in enumerate(links, 1) if link.startswith("mlogit")},
            "names": [self.names.get(row, "") for row in range(1, len(links) + 1)],
        }

    def _owners(self, pims: Pims) -> dict[int, Parameter]:
        """The kind of each real parameter that a PIM uses."""
        if not self.design:
            raise InputError("this model has no `design matrix` statement.")
        owners: dict[int, Parameter] = {}
        for parameter in self.family.parameters:
            for index in {index for pim in pims[parameter.name].values() for row in pim for index in row}:
                if index > len(self.design):
                    raise InputError(
                        f"a PIM holds {index}, but the design matrix has {len(self.design)} rows."
                    )
                owners.setdefault(index, parameter)
        return owners

    def _row_links(self, owners: dict[int, Parameter]) -> list[str]:
        rows = range(1, len(self.design) + 1)
        if self.links or self.link == "parm-specific":
            if len(self.links) != len(rows):
                raise InputError(f"there are {len(self.links)} links for {len(rows)} real parameters.")
            return self.links
        # A link for probabilities does not apply to a count or a rate, which MARK then takes the log of.
        unbounded = {index for index, owner in owners.items() if not owner.probability}
        return ["log" if row in unbounded and self.link != "identity" else self.link for row in rows]

    def _column_labels(self, owners: dict[int, Parameter]) -> Iterator[str]:
        names = [parameter.name for parameter in self.family.parameters]
        taken: set[str] = set()
        for column in range(len(self.design[0])):
            label = self.labels.get(column + 1, "").strip() or f"B{column + 1}"
            parameter, colon, term = label.partition(":")
            if not (colon and term and parameter in names):
                users = (index for index in sorted(owners) if self.design[index - 1][column] != "0")
                label = f"{owners[next(users, min(owners))].name}:{label}"
            while label in taken:
                label += f"#{column + 1}"
            taken.add(label)
            yield label


@lru_cache(maxsize=4096)
def _index(word: str) -> int:
    if not 1 <= (index := read_whole_number(word)) <= limits.DESIGN_CELLS:
        raise InputError(f"a PIM holds {word[:30]}, which cannot be a row of the design matrix.")
    return index


def _checked_link(word: str) -> str:
    if word.lower() not in LINKS and not re.fullmatch(r"mlogit\([0-9]+\)", word.lower()):
        raise InputError(
            f"the link '{word[:40]}' is not supported. {suggestion(word, [*LINKS.values(), 'mlogit(1)'])}"
        )
    return word.lower()
