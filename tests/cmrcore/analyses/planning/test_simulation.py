import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import cmrcore

CJS = {"occasions": 4, "releases": 100, "truth": {"Phi": 0.8, "p": 0.5}}
POPAN = {
    "family": "popan",
    "occasions": 4,
    "truth": {"Phi": 0.8, "p": 0.5, "pent": [0.3, 0.1, 0.2], "N": 1000},
}
ONE_COHORT = CJS | {"occasions": 3, "releases": [1, 0]}
EVERYTHING = {
    "intervals": [1, 2, 0.5],
    "losses": 0.1,
    "heterogeneity": {"p": 0.8},
    "transients": 0.2,
    "emigration": {"leave": 0.2, "stay_away": 0.6},
    "tag_loss": 0.1,
}


def counts(histories):
    table = histories.to_frame()
    return table["freq"].abs().groupby([table["ch"], table["freq"] < 0]).sum()


def chances(**change):
    return counts(cmrcore.simulate(**ONE_COHORT | change, expected=True)).droplevel(1).to_dict()


def estimates(results, table="beta"):
    return results.tables[table]["estimate"].tolist()


def test_expected_counts_are_the_textbook_probabilities():
    assert chances() == pytest.approx({"111": 0.16, "110": 0.24, "101": 0.16, "100": 0.44})


@pytest.mark.parametrize(
    ("change", "history", "chance"),
    [
        ({"transients": 0.25}, "111", 0.75 * 0.16),
        ({"tag_loss": 0.1}, "101", 0.81 * 0.16),
        ({"intervals": [2, 1]}, "111", 0.8 * 0.16),
        ({"emigration": {"leave": 0.2}}, "101", 0.64 * 0.6 * 0.4),
        ({"emigration": {"leave": 0.2, "stay_away": 1}}, "101", 0.64 * 0.16),
        ({"truth": {"Phi": 0.8, "p": "0.3 + 0.2 * td"}}, "101", 0.64 * 0.5 * 0.3),
        ({"truth": {"Phi": "ifelse(Age < 2, 0.4, 0.8)", "p": 0.5}, "initial_age": 1}, "111", 0.08),
        (
            {"heterogeneity": {"p": 1}},
            "111",
            0.64 * stats.norm.expect(lambda deviate: special.expit(deviate) ** 2),
        ),
    ],
)
def test_each_departure_has_its_worked_effect(change, history, chance):
    assert chances(**change)[history] == pytest.approx(chance, rel=1e-5)


def test_a_super_population_enters_once_and_is_caught_like_any_other_animals():
    truth = {"Phi": 0.8, "p": 1, "pent": [0.3, 0.2], "N": 1000}
    histories = cmrcore.simulate(family="popan", occasions=3, truth=truth, expected=True)
    assert histories.counts @ histories.codes == pytest.approx([500, 700, 760])
    assert cmrcore.simulate(family="popan", occasions=3, truth=truth).counts.sum() == 1000
    remarked = cmrcore.simulate(family="popan", occasions=3, truth=truth, tag_loss=0.5, expected=True)
    assert remarked.counts @ remarked.codes == pytest.approx([500, 700, 760])
    assert remarked.counts.sum() == pytest.approx(1000 + 200 + 280)


@pytest.mark.parametrize(
    "design", [CJS | {"scale": 200}, CJS | EVERYTHING | {"scale": 200}, POPAN | EVERYTHING | {"scale": 50}]
)
def test_random_counts_scatter_about_the_expected_ones(design):
    expected = counts(cmrcore.simulate(**design, expected=True))
    drawn = counts(cmrcore.simulate(**design))
    assert set(drawn.index) <= set(expected.index)
    statistic = ((drawn.reindex(expected.index, fill_value=0) - expected) ** 2 / expected).sum()
    assert stats.chi2.sf(statistic, len(expected)) > 0.001


def test_fitting_expected_data_returns_the_coefficients():
    phi = {"(Intercept)": 0.5, "sexMale": -0.4, "scale(weight)": 0.6, "adult": 0.7}
    p = {"(Intercept)": -0.5, "td": 0.8, "effort": 0.1}
    formulas = {"Phi": "~sex + scale(weight) + adult", "p": "~td + effort"}
    shared = {
        "design": {"adult": "Age >= 1"},
        "design_tables": [pd.DataFrame({"time": [2, 4, 4.5], "effort": [1, 5, 2]})],
    }
    histories = cmrcore.simulate(
        **CJS
        | {
            "truth": {
                "Phi": {"formula": formulas["Phi"], "beta": phi},
                "p": {"formula": formulas["p"], "beta": p},
            }
        },
        groups={"sex": ["Male", "Female"]},
        covariates={"weight": {"mean": 20, "sd": 3}},
        intervals=[1, 2, 0.5],
        losses=0.1,
        expected=True,
        **shared,
    )
    assert estimates(cmrcore.fit(histories, **formulas, **shared)) == pytest.approx(
        [*phi.values(), *p.values()], abs=1e-5
    )


