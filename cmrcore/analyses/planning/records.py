"""The occasions, groups and symbols of a planned study, before it has any animals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cmrcore.analyses.planning.plan import Plan
from cmrcore.data.encounters import FATES, folded
from cmrcore.data.frames import SPECIAL_COLUMNS
from cmrcore.data.histories import PRESENCE, SEEN, Histories, sorted_levels
from cmrcore.design.family import Family
from cmrcore.design.selection import arrange
from cmrcore.design.variables import BUILT_INS
from cmrcore.inference.schemas import RESULT_COLUMNS
from cmrcore.settings.analysis import Data
from cmrcore.support.arrays import Array, Integers
from cmrcore.support.messages import InputError


def released(groups: Histories, group: Integers, entry: Integers, event: Array | int = SEEN) -> Histories:
    """Records of these groups that hold nothing but their first event."""
    codes = np.zeros((len(group), groups.occasions), np.int8)
    codes[np.arange(len(group)), entry] = event
    return replace(groups.take(group), codes=codes)


def stated_groups(plan: Plan, family: Family) -> Histories:
    """A record for each group, in the order of the `group_table`, in the form that the engine takes."""
    if plan.occasions is None:
        raise InputError("the key 'occasions' is missing. Add it.")
    if 0 in (plan.intervals or ()) and not family.has_sessions:
        message = f"an interval of 0 belongs to a robust design, and not to the {family.name} family."
        raise InputError(f"{message} Make it positive, or change the family.", key=("intervals",))
    labels = _group_labels(plan, family)
    variables = pd.DataFrame(
        {name: pd.Categorical(levels, sorted_levels(levels)) for name, levels in labels.items()},
        index=None if labels else range(1),
    )
    width = plan.occasions * (2 if family.data_type == "live-dead" else 1)
    codes, nobody = np.eye(1, width, dtype=np.int8).repeat(len(variables), 0), np.zeros(len(variables), bool)
    histories = replace(
        Histories(codes, np.ones(len(codes)), nobody, nobody, variables, np.ones(width - 1)),
        groups=tuple(labels),
        group_order=tuple(zip(*labels.values(), strict=True)),
        data_type=family.data_type,
        symbols=_symbols(plan, family),
    )
    keys = ("levels", "begin_time", "intervals", "initial_age")
    data = Data.model_construct(**{key: getattr(plan, key) for key in keys})
    try:
        histories = folded(arrange(histories, data))
    except InputError as error:
        error.key = error.key[1:]  # here these keys are not under `data`
        raise
    histories = histories.take(np.argsort(histories.group_index))
    family.conform(family.monitored(histories, plan.visits or 1))  # it refuses what it could never fit
    return histories


def _symbols(plan: Plan, family: Family) -> tuple[str, ...]:
    has_states = family.data_type == "multistate" and not family.hides_states
    if plan.states is not None and not has_states:
        instead = (
            "List them under `structure`." if family.hides_states else "Remove it, or change the family."
        )
        raise InputError(f"the {family.name} family does not take this. {instead}", key=("states",))
    if plan.structure:
        return tuple(sorted_levels(plan.structure.events[1:]))
    if not has_states:
        return FATES if family.data_type == "nest" else PRESENCE
    if plan.states is None:
        raise InputError("the key 'states' is missing. List them, as in [A, B].")
    if len(set(plan.states)) < len(plan.states) or not all(map(_is_symbol, plan.states)):
        message = "name each state once, with letters or digits. The code 0 stands for not seen."
        raise InputError(message, key=("states",))
    return tuple(sorted_levels(plan.states))


def _is_symbol(state: str) -> bool:
    return state.isalnum() and state != "0"


def _group_labels(plan: Plan, family: Family) -> dict[str, list[str]]:
    labels = plan.groups or {}
    if isinstance(labels, int):
        labels = {"group": [str(number + 1) for number in range(labels)]}
    reserved = {*BUILT_INS, *SPECIAL_COLUMNS, *family.variables, *family.labels}
    named = [] if list(labels) == ["group"] else labels
    taken = [("groups", name) for name in named if name in {*reserved, *RESULT_COLUMNS}]
    for key in taken + [("covariates", name) for name in plan.covariates if name in {*reserved, *labels}]:
        raise InputError(f"the name '{key[1]}' is taken by a variable or a column. Choose another.", key=key)
    lengths = {len(levels) for levels in labels.values()}
    if labels and (
        len(lengths) > 1 or 0 in lengths or len(set(zip(*labels.values(), strict=True))) not in lengths
    ):
        raise InputError(
            "give each variable one entry for each group, and list no group twice, as in "
            "{sex: [F, M, F, M], site: [A, A, B, B]}.",
            key=("groups",),
        )
    return labels
