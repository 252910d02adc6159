import numpy as np
import pytest
from scipy import stats

import cmrcore
from cmrcore.analyses.planning.marrays import forgets_its_past, random_recaptures
from cmrcore.analyses.planning.project import Project
from cmrcore.assessment.gof.recaptures import recapture_arrays

TRIAL = {
    "occasions": 5,
    "groups": {"group": ["control", "treated"]},
    "releases": 1000,
    "truth": {"Phi": "0.7 - 0.06 * (group == 'treated' & time == 1)", "p": 0.6},
    "models": [{"sequence": "treatment-control"}],
    "tests": [{"name": "effect", "type": "lrt", "reduced": "H0", "general": "H1phi"}],
}
# With p = 1 and two occasions, survival is a plain binomial proportion.
BINOMIAL = {
    "occasions": 2,
    "groups": 2,
    "releases": 100,
    "truth": {"Phi": {1: 0.5, 2: 0.7}, "p": 1},
    "models": [
        {"name": name, "Phi": phi, "p": {"fix": [{"value": 1}]}}
        for name, phi in (("same", "~1"), ("differ", "~group"))
    ],
    "tests": [{"name": "effect", "type": "lrt", "reduced": "same", "general": "differ"}],
}
G_STATISTIC = stats.chi2_contingency([[50, 50], [70, 30]], correction=False, lambda_="log-likelihood")[0]


def one(table, where):
    [row] = table.query(where).to_dict("records")
    return row


def test_power_bias_and_error_of_two_proportions():
    results = cmrcore.power(**BINOMIAL)
    test = one(results.power, "test == 'effect'")
    assert test["noncentrality"] == pytest.approx(G_STATISTIC)
    assert test["power"] == pytest.approx(stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, G_STATISTIC))
    survival = results.estimates.query("parameter == 'Phi'")
    assert survival["bias"].tolist() == pytest.approx([0.1, -0.1, 0, 0], abs=1e-6)
    assert survival["se"].tolist() == pytest.approx(np.sqrt([0.24 / 200, 0.24 / 200, 0.25 / 100, 0.21 / 100]))


@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_one_sided_power_follows_the_direction_and_an_assumed_c_hat(alternative, sign):
    tests = [BINOMIAL["tests"][0] | {"alternative": alternative}]
    test = one(cmrcore.power(**BINOMIAL | {"tests": tests}, chat=2).power, "test == 'effect'")
    assert test["power"] == pytest.approx(
        stats.norm.cdf(sign * np.sqrt(G_STATISTIC / 2) - stats.norm.isf(0.05))
    )
    assert np.isnan(test["animals_needed"]) == (sign < 0)


def test_the_animals_needed_give_the_power_asked_for():
    needed = one(cmrcore.power(**BINOMIAL, power=0.9).power, "test == 'effect'")["animals_needed"]
    powers = cmrcore.power(**BINOMIAL, vary={"releases": [(needed - 1) / 2, needed / 2]}).power["power"]
    assert powers[0] < 0.9 <= powers[1]


def test_a_rate_under_vary_is_the_true_rate():
    names = {"reduced": "Phi(~1)p(~1)", "general": "Phi(~time)p(~1)"}
    design = {"occasions": 4, "releases": 100, "truth": {"Phi": [0.5, 0.7, 0.6], "p": 0.5}}
    design |= {"models": [{"Phi": ["~1", "~time"]}], "tests": [{"type": "lrt", **names}]}
    short, full = (cmrcore.power(**design, vary={key: [0.3, 0.9]}).power["power"] for key in ("p", "truth.p"))
    assert list(short) == list(full) and short.nunique() > 1


def test_fit_tests_have_only_their_size_when_the_model_is_true():
    power = cmrcore.power(occasions=5, releases=200, truth={"Phi": 0.7, "p": [0.3, 0.6, 0.4, 0.5]}).power
    assert power["power"].tolist() == pytest.approx([0.05] * 8)
    assert power["animals_needed"].isna().all()


def test_analytic_power_and_errors_agree_with_simulation():
    design = TRIAL | {"transients": 0.04}
    analytic, simulated = cmrcore.power(**design), cmrcore.study(**design, replicates=4000)
    for test, method in (("effect", "lrt"), ("3.SR", "release"), ("total", "release")):
        where = f"test == '{test}' and method == '{method}'"
        rate = one(simulated.summary, where)
        assert rate["estimate"] == pytest.approx(one(analytic.power, where)["power"], abs=3 * rate["mce"])
    where = "model == 'H1phi' and parameter == 'Phi' and group == 'treated' and time == 1"
    theory, found = one(analytic.estimates, where), one(simulated.estimates, where)
    assert found["bias"] == pytest.approx(theory["bias"], abs=3 * found["bias_mce"] + 5e-4)
    assert [found["sd"], found["se"]] == pytest.approx([theory["se"]] * 2, rel=0.04)
    assert found["sd_mce"] == pytest.approx(found["sd"] / np.sqrt(2 * 4000), rel=0.15)


