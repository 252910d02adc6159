import csv
import errno
import json
import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cmrcore.data.frames import histories_from_frame
from cmrcore.data.results import Results
from cmrcore.support.messages import InputError, notice, warning
from cmrcore.support.tables import make_table
from cmrformats import output
from cmrformats.results import folder as result_folder
from cmrformats.results.folder import read_results, write_results

FORMATS = ("parquet", "json", "csv")
LABELS = ["=1+1", "+a", "-1", "@b", "'=c", "'d", "", None, "NA", "007", 'a,"b"\nc', " é 鳥 ", "\tx"]
SCHEMA = {"model": str, "=odd name": str, "npar": int, "estimate": float, "converged": bool, "empty": str}


@pytest.fixture
def results():
    numbers = [0.1 + 0.2, np.pi, 1e-300, 5e-324, 1.7976931348623157e308, 2.0**53 + 2, -1.0, None, 1e22]
    content = {
        "model": LABELS,
        "=odd name": LABELS[::-1],
        "npar": [None, 2**31 - 1, *range(11)],
        "estimate": [*numbers, *np.random.default_rng(1).normal(size=4)],
        "converged": [True, None, *[False] * 11],
    }
    birds = pd.DataFrame({"ch": ["011", "1.1"], "freq": [2.5, -1], "sex": ["M", "F"], "mass": [1.5, None]})
    return Results(
        {"models": make_table(SCHEMA, content), "none": make_table(SCHEMA, [])},
        analysis={"chat": {"value": 1.1, "df": None}},
        notes=[notice("assumed"), warning("doubtful"), notice("also assumed")],
        inputs={"birds.inp": "0" * 64},
        data=histories_from_frame(birds, encounters="live"),
        design_tables={
            "../effort.csv": pd.DataFrame({"time": [1.0, 2.0], "site": pd.Categorical(["b", "a"])})
        },
    )


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_folder_reads_back_into_the_same_object(results, tmp_path, suffix):
    write_results(results, tmp_path / "out", [suffix])
    back = read_results(tmp_path / "out")
    assert list(back.tables) == list(results.tables)
    for name, table in results.tables.items():
        pd.testing.assert_frame_equal(back.tables[name], table, check_exact=True)
    for field in ("command", "analysis", "notes", "inputs"):
        assert getattr(back, field) == getattr(results, field)
    pd.testing.assert_frame_equal(back.data.to_frame(), results.data.to_frame())
    pd.testing.assert_frame_equal(back.design_tables["../effort.csv"], results.design_tables["../effort.csv"])


def test_writing_again_gives_the_same_bytes(results, tmp_path):
    write_results(results, tmp_path / "first", FORMATS)
    write_results(read_results(tmp_path / "first"), tmp_path / "second", FORMATS)
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


def test_other_programs_see_flat_columns_and_nulls(results, tmp_path):
    write_results(results, tmp_path, FORMATS)
    table = pq.read_table(tmp_path / "models.parquet")
    assert table.schema.types == [pa.string(), pa.string(), pa.int32(), pa.float64(), pa.bool_(), pa.string()]
    assert table["estimate"].null_count == 1
    assert json.loads((tmp_path / "models.json").read_bytes()) == table.to_pylist()


def test_a_spreadsheet_finds_no_formula_in_a_csv_table(results, tmp_path):
    write_results(results, tmp_path, ["csv"])
    with (tmp_path / "models.csv").open(newline="", encoding="utf-8") as stream:
        rows = list(csv.reader(stream))
    assert rows[0][1] == "'=odd name"
    assert [row[0] for row in rows[1:6]] == ["'=1+1", "'+a", "'-1", "'@b", "''=c"]
    assert rows[7][3] == "-1"


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_long_table_reads_back(tmp_path, suffix):
    rows = 100_003
    table = make_table({"row": str, "value": float}, {"row": ["a"] * rows, "value": np.arange(rows) / 7})
    write_results(Results({"beta_vcov": table}), tmp_path, [suffix])
    pd.testing.assert_frame_equal(read_results(tmp_path).beta_vcov, table, check_exact=True)


@pytest.mark.parametrize("can_exchange", [True, False])
def test_new_results_replace_earlier_ones_completely(results, tmp_path, monkeypatch, can_exchange):
    if not can_exchange:
        monkeypatch.setattr(output, "_exchange", lambda *_: False)
    write_results(results, tmp_path / "out", FORMATS)
    (tmp_path / "out" / ".DS_Store").touch()
    write_results(Results({"gof": results.models}), tmp_path / "out", ["csv"])
    assert sorted(map(Path.as_posix, contents(tmp_path))) == ["out/gof.csv", "out/manifest.json"]


