import numpy as np
import pytest
from scipy.special import expit

import cmrcore
from closed_twin import intervals, log_likelihood, trapped
from cmrcore.api import analysis_from_keywords
from cmrcore.data.frames import histories_from_frame
from cmrcore.design.assembly import build_design
from cmrcore.running.run import PreparedAnalysis
from engine import column, row, rows

BOTH = pytest.mark.parametrize("family", ["robust", "robust-huggins"])
LENGTHS, GAPS = [3, 2, 1, 3, 2], [1, 2, 0.5, 1]
VOLES = trapped(np.random.default_rng(3), 300, LENGTHS)
NEVER = {"fixed": 0}


def fit(frame, family, lengths=LENGTHS, gaps=GAPS, **settings):
    return cmrcore.fit(
        frame, family=family, encounters="live", intervals=intervals(lengths, gaps), **settings
    )


@BOTH
def test_the_likelihood_is_the_papers_with_losses_dots_and_covariates(family):
    rng, conditional = np.random.default_rng(4), family == "robust-huggins"
    frame = VOLES.assign(freq=np.where(rng.random(len(VOLES)) < 0.15, -1, 1), x=rng.normal(size=len(VOLES)))
    dotted = rng.random(len(frame)) < (0.3 if conditional else 1)
    frame["ch"] = np.where(dotted, frame["ch"].str[:7] + "." + frame["ch"].str[8:], frame["ch"])
    frame = frame[frame["ch"].str.contains("1")]
    results = fit(frame, family, S="~x", p="~Time" + " + x" * conditional, c="~Time", starts=1)
    s, leave, stay, p, c = (
        column(results.beta, parameter=name) for name in ("S", "GammaDoublePrime", "GammaPrime", "p", "c")
    )

    def rates(animal):
        return {
            "S": expit(s[0] + s[1] * animal.x) ** np.array(GAPS),
            "leave": expit(leave * 4),
            "stay": expit(stay * 4),
            "p": [[expit(p[0] + p[1] * np.arange(3) + sum(p[2:]) * animal.x)]] * 5,
            "c": [[expit(c[0] + c[1] * np.arange(-1, 2))]] * 5,
        }

    f0 = column(results.real, parameter="f0") or None
    assert column(results.models, "neg2lnl") == pytest.approx(
        [-2 * log_likelihood(frame, LENGTHS, rates, f0)]
    )


@BOTH
def test_with_all_else_free_each_sessions_abundance_is_the_closed_estimate(family):
    frame = trapped(np.random.default_rng(5), 300, [3, 3, 3], c=0.4, leave=0.35, stay=0.35)
    random = {"formula": "~time", "share": True}
    shared = {"formula": "~session", "share": True}
    results = fit(frame, family, [3, 3, 3], [1, 1], S="~time", GammaDoublePrime=random, p=shared)
    for session in range(3):
        alone = frame.assign(ch=frame["ch"].str[3 * session : 3 * session + 3])
        closed = "huggins" if family == "robust-huggins" else "closed"
        size = row(cmrcore.fit(alone, family=closed, p={"share": True}).derived)
        found = row(results.derived, quantity="N_t", time=session + 1)
        assert [found["estimate"], found["se"]] == pytest.approx([size["estimate"], size["se"]], 1e-4)


@BOTH
@pytest.mark.parametrize(
    ("model", "lost"),
    [  # Kendall et al. (1997): what has to be constrained when survival varies with time.
        ({"GammaDoublePrime": NEVER, "GammaPrime": NEVER}, 0),
        ({"GammaDoublePrime": {"formula": "~time", "share": True}}, 1),
        ({"GammaDoublePrime": "~time", "GammaPrime": "~time"}, 2),
    ],
)
def test_the_last_survival_is_confounded_with_emigration(family, model, lost):
    results = fit(VOLES, family, S="~time", starts=1, **model)
    summary = row(results.models)
    assert summary["n_columns"] - summary["npar"] == lost
    assert (column(results.real, "status", parameter="S")[-1] == "confounded") == bool(lost)


def test_an_unidentified_first_session_borrows_nothing_from_later_ones():
    frame = trapped(np.random.default_rng(6), 300, [2, 2, 2], leave=0)
    model = {"GammaDoublePrime": NEVER, "GammaPrime": NEVER, "p": "~session:time", "starts": 1}
    results = fit(frame, "robust-huggins", [2, 2, 2], [1, 1], **model)
    assert column(results.derived, "status") == ["confounded", "ok", "ok"]


def test_cohorts_and_ages_count_sessions():
    frame = trapped(np.random.default_rng(7), 400, [2] * 4)
    real = fit(frame, "robust-huggins", [2] * 4, [1] * 3, S="~age", GammaPrime="~cohort", starts=1).real
    assert rows(real, parameter="S")[["time", "age"]].to_numpy().tolist() == [
        [1, 0], [2, 0], [2, 1], [3, 0], [3, 1], [3, 2],
    ]  # fmt: skip
    assert rows(real, parameter="GammaPrime")[["cohort", "time"]].to_numpy().tolist() == [
        [1, 2],
        [1, 3],
        [2, 3],
    ]


