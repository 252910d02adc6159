"""What only real processes can show: pipelines and cold starts."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from cmrformats import fit_file, read_results
from cmrformats.examples import FOLDER

ROOT = Path(__file__).parents[2]
DIPPER = FOLDER / "dipper" / "dipper.yaml"
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))}
ENVIRONMENT["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def start(*command, folder=None, **variables):
    return subprocess.Popen(
        command,
        cwd=folder,
        env=ENVIRONMENT | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    output, errors = process.communicate(timeout=600)
    assert process.returncode == 0, output + errors
    return output, errors


@pytest.mark.skipif(os.name == "nt", reason="Windows has no make")
@pytest.mark.parametrize(
    "tool", [("make", "-j", "2"), ("snakemake", "--cores", "2")], ids=lambda tool: tool[0]
)
def test_a_pipeline_equals_one_whole_run_and_then_does_nothing(tool, tmp_path):
    shutil.copytree(
        ROOT / "examples", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("build", ".*")
    )

    def written():
        return {file: file.stat().st_mtime_ns for file in (tmp_path / "build").rglob("*")}

    finish(start(*tool, folder=tmp_path))
    merged = read_results(tmp_path / "build" / "results")
    for name, table in fit_file(tmp_path / "analysis.yaml").tables.items():
        pd.testing.assert_frame_equal(merged.tables[name], table, check_exact=True)
    assert "660.103" in (tmp_path / "build" / "report.html").read_text()
    before = written()
    finish(start(*tool, folder=tmp_path))
    assert written() == before


@pytest.mark.skipif(os.name == "nt", reason="Windows finds its cache without a home")
def test_processes_start_together_with_no_cache_and_no_home(tmp_path):
    # A file where a folder should be stops even the superuser. The fit tests have the quickest kernels.
    (blocked := tmp_path / "file").touch()
    variables = {"TMPDIR": str(tmp_path), "HOME": str(blocked / "home")}
    variables |= {"XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""}
    command = ("cmr", "gof", DIPPER, "--permutations", "0")
    cold = [finish(process) for process in [start(*command, **variables) for _ in range(2)]]
    warm = finish(start(*command, **variables))
    assert [output for output, _ in cold] == [warm[0]] * 2
    assert max(errors.count("Compiling") for _, errors in cold) == 1
    assert "Compiling" not in warm[1]


def imports(*arguments):
    _, log = start("cmr", *arguments, PYTHONPROFILEIMPORTTIME="1").communicate(timeout=600)
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


def test_a_fit_imports_nothing_that_it_does_not_need(tmp_path):
    imports("fit", DIPPER, "-o", tmp_path)  # compiling imports more
    imported = imports("fit", DIPPER, "-o", tmp_path)
    assert {"numba", "cmrcli.summary"} <= imported
    heavy = {"distributed", "jsonschema", "matplotlib", "pyarrow.dataset", "rich"}
    heavy |= {"scipy.linalg", "scipy.special", "scipy.stats"}
    assert not imported & {*heavy, "numpy.f2py.crackfortran"}


def test_help_and_a_refusal_do_not_wait_for_numba(tmp_path):
    assert imports("--help") & {"click", "numpy"} == {"click"}
    (bad := tmp_path / "bad.yaml").write_text(DIPPER.read_text().replace("reduced: Phi", "reduced: Pi"))
    imported = imports("fit", bad, "--data", DIPPER.with_name("dipper_marray.inp"))
    assert imported & {"cmrcore.running.run", "numba"} == {"cmrcore.running.run"}
