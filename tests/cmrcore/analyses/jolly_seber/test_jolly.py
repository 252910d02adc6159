import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrcore import InputError, jolly
from cmrcore.analyses.jolly_seber.comparisons import Fitted, Terms, compare
from cmrcore.analyses.jolly_seber.totals import totals_of_histories
from cmrcore.data.frames import histories_from_frame
from jolly_errors import POPULATIONS, simulate, study

# Cutthroat trout, with the estimates of program JOLLY below.
TROUT = pd.DataFrame(
    {
        "n": [89, 352, 292, 233, 259, 370, 290, 134, 140],
        "m": [0, 22, 94, 41, 58, 99, 91, 52, 18],
        "R": [89, 352, 292, 233, 259, 370, 290, 134, 140],
        "r": [26, 96, 51, 46, 100, 99, 44, 13, 0],
        "z": [0, 4, 6, 16, 4, 5, 13, 5, 0],
    }
)


def simulated(name, seed=3):
    return simulate(POPULATIONS[name], np.random.default_rng(seed))[0]


def frame(**counts):
    return pd.DataFrame({"ch": [name[1:] for name in counts], "freq": list(counts.values())})


def series(results, model, quantity, column="estimate"):
    table = results.jolly
    return table[column][(table["model"] == model) & (table["quantity"] == quantity)].to_numpy()


@pytest.fixture(scope="module")
def trout():
    return jolly(TROUT)


@pytest.fixture(scope="module")
def two_ages():
    data = simulated("two ages")
    [totals] = totals_of_histories(histories_from_frame(data), data["born_young"].to_numpy() == 1)
    return totals, jolly(data, young="born_young == 1")


@pytest.mark.parametrize(
    ("quantity", "column", "printed"),
    [
        ("M", "estimate", [36.56, 127.81, 120.66]),
        ("M", "se", [6.36, 13.35, 20.85]),
        ("N", "estimate", [561.07, 394.19, 672.25]),
        ("N", "se", [117.88, 44.17, 138.78]),
        ("Phi", "estimate", [0.4107, 0.3486, 0.3697]),
        ("Phi", "se", [0.0884, 0.0445, 0.0709]),
        ("B", "estimate", [198.62, 526.51, 154.77]),
    ],
)
def test_model_a_is_that_of_program_jolly(trout, quantity, column, printed):
    rounding = 5e-5 if quantity == "Phi" else 5e-3
    assert series(trout, "A", quantity, column)[:3] == pytest.approx(printed, abs=rounding)


def test_unadjusted_model_a_is_the_maximum_likelihood_estimate():
    data, intervals = simulated("open"), [1, 2, 0.5, 1, 1, 3]
    closed = jolly(data, bias_adjustment=False, intervals=intervals)
    real = cmrcore.fit(data, Phi="~time", p="~time", data={"intervals": intervals}).real
    for name in ("Phi", "p"):
        assert series(closed, "A", name) == pytest.approx(
            real["estimate"][real["parameter"] == name][:5], 1e-5
        )


@pytest.mark.parametrize(
    ("model", "phi", "p"), [("B", "~1", "~time"), ("C", "~time", "~1"), ("D", "~1", "~1")]
)
def test_the_totals_give_the_fit_to_the_histories(model, phi, p):
    data, intervals = simulated("open"), [1, 2, 0.5, 1, 1, 1]
    results = jolly(data, intervals=intervals)
    real = cmrcore.fit(data, Phi=phi, p=p, data={"intervals": intervals}).real
    for column in ("estimate", "se"):
        found = np.concatenate([series(results, model, name, column) for name in ("Phi", "p")])
        assert found == pytest.approx(real[column].to_numpy(), rel=1e-4)


