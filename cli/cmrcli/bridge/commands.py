"""What each R function does, in the same steps as the command of its name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pandas as pd
from pydantic import Field

from cmrcli.bridge import rmark_names, saved_fits
from cmrcli.bridge.inputs import FrameInput, given_input
from cmrcli.bridge.settings import holds_parameter, shaped
from cmrcli.shared_steps import convert_input, fit_tests_of_input
from cmrcore.data.design_frames import named_tables
from cmrcore.data.frames import as_variables
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.families import every_family, find_family
from cmrcore.running.collection import collect, why_incomparable
from cmrcore.running.saved import rerun
from cmrcore.settings.analysis import Analysis, ModelList, Replicates, Seed
from cmrcore.settings.base import Spec, Text
from cmrcore.settings.fit_tests import PERMUTATIONS, FitTests, Method
from cmrcore.settings.validation import validate
from cmrcore.support.executors import Threads
from cmrcore.support.messages import InputError, Note, suggestion
from cmrformats.analysis_file import AnalysisFile, Input
from cmrformats.data_source import DATA_KEYS
from cmrformats.design_tables import DesignTables
from cmrformats.file_fitting import fit_input, grouped_histories
from cmrformats.results.folder import read_results

if TYPE_CHECKING:
    from cmrcore.analyses.planning.project import Project

Reply = tuple[object, Sequence[Note]]
Command = Callable[["Request"], Results | Histories | Reply]

_ANALYSIS_KEYS = set(AnalysisFile.model_fields) - {"data"}
_REPORTING_KEYS = ("chat", "criterion", "aicc", "ci", "tests", "derive", "predict", "residuals")


class Options(Spec):
    """The arguments that are flags of a command, and not keys of a file."""

    jobs: Annotated[int, Field(ge=1, le=4096)] | None = None
    only: list[str] = Field(default_factory=list)
    method: Method = "release"
    permutations: Replicates = PERMUTATIONS
    seed: Seed = 1
    young: Text | None = None
    bias_adjustment: bool = True
    name: str = ""
    output: str = ""
    to: str | None = None
    lossy: bool = False
    expected: bool = False
    case: int | None = None
    nested: bool = False
    constant_p: bool = False
    bounded: bool = True
    trap: bool = False
    omit: list[str] = Field(default_factory=list)
    folds: int = 5
    labels: list[str] = Field(default_factory=list)


@dataclass(frozen=True)
class Request:
    options: Options
    data: Any = None  # the function's first argument
    settings: dict[str, Any] = field(default_factory=dict)  # its `...`
    layout: dict[str, Any] = field(default_factory=dict)

    @property
    def executor(self) -> Threads:
        return Threads.using(self.options.jobs)

    def check_keys(self, known: Iterable[str]) -> None:
        choices = sorted(known)
        for name in self.settings:
            if name not in choices:
                hint = rmark_names.HINTS.get(name) or suggestion(name, choices)
                raise InputError(f"there is no argument '{name}'. {hint}")

    def settings_among(self, keys: Iterable[str]) -> dict[str, Any]:
        return {name: self.settings[name] for name in self.settings.keys() & keys}

    def given(self, *other_keys: str) -> Input:
        self.check_keys([*DATA_KEYS, *other_keys])
        return given_input(self.data, self.settings_among(DATA_KEYS), self.layout)


def run(command: str, options: dict[str, Any] | None = None, **parts: Any) -> Reply:
    request = Request(validate(Options, shaped(options or {}, Options)), **parts)
    if command in _OF_DATA:
        request = replace(request, settings=rmark_names.data_keys(request.settings, request.data))
    outcome = (_OF_DATA | _OTHERS)[command](request)
    return outcome if isinstance(outcome, tuple) else (outcome, outcome.notes)


def _fit(request: Request) -> Results:
    settings, etype = rmark_names.model_keys(request.settings)
    request = replace(request, settings=settings)
    model_keys = _model_keys(request.settings)
    given = request.given(*_ANALYSIS_KEYS, *model_keys)
    stated, model = request.settings_among(_ANALYSIS_KEYS), request.settings_among(model_keys)
    if "models" in stated:
        stated["models"] = rmark_names.parameter_keys(stated["models"])
    keys = shaped(stated, Analysis)
    if etype and given.document:
        raise InputError("an analysis file names its own `family`. Give `family`, or its data file, instead.")
    if model or ((etype or isinstance(given, FrameInput)) and "models" not in keys):
        own = shaped({"models": [rmark_names.parameter_keys(model)]}, Analysis)["models"]
        keys["models"] = [*keys.get("models", []), *own]
    if etype:
        keys["models"] = [rmark_names.as_in_rmark(entry, etype) for entry in keys["models"]]
    tables = _design_tables(keys.pop("design_tables")) if "design_tables" in keys else None
    results = fit_input(given, keys, request.options.only, request.executor, tables)
    return replace(results, notes=[*results.notes, *rmark_names.other_meanings(etype, results)])


def _model_keys(settings: dict[str, Any]) -> set[str]:
    """A `structure` names parameters of its own, so whatever looks like one is taken for one."""
    named = {each.name for family in every_family() for each in family.parameters}
    others = settings.keys() - _ANALYSIS_KEYS - DATA_KEYS - rmark_names.HINTS.keys()
    return {*ModelList.model_fields, *named, *(name for name in others if holds_parameter(settings[name]))}


def _design_tables(stated: Any) -> DesignTables:
    tables = DesignTables()
    listed: Mapping[str, object] = named_tables(stated if isinstance(stated, list | dict) else [stated])
    for name, table in listed.items():
        if isinstance(table, str):
            tables.read(table, Path(table))
        elif isinstance(table, pd.DataFrame):
            tables.frames[name] = as_variables(table)
        else:
            raise InputError("give a data frame or a path, or a list of them.", key=("design_tables",))
    return tables


def _survival(request: Request) -> Reply:
    """The name of the family's first parameter, which is survival wherever there is any."""
    family = rmark_names.model_keys(request.settings)[0].get("family", "cjs")
    return next((each.name for each in find_family(str(family)).parameters), "Phi"), []


