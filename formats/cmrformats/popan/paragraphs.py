"""The outline of a command file: paragraphs of `keyword = value;` sentences, comments and data cards."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from cmrcore.support.messages import InputError, listing
from cmrformats.fortran import read_number, read_whole_number
from cmrformats.places import at_line

PARAGRAPHS = ("CREATE", "SELECT", "LIST", "UFIT", "ANALYSIS", "STATISTICS", "SIMULATE", "TEST")
QUOTED = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""

_COMMENT = re.compile(r"\s*C(\s*$|\s++[^=.])", re.IGNORECASE)
_HEADING = re.compile(r"\s*([A-Za-z]+)\s*:")
_PIECE = re.compile(rf"""{QUOTED}|[^'";/]+|.""")
_SENTENCE = re.compile(r"([A-Za-z]+[0-9]{0,9})\s*=(.*)", re.DOTALL)

Line = tuple[int, str]


def reserved_word(word: str, choices: Iterable[str], kind: str) -> str:
    """The one choice that `word` abbreviates."""
    known = list(choices)
    matches = [choice for choice in known if word and choice.startswith(word.upper())]
    if len(matches) > 1:
        raise InputError(f"'{word}' could be {' or '.join(matches)}. Write more of it.")
    if not matches:
        raise InputError(f"'{word[:40]}' is not a supported {kind}. Choose from: {listing(known, 20)}.")
    return matches[0]


def unquote(text: str) -> str:
    return text[1:-1].replace(text[0] * 2, text[0]) if re.fullmatch(QUOTED, text) else text


def quote(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def items(text: str) -> list[str]:
    """The members of a list such as `(1, 2, 3)` or `AGE, SITE`."""
    inside = text[1:-1] if text.startswith("(") and text.endswith(")") else text
    return [unquote(item) for item in re.findall(rf"{QUOTED}|[^\s,]+", inside)]


def numbers(text: str) -> list[float]:
    return [read_number(item) for item in items(text)]


def whole_number(text: str, lowest: int, highest: int) -> int:
    value = read_whole_number(text)
    if not lowest <= value <= highest:
        raise InputError(f"{text} is out of range: it must be from {lowest:,} to {highest:,}.")
    return value


class Sentence(NamedTuple):
    keyword: str
    value: str
    line: int


@dataclass
class Paragraph:
    name: str
    file: str
    line: int
    sentences: list[Sentence] = field(default_factory=list)
    cards: list[Line] = field(default_factory=list)

    def keywords(self, *known: str, numbered: str = "") -> "Keywords":
        """The sentences by their whole keywords. Each letter of `numbered` is a series such as G1, G2."""
        found: dict[str, Sentence] = {}
        for word, value, line in self.sentences:
            with at_line(self.file, line):
                if word[0].upper() in numbered and word[1:].isdigit():
                    keyword = f"{word[0].upper()}{int(word[1:])}"
                else:
                    keyword = reserved_word(word, known, f"keyword of {self.name}")
                if keyword in found and keyword != "AVALUES":
                    raise InputError(f"{keyword} was already given on line {found[keyword].line}.")
            if keyword in found:
                value, line = f"{found[keyword].value} {value}", found[keyword].line
            found[keyword] = Sentence(keyword, value, line)
        return Keywords(self, found)


@dataclass(frozen=True)
class Keywords:
    paragraph: Paragraph
    sentences: dict[str, Sentence]

    def __contains__(self, keyword: str) -> bool:
        return keyword in self.sentences

    @contextmanager
    def value(self, keyword: str, default: str | None = None) -> Iterator[str]:
        """A keyword's value. Refusals in the block point at its line."""
        sentence = self.sentences.get(keyword)
        with at_line(self.paragraph.file, sentence.line if sentence else self.paragraph.line):
            text = sentence.value if sentence else default
            if text is None:
                raise InputError(f"this {self.paragraph.name} paragraph needs {keyword}.")
            yield text

    def text(self, keyword: str, default: str) -> str:
        with self.value(keyword, default) as text:
            return unquote(text)

    def whole_number(self, keyword: str, lowest: int, highest: int, default: int | None = None) -> int:
        with self.value(keyword, None if default is None else str(default)) as text:
            return whole_number(text, lowest, highest)

    def choice(self, keyword: str, *choices: str) -> str:
        """The first choice is the default."""
        with self.value(keyword, choices[0]) as text:
            return reserved_word(text, choices, f"value of {keyword}")


def numbered_lines(text: str) -> Iterator[Line]:
    return enumerate(text.split("\n"), start=1)


def _commands(lines: Iterator[Line]) -> Iterator[Line]:
    return (line for line in lines if line[1].strip() and not _COMMENT.match(line[1]))


def first_paragraph(text: str) -> str | None:
    """The name of the paragraph with which the text opens, if it is a command file."""
    opening = "\n".join(line for _, line in _commands(numbered_lines(text[:100_000])))
    heading = re.match(rf"{_HEADING.pattern}\s*[A-Za-z]+[0-9]*\s*=", opening)
    return next((name for name in PARAGRAPHS if heading and name.startswith(heading[1].upper())), None)


def read_paragraphs(text: str, file: str) -> list[Paragraph]:
    paragraphs = []
    lines = numbered_lines(text)
    for number, line in _commands(lines):
        with at_line(file, number):
            heading = _HEADING.match(line)
            if heading is None:
                raise InputError(f"expected a paragraph such as CREATE: or UFIT:, not '{line.strip()[:40]}'.")
            paragraph = Paragraph(reserved_word(heading[1], PARAGRAPHS, "paragraph"), file, number)
            _read_sentences(paragraph, (number, line[heading.end() :]), _commands(lines))
            if paragraph.name == "CREATE" and _has_cards(paragraph):
                paragraph.cards = _read_cards(lines)
        paragraphs.append(paragraph)
    return paragraphs


def _read_sentences(paragraph: Paragraph, first: Line, rest: Iterator[Line]) -> None:
    pieces: list[Line] = []
    line: Line | None = first
    while line is not None:
        number, text = line
        with at_line(paragraph.file, number):
            for piece in _PIECE.finditer(f"{text} "):
                if piece[0] in "'\"":
                    raise InputError("a quotation mark is not closed on this line.")
                if piece[0] not in ";/":
                    pieces += [(number, piece[0])] if pieces or piece[0].strip() else []
                    continue
                if pieces:
                    paragraph.sentences.append(_sentence(pieces, paragraph.file))
                    pieces = []
                if piece[0] == "/":
                    if after := text[piece.end() :].strip():
                        raise InputError(f"'{after[:40]}' follows the / that ends the paragraph.")
                    return
        line = next(rest, None)
    raise InputError(f"this {paragraph.name} paragraph has no end. Close it with ;/")


def _sentence(pieces: list[Line], file: str) -> Sentence:
    line, text = pieces[0][0], "".join(piece for _, piece in pieces).strip()
    sentence = _SENTENCE.fullmatch(text)
    if sentence is None:
        raise InputError(
            f"'{text[:40]}' is not of the form KEYWORD = value; "
            "A comment line starts with C and a space, and a paragraph ends with ;/",
            file,
            line,
        )
    if second := re.search(r"\s(\w++)\s*+=", re.sub(QUOTED, "''", sentence[2])):
        raise InputError(f"a semicolon is missing between {sentence[1]} and {second[1]}.", file, line)
    return Sentence(sentence[1], sentence[2].strip(), line)


def names_cards(value: str) -> bool:
    """Whether a value of INPUT means the lines that follow, and not a file."""
    return "CARDS".startswith(value.upper())


def _has_cards(create: Paragraph) -> bool:
    inputs = [each for each in create.sentences if "INPUT".startswith(each.keyword.upper())]
    return all(names_cards(sentence.value) for sentence in inputs)


def is_end_of_data(line: str) -> bool:
    return line.strip().upper() == "$ENDDATA"


def _read_cards(lines: Iterator[Line]) -> list[Line]:
    cards: list[Line] = []
    for line in lines:
        if is_end_of_data(line[1]):
            return cards
        cards.append(line)
    raise InputError("the cards of this CREATE paragraph have no end. Put a line $ENDDATA after the last.")
