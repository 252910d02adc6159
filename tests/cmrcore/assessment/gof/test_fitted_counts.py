"""A family's own test, tried on CJS with the rows of its m-array as the counts."""

import dataclasses

import numpy as np
import pytest
from pytest import approx

import cmrcore
from cmrcore.assessment.gof.fitted_counts import _pooled
from cmrcore.assessment.gof.suites import SUITES
from cmrcore.design.family import Cohort
from cmrcore.families import FAMILIES
from cmrcore.families.cjs import CJS, Recaptures
from cmrformats import read_histories

DATA = cmrcore.simulate(occasions=5, releases=3000, truth={"Phi": 0.8, "p": 0.4})


class ByMarray(Recaptures):
    def fitted_counts(self, design, coefficients):
        observed, expected = np.zeros((2, 6, 6))
        for counts, layout in (
            (observed, design.layout),
            (expected, self.expected(design, coefficients).layout),
        ):
            np.add.at(counts, (layout.spell_release, layout.spell_capture), layout.spell_count)
        for release in range(4):
            seen, chances = observed[release, release + 1 :], expected[release, release + 1 :]
            yield Cohort(
                0, release, seen, chances / chances.sum() * seen.sum(), list("12345-"[release + 1 :])
            )


FAMILY = ByMarray(**dataclasses.asdict(CJS) | {"parameters": CJS.parameters, "has_fitted_counts": True})


@pytest.fixture
def by_release(monkeypatch):
    """Which Pearson's test of the time model's m-array equals in large samples, on the same df."""
    found = cmrcore.fit_tests(DATA).gof.query("test == 'TEST2'").iloc[-1]
    monkeypatch.setitem(FAMILIES, "cjs", f"{__name__}:FAMILY")
    monkeypatch.delitem(SUITES, "live")
    return found


def test_the_fit_tests_of_data_without_tables_are_their_familys(by_release):
    results = cmrcore.fit_tests(DATA)
    total = results.gof.query("test == 'total'").iloc[0]
    assert (total["statistic"], total["df"]) == (approx(by_release["statistic"], rel=0.03), by_release["df"])
    assert results.gof_tables["observed"].sum() == approx(results.gof_tables["expected"].sum())


def test_c_hat_is_from_the_general_model_and_a_test_is_of_the_model_named(by_release):
    results = cmrcore.fit(DATA, name="m", chat="gof", tests=[{"type": "gof", "model": "m"}])
    assert f"by the method 'gof', on {by_release['df']:.0f} df" in " ".join(results.notices)
    assert results.tests.query("method == 'gof'")["df"].item() == 10 - 2


def test_thin_cells_are_pooled_from_the_end():
    expected = np.array([0.5, 9, 1.5, 0.7, 0, 0.1, 80])
    pooled = _pooled(Cohort(0, 0, np.ceil(expected), expected, list("abcdefg")))
    assert pooled.labels == ["a to b", "c to f", "g"] and list(pooled.observed) == [10, 4, 80]


def test_pooling_gives_back_the_df_of_parameters_that_it_hides(reference_data):
    """Few of these ducks are recovered late. Ten thousand times as many need no pooling."""
    ducks = read_histories(reference_data / "brownadt.inp")
    for share, spent in (1e4, [17]), (0.05, range(1, 17)):
        results = cmrcore.fit_tests(dataclasses.replace(ducks, counts=ducks.counts * share))
        assert len(results.gof_tables) - 9 - results.gof["df"].max() in spent