def test_the_closed_populations_by_their_formulas():
    results = jolly(
        frame(h111=20, h110=30, h101=10, h100=40, h011=15, h010=35, h001=25), bias_adjustment=False
    )
    # No entries: 100 are caught at time 1, 60 of them come back, and 75 others turn up later.
    assert series(results, "A_death_only", "N")[0] == pytest.approx(100 + 100 * 75 / 60)
    # No deaths: 150 marks are at large at time 3, when 45 of the 70 caught are marked.
    assert series(results, "A_birth_only", "N") == pytest.approx([100 * 100 / 50, 70 * 150 / 45])


def test_a2_agrees_with_its_closed_form(two_ages):
    t, results = two_ages
    M = (t.m + t.R * t.z / np.maximum(t.r, 1))[:-1]
    adult = M[1:] * (t.r / (t.m + t.z)[np.r_[1:7, 6]] / t.R)[:-2]
    young = M[1:] * (t.r_young / (t.m + t.z)[np.r_[1:7, 6]] / t.R_young)[:-2]
    assert series(results, "A2", "M") == pytest.approx(M[1:], 1e-5)
    assert series(results, "A2", "Phi") == pytest.approx(adult, 1e-5)
    assert series(results, "A2", "Phi_young") == pytest.approx(young, 1e-5)
    assert series(results, "A2", "N") == pytest.approx((t.n[1:-1] / t.m[1:-1]) * M[1:], 1e-5)
    # Seber's variance of M, which the general method must reproduce here.
    uncaught, inner = (M - t.m[:-1])[1:], slice(1, -1)
    variance = uncaught * (uncaught + t.R[inner]) * (1 / t.r[inner] - 1 / t.R[inner])
    assert series(results, "A2", "M", "se") == pytest.approx(np.sqrt(variance), 1e-4)


def two_age_rates(results, model):
    adult, young = (series(results, model, name)[0] for name in ("Phi", "Phi_young"))
    p = np.append(np.nan, series(results, model, "p"))
    chi, chi_young = np.ones((2, len(p)))
    for i in reversed(range(len(p) - 1)):
        chi[i], chi_young[i] = 1 - np.array([adult, young]) * (1 - (1 - p[i + 1]) * chi[i + 1])
    return adult, young, p, chi, chi_young


def test_b2_solves_equations_13_to_15(two_ages):
    t, results = two_ages
    adult, young, p, chi, chi_young = two_age_rates(results, "B2")
    q, gone, gone_young = 1 - p, t.R - t.r, t.R_young - t.r_young
    eq13 = np.sum(((t.z / q - t.m * (1 - chi) / p) / chi)[1:-1])
    own = np.append(0, (t.m * q / p - t.z)[1:]) + gone
    eq14 = (young / adult * gone_young / chi_young + own / chi)[:-1] - ((t.m / p - t.z / q) / (adult * chi))[
        1:
    ]
    eq15 = np.sum((t.R_young - gone_young / chi_young)[:-1])
    assert [eq13, *eq14, eq15] == pytest.approx([0] * 8, abs=0.01)  # their terms are in the hundreds


def test_d2_solves_equations_23_to_25(two_ages):
    t, results = two_ages
    adult, young, p, chi, chi_young = two_age_rates(results, "D2")
    delta, q = np.zeros(len(p)), 1 - p[1]
    for i in reversed(range(len(p) - 1)):
        delta[i] = 1 - chi[i] + adult * q * delta[i + 1]
    gone, gone_young = (t.R - t.r) / chi, (t.R_young - t.r_young) / chi_young
    # The scan of equation 23 has lost the young's survival from the ratio before its last term.
    eq23 = np.sum((t.r + t.r_young + t.z - delta * (gone + young / adult * gone_young))[:-1])
    eq24, eq25 = np.sum((t.R - gone)[:-1]), np.sum((t.R_young - gone_young)[:-1])
    assert [eq23, eq24, eq25] == pytest.approx([0, 0, 0], abs=0.01)


