"""POPAN command files, against Arnason and Schwarz (1999) and the same models written as formulas."""

import re

import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrformats import read_histories, read_results
from command_line import cmr
from engine import rows

TABLE_2 = """CREATE:
   NAME = 'European Dipper data from Cooch et al., Males and Females';
C Seven equally spaced (annual) sample times using grouped history counts (all are 1)
   BEGIN = 1; END= 7; SVALUE = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0);
   IDENT = GROUPED ; HIST = FULL ;
   INPUT = CARDS; FORMAT = '(T9, F2.0,1X,A1,T1, 7I1)';
   ANUM = 1(2); ALIST = SEX ; AVALUES = SEX (M) 'MALE' (F) 'FEMALE' ;
   SAVE = ASIS; DATASET = 'eurtest\\ed.bin';/
{cards}
$ENDDATA
 UFIT:
   TITLE='{title}';
   NGROUPS = 2 ; LSEL = 7; ANALYSIS = 4 ;
   G1 = (A1 . EQ. 'M'); G2 = OTHER;
   C1 = (0, 1, 1, 0, 0, 0, 0);
   CPCONST = CONSTANT ;
C
   SPCONST = LOGITP - (G1:G2C0, G1:G2C1);
{comment}   BPCONST = {births} ;
;/
"""
TABLE_5 = """CREATE:
   NAME = 'Females..F_AGE.REL data from Cooch et al.';
   INPUT = CARDS; FORMAT = '(T15, F3.0, T1, 7I1)';
   BEGIN = 1; END= 7; IDENT = GROUPED; HIST = FULL;
   ANUM = 0; SVALUE = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0);
   SAVE = ASIS; DATASET = 'eurtest\\fage.bin';/
{cards}
$ENDDATA
 SELECT:
   TITLE = 'Selecting first three year classes and first 6 times...';
   INPUT = 'eurtest\\fage.bin';
   ATTRIB = (X1 .LE. 3) ; END = 6 ;/
 UFIT:
   TITLE = 'Fit model PHI(Age(2)), P(t) '; LSEL = 6;
   ANALYSIS = 12;
   NGROUPS = 3; G1 = (X1 .EQ. 1); G2 = (X1 .EQ. 2); G3 = (X1 .EQ. 3);
   TRACE = 10000000000000000; OUT = TABLE; SUPPRESS = BOTH ;
   CPCONST =
                  (G2P1-0)(G3P1-0)(G3P2-0)
                   (G1P1-1)(G2P2-1)(G3P3-1)
                  (G1P3-G2P3)
                   (G1P4-G2P4)(G2P4-G3P4)
                   (G1P5-G2P5)(G2P5-G3P5)
                  (G1P6-G2P6)(G2P6-G3P6);
C Constraints for survival...first for 0 sample times,
   SPCONST =
                  (G2P1-1)(G3P1-1)(G3P2-1)
                  (G1P2:P4-G1P5)(G2P3:P4-G2P5)(G3P4-G3P5);
   BPCONST =
                  CLOSED ;/
"""
TIMES = [1, 2, 4, 5, 5.5]
SEXES = "NG = 2; G1 = (A1 .EQ. 'F'); G2 = OTHER; C1 = (1, 3, 2, 5, 4);"


def simulated():
    random = np.random.default_rng(5)
    entry = random.choice(5, 900, p=[0.4, 0.2, 0.15, 0.15, 0.1])[:, None]
    alive = (np.arange(5) >= entry) & (np.arange(5) < entry + random.geometric(0.3, (900, 1)))
    seen = alive & (random.random((900, 5)) < 0.6)
    animals = pd.DataFrame({"ch": ["".join(row) for row in np.where(seen, "1", "0")]})
    animals["sex"] = random.choice(["F", "M"], 900)
    return animals[seen.any(axis=1)].value_counts().sort_index().reset_index(name="freq")


