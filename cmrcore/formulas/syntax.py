"""The parser: text to a tree whose every node knows how R would print it."""

import difflib
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from cmrcore.support import limits
from cmrcore.support.messages import InputError


@dataclass(frozen=True)
class Node:
    """Operators and brackets are calls, as in R. Nodes that print alike are equal."""

    text: str
    kind: Literal["number", "string", "logical", "name", "call"] = field(compare=False)
    word: str = field(compare=False)  # the literal, the variable or the function
    arguments: tuple["Node", ...] = field(default=(), compare=False)
    keywords: tuple[str, ...] = field(default=(), compare=False)  # one per argument; "" if positional
    names: tuple[str, ...] = field(default=(), compare=False)  # every variable used
    depth: int = field(default=1, compare=False)

    def calls(self, *functions: str) -> bool:
        return self.kind == "call" and self.word in functions

    def walk(self) -> Iterator["Node"]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    def renamed(self, old: str, new: str) -> "Node":
        """Printed as before, but reading another variable."""
        if old not in self.names:
            return self
        return replace(
            self,
            word=new if self.kind == "name" else self.word,
            arguments=tuple(argument.renamed(old, new) for argument in self.arguments),
            names=tuple(new if name == old else name for name in self.names),
        )


class _Token(NamedTuple):
    kind: str
    text: str


