import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cmrcore
from cmrcore.families import FAMILIES

BREEDING = {
    "states": ["N", "B", "dead"],
    "events": ["0", "1", "2", "3"],
    "initial": ["pi", "_", 0],
    "transition": [[["S", 0, "_"], [0, "S", "_"], [0, 0, 1]], [["_", "Psi", 0], ["Psi", "_", 0], [0, 0, 1]]],
    "observation": [
        {"columns": ["missed", "N", "B"], "matrix": [["_", "p", 0], ["_", 0, "p"], [1, 0, 0]]},
        [[1, 0, 0, 0], [0, "delta", 0, "_"], [0, 0, "delta", "_"]],
    ],
}
RELEASES = {"occasions": 4, "releases": 500}
UNEVEN = RELEASES | {"intervals": [1, 2, 0.5, 1]}
OPEN = {"occasions": 4, "intervals": [1, 2, 0.5]}
ROBUST = {"occasions": 8, "intervals": [0, 1, 0, 2, 0, 1, 0]}
GROWING = {"Phi": 0.7, "p": 0.5, "N": 2000}
TRAPPED = {"p": [0.2, 0.3, 0.4, 0.3], "N": 20_000}
SESSIONS = {"S": 0.8, "GammaDoublePrime": 0.2, "p": "0.4 + 0.05 * session", "N": [2e4, 3e4, 2e4, 2e4]}
BY_SESSION = {"p": {"formula": "~session", "share": True}}
BY_TIME = {"p": {"formula": "~time", "share": True}}
MOVES = {"A": {"B": 0.2, "C": 0.1}, "B": 0.15, "C": 'ifelse(tostratum == "A", 0.3, 0.05)'}

# By name: the design, its truth, and a model that holds that truth.
DESIGNS = {
    "cjs": (RELEASES, {"Phi": 0.8, "p": 0.5}, {}),
    "cjs mixed": (
        {"occasions": 6, "releases": 500, "mixtures": 2},
        {"pi": 0.3, "Phi": 0.8, "p": {1: 0.2, 2: 0.7}},
        {"p": "~mixture"},
    ),
    "popan": (OPEN, {"Phi": 0.8, "p": 0.5, "pent": 0.2, "N": 20_000}, {}),
    "multistate": (
        OPEN
        | {"states": ["A", "B", "C"], "releases": {"A": 500, "B": [900, 0, 300], "C": 400}, "losses": 0.1},
        {"S": {"A": 0.8, "B": 0.6, "C": 0.7}, "p": "0.4 + 0.2 * td", "Psi": MOVES},
        {"p": "~td"},
    ),
    "multievent": (
        RELEASES | {"structure": BREEDING},
        {"pi": 0.6, "S": 0.8, "Psi": {"N": 0.3, "B": 0.2}, "p": 0.6, "delta": 0.7},
        {"Psi": "~stratum"},
    ),
    "closed": ({"occasions": 4}, TRAPPED, BY_TIME),
    "huggins": ({"occasions": 4, "groups": 2}, {"p": 0.3, "c": 0.5, "N": {1: 2000, 2: 3000}}, {}),
    "robust": (ROBUST, SESSIONS, BY_SESSION | {"GammaDoublePrime": {"share": True}}),
    "robust-huggins": (ROBUST, SESSIONS | {"GammaPrime": 0.5}, BY_SESSION),
    "pradel-recruitment": (OPEN, GROWING | {"f": 0.4}, {}),
    "pradel-lambda": (OPEN, GROWING | {"Lambda": [1.2, 0.9, 1]}, {"Lambda": "~time"}),
    "pradel-seniority": (OPEN, GROWING | {"Gamma": 0.6}, {}),
    "link-barker": (OPEN, GROWING | {"f": 0.2}, {}),
    "known-fate": (UNEVEN, {"S": [0.9, 0.8, 0.7, 0.85]}, {"S": "~time"}),
    "recovery": (UNEVEN, {"S": "ifelse(Age < 1, 0.4, 0.7)", "r": 0.3}, {"S": "~I(Age < 1)"}),
    "brownie": (RELEASES, {"S": 0.6, "f": [0.1, 0.2, 0.15, 0.1]}, {"f": "~time"}),
    "burnham": (UNEVEN | {"losses": 0.1}, {"S": 0.7, "p": 0.5, "r": 0.3, "F": 0.8}, {}),
    "nest": (
        {"occasions": 15, "releases": 100, "visits": 3, "nesting_period": 8},
        {"S": {"formula": "~NestAge", "beta": {"(Intercept)": 2, "NestAge": 0.2}}},
        {"S": "~NestAge"},
    ),
}


