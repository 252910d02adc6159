import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import cmrcore
from closed_twin import log_likelihood, trapped
from cmrcore.running.saved import merge_results
from engine import column, counted, row

BOTH = pytest.mark.parametrize("family", ["closed", "huggins"])
MICE = trapped(np.random.default_rng(1), 150, [5], p=0.25, c=0.4)
TWO = counted({"11": 20, "10": 40, "01": 30})
M0, MT = ({"formula": formula, "share": True} for formula in ("~1", "~time"))


def fit(frame, family, **settings):
    return cmrcore.fit(frame, family=family, encounters="live", **settings)


def test_huggins_with_two_occasions_is_lincoln_and_petersen():
    size = row(fit(TWO, "huggins", p=MT).derived, quantity="N")
    assert size["estimate"] == pytest.approx(60 * 50 / 20)
    assert size["se"] ** 2 == pytest.approx(60 * 50 * 40 * 30 / 20**3)  # Sekar and Deming (1949)
    spread = math.exp(1.96 * math.sqrt(math.log(1 + (size["se"] / 60) ** 2)))
    assert [size["lcl"], size["ucl"]] == pytest.approx([90 + 60 / spread, 90 + 60 * spread])


def test_two_removals_give_the_estimate_of_seber_and_le_cren():
    results = fit(counted({"10": -79, "01": -28}), "huggins")
    assert column(results.derived) == pytest.approx([79**2 / (79 - 28)])
    assert column(results.models, "npar") == [1]


@BOTH
def test_the_likelihood_is_the_papers_with_losses_and_dots(family):
    rng = np.random.default_rng(2)
    frame = MICE.assign(freq=np.where(rng.random(len(MICE)) < 0.15, -1, 1), x=rng.normal(size=len(MICE)))
    dotted = rng.random(len(frame)) < (0.3 if family == "huggins" else 1)
    frame["ch"] = np.where(dotted, frame["ch"].str[:2] + "." + frame["ch"].str[3:], frame["ch"])
    frame = frame[frame["ch"].str.contains("1")]
    results = fit(frame, family, p={"formula": "~Time + c" + " + x" * (family == "huggins"), "share": True})
    beta = column(results.beta, parameter="p")

    def rates(animal):
        level = beta[0] + beta[1] * np.arange(5) + sum(beta[3:]) * animal.x
        return {"p": [[expit(level)]], "c": [[expit(level - beta[1] + beta[2])]]}

    f0 = column(results.real, parameter="f0") or None
    assert column(results.models, "neg2lnl") == pytest.approx([-2 * log_likelihood(frame, [5], rates, f0)])


def test_the_profile_interval_of_n_is_that_of_darrochs_likelihood():
    results, seen = fit(MICE, "closed", p=MT, ci="profile"), len(MICE)
    caught = np.array([[*map(int, text)] for text in MICE["ch"]]).sum(axis=0)

    def height(n):
        binomials = caught @ np.log(caught / n) + (n - caught) @ np.log(1 - caught / n)
        return math.lgamma(n + 1) - math.lgamma(n - seen + 1) + binomials

    size = row(results.derived)
    assert -2 * height(size["estimate"]) == pytest.approx(row(results.models)["neg2lnl"])
    ends = [
        brentq(lambda n: 2 * (height(size["estimate"]) - height(n)) - 1.96**2, size["estimate"], far)
        for far in (seen, 1000)
    ]
    assert [size["lcl"], size["ucl"]] == pytest.approx(ends, abs=0.02)


@BOTH
def test_groups_with_nothing_in_common_are_separate_studies(family):
    frame = MICE.assign(sex=np.where(MICE.index % 3, "F", "M"))
    together = fit(frame, family, p="~sex", c="~sex", **({"f0": "~sex"} if family == "closed" else {}))
    apart = [fit(part.drop(columns="sex"), family) for _, part in frame.groupby("sex")]
    for name in ("neg2lnl", "deviance", "deviance_df", "npar", "ess"):
        assert row(together.models)[name] == pytest.approx(sum(row(part.models)[name] for part in apart))
    for name in ("estimate", "se"):
        assert column(together.derived, name) == pytest.approx([row(p.derived)[name] for p in apart], 1e-4)


