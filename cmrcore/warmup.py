"""Small analyses that between them call every kernel, so that all are compiled and cached."""

import itertools

import numpy as np
import pandas as pd

from cmrcore.assessment.gof.recaptures import recapture_arrays
from cmrcore.assessment.gof.release import replicate_sums
from cmrcore.assessment.gof.run import run_fit_tests
from cmrcore.data.frames import histories_from_frame
from cmrcore.data.histories import DataType, Histories
from cmrcore.design.selection import grouped
from cmrcore.families import every_family
from cmrcore.running.run import run_analysis
from cmrcore.settings.analysis import Analysis
from cmrcore.settings.fit_tests import FitTests
from cmrcore.settings.validation import validate


def warm_up() -> None:
    histories = _every_history()
    for family in (
        family for family in every_family() if family.data_type == "live" and not family.has_sessions
    ):
        settings = {"family": family.name, "likelihood": family.likelihood}
        models = [{"name": "constant"}, {"name": "time", "p": "~time"}]
        tests = [{"type": "lrt", "reduced": "constant", "general": "time"}]
        run_analysis(histories, validate(Analysis, settings | {"models": models, "tests": tests}))
    run_analysis(histories, validate(Analysis, {"models": [{"sequence": "treatment-control"}]}))
    run_fit_tests(histories, FitTests(permutations=9))
    replicate_sums(recapture_arrays(histories)[None], "release")
    run_fit_tests(_every_history("012"), FitTests(permutations=0))


def _every_history(symbols: str = "01") -> Histories:
    texts = ["".join(codes) for codes in itertools.product(symbols, repeat=5)][1:]
    frame = pd.DataFrame(itertools.product(texts, "ab"), columns=["ch", "site"])
    frame["freq"] = 1 + np.arange(len(frame)) % 5
    encounters: DataType = "live" if symbols == "01" else "multistate"
    return grouped(histories_from_frame(frame, encounters=encounters), ["site"])
