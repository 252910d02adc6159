"""The `data:` settings that apply to histories from any source: groups, levels, times and selection."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cmrcore.data.encounters import DESCRIPTIONS, as_stated, engine_form, folded, with_intervals, wrong_type
from cmrcore.data.histories import MISSED, NOT_SAMPLED, SEEN, DataType, Histories, format_number, tidy_times
from cmrcore.data.symbols import with_symbols
from cmrcore.design.levels import by_level
from cmrcore.design.rows import Rows
from cmrcore.design.variables import BUILT_INS, Variables
from cmrcore.formulas.evaluation import evaluate, holds, parse_expression
from cmrcore.formulas.values import as_factor, as_numbers, from_series
from cmrcore.settings.analysis import Data
from cmrcore.settings.shorthands import ByLevel, equals
from cmrcore.support.arrays import Flags, Floats, distinct_rows
from cmrcore.support.messages import InputError, at_key, listing, notice, suggestion, warning


def arrange(histories: Histories, data: Data) -> Histories:
    if isinstance(data.groups, list):
        with at_key("data", "groups"):
            histories = grouped(histories, data.groups)
    elif data.groups is not None and not histories.groups and data.groups != 1:
        raise InputError(
            "for a table, groups is a list of its columns, such as [sex].", key=("data", "groups")
        )
    for name, levels in data.levels.items():
        with at_key("data", "levels", name):
            histories = _with_levels(histories, name, levels)
    histories = as_stated(histories, data.encounters)
    if data.states is not None:
        histories = with_symbols(as_stated(histories, "multistate"), data.states, "the `states` under data")
    if data.begin_time is not None:
        histories = replace(histories, begin_time=data.begin_time)
    if data.initial_age is not None:
        with at_key("data", "initial_age"):
            histories = _with_initial_age(histories, data.initial_age)
    if data.intervals is not None:
        with at_key("data", "intervals"):
            histories = _with_stated_intervals(histories, data.intervals)
    if data.select:
        histories = folded(histories)
    if data.select and data.select.where is not None:
        with at_key("data", "select", "where"):
            if not (chosen := animals_where(histories, data.select.where)).any():
                raise InputError(f"no animal satisfies '{data.select.where}'.")
            if {"cohort", "Cohort"} & {*parse_expression(data.select.where).names} and histories.is_marray:
                said = "In an m-array every release starts a cohort, so select.where chooses releases."
                histories = histories.with_notes(warning(said))
            histories = _subset(histories, chosen)
    if data.select and data.select.occasions is not None:
        with at_key("data", "select", "occasions"):
            histories = select_occasions(histories, data.select.occasions)
    return histories


def on_one_clock(histories: Histories, data: Data) -> Histories:
    """For the work that knows nothing of `begin_times`."""
    if data.begin_times is None:
        return histories
    said = (
        "`begin_times` applies only to fitted models. Here every group starts at time "
        f"{format_number(histories.begin_time)}, and groups are matched by occasion, not by their own times."
    )
    return histories.with_notes(warning(said))


def _with_initial_age(histories: Histories, stated: str | ByLevel) -> Histories:
    if isinstance(stated, str):
        parse_expression(stated)
        return replace(histories, initial_age=stated)
    name, ages = by_level(histories, stated)
    terms = [f"{format_number(age)} * ({equals(name, level)})" for level, age in ages.items()]
    said = listing(f"{format_number(age)} for {level}" for level, age in ages.items())
    return replace(histories, initial_age=" + ".join(terms)).with_notes(
        notice(f"The initial ages are {said}.")
    )


def _with_stated_intervals(histories: Histories, intervals: Sequence[float]) -> Histories:
    if len(intervals) != (needed := len(histories.stated_intervals)):
        have, remedy = f"{histories.occasions} occasions", "between each occasion and the next"
        if histories.data_type == "live-dead":
            have, remedy = (
                f"{needed} pairs of live and dead codes",
                "after each occasion, the last too",
            )
        message = f"there are {len(intervals)} intervals, but {have} need {needed}."
        raise InputError(f"{message} Give the time {remedy}.")
    return with_intervals(histories, np.array(intervals, np.float64))


def analysable(histories: Histories, data_type: DataType = "live") -> Histories:
    """Data of this type in the engine's form, and only the records that stand for animals that were seen."""
    if histories.data_type != data_type:
        raise wrong_type(histories, f"This analysis is for {DESCRIPTIONS[data_type]}.")
    histories = engine_form(histories)
    if histories.occasions < 2:
        raise InputError("there is only one occasion, and survival needs at least two.", histories.source)
    seen = histories.captures > 0
    if unseen := float(histories.counts @ ~seen):
        histories = histories.with_notes(
            notice(f"{format_number(unseen)} animals that were never seen are left out.")
        )
    kept = seen & (histories.counts > 0)
    if not kept.any():
        raise InputError("no animal was ever seen: every history or count is zero.", histories.source)
    return _without_padding(histories if kept.all() else histories.take(kept))


def _without_padding(histories: Histories) -> Histories:
    """Dots that merely fill a history after a loss follow from the capture, not from the sampling."""
    if not histories.lost.any() or not (keys := histories.dot_keys):
        return histories
    dots = histories.codes == NOT_SAMPLED
    after = histories.lost[:, None] & (np.arange(histories.occasions) > histories.last[:, None])
    pattern = distinct_rows(keys, histories.records)[0]
    padded = (dots | ~after).all(axis=1) & ~np.isin(pattern, pattern[~histories.lost])
    codes = histories.codes.copy()
    codes[after & padded[:, None] & ~(dots | after).all(axis=0)] = MISSED
    return replace(histories, codes=codes)


