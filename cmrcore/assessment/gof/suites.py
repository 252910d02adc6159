"""Which fit tests each type of data has. A new kind of test is one module and one line of `SUITES`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from cmrcore.assessment.gof import multistate, release
from cmrcore.assessment.gof.components import Component, Sums
from cmrcore.assessment.gof.subsets import dot_notes
from cmrcore.data.encounters import wrong_type
from cmrcore.data.histories import DataType, Histories
from cmrcore.design.selection import analysable, select_occasions
from cmrcore.settings.analysis import GofMethod, TableChoice
from cmrcore.support.messages import InputError, Note, at_key, notice, suggestion


@dataclass(frozen=True)
class Suite:
    components: Callable[[Histories, TableChoice], tuple[list[Component], list[Note]]]
    sums: Sums  # `total` is the fit of the model
    methods: Mapping[GofMethod, GofMethod]  # those that can be asked for, and what each stands for
    splits: Sequence[str] = ()  # the values that `by` may take
    # The tests that a model no longer answers to when (a detection parameter?, depends on age or td).
    explained: Mapping[tuple[bool, str], Sequence[str]] = field(default_factory=dict)
    comparisons: Callable[[Histories, TableChoice], list[Component]] | None = None  # between the groups


SUITES: dict[DataType, Suite] = {
    "live": Suite(
        release.live_components,
        release.SUMS,
        {method: method for method in get_args(GofMethod)},
        ("cohort", "history"),
        {(False, "age"): ["3.SR"], (True, "age"): ["3.SR", "3.Sm"], (True, "td"): ["2.Ct"]},
        release.group_components,
    ),
    "multistate": Suite(
        multistate.multistate_components,
        multistate.SUMS,
        {"release": "ucare", "ucare": "ucare"},
        explained={(False, "age"): ["3G.SR"], (True, "age"): ["3G.SR", "3G.Sm"], (True, "td"): ["M.ITEC"]},
    ),
}


@dataclass(frozen=True)
class Battery:
    """The tables of one data set."""

    suite: Suite
    choice: TableChoice
    histories: Histories
    components: list[Component]
    notes: list[Note]

    @property
    def total(self) -> list[Component]:
        return [component for component in self.components if component.test in self.suite.sums["total"]]


def suite_for(histories: Histories) -> Suite:
    if histories.data_type not in SUITES:
        instead = "" if histories.data_type == "nest" else " For c-hat, use the bootstrap."
        raise wrong_type(histories, f"They have no fit test of this kind.{instead}")
    return SUITES[histories.data_type]


def battery(histories: Histories, choice: TableChoice) -> Battery:
    suite = suite_for(histories)
    histories, pooling = by_session(analysable(histories, histories.data_type))
    if histories.occasions < 3:
        raise InputError(
            f"Fit tests need 3 occasions or more, and the data have {histories.occasions}.", histories.source
        )
    if choice.gof not in suite.methods:
        raise InputError(f"the method '{choice.gof}' is not for {histories.data_type} data. Leave it out.")
    if choice.by and choice.by not in suite.splits:
        raise InputError(f"{histories.data_type} data cannot be tested by {choice.by}.", key=("by",))
    with at_key("without"):
        left_out = _left_out(suite, choice.without or ())
    choice = choice.model_copy(update={"gof": suite.methods[choice.gof]})
    components, notes = suite.components(histories, choice)
    kept = [component for component in components if component.test not in left_out]
    return Battery(suite, choice, histories, kept, [*notes, *pooling, *dot_notes(histories)])


def by_session(histories: Histories) -> tuple[Histories, list[Note]]:
    if (histories.intervals > 0).all():
        return histories, []
    sessions = np.split(np.arange(histories.occasions) + 1, np.flatnonzero(histories.intervals > 0) + 1)
    if len(sessions) == 1:
        return histories, []
    said = (
        "Each session is pooled into one occasion, so the tests are of what happens between sessions. "
        "Markovian temporary emigration then looks like trap-happiness, and is modelled by GammaPrime."
    )
    return select_occasions(histories, [session.tolist() for session in sessions]), [notice(said)]


def _left_out(suite: Suite, names: Sequence[str]) -> set[str]:
    tests = suite.sums["total"]
    known = {test: [test] for test in tests}
    known |= {name: list(parts) for name, parts in suite.sums.items() if {*parts} < {*tests}}
    if "2.C" in known:  # U-CARE splits it
        known["2.C"] = known["TEST2"]
    for name in names:
        if name not in known:
            raise InputError(f"there is no test '{name}' to leave out. {suggestion(name, known)}")
    return {test for name in names for test in known[name]}