DATA = simulated()
CREATE = (
    f"CREATE: END = 5; SV = {tuple(TIMES)}; ID = GR; HI = FU; ANUM = 1(2); ALIST = SEX;/\n"
    + "".join(f"{row.freq} '{row.sex}' {' '.join(row.ch)}\n" for row in DATA.itertuples())
    + "$ENDDATA\n"
)
FIRST_LINE = CREATE.count("\n") + 1


@pytest.fixture
def invoke(tmp_path):
    def invoke(text):
        (tmp_path / "job.pop").write_text(text)
        return cmr(["popan", tmp_path / "job.pop", "-o", tmp_path / "out"], status=None)

    return invoke


@pytest.fixture
def run(invoke, tmp_path):
    def run(text):
        done = invoke(text)
        assert done.exit_code == 0, done.stderr
        return read_results(tmp_path / "out")

    return run


def values(table, column="estimate", **keys):
    return rows(table, **keys)[column].to_numpy()


def by_formulas(frame=DATA, intervals=(1, 1, 1, 1), **formulas):
    formulas = {"Phi": "~1", "p": "~1", "pent": "~sex * time"} | formulas
    data = {"groups": ["sex"], "intervals": list(intervals)}
    design = {"x": "1 + 2 * (time == 2) + (time == 3) + 4 * (time == 4) + 3 * (time == 5)"}
    return cmrcore.fit(frame, family="popan", likelihood="conditional", data=data, design=design, **formulas)


@pytest.mark.parametrize(
    ("comment", "births", "males", "females"),
    [
        ("C", "", [21.4, 26.7, 23.1, 22.9, 24.1, 17.3], [31.6, 28.5, 24.2, 19.6, 24.3, 22.9]),
        (" ", "CONSTANT", [22.8] * 6, [24.8] * 6),
    ],
)
def test_table_2_gives_table_4(run, reference_data, comment, births, males, females):
    results = run(table_2(reference_data, comment, births))
    found = values(results.derived, quantity="B")
    assert found == pytest.approx(males + females, abs=0.11)


def table_2(reference_data, comment, births):
    birds = read_histories(reference_data / "dipper.inp", groups={"sex": ["M", "F"]}).to_frame()
    cards = "\n".join(f"{bird.ch} {bird.freq:2.0f} {bird.sex}" for bird in birds.itertuples())
    return TABLE_2.format(cards=cards, title="flood", comment=comment, births=births)


def test_model_t_of_table_4_equates_only_the_middle_births(run, reference_data):
    free, tied = (run(table_2(reference_data, *how)) for how in [("C", ""), (" ", "(G1P2:P5-G2P2:P5)")])
    assert [free.models["npar"][0], tied.models["npar"][0]] == [15, 11]
    assert tied.models["restrictions"][0] - free.models["restrictions"][0] == 4
    assert tied.models["neg2lnl"][0] - free.models["neg2lnl"][0] == pytest.approx(1.2, abs=0.05)
    printed = [23.1, 26.5, 22.6, 20.4, 23.2, 18.9, 29.5, 28.7, 24.6, 22.1, 25.2]
    assert values(tied.derived, quantity="B")[:-1] == pytest.approx(printed, abs=0.11)
    assert values(tied.derived, quantity="N_t", time=2) == pytest.approx([31.8, 35.9], abs=0.11)
    # The males' printed 19.3 in the first year cannot lead to their printed 31.8 in the second.
    assert values(tied.derived, quantity="N_t", time=1) == pytest.approx(
        [(31.8 - 23.1) / 0.607, 10.4], abs=0.11
    )


def test_the_run_in_table_5_stopped_just_short_of_the_maximum(run, reference_data):
    job = TABLE_5.format(cards=(reference_data / "f_age.inp").read_text())
    best, held = run(job), run(job.replace("(G3P4-G3P5)", "(G3P4:P5-0.991)"))
    assert 0 < held.models["neg2lnl"][0] - best.models["neg2lnl"][0] < 0.002
    assert values(held.real, parameter="p", group="1", time=6) == pytest.approx([0.692], abs=5e-4)
    assert values(held.real, parameter="Phi", group="3", time=3) == pytest.approx([0.190], abs=5e-4)


