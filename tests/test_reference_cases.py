"""Results of MARK, RELEASE, R2ucare, POPAN and JOLLY on other people's files, where those are at hand.

A case is a folder with a `command` and an `expected.csv`. Each row of that picks rows of a result table with
`where` (`key=` is null, and `*` sums the column), or gives text that a refusal or a warning must contain.
"""

import csv
import shlex

import pyarrow.parquet as pq
import pytest

from command_line import cmr
from conftest import REFERENCE

CASES = sorted(path.parent for path in REFERENCE.glob("cases/*/command"))


def agrees(found, expected, tolerance):
    if found is None or expected == "":
        return found is None and expected == ""
    if isinstance(found, bool | str):
        return str(found).lower() == expected.lower()
    return abs(found - float(expected)) <= float(tolerance)


def picked(table, where, column):
    keys = [pair.split("=", 1) for pair in where.split(";") if "=" in pair]
    values = [row[column] for row in table if all(agrees(row[key], value, 1e-5) for key, value in keys)]
    return [sum(values)] if where == "*" else values


@pytest.mark.skipif(not CASES, reason="the reference cases are not beside this checkout")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_reference_case(case, tmp_path, monkeypatch):
    monkeypatch.chdir(case)
    expected = list(csv.DictReader((case / "expected.csv").read_text().splitlines()))
    arguments = [*shlex.split((case / "command").read_text()), "-o", str(tmp_path / "out")]
    refused = expected[0]["table"] == "error"
    run = cmr(arguments, 2 if refused else 0)
    said = " ".join(run.stderr.lower().split())
    messages = [row["value"] for row in expected if row["table"] in ("error", "warning")]
    assert [text for text in messages if text.lower() not in said] == []
    expected = [row for row in expected if row["table"] not in ("error", "warning")]
    tables = {
        name: pq.read_table(tmp_path / "out" / f"{name}.parquet").to_pylist()
        for name in {row["table"] for row in expected}
    }
    for row in expected:
        values = picked(tables[row["table"]], row["where"], row["column"])
        assert values, row
        assert all(agrees(value, row["value"], row["tolerance"]) for value in values), (row, values)
