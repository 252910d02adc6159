"""What a name in a `derive` expression stands for, with the condition in its brackets."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cmrcore.data.sessions import Sessions
from cmrcore.design.design import Design
from cmrcore.design.family import SLOT
from cmrcore.design.quantities import Quantities
from cmrcore.design.rows import Rows
from cmrcore.formulas.evaluation import holds
from cmrcore.formulas.syntax import Node
from cmrcore.inference.alignment import Keys, Study, Timing
from cmrcore.inference.operands import Operand, behind, estimates_of, find_operand, times_intervals_by_end
from cmrcore.inference.series import Series, Values
from cmrcore.support.arrays import Array, Flags, Integers, distinct_rows
from cmrcore.support.messages import InputError

_CLOCKS = frozenset(["time", "Time", "session"])


class Ambiguous(Exception):
    """In this model a selection is several estimates, or none."""


@dataclass(frozen=True)
class Selection:
    text: str
    rows: Series  # there may be several for a group and time: by state, class, age, cohort or td
    identity: Array  # equal where rows hold one value
    remedy: str
    has_slots: bool  # it picks several states, moves or classes, which a sum would count as one
    is_common: bool  # data that belong to no group, such as the intervals
    is_lone_by_chance: bool  # it has one time, though its condition names none

    @property
    def keys(self) -> Keys:
        return self.rows.keys

    def table(self) -> Series:
        """One row for each group and time."""
        return self._distinct(self.keys)

    def single(self, by_group: bool) -> Series:
        """Its one value, or each group's."""
        keys = replace(self.keys, occasion=0 * self.keys.occasion, timing=Timing.NONE)
        return self._distinct(
            keys if by_group else replace(keys, group=0 * keys.group, variables=frozenset())
        )

    def check_addable(self, function: str) -> None:
        if self.has_slots:
            said = f"{function} runs over groups and times only, and {self.text} has several rows for each."
            raise Ambiguous(f"{said} {self.remedy} Then add the parts with +.")

    def _distinct(self, keys: Keys) -> Series:
        numbers, first = distinct_rows([keys.group, keys.occasion], len(keys))
        differs = not np.array_equal(self.identity, self.identity[first][numbers], equal_nan=True)
        if differs or (self.has_slots and keys.is_exact):
            raise Ambiguous(f"{self.text} is not one estimate for each group and time there. {self.remedy}")
        return replace(self.rows, keys=keys)[first[np.lexsort([keys.occasion[first], keys.group[first]])]]


@dataclass
class Selector:
    design: Design
    own: Mapping[str, Quantities]
    used: Collection[str]  # every name in the expression
    parts: list[Quantities] = field(default_factory=list)  # the estimates that its selections stand among

    @cached_property
    def estimates(self) -> dict[str, Quantities | None]:
        return estimates_of(self.design, self.own)

    @cached_property
    def study(self) -> Study:
        histories = self.design.variables.histories
        levels = {name: np.array(own) for name, own in histories.group_levels.items()}
        periods = Sessions.joined_by_zeros(histories).of_occasion
        return Study(levels, periods, times_intervals_by_end(self.design))

    def select(self, node: Node) -> Selection:
        name, conditions = (node.arguments[0].word, node.arguments[1:]) if node.arguments else (node.word, ())
        operand = find_operand(self.design, self.estimates, name, conditions, self.used)
        chosen = operand.present.copy()
        for condition in conditions:
            chosen &= holds(condition, operand.rows)
        if not chosen.any():
            raise InputError(
                f"'{node.text}' matches no estimate. Check the times: p is labelled by its occasion."
            )
        keys, source = self._keys(operand, chosen, conditions), operand.source
        if isinstance(source, Quantities):
            identity: Array = source.index[chosen]
            floors = source.lower[identity]
            bounds = min(0.0, float(floors.min())), float(source.upper[identity].max())
            logs = source.logarithm and self._values(replace(source, function=source.logarithm), identity)
            series = Series(
                keys, self._values(source, identity), bounds, logs, floors if floors.max() > 0 else None
            )
        else:
            series = Series.exact(keys, identity := source[chosen])
        slots = [name for name, own in self.design.family.variables.items() if own == SLOT]
        return Selection(
            node.text,
            series,
            identity,
            f"Narrow it by {', '.join([*slots, 'age', 'cohort'])} or td.",
            self._has_slots(operand.rows, chosen, conditions),
            operand.is_common and self.study.levels.keys().isdisjoint(node.names),
            keys.timing == Timing.ONE and not any(map(_names_a_time, node.walk())),
        )

    def _keys(self, operand: Operand, chosen: Flags, conditions: tuple[Node, ...]) -> Keys:
        """A condition removes each key of which it leaves one value."""
        variables, levels = self.design.variables, self.study.levels
        groups, occasions = operand.rows.source("group")[chosen], operand.rows.occasions[chosen]
        names = {name for condition in conditions for name in condition.names}
        named = levels.keys() & names
        free = {
            name
            for name in variables.histories.groups
            if named.isdisjoint([name, "group"]) or len(np.unique(levels[name][groups])) > 1
        }
        if (named and not np.ptp(groups)) or (operand.is_common and not named):
            groups, free = 0 * groups, set()
        timing, periods = operand.timing, self.study.period[occasions]
        if timing == Timing.PERIOD:
            occasions = np.searchsorted(self.study.period, periods)
        is_lone = len(distinct_rows([groups, occasions], len(groups))[1]) == len(np.unique(groups))
        if timing == Timing.OCCASION:  # which takes two labels to name
            clocks = behind(variables, names) & _CLOCKS
            is_lone &= clocks > {"session"}
        if timing and is_lone and variables.sources(conditions) & {"time", "age", "cohort"}:
            timing = Timing.ONE
        span = periods[:, None] + np.array(operand.reach)
        return Keys(groups, occasions * (timing > 0), span, frozenset(free), timing, operand.kind)

    def _has_slots(self, rows: Rows, chosen: Flags, conditions: tuple[Node, ...]) -> bool:
        assert rows.parameter
        is_by_slot = SLOT in self.design.variables.sources(conditions) or rows.parameter.shares
        return bool(is_by_slot and np.ptp(rows.slots[chosen]))

    def _values(self, quantities: Quantities, which: Integers) -> Values:
        if quantities not in self.parts:
            if quantities.sampling_covariance and any(part.sampling_covariance for part in self.parts):
                raise InputError(
                    "under a conditional likelihood, one expression cannot mix N with derived values."
                )
            self.parts.append(quantities)
        places = which + sum(map(len, self.parts[: self.parts.index(quantities)]))
        return lambda given: given[places]


def _names_a_time(node: Node) -> bool:
    return node.calls("==") and not _CLOCKS.isdisjoint(node.names)