def test_analysis_12_is_model_d_without_empty_samples(run):
    results = run(f"{CREATE}SELECT: AT = (X1 .GE. 2);/\nANALYSIS: TI = 'later'; ANALYSIS = 12;/")
    later = DATA[DATA["ch"].str[0] == "0"].assign(ch=lambda frame: frame["ch"].str[1:])
    expected = cmrcore.jolly(later, begin_time=2, intervals=[2, 1, 0.5]).jolly.query("model == 'D'")
    assert set(results.jolly["title"]) == {"later"}
    for column in ("time", "estimate", "se"):
        assert results.jolly[column].tolist() == pytest.approx(expected[column].tolist())


def test_the_unconstrained_model_has_two_singularities_in_each_group(run):
    models = run(f"{CREATE}UFIT: {SEXES}/").models
    assert models[["restrictions", "singularities"]].to_numpy().tolist() == [[0, 4]]


def test_table_5_gives_the_estimates_in_the_text(run, reference_data):
    real = run(TABLE_5.format(cards=(reference_data / "f_age.inp").read_text())).real
    cohorts = [values(real, parameter="Phi", group=str(group))[[group - 1, 4]] for group in (1, 2, 3)]
    assert np.concatenate(cohorts)[:5] == pytest.approx([0.339, 0.846, 0.243, 0.775, 0.190], abs=1e-3)
    # The text's 0.991 for the last, and its 0.692 for the last p, are not quite the CJS model's maximum.
    birds = read_histories(
        reference_data / "f_age.inp", select={"where": "cohort <= 3", "occasions": [*range(1, 7)]}
    )
    cjs = cmrcore.fit(birds, Phi="~cohort * I(Age > 0)", p="~time").real
    assert cohorts[2][1] == pytest.approx(values(cjs, parameter="Phi", cohort=3, time=5)[0], abs=1e-4)
    assert values(real, parameter="p", group="1")[1:5] == pytest.approx(
        [0.733, 0.702, 0.454, 0.678], abs=1e-3
    )
    assert values(real, "se", parameter="Phi", group="1")[:2] == pytest.approx([0.037, 0.035], abs=2e-3)


@pytest.mark.parametrize(
    ("constraints", "formulas"),
    [
        ("SP = NO; CP = CO", {"Phi": "~sex * time"}),
        ("SP = GE; CP = CO", {"Phi": "~sex"}),
        ("SP = (G1P1:P3-G1P4)(G2P1:P3-G2P4); CP = (G1P1:P4-G1P5)(G2P1:P5-G1P5)", {"Phi": "~sex"}),
        ("SP = TE; CP = CO; BP = (G1P1:P4 - G2P1:P4)", {"Phi": "~time", "pent": "~time"}),
        ("SP = CO; CP = CO; BP = GE", {"pent": "~sex"}),
        ("SP = CO; CP = CO; BP = CO", {"pent": "~1"}),
        ("SP = CL; CP = CO", {"Phi": {"fix": [{"value": 1}]}}),
        ("SP = CO; CP = CO; BP = CL", {"pent": {"fix": [{"value": 0}]}}),
        (
            "SP = CO; CP = TE (G1P1-1)",
            {"p": {"formula": "~time", "fix": [{"where": "time == 1", "value": 1}]}},
        ),
        ("SP = LP; CP = CO", {"Phi": "~sex + time"}),
        ("SP = LN; CP = CO", {"Phi": {"formula": "~sex + time", "link": "log"}}),
        ("SP = PR; CP = CO", {"Phi": {"formula": "~sex + time", "link": "identity"}}),
        ("SP = CO; CP = CO; BP = LP", {"pent": {"formula": "~sex + time", "link": "logit"}}),
        ("SP = Logitp (C0, C1); CP = CO", {"Phi": "~sex * x"}),
        ("SP = LOGITP-(G1:G2C0, C1); CP = CO", {"Phi": "~sex:x"}),
        ("SP = CO; CP = LOGITP-(C0, G1:G2C1, G1:G2C11)", {"p": "~sex + x + I(x^2)"}),
        ("SP = P-(G1:G2C0, G1:G2C1); CP = CO", {"Phi": {"formula": "~x", "link": "identity"}}),
        ("SP = CO; CP = CO; ADJUST = YES", {"intervals": np.diff(TIMES)}),
        ("SP = CO; CP = CO; AD = C1", {"intervals": [1, 3, 2, 5]}),
    ],
)
def test_a_constraint_is_the_model_of_its_formula(run, constraints, formulas):
    ours, theirs = run(f"{CREATE}UFIT: {SEXES} {constraints};/"), by_formulas(**formulas)
    assert ours.models["npar"][0] == theirs.models["npar"][0]
    assert ours.models["neg2lnl"][0] == pytest.approx(theirs.models["neg2lnl"][0], abs=1e-4)
    assert values(ours.real, parameter="Phi") == pytest.approx(values(theirs.real, parameter="Phi"), abs=1e-4)