@pytest.mark.skipif(os.name == "nt", reason="making a link needs a privilege")
def test_a_link_to_a_folder_stays_a_link(results, tmp_path):
    (tmp_path / "scratch").mkdir()
    (tmp_path / "out").symlink_to("scratch")
    write_results(results, tmp_path / "out")
    assert (tmp_path / "out").is_symlink()
    assert (tmp_path / "scratch" / "models.parquet").exists()


@pytest.mark.parametrize("name", ["thesis.docx", "beta.csv", "inputs/mine.csv"])
def test_a_folder_that_holds_other_files_is_left_alone(results, tmp_path, name):
    write_results(results, tmp_path)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"not results \\({name}\\)"):
        write_results(results, tmp_path, ["csv"])
    assert contents(tmp_path) == before


def test_the_working_folder_and_plain_files_are_refused(results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="Use results"):
        write_results(results, ".")
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="this is a file"):
        write_results(results, "file")


def test_a_full_disk_leaves_the_earlier_results(results, tmp_path, monkeypatch):
    write_results(results, tmp_path / "out")
    before, write_table = contents(tmp_path), result_folder.write_table

    def fill_up(table, path):
        if path.suffix == ".csv":
            raise OSError(errno.ENOSPC, "a long message from a library")
        write_table(table, path)

    monkeypatch.setattr(result_folder, "write_table", fill_up)
    with pytest.raises(OSError, match=r"No space left on device: '.*out'"):
        write_results(results, tmp_path / "out", FORMATS)
    assert contents(tmp_path) == before


# Rewrites the results again and again, each time killing the writer one file operation later.
KILLED_WRITERS = """
import itertools, os, signal, sys
from cmrformats.results.folder import read_results, write_results

folder = sys.argv[1]
results = read_results(folder)
results.command = "new"
write_results(results, folder + "-rehearsal", ["json"])  # so that imports are not among the steps
for last in itertools.count(1):
    if not (child := os.fork()):
        steps = itertools.count(1)
        def kill(event, arguments):
            if event.startswith(("open", "os.", "ctypes.")) and event != "os.kill" and next(steps) == last:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(kill)
        write_results(results, folder, ["json"])
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    found = read_results(folder)
    print(status, found.command, found.models.equals(results.models), flush=True)
    if status >= 0:
        break
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork, and folders that swap in one step")
def test_a_kill_at_any_step_leaves_the_old_results_or_the_new(results, tmp_path):
    write_results(replace(results, command="old"), tmp_path / "out")
    run = subprocess.run(
        [sys.executable, "-c", KILLED_WRITERS, tmp_path / "out"], capture_output=True, text=True, timeout=300
    )
    outcomes = list(dict.fromkeys(run.stdout.splitlines()))
    assert outcomes == [f"-{signal.SIGKILL} old True", f"-{signal.SIGKILL} new True", "0 new True"], (
        run.stderr
    )


def test_the_drafts_of_killed_runs_are_cleared_once_old(results, tmp_path):
    for name in (".out.partial-old", ".out.partial-recent"):
        (tmp_path / name / "out").mkdir(parents=True)
    os.utime(tmp_path / ".out.partial-old", (0, 0))
    write_results(results, tmp_path / "out")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".out.partial-recent", "out"]


@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        ("manifest.json", lambda text: text[:50], "not valid JSON"),
        ("manifest.json", lambda text: text.replace('"format_version": 1', '"format_version": 2'), "Upgrade"),
        ("manifest.json", lambda text: text.replace('"models.csv"', '"../models.csv"'), "pattern"),
        ("models.csv", lambda text: text.replace("npar", "k"), "damaged"),
        ("models.csv", lambda text: text.splitlines(keepends=True)[0], "0 rows instead of 13"),
    ],
)
def test_a_damaged_folder_is_refused(results, tmp_path, file, change, words):
    write_results(results, tmp_path, ["csv"])
    (tmp_path / file).write_text(change((tmp_path / file).read_text("utf-8")), "utf-8")
    with pytest.raises(InputError, match=words) as refusal:
        read_results(tmp_path)
    assert refusal.value.file == str(tmp_path / file)
