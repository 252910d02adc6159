import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrcore import InputError
from cmrcore.formulas.evaluation import CALLABLE, rows_where
from cmrcore.support import limits
from engine import CERTAIN, SET_A, column, design_of, simulated

PEERS = Path(__file__).parent / "peers"
ANSWERS = [json.loads(line) for line in (PEERS / "model_matrix.jsonl").read_text().splitlines()]
ANIMALS = pd.read_csv(PEERS / "model_matrix.csv").assign(ch=lambda data: "1" + data["y"].astype(str))


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda answer: answer["formula"])
def test_columns_are_those_of_r(answer):
    """With two occasions and certain capture, survival is a logistic regression."""
    kept = {
        name: b for name, b in zip(answer["columns"], answer["coefficients"], strict=True) if b is not None
    }
    for groups in (["a", "b", "g"], ["a"], []):  # a factor is coded by cell if a group, and else by animal
        design = design_of(ANIMALS, Phi=answer["formula"], p=CERTAIN, groups=groups)
        assert [term for _, term in design.labels] == answer["columns"]
        assert [term for _, term in design.terms] == list(kept)
        coefficients = np.linalg.solve(design.basis.to_reported, list(kept.values()))
        assert design.log_likelihood(coefficients).value == pytest.approx(answer["log_likelihood"], rel=1e-9)


def test_every_function_is_compared_with_r():
    compared = " ".join(answer["formula"] for answer in ANSWERS)
    assert [name for name in CALLABLE if name + "(" * name[0].isalpha() not in compared] == []


def test_time_is_a_factor_that_compares_as_a_number():
    data = simulated(1)
    formulas = ["~I(time > 9)", "~I(Time >= 2)", "~I(time %in% 10:12)", "~cut(time, c(0, 9, 20))"]
    fits = cmrcore.fit(data, Phi=formulas, begin_time=8)
    assert np.ptp(fits.models["neg2lnl"]) < 1e-8
    assert column(fits.beta, "term", model="Phi(~I(time>9))p(~1)", parameter="Phi")[1] == "I(time > 9)TRUE"


def test_labels_that_are_one_number_stay_apart():
    plots = pd.DataFrame({"plot": ["4.1", "4.10", "4.2"]})
    assert rows_where(plots, 'plot == "4.10"').tolist() == [False, True, False]
    for condition, said in {"plot == 4.10": "in quotes", 'factor(plot) == "east"': "never 'east'"}.items():
        with pytest.raises(InputError, match=said):
            rows_where(plots, condition)


def test_a_time_under_another_name_is_free_of_noise():
    assert rows_where(pd.DataFrame({"a": [0.3, 0.7]}), "floor(a / 0.1) %in% c(3, 7) & a %% 0.1 == 0").all()


def test_a_logical_design_variable_is_a_number():
    fits = cmrcore.fit(simulated(1), Phi="~late", design={"step": "time - 3", "late": "step > 0"})
    assert column(fits.beta, "term", parameter="Phi") == ["(Intercept)", "late"]


def test_a_factor_of_one_level_adds_no_column():
    assert cmrcore.fit(SET_A.assign(sex="F"), Phi="~sex * time", p="~group").models["n_columns"][0] == 3


@pytest.mark.parametrize(
    "code",
    [
        "system('touch {path}')",
        "I(__import__('os').system('touch {path}'))",
        "I(open('{path}', 'w'))",
        "eval(parse(text = 'file.create(\"{path}\")'))",
        "base::file.create('{path}')",
        "`file.create`('{path}')",
        "I((function() file.create('{path}'))())",
        "I(x.__class__)",
        "I(x[1])",
        "I(x$y)",
        "I(x); file.create('{path}')",
        "I(x %o% x)",
        "I([x for x in (1, 2)])",
    ],
)
def test_code_is_refused_wherever_an_expression_may_stand(code, tmp_path):
    text = code.format(path=tmp_path / "made")
    for settings in (
        {"Phi": f"~{text}"},
        {"Phi": "~new", "design": {"new": text}},
        {"Phi": {"fix": [{"where": text, "value": 1}]}},
        {"select": {"where": text}},
        {"initial_age": text},
        {"derive": {"new": text}},
    ):
        with pytest.raises(InputError):
            cmrcore.fit(SET_A.assign(x=range(6)), **settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "formula",
    [
        "~" + "(" * 5000 + "x" + ")" * 5000,
        "~I(" + "-" * 5000 + "x)",
        "~I(" + "x^" * 5000 + "x)",
        "~I(" + "x + " * 5000 + "x)",
        "~" + "log(" * 5000 + "x" + ")" * 5000,
        "~" + "x" * (limits.FORMULA_LENGTH + 1),
        "~" + " * ".join(f"I(x + {i})" for i in range(40)),
        "~(" + " + ".join(f"I(x + {i})" for i in range(40)) + ")^20",
        "~poly(x, 100, raw = TRUE):poly(z, 100, raw = TRUE)",
    ],
    ids=range(9),
)
def test_an_enormous_formula_is_refused(formula):
    with pytest.raises(InputError, match="limit of"):
        design_of(ANIMALS, Phi=formula)


