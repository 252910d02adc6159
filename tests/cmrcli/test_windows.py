"""What Windows and macOS do differently, simulated on any system."""

import errno
import io
import ntpath
import os
import sys
import types
from pathlib import Path

import click
import pytest

from cmrcli.main import main
from cmrcore.support import disk_cache
from cmrformats import output, read_results
from command_line import cmr

FIT = ["fit", "dipper_marray.inp", "--phi", "~1"]


@pytest.fixture(autouse=True)
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(output, "_WAITS", (0, 0))
    cmr("example dipper .")


def refuse(monkeypatch, method, when):
    real = getattr(Path, method)

    def guarded(path, *arguments, **named):
        if when(path):
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return real(path, *arguments, **named)

    monkeypatch.setattr(Path, method, guarded)


@pytest.mark.parametrize("flags", [["--phi", "~sex"], ["--phi", "'~sex'"], ["--formula", "'Phi=~sex'"]])
def test_a_formula_is_not_a_home_folder_and_may_keep_its_quotes(flags, monkeypatch, capsys):
    windows = types.SimpleNamespace(**vars(os) | {"name": "nt", "path": ntpath})
    monkeypatch.setattr(click.core, "os", windows)
    monkeypatch.setattr(click.utils, "os", windows)
    monkeypatch.setenv("USERPROFILE", r"C:\Users\ann")
    monkeypatch.setenv("USERNAME", "ann")
    monkeypatch.setattr(sys, "argv", ["cmr", "fit", "dipper_marray.inp", "--groups", "sex=F,M", *flags])
    main.main(standalone_mode=False)
    assert "Phi(~sex)p(~1)" in capsys.readouterr().out


def test_patterns_and_the_home_folder_are_expanded_without_a_shell(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    for number, name in enumerate(cmr("models dipper.yaml").stdout.splitlines()):
        cmr(["fit", "dipper.yaml", "--only", name, "-o", f"parts/{number}"])
    cmr(["merge", "parts/*", "-o", "~\\whole"])
    assert len(read_results("whole").models) == 5


def test_a_folder_that_only_looks_writable_is_refused_before_the_work(monkeypatch):
    Path("locked").mkdir()
    refuse(monkeypatch, "mkdir", lambda path: path.parent.name == "locked")
    done = cmr([*FIT, "-o", "locked/results"], status=2)
    assert "no folder can be made" in done.stderr
    assert done.stdout == ""


def test_results_are_never_in_a_folder_that_is_the_owners_alone(monkeypatch):
    modes, real = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), real(path, mode)))
    with output.whole_folder("results"):
        assert set(modes) == {0o777}


def test_the_cache_passes_over_a_locked_folder_and_keeps_its_paths_short(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "folders", lambda: [tmp_path / "locked", tmp_path / "own"])
    refuse(monkeypatch, "write_bytes", lambda path: path.parent.name == "locked" or len(path.name) > 32)
    disk_cache.save("a long key" * 100, b"code")
    assert disk_cache.load("a long key" * 100) == b"code"


def test_redirected_output_takes_any_label(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), encoding="cp1252"))
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setattr(os, "environ", dict(os.environ))
    main([*FIT, "--groups", "site=Třeboň,φ"], standalone_mode=False)
    assert "Třeboň, φ" in written.getvalue().decode()


def test_results_are_kept_and_shown_when_a_file_of_their_folder_is_open(monkeypatch):
    cmr([*FIT, "-o", "results"])
    monkeypatch.setattr(output, "_exchange", lambda *folders: False)
    refuse(monkeypatch, "rename", lambda path: path.name == "results")
    done = cmr([*FIT, "--p", "~time", "-o", "results"], status=1)
    assert "results-new" in done.stderr
    assert "close the file" in done.stderr
    assert "Phi(~1)p(~time)" in done.stdout
    assert [read_results(name).models["p"][0] for name in ("results", "results-new")] == ["~1", "~time"]


def test_a_scanner_that_lets_go_is_waited_for(monkeypatch):
    busy = iter([True, True, False])
    refuse(monkeypatch, "rename", lambda path: next(busy))
    with output.whole_folder("results") as draft:
        (draft / "table").touch()
    assert Path("results/table").exists()


def test_litter_is_ignored_and_a_lock_file_is_explained():
    cmr([*FIT, "-o", "results"])
    for name in ["._manifest.json", "inputs/._histories.parquet", *["Icon\r"] * (os.name != "nt")]:
        Path("results", name).touch()
    cmr([*FIT, "-o", "results"])
    for name in ("~$models.csv", ".~lock.models.csv#"):
        (lock := Path("results", name)).touch()
        assert ": models.csv is open in another program" in cmr([*FIT, "-o", "results"], status=2).stderr
        lock.unlink()