@BOTH
@pytest.mark.parametrize("model", [{"p": "~time", "c": "~time"}, {"p": "~time", "c": "~1"}])
def test_a_free_last_p_leaves_no_estimate_of_n(family, model):
    with pytest.warns(cmrcore.CmrWarning, match="population size has no estimate.*cannot identify"):
        results = fit(MICE, family, **model)
    size, summary = row(results.derived), row(results.models)
    assert size["status"] == "confounded"
    assert np.isnan(size[["estimate", "se", "lcl", "ucl"]].to_numpy(float)).all()
    assert summary["npar"] == summary["n_columns"] - 1


@BOTH
def test_without_recaptures_n_runs_to_infinity(family):
    with pytest.warns(cmrcore.CmrWarning, match="runs to infinity"):
        size = row(fit(counted({"100": 12, "010": 9, "001": 14}), family, p=M0).derived)
    assert size["status"] == "boundary"
    assert np.isnan(size["estimate"])
    assert 35 < size["lcl"] < 1000


@BOTH
def test_where_every_animal_must_be_caught_n_is_those_seen(family):
    results = fit(MICE, family, p={"formula": "~1", "fix": [{"where": "time == 5", "value": 1}]})
    assert column(results.derived) == pytest.approx([len(MICE)])


def test_a_fixed_f0_is_the_number_never_caught():
    results = fit(TWO, "closed", p=M0, f0={"fixed": 10})
    assert column(results.derived) == [100]
    assert column(results.real, parameter="p") == pytest.approx([110 / 200] * 2)


@BOTH
def test_n_is_averaged_unless_the_weight_is_on_models_that_cannot_identify_it(family):
    results = fit(MICE, family, models=[{"p": M0}, {"p": "~1"}])
    sizes, averaged = results.derived.merge(results.models, on="model"), row(results.averaged, quantity="N")
    assert averaged["estimate"] == pytest.approx(sizes["estimate"] @ sizes["weight"])
    assert len(MICE) < averaged["lcl"] < averaged["estimate"]
    unknown = row(fit(MICE, family, models=[{"p": M0}, {"p": "~time"}]).averaged, quantity="N")
    assert (unknown["status"], np.isnan(unknown["estimate"])) == ("confounded", True)


def test_the_two_likelihoods_are_never_merged():
    with pytest.raises(cmrcore.InputError, match=r"closed .* and huggins .* likelihoods of different things"):
        merge_results([fit(MICE, family) for family in ("closed", "huggins")])


@pytest.mark.parametrize(
    ("frame", "settings", "said"),
    [
        (MICE.assign(x=MICE.index * 0.1), {"p": "~x"}, "Use family huggins"),
        (MICE.assign(x=MICE.index * 0.1), {"mixtures": 2, "pi": "~x"}, "Use family huggins"),
        (counted({"11.": 3, "101": 4, "010": 2}), {}, "dots differ.*Use family huggins"),
        (TWO.assign(injected=[True, False, False]), {}, "row 1: this animal was injected"),
        (MICE, {"intervals": [0, 1, 0, 0]}, "robust, robust-huggins"),
        (MICE, {"p": "~age"}, "cannot depend on age"),
    ],
)
def test_what_the_full_likelihood_cannot_take_is_refused(frame, settings, said):
    with pytest.raises(cmrcore.InputError, match=said):
        fit(frame, "closed", **settings)


def test_groups_that_share_f0_by_default_are_warned_of():
    mice = MICE.assign(sex=np.resize(["F", "M"], len(MICE)))
    for stated, warned in (({}, True), ({"f0": "~1"}, False)):
        results = fit(mice, "closed", groups=["sex"], **stated)
        assert any("f0: ~group" in text for text in results.warnings) == warned


def test_a_long_break_is_warned_of():
    for pause, warned in ((30, True), (3, False)):
        results = fit(MICE, "huggins", intervals=[1, pause, 1, 1])
        assert any("after occasion 2" in text for text in results.warnings) == warned
