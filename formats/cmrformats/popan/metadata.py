"""What a raw file's records mean: from a CREATE paragraph, or from `popan:` in an analysis file."""

import re
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field

from cmrcore.settings.base import Number, Spec, Text
from cmrcore.support import limits
from cmrcore.support.messages import InputError, suggestion
from cmrformats.fortran import parse_format
from cmrformats.popan.paragraphs import (
    QUOTED,
    Keywords,
    items,
    numbers,
    reserved_word,
    unquote,
    whole_number,
)

CREATE_KEYWORDS = (
    *("NAME", "TITLE", "BEGIN", "END", "SVALUES", "IDENTIFIER", "HISTORY", "INPUT", "FORMAT"),
    *("ANUMBER", "ALIST", "AVALUES", "SAVE", "DATASET"),
)
LAST_SAMPLE = 999_999

_ATTRIBUTE_VALUES = re.compile(
    rf"[\s,]*(?:\(\s*(?P<code>{QUOTED}|[^()]*)\s*\)\s*(?:{QUOTED})?|(?P<name>{QUOTED}|[^\s,()']+))"
)


class PopanMetadata(Spec):
    """The layout of a POPAN raw file that has no CREATE paragraph."""

    layout: Literal["variable", "fixed"] = "variable"
    """`variable` lists the capture times; `fixed` has a code for every sample."""
    format: str = "free"
    """A Fortran FORMAT, or `free`."""
    grouped: bool = False
    """Whether the first field is a count. Otherwise it is an identifier."""
    begin: Annotated[int, Field(ge=1, le=LAST_SAMPLE)] = 1
    """The number of the first sample."""
    end: Annotated[int, Field(ge=1, le=LAST_SAMPLE)]
    """The number of the last sample."""
    times: list[Number] | None = None
    """When each sample was taken. The default is its number."""
    attributes: dict[str, list[Text] | int] = Field(default_factory=dict)
    """Each attribute's codes, or how many there may be."""

    @property
    def occasions(self) -> int:
        return self.end - self.begin + 1

    def check_samples(self) -> None:
        if not 2 <= self.occasions <= limits.OCCASIONS:
            raise InputError(
                f"samples {self.begin} to {self.end}: there must be from 2 to {limits.OCCASIONS:,} of them."
            )

    def check_times(self) -> None:
        if self.times is None:
            return
        if len(self.times) != self.occasions:
            raise InputError(f"there are {len(self.times)} sample times for {self.occasions} samples.")
        for earlier, later in pairwise(self.times):
            if later < earlier:
                raise InputError(f"the sample times are out of order: {later:g} follows {earlier:g}.")


def metadata_of(create: Keywords) -> PopanMetadata:
    with create.value("SVALUES", "") as text:
        times = numbers(text) or None
    metadata = PopanMetadata(
        layout="fixed" if create.choice("HISTORY", "VARIABLE", "FULL") == "FULL" else "variable",
        format=_format(create),
        grouped=create.choice("IDENTIFIER", "INDIVIDUAL", "GROUPED") == "GROUPED",
        begin=create.whole_number("BEGIN", 1, LAST_SAMPLE, default=1),
        end=create.whole_number("END", 1, LAST_SAMPLE),
        times=times,
        attributes=_attributes(create),
    )
    with create.value("END"):
        metadata.check_samples()
    with create.value("SVALUES", ""):
        metadata.check_times()
    return metadata


def _format(create: Keywords) -> str:
    with create.value("FORMAT", "FREE") as text:
        if "(" not in text:
            return reserved_word(unquote(text), ["FREE"], "FORMAT").lower()
        parse_format(unquote(text))
        return unquote(text)


def _attributes(create: Keywords) -> dict[str, list[str] | int]:
    with create.value("ANUMBER", "0") as text:
        sizes = _attribute_sizes(text)
    with create.value("ALIST", "") as text:
        names = items(text) or [f"A{position}" for position in range(1, len(sizes) + 1)]
        if len(set(names)) != len(sizes) or len(names) != len(sizes):
            raise InputError(f"ALIST must give {len(sizes)} different names, as many as ANUM declares.")
    attributes: dict[str, list[str] | int] = dict(zip(names, sizes, strict=True))
    with create.value("AVALUES", "") as text:
        for name, codes in _attribute_codes(text, names).items():
            if not len(codes) == len(set(codes)) == attributes[name]:
                raise InputError(
                    f"AVALUES must give {name} {attributes[name]} different codes, as ANUM declares."
                )
            attributes[name] = codes
    return attributes


def _attribute_sizes(text: str) -> list[int]:
    """`2(3, 4)` declares two attributes, with three and four codes."""
    count, bracket, rest = text.partition("(")
    declared = whole_number(count.strip(), 0, limits.GROUPS)
    sizes = [whole_number(size, 1, limits.GROUPS) for size in items(bracket + rest)]
    if len(sizes) != declared:
        raise InputError(f"ANUM = {text[:40]} must give each attribute's number of codes, as in 2(3, 4).")
    return sizes


def _attribute_codes(text: str, names: list[str]) -> dict[str, list[str]]:
    """From `SEX (M) 'MALE' (F) 'FEMALE'`. Conditions use the codes, so the descriptions are not kept."""
    spelled = {name.upper(): name for name in names} | {name: name for name in names}
    codes: dict[str, list[str]] = {}
    name, position = None, 0
    while position < len(text):
        part = _ATTRIBUTE_VALUES.match(text, position)
        if part is None or (name is None and part["name"] is None):
            raise InputError(f"cannot read '{text[position:][:30]}'. Write SEX (M) 'MALE' (F) 'FEMALE'.")
        position = part.end()
        if part["name"] is not None:
            word = unquote(part["name"])
            name = spelled.get(word, spelled.get(word.upper()))
            if name is None:
                raise InputError(f"the attribute '{word}' is not in ALIST. {suggestion(word, names)}")
        elif name is not None:
            codes.setdefault(name, []).append(unquote(part["code"].strip()).strip())
    return codes