def test_births_can_be_equal_in_part_or_fixed(run):
    ufit = f"UFIT: {SEXES} SP = CO; CP = CO; BP = "
    results = run(f"{CREATE}{ufit} (G1P1-G2P1)(G1P2-0.3); TI = 'part';/\n{ufit} NONE; TI = 'free';/")
    first, second = (values(results.real, model="part", parameter="pent", group=group) for group in "12")
    assert (first[0], first[1]) == pytest.approx((second[0], 0.3))
    assert abs(first[2] - second[2]) > 1e-3
    assert results.models.set_index("model")["npar"].to_dict() == {"free": 10, "part": 8}
    assert results.models["weight"].sum() == pytest.approx(1)


def test_each_group_may_have_its_own_intervals(run):
    ufit = f"UFIT: {SEXES} SP = GE; CP = CO; C2 = (1 1 1 1 1 2 2 2 2 2);"
    real = run(f"{CREATE}{ufit} TI = 'a';/\n{ufit} TI = 'b'; ADJUST = C2;/").real
    whole, per_unit = (values(real, model=model, parameter="Phi", time=1) for model in "ab")
    assert per_unit ** [1, 2] == pytest.approx(whole, abs=1e-5)


def test_select_omits_and_pools_and_unlike_data_are_not_ranked_together(run):
    results = run(
        f"{CREATE}UFIT: TI = 'all'; SP = CO; CP = CO;/\n"
        "SELECT: AT = (A1 .NE. 'M' .AND. .NOT. (T .GT. 4)); OMIT = (3); POOL = (1:2);/\n"
        "UFIT: TI = 'some'; LSEL = 3; SP = CO; CP = CO;/"
    )
    females = DATA[(DATA["sex"] == "F") & (DATA["ch"] != "11111")]
    females = females.assign(ch=[max(ch[:2]) + ch[3:] for ch in females["ch"]])
    expected = by_formulas(females, intervals=[1, 1]).models["neg2lnl"][0]
    assert values(results.models, "neg2lnl", model="some") == pytest.approx([expected])
    assert values(results.real, "time", model="some", parameter="p").tolist() == [1, 5, 5.5]
    assert results.models["weight"].isna().all()


def test_list_gives_the_histories_that_meet_its_condition(run):
    cards = "2 1 1\n3 2 * 2 -3\n4 2 1 3"
    lists = "LIST: TI = 'lost'; AT = (ZT .LT. 0 .AND. C .EQ. '*');/\nLIST: AT = (N*2.GT.7.OR.XT.EQ.1);/"
    listed = run(f"CREATE: END = 3; IDENT = GROUPED;/\n{cards}\n$ENDDATA\n{lists}").histories
    assert listed[["ch", "freq", "injected"]].to_numpy().tolist() == [
        ["011", -3, True],
        ["100", 2, False],
        ["101", 4, False],
    ]


