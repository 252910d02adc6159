"""A model formula as R's `terms` sees it."""

from dataclasses import dataclass
from functools import lru_cache, reduce

from cmrcore.formulas.evaluation import CALLABLE
from cmrcore.formulas.syntax import Node, parse
from cmrcore.support import limits
from cmrcore.support.messages import InputError

Term = tuple[Node, ...]
_Terms = list[frozenset[Node]]


@dataclass(frozen=True)
class Formula:
    intercept: bool
    terms: tuple[Term, ...]  # main effects first; a term's variables stand in order of first appearance
    offsets: tuple[Node, ...]
    random: tuple[Term, ...]  # the grouping of each `(1 | ...)`

    @property
    def variables(self) -> list[Node]:
        return list(
            dict.fromkeys(node for term in (*self.terms, self.offsets, *self.random) for node in term)
        )

    def uses_contrasts(self, position: int, variable: Node) -> bool:
        """A factor drops its first level when the rest of its term is covered by an earlier one."""
        rest = set(self.terms[position]) - {variable}
        return not rest or any(rest.issubset(term) for term in self.terms[:position])


@lru_cache(maxsize=4096)
def parse_formula(formula: str) -> Formula:
    left, tilde, right = formula.partition("~")
    if left.strip() or not tilde:
        raise InputError(f"a formula starts with '~', as in '~time', but this is '{formula[:120]}'.")
    reader = _TermReader()
    terms = sorted(reader.expand(parse(right, CALLABLE | {"offset"})), key=len)
    for term in reader.random:
        if term in terms:
            name = ":".join(node.text for node in reader.ordered(term))
            raise InputError(f"'{name}' is both a fixed term and a random effect. Keep one of them.")
    return Formula(
        reader.intercept,
        tuple(map(reader.ordered, terms)),
        tuple(dict.fromkeys(reader.offsets)),
        tuple(map(reader.ordered, dict.fromkeys(reader.random))),
    )


class _TermReader:
    def __init__(self) -> None:
        self.intercept = True
        self.adding = True
        self.variables: dict[Node, int] = {}
        self.offsets: list[Node] = []
        self.random: _Terms = []

    def ordered(self, term: frozenset[Node]) -> Term:
        return tuple(sorted(term, key=self.variables.__getitem__))

    def expand(self, node: Node) -> _Terms:
        if node.calls("(", "+"):
            return _distinct([term for argument in node.arguments for term in self.expand(argument)])
        if node.calls("-"):
            return self.difference(node)
        if node.calls("^"):
            return self.power(node)
        if node.calls(":", "*", "/", "%in%"):
            return self.interaction(node)
        if node.kind == "number" and float(node.word) in (0, 1):
            self.intercept = (float(node.word) == 1) == self.adding
        elif node.calls("offset", "|") and not self.adding:
            raise InputError(f"'{node.text}' cannot be removed with '-'. Leave it out, or add it with '+'.")
        elif node.calls("offset") and len(node.arguments) == 1:
            # A logical counts as 0 or 1 here, whereas in a term it is a factor.
            self.offsets.append(parse(f"as.numeric({_checked(node.arguments[0]).text})", CALLABLE))
        elif node.calls("|") and node.arguments[0].text == "1":
            self.random += self.expand(node.arguments[1])
        else:
            self.variables.setdefault(_checked(node), len(self.variables))
            return [frozenset([node])]
        return []

    def difference(self, node: Node) -> _Terms:
        kept = self.expand(node.arguments[0]) if len(node.arguments) == 2 else []
        self.adding = not self.adding
        removed = self.expand(node.arguments[-1])
        self.adding = not self.adding
        return [term for term in kept if term not in removed]

    def power(self, node: Node) -> _Terms:
        base, exponent = self.operand(node.arguments[0]), node.arguments[1]
        if exponent.kind != "number" or float(exponent.word) not in range(1, limits.DESIGN_COLUMNS):
            raise InputError(f"the power in '{node.text}' must be a whole number. For arithmetic, use I().")
        terms = base
        for _ in range(min(int(float(exponent.word)), len(base)) - 1):
            terms = _crossed(base, terms)
        return terms

    def interaction(self, node: Node) -> _Terms:
        left, right = map(self.operand, node.arguments)
        match node.word:
            case ":":
                return _crossed(left, right)
            case "*":
                return _distinct(left + right + _crossed(left, right))
            case "/":
                return _distinct(left + _crossed([reduce(frozenset.union, left)], right))
        return _crossed(left, [reduce(frozenset.union, right)])

    def operand(self, node: Node) -> _Terms:
        special = len(self.offsets) + len(self.random)
        terms = self.expand(node)
        if not terms or len(self.offsets) + len(self.random) > special:
            raise InputError(f"'{node.text}' cannot be part of an interaction. For arithmetic, use I().")
        return terms


def _checked(node: Node) -> Node:
    if node.calls("|"):
        raise InputError(f"'{node.text}' is not a random intercept, (1 | factor). For 'or', use I().")
    if any(part.calls("offset") for part in node.walk()):
        raise InputError(
            f"offset() takes one argument and stands as a term of its own, unlike '{node.text}'."
        )
    if node.calls("c", "seq") or node.kind in ("number", "string"):
        raise InputError(
            f"'{node.text}' is not a term. Wrap a calculation or a test in I(): I(time %in% 1:2)."
        )
    return node


def _crossed(left: _Terms, right: _Terms) -> _Terms:
    if len(left) * len(right) > 10 * limits.DESIGN_COLUMNS:
        raise _too_many_terms()
    return _distinct([a | b for a in left for b in right])


def _distinct(terms: _Terms) -> _Terms:
    if len(distinct := list(dict.fromkeys(terms))) > limits.DESIGN_COLUMNS:
        raise _too_many_terms()
    return distinct


def _too_many_terms() -> InputError:
    return InputError(f"this formula expands to more than the limit of {limits.DESIGN_COLUMNS:,} terms.")
