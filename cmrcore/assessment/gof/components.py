"""A component of a fit test: one contingency table, and where it belongs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from cmrcore.assessment.gof.statistics import Outcome, assess, expected_counts, signed_root
from cmrcore.settings.analysis import GofMethod
from cmrcore.support.arrays import Floats

STEADY_DF = 10  # a c-hat on fewer is warned of
Sums = Mapping[str, Sequence[str]]  # the tests that each sum adds up


@dataclass(frozen=True, eq=False)
class Component:
    test: str
    group: int | None  # None in TEST 1, where the columns are the groups
    occasion: int
    method: GofMethod
    table: Floats
    rows: Sequence[str]
    columns: Sequence[str]
    contrast: Floats | None = None  # the 2 x 2 table behind the signed test
    stratum: str | None = None
    cohort: int | None = None
    subset: str | None = None  # tells apart the tables that agree in all of the above
    idle_df: int = 0  # counted though the table has an empty margin

    given_margins: ClassVar[bool] = True  # under the model it is a random table with its margins

    @cached_property
    def expected(self) -> Floats:
        return expected_counts(self.table)

    @cached_property
    def outcome(self) -> Outcome:
        return assess(self.table, self.method)

    @cached_property
    def z(self) -> float | None:
        return None if self.contrast is None else signed_root(self.contrast, self.method)


def summed(components: Iterable[Component]) -> tuple[float, int]:
    outcomes = [component.outcome for component in components]
    return float(sum(outcome.statistic for outcome in outcomes)), sum(outcome.df for outcome in outcomes)


def sufficient(components: Iterable[Component]) -> list[Component]:
    """Choosing tables by their margins does not bias their sum."""
    return [component for component in components if component.outcome.sufficient]
