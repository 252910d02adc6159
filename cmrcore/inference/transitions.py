"""The steps by which a model moves an animal between its states, with their mean probabilities."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories
from cmrcore.design.family import Family
from cmrcore.families.chains import ChainFamily, Chance
from cmrcore.formulas.values import Factor


class Transitions(NamedTuple):
    """One step between two occasions."""

    parameters: tuple[str, ...]
    chances: dict[tuple[str, str], float]  # by origin and destination; NaN where it has no estimate
    averaged: bool  # over times, groups or classes that differ


def mean_transitions(family: Family, histories: Histories, real: pd.DataFrame) -> Iterator[Transitions]:
    """`real` holds the rows of one model. A family whose parameters name no destination has no steps."""
    family = family.unmixed or family
    if not isinstance(family, ChainFamily) or "tostratum" not in family.labels:
        return
    known = real[real["status"] != "confounded"].dropna(subset="estimate")
    for step in family.chain(histories).passage:
        if all(arc.event is None for arc in step):
            means, label = _Means(family, known), family.state_label
            chances = {
                (label(histories, arc.source), label(histories, arc.target)): means.of(Chance.of(arc.chance))
                for arc in step
            }
            yield Transitions(tuple(means.used), chances, any(means.used.values()))


class _Means:
    def __init__(self, family: Family, real: pd.DataFrame) -> None:
        self.family, self.real = family, real
        self.used: dict[str, bool] = {}  # whether each parameter took several values in one slot

    def of(self, chance: Chance) -> float:
        match chance.operation, chance.operands:
            case "constant", (value,):
                return float(value)
            case "rest", (total, *others):
                return float(np.maximum(total - sum(map(self.of, others)), 0))
            case "rate", (name, slot):
                return self._rate(name, slot)
        return np.nan

    def _rate(self, name: str, slot: int) -> float:
        rows = self.real[self.real["parameter"] == name]
        for key, column in self.family.parameter(name).by_slot.items():
            if isinstance(column, Factor):
                rows = rows[rows[key] == column.levels[column.codes[slot]]]
        self.used[name] = self.used.get(name, False) or rows["estimate"].nunique() > 1
        return float(rows["estimate"].mean())
