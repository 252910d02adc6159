"""`derive:` named expressions of real and derived parameters, such as `Phi[time == 6] * p[time == 7]`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.data.sessions import Sessions
from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.design.family import Family
from cmrcore.design.quantities import Quantities, join
from cmrcore.formulas.evaluation import CALLABLE
from cmrcore.formulas.syntax import Node, parse
from cmrcore.inference.alignment import Keys, Mismatch, Timing
from cmrcore.inference.ranges import OPERATORS
from cmrcore.inference.selections import Ambiguous, Selection, Selector
from cmrcore.inference.series import FUNCTIONS, Series, accumulated, combined, summarised, transformed
from cmrcore.support.arrays import Floats
from cmrcore.support.messages import InputError, Note, at_key, notice, warning

SUMMARIES = ("sum", "mean", "prod")
RUNNING = ("cumsum", "cumprod")
_KEYS = ("group", "time")


def parse_derived(expression: str, family: Family) -> Node:
    return parse(
        expression, CALLABLE | {"[", *SUMMARIES, *RUNNING}, [each.name for each in family.parameters]
    )


def is_selection(node: Node) -> bool:
    return node.kind == "name" or node.calls("[")


def named_expressions(
    design: Design,
    own: Mapping[str, Quantities],
    expressions: Mapping[str, str],
    notes: list[Note],
    model: str,
) -> list[Quantities]:
    found = []
    for name, text in expressions.items():
        with at_key("derive", name), np.errstate(all="ignore"):
            root = parse_derived(text, design.family)
            selector = Selector(design, own, root.names)
            if name in selector.estimates:
                raise InputError(f"'{name}' already names an estimate. Choose another name.")
            try:
                expression = _Expression(selector, root)
                found.append(expression.quantities(name))
                notes += expression.notes
            except Ambiguous as reason:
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
        and is_selection(inner := node.arguments[0])
        and inner.names[0] in rates
    ]


def _stated_keys(summary: Node) -> tuple[str, ...]:
    """Those after `over =`."""
    return tuple(name for over in summary.arguments[1:] for name in over.names or [over.word])


def _operands(node: Node) -> tuple[Node, ...]:
    """Refuses what cannot be derived."""
    if node.kind == "number" or is_selection(node):
        return ()
    if node.calls(*SUMMARIES) and node.keywords == ("", "over"):
        if not set(_stated_keys(node)) <= set(_KEYS):
            raise InputError(f"in '{node.text}', `over` must be group, time or c(group, time).")
        return node.arguments[:1]
    unary = node.calls(*SUMMARIES, *RUNNING, *FUNCTIONS, "(") and len(node.arguments) == 1
    if not unary and not node.calls(*OPERATORS):
        raise InputError(
            f"'{node.text}' cannot be derived. Use + - * / ^, log, exp, sqrt, sum, mean, prod, cumsum "
            "and cumprod."
        )
    return node.arguments


def _selections_in(node: Node, *skipped: str) -> Iterator[Node]:
    """Other than those within the `skipped` functions."""
    if is_selection(node):
        yield node
    for operand in () if node.calls(*skipped) else _operands(node):
        yield from _selections_in(operand, *skipped)


def _time_labels(histories: Histories, keys: Keys) -> dict[str, Floats]:
    """Several values within one session are labelled as p is: by the session, and from 1 within it."""
    if keys.timing <= Timing.ONE:
        return {"time": np.full(len(keys), np.nan)}
    times = histories.times[keys.occasion]
    if len(np.unique(times)) == len(np.unique(keys.occasion)):
        return {"time": times}
    return {"session": times, "time": Sessions.joined_by_zeros(histories).within[keys.occasion] + 1.0}


@dataclass
class _Expression:
    selector: Selector
    root: Node
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.selections = {
            node: self.selector.select(node) for node in dict.fromkeys(_selections_in(self.root))
        }
        if not self.selector.parts:
            raise InputError(f"'{self.root.text}' uses no estimate. Name one, such as Phi[time == 2].")
        self.by_group = not self._speaks_of_groups(self.root)  # it is then worked out within each

    def quantities(self, name: str) -> Quantities:
        variables, parts = self.selector.design.variables, self.selector.parts
        single = self._single()
        result = single or self._series(self.root)
        summed = any(node.calls(*SUMMARIES, *RUNNING) for node in self.root.walk())
        if variables.clock.delays is not None and not self.by_group and (summed or not single):
            raise InputError("under begin_times, an expression across groups must name single estimates.")
        base, keys, (low, high) = join(parts), result.keys, result.range
        sampled = np.repeat([bool(part.sampling_covariance) for part in parts], [*map(len, parts)])

        def sampling_slopes(coefficients: Floats) -> Floats:
            return result.values(Dual(base(coefficients).value, np.eye(len(base))[:, sampled])).jacobian

        lower, upper = (0.0, 1.0 if high <= 1 else np.inf) if low >= 0 else (-np.inf, np.inf)
        return Quantities(
            {
                "quantity": np.full(len(keys), name, object),
                "group": np.where(self.by_group or bool(keys.variables), keys.group, np.nan),
                **_time_labels(variables.histories, keys),
            },
            np.arange(len(keys)),
            lambda coefficients, which: result.values(base(coefficients))[which],
            np.full(len(keys), lower) if result.floors is None else result.floors,
            np.full(len(keys), upper),
            next(filter(None, (part.sampling_covariance for part in parts)), None),
            sampling_slopes=sampling_slopes,
        )

    def _speaks_of_groups(self, node: Node) -> bool:
        return not self.selector.study.levels.keys().isdisjoint(node.names)

    def _single(self) -> Series | None:
        """Where every name outside the summaries is one value in this model, so is the result."""
        try:
            result = self._series(self.root, single=True)
            if result.keys.timing <= Timing.ONE and (self.by_group or not result.keys.variables):
                return result
        except Ambiguous:
            pass
        self.notes.clear()
        return None

    def _series(self, node: Node, single: bool = False, summed: bool = False) -> Series:
        if node.kind == "number":
            return Series.exact(Keys.none(), np.array([float(node.word)]))
        if node in self.selections:
            selection = self.selections[node]
            return selection.single(self.by_group) if single else selection.table()
        if node.calls(*SUMMARIES, *RUNNING):
            return self._summary(node)
        sides = [self._series(argument, single, summed) for argument in node.arguments]
        if len(sides) == 1:
            return transformed(sides[0], node.word) if node.word in FUNCTIONS else sides[0]
        left, right = (side.keys for side in sides)
        try:
            pairing = self.selector.study.paired(left, right, self.by_group)
        except Mismatch as reason:
            is_fault = summed or left.is_exact or right.is_exact  # no other model could mend it
            raise (InputError if is_fault else Ambiguous)(
                f"the two sides of '{node.text}' {reason}"
            ) from None
        if pairing.is_irregular:
            self._warn(f"The two sides of '{node.text}' pair in order, but their labels do not run in step.")
        if min(left.timing, right.timing) == Timing.ONE < max(left.timing, right.timing):
            self._check_lone_time(node, left, right)
        if not pairing.keys.is_exact:
            self._check_known(node, sides[0][pairing.left], sides[1][pairing.right])
        return combined(node.word, sides[0], sides[1], pairing)

    def _summary(self, node: Node) -> Series:
        stated = _stated_keys(node)
        over = stated or (("time",) if self.by_group else _KEYS)
        if node.calls("sum", "cumsum"):
            for each in _selections_in(node):
                self.selections[each].check_addable(node.word)
        terms = [self.selections[each] for each in _selections_in(node.arguments[0], *SUMMARIES)]
        if node.calls(*SUMMARIES) and "group" in over:
            self._check_groups(node, [term for term in terms if not term.is_common])
        series = self._series(node.arguments[0], summed=True)
        self._check_known(node, series)
        if node.calls(*RUNNING):
            return accumulated(series, node.word)
        if "group" in stated and terms and all(term.is_common for term in terms):  # as weights must
            groups = len(self.selector.study.levels["group"])
            series = series[np.tile(np.arange(len(series.keys)), groups)]
        return summarised(series, node.word, over)

    def _warn(self, text: str) -> None:
        self.notes.append(warning(text))

    def _check_groups(self, total: Node, terms: list[Selection]) -> None:
        """One group's values go with each group's, so a summary would count them again and again."""
        widest = frozenset[str]().union(*(term.keys.variables for term in terms))
        stated, repeated = _stated_keys(total), [term.keys for term in terms if term.keys.variables < widest]
        if stated:
            is_meant = not any(keys.is_exact for keys in repeated)
        else:
            is_meant = not any(term.keys.is_exact for term in terms) and all(
                keys.timing <= Timing.ONE for keys in repeated
            )
        if repeated and not is_meant:
            raise InputError(
                f"'{total.text}' pairs the values of one group with those of several. Name the group in each "
                "term. To apply one group's estimates to all, state `over = c(group, time)`."
            )
        if not (stated or self._speaks_of_groups(total)) and any(np.ptp(term.keys.group) for term in terms):
            self._warn(
                f"{total.text} runs over all groups together, as another part of '{self.root.text}' "
                "speaks of groups. State `over = time` for each group's own, or `over = c(group, time)`."
            )

    def _check_lone_time(self, node: Node, left: Keys, right: Keys) -> None:
        """A condition such as `time > 4` may leave one time by chance, and would pair by label with two."""
        lone, other = (0, right) if left.timing == Timing.ONE else (1, left)
        for each in _selections_in(node.arguments[lone], *SUMMARIES):
            if self.selections[each].is_lone_by_chance and other.kind != "intervals":
                self._warn(
                    f"{each.text} has one time, so in '{node.text}' it goes with every time of the other "
                    "side. If that is meant, name the time with ==. If not, narrow the other side too."
                )

    def _check_known(self, node: Node, *sides: Series) -> None:
        for side in sides:
            if side.keys.is_exact and (missing := np.isnan(side.numbers)).any():
                time = self.selector.design.variables.histories.times[side.keys.occasion[missing.argmax()]]
                when = f" at time {time:g}" * (side.keys.timing != Timing.NONE)
                raise InputError(
                    f"'{node.text}' meets a missing value{when}. Fill it in, or choose other times."
                )