def test_equations_11_and_12(two_ages):
    t, results = two_ages
    observed, trials = (
        np.r_[t.r[:-1], t.r_young[:-1], t.m[1:-1]],
        np.r_[t.R[:-1], t.R_young[:-1], (t.m + t.z)[1:-1]],
    )

    def chances(model):
        _, _, p, chi, chi_young = two_age_rates(results, model)
        return np.r_[1 - chi[:-1], 1 - chi_young[:-1], (p / (1 - (1 - p) * chi))[1:-1]]

    b2, d2 = chances("B2"), chances("D2")
    eq11 = np.sum((observed - trials * b2) ** 2 / (trials * b2 * (1 - b2)))
    eq12 = -2 * np.sum(observed * np.log(d2 / b2) + (trials - observed) * np.log((1 - d2) / (1 - b2)))
    tests = results.tests.set_index(["test", "method"])[["statistic", "df"]]
    assert tests.loc["B2 vs A2", "chisq"].tolist() == pytest.approx([eq11, 2 * 7 - 5])
    assert tests.loc["D2 vs B2", "lrt"].tolist() == pytest.approx([eq12, 7 - 2])


def test_the_fit_of_a_reduced_model_adds_two_tests():
    data = simulated("open")
    tests = jolly(data).tests.set_index(["test", "method"])[["statistic", "df"]]
    gof = cmrcore.fit_tests(data, permutations=0).gof
    total = gof[gof["test"] == "total"].iloc[0][["statistic", "df"]].to_numpy(float)
    assert tests.loc["fit of D", "lrt"].to_numpy() == pytest.approx(
        total + tests.loc["D vs A", "lrt"].to_numpy()
    )


def test_pooling_joins_small_expectations_and_loses_their_df():
    trials, observed = np.array([4.0, 6, 40, 2]), np.array([3.0, 1, 20, 2])
    reduced = Fitted([Terms(trials, observed, trials * 0.25)], 1)
    statistic, df, *_ = compare(reduced, reduced.saturated())["chisq_pooled"]
    assert (statistic, df) == pytest.approx((1.5**2 / 1.875 + 11.5**2 / 7.875, 1))


@pytest.mark.parametrize("name", POPULATIONS)
def test_standard_errors_match_the_errors_of_simulated_studies(name):
    errors, _ = study(POPULATIONS[name], replicates=25, seed=2)
    counts = errors[errors.index.isin(["M", "U", "N", "B"], level="quantity")]
    # 25 studies of 5 or 6 occasions give each ratio to about 10%.
    assert counts["ratio"].between(0.75, 1.33).all()
    assert counts["coverage"].mean() == pytest.approx(0.95, abs=0.04)


def test_groups_are_estimated_apart_and_their_tests_added():
    parts = [simulated("open", seed).assign(site=site) for seed, site in enumerate("ab")]
    both, each = jolly(pd.concat(parts), groups=["site"]), [jolly(part) for part in parts]
    assert both.jolly["estimate"].tolist() == pytest.approx(
        pd.concat(r.jolly for r in each)["estimate"].tolist()
    )
    assert both.tests["statistic"][0] == pytest.approx(sum(r.tests["statistic"][0] for r in each))
    assert both.jolly["site"].unique().tolist() == ["a", "b"]


def test_survival_above_one_is_warned_of():
    results = jolly(frame(h111=2, h110=18, h101=30, h100=50, h011=3, h010=27), bias_adjustment=False)
    assert series(results, "A", "Phi") == pytest.approx([3.2])
    assert any("Survival above 1" in text for text in results.warnings)
    assert series(results, "C", "Phi", "status")[0] == "boundary"


def test_abundance_without_marked_captures_is_no_estimate():
    results = jolly(
        frame(h1010=20, h1000=40, h0100=30, h0110=10, h0011=10, h0010=20, h0101=5, h1001=4, h0001=9)
    )
    for model in "AB":
        assert np.isnan(series(results, model, "N")[0])
        assert np.isnan(series(results, model, "B")[0])
        assert np.isfinite(series(results, model, "N")[1])
    assert any("No estimate" in text for text in results.warnings)