def animals_where(histories: Histories, expression: str) -> Flags:
    return holds(parse_expression(expression), _animals(histories))


def initial_ages(histories: Histories) -> Floats | None:
    node = parse_expression(histories.initial_age)
    if node.text == "0":
        return None
    rows = _animals(histories)
    ages = as_numbers(evaluate(node, rows))
    if not np.isfinite(ages).all():
        raise rows.missing_value(node, int(np.isfinite(ages).argmin()))
    return ages


def _animals(histories: Histories) -> Rows:
    """Here a column named like a built-in variable goes by its own name, as well as by `data_...`."""
    variables = Variables(histories)
    for name in BUILT_INS:
        for given, other in ((name, f"data_{name}"), (f"data_{name}", name)):
            if given in variables.columns:
                variables.columns.setdefault(other, variables.columns[given])
    return Rows(variables, np.arange(histories.records))


def grouped(histories: Histories, names: Sequence[str]) -> Histories:
    if tuple(names) == histories.groups:
        return histories
    for name in names:
        histories = _with_levels(histories, name, None)
        if (missing := histories.variables[name].isna().to_numpy()).any():
            message = f"the group variable '{name}' is missing. Fill it in, or remove the animal."
            raise histories.refusal(int(missing.argmax()), message)
    return replace(histories, groups=tuple(dict.fromkeys(names)), group_order=())


def _with_levels(histories: Histories, name: str, levels: Sequence[str] | None) -> Histories:
    if name not in histories.variables:
        raise InputError(f"the data have no column '{name}'. {suggestion(name, histories.variables.columns)}")
    factor = as_factor(from_series(histories.variables[name]))
    if levels is not None:
        present = factor.without_unused_levels().levels
        if unlisted := [level for level in present if level not in levels]:
            raise InputError(
                f"the data have {name} = '{unlisted[0]}', which is not among these levels. Add it."
            )
        factor = factor.with_levels(list(dict.fromkeys(levels)))
    column = pd.Categorical.from_codes(factor.codes, pd.Index(factor.levels))
    return replace(histories, variables=histories.variables.assign(**{name: column}))


def _subset(histories: Histories, kept: Flags) -> Histories:
    subset = histories.take(kept)
    present = set(subset.group_table[list(subset.groups)].itertuples(index=False, name=None))
    return replace(subset, group_order=tuple(group for group in subset.group_order if group in present))


def select_occasions(histories: Histories, occasions: Sequence[int | Sequence[int]]) -> Histories:
    pools = [np.atleast_1d(pool) - 1 for pool in occasions]
    kept = np.concatenate([np.zeros(0), *pools])
    in_range = len(pools) > 1 and all(map(len, pools)) and kept[0] >= 0 and kept[-1] < histories.occasions
    if not in_range or (np.diff(kept) <= 0).any():
        raise InputError(
            f"give two or more occasions, numbered from 1 to {histories.occasions}, in rising order and each "
            f"once, not {list(occasions)}."
        )
    if histories.data_type in ("live-dead", "nest") and (len(kept) > len(pools) or (np.diff(kept) > 1).any()):
        raise InputError("with deaths, occasions cannot be pooled or skipped. Give a run of them.")
    histories = _checked_for_hidden_losses(histories, kept)
    if histories.data_type == "live-dead" and (last := int(kept[-1]) + 1) < histories.occasions:
        said = f"The data now end at occasion {last}, without the interval and the deaths that follow it."
        histories = histories.with_notes(notice(f"{said} To keep that pair of codes, add {last + 1}."))
    codes = np.full((histories.records, len(pools)), MISSED, np.int8)
    for occasion, pool in enumerate(pools):
        codes[(histories.codes[:, pool] == NOT_SAMPLED).all(axis=1), occasion] = NOT_SAMPLED
        for member in pool[::-1]:  # a pool takes the state of its first capture
            np.copyto(codes[:, occasion], histories.codes[:, member], where=histories.codes[:, member] > 0)
    firsts = [pool[0] for pool in pools]
    selected = replace(
        histories,
        codes=codes,
        lost=histories.lost & np.isin(histories.last, kept),
        injected=histories.injected & np.isin(histories.first, kept),
        begin_time=float(histories.times[firsts[0]]),
        intervals=tidy_times(np.diff(histories.elapsed[firsts])),
    )
    seen = selected.first >= 0
    if histories.data_type in ("live-dead", "nest"):
        seen = (codes[:, :-1] == SEEN).any(axis=1)
    if not seen.any():
        raise InputError("no animal was seen on these occasions.")
    return _subset(selected, seen)


def _checked_for_hidden_losses(histories: Histories, kept: Floats) -> Histories:
    """An animal removed between two occasions that are kept looks like one that died."""
    last = histories.last
    hidden = histories.lost & (kept[0] < last) & (last < kept[-1]) & ~np.isin(last, kept)
    if not (animals := float(histories.counts @ (hidden & (histories.first < last)))):
        return histories
    if histories.is_marray:
        raise InputError(
            "an m-array does not say what became of the animals caught on an occasion that is left out. "
            "Pool it with a neighbour, or use whole histories."
        )
    said = f"{format_number(animals)} marked animals were lost on capture on occasions that are left out"
    return histories.with_notes(warning(f"{said}. They now count as deaths, which lowers survival."))
