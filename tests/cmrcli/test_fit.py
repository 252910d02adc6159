import hashlib
import json
import re
from pathlib import Path

import jsonschema
import pandas as pd
import pytest

import cmrcore
import cmrformats
from cmrcore.running import run
from cmrformats import read_results
from cmrformats.schemas import SCHEMAS
from cmrformats.yaml_file import read_yaml
from command_line import cmr

ROOT = Path(__file__).parents[2]
SET_A = "111 20;\n110 30;\n101 10;\n100 40;\n011 15;\n010 35;\n"
PLAN = "occasions: 3\nreleases: 50\ntruth: {Phi: 0.7, p: 0.5}\nreplicates: 2"


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.inp").write_text(SET_A)
    cmr("example dipper .")


def test_an_example_never_overwrites_edits():
    cmr("example dipper .")
    Path("dipper.yaml").write_text("mine")
    assert "would overwrite dipper.yaml" in cmr("example dipper .", 2).stderr
    assert Path("dipper.yaml").read_text() == "mine"
    assert "Did you mean 'roe-deer'?" in cmr("example roedeer x", 2).stderr


def test_the_summary_gives_each_estimate_once_with_the_cells_that_share_it():
    rows = [line.split() for line in cmr("fit dipper.yaml").stdout.splitlines()]
    # The paper has 0.469 (0.043) in flood years, 0.607 (0.031) in others, and p 0.900 (0.029).
    assert [row[:-2] for row in rows if row[:1] in (["Phi"], ["p"])] == [
        ["Phi", "1981,", "1984,", "1985,", "1986", "0.6071", "0.0309"],
        ["Phi", "1982,", "1983", "0.4688", "0.0432"],
        ["p", "0.8998", "0.0293"],
    ]


def test_formulas_and_data_keys_can_be_flags():
    cmr("fit a.inp --phi ~1 --p ~1 --groups site=east --begin-time 2000 --intervals 1.7,2.9 -o out")
    results = read_results("out")
    assert results.models["neg2lnl"][0] == pytest.approx(318.881, abs=0.001)
    assert set(results.real["time"]) == {2000, 2001.7, 2004.6}
    assert set(results.real["site"]) == {"east"}


def test_any_family_parameter_and_data_key_can_be_a_flag():
    cmr("fit a.inp --family popan --formula pent=~time --set 'select.where=cohort < 3' -o out")
    results = read_results("out")
    assert results.models["model"][0] == "Phi(~1)p(~1)pent(~time)N(~group)"
    assert results.analysis["data"]["select"] == {"where": "cohort < 3"}


def test_a_family_alone_asks_for_its_default_model():
    assert "Phi(~1)p(~1)pent(~1)N(~group)" in cmr("fit a.inp --family popan").stdout


def test_the_likelihood_can_be_a_flag():
    cmr("fit a.inp --family popan --likelihood conditional --phi ~1 -o out")
    expected = cmrformats.fit_file("a.inp", family="popan", likelihood="conditional", Phi="~1")
    assert read_results("out").analysis["likelihood"] == "conditional"
    pd.testing.assert_frame_equal(read_results("out").models, expected.models)


@pytest.mark.parametrize(
    "command", ["fit data.pop --phi ~1", "inspect data.pop", "gof data.pop", "jolly data.pop"]
)
def test_a_separate_raw_file_is_hashed_too(command):
    Path("data.pop").write_text(
        "CREATE: END = 3; IDENT = GROUPED; INPUT = 'cards.dat'; FORMAT = FREE; ANUM = 0;/"
    )
    Path("cards.dat").write_text("20 3 1 2 3\n30 2 1 2\n10 2 1 3\n40 1 1\n15 2 2 3\n35 1 2\n")
    cmr(f"{command} -o out")
    expected = {
        name: hashlib.sha256(Path(name).read_bytes()).hexdigest() for name in ("data.pop", "cards.dat")
    }
    assert read_results("out").inputs == expected


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("fit", "data: {path: a.inp}"),
        ("export -o job.inp", "data: {path: a.inp}"),
        *((command, PLAN) for command in ("simulate", "power", "study")),
    ],
)
def test_a_design_table_in_a_code_page_gets_a_notice(command, settings):
    Path("sites.csv").write_text("time,site\n1,Łódź\n2,Łódź\n3,Kraków\n", encoding="cp1250")
    Path("a.yaml").write_text(f"{settings}\ndesign_tables: [sites.csv]\nmodels: [{{p: ~site}}]")
    assert re.search("Notice: sites.csv is not UTF-8.* save it as UTF-8", cmr(f"{command} a.yaml").stderr)


