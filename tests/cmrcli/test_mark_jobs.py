"""Fitting MARK's job files, and exporting models as job files."""

import json

import numpy as np
import pandas as pd
import pytest

from cmrcore import InputError
from cmrformats import fit_file
from command_line import cmr

JOB = """proc title by hand; proc chmatrix occasions=3 groups=1 etype=Live icovar=1 hist=8;
icovariates age; /* proc estimate; */
111 20 1; 110 30 2; 101 10 3; 100 40 1; 011 15 2; 010 35 3; 110 9 1; 100 12 3;
proc estimate link=Logit varest=2ndPart;
model={ by hand };
group=1 Phi rows=2 cols=2 Triang;
1 1;
1;
group=1 p rows=2 cols=2 Triang Constant=2;
design matrix constraints=2 covariates=3;
1 ENTRY 0;
0 0 1;
blabel(1)=Phi:(Intercept); blabel(3)=capture;
proc stop;
"""


def fit_job(folder, text):
    (folder / "job.inp").write_text(text)
    return fit_file(folder / "job.inp")


@pytest.mark.parametrize(
    ("entry", "term"),
    [
        ("AGE", "data_age"),
        ("product(age, -2.5)", "I(-2.5 * data_age)"),
        ("Power(add(age,-1),2)", "I((data_age - 1)^2)"),
        ("add(min(age,2),max(age,2.5))", "I(pmin(data_age, 2) + pmax(data_age, 2.5))"),
        ("log(add(1,exp(age)))", "log(1 + exp(data_age))"),
        ("add(eq(age,2),product(3,gt(age,2)))", "I((data_age == 2) + 3 * (data_age > 2))"),
        ("add(lt(age,2),add(le(age,2),ge(age,3)))", "I(1 + (data_age < 2))"),
    ],
)
def test_design_functions_mean_what_they_do_in_mark(tmp_path, entry, term):
    job = fit_job(tmp_path, JOB.replace("ENTRY", entry))
    formula = fit_file(tmp_path / "job.inp", Phi=f"~{term}")
    assert job.beta["estimate"].tolist() == pytest.approx(formula.beta["estimate"].tolist(), abs=1e-5)
    assert job.models["model"].tolist() == ["by hand"]
    assert job.beta[["parameter", "term"]].to_numpy().tolist() == [
        ["Phi", "(Intercept)"],
        ["Phi", "B2"],
        ["p", "capture"],
    ]


def test_fixed_values_links_starting_values_and_several_models(tmp_path):
    first = JOB.replace("ENTRY", "age").replace("proc stop;", "")
    second = first[first.index("proc estimate link") :].replace("Logit", "Parm-Specific")
    results = fit_job(tmp_path, f"{first}{second} fixed=1; parm(2)=0.6; links=2; LogLog; Sin; initial 0 0 0;")
    phi, p = {"formula": "~data_age", "link": "loglog"}, {"fix": [{"value": 0.6}]}
    expected = fit_file(tmp_path / "job.inp", Phi=phi, p=p)
    assert set(results.models["model"]) == {"by hand", "by hand#2"}
    beta = results.beta[results.beta["model"] == "by hand#2"]
    # MARK's LogLog has the other sign.
    assert beta["estimate"].tolist() == pytest.approx((-expected.beta["estimate"]).tolist(), abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "line", "said"),
    [
        ("ENTRY", "mass", 11, "'mass', which is not a covariate"),
        ("ENTRY", "priorcapl(1,2)", 11, "'priorcapl' is not supported"),
        ("ENTRY", "add(1)", 11, "number of arguments"),
        ("ENTRY", "log(" * 99 + "1" + ")" * 99, 11, "limit"),
        ("ENTRY 0", "0", 11, "expected 3 value"),
        ("1 1;\n1;", "1 1\n1;", 7, "expected 2 value"),
        ("1 1;\n1;", "1 1;\n7;", 4, "a PIM holds 7"),
        ("group=1 p ", "group=2 p ", 9, "no group 2"),
        ("group=1 p ", "group=1 S ", 9, "not a parameter"),
        ("group=1 p rows=2 cols=2 Triang Constant=2;", "", 4, "no PIM for p"),
        ("link=Logit", "link=Absolute", 4, "link 'absolute'"),
        ("link=Logit", "link=Logit Standardize", 4, "'standardize' is not supported"),
        ("link=Logit", "link=Parm-Specific", 4, "0 links for 2"),
        ("constraints=2 covariates=3", "constraints=999999 covariates=999999 identity", 10, "5,000 columns"),
        ("proc stop", "parm(3)=1", 4, r"parm\(3\)"),
        ("proc stop", "initial 1 2", 4, "2 initial values for 3"),
        ("proc stop", "links=2; mlogit(1); mlogit(1)", 4, r"mlogit\(1\) is not supported"),
        ("proc stop", "mcmc tuning=3", 14, "not supported"),
    ],
)
def test_a_bad_job_is_refused_at_its_line(tmp_path, old, new, line, said):
    with pytest.raises(InputError, match=said) as refusal:
        fit_job(tmp_path, JOB.replace(old, new).replace("ENTRY", "age"))
    assert refusal.value.line == line