@BOTH
def test_two_sessions_have_no_gamma_prime(family):
    frame = trapped(np.random.default_rng(8), 200, [3, 3])
    results = fit(frame, family, [3, 3], [1], GammaDoublePrime=NEVER)
    assert "GammaPrime" not in set(results.real["parameter"])
    assert set(results.derived["status"]) == {"ok"}


@BOTH
def test_a_session_that_was_not_sampled_has_no_abundance(family):
    frame = VOLES.assign(ch=VOLES["ch"].str[:3] + ".." + VOLES["ch"].str[5:])
    sizes = fit(frame, family, starts=1).derived
    assert list(sizes["status"]) == ["ok", "confounded", "ok", "ok", "ok"]
    assert np.isnan(sizes["estimate"][1])


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, "zeros in `intervals`.*family cjs"),
        ({"intervals": [0] * 10}, "only one session.*family closed"),
        ({"intervals": intervals(LENGTHS, GAPS), "p": "~x"}, "Use family robust-huggins"),
    ],
)
def test_what_is_no_robust_design_is_refused(settings, said):
    with pytest.raises(cmrcore.InputError, match=said):
        cmrcore.fit(VOLES.assign(x=VOLES.index * 0.1), family="robust", **settings)


@BOTH
def test_a_class_is_drawn_anew_in_each_session_and_the_shyer_comes_first(family):
    rng, lengths = np.random.default_rng(9), [5, 5, 5]
    rates = np.where(rng.random(500) < 0.4, 0.7, 0.2)
    frame = trapped(rng, 500, lengths, p=rates, c=rates).value_counts("ch").reset_index(name="freq")
    start = {"(Intercept)": -1.0, "mixture2": 2.0, "session2": 2.0, "mixture2:session2": -4.0}
    p = {"formula": "~mixture * session", "share": True, "start": start}
    results = fit(frame, family, lengths, [1, 1], mixtures=2, pi="~session", p=p, starts=1)
    s, leave, stay, pi = (
        np.array(column(results.real, parameter=name))
        for name in ("S", "GammaDoublePrime", "GammaPrime", "pi")
    )
    capture = np.reshape(column(results.real, parameter="p"), (2, 3, 5)).swapaxes(0, 1)
    found = {"S": s, "leave": leave, "stay": [0, *stay], "pi": np.c_[pi, 1 - pi], "p": capture, "c": capture}
    f0 = column(results.real, parameter="f0") or None
    height = log_likelihood(frame, lengths, lambda animal: found, f0)
    assert column(results.models, "neg2lnl") == pytest.approx([-2 * height])
    assert (capture[:, 0] < capture[:, 1]).all()


@pytest.mark.parametrize(
    ("columns", "formula"),
    [({"w1": 1, "w2": 0}, "~I(session == 1)"), ({"w11": 0, "w12": 1, "w21": 0, "w22": 1}, "~I(time == 2)")],
)
def test_a_covariate_follows_the_session_or_its_occasions(columns, formula):
    frame = trapped(np.random.default_rng(10), 200, [2, 2])
    varying, plain = (
        row(fit(data, "robust-huggins", [2, 2], [1], p={"formula": p, "share": True}, starts=1).models)
        for data, p in [(frame.assign(**columns), "~w"), (frame, formula)]
    )
    assert varying["neg2lnl"] == pytest.approx(plain["neg2lnl"])


def test_sessions_at_awkward_times_can_be_summed_and_simulated():
    voles = trapped(np.random.default_rng(5), 200, [3, 3, 3])
    results = fit(voles, "robust-huggins", [3, 3, 3], [35 / 31, 56 / 30], derive={"twice": "2 * N_t"})
    sizes = column(results.derived, quantity="N_t")
    assert column(results.derived, quantity="twice") == pytest.approx(2 * np.array(sizes))
    assert cmrcore.simulate(results).times[3] == pytest.approx(1 + 35 / 31)


@pytest.mark.parametrize(("parameter", "doubts"), [("p", 1), ("S", 0)])
def test_an_effect_on_capture_for_life_is_doubted(parameter, doubts):
    settings = {"family": "robust", "intervals": intervals(LENGTHS, GAPS), parameter: "~(1 | animal)"}
    histories = histories_from_frame(VOLES[:40], encounters="live")
    prepared = PreparedAnalysis.of(histories, analysis_from_keywords(settings), {})
    design = build_design(prepared.models[0], prepared.variables)
    assert len(list(design.family.doubts(design, design.start))) == doubts


@BOTH
def test_a_bootstrap_that_would_halve_the_errors_of_abundance_is_refused(family):
    with pytest.raises(cmrcore.InputError, match="keeps their number"):
        fit(VOLES, family, ci="bootstrap")
