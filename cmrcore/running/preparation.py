"""Making arranged histories ready for a list of models."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from cmrcore.data.encounters import as_expected, folded, wrong_type
from cmrcore.data.histories import Histories
from cmrcore.design.family import Family
from cmrcore.design.models import Model
from cmrcore.design.pims import FIXED_SHARES, set_totals
from cmrcore.design.pooling import individual_covariates, pooled_variables, sources_used
from cmrcore.design.selection import analysable, arrange, grouped, initial_ages
from cmrcore.design.variables import BUILT_INS, CELL_SOURCES, Variables, rename_reserved
from cmrcore.families import families_for
from cmrcore.inference.schemas import RESULT_COLUMNS
from cmrcore.running.cautions import naming_renamed
from cmrcore.running.clock import find_clock
from cmrcore.running.slips import missing_singles, stray_values
from cmrcore.settings.analysis import Analysis, ParameterSpec
from cmrcore.support.messages import InputError, Note, at_key, listing, notice, warning


def respell(
    histories: Histories, analysis: Analysis, tables: Mapping[str, pd.DataFrame]
) -> tuple[Histories, dict[str, pd.DataFrame]]:
    """A heading that differs only in letter case from a name that the analysis uses is taken for it."""
    headings = [str(name) for frame in (histories.variables, *tables.values()) for name in frame.columns]
    by_case = Counter(heading.lower() for heading in set(headings))
    words = set(re.findall(r"[\w.]+", " ".join(_texts_naming_variables(analysis))))
    wanted = {word.lower(): word for word in sorted(words - {*BUILT_INS, *headings, *analysis.design})}
    renamed = {
        heading: wanted[heading.lower()]
        for heading in headings
        if heading.lower() in wanted and heading not in words and by_case[heading.lower()] == 1
    }
    if not renamed:
        return histories, dict(tables)
    notes = [notice(f"The column '{old}' is taken for '{new}'.") for old, new in renamed.items()]
    tables = {name: table.rename(columns=renamed) for name, table in tables.items()}
    return histories.renamed(renamed).with_notes(*notes), tables


def _texts_naming_variables(analysis: Analysis) -> Iterator[str]:
    data = analysis.data
    yield from (*data.levels, *analysis.design.values(), *analysis.real_columns)
    points = analysis.predict if isinstance(analysis.predict, list) else [analysis.predict]
    for by_variable in (*points, data.initial_age, data.begin_times):
        yield from by_variable if isinstance(by_variable, dict) else ()
    for expression in (data.initial_age, data.select and data.select.where):
        yield from [expression] if isinstance(expression, str) else ()
    yield from data.groups if isinstance(data.groups, list) else ()
    yield from (name for test in analysis.tests for name in getattr(test, "covariate", ()))
    for spec in _specs(analysis):
        yield from (spec.formula or "", *(fix.where for fix in spec.fix))


def _specs(analysis: Analysis) -> list[ParameterSpec]:
    return [spec for entry in analysis.models for specs in entry.parameters.values() for spec in specs]


def suited(histories: Histories, analysis: Analysis, family: Family) -> Histories:
    """The data arranged, and as the family takes them; or a refusal that names a family that suits."""
    if analysis.data.encounters is None:
        histories = as_expected(histories, family.data_type)
    if histories.data_type == family.data_type:
        histories = family.recoded(histories)
    histories = arrange(histories, analysis.data)
    if histories.data_type != family.data_type:
        raise wrong_type(histories, _others(histories, family.has_sessions and histories.data_type == "live"))
    if any("|" in (spec.formula or "") for spec in _specs(analysis)):
        histories = folded(histories)  # before they are pooled, as each animal may get a row of `random`
    histories = analysable(histories, family.data_type)
    if (histories.intervals <= 0).any() and not family.has_sessions:
        raise InputError(
            f"an interval of 0 belongs to a robust design. {_others(histories, True)} Or pool each primary "
            "period with select.occasions, such as [[1, 2], [3, 4]]. Decimals need a point, not a comma.",
            None if analysis.data.intervals else histories.source,
            key=("data", "intervals") if analysis.data.intervals else (),
        )
    return family.conform(histories)


def _others(histories: Histories, sessions: bool) -> str:
    names = [family.name for family in families_for(histories.data_type, sessions)]
    return f"State a family for them, as `family:` or --family: {listing(names, 12)}." if names else ""


def settle_groups(
    histories: Histories, analysis: Analysis, models: Sequence[Model], tables: Mapping[str, pd.DataFrame]
) -> Histories:
    """Choose the groups of a table that names none, and move columns out of the way of reserved names."""
    if not histories.groups and analysis.data.groups is None and len(histories.variables.columns):
        histories = grouped(histories, _factors_used(histories, analysis, models, tables))
        histories = histories.with_notes(*_default_groups(histories, models[0].family))
    histories, renamed = rename_reserved(histories, models[0].family, RESULT_COLUMNS)
    notes = [
        notice(f"The column '{old}' has a reserved name, so it is kept as '{new}'.")
        for old, new in renamed.items()
    ]
    return histories.with_notes(*notes) if notes else histories


def _default_groups(histories: Histories, family: Family) -> Iterator[Note]:
    has_factors = any(column.dtype == "category" for _, column in histories.variables.items())
    if has_factors and family.counts_unseen:
        yield notice(
            f"The groups are the factors that the formulas use: {listing(histories.groups) or 'none'}. This "
            "likelihood depends on the groups, so state `groups` to compare it with that of another fit."
        )


def doubts(variables: Variables, analysis: Analysis, models: Sequence[Model]) -> Iterator[Note]:
    """Where these data cannot mean what the models take them to."""
    histories, select = variables.histories, analysis.data.select
    sources = sources_used(variables, models)
    by_marking = "cohort" in sources or ("age" in sources and variables.initial_ages is None)
    if (by_marking or not models[0].family.conditions_on_release) and histories.is_marray:
        yield warning(
            "No recaptured animal is released again, as in an m-array. If these records are releases and not "
            "animals, then ages, cohorts and abundance are wrong: they need whole histories."
        )
    yield from _shared_by_default(histories, analysis, models[0].family)
    yield from missing_singles(histories)
    yield from stray_values(histories, sorted(sources - CELL_SOURCES))
    slack = abs(histories.intervals - histories.intervals.round())
    if "age" in sources and histories.intervals.min() > 0.5 and 1e-9 < slack.max() < 0.1:
        yield warning(
            "The intervals are nearly whole, but not quite, so ages are too: an animal aged 0.99 fails "
            "`Age >= 1`. If ages are meant in whole units, use `round(Age)`, or state whole `intervals`."
        )
    kept = [occasion for pool in (select and select.occasions) or () for occasion in np.atleast_1d(pool)]
    if "age" in sources and len(kept) < max(kept, default=0):
        yield warning(
            "select.occasions leaves out occasions on which animals may have been marked. Their age now "
            "counts from their first capture among those kept. Use select.where on cohort to leave them "
            "out."
        )


def fixed_shares(histories: Histories, models: Sequence[Model]) -> Iterator[Note]:
    for model in models:
        totals = set_totals(model.matrix, model.family, histories.occasions) if model.matrix else {}
        if any(total < 1 for total in totals.values()):
            yield warning(f"In {model.name} a value {FIXED_SHARES} Do not rebuild the reals from them.")


def _shared_by_default(histories: Histories, analysis: Analysis, family: Family) -> Iterator[Note]:
    """RMark's default for a number of animals is seldom meant where there are groups."""
    for each in family.parameters:
        is_shared = each.name in family.abundances and "group" not in each.formula
        left_out = any(each.name not in entry.parameters and not entry.matrix for entry in analysis.models)
        if is_shared and left_out and len(histories.group_labels) > 1:
            own = "~group" if each.formula == "~1" else f"{each.formula} * group"
            yield warning(
                f"{each.name} is left out, so it is {each.formula}, and every group has the same number of "
                f"animals never caught. For each group's own size, write {each.name}: {own}."
            )


