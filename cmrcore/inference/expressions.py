"""`derive:` named expressions of real and derived parameters, such as `Phi[time == 6] * p[time == 7]`."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.data.sessions import Sessions
from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.design.family import SLOT
from cmrcore.design.quantities import Quantities, join
from cmrcore.formulas.evaluation import CALLABLE
from cmrcore.formulas.syntax import Node, parse
from cmrcore.inference.selections import Selection, Selector
from cmrcore.inference.series import KEYS, NONE, Series, accumulated, paired, spread, summarised
from cmrcore.support.arrays import Floats, Integers, distinct_rows
from cmrcore.support.messages import InputError, Note, at_key, notice, warning

Range = tuple[float, float]
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_SUMMARIES = ("sum", "mean", "prod")
_RUNNING = ("cumsum", "cumprod")
_ELEMENTWISE: dict[str, Callable[[Dual], Dual]] = {
    "(": lambda x: x,
    "+": lambda x: x,
    "-": operator.neg,
    "log": Dual.log,
    "exp": Dual.exp,
    "sqrt": lambda x: x**0.5,
}
# A name stands for its one distinct value, or for its value at each time, as it always does within a summary.
_Mode = Literal["single", "each", "within"]


class _Ambiguous(Exception):
    """In this model a selection is several estimates, or none."""


def parse_derived(expression: str) -> Node:
    return parse(expression, CALLABLE | {"[", *_SUMMARIES, *_RUNNING})


def named_expressions(
    design: Design,
    own: Mapping[str, Quantities],
    expressions: Mapping[str, str],
    notes: list[Note],
    model: str,
) -> list[Quantities]:
    found = []
    for name, text in expressions.items():
        with at_key("derive", name):
            selector, root = Selector(design, own), parse_derived(text)
            if name in selector.estimates:
                raise InputError(f"'{name}' already names an estimate. Choose another name.")
            try:
                expression = _Expression(selector, root)
                found.append(expression.quantities(name))
                notes += expression.pooling_notes()
            except _Ambiguous as reason:
                notes.append(warning(f"{model} gives no '{name}', because {reason}"))
            notes += _rates_multiplied(design, root)
    return found


def _rates_multiplied(design: Design, root: Node) -> list[Note]:
    if (design.layout.cell_interval == 1).all():
        return []
    rates = [name for name, cells in design.cells.items() if cells.encoder.predictor.parameter.per_unit_time]
    return [
        notice(
            f"{node.text} multiplies rates per unit of time, but not every interval is 1. For the "
            f"probability over all of them, write {node.word}({inner.text}^interval)."
        )
        for node in root.walk()
        if node.calls("prod", "cumprod")
        and _is_selection(inner := node.arguments[0])
        and inner.names[0] in rates
    ]


def _is_selection(node: Node) -> bool:
    return node.kind == "name" or node.calls("[")


def _over(node: Node) -> tuple[str, ...]:
    """The keys that a summary is taken over."""
    return node.arguments[1].names or (node.arguments[1].word,) if len(node.arguments) > 1 else KEYS


def _time_labels(histories: Histories, occasions: Integers) -> dict[str, Floats]:
    """Several values within one session are labelled as p is: by the session, and from 1 within it."""
    times = np.append(histories.times, np.nan)[occasions]
    if len(np.unique(times)) == len(np.unique(occasions)):
        return {"time": times}
    return {"session": times, "time": Sessions.joined_by_zeros(histories).within[occasions] + 1.0}


@dataclass
class _Expression:
    selector: Selector
    root: Node
    selections: dict[Node, Selection] = field(default_factory=dict)
    by_group: bool = True  # unless it speaks of groups, it is worked out within each

    def quantities(self, name: str) -> Quantities:
        design = self.selector.design
        self._select(self.root)
        if not self.selector.parts:
            raise InputError(f"'{self.root.text}' uses no estimate. Name one, such as Phi[time == 2].")
        base = join(self.selector.parts)
        with np.errstate(all="ignore"):
            mode, labels = self._shape(base(design.start))
            low, high = self._range(self.root, base)
        summed = any(node.calls(*_SUMMARIES, *_RUNNING) for node in self.root.walk())
        if design.variables.clock.delays is not None and not self.by_group and (summed or mode == "each"):
            raise InputError("under begin_times, an expression across groups must name single estimates.")

        parts = self.selector.parts
        sampled = np.repeat([bool(part.sampling_covariance) for part in parts], [*map(len, parts)])

        def sampling_slopes(coefficients: Floats) -> Floats:
            values = Dual(base(coefficients).value, np.eye(len(base))[:, sampled])
            return self._result(values, mode).values.jacobian

        lower, upper = (0.0, 1.0 if high <= 1 else np.inf) if low >= 0 else (-np.inf, np.inf)
        groups, occasions = labels.T
        return Quantities(
            {
                "quantity": np.full(len(labels), name, object),
                "group": np.where(groups == NONE, np.nan, groups),
                **_time_labels(design.variables.histories, occasions),
            },
            np.arange(len(labels)),
            lambda coefficients, which: self._result(base(coefficients), mode).values[which],
            np.full(len(labels), lower),
            np.full(len(labels), upper),
            next(filter(None, (part.sampling_covariance for part in parts)), None),
            sampling_slopes=sampling_slopes,
        )

    def pooling_notes(self) -> Iterator[Note]:
        """A summary that alone would be worked out within each group spans them once another part does."""
        for node in () if self.by_group else self.root.walk():
            if not node.calls(*_SUMMARIES) or len(node.arguments) > 1 or self._speaks_of_groups(node):
                continue
            terms = [term for term in self._terms(node.arguments[0]) if not term.is_common]
            if any(np.ptp(term.labels[:, 0]) for term in terms):
                yield warning(
                    f"{node.text} runs over all groups together, as another part of '{self.root.text}' "
                    "speaks of groups. State `over = time` for each group's own, or `over = c(group, time)`."
                )

    def _speaks_of_groups(self, node: Node) -> bool:
        groups = {"group", *self.selector.design.variables.histories.groups}
        return not groups.isdisjoint(node.names)

    def _shape(self, values: Dual) -> tuple[_Mode, np.ndarray]:
        try:
            return "single", self._result(values, "single").labels
        except _Ambiguous:
            return "each", self._result(values, "each").labels

    def _select(self, node: Node) -> None:
        if _is_selection(node) and node not in self.selections:
            self.selections[node] = self.selector.select(node)
            groups = {"group", *self.selector.design.variables.histories.groups}
            self.by_group &= groups.isdisjoint(name for part in node.arguments[1:] for name in part.names)
        if node.kind == "number" or _is_selection(node):
            return
        arguments = node.arguments
        if node.calls(*_SUMMARIES) and node.keywords == ("", "over"):
            if not set(_over(node)) <= set(KEYS):
                raise InputError(f"in '{node.text}', `over` must be group, time or c(group, time).")
            self.by_group &= "group" not in _over(node)
            arguments = arguments[:1]
        unary = node.calls(*_SUMMARIES, *_RUNNING, *_ELEMENTWISE) and len(arguments) == 1
        if not unary and not node.calls(*_ARITHMETIC, "^"):
            raise InputError(
                f"'{node.text}' cannot be derived. Use + - * / ^, log, exp, sqrt, sum, mean, prod, cumsum "
                "and cumprod."
            )
        for argument in arguments:
            self._select(argument)

    def _result(self, values: Dual, mode: _Mode) -> Series:
        if not self.by_group:
            return self._value(self.root, values, None, mode)
        owners = [set(selection.labels[:, 0].tolist()) for selection in self.selections.values()]
        groups = sorted(set.intersection(*owners) or set.union(*owners))  # adults have no first-year rate
        parts = [self._value(self.root, values, group, mode) for group in groups]
        labels = np.concatenate([part.labels for part in parts])
        labels[:, 0] = np.repeat(groups, [*map(len, parts)])
        return Series(Dual.concatenate([part.values for part in parts]), labels)

    def _value(self, node: Node, values: Dual, group: int | None, mode: _Mode) -> Series:
        if node.kind == "number":
            return Series.single(Dual.constant(np.array([float(node.word)]), values.jacobian.shape[1]))
        if node in self.selections:
            return self._selected(node, values, group, mode)
        if node.calls("sum", "cumsum"):
            self._check_terms(node, node)
        if node.calls(*_SUMMARIES, *_RUNNING):
            if group is None and node.calls(*_SUMMARIES) and "group" in _over(node):
                self._check_groups(node)
            terms = self._known(node, self._value(node.arguments[0], values, group, "within"))
            if len(node.arguments) > 1 and "group" in _over(node):
                terms = self._for_each_group(node, terms)
            running = node.calls(*_RUNNING)
            return accumulated(terms, node.word) if running else summarised(terms, node.word, _over(node))
        first, *rest = (self._value(argument, values, group, mode) for argument in node.arguments)
        if logged := node.calls("^", "log") and self._has_logarithms(node.arguments[0]):
            first = self._selected(node.arguments[0], values, group, mode, logged=True)
        if logged and not rest:
            return first
        if not rest:
            return replace(first, values=_ELEMENTWISE[node.word](first.values))
        sides, of_intervals = [first, rest[0]], False
        for side, (part, other) in enumerate([node.arguments, node.arguments[::-1]]):
            if sides[side].is_data and "interval" in part.names:
                of_intervals = True
                sides[side] = self._intervals_for(node, other, sides[side])
        self._check_lag(node, *sides)
        if (pair := paired(*self._within_sessions(node, sides), own_time=of_intervals)) is None:
            said = f"the two sides of '{node.text}' pick different numbers of estimates, at other times."
            raise InputError(said) if mode == "within" else _Ambiguous(said)
        is_data = all(side.is_data or not part.names for side, part in zip(pair, node.arguments, strict=True))
        left, right = (side.values if is_data else self._known(node, side).values for side in pair)
        is_data &= bool(node.names)
        if node.word != "^":
            return Series(_ARITHMETIC[node.word](left, right), pair[0].labels, is_data)
        exact = pair[1].is_data or not node.arguments[1].names
        if exact and not logged:
            return Series(left**right.value, pair[0].labels, is_data)
        return Series(
            ((left if logged else left.log()) * (right.value if exact else right)).exp(), pair[0].labels
        )

    def _terms(self, node: Node) -> list[Selection]:
        """The selections in it, other than those within a summary."""
        if node in self.selections:
            return [self.selections[node]]
        parts = () if node.calls(*_SUMMARIES) else node.arguments
        return [term for part in parts for term in self._terms(part)]

    def _timed(self, node: Node) -> list[Selection]:
        """The selections that give it its times."""
        if node in self.selections:
            return [self.selections[node]] if self.selections[node].labels[0, 1] != NONE else []
        parts = () if node.calls(*_SUMMARIES) and "time" in _over(node) else node.arguments
        return [term for part in parts for term in self._timed(part)]

    def _check_groups(self, total: Node) -> None:
        """One group's values go with each group's, so a summary would count them again and again."""
        terms = [term for term in self._terms(total.arguments[0]) if not term.is_common]
        lone = [term for term in terms if len(np.unique(term.labels[:, 0])) == 1]
        is_meant = len(total.arguments) > 1 and all(term.numbers is None for term in lone)
        if 0 < len(lone) < len(terms) and not is_meant:
            raise InputError(
                f"'{total.text}' pairs the values of one group with those of several. Name the group in each "
                "term. To apply one group's estimates to all, state `over = c(group, time)`."
            )

    def _within_sessions(self, node: Node, sides: list[Series]) -> tuple[Series, Series]:
        """A session's value goes with each of its occasions, and not with the first alone."""
        left, right = sides
        terms = [
            [term.by_session for term in self._timed(part) if term.by_session or np.ptp(term.labels[:, 1])]
            for part in node.arguments
        ]
        if not all(terms) or all(terms[0]) == all(terms[1]):
            return left, right
        sessions = Sessions.joined_by_zeros(self.selector.design.variables.histories)
        starts = sessions.first[sessions.of_occasion]
        occasions = np.unique((right if all(terms[0]) else left).labels[:, 1])
        one_each = len(np.unique(starts[occasions])) == len(occasions)
        if one_each and len(left) == len(right) and not (left.is_data or right.is_data):
            return left, right
        return (spread(left, starts), right) if all(terms[0]) else (left, spread(right, starts))

    def _check_lag(self, node: Node, left: Series, right: Series) -> None:
        """Data pair by time, so `n[time > 1] / n[time < 5]` would divide each count by itself."""
        if not (left.is_data and right.is_data and len(left) == len(right) > 1):
            return
        names = [
            {each.names[0] for each in part.walk() if each in self.selections} for part in node.arguments
        ]
        is_timed = left.keys[1] and right.keys[1]
        if is_timed and names[0] & names[1] and {*left.labels[:, 1]} != {*right.labels[:, 1]}:
            raise InputError(
                f"'{node.text}' compares data at different times, but data pair by time. Name one time on "
                "each side, or combine each side with its estimates first, as in (n / p)."
            )

    def _intervals_for(self, node: Node, estimates: Node, lengths: Series) -> Series:
        """The result has the times of its first term, which may be the starts of intervals or their ends."""
        timed = [term for term in self._timed(estimates) if term.numbers is None]
        if not lengths.keys[1] or len(lengths) == 1 or not timed:
            return lengths
        by_end = self.selector.times_intervals_by_end
        if timed[0].by_end and not by_end:
            lengths, by_end = replace(lengths, labels=lengths.labels + np.array([0, 1])), True
        times = [np.unique(term.labels[:, 1]) for term in timed]
        shifts = [own[0] - times[0][0] for own in times if len(own) == len(times[0])]
        if any(shift > 0 if by_end else shift < 0 for shift in shifts):
            raise InputError(
                f"'{node.text}' would take the wrong intervals, as it has the times of its first term. Put "
                f"the {'later' if by_end else 'earlier'} term first: (b / a)^(1 / interval) is "
                "(a / b)^(-1 / interval)."
            )
        return lengths

    def _for_each_group(self, total: Node, terms: Series) -> Series:
        """Common data count once for each group in a summary that asks for groups, as weights must."""
        selections = self._terms(total.arguments[0])
        if not (selections and terms.is_data and all(each.is_common for each in selections)):
            return terms
        groups = len(self.selector.design.tracks.histories.group_labels)
        return terms[np.tile(np.arange(len(terms)), groups)]

    def _check_terms(self, total: Node, node: Node) -> None:
        if node not in self.selections:
            for argument in node.arguments:
                self._check_terms(total, argument)
        elif self.selections[node].repeats:
            said = f"{total.word} runs over groups and times only, and {node.text} has several rows for each."
            raise _Ambiguous(f"{said} {self._narrow} Then add the parts with +.")

    @property
    def _narrow(self) -> str:
        slots = [name for name, source in self.selector.design.family.variables.items() if source == SLOT]
        return f"Narrow it by {', '.join([*slots, 'age', 'cohort'])} or td."

    def _has_logarithms(self, node: Node) -> bool:
        return node in self.selections and self.selections[node].logarithms is not None

    def _known(self, node: Node, series: Series) -> Series:
        if series.is_data and np.isnan(series.values.value).any():
            occasion = series.labels[np.isnan(series.values.value).argmax(), 1]
            when = self.selector.design.variables.histories.times[occasion]
            raise InputError(
                f"'{node.text}' meets a missing value at time {when:g}. Fill it in, or choose other times."
            )
        return series

    def _selected(
        self, node: Node, values: Dual, group: int | None, mode: _Mode, logged: bool = False
    ) -> Series:
        labels, places, numbers, logarithms, *_ = self.selections[node]
        if self.selections[node].is_common and group is None:
            group = 0
        places = logarithms if logged and logarithms is not None else places
        if group is not None:
            labels, places = labels[labels[:, 0] == group], places[labels[:, 0] == group]
        if numbers is not None:
            values = Dual.constant(numbers, values.jacobian.shape[1])
        distinct = places if numbers is None else numbers[places]
        if mode == "single" and len(np.unique(distinct)) == 1:
            return replace(Series.single(values[places[:1]]), is_data=numbers is not None)
        rows, first = distinct_rows(list(labels.T), len(places))
        if mode == "single" or not len(places) or (places != places[first][rows]).any():
            raise _Ambiguous(f"{node.text} is not one estimate for each group and time there. {self._narrow}")
        labels = labels[first]
        if (labels[:, 0] == labels[0, 0]).all():  # so that one group's values pair with another's
            labels[:, 0] = NONE
        return Series(values[places[first]], labels, numbers is not None)

    def _range(self, node: Node, base: Quantities) -> Range:
        """The values that it could take, which decide the kind of interval."""
        if node in self.selections:
            _, places, numbers, *_ = self.selections[node]
            if numbers is not None:
                return float(np.fmin.reduce(numbers[places])), float(np.fmax.reduce(numbers[places]))
            return min(0.0, float(base.lower[places].min())), float(base.upper[places].max())
        if node.kind == "number":
            return float(node.word), float(node.word)
        low, high = self._range(node.arguments[0], base)
        if node.calls(*_ARITHMETIC, "^") and len(node.arguments) == 2:
            return _combined_range(node.word, (low, high), self._range(node.arguments[1], base))
        if node.calls("log", "exp", "sqrt"):
            function = getattr(np, node.word)
            return float(function(low if node.word == "exp" else max(low, 0.0))), float(function(high))
        if node.word == "-":
            return -high, -low
        is_product = node.calls("prod", "cumprod")
        if node.calls("sum", "cumsum") or (is_product and (low < 0 or high > 1)):
            return (0.0 if low >= 0 else -math.inf), math.inf
        return (0.0 if is_product else low), high


def _combined_range(symbol: str, left: Range, right: Range) -> Range:
    if (symbol == "/" and right[0] < 0 < right[1]) or (symbol == "^" and left[0] < 0):
        return -math.inf, math.inf
    if symbol == "/":  # the sign of a zero says from which side it is approached
        right = (right[0] + 0.0, right[1] or -0.0)
    corners = _ARITHMETIC.get(symbol, operator.pow)(np.array(left)[:, None], np.array(right))
    corners = corners[~np.isnan(corners)]
    return (float(corners.min()), float(corners.max())) if len(corners) else (-math.inf, math.inf)
