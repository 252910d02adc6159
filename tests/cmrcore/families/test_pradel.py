"""Pradel's models where an occasion has no new animals, or none at all."""

import cmrcore
from engine import row, simulated


def test_growth_converges_against_an_occasion_with_no_new_animals():
    frame = simulated(1, occasions=5, entry=[0.4, 0.2, 0.2, 0.2, 0])
    formulas = dict.fromkeys(("Phi", "p", "Lambda"), "~time")
    results = cmrcore.fit(frame[frame["ch"] != "00001"], family="pradel-lambda", starts=1, **formulas)
    assert row(results.models)[["converged", "npar"]].tolist() == [True, 11]


def test_growth_warns_of_an_occasion_without_captures_unless_p_allows_for_it():
    settings = {"family": "pradel-lambda", "select": {"where": "cohort > 1"}}
    results = cmrcore.fit(simulated(1), p=["~1", {"fixed": {"time": [1], "value": 0}}], **settings)
    said = [text for text in results.warnings if "no animal was caught at time 1" in text]
    assert len(said) == 1 and "#2" not in said[0]