def design(name, **changes):
    layout, truth, _ = DESIGNS[name]
    return {"family": name.split()[0], **layout, "truth": truth | changes.pop("truth", {})} | changes


def model(name):
    layout, _, formulas = DESIGNS[name]
    shared = {key: layout[key] for key in ("structure", "mixtures") if key in layout}
    return {"family": name.split()[0], **shared, **formulas}


def counts(histories):
    keys = [histories.text(), histories.group_index, histories.lost]
    return histories.to_frame()["freq"].abs().groupby(keys).sum()


def test_every_family_has_a_design():
    assert set(FAMILIES) <= set(DESIGNS)


@pytest.mark.parametrize("name", DESIGNS)
def test_expected_data_give_the_truth_back(name):
    found = cmrcore.power(**design(name), models=[DESIGNS[name][2]]).estimates
    known = found.dropna(subset="estimate")
    assert set(DESIGNS[name][1]) - {"N"} <= set(known["parameter"]) and len(known) >= len(found) - 1
    assert known["estimate"].to_numpy() == pytest.approx(known["truth"].to_numpy(), rel=2e-3)


@pytest.mark.parametrize("name", DESIGNS)
def test_random_counts_scatter_about_the_expected_ones(name):
    expected, drawn = (
        counts(cmrcore.simulate(**design(name), scale=100, expected=on)) for on in (True, False)
    )
    assert set(drawn.index) <= set(expected.index)
    pearson = ((drawn.reindex(expected.index, fill_value=0) - expected) ** 2 / expected).sum()
    assert 0 < pearson < stats.chi2.isf(1e-4, len(expected))


@pytest.mark.parametrize("name", DESIGNS)
def test_expected_data_from_a_fit_give_that_fit_again(name):
    data = cmrcore.simulate(**design(name))
    fitted = cmrcore.fit(data, **model(name))
    expected = cmrcore.simulate(fitted, expected=True)
    assert expected.counts.sum() == pytest.approx(data.counts.sum(), rel=0.01)
    assert any("less precise" in note.text for note in expected.notes) == (data.data_type == "nest")
    again = cmrcore.fit(expected, **model(name)).real["estimate"].to_numpy()
    assert again == pytest.approx(fitted.real["estimate"].to_numpy(), rel=5e-3, nan_ok=True)


def test_the_power_of_known_fates_is_that_of_two_binomials():
    found = cmrcore.power(
        family="known-fate",
        occasions=2,
        groups=2,
        releases=[100, 0],
        truth={"S": {1: [0.6, 1], 2: [0.8, 1]}},
        models=[
            {"name": name, "S": {"formula": f, "fix": [{"where": "time == 3", "value": 1}]}}
            for name, f in (("same", "~1"), ("differ", "~group"))
        ],
        tests=[{"type": "lrt", "reduced": "same", "general": "differ"}],
    ).power
    g = stats.chi2_contingency([[60, 40], [80, 20]], correction=False, lambda_="log-likelihood").statistic
    assert found["noncentrality"].tolist() == pytest.approx([g])
    assert found["power"].tolist() == pytest.approx([stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, g)])


def test_the_number_caught_from_a_closed_population_is_binomial():
    stated = {"family": "closed", "occasions": 3, "truth": {"p": 0.2, "N": 400}}
    caught = [cmrcore.simulate(**stated, seed=seed).counts.sum() for seed in range(60)]
    chance = 1 - 0.8**3
    assert np.mean(caught) == pytest.approx(400 * chance, abs=4)
    assert np.std(caught) == pytest.approx(np.sqrt(400 * chance * (1 - chance)), rel=0.3)


def test_heterogeneity_in_capture_makes_abundance_too_low():
    stated = design("closed", heterogeneity={"p": 1})
    found = cmrcore.power(**stated, models=[BY_TIME]).estimates.query("parameter == 'N'")
    assert found["truth"].tolist() == [20_000] and found["bias"].iloc[0] < -2000


