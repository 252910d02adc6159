"""Models that were fitted apart, brought into one analysis without searching for any of them again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.fitting.fitted import Optimum
from cmrcore.running.run import PreparedAnalysis, run_prepared
from cmrcore.running.saved import saved_analysis, unlike_likelihoods
from cmrcore.settings.analysis import ModelList
from cmrcore.support.executors import Executor
from cmrcore.support.messages import InputError

_SAME_FIT = 1e-4  # in -2 ln L


class Member(NamedTuple):
    """One model of a fit."""

    fitted: Results
    name: str
    entry: ModelList  # as it would be stated, without its name
    optimum: Optimum | None
    neg2lnl: float  # NaN unless it converged


def members_of(fitted: Results) -> dict[str, Member]:
    prepared, found = saved_analysis(fitted), _neg2lnl(fitted)
    return {
        model.name: Member(
            fitted,
            model.name,
            ModelList.model_validate({"matrix": model.matrix, "npar": model.npar, **model.parameters}),
            prepared.optima.get(model.name),
            found[model.name],
        )
        for model in prepared.models
        if model.name in found
    }


def _neg2lnl(results: Results) -> dict[str, float]:
    models = results.models
    return dict(zip(models["model"], models["neg2lnl"].where(models["converged"]), strict=True))


def why_incomparable(fits: Sequence[Results]) -> str | None:
    """Why the likelihoods of these fits, and so their information criteria, cannot be compared."""
    first, *others = map(saved_analysis, fits)
    for other in others:
        ours = first.models[0].family
        if unlike := unlike_likelihoods(first, other):
            return unlike
        if not _same_animals(first.histories, other.histories, by_group=False):
            return "they are of different data."
        if not ours.fixed_totals and not _same_animals(first.histories, other.histories, by_group=True):
            return f"the likelihood of {ours.name} depends on the groups. Give each fit the same `groups`."
    return None


def _same_animals(first: Histories, second: Histories, by_group: bool) -> bool:
    """Whatever the order of the records, and however they were pooled or their groups named."""

    def tallies(histories: Histories) -> list[list[tuple[Any, float]]]:
        keys = [histories.text(), histories.lost, histories.injected]
        counts = pd.Series(histories.counts).groupby([histories.group_index * by_group, *keys]).sum().round(6)
        return sorted(list(part.droplevel(0).items()) for _, part in counts.groupby(level=0))

    return tallies(first) == tallies(second)


def collect(fits: Sequence[Results], labels: Sequence[str], executor: Executor) -> Results:
    """All their models, ranked and averaged. A label, unless empty, goes before its fit's model names."""
    return run_together(_distinct(fits, labels), {"tests": []}, executor)


def _distinct(fits: Sequence[Results], labels: Sequence[str]) -> list[Member]:
    """A model that several fits hold is taken once, as it would otherwise have several shares of weight."""
    taken: dict[str, Member] = {}
    for fitted, label in zip(fits, labels, strict=True):
        earlier = list(taken.values())
        for member in members_of(fitted).values():
            if any(
                abs(member.neg2lnl - it.neg2lnl) < _SAME_FIT and member.entry == it.entry for it in earlier
            ):
                continue
            own = label if label and len(fitted.models) == 1 else f"{label}: " * bool(label) + member.name
            names = (f"{own}#{number}" if number > 1 else own for number in count(1))
            name = next(free for free in names if _compact(free) not in taken)
            taken[_compact(name)] = member._replace(name=name)
    return list(taken.values())


def _compact(text: str) -> str:
    return "".join(text.split())


def run_together(members: Sequence[Member], changes: Mapping[str, Any], executor: Executor) -> Results:
    """Under the first fit's settings, with `changes`. Each likelihood must come out as it did before."""
    fits = list(dict.fromkeys(member.fitted for member in members))
    if reason := why_incomparable(fits):
        raise InputError(f"these fits cannot be compared: {reason}")
    if any(fitted.analysis["chat_used"] != fits[0].analysis["chat_used"] for fitted in fits):
        raise InputError("these fits have different values of c-hat. Give each the same `chat`.")
    entries = [member.entry.model_copy(update={"name": member.name}) for member in members]
    settings = {"design": _design(fits), "chat": fits[0].analysis["chat_used"], "models": entries, **changes}
    prepared = PreparedAnalysis(
        _histories([saved_analysis(fitted).histories for fitted in fits]),
        saved_analysis(fits[0], settings).analysis,
        _design_tables(fits),
        {member.name: member.optimum for member in members if member.optimum},
    )
    together = run_prepared(prepared, (), executor)
    found = _neg2lnl(together)
    for member in members:
        if not (np.isnan(member.neg2lnl) or abs(member.neg2lnl - found[member.name]) < _SAME_FIT):
            raise InputError(
                f"{member.name} has another likelihood under the other fits' covariates, times or groups. "
                "Fit the models in one call."
            )
    return together


def _design(fits: Sequence[Results]) -> dict[str, str]:
    design: dict[str, str] = {}
    for fitted in fits:
        for name, text in fitted.analysis["design"].items():
            if _compact(design.setdefault(name, text)) != _compact(text):
                raise InputError(f"the design variable '{name}' differs between these fits. Rename one.")
    return design


def _design_tables(fits: Sequence[Results]) -> dict[str, pd.DataFrame]:
    tables: dict[str, pd.DataFrame] = {}
    for position, fitted in enumerate(fits, start=1):
        for name, table in fitted.design_tables.items():
            if not any(map(table.equals, tables.values())):
                tables[f"{name} of fit {position}" if name in tables else name] = table
    return tables


def _histories(parts: Sequence[Histories]) -> Histories:
    """With every group that any of the fits has, and the variables that were added between them."""
    histories = parts[0]
    for other in parts[1:]:
        if not (
            np.array_equal(histories.codes, other.codes) and np.array_equal(histories.counts, other.counts)
        ):
            raise InputError("these fits have the same animals in different rows. Fit each to one table.")
        # A column of numbers is a factor in the fits that have it as a group.
        added = [name for name in other.variables if name in other.groups or name not in histories.variables]
        groups = tuple(dict.fromkeys((*histories.groups, *other.groups)))
        histories = replace(
            histories,
            variables=histories.variables.assign(**{str(name): other.variables[name] for name in added}),
            logicals=tuple(dict.fromkeys((*histories.logicals, *other.logicals))),
            groups=groups,
            group_order=histories.group_order if groups == histories.groups else (),
        )
    return histories