@pytest.mark.parametrize("jobs", [0, -1])
def test_jobs_below_one_are_refused(jobs):
    with pytest.raises(cmrcore.InputError, match="jobs must be a whole number"):
        cmrformats.fit_file("dipper.yaml", jobs=jobs)
    for function in (cmrcore.simulate, cmrcore.power, cmrcore.study):
        with pytest.raises(cmrcore.InputError, match="jobs must be a whole number"):
            function(occasions=3, releases=50, truth={"Phi": 0.7, "p": 0.5}, jobs=jobs)


def test_another_data_file_can_stand_in():
    Path("a.yaml").write_text("data: {path: not-here.inp}\nmodels: [{Phi: ~1}]")
    cmr("fit a.yaml --data a.inp -o out")
    results = read_results("out")
    assert results.models["neg2lnl"][0] == pytest.approx(322.782, abs=0.001)
    assert results.inputs["a.inp"] == hashlib.sha256(Path("a.inp").read_bytes()).hexdigest()


def test_the_python_function_gives_the_commands_tables():
    cmr("fit dipper.yaml --format csv -o out")
    for name, table in cmrformats.fit_file("dipper.yaml").tables.items():
        pd.testing.assert_frame_equal(read_results("out").tables[name], table, check_exact=True)
    other = cmrformats.fit_file(
        "a.inp", Phi=["~1", "~time"], intervals=[2, 2], criterion="BIC", only="Phi(~1)p(~1)"
    )
    assert other.real["estimate"][0] == pytest.approx(0.8340, abs=1e-4)
    assert other.analysis["criterion"] == "BIC"


def test_nothing_is_written_unasked_and_quiet_keeps_only_warnings():
    before = contents(".")
    loud, quiet = (
        cmr(f"fit dipper.yaml --formula Phi=~time+Time --p ~time {flag}") for flag in ("", "--quiet")
    )
    assert contents(".") == before
    assert "Notice:" in loud.stderr
    assert "Notice:" not in loud.stdout + quiet.stderr
    assert quiet.stdout == ""
    assert quiet.stderr.startswith("Warning: Some estimates are confounded")


def test_the_folder_depends_on_neither_jobs_nor_place(tmp_path):
    formats = "--format parquet --format csv --format json"
    cmr(f"fit dipper.yaml --jobs 1 {formats} -o one")
    cmr("example dipper elsewhere")
    cmr(f"fit '{tmp_path}/elsewhere/dipper.yaml' --jobs 3 {formats} -o three")
    assert contents("one") == contents("three")


def test_a_failed_model_keeps_the_others_and_strict_makes_it_status_3(monkeypatch):
    def fit_model(model, *arguments, usual=run.fit_model):
        if "sex" in model.name:
            raise FloatingPointError("overflow")
        return usual(model, *arguments)

    cmr("fit dipper.yaml --strict")
    monkeypatch.setattr(run, "fit_model", fit_model)
    assert "could not be fitted" in cmr("fit dipper.yaml").stderr
    cmr("fit dipper.yaml --strict -o out", 3)
    assert list(read_results("out").models["converged"]) == [True] * 4 + [False]
    assert "overflow" in cmr("fit dipper.yaml --only Phi(~flood+sex)p(~1)", 1).stderr