def test_fitting_expected_popan_data_returns_the_rates():
    histories = cmrcore.simulate(**POPAN, expected=True)
    real = cmrcore.fit(histories, family="popan", likelihood="conditional", pent="~time").real
    assert real["estimate"].tolist() == pytest.approx([0.8] * 3 + [0.5] * 4 + [0.3, 0.1, 0.2, 1000], rel=1e-5)


def test_entry_coefficients_are_multinomial_logits():
    pent = {"formula": "~1", "beta": {"(Intercept)": np.log(2)}}
    histories = cmrcore.simulate(
        **POPAN | {"truth": {"Phi": 1, "p": 1, "N": 700, "pent": pent}}, expected=True
    )
    assert histories.counts == pytest.approx([100, 200, 200, 200])


@pytest.mark.parametrize(
    ("design", "model", "change"),
    [
        (
            CJS | {"covariates": {"weight": {}}, "intervals": [1, 2, 1]},
            {"Phi": "~weight", "p": "~td"},
            {"scale": 3},
        ),
        (CJS | {"groups": 2}, {"Phi": "~group + age"}, {"releases": 40}),
        (POPAN, {"family": "popan", "likelihood": "conditional", "pent": "~time"}, {}),
    ],
)
def test_expected_data_from_a_fit_give_that_fit_again(design, model, change):
    fitted = cmrcore.fit(cmrcore.simulate(**design), **model)
    again = cmrcore.fit(cmrcore.simulate(fitted, expected=True, **change), **model)
    assert estimates(again) == pytest.approx(estimates(fitted), abs=1e-4)


def test_a_fit_keeps_its_dots_and_can_have_a_rate_replaced():
    data = pd.DataFrame({"ch": ["1.1", "1.0", "111", "110", "101", "100"], "freq": [5, 5, 8, 9, 4, 9]})
    histories = cmrcore.simulate(cmrcore.fit(data), truth={"Phi": 1, "p": 1})
    assert counts(histories).droplevel(1).to_dict() == {"1.1": 10, "111": 30}


def test_clones_share_their_fate_and_keep_the_expected_number_of_releases():
    totals = []
    for seed in range(40):
        histories = cmrcore.simulate(**CJS | {"releases": 50}, clones=4, seed=seed)
        assert not (histories.counts % 4).any()
        totals += list(np.bincount(histories.first, histories.counts))
    assert set(totals) == {48, 52}
    assert np.mean(totals) == pytest.approx(50, abs=0.6)


def test_year_effects_have_the_stated_spread_on_the_logit_scale():
    design = {"occasions": 201, "releases": 500, "truth": {"Phi": 0.5, "p": 1}, "year_effects": {"Phi": 0.6}}
    histories = cmrcore.simulate(**design)
    survived = histories.counts @ (histories.codes[:, :-1] * histories.codes[:, 1:])
    assert special.logit(survived / (histories.counts @ histories.codes[:, :-1])).std() == pytest.approx(
        0.6, abs=0.1
    )


