import sys
from dataclasses import replace

import click
import pandas as pd
import pytest

from cmrcli import terminal
from cmrcli.summary import sections
from cmrcore.support.executors import Threads
from cmrformats import fit_file
from cmrformats.examples import FOLDER
from command_line import cmr

DIPPER = FOLDER / "dipper" / "dipper.yaml"
LONG = pd.DataFrame({"parameter": ["Phi"] * 40 + ["p"] * 40 + ["N"], "time": range(81)})


@pytest.fixture(scope="module")
def constant():
    return fit_file(DIPPER, Phi="~1", p="~1")


def shown(results):
    return {section.name: section.table for section in sections(results, results.models["model"][0])}


def test_the_answer_comes_first_and_the_intervals_are_said_once():
    done = cmr(["fit", DIPPER, "--phi", "~1"])
    assert done.stdout.startswith("Models\n")
    assert done.stdout.count("1 unit of time apart") == 1
    assert [line for line in done.stderr.splitlines() if "Compiling" not in line] == []


def test_a_long_table_is_cut_only_on_a_terminal_and_keeps_every_parameter(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("LINES", "24")
    terminal.print_table(LONG)
    assert len(capsys.readouterr().out.splitlines()) == 83
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    with terminal.whole_tables_in(tmp_path):
        terminal.print_table(LONG, "Estimates")
    _title, _header, *rows, rest, _blank = capsys.readouterr().out.splitlines()
    assert [row.split()[0] for row in rows] == ["Phi"] * 9 + ["p"] * 9 + ["N"]
    assert rest == f"... and 62 more rows, in the folder {tmp_path}"


def test_columns_that_tell_estimates_apart_are_shown_whatever_their_names(constant):
    parts = [constant.real.assign(reach=name, effort=1.5 + number) for number, name in enumerate("AB")]
    parts[1]["index"] += 10
    parts[1]["estimate"] /= 2
    real = shown(replace(constant, tables=constant.tables | {"real": pd.concat(parts, ignore_index=True)}))[
        "real"
    ]
    assert real[["parameter", "reach"]].to_numpy().tolist() == [
        ["Phi", "A"],
        ["Phi", "B"],
        ["p", "A"],
        ["p", "B"],
    ]
    assert "effort" not in real


def test_a_negative_deviance_is_left_out(constant):
    assert "deviance" in shown(constant)["models"]
    negative = replace(constant, tables=constant.tables | {"models": constant.models.assign(deviance=-3.0)})
    assert "deviance" not in shown(negative)["models"]


def test_a_narrow_screen_breaks_neither_the_ranking_nor_a_word(constant, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "52")
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    terminal.print_table(
        shown(constant)["models"][["model", "neg2lnl", "deviance", "AICc", "delta", "weight"]]
    )
    terminal.print_error(words := "survival " * 20)
    table, message = map(click.unstyle, capsys.readouterr())
    assert table.split()[:5] == ["model", "neg2lnl", "AICc", "delta", "weight"]
    assert message.split() == ["Error:", *words.split()]
    assert max(map(len, (table + message).splitlines())) <= 52


def test_a_name_too_long_for_the_screen_stands_whole_above_its_row(constant, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    terminal.print_table(shown(constant)["models"].assign(model="S(~1)" * 14))
    header, name, row, _blank = click.unstyle(capsys.readouterr().out).splitlines()
    assert (header.split()[:3], name, row.split()[0]) == (["npar", "neg2lnl", "deviance"], "S(~1)" * 14, "2")


def test_a_constant_is_one_row_and_a_covariate_shows_its_coefficient():
    warblers = FOLDER / "warblers"
    derived = shown(fit_file(warblers / "abundance.yaml", Phi="~1"))["derived"]
    assert derived["quantity"].value_counts()[["N_t", "B"]].tolist() == [16, 2]
    printed = cmr(["fit", warblers / "warblers.yaml", "--phi", "~weight"]).stdout
    assert "at the mean of weight." in printed
    assert any(line.split()[:2] == ["Phi", "weight"] for line in printed.splitlines())


def test_the_list_of_commands_cuts_no_sentence():
    assert "..." not in cmr("--help").stdout.partition("Commands:")[2]


def test_a_closed_population_has_no_intervals_to_assume(tmp_path):
    (tmp_path / "mice.inp").write_text("111 4;\n110 9;\n100 20;\n011 7;\n010 18;\n001 21;\n")
    assert "unit of time" not in cmr(["fit", str(tmp_path / "mice.inp"), "--family", "huggins"]).output


def test_labels_join_the_name_above_a_table_that_is_still_too_wide(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "24")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    table = {"case": 1, "model": "same", "parameter": "Phi", "time": [1, 2], "failed": 0}
    terminal.print_table(pd.DataFrame(table))
    lines = click.unstyle(capsys.readouterr().out).splitlines()
    assert lines[:3] == ["  time  failed", "case 1, same, parameter Phi", "     1       0"]


def test_long_work_shows_a_bar_only_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "_PROGRESS_AFTER_SECONDS", -1)
    monkeypatch.setenv("TERM", "xterm")

    def shown(quiet=False):
        with terminal.progress_bar(quiet) as progress:
            list(Threads(1, progress).map(abs, range(3), "Fitting [models]"))
        return capsys.readouterr().err

    assert shown() == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "Fitting [models]" in shown()
    assert shown(quiet=True) == ""


def test_a_label_cannot_steer_the_terminal(capsys):
    terminal.print_table(pd.DataFrame({"group": ["a\x1b[2Jb"], "n": [3]}))
    assert capsys.readouterr().out.splitlines()[1] == "a?[2Jb  3"
