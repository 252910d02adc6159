"""A sample of the studies of benchmarks/reliability.py: every kind of trouble, in both families."""

import numpy as np
import pytest

import random_studies
from cmrcore import fit, rerank
from engine import simulated
from reliability import judge, make_study


# 69 has a long curved ridge; in the last four the usual start leads to a lower maximum.
@pytest.mark.parametrize("seed", [*range(16), 69, 173, 74, 1765, 2181, 1645])
def test_an_awkward_study_reaches_the_best_of_twenty_random_starts(seed):
    _, verdict, _ = judge(seed)
    assert verdict == "best"


@pytest.mark.parametrize("seed", [1013, 221, 11453])
def test_a_maximum_too_weak_to_be_sure_of_is_flagged(seed):
    assert judge(seed)[1] in ("best", "lower: flagged as doubtful")


def test_a_mixture_is_not_left_where_its_classes_merge():
    assert random_studies.judge(("cjs-mixtures", 24))[0] == "best"


def test_growth_from_an_empty_first_occasion_has_a_maximum():
    assert random_studies.judge(("pradel-lambda", 78))[0] == "best"


@pytest.mark.parametrize("unit", [1e-18, 1e18])
def test_no_scale_of_one_covariate_hides_the_differences_between_rows(unit):
    frame = simulated(1, 400, 6)
    frame = frame[frame["ch"].str[0] == "0"].assign(x=lambda rows: 5 + np.sin(np.arange(len(rows))))
    usual, rescaled = (fit(frame.assign(x=frame["x"] * scale), Phi="~time + x").real for scale in (1, unit))
    assert usual["estimate"].isna().sum() == 1  # nothing was released at the first time
    assert list(rescaled["index"]) == list(usual["index"])
    assert list(rescaled["estimate"]) == pytest.approx(list(usual["estimate"]), nan_ok=True)


def test_doubts_stand_in_the_model_table_and_survive_reranking():
    _, frame, settings = make_study(1033)
    results = fit(frame, **settings)
    for found in (results, rerank(results, chat=1.5)):
        assert "several maxima" in found.models["message"][0]
        assert sum("several maxima" in text for text in found.warnings) == 1
