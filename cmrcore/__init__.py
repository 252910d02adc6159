"""Survival and abundance from marked animals. The names in `__all__` are the whole public API."""

import importlib
from typing import TYPE_CHECKING

from cmrcore.support.messages import CmrWarning, InputError

if TYPE_CHECKING:
    from cmrcore.analyses.cross_validation import cross_validate
    from cmrcore.analyses.jolly_seber.run import jolly
    from cmrcore.analyses.loglinear.run import loglinear
    from cmrcore.analyses.planning.api import power, simulate, study
    from cmrcore.analyses.return_rates import return_rates
    from cmrcore.api import fit, predict, rerank
    from cmrcore.assessment.gof.run import fit_tests
    from cmrcore.data.histories import Histories
    from cmrcore.data.results import Results

__all__ = [
    "CmrWarning",
    "Histories",
    "InputError",
    "Results",
    "cross_validate",
    "fit",
    "fit_tests",
    "jolly",
    "loglinear",
    "power",
    "predict",
    "rerank",
    "return_rates",
    "simulate",
    "study",
]

# Imported on first use, so that a command loads only what it needs.
_MODULES = {
    "Histories": "data.histories",
    "Results": "data.results",
    "cross_validate": "analyses.cross_validation",
    "fit": "api",
    "fit_tests": "assessment.gof.run",
    "jolly": "analyses.jolly_seber.run",
    "loglinear": "analyses.loglinear.run",
    "power": "analyses.planning.api",
    "predict": "api",
    "rerank": "api",
    "return_rates": "analyses.return_rates",
    "simulate": "analyses.planning.api",
    "study": "analyses.planning.api",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'cmrcore' has no attribute '{name}'")
    return getattr(importlib.import_module(f"cmrcore.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
