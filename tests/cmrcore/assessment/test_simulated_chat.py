import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cmrcore import InputError, fit
from cmrcore.assessment.simulated_chat import _clusters
from cmrformats import read_histories
from engine import simulated

ANIMALS = simulated(4, 1500, 7)[["ch"]]


def moving(animals=1200, occasions=5):
    """Two states, between which animals move at random."""
    codes = np.array([list(history) for history in simulated(2, animals, occasions)["ch"]])
    states = np.random.default_rng(2).choice(["A", "B"], codes.shape)
    return pd.DataFrame({"ch": list(map("".join, np.where(codes == "1", states, "0")))})


def estimate(frame, method, replicates, **settings):
    chat = {"method": method, "model": "m", "replicates": replicates}
    said = " ".join(fit(frame, name="m", chat=chat, **settings).notices)
    return float(re.search(r"c-hat is ([\d.]+), by", said)[1]), said


@pytest.mark.parametrize("clones", [1, 3])
def test_the_median_c_hat_finds_the_number_of_clones(clones):
    value, said = estimate(ANIMALS.assign(freq=clones), "median", 60)
    assert value == approx(clones, rel=0.25) and "Monte Carlo error" in said


def test_clusters_keep_every_animal_and_have_the_dispersion_asked_for():
    animals = np.array([5000, 7, 1, 3000])
    kind, sizes = _clusters(animals, 2.3, np.random.default_rng(1))
    assert list(np.bincount(kind, sizes)) == list(animals)
    assert sizes @ sizes / sizes.sum() == approx(2.3, abs=0.02)


def test_the_bootstrap_p_rejects_clones_and_not_the_true_model():
    p_values = [
        float(re.search(r"P = ([\d.]+)", estimate(ANIMALS.assign(freq=clones), "bootstrap", 39)[1])[1])
        for clones in (1, 2)
    ]
    assert p_values[0] > 0.05 and p_values[1] == 1 / 40


@pytest.mark.parametrize("method", ["bootstrap", "gof"])
def test_c_hat_of_several_states(method):
    assert estimate(moving().assign(freq=2), method, 20, family="multistate")[0] == approx(2, rel=0.3)


def test_a_multistate_model_has_a_test_of_fit():
    tests = fit(moving(), family="multistate", name="m", tests=[{"type": "gof", "model": "m"}]).tests
    assert list(tests["method"]) == ["global", "lrt", "gof"] and tests["p_value"].min() > 0.01
    # 2 states x (3 S + 3 p + 3 Psi, and 2 products in the last interval), less the model's 6.
    assert tests["df"][1] == 22 - 6


def test_fletchers_c_hat_is_refused_for_several_states():
    with pytest.raises(InputError, match="not defined here for multistate"):
        estimate(moving(), "fletcher", 2, family="multistate")


def test_a_robust_design_is_simulated_from_each_animals_own_first_session(reference_data):
    """Both likelihoods simulate the same animals, though the full one has no cohorts."""
    data = read_histories(reference_data / "robust_simple.inp", intervals=[0, 0, 1] * 3 + [0, 0])
    full, conditional = (
        estimate(data, "bootstrap", 6, family=name)[0] for name in ("robust", "robust-huggins")
    )
    assert full == approx(conditional, abs=0.03)
