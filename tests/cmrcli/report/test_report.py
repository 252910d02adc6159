import base64
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import cmrcore
from cmrcli.report import figures
from cmrcli.report.curves import covariate_curves
from cmrcli.report.series import Series, split_series
from cmrformats import fit_file, write_results
from cmrformats.examples import FOLDER
from command_line import cmr

LABELS = ["<b>bold</b> & $x^$", '_"quoted" 鳥']


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    def figure_texts(self):
        images = [
            base64.b64decode(attrs["src"].partition(",")[2]) for tag, attrs in self.tags if tag == "img"
        ]
        return [text for image in images for text in ElementTree.fromstring(image).itertext()]


def report(results, folder, *flags):
    write_results(results, folder / "results")
    cmr(["report", folder / "results", "-o", folder / "report.html", "--figures", folder / "figures", *flags])
    return Page(folder / "report.html"), {file.name for file in (folder / "figures").iterdir()}


@pytest.fixture(scope="module")
def birds():
    rng = np.random.default_rng(1)
    weight = rng.uniform(10, 30, 400)
    alive = np.cumprod(rng.random((400, 4)) < (weight / 35)[:, None], axis=1)
    seen = alive * (rng.random((400, 4)) < 0.7)
    histories = ["1" + "".join(map(str, row)) for row in seen]
    return pd.DataFrame({"ch": histories, "weight": weight, "site": LABELS * 200})


def test_the_page_holds_the_results_and_needs_no_other_file(tmp_path):
    tests = [{"type": "covariate", "name": "floods", "model": "Phi(~time)p(~1)", "covariate": "flood"}]
    results = fit_file(FOLDER / "dipper" / "dipper.yaml", tests=tests)
    page, files = report(results, tmp_path)
    for text in ("Models", "660.103", "0.4688", "TEST2", "p_exact", "permutation", *results.warnings):
        assert text in page.texts
    addresses = [value for _, attrs in page.tags for name, value in attrs.items() if name in ("src", "href")]
    assert len(addresses) == 6
    assert all(address.startswith("data:image/") for address in addresses)
    assert files == {
        f"{name}.{kind}" for name in ("survival", "permutations-floods") for kind in ("svg", "png")
    }
    assert (tmp_path / "figures" / "survival.png").read_bytes().startswith(b"\x89PNG")


def test_labels_stay_text(birds, tmp_path):
    results = cmrcore.fit(birds, Phi="~site + weight", name="</td><i>best</i>", encounters="live")
    page, files = report(results, tmp_path)
    assert not {"b", "i"} & {tag for tag, _ in page.tags}
    assert {*LABELS, "</td><i>best</i>"} <= set(page.texts)
    assert {f"site {label}" for label in LABELS} <= set(page.figure_texts())
    assert "survival-weight.svg" in files


def test_abundance_is_drawn_for_the_chosen_model(reference_data, tmp_path):
    results = fit_file(reference_data / "dipper.inp", groups=2, family="popan", Phi=["~1", "~group"])
    chosen = results.models["model"][1]
    page, files = report(results, tmp_path, "--model", chosen)
    assert "abundance.svg" in files
    assert f"Derived estimates of {chosen}" in page.texts


def test_a_curve_follows_the_coefficients_over_the_covariates_range(birds):
    results = cmrcore.fit(birds, Phi="~log(weight)", name="m", encounters="live")
    ((parameter, covariate, rows),) = covariate_curves(results, "m")
    intercept, slope, _ = results.beta["estimate"]
    assert (parameter, covariate) == ("Phi", "weight")
    assert (rows["value"].min(), rows["value"].max()) == (birds["weight"].min(), birds["weight"].max())
    np.testing.assert_allclose(rows["estimate"], 1 / (1 + np.exp(-intercept - slope * np.log(rows["value"]))))


def test_cells_that_share_their_estimates_are_drawn_as_one_line():
    real = fit_file(FOLDER / "roe-deer" / "roe-deer.yaml", only="constant").real.query("parameter == 'Phi'")
    lines = split_series(real, "time", ["sex", "release", "age"])
    assert sorted(line.label for line in lines) == [
        "sex Female; age 1 to 9",
        "sex Female; release new; age 0",
        "sex Male; age 1 to 9",
        "sex Male; release new; age 0",
    ]
    axes = figures.estimates_figure(lines, "", "").axes[0]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), lines[0].rows["estimate"])
    bars = np.array(axes.collections[0].get_segments())
    np.testing.assert_array_equal(bars[:, :, 1], lines[0].rows[["lcl", "ucl"]])


def test_fit_tests_of_other_data_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cmr("example dipper ."), cmr("example flamingo ."), cmr("fit dipper.yaml -o fits")
    cmr("gof flamingo.yaml -o tests")
    assert "not the file that was fitted" in cmr("report fits --gof tests -o page.html", 2).stderr


def test_an_interval_without_an_upper_limit_runs_to_the_edge():
    rows = pd.DataFrame({"estimate": [200.0], "lcl": [160.0], "ucl": [np.nan]})
    (axes,) = figures.points_figure([Series("Mtb", rows)], "", "N").axes
    (bar,) = axes.collections[0].get_segments()
    assert bar[:, 0].tolist() == [160, axes.get_xlim()[1]]


def test_survival_per_unit_of_time_and_fit_tests_blind_to_classes_are_said_to_be_so(tmp_path):
    keys = {"family": "multistate", "states": ["A", "B"], "intervals": [2, 2, 2]}
    data = cmrcore.simulate(occasions=4, releases=60, truth={"S": 0.9, "p": 0.6, "Psi": 0.2}, **keys)
    results = cmrcore.fit(data, family="multistate", mixtures=2, S="~1", p="~mixture", Psi="~1", starts=1)
    text = " ".join(report(results, tmp_path)[0].texts)
    assert "Survival is shown per unit of time" in text
    assert "a model in which animals are alike" in text