def test_m_arrays_drawn_directly_have_the_expected_counts():
    design = TRIAL | {
        "releases": [0, 50, 0, 30],
        "losses": "0.1 + 0.2 * td",
        "transients": 0.2,
        "tag_loss": 0.1,
    }
    design |= {"truth": {"Phi": 0.9, "p": "0.3 + 0.3 * td"}, "clones": 4, "intervals": [1, 2, 1, 1]}
    project = Project(design)
    population = project.population(project.cases[0])
    assert forgets_its_past(population)
    drawn = random_recaptures(population, 5000, np.random.default_rng(1))
    expected = recapture_arrays(cmrcore.simulate(**design, expected=True))
    assert (abs(drawn.mean(axis=0) - expected) <= 4 * drawn.std(axis=0) / np.sqrt(5000) + 1e-9).all()


def test_cloning_inflates_c_hat_and_the_correction_restores_size_and_coverage():
    null = TRIAL | {"truth": {"Phi": 0.7, "p": 0.6}, "clones": 4, "replicates": 2000, "true_model": "H0"}
    results = cmrcore.study(**null, vary={"chat": [1, "gof"]})
    assert results.summary.query("quantity == 'chat'")["estimate"].tolist() == pytest.approx([4, 4], abs=0.12)
    inflated = stats.chi2.sf(stats.chi2.isf(0.05, 1) / 4, 1)
    assert results.summary.query("test == 'effect'")["estimate"].tolist() == pytest.approx(
        [inflated, inflated, 0.05], abs=0.03
    )
    coverage = results.estimates.query(
        "model == 'H0' and parameter == 'p' and group == 'control' and time == 3"
    )
    assert coverage["coverage"].tolist() == pytest.approx([1 - inflated, 0.95], abs=0.03)
    rss = results.summary.query("case == 2 and quantity == 'rss'").set_index("criterion")["estimate"]
    assert rss["MINRSS"] <= rss["TRUERSS"] < rss["QAIC"] < rss["AIC"]
    true = results.estimates.query("case == 2 and model == 'H0'").dropna(subset="bias")
    assert rss["TRUERSS"] == pytest.approx(
        ((true["bias"] ** 2 + true["sd"] ** 2 * 1999 / 2000) / true["truth"] ** 2).sum()
    )


def test_closed_forms_and_the_general_engine_give_one_study():
    design = TRIAL | {"occasions": 4, "heterogeneity": {"p": 0.3}, "replicates": 6, "chat": "gof"}
    closed = cmrcore.study(**design)
    general = cmrcore.study(**design | {"models": [*design["models"], {"name": "poor", "p": "~0"}]})
    both = closed.summary.merge(general.summary, on=["quantity", "criterion", "model", "test", "method"])
    assert len(both) == len(closed.summary)
    assert both["estimate_x"].tolist() == pytest.approx(both["estimate_y"].tolist(), rel=1e-4)
    both = closed.estimates.merge(general.estimates, on=["model", "parameter", "group", "time"]).dropna(
        subset="se_y"
    )
    assert len(both) == 7 * 2 * 4
    assert both[["bias_x", "se_x"]].to_numpy() == pytest.approx(both[["bias_y", "se_y"]].to_numpy(), abs=1e-5)


def test_a_study_shows_that_heterogeneity_biases_abundance_low():
    truth = {"Phi": 0.8, "p": 0.5, "pent": 0.15, "N": 2000}
    results = cmrcore.study(
        family="popan",
        occasions=5,
        truth=truth,
        models=[{}],
        replicates=10,
        vary={"heterogeneity.p": [0, 1.5]},
    )
    sound, uneven = results.estimates.query("parameter == 'N'").to_dict("records")
    assert abs(sound["bias"]) < 4 * sound["bias_mce"] < 100 < -uneven["bias"]


def test_replicates_without_estimates_are_counted():
    results = cmrcore.study(**TRIAL | {"releases": 4, "true_model": "H4phi", "replicates": 200})
    rss = one(results.summary, "criterion == 'TRUERSS'")
    assert (
        0
        < rss["failed"]
        == 200 - rss["replicates"]
        == one(results.failures, "model == 'H4phi'")["replicates"]
    )
    assert "without an estimate" in results.warnings[0]


