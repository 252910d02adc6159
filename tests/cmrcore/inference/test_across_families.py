"""The general machinery, on families that break what CJS lets it assume."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrcore.inference.nesting import is_at_an_edge, is_nested
from cmrcore.inference.saturated import lack_of_fit
from cmrcore.running.saved import saved_analysis
from engine import column, design_of, rows

SEXES = {"sex": ["F", "M"]}
SESSIONS = {"occasions": 6, "intervals": [0, 1, 0, 2, 0]}


def said(results):
    return " ".join(results.warnings)


def shared(formula):
    return {"formula": formula, "share": True}


@cache
def trapped():
    """Trap-happy, though c is below one half."""
    truth = {"p": 0.25, "c": 0.4, "N": 600}
    return cmrcore.simulate(family="huggins", occasions=5, groups=SEXES, truth=truth)


@cache
def in_sessions():
    truth = {"S": 0.8, "GammaDoublePrime": 0.2, "p": 0.5, "N": 800}
    return cmrcore.simulate(family="robust", truth=truth, **SESSIONS)


def test_c_hat_widens_the_profile_of_huggins_size_as_it_does_the_wald_interval():
    wald, profile = (
        cmrcore.fit(trapped(), family="huggins", p=shared("~1"), chat=3, ci=ci).derived[["lcl", "ucl"]]
        for ci in ("wald", "profile")
    )
    assert profile.to_numpy() == pytest.approx(wald.to_numpy(), abs=1)


def test_an_expression_shares_the_sampling_covariance_of_the_sizes_in_it():
    derive = {"both": "sum(N, over = group)", "ratio": "N / 2"}
    results = cmrcore.fit(trapped(), family="huggins", p=shared("~1"), derive=derive)
    covariance = results.derived_vcov["value"].to_numpy().reshape(5, 5)
    slopes = np.array([[1, 0], [0, 1], [1, 1], [0.5, 0], [0, 0.5]])
    assert covariance == pytest.approx(slopes @ covariance[:2, :2] @ slopes.T)


def test_values_within_a_session_are_labelled_and_averaged_as_p_is():
    models = {"p": [shared("~time"), shared("~1")], "GammaDoublePrime": shared("~1")}
    averaged = cmrcore.fit(in_sessions(), family="robust-huggins", derive={"x": "p"}, **models).averaged
    ours, theirs = (
        rows(averaged, **key)[["session", "time", "estimate", "se", "weight_used"]].to_numpy(float)
        for key in ({"quantity": "x"}, {"parameter": "p"})
    )
    assert ours == pytest.approx(theirs)


def test_a_one_sided_test_needs_its_coefficient_to_be_0_in_the_reduced_model():
    def p_value(general):
        models = [{"name": "M0", "p": shared("~1")}, {"name": "Mb", "p": general}]
        test = {"type": "lrt", "reduced": "M0", "general": "Mb", "alternative": "greater"}
        return cmrcore.fit(trapped(), family="huggins", models=models, tests=[test]).tests["p_value"][0]

    assert p_value(shared("~c")) < 1e-6
    with pytest.raises(cmrcore.InputError, match=r"with c:\(Intercept\) at 0"):
        p_value("~1")


def test_a_covariate_must_be_the_same_for_both_parameters_that_share_it():
    test = {"type": "covariate", "model": "Mt", "parameter": "p", "covariate": "Time"}
    with pytest.raises(cmrcore.InputError, match="not the same for p and c"):
        cmrcore.fit(trapped(), family="huggins", name="Mt", p=shared("~time"), tests=[test])


@pytest.mark.parametrize(
    ("families", "method"), [(("robust", "robust-huggins"), "deviance"), (("closed", "huggins"), "bootstrap")]
)
def test_the_c_hat_of_a_full_likelihood_is_that_of_its_conditional_form(families, method):
    design = {"occasions": 3, "truth": {"p": 0.4, "N": 900}}
    if method == "deviance":
        design = SESSIONS | {"truth": design["truth"] | {"S": 0.8, "GammaDoublePrime": 0.2}}
    data = cmrcore.simulate(family=families[0], clones=3, seed=2, **design)
    chat = {"method": method, "model": "M0"} | ({"replicates": 10} if method == "bootstrap" else {})
    full, conditional = (
        cmrcore.fit(data, family=family, name="M0", p=shared("~1"), chat=chat).models["chat"][0]
        for family in families
    )
    assert conditional > 2
    assert full == pytest.approx(conditional, rel=0.02)


@pytest.mark.parametrize("p", [shared("~(1 | animal)"), "~(1 | animal)"])
def test_a_saved_effect_of_each_animal_reaches_c_only_if_shared(p):
    design = {"occasions": 5, "truth": {"p": 0.3, "N": 1200}, "heterogeneity": {"p": 1.0}}
    fitted = cmrcore.fit(cmrcore.simulate(family="huggins", **design), family="huggins", p=p, residuals=True)
    expected = cmrcore.simulate(fitted, expected=True)
    shares = dict(zip(expected.text(), expected.counts / expected.counts.sum(), strict=True))
    own = fitted.history_probabilities
    assert [shares[history] for history in own["history"]] == pytest.approx(
        column(own, "probability"), rel=1e-3
    )


def test_saved_recruitment_in_another_unit_of_time_is_refused():
    design = {"occasions": 4, "intervals": [1, 2, 3], "truth": {"Phi": 0.7, "p": 0.5, "f": 0.3, "N": 300}}
    data = cmrcore.simulate(family="pradel-recruitment", **design)
    fitted = cmrcore.fit(data, family="pradel-recruitment", Phi={"formula": "~1", "interval": "1"})
    with pytest.raises(cmrcore.InputError, match="the saved f is in the unit"):
        cmrcore.simulate(fitted)


def test_a_lone_rate_is_raised_to_its_own_interval():
    derive = {"one": "prod(S[time > 1]^interval)", "row": "S[time == 2]^interval", "mean": "S^mean(interval)"}
    results = cmrcore.fit(
        in_sessions(), family="robust-huggins", GammaDoublePrime=shared("~1"), derive=derive
    )
    survival = column(results.real, parameter="S")[0]
    found = results.derived[results.derived["quantity"].isin(derive)]["estimate"]
    assert list(found) == pytest.approx([survival**2, survival**2, survival**1.5])


def test_a_prediction_at_a_time_keeps_the_sessions_apart():
    models = {"p": shared("~session"), "GammaDoublePrime": shared("~1")}
    results = cmrcore.fit(in_sessions(), family="robust", predict={"Time": [1]}, **models)
    for name, count in (("p", 3), ("f0", 1)):
        fitted, predicted = (
            rows(table, parameter=name, time=2)[["session", "estimate"]].to_numpy(float)
            for table in (results.real, results.predictions)
        )
        assert len(predicted) == count and predicted == pytest.approx(fitted)


def test_power_pairs_a_survival_with_each_state_of_td():
    truth = {"Phi": {"F": 0.7, "M": 0.5}, "p": "0.4 + 0.2 * td", "Lambda": 1.1, "N": 300}
    design = {"family": "pradel-lambda", "occasions": 4, "groups": SEXES, "truth": truth}
    estimates = cmrcore.power(**design, models=[{"Phi": "~sex", "p": "~td"}]).estimates
    for name in ("truth", "estimate"):
        assert column(estimates, name, parameter="Phi*p") == pytest.approx([0.28, 0.42, 0.2, 0.3], abs=1e-4)


SURE = {"fix": [{"where": "time == 2", "value": 1}]}


@pytest.mark.parametrize(
    ("family", "reduced", "general", "nested", "at_edge"),
    [
        ("cjs", {"Phi": SURE}, {"Phi": "~time"}, True, True),
        ("cjs", {"Phi": SURE}, {"Phi": "~sex + Time"}, False, True),
        ("pradel-lambda", {"Lambda": SURE}, {"Lambda": "~time"}, True, False),
        ("pradel-lambda", {"Lambda": SURE}, {"Lambda": "~sex + Time"}, False, False),
        ("huggins", {"p": "~(1 | time)"}, {"p": shared("~c + sex + (1 | time)")}, False, False),
        ("huggins", {"p": shared("~(1 | time)")}, {"p": shared("~c + (1 | time)")}, True, False),
    ],
)
def test_nesting_of_fixed_values_and_shared_effects(family, reduced, general, nested, at_edge):
    frame = trapped().to_frame()
    designs = [design_of(frame, family=family, groups=["sex"], **model) for model in (reduced, general)]
    assert (is_nested(*designs), is_at_an_edge(*designs)) == (nested, at_edge)


@pytest.mark.parametrize(
    "design",
    [
        {"family": "multistate", "states": ["A", "B"], "releases": 300, "truth": {"S": 0.7, "Psi": 0.3}},
        {"family": "pradel-lambda", "truth": {"Phi": 0.7, "Lambda": 1.1, "N": 600}},
    ],
)
def test_losses_on_capture_are_no_lack_of_fit(design):
    design = design | {"truth": design["truth"] | {"p": 0.5}}
    data = cmrcore.simulate(expected=True, occasions=4, losses=0.2, **design)
    fit = saved_analysis(cmrcore.fit(data, family=design["family"], name="m")).fit("m")
    deviance, _ = lack_of_fit(fit.design, fit.coefficients, fit.npar, fit.design.tracks.histories, None)
    assert deviance == pytest.approx(0, abs=1e-5)


def test_a_known_fate_c_hat_is_refused_for_a_model_of_age():
    data = cmrcore.simulate(family="known-fate", occasions=4, releases=30, truth={"S": 0.7})
    with pytest.raises(cmrcore.InputError, match="which has age or cohort"):
        cmrcore.fit(data, family="known-fate", name="m", S="~Age", chat={"method": "deviance", "model": "m"})


def test_classes_that_are_numbered_the_other_way_round_are_not_averaged():
    truth = {"pi": 0.3, "Phi": {"1": 0.7, "2": 0.75}, "p": {"1": 0.8, "2": 0.3}}
    data = cmrcore.simulate(occasions=7, mixtures=2, releases=1000, truth=truth, expected=True)
    derive = {"first": "p[mixture == 1]", "mean": "pi * p[mixture == 1] + (1 - pi) * p[mixture == 2]"}
    results = cmrcore.fit(data, mixtures=2, Phi=["~1", "~mixture"], p="~mixture", derive=derive)
    assert "The average of 'first' leaves out" in said(results)
    real = results.averaged[results.averaged["quantity"].isna()]
    averaged, best = real.drop_duplicates(["parameter", "mixture"]), results.models["weight"][0]
    assert 0.5 < best < 0.999
    assert column(averaged, parameter="p") == pytest.approx([0.8, 0.3], abs=1e-4)
    assert column(averaged, "weight_used") == pytest.approx([best, 1, 1, best, best])
    derived = results.averaged[results.averaged["quantity"].notna()]
    assert column(derived) == pytest.approx([0.8, 0.3 * 0.8 + 0.7 * 0.3], abs=0.01)
    assert column(derived, "weight_used") == pytest.approx([best, 1])


def test_dots_that_deaths_hide_give_no_c_hat():
    counts = {"101010": 30, "100100": 9, "110000": 12, "100010": 8, "100000": 40, "10.010": 20, "10.100": 5}
    data = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})
    model = {"family": "burnham", "name": "m", "chat": {"method": "deviance", "model": "m"}}
    with pytest.raises(cmrcore.InputError, match="a death hides an animal's dots"):
        cmrcore.fit(data, **model)
    assert "deviance is too large" in said(cmrcore.fit(data, family="burnham"))
    apart = cmrcore.fit(data.assign(site=[*"aaaaabb"]), groups=["site"], **model)
    assert "deviance is too large" not in said(apart)


def test_a_saved_pradel_fit_with_an_animal_effect_catches_as_many_again():
    design = {"occasions": 4, "truth": {"Phi": 0.8, "p": 0.7, "f": 0.2, "N": 1500}}
    data = cmrcore.simulate(family="pradel-recruitment", heterogeneity={"p": 1.5}, **design)
    saved = cmrcore.fit(data, family="pradel-recruitment", p="~(1 | animal)")
    again = cmrcore.simulate(saved, scale=100)
    assert again.counts.sum() / 100 == pytest.approx(data.counts.sum(), rel=0.01)


def test_the_fit_tests_own_up_to_counting_mixtures_as_lack_of_fit():
    truth = {"pi": 0.5, "Phi": 0.8, "p": {"1": 0.2, "2": 0.8}}
    data = cmrcore.simulate(occasions=5, mixtures=2, releases=1000, truth=truth, expected=True)
    assert "count hidden differences" in said(cmrcore.fit(data, mixtures=2, p="~mixture", chat="gof"))
    assert "count hidden differences" not in said(cmrcore.fit(data, chat="gof"))


def test_one_groups_rates_take_the_intervals_once_and_not_once_for_each_group():
    truth = {"Phi": {"F": 0.8, "M": 0.6}, "p": 0.5}
    data = cmrcore.simulate(
        occasions=4, intervals=[1, 2, 3], groups=SEXES, releases=100, truth=truth, expected=True
    )
    derive = {
        "through": 'prod(Phi[sex == "M"]^interval)',
        "yearly": 'prod(Phi[sex == "M"]^interval)^(1 / sum(interval))',
        "early": 'sum(Phi[sex == "M"] * first)',
        "both": "sum(Phi * interval, over = c(group, time)) / sum(interval, over = c(group, time))",
    }
    found = cmrcore.fit(data, Phi="~sex", design={"first": "time == 1"}, derive=derive).derived
    assert list(found["estimate"]) == pytest.approx([0.6**6, 0.6, 0.6, 0.7])
    for text in 'prod(Phi[sex == "M"] * p)', 'sum(n[sex == "M"] / p, over = group)':
        with pytest.raises(cmrcore.InputError, match="one group with those of several"):
            cmrcore.fit(data, Phi="~sex", derive={"x": text})


def test_a_ratio_of_successive_sizes_takes_the_interval_between_them():
    truth = {"Phi": 0.8, "p": 0.5, "Lambda": 1.1, "N": 1e6}
    data = cmrcore.simulate(family="pradel-lambda", occasions=3, intervals=[1, 3], truth=truth, expected=True)

    def growth(text):
        found = cmrcore.fit(data, family="popan", pent="~time", derive={"x": text}).derived
        return column(found, quantity="x")

    assert growth("(N_t[time < 5] / N_t[time > 1])^(-1 / interval)") == pytest.approx([1.1] * 2, abs=1e-4)
    assert growth("(N_t[time == 5] / N_t[time == 2])^(1 / interval[time == 2])") == pytest.approx(
        [1.1], abs=1e-4
    )
    assert growth("(N_t[time > 1] / N_t[time < 5])^(1 / interval)") == pytest.approx([1.1] * 2, abs=1e-4)
    with pytest.raises(cmrcore.InputError, match="spans several"):
        growth("(N_t[time == 5] / N_t[time == 1])^(1 / interval)")


def test_the_size_of_a_session_pairs_with_the_survival_that_follows_it():
    derive = {"x": "N_t * S^interval"}
    results = cmrcore.fit(in_sessions(), family="robust-huggins", derive=derive)
    sizes, survival = column(results.derived, quantity="N_t"), column(results.real, parameter="S")[0]
    assert column(results.derived, quantity="x") == pytest.approx(
        [sizes[0] * survival, sizes[1] * survival**2]
    )


def test_a_group_without_the_rows_chosen_leaves_the_others_their_value():
    data = cmrcore.simulate(
        occasions=4, groups=SEXES, releases=50, truth={"Phi": 0.7, "p": 0.5}, expected=True
    )
    found = cmrcore.fit(
        data, initial_age={"sex": {"F": 1, "M": 0}}, derive={"x": "1 - Phi[Age == 0]"}
    ).derived
    assert (list(found["group"]), list(found["estimate"])) == (["M"], pytest.approx([0.3]))


def test_nights_of_one_session_are_not_taken_for_years():
    built_in = cmrcore.fit_tests(in_sessions(), permutations=1).gof
    own = cmrcore.fit_tests(in_sessions(), where="caught", rows="caught_before", columns="seen_again").gof
    assert own["statistic"].iloc[-1] == pytest.approx(column(built_in, "statistic", test="3.SR")[-1])
    with pytest.raises(cmrcore.InputError, match="pool each session"):
        cmrcore.return_rates(in_sessions())


def test_a_probability_varies_with_all_that_the_rest_of_its_multinomial_logit_does():
    structure = {
        "states": ["alive", "dead"],
        "events": ["0", "A", "B"],
        "initial": [1, 0],
        "transition": [[["S", "_"], [0, 1]]],
        "observation": [[["_", "p", "q"], [1, 0, 0]]],
    }
    histories = ["".join(codes) for codes in itertools.product("0AB", repeat=3)][1:]
    data = pd.DataFrame(
        {"ch": histories, "freq": [40 - 9 * ch.count("B") + 9 * (ch[0] == "B") for ch in histories]}
    )
    results = cmrcore.fit(data, family="multievent", structure=structure, q="~Age", predict={"Age": [5]})
    p, (q, slope) = (column(results.beta, parameter=name) for name in "pq")
    for table, ages in (results.real, np.arange(3)), (results.predictions, np.array([5])):
        assert column(table, "age", parameter="p", time=3) == list(ages)
        by_hand = np.exp(p) / (1 + np.exp(p) + np.exp(q + slope * ages))
        assert column(table, parameter="p", time=3) == pytest.approx(list(by_hand))


def test_deviances_on_two_scales_are_pointed_out():
    data = trapped().to_frame().assign(weight=lambda frame: np.cos(np.arange(len(frame))))
    for formulas, is_mixed in (["~1", "~weight"], True), (["~1", "~time"], False):
        assert any("two scales" in text for text in cmrcore.fit(data, p=formulas).notices) == is_mixed