@pytest.mark.parametrize("more", ["", "120 9; 212 8; 022 7; 201 5;"], ids=["live", "states"])
def test_a_bare_data_file_is_told_flags_that_work(more):
    Path("bare.inp").write_text(f"111 20; 110 30; 101 10; 100 40; 011 15; 010 20; {more}\n")
    family, formula = re.search(
        r"(?:study:|Add --family(?! with)) (\w+).*(--formula \S+),", cmr("fit bare.inp", 2).stderr
    ).groups()
    assert "(~time)" in cmr(f"fit bare.inp --family {family} {formula}").stdout


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fit nowhere.yaml", "nowhere.yaml: cannot be read"),
        ("fit a.inp", "Give formulas"),
        ("fit a.inp --phi ~tiem", "Phi: there is no variable 'tiem'. Did you mean 'time'?"),
        ("fit a.inp --phi ~1 --intervals 1,x", "intervals[2]: expected a number, not 'x'"),
        ("fit a.inp --phi ~1 --set begin_tim=3", "Did you mean 'begin_time'?"),
        ("fit a.inp --phi ~1 --formula Phi=~time", "'Phi' is given twice"),
        ("fit a.inp --formula ~time", "should look like pent=~time"),
        ("fit a.inp --phi ~1 --executor mpi", "use threads, dask"),
        ("fit a.inp --phi ~1 --data a.inp", "not an analysis file"),
        ("fit dipper.yaml --only Phi(~flod)p(~1)", "Did you mean 'Phi(~flood)p(~1)'?"),
        ("fit dipper.yaml -o a.inp", "this is a file"),
        ("fit dipper.yaml -o a.inp/out", "no folder can be made in"),
        ("fit a.inp --family popan --phi ~1 --likelihood ful", "Did you mean 'full'?"),
        ("models a.inp", "not an analysis file"),
        ("merge .", "it has no manifest.json"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(command, words):
    result = cmr(command, 2)
    assert words in result.stderr
    assert result.stderr.count("Error:") == 1
    assert result.stdout == ""


def test_a_refusal_by_the_engine_names_the_line_and_leaves_earlier_results():
    cmr("fit dipper.yaml -o out")
    before, path = contents("out"), Path("dipper.yaml")
    path.write_text(path.read_text().replace("~flood + sex", "~flood + sx"))
    line = next(number for number, text in enumerate(path.read_text().splitlines(), 1) if "sx" in text)
    assert f"dipper.yaml, line {line}, models[2].Phi[4]: " in cmr("fit dipper.yaml -o out", 2).stderr
    assert contents("out") == before


@pytest.mark.parametrize(
    "command",
    [
        *(f"fit dipper.yaml --format {suffix} -o out" for suffix in ("parquet", "csv", "json")),
        "convert dipper.yaml out --to parquet",
    ],
)
def test_a_write_that_the_system_refuses_gets_one_message(command):
    resource = pytest.importorskip("resource")
    cmr(command)
    before, usual = contents("."), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, usual[1]))
    try:
        result = cmr(command, 1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert result.stderr.splitlines()[-1] == "Error: out: File too large"
    assert contents(".") == before


def test_scattered_models_merge_into_the_whole_run():
    cmr("example flamingo .")
    names = cmr("models flamingo.yaml").stdout.splitlines()
    assert len(names) == 11
    cmr("fit flamingo.yaml -o whole")
    for part, suffix in enumerate(["csv", "json", "parquet"]):
        only = " ".join(f"--only '{name}'" for name in names[part::3])
        cmr(f"fit flamingo.yaml {only} --format {suffix} -o part{part}")
    cmr("merge part2 part0 part1 -o merged")
    assert contents("merged") == contents("whole")
    assert (
        f"missing, so ranks, weights and averages leave them out: {names[2]}"
        in cmr("merge part0 part1").stderr
    )


def test_parts_of_different_analyses_are_not_merged():
    cmr("fit dipper.yaml --only Phi(~1)p(~1) -o first")
    cmr("fit dipper.yaml --only Phi(~time)p(~1) --intervals 1,1,1,1,1,2 -o second")
    assert "differs from part 1" in cmr("merge first second -o merged", 2).stderr
    assert not Path("merged").exists()


def test_models_are_listed_before_the_data_exist():
    Path("later.yaml").write_text("data: {path: later.inp}\nmodels: [{Phi: [~1, ~a * b]}, {name: my own}]")
    assert cmr("models later.yaml").stdout == "Phi(~1)p(~1)\nPhi(~a*b)p(~1)\nmy own\n"


def test_reranking_a_folder_in_place_needs_no_other_file():
    cmr("fit dipper.yaml -o out")
    before = read_results("out")
    Path("dipper_marray.inp").unlink()
    cmr("rerank out --chat '{value: 4, df: 10}' --criterion AIC -o out")
    after = read_results("out")
    assert after.models["model"][0] == "Phi(~1)p(~1)"
    assert after.models["QAIC"][0] == pytest.approx(666.838 / 4 + 2 * 2, abs=0.001)
    assert list(after.beta["se"].dropna()) == pytest.approx(list(2 * before.beta["se"].dropna()))
    assert "Did you mean 'BIC'?" in cmr("rerank out --criterion BICC", 2).stderr


def test_predictions_come_from_the_saved_coefficients():
    cmr("fit dipper.yaml -o out")
    assert "Predictions of Phi(~flood)p(~1)" in cmr("predict out --at flood=0,1 -o at").stdout
    rows = read_results("at").predictions.query("model == 'Phi(~flood)p(~1)' and parameter == 'Phi'")
    assert rows.groupby("at_flood")["estimate"].mean().round(3).to_dict() == {0: 0.607, 1: 0.469}
    assert "Did you mean 'flood'?" in cmr("predict out --at flod=1", 2).stderr


@pytest.mark.parametrize("name", SCHEMAS)
def test_the_schema_files_are_up_to_date(name):
    stored = (ROOT / "formats" / f"{name}.schema.json").read_text()
    assert json.loads(cmr(f"schema {name}").stdout) == json.loads(stored), f"cmr schema {name} > formats/..."


def test_the_schemas_describe_real_files():
    analysis, manifest = (json.loads(cmr(f"schema {name}").stdout) for name in ("analysis", "manifest"))
    for name in ("dipper", "flamingo", "lizard", "roe-deer"):
        cmr(f"example {name} .")
        jsonschema.validate(read_yaml(f"{name}.yaml").content, analysis)
    with pytest.raises(jsonschema.ValidationError, match="famly"):
        jsonschema.validate(read_yaml("dipper.yaml").content | {"famly": "cjs"}, analysis)
    cmr("fit dipper.yaml -o out")
    jsonschema.validate(json.loads(Path("out/manifest.json").read_text()), manifest)


def test_files_of_version_1_still_work():
    """The samples are never written again: they stand for what users have on their disks."""
    samples = Path(__file__).parent / "version_1"
    saved = read_results(samples / "results")
    assert saved.models["neg2lnl"][0] == pytest.approx(322.782, abs=0.001)
    cmr(f"fit '{samples / 'analysis.yaml'}' -o fitted")
    cmr(f"rerank '{samples / 'results'}' --criterion AICc -o reranked")
    for folder in ("fitted", "reranked"):
        for name, table in saved.tables.items():
            pd.testing.assert_frame_equal(read_results(folder).tables[name][table.columns], table, rtol=1e-4)


def test_other_commands_overwrite_neither_fits_nor_design_tables():
    cmr("example lizard ."), cmr("fit dipper.yaml -o out")
    before = contents(".")
    assert "holds the results of `cmr fit`" in cmr("gof dipper.yaml -o out", 2).stderr
    assert "will not be overwritten" in cmr("convert lizard.yaml effort.csv", 2).stderr
    assert contents(".") == before


def test_formula_flags_replace_the_tests_of_the_file_too():
    assert "Phi(~sex)p(~1)" in cmr("fit dipper.yaml --phi ~sex").stdout


def test_parquet_keeps_the_initial_age_and_other_formats_say_that_they_do_not():
    Path("aged.yaml").write_text(
        "data: {path: dipper_marray.inp, groups: {sex: [M, F]}, initial_age: sex == 'M'}\n"
        "models: [{Phi: ~I(Age >= 1)}]"
    )
    cmr("convert aged.yaml aged.parquet")
    sources = ("aged.yaml", "aged.parquet --phi '~I(Age >= 1)'")
    stated, converted = (cmr(f"fit {source}").stdout.partition("Data:")[0] for source in sources)
    assert converted == stated
    assert "does not hold the age at first capture" in cmr("convert aged.yaml aged.csv").stderr


def test_keys_that_a_format_cannot_use_are_named():
    assert "`lost` has no effect" in cmr("inspect dipper.yaml --set lost=[dead]").stderr
    cmr("convert dipper.yaml dipper.parquet")
    assert "dipper.parquet has 7 occasions" in cmr("inspect dipper.parquet --occasions 9", 2).stderr


def test_a_fit_to_an_m_array_is_not_simulated_without_a_warning():
    cmr("fit dipper.yaml -o out")
    Path("again.yaml").write_text("from: out")
    assert "records are releases and not animals" in cmr("simulate again.yaml -o again.parquet").stderr
