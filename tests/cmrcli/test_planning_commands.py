import re
from pathlib import Path

import pytest

from cmrcore.analyses.planning import monte_carlo
from cmrformats import read_histories, read_results
from cmrformats.design_file import load_design
from command_line import cmr

DOCS = Path(__file__).parents[2] / "docs"
DESIGN = """\
occasions: 5
groups: 2
releases: 60
truth:
  Phi: 0.7
  p: 0.5
models: [{sequence: treatment-control}]
replicates: 2500
"""


@pytest.fixture(autouse=True)
def design_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("design.yaml").write_text(DESIGN)


def test_simulated_data_can_be_tested_fitted_and_simulated_from():
    cmr("simulate design.yaml -o data.inp")
    assert "c-hat = " in cmr("gof data.inp --groups 2 --components -o gof").stdout
    assert list(read_results("gof").tables) == ["gof", "gof_tables"]
    cmr("fit data.inp --groups 2 --phi ~group -o fitted")
    Path("again.yaml").write_text("from: fitted\nscale: 2\n")
    cmr("simulate again.yaml --expected -o expected.parquet")
    assert read_histories("expected.parquet").counts.sum() == pytest.approx(2 * 2 * 4 * 60)
    assert "will not be overwritten" in cmr("power again.yaml -o fitted", status=2).stderr


def test_a_rate_out_of_range_is_refused_with_its_line_and_key():
    Path("design.yaml").write_text(DESIGN.replace("0.5", "1.5"))
    assert "design.yaml, line 6, truth.p: this is 1.5" in cmr("study design.yaml -o out", status=2).stderr
    assert [path.name for path in Path().iterdir()] == ["design.yaml"]


def test_an_interrupted_study_resumes_to_the_same_result(monkeypatch):
    cmr("study design.yaml -o whole")
    run, started = monte_carlo._run, []

    def interrupted_once(task):
        started.append(task.start)
        if started == [0, 1000, 2000]:
            raise KeyboardInterrupt
        return run(task)

    monkeypatch.setattr(monte_carlo, "_run", interrupted_once)
    cmr("study design.yaml -o parts --jobs 1", status=1)
    [kept] = Path().glob("parts*")
    kept.write_bytes(kept.read_bytes()[:-50])  # the second task was half written
    assert "Resuming" not in cmr("study design.yaml -o parts --seed 2 --replicates 2").stderr
    assert "Resuming" in cmr("study design.yaml -o parts --jobs 1").stderr
    assert started == [0, 1000, 2000, 0, 1000, 2000]
    whole, parts = read_results("whole"), read_results("parts")
    assert all(table.equals(parts.tables[name]) for name, table in whole.tables.items())
    assert not kept.exists()


def test_the_1994_example_is_the_design_of_the_paper():
    cmr("example anderson1994 .")
    project = load_design(Path("anderson1994.yaml")).project
    assert (len(project.cases), project.plan.replicates) == (729, 1000)
    last = project.population(project.cases[-1])
    survival, capture = (
        last.common_rates[name][last.histories.group_index.argmax(), :5, 0, 1] for name in ("Phi", "p")
    )
    assert survival == pytest.approx([0.9 - 0.15, 0.9 - 0.15 / 2, 0.9 - 0.15 / 4, 0.9, 0.9])
    assert capture[1:] == pytest.approx([0.8 - 0.15, 0.8 - 0.15 / 2, 0.8, 0.8])


def test_the_manuals_first_design_also_runs_as_a_study():
    page = (DOCS / "planning.md").read_text()
    Path("design.yaml").write_text(re.search(r"```yaml.*?\n(.*?)```", page, re.DOTALL)[1])
    assert "Rejection rates" in cmr("study design.yaml --replicates 2").stdout
