"""What release 0.1.0 (commit ab22d55) offered and wrote. The samples are never written again."""

import importlib
import inspect
import json
import re
import shutil
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from cmrcli.main import main
from cmrformats import read_histories, read_results
from cmrformats.schemas import schema_text
from command_line import cmr

SAMPLES = Path(__file__).parent / "ab22d55"
NAMESPACE = Path(__file__).parents[2] / "rbridge" / "NAMESPACE"
WRITTEN_BY = {
    "fit": "fit dipper.yaml --only Phi(~1)p(~1) --only Phi(~flood)p(~1)",
    "gof": "gof dipper.yaml",
    "inspect": "inspect dipper.yaml",
    "jolly": "jolly birds.inp",
    "popan": "fit birds.inp --family popan",
    "predicted": "predict fit --at flood=0,1",
}


@pytest.fixture
def samples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "samples"))


@cache
def keys_of(schema):
    def keys(node):
        if isinstance(node, dict):
            yield from node.get("properties", ())
        for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
            yield from keys(child)

    return set(keys(json.loads(schema_text(schema))))


def is_offered(line):
    match line.split():
        case ["R", *_]:
            return line.removeprefix("R ") in NAMESPACE.read_text().splitlines()
        case [schema, "key", key]:
            return key in keys_of(schema)
        case ["cmr", command, flag]:
            return any(
                flag in one.opts + one.secondary_opts for one in main.get_command(None, command).params
            )
    package, name, argument = re.fullmatch(r"(\w+)\.(\w+)(?:\((\w+)\))?", line).groups()
    module = importlib.import_module(package)
    return name in module.__all__ and (
        argument is None or argument in inspect.signature(getattr(module, name)).parameters
    )


def test_every_name_argument_key_and_flag_is_still_offered():
    promised = (SAMPLES / "surface.txt").read_text().splitlines()
    assert [line for line in promised if not is_offered(line)] == []
    invented = ["R export(cmr_no)", "design key no", "cmr fit --no", "cmrcore.no", "cmrcore.fit(no)"]
    assert not any(map(is_offered, invented))


@pytest.mark.parametrize("folder", WRITTEN_BY)
def test_a_folder_opens_whole_and_its_command_still_writes_those_columns(folder, samples):
    listed = json.loads(Path(folder, "manifest.json").read_text())["tables"]
    saved = read_results(folder).tables
    assert {name: (len(table), list(table)) for name, table in saved.items()} == {
        name: (table["rows"], list(table["columns"])) for name, table in listed.items()
    }
    cmr(f"{WRITTEN_BY[folder]} -o {folder}")
    today = read_results(folder).tables
    for name, table in saved.items():
        assert today[name].dtypes[table.columns].equals(table.dtypes), name


@pytest.mark.parametrize("folder", ["fit", "popan"])
def test_a_saved_fit_is_fitted_again_to_the_same_numbers(folder, samples):
    cmr(f"rerank {folder} --criterion AICc -o again")
    saved, again = read_results(folder), read_results("again")
    for name in ("models", "real"):
        table = saved.tables[name].drop(columns="message", errors="ignore")
        pd.testing.assert_frame_equal(again.tables[name][table.columns], table, rtol=1e-4, atol=1e-6)


def test_other_commands_take_what_it_wrote(samples):
    cmr(
        "fit dipper.yaml --only Phi(~time)p(~time) --only Phi(~time)p(~1) --only Phi(~flood+sex)p(~1) -o rest"
    )
    cmr("merge fit rest -o whole")
    assert read_results("whole").models["neg2lnl"][0] == pytest.approx(660.103, abs=0.001)
    cmr("report fit --gof gof -o report.html")
    assert "660.103" in Path("report.html").read_text("utf-8")
    histories = read_histories("histories.parquet")
    assert (histories.groups, histories.times[0], histories.counts.sum()) == (("sex",), 1981, 426)
