"""Multistate and multievent models against plain matrix products, and against each other."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import cmrcore
import cmrformats
from cmrcli.shared_steps import fit_tests_of_input
from cmrcore.api import analysis_from_keywords
from cmrcore.data.frames import histories_from_frame
from cmrcore.design.assembly import build_design
from cmrcore.families.cjs import AS_CHAIN
from cmrcore.fitting.identifiability import irregular_point
from cmrcore.running.run import PreparedAnalysis
from cmrcore.settings.fit_tests import FitTests
from cmrformats.analysis_file import load_input
from engine import column, row, rows, simulated, study_of, with_sexes

STATES = "AB"
MOVES = np.array([[0.7, 0.3], [0.1, 0.9]])
TWO_SITES = {
    "states": ["A", "B", "dead"],
    "events": ["0", "A", "B"],
    "initial": ["pi", "_", 0],
    "transition": [[["S", 0, "_"], [0, "S", "_"], [0, 0, 1]], [["_", "Psi", 0], ["Psi", "_", 0], [0, 0, 1]]],
    "observation": [[["_", "p", 0], ["_", 0, "p"], [1, 0, 0]]],
}


def design_for(frame, settings):
    prepared = PreparedAnalysis.of(histories_from_frame(frame), analysis_from_keywords(settings), {})
    return build_design(prepared.models[0], prepared.variables)


def steps(history, survival, moves, capture, intervals, lost=False):
    """The first state, and one matrix for each later occasion. The last state is death."""
    first = next(at for at, code in enumerate(history) if code not in "0.")
    last = max(at for at, code in enumerate(history) if code not in "0.") if lost else len(history) - 1
    size, matrices = len(survival), []
    for occasion in range(first + 1, last + 1):
        lives, code = survival ** intervals[occasion - 1], history[occasion]
        transition = np.eye(size + 1)
        transition[:size] = np.column_stack([lives[:, None] * moves, 1 - lives])
        seen = np.append(capture, 0)
        event = {"0": 1 - seen, ".": 1 + 0 * seen}.get(code, seen * (np.arange(size + 1) == "ABC".find(code)))
        matrices.append(transition * event)
    return np.eye(size + 1)["ABC".index(history[first])], matrices


def chance(*arguments, **named):
    forward, matrices = steps(*arguments, **named)
    for matrix in matrices:
        forward = forward @ matrix
    return forward.sum()


def expected(survival=(0.8, 0.6), capture=(0.7, 0.4), intervals=(1, 1, 1)):
    """The histories of 1,000 animals marked in each state on each occasion."""
    texts = ["".join(codes) for codes in itertools.product("0" + STATES, repeat=len(intervals) + 1)][1:]
    counts = [1000 * chance(text, np.array(survival), MOVES, np.array(capture), intervals) for text in texts]
    return pd.DataFrame({"ch": texts, "freq": counts}).query("freq > 0")


def test_the_pass_equals_its_numpy_twin_with_dots_losses_and_covariates():
    rng = np.random.default_rng(0)
    texts = ["".join(codes) for codes in rng.choice(list("000ABC."), (300, 7))]
    frame = pd.DataFrame({"ch": texts, "freq": rng.choice([1, 2, -1], 300), "x": rng.normal(size=300)})
    frame, intervals = frame[frame["ch"].str.contains("[ABC]")], [1, 2, 0.5, 1, 3, 1]
    formulas = {"S": "~-1 + stratum + x", "p": "~-1 + stratum", "Psi": "~-1 + stratum:tostratum + x"}
    design = design_for(frame, {"family": "multistate", "intervals": intervals, **formulas})
    point = irregular_point(design, 0, 2)
    beta = dict(zip(design.terms, design.basis.to_reported @ point, strict=True))
    survival, capture = (np.array([beta[name, f"stratum{state}"] for state in "ABC"]) for name in "Sp")
    odds = np.array([[beta.get(("Psi", f"stratum{r}:tostratum{s}"), 0) for s in "ABC"] for r in "ABC"])
    total = 0
    for text, count, x in frame.itertuples(index=False):
        moves = softmax(odds + beta["Psi", "x"] * x * (1 - np.eye(3)), axis=1)
        rates = expit(survival + beta["S", "x"] * x), moves, expit(capture)
        total += abs(count) * np.log(chance(text, *rates, intervals, lost=count < 0))
    assert design.log_likelihood(point).value == pytest.approx(total, rel=1e-12)


def test_cjs_as_a_chain_equals_its_own_kernel():
    frame = with_sexes(simulated(1)).assign(x=lambda frame: np.sin(frame.index))
    prepared = study_of(frame, Phi="~time * sex + x + Age", p="~td + x", intervals=[1, 2, 1, 0.5, 1])
    tuned, general = (
        build_design(model, prepared.variables)
        for model in (prepared.models[0], replace(prepared.models[0], family=AS_CHAIN))
    )
    point = irregular_point(tuned, 0)
    for ours, theirs in zip(general.log_likelihood(point), tuned.log_likelihood(point), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-10, abs=1e-9)


def test_long_histories_do_not_underflow():
    frame = pd.DataFrame({"ch": ["A" + "U0" * 900, "B" + "0U" * 900, "U" + "A0" * 900]})
    structure = TWO_SITES | {
        "events": list("0ABU"),
        "observation": [[["_", "p", 0, "q"], ["_", 0, "p", "q"], [1, 0, 0, 0]]],
    }
    design = design_for(frame, {"family": "multievent", "structure": structure})
    value, gradient, _ = design.log_likelihood(design.start)
    assert -1e5 < value < -3 * 746  # each history's probability is below the smallest float
    assert design.log_likelihood(design.start + 1e-9 * gradient).value - value == pytest.approx(
        1e-9 * gradient @ gradient, 1e-3
    )


def test_expected_counts_give_the_rates_and_what_follows_from_them():
    results = cmrcore.fit(expected(), family="multistate")
    assert column(results.real, parameter="Psi", time=1) == pytest.approx([0.3, 0.1], abs=1e-5)
    assert column(results.derived, quantity="stationary") == pytest.approx([0.25, 0.75], abs=1e-5)
    assert row(results.models)[["starts", "starts_agreed"]].tolist() == [4, 4]


def test_life_expectancy_is_that_of_one_state_when_survival_is_alike():
    results = cmrcore.fit(expected((0.8, 0.8), intervals=(2, 2, 2)), family="multistate", intervals=[2, 2, 2])
    assert column(results.derived, quantity="life_expectancy") == pytest.approx(
        [-1 / np.log(0.8)] * 2, abs=1e-4
    )


def test_life_expectancy_where_all_survive_in_one_state():
    certain = {"formula": "~stratum", "fix": [{"where": "stratum == 'A'", "value": 1}]}
    results = cmrcore.fit(expected((1, 0.6)), family="multistate", S=certain)
    lifetimes = np.linalg.solve(np.eye(2) - [[1], [0.6]] * MOVES, [1, -0.4 / np.log(0.6)])
    assert column(results.derived, quantity="life_expectancy") == pytest.approx(lifetimes, abs=1e-3)


def test_derived_values_and_counts_are_chosen_by_state_and_never_summed_over_states():
    frame, lives = expected(), "life_expectancy[stratum == '{}']".format
    derive = {"N": "n[stratum == 'B'] / p[stratum == 'B']", "gain": f"{lives('A')} - {lives('B')}"}
    with pytest.warns(cmrcore.CmrWarning, match="gives no 'moves'.*Narrow it by stratum, tostratum"):
        results = cmrcore.fit(frame, family="multistate", derive=derive | {"moves": "sum(Psi[time == 1])"})
        assert "moves" not in set(
            cmrcore.fit(frame, family="multistate", Psi="~1", derive={"moves": "sum(Psi)"}).derived[
                "quantity"
            ]
        )
    caught = frame["freq"] @ (frame["ch"].str[2] == "B")
    assert row(results.derived, quantity="N", time=3)["estimate"] == pytest.approx(caught / 0.4, 1e-4)
    first, second = column(results.derived, quantity="life_expectancy")
    assert row(results.derived, quantity="gain")["estimate"] == pytest.approx(first - second)


def test_the_fit_tests_are_refused_where_an_event_leaves_the_state_in_doubt(tmp_path):
    frame = expected().assign(freq=lambda frame: frame["freq"].round()).query("freq > 0")
    settings = {"family": "multievent", "structure": TWO_SITES, "chat": "gof"}
    assert any("by the method 'gof'" in text for text in cmrcore.fit(frame, **settings).notices)
    settings["structure"] = TWO_SITES | {"observation": [[["_", "p", "q"], ["_", 0, "p"], [1, 0, 0]]]}
    with pytest.raises(cmrcore.InputError, match="the event B does not"):
        cmrcore.fit(frame, **settings)
    frame.to_csv(tmp_path / "birds.csv", index=False)
    (tmp_path / "birds.json").write_text(json.dumps(settings | {"data": {"path": "birds.csv"}}))
    with pytest.raises(cmrcore.InputError, match="the event B does not"):
        fit_tests_of_input(load_input(tmp_path / "birds.json"), FitTests())


def test_an_effect_for_each_animal_has_one_interval_and_no_expected_m_array():
    frame = cmrcore.simulate(occasions=4, releases=80, truth={"Phi": 0.8, "p": 0.6}, heterogeneity={"p": 1})
    results = cmrcore.fit(frame, family="pradel-lambda", p="~(1 | id)", residuals=True, starts=1)
    assert {"history_probabilities", "expected_marray"} & set(results.tables) == {"history_probabilities"}
    limits = row(results.beta, parameter="sigma")[["lcl", "ucl"]].to_numpy(float)
    assert limits**2 == pytest.approx(row(results.variance)[["lcl", "ucl"]].to_numpy(float))


def test_true_classes_must_be_in_the_order_that_a_fit_gives_them():
    truth = {"pi": 0.3, "Phi": 0.8, "p": "ifelse(mixture == 1, 0.8, 0.2)"}
    with pytest.raises(cmrcore.InputError, match="rising order of p"):
        cmrcore.power(occasions=5, releases=100, mixtures=2, truth=truth, models=[{"p": "~mixture"}])


def test_a_list_of_subtracted_moves_is_refused_where_its_order_is_in_doubt():
    settings = {"family": "multistate", "states": ["B", "A"]}
    with pytest.raises(cmrcore.InputError, match="could follow the order A, B or B, A"):
        cmrcore.fit(expected(), Psi={"subtract_stratum": ["B", "A"]}, **settings)
    results = cmrcore.fit(expected(), Psi={"subtract_stratum": {"A": "B"}}, **settings)
    assert column(results.real, parameter="Psi", time=1) == pytest.approx([0.7, 0.1], abs=1e-5)


def test_a_parameter_may_be_named_like_a_column_of_models():
    structure = TWO_SITES | {"initial": ["deviance", "_", 0]}
    found = row(cmrcore.fit(expected(), family="multievent", structure=structure).models)
    assert found["deviance_formula"] == "~1" and found["deviance"] > 0


def test_a_file_of_states_without_a_model_is_told_its_family(tmp_path):
    expected().to_csv(tmp_path / "birds.csv", index=False)
    with pytest.raises(cmrcore.InputError, match="Add --family multistate"):
        cmrformats.fit_file(tmp_path / "birds.csv")


def test_groups_that_begin_at_different_times_have_their_long_run_values():
    frame = pd.concat([expected().assign(site=site) for site in "xy"])
    results = cmrcore.fit(frame, family="multistate", groups=["site"], begin_times={"site": {"x": 1, "y": 3}})
    assert column(results.derived, quantity="stationary") == pytest.approx([0.25, 0.75] * 2, abs=1e-5)


def test_a_ratio_test_for_classes_is_called_rough():
    frame = cmrcore.simulate(occasions=6, releases=150, truth={"Phi": 0.9, "p": 0.5}, heterogeneity={"p": 2})
    test = {"type": "lrt", "reduced": "one", "general": "two"}
    models = [{"name": "one"}, {"name": "two", "p": "~mixture"}]
    results = cmrcore.fit(frame, mixtures=2, starts=1, models=models, tests=[test])
    assert any("is not chi-square" in text for text in results.warnings)


def test_another_symbol_for_not_seen_is_known_before_occasions_are_pooled():
    settings = {"family": "multievent", "select": {"occasions": [[1, 2], 3, 4]}}
    frame, events = expected(), {"events": ["X", "A", "B"]}
    plain = cmrcore.fit(frame, structure=TWO_SITES, **settings)
    other = cmrcore.fit(
        frame.assign(ch=frame["ch"].str.replace("0", "X")), structure=TWO_SITES | events, **settings
    )
    assert row(other.models)["neg2lnl"] == pytest.approx(row(plain.models)["neg2lnl"])


def test_ample_data_on_the_boundary_have_a_profile_limit():
    structure = TWO_SITES | {"events": list("0ABU")}
    told = [[1, 0, 0, 0], [0, "told", 0, "_"], [0, 0, "told", "_"]]
    structure["observation"] = [{"columns": list("0AB"), "matrix": TWO_SITES["observation"][0]}, told]
    frame = expected()
    results = cmrcore.fit(frame, family="multievent", structure=structure)
    captures = frame["freq"] @ frame["ch"].str.count("[AB]")
    limit = row(results.real, parameter="told", time=1, stratum="A")["lcl"]
    assert -2 * captures * np.log(limit) == pytest.approx(1.96**2, 1e-2)


def test_the_count_of_a_fully_time_dependent_model():
    """Of the last interval's 2 + 2 + 2 rates, only the four cells of the last m-array row can be told."""
    formulas = dict.fromkeys(("S", "p", "Psi"), "~stratum * time")
    results = cmrcore.fit(expected(), family="multistate", **formulas)
    assert row(results.models)[["npar", "n_columns"]].tolist() == [16, 18]
    assert set(rows(results.real, status="confounded").query("parameter != 'p'")["time"]) == {3}


