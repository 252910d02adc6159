"""From files to results: gathers an analysis and its inputs, and hands them to the engine."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cmrcore.data.encounters import DESCRIPTIONS
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.design.family import Family
from cmrcore.design.selection import analysable, grouped, on_one_clock
from cmrcore.families import families_for
from cmrcore.running.run import PreparedAnalysis, run_analysis
from cmrcore.settings.analysis import Analysis, Data
from cmrcore.settings.validation import validate
from cmrcore.support.executors import Executor, Threads
from cmrcore.support.messages import InputError, Note, issue_warnings, listing, warning
from cmrformats.analysis_file import AnalysisFile, Input, file_hashes, load_input
from cmrformats.data_source import DATA_KEYS
from cmrformats.design_tables import DesignTables, read_design_tables
from cmrformats.histories import format_of


def fit_file(
    path: str | Path,
    *,
    data: str | Path | None = None,
    only: Sequence[str] = (),
    jobs: int | None = None,
    **keys: Any,
) -> Results:
    """Fit an analysis file, a MARK job file, or a data file with formulas such as `Phi="~time"`.

    Any key of the analysis file, or of its `data` block, can be given here and replaces the file's.
    `data` names another data file, and `only` the models to fit.
    """
    given = load_input(path, data, **{name: keys.pop(name) for name in DATA_KEYS & set(keys)})
    only = [only] if isinstance(only, str) else only
    results = fit_input(given, keys, only, Threads.using(jobs))
    issue_warnings(results.notes)
    return results


def fit_input(
    given: Input,
    keys: dict[str, Any],
    only: Sequence[str],
    executor: Executor,
    tables: DesignTables | None = None,
) -> Results:
    """`tables` stand in for any design tables that the analysis names."""
    given = given.for_family(keys.get("family"))
    with given.locating():
        stated = stated_analysis(given, keys)
        named_in = None if "design_tables" in keys else given.analysis_path
        tables = tables or read_design_tables(stated.design_tables, stated, named_in)
        results = run_analysis(given.as_read, without_files(stated), tables.frames, only, executor)
    return replace(
        results,
        analysis=results.analysis | {"files": _file_keys(stated)} | given.reading_plan,
        notes=[*tables.notes, *_unstated_family(given.as_read, stated), *results.notes],
        inputs=file_hashes(*given.files, *tables.paths),
    )


def _unstated_family(histories: Histories, stated: AnalysisFile) -> list[Note]:
    if (histories.etype or "live").lower() == "live" or "family" in stated.model_fields_set:
        return []
    said = f"{histories.source} has etype={histories.etype}, but formulas are fitted as {stated.family}"
    return [warning(f"{said} unless `family` says otherwise.")]


def grouped_histories(given: Input) -> Histories:
    """In the groups that a fit would use: unless any are stated, the factors that the formulas name."""
    histories = on_one_clock(given.histories, given.source)
    has_models = given.document is not None and "models" in given.document.content
    has_factors = len(histories.variables.select_dtypes("category").columns) > 0
    if histories.groups or given.source.groups is not None or not (has_models and has_factors):
        return histories
    try:
        stated = stated_analysis(given, {})
        tables = read_design_tables(stated.design_tables, stated, given.analysis_path)
        fitted = PreparedAnalysis.of(given.as_read, without_files(stated), tables.frames).histories
    except InputError as error:
        return histories.with_notes(warning(f"The animals are pooled, as the models give no groups: {error}"))
    own_names = dict(zip(fitted.variables.columns, histories.variables.columns, strict=True))
    return grouped(histories, [own_names[name] for name in fitted.groups])


def stated_analysis(given: Input, keys: dict[str, Any]) -> AnalysisFile:
    """The analysis file with `keys` laid over it. Keys that it cannot have are one model's formulas."""
    settings = {name: value for name, value in keys.items() if name in AnalysisFile.model_fields}
    if formulas := {name: value for name, value in keys.items() if name not in settings}:
        settings["models"] = [*settings.get("models", []), formulas]
        settings.setdefault("tests", [])  # those of a file name the models that are now replaced
    if given.document:
        settings = given.document.content | settings
    elif "models" not in settings:
        settings = _model_in_data_file(given, or_default="family" in settings) | settings
    return validate(AnalysisFile, settings | {"data": given.source})


def without_files(stated: AnalysisFile) -> Analysis:
    """What the engine needs, and all that the results depend on once the files are read."""
    keys = {name: getattr(stated, name) for name in Analysis.model_fields}
    keys["data"] = Data(**{name: getattr(stated.data, name) for name in Data.model_fields})
    return Analysis(**keys)


def _file_keys(stated: AnalysisFile) -> dict[str, Any]:
    """For the record, the keys that `without_files` leaves out. Folders would tie it to one machine."""
    keys = stated.data.model_dump(
        mode="json", by_alias=True, exclude_defaults=True, exclude=set(Data.model_fields)
    )
    tables = [Path(name).name for name in stated.design_tables]
    return {"data": keys | {"path": Path(stated.data.path).name}, "design_tables": tables}


def _model_in_data_file(given: Input, or_default: bool) -> dict[str, Any]:
    from cmrformats.mark_job import read_job_model

    histories = given.as_read
    if model := read_job_model(given.data_path, histories):
        return model
    if or_default:
        return {"models": [{}]}
    raise InputError(
        f"this is a data file ({format_of(given.source)}) with no model in it. "
        + _what_to_add(given.histories),
        str(given.data_path),
    )


def _what_to_add(histories: Histories) -> str:
    suited = families_for(histories.data_type, sessions=bool((histories.stated_intervals == 0).any()))
    if not suited:
        return f"These are {DESCRIPTIONS[histories.data_type]}, which no family fits."
    suited = [family for family in suited if _takes_without_doubt(family, histories)] or suited
    # The histories alone cannot tell a closed population from an open one.
    choice = f"with the one that suits the study: {listing([family.name for family in suited], 12)}"
    others = (
        "If a column gives sessions, robust or robust-huggins also suits, and burnham if one marks the dead. "
        if histories.plan.get("from") == "long"
        and histories.data_type == "live"
        and not suited[0].has_sessions
        else ""
    )
    return (
        f"These are {DESCRIPTIONS[histories.data_type]}. "
        f"Add --family {choice if suited[1:] else suited[0].name}. That fits its simplest model. {others}"
        f'Give formulas as in --formula "{suited[0].parameters[0].name}=~time", or in an analysis file.'
    )


def _takes_without_doubt(family: Family, histories: Histories) -> bool:
    try:
        histories = analysable(histories, family.data_type)
        return family.conform(histories).notes == histories.notes
    except InputError:
        return False