@pytest.mark.parametrize(
    ("paragraph", "said"),
    [
        ("TEST:\n TITLE = 'x';/", "TEST paragraph is not supported. Remove it; `cmr loglinear`"),
        ("ANALYSIS:\n TITLE = 'x';/", "needs ANALYSIS"),
        ("PLOT:\n TITLE = 'x';/", "'PLOT' is not a supported paragraph"),
    ],
)
def test_an_unsupported_paragraph_is_named(invoke, paragraph, said):
    done = invoke(CREATE + paragraph)
    assert done.exit_code == 2
    assert f"line {FIRST_LINE}: " in done.stderr
    assert said in done.stderr


@pytest.mark.parametrize(
    ("opening", "sentence", "said"),
    [
        ("UFIT:", "MAXIT = 3", "'MAXIT' is not a supported keyword of UFIT"),
        ("UFIT:", "LSEL = 7", "5 samples are selected"),
        ("UFIT:", "SP = (P1-P2", "malformed"),
        ("UFIT:", "SP = (P1:P5-1)", "not within P1 to P4"),
        ("UFIT:", "SP = (P1:P2-P2:P4)", "pairs 2 parameters with 3"),
        ("UFIT:", "SP = (P1-1)(P2-0.5)(P1-P2)", "both to"),
        ("UFIT:", "SP = (P1-1.5)", "not from 0 to 1"),
        ("UFIT:", "SP = C", "CONSTANT or CLOSED"),
        ("UFIT:", "CP = CLOSED", "not to capture"),
        ("UFIT:", "SP = LOGITP-(C0,C2)", "C2 is not given"),
        ("UFIT:", "C1 = (1, 2)", "has 2 values"),
        ("UFIT:", "G2 = OTHER", "not within G1 to G1"),
        (f"UFIT: {SEXES}", "SP = (P1-P2)", "must name its group"),
        ("UFIT:", "G1 = (A2 .EQ. 'M')", "'A2' is undeclared"),
        ("UFIT:", "G1 = (A1 .EQ. 1)", "in quotes"),
        ("UFIT:", "G1 = (A1 .EQ. 'X')", "never 'X'"),
        ("UFIT:", "G1 = (X1 .GT. 5)", "no animal is in group 1"),
        ("UFIT:", "G1 = (X1 .EQ. )", "cannot be used"),
        ("UFIT:", "G1 = (X1)", "not a condition"),
        ("ANALYSIS:", "ANALYSIS = 4", "ANALYSIS = 4 is not supported"),
        ("SELECT:", "INPUT = 'other.bin'", "no earlier CREATE"),
        ("SELECT:", "POOL = (1, 3)", "neighbouring"),
        ("SELECT:", "END = 9", "from 1 to 5"),
    ],
)
def test_a_bad_sentence_is_refused_at_its_line(invoke, opening, sentence, said):
    done = invoke(f"{CREATE}{opening}\n{sentence};/")
    assert done.exit_code == 2
    assert f"line {FIRST_LINE + 1}: " in done.stderr
    assert said in done.stderr


def test_a_constraint_that_makes_a_history_impossible_names_it(invoke):
    done = invoke(f"{CREATE}UFIT: CP = (P2-0);/")
    assert done.exit_code == 2
    assert re.search("history .1... impossible", done.stderr)


def test_the_errors_of_table_5_are_from_the_expected_information(tmp_path, reference_data):
    """At the maximum, which the printed run stopped just short of."""
    (tmp_path / "job.pop").write_text(TABLE_5.format(cards=(reference_data / "f_age.inp").read_text()))
    cmr(["popan", tmp_path / "job.pop", "--information", "expected", "-o", tmp_path / "out"])
    real = read_results(tmp_path / "out").real
    survival = [values(real, "se", parameter="Phi", group=str(group))[[group - 1, 4]] for group in (1, 2, 3)]
    errors = [*np.concatenate(survival), *values(real, "se", parameter="p", group="1")[1:]]
    printed = [0.037, 0.035, 0.035, 0.057, 0.031, 0.076, 0.063, 0.053, 0.049, 0.058, 0.082]
    assert errors == pytest.approx(printed, abs=1.5e-3)