@pytest.mark.parametrize(
    ("file", "neg2lnl"),
    [
        ("cjs_dipper_covariates", 665.87058),
        ("cjs_simulated16_fixed", 19173.782),
        ("popan_dipper_p_sex", 719.85234),
    ],
)
def test_real_jobs_give_marks_likelihood(reference_data, file, neg2lnl):
    assert fit_file(reference_data / f"{file}.inp").models["neg2lnl"][0] == pytest.approx(neg2lnl, abs=1e-3)


def test_a_covariate_on_the_capture_of_unseen_animals_is_refused(reference_data):
    with pytest.raises(InputError, match="robust-huggins") as refusal:
        fit_file(reference_data / "wrapped_records_run.inp")
    assert refusal.value.file.endswith("wrapped_records_run.inp")


def test_a_start_that_stalls_on_a_plateau_is_not_a_second_maximum(reference_data, tmp_path):
    """The dippers' last p has a nearly level likelihood from 0.96 up to 1."""
    text = (reference_data / "cjs_dipper_dot.inp").read_text()
    design = np.eye(7, dtype=int)
    design[1:, 1] = 1
    rows = "".join(f"{' '.join(map(str, row))};" for row in design)
    model = f"""proc estimate link=Logit; group=1 Phi rows=6 cols=6 Triang Constant=1;
    group=1 p rows=1 cols=6 Square; 2 3 4 5 6 7; design matrix constraints=7 covariates=7; {rows}"""
    found = fit_job(tmp_path, text[: text.index("proc estimate")] + model)
    assert found.models["neg2lnl"][0] == pytest.approx(664.480, abs=1e-3)
    assert not found.warnings


COUNTED = """proc chmatrix occasions=3 groups=1 etype={etype}; {records}
proc estimate link=Parm-Specific; {pims} group=1 {count} rows=1 cols=1 Square Constant=1;
design matrix constraints=5 covariates=5 identity; links=5; {link}; Logit; Logit; {last}; {last}; {fixed}
"""
CLOSED = {"etype": "Closed", "count": "f0", "last": "Logit"}
CLOSED["pims"] = "group=1 p rows=1 cols=3 Square; 2 2 2; group=1 c rows=1 cols=2 Square; 2 2;"
POPAN = {"etype": "POPAN", "count": "N", "last": "mlogit(1)"}
POPAN["pims"] = (
    "; ".join(
        f"group=1 {name} rows=1 cols={len(row)} Square; {' '.join(row)}"
        for name, row in {"p": "222", "Phi": "33", "pent": "45"}.items()
    )
    + ";"
)
MANY_MISSED = "111 9; 110 20; 101 14; 100 60; 011 18; 010 55; 001 50;"
NONE_MISSED = "111 60; 110 4; 101 1; 011 5; 100 1; 001 2;"