def test_replicates_that_cannot_be_analysed_are_counted_with_the_reason():
    design = {"occasions": 4, "releases": 2, "truth": {"Phi": 0.7, "p": 0.5}, "models": [{}], "chat": "gof"}
    results = cmrcore.study(**design, replicates=15)
    failure = one(results.failures, "reason.str.contains('no degrees of freedom')")
    assert 0 < failure["replicates"] == one(results.summary, "quantity == 'chat_used'")["failed"]
    with pytest.raises(cmrcore.InputError, match="every replicate failed"):
        cmrcore.study(**design | {"occasions": 2}, replicates=2)


def test_factors_are_crossed_and_pooled_whatever_the_jobs():
    design = TRIAL | {"truth": {"Phi": "rate", "p": 0.6}, "replicates": 1500, "pool_by": ["site"]}
    design["vary"] = {
        "site": {"poor": {"rate": 0.4}, "rich": {"rate": 0.8, "truth.p": 0.9}},
        "releases": [50, 100],
    }
    results = cmrcore.study(**design, jobs=1)
    truths = results.estimates.query("model == 'H0' and group == 'control' and time == 2")
    assert truths["truth"].tolist() == [0.4, 0.6] * 2 + [0.8, 0.9] * 2
    cases = results.summary.query("quantity == 'chat' and site == 'rich'")
    pooled = one(results.pooled, "quantity == 'chat' and site == 'rich'")
    assert cases["releases"].tolist() == [50, 100]
    assert [pooled["estimate"], pooled["mce"]] == pytest.approx(
        [cases["estimate"].mean(), np.hypot(*cases["mce"]) / 2]
    )
    again = cmrcore.study(**design, jobs=2)
    assert all(table.equals(again.tables[name]) for name, table in results.tables.items())


@pytest.mark.parametrize(
    ("function", "change", "words"),
    [
        (cmrcore.power, {"clones": 2}, "clones: .*cmr study"),
        (cmrcore.power, {"chat": "gof"}, "chat: .*cmr study"),
        (
            cmrcore.study,
            {"models": [{"Phi": "~sex"}], "tests": []},
            r"models\[1\].Phi: there is no variable 'sex'",
        ),
        (cmrcore.study, {"true_model": "H9p"}, "true_model: there is no model"),
        (cmrcore.study, {"tests": [{"type": "lrt", "reduced": "H2p", "general": "H0"}]}, "not nested"),
        (cmrcore.study, {"pool_by": ["scale"]}, "pool_by: 'scale' is not under vary"),
        (
            cmrcore.study,
            {"vary": {"scale": list(range(1, 200)), "seed": list(range(200))}},
            "vary: .*past the limit",
        ),
    ],
)
def test_a_bad_design_is_refused_by_key(function, change, words):
    with pytest.raises(cmrcore.InputError, match=words):
        function(**TRIAL | change)


def test_abundance_and_entries_are_followed():
    design = {"family": "popan", "likelihood": "conditional", "occasions": 4, "intervals": [1, 2, 1]}
    design |= {"groups": 2, "truth": {"Phi": 0.8, "p": 0.5, "pent": 0.2, "N": {"1": 500, "2": 1000}}}
    design |= {"losses": 0.1, "models": [{"Phi": "~1"}]}
    expected = cmrcore.power(**design).estimates.query("parameter in ['N_t', 'B']")
    assert expected["truth"].tolist()[:2] == pytest.approx([200, 200 * 0.95 * 0.8 + 100])
    assert len(expected) == 14
    assert expected["bias"].abs().max() < 1e-2
    found = cmrcore.study(**design, replicates=12).estimates.query("parameter in ['N_t', 'B']")
    assert (found["bias"].abs() < 4 * found["bias_mce"]).all()
    assert found["se"].to_numpy() == pytest.approx(expected["se"].to_numpy(), rel=0.2)


def test_the_size_of_the_selected_model_is_tallied_against_minrss():
    design = {"occasions": 4, "groups": 2, "releases": 100, "truth": {"Phi": 0.7, "p": 0.6}, "clones": 4}
    summary = cmrcore.study(**design, models=[{"sequence": "treatment-control"}], replicates=200).summary
    sizes = summary.query("quantity == 'size'").pivot(index="criterion", columns="method", values="estimate")
    assert sizes.sum(axis=1).tolist() == pytest.approx([1] * 4)
    chosen = summary.query("quantity == 'selection' and model == 'H0'").set_index("criterion")["estimate"]
    # Nearly always H0, the smallest model, has the least RSS.
    assert sizes["larger"].to_dict() == pytest.approx(
        (1 - chosen[sizes.index]).to_dict(), abs=1.001 - chosen["MINRSS"]
    )
    assert sizes["larger"]["AIC"] > max(0.5, sizes["larger"]["CAIC"])
