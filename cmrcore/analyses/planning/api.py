"""The public functions for planning a study. Their settings are the keys of a design file."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cmrcore.analyses.planning.monte_carlo import run_monte_carlo
from cmrcore.analyses.planning.power import run_power
from cmrcore.analyses.planning.project import Project
from cmrcore.data.design_frames import design_frames
from cmrcore.data.histories import Histories
from cmrcore.data.results import Results
from cmrcore.support.executors import Threads
from cmrcore.support.messages import InputError, issue_warnings

Tables = Sequence[pd.DataFrame] | Mapping[str, pd.DataFrame]


def simulate(
    fitted: Results | None = None,
    /,
    *,
    expected: bool = False,
    case: int | None = None,
    design_tables: Tables = (),
    jobs: int | None = None,
    **settings: Any,
) -> Histories:
    """Histories from the rates under `truth`, or from those of a fit: random, or as `expected` counts."""
    project = _project(fitted, design_tables, settings)
    return project.simulate(case, expected, Threads.using(jobs))


def power(
    fitted: Results | None = None, /, *, design_tables: Tables = (), jobs: int | None = None, **settings: Any
) -> Results:
    """The power of each test, and each estimator's bias and standard error, from expected data."""
    results = run_power(_project(fitted, design_tables, settings), Threads.using(jobs))
    issue_warnings(results.notes)
    return results


def study(
    fitted: Results | None = None, /, *, design_tables: Tables = (), jobs: int | None = None, **settings: Any
) -> Results:
    """A Monte Carlo study: simulate, fit the models, test, and select, in each case that `vary` makes."""
    results = run_monte_carlo(_project(fitted, design_tables, settings), Threads.using(jobs))
    issue_warnings(results.notes)
    return results


def _project(fitted: Results | None, tables: Tables, settings: Mapping[str, Any]) -> Project:
    if not isinstance(fitted, Results | None):
        raise InputError("give the results of a fit, or else only keywords. For a file, use read_results.")
    return Project(settings, design_frames(tables), fitted)