@pytest.mark.parametrize("inner", ["{}", "log(1 + x)"])
def test_the_deepest_formula_allowed_can_be_fitted(inner):
    depth = limits.FORMULA_DEPTH - 5
    deep = "abs(" * depth + inner.format("x") + ")" * depth
    fits = cmrcore.fit(ANIMALS, Phi=[f"~{deep}", f"~{inner.format('x')}"], p=CERTAIN)
    assert np.ptp(fits.models["neg2lnl"]) < 1e-9


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("time", "starts with '~'"),
        ("y ~ x", "starts with '~'"),
        ("~", "expected a variable"),
        ("~x +", "expected a variable"),
        ("~x z", "expected an operator"),
        ("~I(k %in% c(1", "quote it"),
        ("~I(k = 1)", "=="),
        ("~I(1 < x < 3)", "&"),
        ("~I(x<-1)", "< -"),
        ("~I(a == 'u)", "quot"),
        ("~tme", "Did you mean 'time'"),
        ("~sqr(x)", "Did you mean 'sqrt'"),
        ("~x + 2", "not a term"),
        ("~k %in% c(1, 2)", r"I\("),
        ("~x * 2", r"I\("),
        ("~x^0.5", r"I\("),
        ("~x^1.5", r"I\("),
        ("~(x | a)", "random intercept"),
        ("~a * b + (1 | b:a)", "'a:b' is both a fixed term and a random effect"),
        ("~x - (1 | a)", "cannot be removed"),
        ("~x - offset(z)", "cannot be removed"),
        ("~x:offset(z)", "interaction"),
        ("~offset(a)", "factor"),
        ("~offset(poly(x, 2))", "poly"),
        ("~log(a)", "text"),
        ("~I(a > 1)", "text"),
        ("~I(a == 'U')", "Did you mean 'u'"),
        ("~I('U' == a)", "Did you mean 'u'"),
        ("~I(x == 'u')", "text"),
        ("~I(k == c(1, 2))", "%in%"),
        ("~I(k %in% 1:1e9)", "at most"),
        ("~as.numeric(a)", "level numbers"),
        ("~log()", "arguments"),
        ("~ns(x, degree = 2)", "arguments"),
        ("~ns(x, df = 2, df = 3)", "twice"),
        ("~scale(3)", "must be a variable"),
        ("~scale(0 * x)", "constant"),
        ("~scale(x, z)", "constant is needed"),
        ("~poly(k, 4)", "distinct values"),
        ("~poly(x, 1.5)", "whole number"),
        ("~ns(x, knots = 9)", "not inside"),
        ("~ns(x, Boundary.knots = c())", "boundary knots"),
        ("~cut(x, c(1, 1))", "different numbers"),
        ("~cut(x, c(1, 2))", "no finite value"),
        ("~factor(k, labels = c('a', 'b'))", "2 labels for 4 levels"),
        ("~relevel(a, 'z')", "not a level"),
        ("~relevel(a, 7)", "not a level"),
        ("~log(x - 1)", "no finite value"),
        ("~gappy", r"row \d+: the value of 'gappy' is missing"),
        ("~I(gappy %in% 1)", "'gappy' is missing"),
    ],
)
def test_a_faulty_formula_says_what_is_wrong(formula, said):
    with pytest.raises(InputError, match=said):
        design_of(ANIMALS, Phi=formula)