@pytest.mark.parametrize("records", [MANY_MISSED, NONE_MISSED], ids=["inside", "at 0"])
@pytest.mark.parametrize("kind", [CLOSED, POPAN], ids=["f0", "N"])
def test_a_count_is_the_same_under_the_identity_link(tmp_path, kind, records):
    jobs = [COUNTED.format(**kind, records=records, link=link, fixed="") for link in ("Log", "Identity")]
    fits = [fit_job(tmp_path, job) for job in jobs]
    log, identity = (fit.real[fit.real["parameter"] == kind["count"]].iloc[0] for fit in fits)
    assert fits[1].models["neg2lnl"][0] == pytest.approx(fits[0].models["neg2lnl"][0], abs=1e-4)
    assert identity["estimate"] == pytest.approx(log["estimate"], abs=1e-2)
    assert identity["se"] == pytest.approx(log["se"], rel=1e-3, nan_ok=True)
    assert identity["status"] == log["status"] == ("ok" if records == MANY_MISSED else "boundary")


@pytest.mark.parametrize("kind", [CLOSED, POPAN], ids=["f0", "N"])
def test_a_count_is_fixed_as_it_is_listed(tmp_path, kind):
    job = COUNTED.format(**kind, records=MANY_MISSED, link="Log", fixed="parm(1)=400;")
    real = fit_job(tmp_path, job).real.set_index("parameter")
    assert real.loc[kind["count"], ["estimate", "status"]].tolist() == [400, "fixed"]


def test_a_job_may_fix_everything(tmp_path):
    head = JOB[: JOB.index("design matrix")]
    job = fit_job(tmp_path, f"{head} parm(1)=1; parm(2)=0.5; design matrix constraints=2 covariates=0;;;")
    # Each of the 292 chances of a recapture is an even one.
    assert (job.models["npar"][0], job.models["neg2lnl"][0]) == (0, pytest.approx(2 * 292 * np.log(2)))


@pytest.fixture
def export(tmp_path):
    random = np.random.default_rng(2)
    entry = random.choice([0, 1, 3], (500, 1))
    alive = (np.arange(5) >= entry) & (np.arange(5) < entry + random.geometric(0.25, (500, 1)))
    seen = alive & (random.random((500, 5)) < 0.6)
    animals = pd.DataFrame({"ch": ["".join(row) for row in np.where(seen, "1", "0")]})
    animals["sex"] = random.choice(["m; */", "f"], 500)
    animals["site"] = random.choice(["a", "b", "c"], 500)
    for name in ("body_mass_spring", "body_mass_autumn", "wing", "w1", "w2", "w3", "w4"):
        animals[name] = random.normal(20, 2, 500).round(1)
    animals[seen.any(axis=1)].to_csv(tmp_path / "birds.csv", index=False)

    def export(model, *flags, data=None, **keys):
        data = {"path": "birds.csv", "groups": ["sex"]} | (data or {})
        analysis = {"data": data, "models": [{"name": "m};"} | model, {"name": "other"}], **keys}
        (tmp_path / "analysis.json").write_text(json.dumps(analysis))
        flags = flags or ("--model", "m};", "-o", str(tmp_path / "job.inp"))
        return cmr(["export", tmp_path / "analysis.json", *flags], status=None)

    return export


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ({"Phi": "~sex * time", "p": "~time"}, {}),
        ({"Phi": "~age", "p": "~Cohort + sex"}, {"data": {"intervals": [1, 2, 1, 0.5], "begin_time": 1990}}),
        ({"Phi": "~Age"}, {"data": {"initial_age": "sex == 'f'", "levels": {"sex": ["m; */", "f"]}}}),
        (
            {
                "Phi": "~body_mass_spring * sex + body_mass_autumn:Time + I(wing^2)",
                "p": "~scale(wing) + site",
            },
            {},
        ),
        (
            {
                "Phi": {"formula": "~w", "link": "loglog"},
                "p": {"fix": [{"where": "time == 5", "value": 0.7}]},
            },
            {},
        ),
        ({"Phi": "~1"}, {"data": {"groups": [], "select": {"where": "cohort > 1"}}}),
        ({"Phi": "~sex", "pent": "~1"}, {"family": "popan"}),
        (
            {"pent": {"formula": "~time", "fix": [{"where": "time == 3", "value": 0}]}, "N": "~1"},
            {"family": "popan"},
        ),
    ],
)
def test_an_exported_job_refits_to_the_same_model(export, tmp_path, model, keys):
    done = export(model, **keys)
    assert done.exit_code == 0, done.stderr
    job, original = fit_file(tmp_path / "job.inp"), fit_file(tmp_path / "analysis.json", only=["m};"])
    for column in ("neg2lnl", "npar", "ess"):
        assert job.models[column][0] == pytest.approx(original.models[column][0], abs=1e-5)
    estimable = original.beta["status"] == "ok"
    assert job.beta["estimate"][estimable].tolist() == pytest.approx(
        original.beta["estimate"][estimable].tolist(), abs=1e-3
    )
    assert max(map(len, (tmp_path / "job.inp").read_text().splitlines())) <= 240


