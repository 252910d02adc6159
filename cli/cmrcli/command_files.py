"""Running a command file: its UFITs and ANALYSIS through the engine, and its LISTs into a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.design.constraints import with_restrictions
from cmrcore.running.run import run_analysis
from cmrcore.settings.analysis import Analysis
from cmrcore.settings.validation import validate
from cmrcore.support.executors import Executor
from cmrcore.support.messages import InputError, Note, notice
from cmrcore.support.tables import make_table
from cmrformats.analysis_file import file_hashes
from cmrformats.popan.commands import read_commands
from cmrformats.popan.ufit import Ufit
from cmrformats.text import read_text

_LISTED = {"title": str, "id": str, "ch": str, "freq": float, "injected": bool}


def run_command_file(path: Path, executor: Executor, information: str = "observed") -> Results:
    commands = read_commands(read_text(path), path)
    if not (commands.fits or commands.listings or commands.analyses):
        message = "there is no UFIT, ANALYSIS or LIST to run. `cmr inspect` shows what CREATE reads."
        raise InputError(message, str(path))
    parts = [_fit(fits, path, executor, information) for fits in _by_data(commands.fits)]
    results = parts[0] if len(parts) == 1 else _stacked(parts)
    tables = {"histories": _listing(commands.listings)} if commands.listings else {}
    notes = [*commands.notes, *results.notes]
    if commands.analyses:
        tables["jolly"] = pd.concat(
            [_analysis(*task, notes) for task in commands.analyses], ignore_index=True
        )
    inputs = file_hashes(path, *commands.raw_files)
    return replace(results, tables=results.tables | tables, notes=notes, inputs=inputs)


def _analysis(title: str, histories: Histories, notes: list[Note]) -> pd.DataFrame:
    from cmrcore.analyses.jolly_seber.run import jolly_dickson

    results = jolly_dickson(histories)
    notes += [Note(note.level, f"{title}: {note.text}") for note in results.notes]
    return results.jolly.assign(title=pd.array([title] * len(results.jolly), pd.StringDtype()))


def _by_data(fits: list[Ufit]) -> list[list[Ufit]]:
    """Likelihoods can be compared only for the same animals, samples and groups."""
    sets: dict[tuple[bytes, ...], list[Ufit]] = {}
    for fit in fits:
        data = fit.histories
        arrays = (data.times, data.codes, data.counts, data.lost, data.injected, data.group_index)
        sets.setdefault(tuple(np.asarray(array).tobytes() for array in arrays), []).append(fit)
    return list(sets.values())


def _fit(fits: list[Ufit], path: Path, executor: Executor, information: str) -> Results:
    models = [fit.model | {"name": fit.title} for fit in fits]
    tables = {name: table for fit in fits for name, table in fit.design_tables.items()}
    try:
        keys = {"family": "popan", "likelihood": "conditional", "ci": {"information": information}}
        analysis = validate(Analysis, keys | {"models": models})
        results = run_analysis(fits[0].histories, analysis, tables, executor=executor)
    except InputError as error:
        if error.line is not None:
            raise
        position = error.key[1] if error.key[:1] == ("models",) and len(error.key) > 1 else 0
        raise InputError(error.message, str(path), fits[int(position)].line) from None
    ranked = with_restrictions(
        results.models, len(fits[0].histories.group_labels), fits[0].histories.occasions
    )
    return replace(results, tables=results.tables | {"models": ranked})


def _stacked(parts: list[Results]) -> Results:
    """Without averages, which have no meaning across data sets."""
    tables: dict[str, list[pd.DataFrame]] = {}
    notes: list[Note] = []
    for number, part in enumerate(parts, start=1):
        models = part.models.assign(data_set=pd.array([number] * len(part.models), pd.Int32Dtype()))
        if len(models) == 1:
            models = models.assign(delta=np.nan, weight=np.nan)
        for name, table in (part.tables | {"models": models}).items():
            if "model" in table:
                tables.setdefault(name, []).append(table)
        notes += part.notes
    if parts:
        notes.append(
            notice("The UFITs differ in their data or groups, so each `data_set` is ranked by itself.")
        )
    joined = {name: pd.concat(pieces, ignore_index=True) for name, pieces in tables.items()}
    return Results(joined, "popan", {"data_sets": [part.analysis for part in parts]}, notes)


def _listing(listings: list[tuple[str, Histories]]) -> pd.DataFrame:
    frames = []
    for title, histories in listings:
        frame = replace(histories, variables=histories.variables.iloc[:, :0]).to_frame()
        attributes = histories.variables.rename(columns={name: f"data_{name}" for name in _LISTED})
        columns = frame.assign(title=title, injected=histories.injected).join(attributes.astype(str))
        schema = _LISTED | dict.fromkeys(attributes.columns, str)
        frames.append(make_table(schema, {name: columns[name] for name in columns.columns}))
    return pd.concat(frames, ignore_index=True)
