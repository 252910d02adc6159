"""A design with everything that it names, from which each command starts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.analyses.planning.cases import Case, expand_cases
from cmrcore.analyses.planning.plan import Plan
from cmrcore.analyses.planning.population import Population
from cmrcore.analyses.planning.replicates import Experiment
from cmrcore.analyses.planning.saved_fit import saved_population
from cmrcore.analyses.planning.simulation import expected_sample, random_sample
from cmrcore.analyses.planning.stated import stated_population
from cmrcore.data.encounters import unfolded
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.settings.validation import validate
from cmrcore.support.executors import Executor
from cmrcore.support.messages import InputError, Note


@dataclass(frozen=True, eq=False)
class Project:
    stated: Mapping[str, Any]  # the keys of a `Plan`, as the user gave them
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    saved: Results | None = None
    notes: Sequence[Note] = ()  # what was assumed in reading the tables

    @cached_property
    def plan(self) -> Plan:
        return validate(Plan, self.stated)

    @cached_property
    def cases(self) -> list[Case]:
        return expand_cases(self.stated)

    @property
    def settings(self) -> dict[str, Any]:
        """For `Results.analysis`."""
        return self.plan.model_dump(mode="json", exclude_none=True)

    def population(self, case: Case) -> Population:
        plan = case.apply_to(self.stated)
        if self.saved is None:
            return stated_population(plan, self.tables)
        return saved_population(plan, self.saved, self.tables)

    def experiments(self, closed_forms: bool) -> Iterator[Experiment]:
        for case in self.cases:
            with case.blaming():
                yield Experiment.prepare(self.population(case), closed_forms)

    def simulate(self, number: int | None, expected: bool, executor: Executor) -> Histories:
        """One data set, from the case with this number."""
        count = len(self.cases)
        number = 1 if number is None and count == 1 else number
        if number is None or not 1 <= number <= count:
            raise InputError(
                f"choose the case to simulate, from 1 to {count}, with --case (in Python, case=)."
            )
        case = self.cases[number - 1]
        with case.blaming():
            population = self.population(case)
            if expected:
                return unfolded(expected_sample(population).histories).with_notes(*self.notes)
            rng = np.random.default_rng([population.plan.seed, case.number])
            return unfolded(random_sample(population, rng, executor).histories).with_notes(*self.notes)