def test_a_state_that_is_never_seen():
    fixed = {"formula": "~1", "fix": [{"where": "stratum == 'B'", "value": 0}]}
    frame = expected((0.8, 0.8), (0.7, 0), (1, 1, 1, 1, 1))
    frame = frame[~frame["ch"].str.contains("B")]
    results = cmrcore.fit(frame, family="multistate", states=["A", "B"], S="~1", p=fixed)
    assert column(results.real, parameter="Psi", time=1) == pytest.approx([0.3, 0.1], abs=1e-3)


def test_a_multievent_model_without_doubt_is_the_multistate_one():
    frame, shared = expected(intervals=(1, 2, 1)), {"S": "~stratum", "p": "~stratum", "intervals": [1, 2, 1]}
    known = cmrcore.fit(frame, family="multistate", **shared)
    events = cmrcore.fit(frame, family="multievent", structure=TWO_SITES, Psi="~stratum", **shared)
    assert row(events.models)["neg2lnl"] == pytest.approx(row(known.models)["neg2lnl"] + 2 * 8000 * np.log(2))
    for name in ("S", "p", "Psi"):
        assert column(events.real, "se", parameter=name) == pytest.approx(
            column(known.real, "se", parameter=name), 1e-4
        )


def test_decoded_states_equal_those_found_by_listing_every_sequence():
    results = cmrcore.fit(expected(), family="multistate", decode=True)
    start, matrices = steps("A0B0", np.array([0.8, 0.6]), MOVES, np.array([0.7, 0.4]), [1, 1, 1])
    joint = np.einsum("a,ab,bc,cd->abcd", start, *matrices)
    found = rows(results.tables["states"], history="A0B0")
    margins = [joint.sum(axis=tuple({0, 1, 2, 3} - {axis})) / joint.sum() for axis in range(4)]
    assert found["probability"].tolist() == pytest.approx(np.ravel(margins), abs=1e-5)
    likeliest = np.unravel_index(joint.argmax(), joint.shape)
    assert found.query("likeliest")["stratum"].tolist() == [TWO_SITES["states"][state] for state in likeliest]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"initial": ["pi", 0.5, 0]}, "structure.initial: the row cannot sum to 1"),
        (
            {"transition": [[["S", 0, "_"], [0, 0.5, 0.4], [0, 0, 1]]]},
            r"row 2 \(B\) of this transition matrix cannot sum",
        ),
        (
            {"transition": [[["S", 0, "_"], [0, "S", "_"]]]},
            "has 2 rows, but needs one for each of A, B, dead",
        ),
        (
            {"observation": [[["_", "p"], ["_", "p"], [1, 0]]]},
            r"row 1 \(A\) of this observation matrix has 2 entries",
        ),
        ({"observation": [[["_", "S", 0], ["_", 0, "S"], [1, 0, 0]]]}, "the name 'S' is in use"),
        (
            {
                "observation": {
                    "columns": ["A", "B", "0"],
                    "matrix": [["p", 0, "_"], [0, "p", "_"], [0, 0, 1]],
                }
            },
            r"row 1 \(A\) of this observation matrix leads through the column A to the event A",
        ),
        (
            {"observation": [np.eye(3).tolist(), *TWO_SITES["observation"]]},
            "to the event A. The first step must decide whether an animal is seen",
        ),
        ({"observation": [*TWO_SITES["observation"], np.eye(3).tolist()]}, "columns are not the states"),
        ({"events": ["0", "A", "C"]}, "the code 'B' is not among the structure's events"),
        ({"transition": [[["S", 0, "_"], [0, "S", "_"], [0, 0, 1]]]}, "the history 00AB cannot happen"),
    ],
)
def test_a_faulty_structure_is_refused_by_place(change, said):
    with pytest.raises(cmrcore.InputError, match=said):
        cmrcore.fit(expected(), family="multievent", structure=TWO_SITES | change)


def test_models_are_averaged_by_state():
    results = cmrcore.fit(
        expected().assign(freq=lambda frame: frame["freq"] / 50),
        family="multistate",
        S=["~1", "~stratum + Age"],
    )
    each = rows(results.real, parameter="S", stratum="B", time=1).merge(results.models, on="model")
    averaged = row(results.tables["averaged"], parameter="S", stratum="B", time=1)
    assert averaged["estimate"] == pytest.approx(each["estimate"] @ each["weight"])
