"""Models that were fitted apart, brought into one analysis without searching for any of them again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.design.models import compact
from cmrcore.fitting.fitted import Optimum
from cmrcore.inference.estimates import Confidence
from cmrcore.running.comparison import compare
from cmrcore.running.run import PreparedAnalysis, run_prepared
from cmrcore.running.saved import saved_analysis, unlike_likelihoods
from cmrcore.settings.analysis import FAMILY_KEYS, ModelList
from cmrcore.support.executors import Executor
from cmrcore.support.messages import InputError
from cmrcore.support.tables import columns_of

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
        if ours.counts_unseen and not _same_animals(first.histories, other.histories, by_group=True):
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
    _check_comparable(fits)
    kinds: dict[str, list[Member]] = {}
    for member in _distinct(fits, labels):
        kinds.setdefault(_kind(member.fitted), []).append(member)
    changes: dict[str, Any] = {key: fits[0].analysis[key] for key in ("criterion", "aicc", "ci")}
    changes["tests"] = []
    if len(kinds) == 1:
        return run_together(next(iter(kinds.values())), changes, executor)
    changes |= {"derive": fits[0].analysis["derive"], "predict": {}, "residuals": False, "decode": None}
    histories = _histories([saved_analysis(fitted).histories for fitted in fits])
    return _side_by_side([_run(members, histories, changes, executor) for members in kinds.values()])


def _kind(fitted: Results) -> str:
    """Models of one kind can stand in one analysis."""
    family = saved_analysis(fitted).models[0].family
    return repr([family.name, family.likelihood, *map(fitted.analysis.get, set(FAMILY_KEYS) - {"decode"})])


def _side_by_side(parts: Sequence[Results]) -> Results:
    """No one analysis states these, so they cannot be rebuilt. Only what all of them estimate is averaged."""
    # The widest comes first, so that no label stands after the estimates.
    parts = sorted(parts, key=lambda part: -len(part.real.columns))
    names = dict.fromkeys(name for part in parts for name in part.tables if not name.startswith("averaged"))
    tables = {name: _stacked([part.tables[name] for part in parts if name in part.tables]) for name in names}
    real, prepared = tables["real"], saved_analysis(parts[0])
    shared = set.intersection(*(set(part.real["parameter"]) for part in parts))
    if "mixture" in real:
        shared -= set(real["parameter"][real["mixture"].notna()])
    used = parts[0].analysis["chat_used"]
    confidence = Confidence.of(prepared.analysis.ci, used["value"], used["df"])
    lined_up = tables | {"real": real[real["parameter"].isin(shared)]}
    compared, notes = compare(
        columns_of(tables["models"]),
        lined_up,
        prepared.analysis,
        prepared.models,
        prepared.variables,
        confidence,
    )
    notes = list(dict.fromkeys([*(note for part in parts for note in part.notes), *notes]))
    return Results(compared | {"real": real}, "collect", parts[0].analysis, notes)


def _stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    kinds = {name: table[name].dtype for table in tables for name in table}
    return pd.concat(
        [table.reindex(columns=list(kinds)).astype(kinds) for table in tables], ignore_index=True
    )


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
            name = next(free for free in names if compact(free) not in taken)
            taken[compact(name)] = member._replace(name=name)
    return list(taken.values())


def run_together(members: Sequence[Member], changes: Mapping[str, Any], executor: Executor) -> Results:
    """Under the first fit's settings, with `changes`. Each likelihood must come out as it did before."""
    fits = list(dict.fromkeys(member.fitted for member in members))
    _check_comparable(fits)
    if len(set(map(_kind, fits))) > 1:
        raise InputError("these fits differ in their family or its classes. Rank them by AIC instead.")
    return _run(members, _histories([saved_analysis(fitted).histories for fitted in fits]), changes, executor)


def _check_comparable(fits: Sequence[Results]) -> None:
    if reason := why_incomparable(fits):
        raise InputError(f"these fits cannot be compared: {reason}")
    if any(fitted.analysis["chat_used"] != fits[0].analysis["chat_used"] for fitted in fits):
        raise InputError("these fits have different values of c-hat. Give each the same `chat`.")


def _run(
    members: Sequence[Member], histories: Histories, changes: Mapping[str, Any], executor: Executor
) -> Results:
    fits = list(dict.fromkeys(member.fitted for member in members))
    entries = [member.entry.model_copy(update={"name": member.name}) for member in members]
    settings = {"design": _design(fits), "chat": fits[0].analysis["chat_used"], "models": entries, **changes}
    prepared = PreparedAnalysis(
        histories,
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
            if compact(design.setdefault(name, text)) != compact(text):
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
