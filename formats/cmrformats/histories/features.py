"""What a set of histories has that a format cannot hold, and the histories without it."""

import re
import shlex
import string
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cmrcore.data.encounters import with_guessed_type
from cmrcore.data.histories import (
    MISSED,
    NOT_SAMPLED,
    PRESENCE,
    SEEN,
    Histories,
    format_number,
    sorted_levels,
)
from cmrcore.data.summaries import file_groups
from cmrcore.support.messages import listing
from cmrformats.histories.count_columns import covariate_names, exact, group_labels
from cmrformats.histories.registry import Feature

_LETTERS = string.ascii_uppercase + string.ascii_lowercase

Holds = frozenset[Feature]
Found = Iterator[tuple[Feature, str]]


def left_out(histories: Histories, holds: Holds) -> dict[Feature, str]:
    """Each feature that would be lost, in words that say what becomes of it."""
    found = [
        *_of_records(histories),
        *_of_type(histories, holds),
        *_of_times(histories),
        *_of_groups(histories, holds),
    ]
    found += _of_variables(histories, holds)
    return {feature: words for feature, words in found if feature not in holds}


def _of_records(histories: Histories) -> Found:
    yield "histories", "the histories, only their m-array, which serves CJS models of time and group alone"
    if histories.injected.any():
        yield "injections", "injections (they become ordinary first captures)"
    if histories.data_type != "nest" and (histories.codes == NOT_SAMPLED).any():
        yield "dots", "dots for no sampling (they become 0)"
    if (histories.counts != np.round(histories.counts)).any():
        yield "fractions", "fractional counts (they are rounded)"
    if (histories.first < 0).any():
        yield "never seen", "the histories of animals that were never seen"
    if histories.ids is not None:
        own = (histories.counts == 1).all() and pd.Index(np.append(histories.ids, "")).is_unique
        yield "ids" if own else "shared ids", "these ids"


def _of_type(histories: Histories, holds: Holds) -> Found:
    if histories.data_type == "nest":
        if (histories.codes[:, -1] == NOT_SAMPLED).all():
            yield "data type", f"the length of the season. Read it with --occasions {histories.occasions}"
    elif histories.symbols != PRESENCE:
        yield from _of_states(histories, holds)
    elif histories.data_type == "other":
        yield "data type", f"the data type, {histories.etype}"
    elif with_guessed_type(replace(histories, data_type="live")).data_type != histories.data_type:
        yield "data type", f"the data type. Read it with --encounters {histories.data_type}"


def _of_states(histories: Histories, holds: Holds) -> Found:
    symbols = histories.symbols
    yield "states", f"the states {listing(symbols)} (they all become 1)"
    if "states" not in holds:
        return
    if (letters := lettered(symbols)) != symbols:
        changes = listing((f"{old} as {new}" for old, new in zip(symbols, letters, strict=True)), 64)
        yield "state names", f"the names of states. It has {changes}"
    if unseen := [symbol for code, symbol in enumerate(symbols, 1) if code not in histories.codes]:
        yield "unseen states", f"the states {listing(unseen)}, in which no animal was seen"


def lettered(symbols: tuple[str, ...]) -> tuple[str, ...]:
    """The symbols if each is one letter or digit, and otherwise letters in their place."""
    if all(symbol in set(_LETTERS + string.digits) for symbol in symbols):
        return symbols
    return tuple(_LETTERS[: len(symbols)]) if len(symbols) <= len(_LETTERS) else symbols


def _of_times(histories: Histories) -> Found:
    flags = ""
    if histories.begin_time != 1:
        flags += f" --begin-time {format_number(histories.begin_time)}"
    if (histories.stated_intervals != 1).any():
        flags += f" --intervals {','.join(exact(histories.stated_intervals))}"
    if flags:
        yield "times", f"the times of the occasions. Read it with{flags}"
    if histories.initial_age != "0":
        yield "initial age", f"the age at first capture. State `initial_age: {histories.initial_age}` again"


