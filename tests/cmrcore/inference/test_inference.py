"""From fits to what people report: c-hat, tests between models, averages, derived values and predictions."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import expit, logit

import cmrformats
import twin
from cmrcore import InputError, fit, fit_tests, predict, rerank
from engine import CERTAIN, SET_A, SET_B, column, counted, dipper, row, rows, simulated, with_sexes

FLOOD = {"flood": "time %in% c(1982, 1983)"}
CONSTANT, TIMED, FLOODED = "Phi(~1)p(~1)", "Phi(~time)p(~1)", "Phi(~flood)p(~1)"
ANIMALS = with_sexes(simulated(1, 500, occasions=5))
CLONES = simulated(2, 600, occasions=5).assign(freq=3)  # each fate is shared by three, so c is 3


def measured(seed=1, size=500):
    rng = np.random.default_rng(seed)
    weight = rng.normal(20, 2, size)
    frame = with_sexes(simulated(seed, size, 4, survival=expit(0.3 * (weight - 18))[:, None]))
    return frame.assign(weight=weight[frame.index], morph=rng.choice(list("abc"), len(frame)))


def lrt(reduced, general, **others):
    return [{"type": "lrt", "reduced": reduced, "general": general, **others}]


def assert_same_tables(found, expected, names):
    for name in names:
        pd.testing.assert_frame_equal(
            found.tables[name], expected.tables[name], rtol=1e-4, atol=1e-7, obj=name
        )


def test_chat_inflates_errors_and_divides_the_likelihood_in_the_criteria_only():
    plain, inflated = fit(SET_A), fit(SET_A, chat={"value": 4, "df": 10})
    model = inflated.models.iloc[0]
    assert model["neg2lnl"] == plain.models["neg2lnl"][0]
    for name in ("AIC", "AICc", "BIC", "CAIC"):
        assert model[f"Q{name}"] == approx(model[name] - 0.75 * model["neg2lnl"])
    assert column(inflated.real, "se") == approx(list(2 * plain.real["se"]))
    assert column(inflated.beta_vcov, "value") == approx(list(4 * plain.beta_vcov["value"]))
    beta = inflated.beta
    assert column(beta, "ucl") == approx(list(beta["estimate"] + stats.t.ppf(0.975, 10) * beta["se"]))


def test_chat_below_one_is_one_and_above_four_draws_a_warning():
    low = fit(SET_A, chat=0.6)
    assert_same_tables(low, fit(SET_A), ["models", "real"])
    assert "used as 1" in " ".join(low.notices)
    assert "structure is inadequate" in " ".join(fit(SET_A, chat=4.5).warnings)


def test_chat_from_the_fit_tests_and_from_the_deviance():
    total = fit_tests(CLONES).gof.query("test == 'total'").iloc[-1]
    assert fit(CLONES, chat="gof").analysis["chat_used"] == approx(
        {"value": total["statistic"] / total["df"], "df": total["df"]}
    )
    model = fit(CLONES, chat={"method": "deviance", "model": CONSTANT}).models.iloc[0]
    assert model["chat"] == approx(model["deviance"] / model["deviance_df"])


def test_fletchers_chat_is_its_sum_over_every_possible_history():
    frame = with_sexes(simulated(3, 120, occasions=5)).assign(freq=3)
    fits = fit(frame, groups=["sex"], chat={"method": "fletcher", "model": CONSTANT})
    rates = [twin.constant(value) for value in fits.real["estimate"].unique()]
    observed, expected, cohorts = [], [], 0
    for (_, first), cohort in frame.groupby(["sex", frame["ch"].str.index("1")]):
        possible = [ch for ch in (f"{n:05b}" for n in range(2, 32)) if ch.index("1") == first]
        cohorts += bool(possible)
        observed += [3 * (cohort["ch"] == ch).sum() for ch in possible]
        expected += [
            3 * len(cohort) * twin.history_probability({"ch": ch, "freq": 1}, *rates) for ch in possible
        ]
    observed, expected = np.array(observed), np.array(expected)
    pearson, cells = ((observed - expected) ** 2 / expected).sum(), len(observed) - cohorts
    assert fits.models["chat"][0] == approx(
        pearson / (cells - 2) / (1 + (observed / expected - 1).sum() / cells)
    )


def test_the_bootstrap_finds_the_overdispersion_of_clones_and_follows_its_seed():
    def chat(seed, jobs=1):
        spec = {"method": "bootstrap", "model": CONSTANT, "replicates": 60, "seed": seed}
        return fit(CLONES, chat=spec, jobs=jobs).models["chat"][0]

    # In a large sample the deviance is chi-square, so its simulated mean is its degrees of freedom.
    model = fit(CLONES).models.iloc[0]
    assert chat(1) == approx(model["deviance"] / model["deviance_df"], rel=0.12)
    assert chat(1) == chat(1, jobs=2) != chat(2)


@pytest.mark.parametrize(
    "settings",
    [
        {"Phi": ["~1", "~time", "~sex"], "p": ["~1", "~time"], "tests": lrt(CONSTANT, TIMED)},
        {
            "Phi": [{"formula": "~time", "link": "identity"}, {"formula": "~age", "link": "sin"}],
            "ci": "profile",
        },
        {"Phi": ["~1", "~sex + (1 | time)"], "derive": {"both": "Phi[time == 1] * Phi[time == 2]"}},
        {"family": "popan", "p": ["~1", "~time"], "pent": "~time"},
        {
            "Phi": ["~1", "~time"],
            "select": {"where": "cohort < 4", "occasions": [[1, 2], 3, 5]},
            "begin_time": 2,
        },
        {"Phi": ["~1", "~Age"], "initial_age": "ifelse(sex == 'M', 1, 0)", "intervals": [1, 2, 1, 1]},
    ],
    ids=["tests", "links", "mixed", "popan", "select", "ages"],
)
def test_reranking_saved_results_equals_fitting_afresh(settings, tmp_path):
    changes = {"chat": {"value": 2.5, "df": 12}, "criterion": "BIC"}
    cmrformats.write_results(fit(ANIMALS, **settings), tmp_path / "results")
    afresh = fit(ANIMALS, **settings, **changes)
    assert_same_tables(
        rerank(cmrformats.read_results(tmp_path / "results"), **changes), afresh, afresh.tables
    )


def test_a_likelihood_ratio_uses_identifiable_parameters_and_becomes_f_under_chat():
    tests = lrt(TIMED, "Phi(~time) p(~time)")
    found = fit(dipper(), Phi="~time", p=["~1", "~time"], tests=tests, chat={"value": 2, "df": 9}).tests
    assert list(row(found, method="lrt")[["statistic", "df", "p_value"]]) == approx(
        [2.78, 4, 0.5953], abs=1e-3
    )
    assert row(found, method="F")["p_value"] == approx(stats.f.sf(2.78 / 4 / 2, 4, 9), abs=1e-4)


@pytest.mark.parametrize(
    ("alternative", "p_value"), [("two-sided", 0.00945), ("less", 0.00473), ("greater", 0.99527)]
)
def test_a_one_sided_test_follows_the_sign_of_the_added_term(alternative, p_value):
    fits = fit(
        dipper(), Phi=["~1", "~flood"], design=FLOOD, tests=lrt(CONSTANT, FLOODED, alternative=alternative)
    )
    assert row(fits.tests)["p_value"] == approx(p_value, abs=1e-5)


@pytest.mark.parametrize(
    ("reduced", "general", "df"),
    [
        ({"Phi": "~Time"}, {"Phi": "~time"}, 1),
        ({"Phi": "~sex"}, {"Phi": "~-1 + sex:time"}, 4),
        ({"Phi": "~Age"}, {"Phi": "~cohort + time"}, 3),
        ({"Phi": "~weight"}, {"Phi": "~poly(weight, 2)"}, 1),
        ({"Phi": "~I(morph == 'a')"}, {"Phi": "~morph"}, 1),
        ({"Phi": "~offset(0.1 * weight)"}, {"Phi": "~weight"}, 1),
        ({"Phi": {"formula": "~Time", "link": "probit"}}, {"Phi": "~time"}, 1),
        ({"Phi": {"link": "sin"}}, {"Phi": "~weight"}, 1),
        ({"p": {"fix": [{"value": 0.5}]}}, {}, 1),
        ({}, {"p": "~td"}, 1),
        ({"Phi": "~sex"}, {"Phi": "~time"}, None),
        ({"Phi": "~log(weight)"}, {"Phi": "~weight + sex"}, None),
        ({"Phi": "~offset(weight)"}, {"Phi": "~sex"}, None),
        ({"Phi": {"formula": "~weight", "link": "cloglog"}}, {"Phi": "~weight + sex"}, None),
        ({"p": "~sex"}, {"Phi": "~sex * time"}, None),
        ({}, {"Phi": "~time", "p": {"fix": [{"value": 0.5}]}}, None),
    ],
    ids=str,
)
def test_nesting_is_judged_by_what_the_models_can_fit_not_by_their_terms(reduced, general, df):
    settings = {"models": [reduced | {"name": "a"}, general | {"name": "b"}], "tests": lrt("a", "b")}
    if df:
        assert row(fit(measured(), **settings).tests)["df"] == df
    else:
        with pytest.raises(InputError, match="not nested"):
            fit(measured(), **settings)


@pytest.mark.parametrize(
    ("tests", "said"),
    [
        (lrt(TIMED, CONSTANT), "swap"),
        (lrt(CONSTANT, CONSTANT), "nothing is tested"),
        (lrt(CONSTANT, TIMED, alternative="less"), "exactly one term"),
        (lrt(CONSTANT, "Phi(~tim)p(~1)"), r"Did you mean 'Phi\(~time"),
    ],
)
def test_a_test_that_makes_no_sense_is_refused(tests, said):
    with pytest.raises(InputError, match=said):
        fit(ANIMALS, Phi=["~1", "~time"], tests=tests)


def test_the_fit_of_a_reduced_model_is_the_global_test_plus_the_likelihood_ratio():
    """As in Table 12 of Lebreton et al. (1992), whose ratios against the time model are these."""
    published = {TIMED: [2.78, 4], FLOODED: [3.15, 8], CONSTANT: [9.89, 9]}
    tests = [{"type": "gof", "model": name, "name": name, "tables": "all"} for name in published]
    pooled = dipper(by_sex=False)
    fits = fit(pooled, Phi=["~time", "~flood", "~1"], begin_time=1981, design=FLOOD, tests=tests)
    total = fit_tests(pooled).gof.query("test == 'total'").iloc[-1][["statistic", "df"]].to_numpy(float)
    for name, ratio in published.items():
        found = row(fits.tests, test=name, method="gof")
        assert list(found[["statistic", "df"]]) == approx(total + ratio, abs=0.005)
        assert found["p_value"] == approx(stats.chi2.sf(found["statistic"], found["df"]))


def assert_average(fits, average, own_rows):
    weights = fits.models.set_index("model")["weight"][own_rows["model"]].to_numpy()
    assert weights.sum() == approx(1)
    mean = weights @ own_rows["estimate"]
    error = math.sqrt(weights @ (own_rows["se"] ** 2 + (own_rows["estimate"] - mean) ** 2))
    assert list(average[["estimate", "se"]]) == approx([mean, error])


def test_averages_line_up_models_of_different_structure():
    fits = fit(ANIMALS, Phi=["~1", "~Age", "~sex + Cohort"], p=["~Time", "~td"])
    relative = np.exp(-fits.models["delta"] / 2)
    assert list(fits.models["weight"]) == approx(list(relative / relative.sum()))
    assert len(rows(fits.averaged, parameter="Phi")) == 2 * 10
    assert len(rows(fits.averaged, parameter="p", time=3)) == 2 * 2
    for _, average in fits.averaged.iterrows():
        own = rows(fits.real, **average[["parameter", "group", "time"]])
        for key in ("age", "cohort", "td"):
            own = own[own[key].isna() | (own[key] == average[key]).fillna(False)]
        assert_average(fits, average, own)
        spread = 1.96 * average["se"] / (average["estimate"] * (1 - average["estimate"]))
        assert average["lcl"] == approx(expit(logit(average["estimate"]) - spread))


def test_abundance_is_averaged_too():
    fits = fit(ANIMALS, family="popan", Phi=["~1", "~sex"], pent=["~1", "~Time"])
    for table, keys in ((fits.derived, {"quantity": "N_t", "time": 3}), (fits.real, {"parameter": "N"})):
        assert_average(fits, row(fits.averaged, sex="M", **keys), rows(table, sex="M", **keys))


def test_an_average_that_leans_on_a_confounded_estimate_is_flagged():
    fits = fit(SET_A, models=[{}, {"Phi": "~time", "p": "~time"}])
    assert column(fits.averaged, "status") == ["ok", "confounded", "ok", "confounded"]


def test_derived_expressions_have_delta_method_errors():
    expressions = {
        "product": ("Phi[time == 1 & sex == 'F'] * Phi[time == 2 & sex == 'F']", lambda f, m: f[0] * f[1]),
        "gap": ("Phi[sex == 'M' & time == 3] - Phi[sex == 'F' & time == 3]", lambda f, m: m[2] - f[2]),
        "average": ("mean(Phi[sex == 'M'])", lambda f, m: m.mean()),
        "through": ("prod(Phi[sex == 'F' & time >= 2])^(1/3)", lambda f, m: f[1:].prod() ** (1 / 3)),
        "life": ("-1 / log(mean(Phi[sex == 'F']))", lambda f, m: -1 / math.log(f.mean())),
        "mixed": ("sum(sqrt(Phi[sex == 'M']) * exp(-Phi[sex == 'F']))", lambda f, m: m**0.5 @ np.exp(-f)),
        "power": ("2^Phi[sex == 'M' & time == 1]", lambda f, m: 2 ** m[0]),
    }
    fits = fit(ANIMALS, Phi="~sex + time", derive={name: text for name, (text, _) in expressions.items()})
    values, count = np.array(column(fits.real, parameter="Phi")), fits.real["index"].max()
    index = np.array(column(fits.real, "index", parameter="Phi")) - 1
    covariance = fits.real_vcov["value"].to_numpy().reshape(count, count)[np.ix_(index, index)]
    for name, (_, function) in expressions.items():
        slopes = twin.slopes(lambda phi, function=function: function(phi[:4], phi[4:]), values)
        expected = [function(values[:4], values[4:]), math.sqrt(slopes @ covariance @ slopes)]
        assert list(row(fits.derived, quantity=name)[["estimate", "se"]]) == approx(expected, rel=1e-5), name


def test_a_mean_over_years_counts_each_year_and_comes_for_each_group():
    fits = fit(dipper(), Phi="~flood + sex", design=FLOOD, derive={"usual": "mean(Phi)"})
    assert column(fits.derived) == approx(
        list(rows(fits.real, parameter="Phi").groupby("sex")["estimate"].mean())
    )


def test_a_derived_value_that_rests_on_a_confounded_one_is_flagged():
    fits = fit(SET_A, Phi="~time", p="~time", derive={"usual": "mean(Phi)"})
    assert row(fits.derived)["status"] == "confounded"


def test_a_derived_value_of_a_boundary_estimate_gets_no_error_of_zero():
    derived = row(fit(SET_B, Phi="~time", p="~time", derive={"loss": "1 - Phi[time == 1]"}).derived)
    assert (derived["status"], derived["estimate"]) == ("boundary", approx(0, abs=1e-6))


@pytest.mark.parametrize(
    ("expression", "said"),
    [
        ("phi[time == 1]", "Did you mean 'Phi'"),
        ("p[time == 1]", "matches no"),
        ("1 + 2", "no estimate"),
        ("abs(Phi)", "cannot be derived"),
    ],
)
def test_a_faulty_derived_expression_is_refused(expression, said):
    with pytest.raises(InputError, match=said):
        fit(SET_A, derive={"new": expression})


def test_a_prediction_is_the_inverse_link_with_the_delta_methods_error():
    fits = fit(measured(), Phi="~weight * sex", predict={"weight": [15, 25]})
    covariance = fits.beta_vcov["value"].to_numpy().reshape(5, 5)
    for weight in (15, 25):
        x = np.array([1, weight, 1, weight, 0])
        eta, error = x @ fits.beta["estimate"], math.sqrt(x @ covariance @ x)
        found = row(fits.predictions, parameter="Phi", sex="M", time=2, at_weight=weight)
        assert list(found[["estimate", "lcl", "ucl"]]) == approx(
            expit(eta + np.array([0, -1.96, 1.96]) * error)
        )


@pytest.mark.parametrize(
    "formula",
    [
        "~scale(weight) + morph",
        "~poly(weight, 2) + I(morph == 'a')",
        "~ns(weight, 3) * relevel(morph, 'c')",
        "~cut(weight, 3) + factor(morph)",
        "~heavy + pale",
    ],
)
def test_a_prediction_at_an_animals_own_values_is_its_fitted_rate(formula, tmp_path):
    frame = measured().assign(ch=lambda data: "1" + data["ch"].str[2]).reset_index(drop=True)
    design = {"heavy": "scale(weight) > 0", "pale": "morph %in% c('a', 'b')"}
    fits = fit(frame, Phi=formula, p=CERTAIN, design=design, groups=[], residuals=True)
    cmrformats.write_results(fits, tmp_path / "results")
    saved = cmrformats.read_results(tmp_path / "results")
    for position, animal in frame[frame["ch"] == "11"].drop_duplicates("morph").iterrows():
        found = predict(saved, weight=animal["weight"], morph=animal["morph"]).predictions
        assert column(found, parameter="Phi") == approx(
            column(fits.history_probabilities, "probability", row=position + 1)
        )


def test_predictions_do_not_depend_on_what_else_is_predicted_and_are_averaged():
    fits = fit(
        measured(),
        family="popan",
        likelihood="conditional",
        pent="~time + scale(weight)",
        Phi=["~1", "~weight"],
    )
    alone, among = (predict(fits, weight=weights) for weights in (22, np.array([18, 22, 26])))
    assert column(among.predictions, at_weight=22) == approx(column(alone.predictions))
    keys = {"at_weight": 26, "parameter": "Phi", "time": 1}
    assert_average(fits, row(among.averaged_predictions, **keys), rows(among.predictions, **keys))


def test_a_prediction_can_set_an_environmental_or_a_time_varying_covariate():
    rain = pd.DataFrame({"time": [1, 2, 3], "rain": [3.0, 1.0, 7.0]})
    frame = measured().assign(
        size1=lambda data: data["weight"], size2=lambda data: data["weight"] + 1, size3=20.0
    )
    fits = fit(frame, Phi="~rain + size", design_tables=[rain], predict={"rain": 5, "size": 19})
    assert column(fits.predictions, parameter="Phi") == approx(
        [expit(fits.beta["estimate"][:3] @ [1, 5, 19])] * 3
    )


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"wieght": 1}, "Did you mean 'weight'"),
        ({"weight": []}, "one or more"),
        ({"weight": "big"}, r"text \(big\) is used where a number"),
        ({"morph": "z"}, "morph is never 'z'"),
        ({"weight": -1}, "no value at this weight"),
    ],
    ids=str,
)
def test_a_prediction_that_cannot_be_made_is_refused(values, said):
    with pytest.raises(InputError, match=said):
        predict(fit(measured(), Phi="~log(weight) + morph", groups=[]), **values)


def test_the_expected_m_array_and_its_residuals():
    fixed = {"Phi": {"fix": [{"value": 0.8}]}, "p": {"fix": [{"value": 0.5}]}}
    cells = fit(pd.concat([SET_A, counted({"100": -5})]), **fixed, residuals=True).expected_marray
    observed, expected = np.array([50, 10, 40, 35, 65]), np.array([40, 16, 44, 40, 60])
    assert column(cells, "observed") == list(observed)
    assert column(cells, "expected") == approx(expected)
    assert column(cells, "residual") == approx((observed - expected) / np.sqrt(expected))


@pytest.mark.parametrize("family", ["cjs", "popan"])
def test_the_probabilities_of_all_histories_add_up(family):
    frame = counted({f"{n:04b}": 3 + n * 7 % 5 for n in range(1, 16)})
    found = fit(frame, family=family, Phi="~Time", p="~td", residuals=True).history_probabilities
    given = found["history"].str.index("1") * (family == "cjs")
    assert list(found.groupby(given)["probability"].sum()) == approx([1] * given.nunique())


def test_with_losses_and_dots_the_saturated_model_is_still_the_best_fit():
    """With three occasions and one cohort, the time-dependent model fits exactly."""
    lost = pd.DataFrame({"ch": ["110", "111", "100"], "freq": [-7, -3, -5]})
    frame = pd.concat([SET_A[:4], lost])
    model = fit(frame, Phi="~time", p="~time").models.iloc[0]
    assert (model["deviance"], model["deviance_df"]) == (approx(0, abs=1e-6), 0)
    dotted = pd.concat([frame, counted({"1.1": 9, "1.0": 14})])
    assert 0 <= fit(dotted, Phi="~time", p="~time").models["deviance"][0] < 4


@pytest.mark.parametrize("method", ["deviance", "bootstrap"])
def test_losses_and_unused_covariates_leave_chat_near_the_truth(method):
    lost = (CLONES.index % 3 == 0) & (CLONES["ch"].str[2] == "1")
    histories = CLONES["ch"].where(~lost, CLONES["ch"].str[:3] + "00")
    frame = CLONES.assign(ch=histories, freq=np.where(lost, -3, 3), weight=np.sin(CLONES.index))
    chat = {"method": method, "model": CONSTANT}
    assert 2 < fit(frame, chat=chat, encounters="live").models["chat"][0] < 6


@pytest.mark.parametrize(
    "settings",
    [{"derive": {"most": "mean(Phi[-2])"}}, {"p": {"fix": [{"where": "1", "value": 0.9}]}}],
)
def test_a_bare_number_is_no_condition(settings):
    with pytest.raises(InputError, match="is a number, not a condition"):
        fit(SET_A, **settings)


def test_a_models_own_intervals_bear_on_nesting():
    stretched = {"name": "a", "Phi": {"formula": "~1", "interval": "ifelse(time == 2, 3, 1)"}}
    tests = [{"type": "lrt", "reduced": "a", "general": "b"}]
    assert fit(ANIMALS, models=[stretched, {"name": "b", "Phi": "~time"}], tests=tests).tests["df"][0] == 3
    with pytest.raises(InputError, match="a is not nested in b"):
        fit(ANIMALS, models=[stretched, {"name": "b", "Phi": "~sex"}], tests=tests)


def test_nearly_whole_intervals_draw_a_warning_about_age():
    assert "nearly whole" in " ".join(fit(SET_A, Phi="~I(Age >= 1)", intervals=[0.99, 1.01]).warnings)
    assert "nearly whole" not in " ".join(fit(SET_A, intervals=[0.99, 1.01]).warnings)


def test_text_given_for_a_number_is_read_or_refused():
    fits = fit(dipper(), Phi="~flood", design=FLOOD)
    expected = column(predict(fits, flood=[0, 1]).predictions)
    for values in (["FALSE", "TRUE"], ["0", "1"]):
        assert column(predict(fits, flood=values).predictions) == expected
    with pytest.raises(InputError, match=r"text \(no\) is used where a number is needed"):
        predict(fits, flood=["no", "yes"])


def test_any_level_of_a_time_varying_factor_can_be_predicted():
    frame = pd.concat([SET_A[:4]] * 2).assign(state1=[*"aaaabbbb"], state2=[*"ccaaaaaa"])
    fits = fit(frame, Phi="~state", predict={"state": ["c"]})
    assert column(fits.predictions)[0] == approx(expit(column(fits.beta)[0] + column(fits.beta)[2]))


def test_fletchers_chat_leaves_out_histories_that_p_of_zero_rules_out():
    frame = CLONES.assign(ch=CLONES["ch"].str[:2] + "0" + CLONES["ch"].str[3:])
    settings = {"name": "m", "chat": {"method": "fletcher", "model": "m"}}
    fixed = fit(frame, p={"fix": [{"where": "time == 3", "value": 0}]}, **settings)
    selected = fit(frame, select={"occasions": [1, 2, 4, 5]}, **settings)
    assert fixed.analysis["chat_used"] == approx(selected.analysis["chat_used"])


def test_leaving_out_an_occasion_that_has_losses():
    with pytest.raises(InputError, match="an m-array does not say what became"):
        fit(dipper(), select={"occasions": [1, 2, 3, 5, 6, 7]})
    frame = counted({"1101": 9, "1011": 20, "1001": 12, "1000": 30, "1100": -4})
    assert "4 marked animals were lost" in " ".join(fit(frame, select={"occasions": [1, 3, 4]}).warnings)


def test_frames_as_people_have_them():
    frame = ANIMALS.assign(days=ANIMALS.index % 7, notes=[[]] * len(ANIMALS))
    frame["date"] = pd.Timestamp("1970-01-01") + pd.to_timedelta(frame["days"], "D")
    assert column(fit(frame, Phi="~date").beta) == approx(column(fit(frame, Phi="~days").beta))
    rain = pd.DataFrame({"time": [1, 2, 3, 4], "rain": [3, 1, 4, 1.5]}, dtype=object)
    assert fit(ANIMALS, Phi="~rain", design_tables=[rain]).models["npar"][0] == 3
    doubtful = ANIMALS.assign(mass=[*["?", "20.5", "19"] * len(ANIMALS)][: len(ANIMALS)])
    assert "'mass' holds text such as '?'" in " ".join(fit(doubtful).warnings)
    restored = fit(ANIMALS.assign(ch=ANIMALS["ch"].astype(int)), occasions=5)
    assert restored.models["neg2lnl"][0] == fit(ANIMALS).models["neg2lnl"][0]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"chat": {"method": "gof", "df": 3}}, "remove `df`"),
        ({"chat": {"value": 2, "model": "any"}}, "remove `model`"),
        ({"groups": {"sex": ["Female", "Male"]}}, "already have other groups"),
        ({"design_tables": ["rain.csv"]}, "give data frames"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(settings, said):
    with pytest.raises(InputError, match=said):
        fit(dipper(), **settings)
