import json
from pathlib import Path

import pandas as pd
import pytest

from command_line import cmr

BIRDS = "110 5 0;\n110 -2 0;\n101 0 3;\n000 0 1;\n"


@pytest.fixture(autouse=True)
def birds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("birds.inp").write_text(BIRDS)


def test_inspect_prints_a_plan_that_can_be_pasted():
    Path("voles.csv").write_text("Tag No;yes;Date\na;F;2001\na;F;2002\nb;M;2002\n")
    printed = cmr("inspect voles.csv -o guessed").stdout
    Path("voles.yaml").write_text("version: 1\n" + printed[printed.index("data:") :].partition("\n\n")[0])
    assert cmr("inspect voles.yaml").stdout == printed
    plan = json.loads(Path("guessed/manifest.json").read_text())["analysis"]["reading_plan"]
    assert plan == {"from": "long", "columns": {"id": "Tag No", "date": "Date", "variables": ["yes"]}}


def test_the_family_finds_the_states_of_a_long_table():
    Path("d.csv").write_text("id,year,site\na,1,N\na,2,S\nb,1,S\nb,3,S\n")
    Path("a.yaml").write_text("data: {path: d.csv}\nfamily: multistate")
    assert "state: site" in cmr("inspect a.yaml").stdout


def test_a_comma_can_be_set():
    Path("voles.csv").write_text('ch,mass\n101,"1,125"\n011,"2,250"\n')
    assert "mass: 1.125 to 2.25" in cmr("inspect voles.csv --set decimal=,").stdout


def test_inspect_shows_and_writes_what_was_read():
    done = cmr("inspect birds.inp --groups sex=Male,Female --begin-time 2001 -o out")
    assert "Format      inp" in done.stdout
    assert "M-array of group Female" in done.stdout
    assert "1 unit of time apart" in done.stdout
    groups = pd.read_parquet("out/groups.parquet")[["position", "group", "animals", "losses", "never_seen"]]
    assert groups.to_numpy().tolist() == [[1, "Male", 7, 2, 0], [2, "Female", 3, 0, 1]]
    males = pd.read_parquet("out/marray.parquet").query("group == 'Male'").fillna({"recaptured": 0})
    assert males[["time", "released", "recaptured", "animals"]].to_numpy().tolist() == [
        [2001, 7, 2002, 7],
        [2001, 7, 2003, 0],
        [2001, 7, 0, 0],
        [2002, 5, 2003, 0],
        [2002, 5, 0, 5],
    ]


def test_inspect_counts_pairs_of_live_and_dead_codes():
    Path("dead.inp").write_text("1010 5;\n1001 3;\n1100 2;\n1011 4;\n0011 1;")
    assert "2 pairs of codes, from 1 to 3" in cmr("inspect dead.inp").stdout


def test_convert_says_how_to_restate_what_it_left_out():
    done = cmr("convert birds.inp copy.inp --groups sex=Male,Female --quiet")
    assert done.stdout == ""
    assert "--groups sex=Male,Female" in done.stderr
    assert Path("copy.inp").read_text() == "/* Groups: Male, Female */\n" + BIRDS


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("convert birds.inp ./birds.inp", "will not be overwritten"),
        ("convert birds.inp link.inp", "will not be overwritten"),
        ("convert birds.yaml birds.inp", "will not be overwritten"),
        ("convert birds.yaml birds.yaml --to csv", "will not be overwritten"),
        ("convert birds.inp out.txt", "Give --to"),
        ("convert birds.inp out --to xlsx", "not a format that can be written"),
        ("convert birds.inp . --to csv", "not an ordinary file"),
    ],
)
def test_convert_refusals(line, said):
    Path("link.inp").hardlink_to("birds.inp")
    Path("birds.yaml").write_text("data: {path: birds.inp}")
    assert said in cmr(line, 2).stderr
    assert Path("birds.inp").read_text() == BIRDS


@pytest.mark.parametrize("heading", ["sex", "SEX"])
def test_every_command_takes_the_groups_that_the_formulas_imply(heading):
    counts = {"1111": 9, "1101": 6, "1010": 8, "1000": 20, "0111": 7, "0101": 5, "0100": 15, "0011": 6}
    rows = (f"{ch},{count + extra},{sex},x" for ch, count in counts.items() for extra, sex in enumerate("FM"))
    Path("d.csv").write_text("\n".join([f"ch,freq,{heading},site", *rows]))
    Path("a.yaml").write_text("data: {path: d.csv}\nmodels: [{Phi: ~sex}]")
    for command in ("inspect", "gof", "jolly"):
        implied, stated = (
            cmr(f"{command} {rest}").stdout for rest in ("a.yaml", f"d.csv --groups {heading}")
        )
        assert implied == stated.replace(f"  groups: [{heading}]\n", "")
    cmr("convert a.yaml out.inp")
    assert "Groups: F, M" in Path("out.inp").read_text()
    Path("a.yaml").write_text("data: {path: d.csv}\nmodels: [{Phi: ~sex +}]")
    assert "The animals are pooled" in cmr("inspect a.yaml").stderr


def test_commands_that_fit_no_model_say_that_they_drop_a_clock(tmp_path):
    (tmp_path / "d.csv").write_text("ch,site\n1101,a\n1011,b\n0110,b\n")
    keys = "path: d.csv, groups: [site], age_unit: 2, begin_times: {site: {a: 2001, b: 2004}}"
    (tmp_path / "a.yaml").write_text(f"data: {{{keys}}}")
    said = cmr("convert a.yaml d.parquet").output
    assert "`begin_times`" in said
    assert "`age_unit`" in said
    assert "`begin_times`" in cmr("inspect a.yaml").output


def test_the_m_array_of_a_robust_design_names_the_occasions_of_each_session(tmp_path):
    (tmp_path / "d.csv").write_text("ch,freq\n1101,1\n1011,2\n0110,3\n")
    said = cmr(["inspect", tmp_path / "d.csv", "--intervals", "0,1,0", "--begin-time", "2001"]).output
    assert "2001 (2) 2002 (1) 2002 (2) never" in " ".join(said.split())