def _quoted(value: str) -> str:
    """Double quotes serve in every shell, but a POSIX one needs single quotes to expand nothing."""
    if re.fullmatch(r"[\w=,.+:/-]+", value):
        return value
    return shlex.quote(value) if re.search(r'["$`!\\]', value) else f'"{value}"'


def _of_groups(histories: Histories, holds: Holds) -> Found:
    if not histories.groups:
        return
    groups, names, labels = file_groups(histories)[0], histories.groups, group_labels(histories)
    if "factors" in holds:
        yield (
            "groups",
            f"which variables form groups, or their order. Read it with --groups {_quoted(','.join(names))}",
        )
        if len(groups) > len(histories.group_table):
            yield "empty groups", "groups without animals"
    elif "groups" not in holds:
        yield "groups", f"groups, so {listing(labels)} are pooled"
    elif names != ("group",) or labels != [str(place + 1) for place in range(len(groups))]:
        variables = zip(names, *groups, strict=True)
        flags = " ".join("--groups " + _quoted(f"{name}={','.join(levels)}") for name, *levels in variables)
        if "group labels" not in holds:
            yield "group labels", f"the labels of the count columns. Read it with {flags}"
        elif names != ("group",):
            yield "group names", f"the group variables behind its labels. Read it with {flags}"


def _of_variables(histories: Histories, holds: Holds) -> Found:
    if numeric := covariate_names(histories):
        yield "covariates", f"the covariates {listing(numeric)}"
        if "covariates" in holds:
            flag = f"--covariates {_quoted(','.join(numeric))}"
            yield "covariate names", f"the names of covariates. Read it with {flag}"
    factors = histories.variables.select_dtypes("category")
    if others := [name for name in factors.columns if name not in histories.groups]:
        remedy = ". Name them under --groups to keep them" if "groups" in holds else ""
        yield "factors", f"the text variables {listing(others)}{remedy}"
    levels = {name: factors[name].cat.categories for name in _kept(histories, holds) if name in factors}
    if incomplete := [name for name in levels if factors[name].hasnans]:
        yield "missing levels", f"missing values of {listing(incomplete)} (they become the level NA)"
    if ordered := [name for name in levels if list(levels[name]) != sorted_levels(levels[name])]:
        yield "level order", f"the order of the levels of {listing(ordered)}"
    if numerals := [name for name in others if name in levels and _are_numbers(levels[name])]:
        yield "numerals", f"that {listing(numerals)} are labels, and not numbers"


def _are_numbers(levels: pd.Index) -> bool:
    return bool(pd.to_numeric(levels.to_series(), errors="coerce").notna().all())


def _kept(histories: Histories, holds: Holds) -> list[str]:
    def held(name: str) -> bool:
        if histories.variables[name].dtype != "category":
            return "covariates" in holds
        return "factors" in holds or ("groups" in holds and name in histories.groups)

    return list(filter(held, histories.variables.columns))


def _with_held_codes(histories: Histories, holds: Holds) -> Histories:
    codes, symbols = histories.codes, histories.symbols
    if "dots" not in holds:
        codes = np.maximum(codes, MISSED)
    if "states" not in holds:
        codes, symbols = np.minimum(codes, SEEN), PRESENCE
    return replace(histories, codes=codes, symbols=symbols if "state names" in holds else lettered(symbols))


def reduced(histories: Histories, holds: Holds) -> Histories:
    """Without what the format cannot hold, so that its writer need not know of it."""
    variables = histories.variables[_kept(histories, holds)].copy()
    for name in variables.select_dtypes("category").columns:
        if "missing levels" not in holds and (values := variables[name]).hasnans:
            levels = values.cat.categories.union(["NA"], sort=False)
            variables[name] = values.cat.set_categories(levels).fillna("NA")
    groups = tuple(name for name in histories.groups if name in variables)
    kept = replace(
        _with_held_codes(histories, holds),
        counts=histories.counts if "fractions" in holds else np.floor(histories.counts + 0.5),
        injected=histories.injected & ("injections" in holds),
        variables=variables,
        groups=groups,
        group_order=histories.group_order if groups else (),
        ids=histories.ids if "ids" in holds else None,
    )
    return kept if "zero counts" in holds else kept.take(kept.counts > 0)