def _convert(request: Request) -> Reply:
    options = request.options
    return None, convert_input(request.given(), Path(options.output), options.to, options.lossy)


def _gof(request: Request) -> Results:
    # `columns` is also a key of the data, where it is a list of names.
    stated = request.settings_among(FitTests.model_fields)
    stated |= request.options.model_dump(include={"method", "permutations", "seed"}, exclude_unset=True)
    if isinstance(stated.get("columns"), dict):
        del stated["columns"]
    others = {name: value for name, value in request.settings.items() if name not in stated}
    given = replace(request, settings=others).given(*FitTests.model_fields)
    return fit_tests_of_input(given, validate(FitTests, shaped(stated, FitTests)))


def _jolly(request: Request) -> Results:
    from cmrcore.analyses.jolly_seber.run import jolly_of_histories, jolly_of_table
    from cmrformats.totals import read_totals

    given, options = request.given(), request.options
    if totals := read_totals(given.opened()):
        return jolly_of_table(*totals, given.source, options.young, options.bias_adjustment)
    if options.method == "catchability":
        raise InputError("that is not a test of model A. Use it in cmr_gof().", key=("method",))
    histories = grouped_histories(given)
    return jolly_of_histories(histories, options.young, options.bias_adjustment, options.method)


def _loglinear(request: Request) -> Results:
    from cmrcore.analyses.loglinear.run import run_loglinear

    histories, options = grouped_histories(request.given()), request.options
    return run_loglinear(histories, options.constant_p, options.bounded, options.trap, options.omit)


def _return_rates(request: Request) -> Results:
    from cmrcore.analyses.return_rates import run_return_rates

    return run_return_rates(grouped_histories(request.given()))


def _cross_validate(request: Request) -> Results:
    from cmrcore.analyses.cross_validation import run_cross_validation

    return run_cross_validation(request.data, request.options.folds, request.options.seed, request.executor)


def _simulate(request: Request) -> Histories:
    project, locating = _project(request)
    with locating:
        return project.simulate(request.options.case, request.options.expected, request.executor)


def _power(request: Request) -> Results:
    from cmrcore.analyses.planning.power import run_power

    project, locating = _project(request)
    with locating:
        return run_power(project, request.executor)


def _project(request: Request) -> tuple["Project", AbstractContextManager[None]]:
    from cmrcore.analyses.planning.plan import Plan
    from cmrcore.analyses.planning.project import Project
    from cmrformats.design_file import load_design

    request.check_keys([*Plan.model_fields, "design_tables"])
    keys, origin = shaped(request.settings, Plan), request.data
    tables = _design_tables(keys.pop("design_tables", []))
    if isinstance(origin, str) and not Path(origin).is_dir():
        design = load_design(Path(origin), **keys)
        replaced = replace(design.project, tables=tables.frames, notes=tables.notes)
        return replaced if tables.frames else design.project, design.document.locating()
    if not isinstance(origin, str | Results | None):
        raise InputError("`from` must be a fit, or the path of a design file or of a result folder.")
    saved = read_results(origin) if isinstance(origin, str) else origin
    return Project(keys, tables.frames, saved, tables.notes), nullcontext()


def _update(request: Request) -> Results:
    request.check_keys(_REPORTING_KEYS)
    return rerun(request.data, shaped(request.settings, Analysis), request.executor)


def _predict(request: Request) -> Reply:
    fitted, points = request.data["fit"], request.data.get("newdata")
    if points is not None:
        return saved_fits.predictions_by_row(fitted, points, request.options.only, request.executor), []
    return saved_fits.predictions(fitted, request.settings, request.options.only, request.executor), []


def _anova(request: Request) -> Reply:
    models = [(entry["fit"], entry["model"]) for entry in request.data]
    tests = [
        saved_fits.ratio_test(*pair, request.options.nested, request.executor) for pair in pairwise(models)
    ]
    return pd.concat([table for table, _ in tests]), [note for _, notes in tests for note in notes]


def _example(request: Request) -> Reply:
    from cmrformats.examples import copy_example

    copy_example(request.options.name, Path(request.options.output))
    return None, []


def _stand_in(request: Request) -> Reply:
    from cmrcli.stand_in.launchers import hidden_mark, write_launchers

    write_launchers(Path(request.options.output), request.data)
    return None, hidden_mark()


# The commands whose first argument is data, which any key of the `data` block may describe.
_OF_DATA: dict[str, Command] = {
    "convert": _convert,
    "fit": _fit,
    "gof": _gof,
    "jolly": _jolly,
    "loglinear": _loglinear,
    "read": lambda request: grouped_histories(request.given()),
    "return_rates": _return_rates,
}
_OTHERS: dict[str, Command] = {
    "anova": _anova,
    "collect": lambda request: collect(request.data, request.options.labels, request.executor),
    "compare": lambda request: (why_incomparable(request.data), []),
    "cross_validate": _cross_validate,
    "example": _example,
    "power": _power,
    "predict": _predict,
    "simulate": _simulate,
    "stand_in": _stand_in,
    "survival": _survival,
    "update": _update,
}
