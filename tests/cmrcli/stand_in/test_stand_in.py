"""The stand-in for MARK. Its files are read back here by the rules that RMark reads them by."""

import json
import re
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit

import cmrcore
from cmrcli.stand_in import launchers, programs
from cmrformats import fit_file, read_histories
from command_line import cmr

CALL = ["i=job.inp", "o=job.out", "v=job.vcv", "r=job.resbatch", "threads=-1"]
RECORDS = "1111 9; 1110 14; 1101 5; 1100 30; 1011 4; 1010 11; 1001 3; 1000 70; 0111 12; 0110 25; 0101 8; "
RECORDS += "0100 61; 0011 33; 0010 58; 0001 49;"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def export(family="cjs", records=RECORDS, data=(), **formulas):
    Path("data.inp").write_text(records.replace("; ", ";\n"))
    analysis = {"data": {"path": "data.inp", **dict(data)}, "family": family, "models": [formulas]}
    Path("analysis.json").write_text(json.dumps(analysis))
    cmr("export analysis.json -o job.inp")


def dipper(model):
    cmr("example dipper .")
    cmr(["export", "dipper.yaml", "--model", model, "-o", "job.inp"])


def edit(old, new):
    text = Path("job.inp").read_text()
    assert old in text
    Path("job.inp").write_text(text.replace(old, new))


def answer():
    assert programs.run(programs.fit_job, CALL) == 0
    return read_listing(Path("job.out").read_text()), read_covariances(Path("job.vcv").read_bytes())


def read_listing(text):
    def only(anchor):
        (line,) = re.findall(f"(?i).*{anchor}.*", text)
        return line

    def rows(part, width):
        lines = [line for line in part.splitlines() if re.match(r" +\d+:", line)]
        numbers = [[float(line[at : at + 16]) for at in range(width, width + 64, 16)] for line in lines]
        return np.array(numbers), [line[width + 66 : width + 71] == "Fixed" for line in lines]

    anchors = {
        "n": "effective sample size ",
        "lnl": "-2logL {",
        "npar": "number of estimated",
        "AICc": "aicc",
    }
    found = {name: float(only(anchor).rpartition("=")[2]) for name, anchor in anchors.items()}
    betas, reals = text.partition(only("(?:logit|log|sin|identity|specific) link"))[2].split(
        only("real function parameters")
    )
    real, fixed = rows(reals.partition("Derived")[0], 27)
    order = re.search(r"estimatibility:([\d\s]+)", text)
    order = order and list(map(int, order[1].split()))
    return SimpleNamespace(**found, text=text, beta=rows(betas, 26)[0], real=real, fixed=fixed, order=order)


def read_covariances(data):
    """Each block as its four columns and its covariance: the betas, the reals, then the derived ones."""
    blocks = []
    while data:
        (size,) = struct.unpack_from("<i", data)
        assert data[4 + size : 8 + size] == data[:4]
        label, content, data = data[4:12].decode(), data[12 : 4 + size], data[8 + size :]
        if label.endswith("PAR"):
            blocks.append([])
        if not label.startswith(("BINARY", "DERIVED")):
            blocks[-1].append(np.frombuffer(content, "<f8"))
    return [SimpleNamespace(table=np.array(rows[:4]).T, vcv=np.array(rows[4:])) for rows in blocks]


def test_the_constant_dipper_model_is_marks():
    """MARK's own figures for these birds (Cooch and White, chapter 3)."""
    dipper("Phi(~1)p(~1)")
    listing, (beta, real) = answer()
    assert (listing.lnl, listing.npar, listing.n, listing.AICc) == pytest.approx((666.8377, 2, 426, 670.8660))
    assert listing.real[0] == pytest.approx([0.5602430, 0.0251330, 0.5105493, 0.6087577], abs=2e-6)
    assert listing.beta[1] == pytest.approx([2.2262660, 0.3251094, 1.5890516, 2.8634803], abs=2e-5)
    assert beta.vcv.ravel() == pytest.approx([0.0104066, -0.00850717, -0.00850717, 0.1056961], abs=1e-6)
    assert (beta.table, real.table) == (pytest.approx(listing.beta), pytest.approx(listing.real))
    assert re.match(r" Stand-in for MARK 11.2 by cmrcore \d", listing.text)