def test_an_occasion_without_captures_has_no_abundance():
    results = jolly(
        frame(h10110=20, h10000=40, h10100=30, h00110=10, h00011=10, h00010=20, h10011=5, h00101=6)
    )
    assert np.isnan([series(results, model, "N")[0] for model in "AB"]).all()


@pytest.mark.parametrize(
    ("data", "keys", "said"),
    [
        (TROUT.assign(z=[0, 4, 7, 16, 4, 5, 13, 5, 0]), {}, r"row 2: .* m \+ z must equal"),
        (TROUT.assign(n=20), {}, "cannot exceed n"),
        (TROUT.assign(R=np.nan), {}, "must be given"),
        (TROUT.drop(columns="R"), {}, "letter case"),
        (TROUT, {"young": "TRUE"}, "need capture histories"),
        (TROUT, {"intervals": [1, 2]}, "need 8"),
        (frame(h11=5, h10=5), {}, "3 occasions"),
        (frame(h100=5, h010=5), {}, "caught twice"),
        (pd.DataFrame({"ch": ["101", "1.1"]}), {}, "dot"),
        (frame(h111=5), {"young": "cohort > 5"}, "no animal satisfies"),
    ],
)
def test_bad_input_is_refused(data, keys, said):
    with pytest.raises(InputError, match=said):
        jolly(data, **keys)


def test_an_m_array_is_warned_of():
    def warned(data):
        return any("each release counts as a new animal" in text for text in jolly(data).warnings)

    assert warned(frame(h110=-50, h101=-10, h100=40, h011=-35, h010=65))
    assert not warned(frame(h110=50, h101=10, h100=40, h011=35, h010=65))


@pytest.mark.parametrize(("model", "formulas"), [("A", {"Phi": "~time"}), ("B", {"Phi": "~1"})])
def test_covariances_and_means_are_those_of_the_fitted_model(model, formulas):
    data = simulated("open")
    closed, fitted = jolly(data, bias_adjustment=False), cmrcore.fit(data, p="~time", **formulas)
    real = fitted.real[fitted.real["status"] == "ok"]
    index = dict(zip(real["parameter"] + real["time"].map(":{:g}".format), real["index"], strict=True))
    theirs = fitted.real_vcov.set_index(["row", "col"])["value"]
    ours = closed.jolly_vcov[closed.jolly_vcov["model"] == model]
    assert set(ours["row"]) == set(index)
    expected = [theirs[index[row], index[col]] for row, col in zip(ours["row"], ours["col"], strict=True)]
    assert ours["value"].tolist() == pytest.approx(expected, rel=1e-3, abs=1e-7)
    survival = real[real["parameter"] == "Phi"]
    variance = np.mean([theirs[row, col] for row in survival["index"] for col in survival["index"]])
    mean = closed.jolly_means.set_index(["model", "quantity"]).loc[model, "Phi"]
    assert [mean["estimate"], mean["se"] ** 2] == pytest.approx(
        [survival["estimate"].mean(), variance], rel=1e-3
    )


def test_the_first_part_of_a_test_is_jollys_statistic(trout):
    phi, p = series(trout, "D", "Phi")[0], series(trout, "D", "p")[0]
    chi = np.ones(9)
    for occasion in reversed(range(8)):
        chi[occasion] = 1 - phi * (1 - (1 - p) * chi[occasion + 1])
    R, r = TROUT["R"][:8], TROUT["r"][:8]
    test = trout.tests.set_index(["test", "method"]).loc["D vs A", "chisq"]
    assert test["T1"] == pytest.approx(((r - R * (1 - chi[:8])) ** 2 / (R * chi[:8] * (1 - chi[:8]))).sum())
    assert (trout.tests["T1"] + trout.tests["T2"]).tolist() == pytest.approx(
        trout.tests["statistic"].tolist()
    )