def _factors_used(
    histories: Histories, analysis: Analysis, models: Sequence[Model], tables: Mapping[str, pd.DataFrame]
) -> list[str]:
    unreserved, renamed = rename_reserved(histories, models[0].family, ())
    with naming_renamed(unreserved, models[0].family):
        sources = sources_used(
            Variables(unreserved, analysis.design, tables, family=models[0].family), models
        )
    factors = [str(name) for name, column in histories.variables.items() if column.dtype == "category"]
    used = [name for name in factors if renamed.get(name, name) in sources]
    if isinstance(analysis.data.begin_times, dict):
        used += [name for name in analysis.data.begin_times if name in histories.variables]
    named_group = "group" in histories.variables and "group" in sources and "group" not in used
    return ["group"] * named_group + used


def find_variables(
    histories: Histories, analysis: Analysis, models: Sequence[Model], tables: Mapping[str, pd.DataFrame]
) -> Variables:
    """Without individual covariates, identical records are pooled, and cost no longer grows with animals."""
    with at_key("data", "initial_age"):
        ages = initial_ages(histories)
    clock = find_clock(histories, analysis, models[0].family)
    variables = Variables(histories, analysis.design, tables, ages, False, models[0].family, clock)
    has_numbers = any(column.dtype != "category" for _, column in histories.variables.items())
    if individual_covariates(variables, models) or has_numbers:
        return variables
    return pooled_variables(variables)


def deviance_variables(variables: Variables, model: Model) -> Variables:
    """RMark hands MARK only a model's own covariates, whereas a job file keeps all that it declares."""
    if variables.pooled or model.matrix or individual_covariates(variables, [model]):
        return variables
    return pooled_variables(variables)