def test_errors_of_identifiable_reals_can_be_rebuilt_beside_confounded_ones(capsys):
    export(Phi="~time", p="~time")
    listing, (beta, _) = answer()
    assert (listing.npar, listing.order[-1] in (3, 6), sorted(listing.order)) == (5, True, [1, 2, 3, 4, 5, 6])
    assert np.linalg.eigvalsh(beta.vcv).min() > -1e-9
    second = expit(listing.beta[:2, 0].sum())
    rebuilt = second * (1 - second) * np.sqrt(beta.vcv[:2, :2].sum())
    assert (second, rebuilt) == pytest.approx(listing.real[1, :2], rel=1e-5)
    assert "confounded" in capsys.readouterr().err
    assert "Warning: Some estimates are confounded" in listing.text


def with_one_link(link):
    text = re.sub(r"(?i)links=\d+;(\s*\w+;)+?(?=\s*blabel)", "", Path("job.inp").read_text())
    Path("job.inp").write_text(text.replace("Parm-Specific", link))


@pytest.mark.parametrize(("link", "inverse"), [("Logit", expit), ("LogLog", lambda x: np.exp(-np.exp(-x)))])
def test_a_rate_can_be_rebuilt_by_the_jobs_one_link(capsys, link, inverse):
    export("pradel-recruitment")
    expected = answer()[0].real
    with_one_link(link)
    listing, (beta, *_) = answer()
    assert listing.real == pytest.approx(expected, rel=1e-4)
    estimate, se = listing.beta[2, 0], np.sqrt(beta.vcv[2, 2])
    slope = (inverse(estimate + 1e-5) - inverse(estimate - 1e-5)) / 2e-5
    assert (inverse(estimate), slope * se) == pytest.approx(expected[2, :2], rel=1e-4)
    assert "log scale" not in capsys.readouterr().err


def test_a_trend_in_a_rate_cannot_and_is_warned_of(capsys):
    export("pradel-recruitment", f="~Time")
    with_one_link("Logit")
    answer()
    assert "fitted on the log scale" in capsys.readouterr().err


def test_shares_beside_a_fixed_one_can_be_rebuilt_as_shares_of_1(capsys):
    export("popan", pent={"formula": "~-1 + time", "fix": [{"where": "time == 3", "value": 0.2}]})
    listing, (beta, *_) = answer()
    odds = np.exp(listing.beta[2:4, 0])
    shares = odds / (1 + odds.sum())
    slopes = np.diag(shares) - np.outer(shares, shares)
    errors = np.sqrt(np.diag(slopes @ beta.vcv[2:4, 2:4] @ slopes))
    assert np.column_stack([shares, errors]) == pytest.approx(listing.real[[2, 4], :2], rel=1e-4)
    assert "do not mean the same" not in capsys.readouterr().err


def test_chat_widens_profile_limits_and_nothing_else():
    export()
    plain = answer()[1]
    edit("proc stop", "Profile Intervals chat=2;\nproc stop")
    beta, real = answer()[1]
    expected = fit_file("data.inp", Phi="~1", ci="profile", chat=2).real.drop_duplicates("index")
    assert real.table[:, 2:] == pytest.approx(expected[["lcl", "ucl"]].to_numpy(), abs=1e-5)
    assert (beta.vcv, real.table[:, 1]) == (pytest.approx(plain[0].vcv), pytest.approx(plain[1].table[:, 1]))


def test_fixed_values_are_flagged_and_names_cannot_pose_as_results():
    export()
    edit("Phi(~1)p(~1)", "AICc = 3, logit link, -2logL")
    edit("design matrix", "fixed=1; parm(2)=0.5;\ndesign matrix")
    listing, _ = answer()
    assert (listing.fixed, listing.real[1].tolist(), listing.npar) == ([False, True], [0.5, 0, 0.5, 0.5], 1)
    assert (listing.beta[:, 0] != 0).tolist() == [True, False]


def test_a_beta_of_zero_is_not_printed_as_zero():
    export(Phi="~group", data={"groups": 2}, records=re.sub(r" (\d+);", r" \1 \1;", RECORDS))
    assert 0 < abs(answer()[0].beta[1, 0]) < 1e-6