def test_the_seed_alone_decides_the_data():
    design = CJS | {"occasions": 20, "releases": 2000, "heterogeneity": {"Phi": 1}}
    one, two, other = (
        cmrcore.simulate(**design, jobs=jobs, seed=seed) for jobs, seed in ((1, 5), (2, 5), (2, 6))
    )
    assert one.to_frame().equals(two.to_frame())
    assert not one.to_frame().equals(other.to_frame())


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (CJS | {"truth": {"Phi": 1.2, "p": 0.5}}, "truth.Phi: this is 1.2 where time = 1"),
        (CJS | {"truth": {"Phi": 0.8, "p": "0.5 - 0.3 * Time"}}, "truth.p: this is -0.1 where time = 4"),
        (
            CJS | {"truth": {"Phi": [0.8] * 4, "p": 0.5}},
            "truth.Phi: the list has 4 values, but with 4 occasions it needs 3",
        ),
        (CJS | {"groups": 2, "releases": {1: 5, 2: [1, 2]}}, "releases.2: the list has 2 values"),
        (CJS | {"groups": 2, "releases": {1: 5}}, "releases: there is no value for the group '2'"),
        (CJS | {"groups": {"sex": ["F", "F"]}}, "groups: give each variable one entry for each group"),
        (CJS | {"releases": -1}, "releases: this is -1"),
        (CJS | {"releases": 0}, "releases: there are no animals"),
        (CJS | {"releases": "10 * Age"}, "releases: this cannot depend on age"),
        (CJS | {"releases": 1e300}, "releases: there are more than the limit"),
        (CJS | {"intervals": [1]}, "intervals: there are 1 intervals"),
        (CJS | {"losses": 2}, "losses: this is 2"),
        (
            CJS | {"truth": {"phi": 0.8, "p": 0.5}},
            "truth.phi: 'phi' is not a parameter that can be set here. Did you mean 'Phi'?",
        ),
        (CJS | {"truth": {"p": 0.5}}, "truth: give the true value of Phi"),
        (CJS | {"truth": {"Phi": "~time", "p": 0.5}}, "truth.Phi: a formula needs its coefficients"),
        (
            CJS | {"truth": {"Phi": {"formula": "~Time", "beta": {"Time": 1}}, "p": 0.5}},
            "beta lacks (Intercept)",
        ),
        (
            CJS | {"truth": {"Phi": {"formula": "~1", "beta": {"Intercept": 1}}, "p": 0.5}},
            "Did you mean '(Intercept)'?",
        ),
        (POPAN | {"truth": POPAN["truth"] | {"pent": 0.4}}, "truth.pent: these add up to 1.2"),
        (POPAN | {"releases": 10}, "releases: in the popan family animals enter by pent and N"),
        (CJS | {"occasions": 40, "expected": True}, "occasions: expected counts need every possible history"),
        (
            CJS | {"year_effects": {"p": 1}, "expected": True},
            "year_effects: random year effects have no one set",
        ),
        (CJS | {"vary": {"relases": [1]}}, "vary.relases[1]: 'relases' is neither a key"),
        (CJS | {"vary": {"truth.p": [0.5, 7]}, "case": 2}, "vary.truth.p[2]: this is 7"),
        (CJS | {"vary": {"scale": [1, 2]}}, "choose the case to simulate, from 1 to 2"),
    ],
)
def test_a_bad_design_is_refused_by_key(design, message):
    with pytest.raises(cmrcore.InputError, match=re.escape(message)):
        cmrcore.simulate(**design)


def test_scale_applies_to_the_true_population_size():
    estimates = cmrcore.power(**POPAN, scale=2, models=[{"pent": "~time"}]).estimates.query(
        "parameter == 'N'"
    )
    assert estimates["truth"].tolist() == [2000] and abs(estimates["bias"].iloc[0]) < 5


def test_expected_data_split_a_covariate_rightly_at_a_threshold():
    truth = {"Phi": "ifelse(heavy, 0.8, 0.6)", "p": 0.5}
    design = {"covariates": {"weight": {"mean": 20, "sd": 3}}, "design": {"heavy": "weight > 23"}}
    frame = cmrcore.simulate(**CJS | {"truth": truth}, **design, expected=True).to_frame()
    assert np.average(frame["weight"] > 23, weights=frame["freq"]) == pytest.approx(
        stats.norm.sf(1), abs=0.01
    )


def test_covariates_are_independent_when_a_transform_learns_from_them():
    truth = {"Phi": {"formula": "~scale(a - b)", "beta": {"(Intercept)": 1, "scale(a - b)": 0.5}}, "p": 0.5}
    covariates = {"a": {"sd": 4}, "b": {"sd": 3}}
    histories = cmrcore.simulate(**CJS | {"truth": truth}, covariates=covariates, expected=True)
    assert cmrcore.fit(histories, Phi="~I(a - b)").beta["estimate"][1] == pytest.approx(0.5 / 5, rel=0.02)


def test_simulated_histories_keep_their_initial_age():
    truth = {"Phi": "ifelse(Age < 1, 0.4, 0.8)", "p": 0.5}
    ages = {"groups": {"stage": ["young", "adult"]}, "initial_age": "ifelse(stage == 'adult', 1, 0)"}
    histories = cmrcore.simulate(**CJS | {"truth": truth}, **ages, expected=True)
    real = cmrcore.fit(histories, Phi="~I(Age < 1)").real
    assert sorted(real.drop_duplicates("index")["estimate"]) == pytest.approx([0.4, 0.5, 0.8])


def test_a_saved_model_with_its_own_intervals_gives_its_own_survival():
    saved = cmrcore.fit(cmrcore.simulate(**CJS, expected=True), Phi={"interval": "2"})
    again = cmrcore.fit(cmrcore.simulate(saved, releases=50, expected=True))
    assert again.real["estimate"][0] == pytest.approx(0.8)