_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>(?:(?:base|stats|splines)::(?=[\w.]+\s*\())?[\w.]+|`[^`]+`)
    |(?P<string>"[^"\\]*"|'[^'\\]*')|(?P<symbol>%[^%\s]*%|\*\*|[<>=!]=|<-|&&|\|\||\S))""",
    re.VERBOSE,
)
_PRECEDENCE = {"|": 1, "&": 2, "+": 5, "-": 5, "*": 6, "/": 6, "%in%": 7, "%%": 7, "%/%": 7, ":": 8, "^": 10}
_COMPARISONS = ("==", "!=", "<", ">", "<=", ">=")
_PRECEDENCE |= dict.fromkeys(_COMPARISONS, 4)
_PREFIX_PRECEDENCE = {"!": 3, "-": 9, "+": 9}
_SYNONYMS = {"**": "^", "&&": "&", "||": "|"}
_UNSPACED = {"/", "^", ":", "%%", "%/%"}
# T and F are TRUE and FALSE after these keywords. Elsewhere they may be the user's variables.
_SWITCHES = ("center", "scale", "raw", "intercept", "right", "include.lowest", "labels", "na.rm", "drop")
_HINTS = {
    "=": " To compare, write '=='.",
    "<-": " To compare with a negative number, write '< -'.",
    **dict.fromkeys("'\"", " Close the quotation marks; text cannot hold a backslash."),
}
_CONSTANTS = {"Inf": "inf", "pi": repr(np.pi)}


def parse(text: str, functions: Collection[str], names: Collection[str] = ()) -> Node:
    """Parse one expression that may call only the given functions. `names` hide constants, such as pi."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"this expression is longer than the limit of {limits.FORMULA_LENGTH:,} characters.")
    parser = _Parser(text, functions, names)
    node = parser.expression()
    parser.expect("")
    return node


def variable(name: str) -> Node:
    syntactic = re.fullmatch(r"(?![\d_])[\w.]+", name)
    return Node(name if syntactic else f"`{name}`", "name", name, names=(name,))


def _print_number(value: float) -> str:
    """Fixed notation unless scientific is shorter, as R chooses."""
    value = float(f"{value:.15g}")
    fixed = np.format_float_positional(value, trim="-")
    scientific = np.format_float_scientific(value, trim="-", exp_digits=2)
    return fixed if len(fixed) <= len(scientific) else scientific


def _unknown_function(name: str, functions: Collection[str]) -> InputError:
    """Only a slip of the keys is corrected: a function with a similar name does something else."""
    allowed = sorted(function for function in functions if function[0].isalpha())
    near = difflib.get_close_matches(name.lower(), allowed, n=1, cutoff=0.83)
    hint = f"Did you mean '{near[0]}'?" if near else f"These can: {' '.join(allowed)}."
    return InputError(f"'{name}' is not a function that can be used here; formulas never run code. {hint}")


class _Parser:
    def __init__(self, text: str, functions: Collection[str], names: Collection[str]) -> None:
        self.text = text
        self.functions = functions
        self.names = names
        found = [_Token(str(m.lastgroup), m.group().strip()) for m in _TOKEN.finditer(text.rstrip())]
        self.tokens = [_Token("end", ""), *reversed(found)]
        self.nesting = 0

    def expression(self, floor: int = 0) -> Node:
        self.nesting += 1
        self.check_depth(self.nesting)
        left = self.operand()
        while _PRECEDENCE.get(operator := _SYNONYMS.get(self.next, self.next), 0) > floor:
            self.tokens.pop()
            if operator in _COMPARISONS and left.calls(*_COMPARISONS):
                raise InputError(f"'{left.text}' is compared again. Join two tests with &: 1 < x & x < 3.")
            right = self.expression(_PRECEDENCE[operator] - (operator == "^"))
            space = "" if operator in _UNSPACED else " "
            left = self.call(space.join([left.text, operator, right.text]), operator, [left, right])
        self.nesting -= 1
        return left

    def operand(self) -> Node:
        if self.next in _PREFIX_PRECEDENCE:
            operator = self.tokens.pop().text
            inner = self.expression(_PREFIX_PRECEDENCE[operator])
            return self.call(operator + inner.text, operator, [inner])
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return self.call(f"({inner.text})", "(", [inner])
        if self.tokens[-1].kind in ("symbol", "end"):
            raise self.unexpected("a variable or a number")
        kind, text = self.tokens.pop()
        if kind == "number":
            digits = text.removesuffix("L")
            return Node(_print_number(float(digits)), "number", digits)
        if kind == "string":
            return Node(f'"{text[1:-1]}"', "string", text[1:-1])
        return self.named(text)

    def named(self, text: str) -> Node:
        if self.accept("("):
            return self.function_call(text)
        if text in ("TRUE", "FALSE"):
            return Node(text, "logical", text)
        if text in _CONSTANTS and text not in self.names:
            return Node(text, "number", _CONSTANTS[text])
        name = variable(text.strip("`"))
        if "[" in self.functions and self.accept("["):
            condition = self.expression()
            self.expect("]")
            return self.call(f"{name.text}[{condition.text}]", "[", [name, condition])
        return name

    def function_call(self, written: str) -> Node:
        function = written.rpartition("::")[2]
        if function not in self.functions:
            raise _unknown_function(written, self.functions)
        arguments: list[Node] = []
        keywords: list[str] = []
        while not self.accept(")"):
            if arguments:
                self.expect(",")
            named = self.tokens[-1].kind == "name" and self.tokens[-2].text == "="
            keywords.append(self.tokens.pop().text if named else "")
            if named:
                self.tokens.pop()
                if keywords[-1] in keywords[:-1]:
                    raise InputError(f"{function}() is given '{keywords[-1]}' twice. Remove one.")
            argument = self.expression()
            if keywords[-1] in _SWITCHES and argument.text in ("T", "F"):
                argument = Node(argument.text, "logical", "TRUE" if argument.text == "T" else "FALSE")
            arguments.append(argument)
        shown = [f"{k} = {a.text}" if k else a.text for k, a in zip(keywords, arguments, strict=True)]
        return self.call(f"{written}({', '.join(shown)})", function, arguments, keywords)

    def call(self, text: str, word: str, arguments: list[Node], keywords: list[str] | None = None) -> Node:
        depth = 1 + max((argument.depth for argument in arguments), default=0)
        self.check_depth(depth)
        names = tuple(dict.fromkeys(name for argument in arguments for name in argument.names))
        return Node(
            text, "call", word, tuple(arguments), tuple(keywords or [""] * len(arguments)), names, depth
        )

    @property
    def next(self) -> str:
        return self.tokens[-1].text

    def accept(self, symbol: str) -> bool:
        found = self.next == symbol
        if found:
            self.tokens.pop()
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(f"'{symbol}'" if symbol else "an operator")

    def unexpected(self, wanted: str) -> InputError:
        shown = self.text if len(self.text) <= 120 else f"{self.text[:120]}..."
        if self.text.count("(") != self.text.count(")"):
            return InputError(
                f"the brackets in '{shown}' are unbalanced. Close them; and if YAML has cut the text at a "
                "comma, quote it."
            )
        found = f"'{self.next}'" if self.next else "the end"
        hint = _HINTS.get(self.next, "")
        return InputError(f"cannot read '{shown}': expected {wanted}, but found {found}.{hint}")

    def check_depth(self, depth: int) -> None:
        if depth > limits.FORMULA_DEPTH:
            raise InputError(
                f"this expression is nested or chained deeper than the limit of {limits.FORMULA_DEPTH}."
            )