@pytest.mark.parametrize(
    ("model", "keys", "said"),
    [
        ({"p": "~td"}, {}, "td"),
        ({"Phi": "~offset(wing / 100)"}, {}, "offset"),
        ({"Phi": "~(1 | time)"}, {}, "random effects"),
        ({"Phi": {"link": "probit"}}, {}, "probit"),
        ({"Phi": {"interval": "2"}}, {}, "interval"),
        ({"Phi": "~Age"}, {"data": {"initial_age": "site == 'a'"}}, "initial_age"),
        ({}, {"family": "popan", "likelihood": "conditional"}, "conditional likelihood"),
    ],
)
def test_what_mark_cannot_hold_is_refused(export, tmp_path, model, keys, said):
    done = export(model, **keys)
    assert (done.exit_code, (tmp_path / "job.inp").exists()) == (2, False)
    assert said in done.stderr


def test_export_needs_one_model_and_spares_its_input(export, tmp_path):
    assert "Choose with --model" in export({}, "-o", str(tmp_path / "job.inp")).stderr
    assert (
        "will not be overwritten" in export({}, "--model", "other", "-o", str(tmp_path / "birds.csv")).stderr
    )


def test_export_says_what_it_respelt(export):
    said = " ".join(export({"Phi": "~sex"}).stderr.split())
    assert "'m};' as 'm),', 'm; */' as 'm, * /'" in said


def test_export_of_bare_data_advises_an_analysis_file(export, tmp_path):
    said = cmr(["export", tmp_path / "birds.csv", "-o", tmp_path / "job.inp"], status=2).stderr
    assert "analysis file" in said
    assert "--phi" not in said


def test_formulas_are_told_that_they_ignore_a_jobs_type(tmp_path):
    (tmp_path / "job.inp").write_text(JOB.replace("Live", "POPAN"))
    said = [
        cmr(["fit", tmp_path / "job.inp", "--phi", "~1", *flags]).stderr
        for flags in ([], ["--family", "popan"])
    ]
    assert ["etype=POPAN" in text for text in said] == [True, False]


def test_models_of_one_job_that_ask_for_different_reports_are_refused(tmp_path):
    records, model = JOB.removesuffix("proc stop;\n").replace("ENTRY", "age").split("proc estimate link")
    text = records + "".join(f"proc estimate link{model} icvalues={age};\n" for age in (1, 2))
    with pytest.raises(InputError, match="must share icvalues and chat"):
        fit_job(tmp_path, text)