def test_coefficients_of_moves_are_multinomial_logits():
    psi = {"formula": "~1", "beta": {"(Intercept)": np.log(0.5)}}
    found = cmrcore.power(**design("multistate", truth={"Psi": psi}), models=[{"p": "~td"}]).estimates
    moves = found.query("parameter == 'Psi'")
    assert moves[["truth", "estimate"]].to_numpy() == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize(("name", "quantity"), [("huggins", "N"), ("multistate", "Psi"), ("nest", "S")])
def test_a_study_follows_each_estimate(name, quantity):
    found = cmrcore.study(**design(name), models=[DESIGNS[name][2]], replicates=4).estimates
    own = found[found["parameter"] == quantity]
    assert len(own) and (own["failed"] == 0).all() and (own["bias"].abs() < 2 * own["se"]).all()


def test_a_factor_may_be_any_parameter_or_a_number_named_like_a_key():
    stated = design("closed", truth={"p": "1 - 0.5 ^ visits"}, vary={"N": [100, 160], "visits": [1]})
    assert cmrcore.simulate(**stated, case=2, expected=True).counts.sum() == pytest.approx(150)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        (design("multistate", states=None), "the key 'states' is missing"),
        (design("multistate", states=["A", "0"]), "states: name each state once"),
        (design("multistate", truth={"Psi": 0.6}), "truth.Psi: the values from A add up to 1.2"),
        (design("multistate", truth={"S": {"A": 0.5, "B": 0.5}}), "no value for the stratum 'C'"),
        (design("multistate", truth={"S": {"A": 0.5, "D": 0.5}}), "truth.S: there is no stratum 'D'"),
        (
            design("multistate", truth={"Psi": MOVES | {"A": {"A": 0.7}}}),
            "truth.Psi.A: the value for the tostratum 'A'",
        ),
        (design("multistate", tag_loss=0.1), "tag_loss: this cannot be simulated in the multistate family"),
        (design("multistate", heterogeneity={"Psi": 1}), "heterogeneity.Psi: 'Psi' is not a parameter that"),
        (
            design("multistate", occasions=14, intervals=None, releases=9, expected=True),
            "every possible history",
        ),
        (design("cjs", states=["A", "B"]), "states: the cjs family does not take this"),
        (design("cjs", visits=2), "visits: this cannot be simulated in the cjs family"),
        (design("cjs", intervals=[1, 0, 1]), "intervals: an interval of 0 belongs to a robust design"),
        (design("closed", releases=5), "releases: in the closed family animals enter by N"),
        (design("closed", truth={"f0": 5}), "truth.f0: 'f0' is not a parameter that can be set here"),
        (design("robust", intervals=None), "a robust design needs sessions"),
        (design("robust", truth={"N": [900, 100, 100, 100]}), "truth: by time 2 the population shrinks"),
        (design("robust", truth={"S": "0.5 + 0.1 * Age"}), "truth.S: this cannot depend on age"),
        (design("pradel-lambda", truth={"Lambda": 0.5}), "needs negative recruitment"),
        (design("brownie", truth={"f": 0.5}), "add up to more than 1"),
        (design("recovery", losses=0.1), "losses: this cannot be simulated in the recovery family"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_key(stated, message):
    with pytest.raises(cmrcore.InputError, match=re.escape(message)):
        cmrcore.simulate(**stated)


def test_animals_that_were_lost_or_died_miss_the_same_occasion_when_simulated():
    histories = "10100000 1010.010 1010.000 1000.010 1000.000 11000000 1011.000 1000.001 0010.010 0010.000"
    counts = [-5, 20, 40, 12, 90, 25, 14, 6, 30, 70]
    fit = cmrcore.fit(pd.DataFrame({"ch": histories.split(), "freq": counts}), family="burnham")
    again = cmrcore.fit(cmrcore.simulate(fit, expected=True), family="burnham")
    assert again.real["estimate"].to_numpy() == pytest.approx(fit.real["estimate"].to_numpy(), abs=1e-5)


def test_new_animals_are_said_to_have_no_dots():
    frame = pd.DataFrame({"ch": ["1.1", "1.0", "0.1"], "freq": [20, 30, 40]})
    fit = cmrcore.fit(frame, family="huggins", p={"share": True})
    assert any("none of the fit's dots" in note.text for note in cmrcore.simulate(fit).notes)
