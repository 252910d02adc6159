import pytest

from cmrformats import read_histories, read_results
from cmrformats.examples import FOLDER
from command_line import cmr

# The deviances of Tables 12, 37 and 29 of Lebreton et al. (1992). The roe deer's printed m-arrays do not
# give Table 22, so that deviance is from a separate likelihood.
PUBLISHED = {"dipper": 660.103, "flamingo": 1778.377, "lizard": 979.513, "roe-deer": 1399.895}
# The paper's choice, or the model that the data were simulated from.
BEST = {
    "dipper": "Phi(~flood)p(~1)",
    "flamingo": "Phi(~winter)p(~td+time)",
    "lizard": "Phi(~summer+last)p(~field*effort)",
    "roe-deer": "period",
    "breeders": "pi(~1)S(~stratum)Psi(~stratum)p(~stratum)delta(~stratum)",
    "collars": "S(~site)",
    "geese": "S(~1)p(~1)r(~1)F(~sex)",
    "mice": "Mb",
    "nest": "S(~NestAge+cover)",
    "recovery": "S(~young+bag)f(~young+bag)",
    "sites": "S(~stratum)p(~stratum)Psi(~-1+stratum:tostratum)",
    "voles": "Markovian",
    "warblers": "Phi(~sex+weight)p(~1)",
    "abundance": "Phi(~sex)p(~1)pent(~1)N(~group)",
    "growth": "Phi(~sex)p(~1)Lambda(~1)",
    "mixture": "shy and bold",
}


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*/*.yaml")), ids=lambda file: file.stem)
def test_every_example_runs_and_finds_its_model(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert f"{file.parent.name} " in cmr("example").stdout
    cmr(f"example {file.parent.name} .")
    if file.stem == "anderson1994":  # a design: 50 releases in each of 2 groups, on 4 occasions of 5
        cmr(f"simulate {file.name} --case 1 -o first.parquet")
        assert read_histories("first.parquet").counts.sum() == 400
        return
    shown = cmr(f"fit {file.name} --strict -o out").stdout.splitlines()
    best = read_results("out").models.iloc[0]
    assert best["model"] == BEST[file.stem]
    assert shown[2].startswith(best["model"])
    assert f"{best['neg2lnl']:.3f}" in shown[2]
    if file.stem in PUBLISHED:
        assert best["neg2lnl"] == pytest.approx(PUBLISHED[file.stem], abs=0.002)