def test_covariates_are_listed_at_their_means():
    records = "111 1 1; 110 3 2; 101 2 4; 100 4 3; 011 2 1; 010 4 2;"
    export(Phi="~w", data={"covariates": ["w"]}, records=records)
    listing, _ = answer()
    assert float(re.search(r"Variable +Value\n.*\n(.*)", listing.text)[1][-15:]) == 37 / 16
    assert listing.real[0, 0] == pytest.approx(expit(listing.beta[:2, 0] @ [1, 37 / 16]))


def test_popans_derived_blocks_are_in_marks_order():
    export("popan")
    derived = fit_file("data.inp", family="popan").derived
    for block, name in zip(answer()[1][2:], ["B_gross", "B", "N_t", "N_gross"], strict=True):
        expected = derived[derived["quantity"] == name][["estimate", "se", "lcl", "ucl"]].to_numpy()
        assert block.table == pytest.approx(expected, rel=1e-5)
        assert np.sqrt(block.vcv.diagonal()) == pytest.approx(expected[:, 1], rel=1e-5)


@pytest.mark.parametrize("records", ["101 1;", "0012.. 1; 1x 2 3;"])
def test_an_unknown_data_type_is_refused_by_name_in_a_listing_without_results(capsys, records):
    Path("job.inp").write_text(f"proc chmatrix occasions=3 groups=1 etype= Occupancy; {records}")
    assert programs.run(programs.fit_job, CALL) == 2
    assert "Occupancy" in capsys.readouterr().err
    listing = Path("job.out").read_text()
    assert "Occupancy" in listing and "sample size" not in listing.lower()


def test_the_histories_of_an_occupancy_job_can_still_be_read():
    Path("job.inp").write_text(
        "proc chmatrix occasions=3 groups=1 etype=Occupancy; time interval 1 2 1; 101 4;"
    )
    assert read_histories("job.inp").intervals.tolist() == [1, 2]


def test_the_job_is_never_overwritten():
    export()
    before = Path("job.inp").read_text()
    assert programs.run(programs.fit_job, ["i=job.inp", "o=job.inp"]) == 2
    assert Path("job.inp").read_text() == before


def test_releases_sums_stand_in_their_columns():
    records = re.sub(r" (\d+);", r" \1 7;\n", RECORDS)
    Path("my data.tmp").write_text(f"proc chmatrix occasions=4 groups=2 FPool;\n{records}proc stop;")
    assert programs.run(programs.release_job, ["i=my", "data.tmp", "o=release.out"]) == 0
    lines = Path("release.out").read_text().splitlines()
    gof = cmrcore.fit_tests(read_histories("my data.tmp"), "fisher", permutations=0).gof
    sums = gof[gof["group"].isna()].set_index("test")[["statistic", "df", "p_value"]]
    for test, anchor, cuts in [
        ("TEST2", "All Groups TEST 2", (27, 38, 43, 54)),
        ("TEST3", "All Groups TEST 3", (27, 38, 43, 54)),
        ("total", "Total", (30, 41, 47, 57)),
    ]:
        (line,) = (line for line in lines if anchor in line)
        found = [float(line[cuts[at] : cuts[at + 1]]) for at in range(3)]
        assert found == pytest.approx(sums.loc[test].tolist(), abs=1e-4)


def test_the_launcher_runs_and_replaces_only_itself():
    assert "PATH" in cmr(["stand-in", "my $folder"]).stdout
    cmr(["stand-in", "my $folder"])
    mark = Path("my $folder", next(iter(launchers.programs()))).absolute()
    version = subprocess.run([mark, "-v"], capture_output=True, text=True, check=True).stdout
    assert re.search(r" ([\d.]+) ", version)[1] == "11.2" and "cmrcore" in version
    mark.write_bytes(b"Program MARK")
    assert "will not be overwritten" in cmr(["stand-in", "my $folder"], status=2).stderr
    assert mark.read_bytes() == b"Program MARK"


def test_windows_gets_an_executable_that_is_known_as_ours(monkeypatch):
    from distlib import scripts

    monkeypatch.setattr(
        scripts.ScriptMaker, "_is_nt", property(lambda _: True, lambda *_: None), raising=False
    )
    monkeypatch.setattr(scripts.ScriptMaker, "_get_launcher", lambda *_: b"MZ", raising=False)
    launchers._write_executable(Path("mark.exe").absolute(), "mark", sys.executable)
    assert Path("mark.exe").read_bytes().startswith(b"MZ") and launchers.is_ours(Path("mark.exe"))
