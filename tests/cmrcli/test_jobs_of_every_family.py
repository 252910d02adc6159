"""Each family's models go out as MARK jobs, and come back the same."""

import json

import numpy as np
import pandas as pd
import pytest

from cmrcore import InputError
from cmrcore.families import every_family
from cmrformats import fit_file
from command_line import cmr

ANIMALS, OCCASIONS = 400, 6
MOVES = {"formula": "~-1 + stratum:tostratum + Time", "subtract_stratum": ["sea", "river", "sea"]}
NO_RETURN = {"formula": "~sex", "fix": [{"where": "stratum == 'sea' & tostratum == 'pond'", "value": 0}]}
SESSIONS = {"data": {"intervals": [0, 1, 0, 2, 0]}}
RANDOM_ABSENCE = {"GammaDoublePrime": {"share": True}, "p": {"share": True}}
CLASSES = {"formula": "~mixture", "share": True}
UNSEEN = {"Psi": "~1", "S": "~1", "p": {"formula": "~1", "fix": [{"where": "stratum == 'x'", "value": 0}]}}
# By the data type that the job must have: the analysis's keys, and its model.
EXAMPLES = [
    ("Live", {"family": "cjs"}, {"Phi": "~age + mass", "p": "~sex"}),
    ("POPAN", {"family": "popan"}, {"pent": "~sex", "N": {"fix": [{"where": "sex == 'f'", "value": 260}]}}),
    ("Multistrata", {"family": "multistate"}, {"S": "~stratum + Age", "p": "~mass:stratum", "Psi": MOVES}),
    ("Multistrata", {"family": "multistate"}, {"S": "~I(mass * (stratum == 'sea'))", "Psi": NO_RETURN}),
    ("Multistrata", {"family": "multistate", "data": {"states": ["pond", "river", "sea", "x"]}}, UNSEEN),
    ("CJSMixture", {"family": "cjs", "mixtures": 2}, {"Phi": "~Age", "p": "~mixture", "pi": "~sex"}),
    ("PradRec", {"family": "pradel-recruitment"}, {"f": "~Time + sex"}),
    ("PradLambda", {"family": "pradel-lambda", "data": {"intervals": [1, 2, 1, 1, 0.5]}}, {"p": "~time"}),
    ("PradSen", {"family": "pradel-seniority"}, {"Gamma": "~sex"}),
    ("LinkBarker", {"family": "link-barker"}, {"Phi": "~Time"}),
    ("Closed", {"family": "closed"}, {"p": {"formula": "~Time", "share": True}, "f0": "~sex"}),
    ("Huggins", {"family": "huggins"}, {"p": "~mass", "c": "~Time"}),
    ("Robust", {"family": "robust"} | SESSIONS, {"S": "~Age", "f0": "~session"} | RANDOM_ABSENCE),
    ("RDHuggins", {"family": "robust-huggins"} | SESSIONS, {"S": "~cohort", "p": "~session + mass"}),
    ("FullHet", {"family": "closed", "mixtures": 2}, {"p": {"formula": "~mixture + c", "share": True}}),
    ("RDHFHet", {"family": "robust-huggins", "mixtures": 2} | SESSIONS, {"p": CLASSES, "pi": "~session"}),
    ("Known", {"family": "known-fate"}, {"S": "~time + mass"}),
    ("Dead", {"family": "recovery"}, {"S": "~Age", "r": "~sex"}),
    ("Brownie", {"family": "brownie"}, {"f": "~time"}),
    ("Both", {"family": "burnham", "data": {"intervals": [1, 2, 1, 1, 1]}}, {"S": "~Cohort", "p": "~age"}),
    ("Nest", {"family": "nest"}, {"S": "~NestAge + sex"}),
]


def animals(etype):
    random, times = np.random.default_rng(5), np.arange(OCCASIONS)
    entry = random.choice(OCCASIONS - 1, (ANIMALS, 1))
    death = entry + random.geometric(0.25, (ANIMALS, 1))  # the first occasion on which it is dead
    alive = (times >= entry) & (times < death)
    seen = alive & (random.random(alive.shape) < random.choice([0.3, 0.9], (ANIMALS, 1)))
    table = pd.DataFrame({"sex": random.choice(["m", "f"], ANIMALS), "mass": random.normal(size=ANIMALS)})
    if etype == "Nest":
        present, checked = (np.minimum(day[:, 0], OCCASIONS) for day in (death, death + 2))
        visits = {"FirstFound": entry[:, 0] + 1, "LastPresent": present, "LastChecked": checked}
        return table.assign(**visits, Fate=1 * (present < checked), AgeDay1=random.choice(3, ANIMALS))
    if etype in ("Known", "Dead", "Brownie", "Both"):
        live = alive if etype == "Known" else (times == entry) | seen & (etype == "Both")
        found = (times == death - 1) & ((random.random((ANIMALS, 1)) < 0.5) | (etype == "Known"))
        pairs = np.stack([live, found], axis=2)[:, :-1].reshape(ANIMALS, -1)
        return table.assign(ch=["".join(row) for row in np.where(pairs, "1", "0")])
    states = random.choice(["pond", "river", "sea"] if etype == "Multistrata" else ["1"], alive.shape)
    states[(states == "pond") & ((states == "sea").cumsum(axis=1) > 0)] = "river"
    return table.assign(ch=[",".join(row) for row in np.where(seen, states, "0")])[seen.any(axis=1)]


def exported(folder, etype, keys, model, status=0):
    animals(etype).round().to_csv(folder / "animals.csv", index=False)
    data = {"path": "animals.csv", "groups": ["sex"]} | keys.get("data", {})
    (folder / "analysis.json").write_text(json.dumps(keys | {"data": data, "models": [model]}))
    return cmr(["export", folder / "analysis.json", "-o", folder / "job.inp"], status)


@pytest.mark.parametrize(("etype", "keys", "model"), EXAMPLES, ids=[example[0] for example in EXAMPLES])
def test_an_exported_job_refits_to_the_same_likelihood(tmp_path, etype, keys, model):
    exported(tmp_path, etype, keys, model)
    assert f"etype={etype} " in (tmp_path / "job.inp").read_text()
    job, original = (fit_file(tmp_path / name, starts=1).models for name in ("job.inp", "analysis.json"))
    for column in ("neg2lnl", "npar", "ess"):
        assert job[column][0] == pytest.approx(original[column][0], abs=1e-4)


def test_every_family_that_mark_has_is_among_the_examples():
    covered = {keys["family"] for _, keys, _ in EXAMPLES}
    assert covered == {family.name for family in every_family() if family.etypes}


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("Psi A to B", "Psi A to C", "2 have none"),
        ("group=2 S C:StratumC", "group=2 S B:StratumB", "no PIM for S C:StratumC in group 2"),
        ("design matrix", "group=1 S D rows=5 cols=5 Triang Constant=1; design matrix", "one too many"),
        ("design matrix", "group=1 S A rows=5 cols=5 Triang Constant=1; design matrix", "one too many"),
        ("mlogit(2)", "mlogit(1)", r"mlogit\(1\) is not supported"),
        ("etype=Multistrata", "etype=Barker", "Barker cannot be fitted.* POPAN"),
    ],
)
def test_pims_that_do_not_suit_the_states_are_refused(tmp_path, old, new, said):
    exported(tmp_path, "Multistrata", {"family": "multistate"}, {"Psi": "~-1 + stratum:tostratum"})
    path = tmp_path / "job.inp"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=said):
        fit_file(path)


def test_a_fixed_share_is_said_to_differ_from_marks(tmp_path):
    pent = {"formula": "~time", "fix": [{"where": "time == 3", "value": 0.2}]}
    said = exported(tmp_path, "POPAN", {"family": "popan"}, {"pent": pent}).stderr
    assert "MARK may fit this job differently" in " ".join(said.split())
    assert any("do not mean the same" in text for text in fit_file(tmp_path / "job.inp").warnings)


def test_one_p_for_each_class_serves_captures_and_recaptures(tmp_path):
    exported(tmp_path, "HugFullHet", {"family": "huggins", "mixtures": 2}, {"p": CLASSES})
    text = (tmp_path / "job.inp").read_text()
    records = text[: text.index("proc estimate")].replace("HugFullHet", "HugHet")
    pims = "group={0} pi rows=1 cols=1 Square; 1; group={0} p rows=2 cols=1 Square; 2; 3;"
    model = f"{pims.format(1)} {pims.format(2)} design matrix constraints=3 covariates=3 identity;"
    (tmp_path / "job.inp").write_text(f"{records} proc estimate link=Logit; {model}")
    job, formula = (fit_file(tmp_path / name).models for name in ("job.inp", "analysis.json"))
    assert job["neg2lnl"][0] == pytest.approx(formula["neg2lnl"][0], abs=1e-4)


@pytest.mark.parametrize(
    ("etype", "keys", "model", "said"),
    [
        ("Known", {"family": "known-fate"}, {"S": "~Cohort"}, "one row for a whole group"),
        ("Multistrata", {"family": "multistate", "mixtures": 2}, {}, "Remove `mixtures`"),
    ],
)
def test_what_the_data_type_cannot_hold_is_refused(tmp_path, etype, keys, model, said):
    assert said in " ".join(exported(tmp_path, etype, keys, model, status=2).stderr.split())


def test_a_covariate_for_each_occasion_of_a_session_is_exported(tmp_path):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(60, 4)), columns=["m11", "m12", "m21", "m22"])
    frame.assign(ch=[f"{code:04b}" for code in rng.integers(1, 16, 60)]).to_csv(
        tmp_path / "m.csv", index=False
    )
    model = {"p": {"formula": "~m", "share": True}, "GammaDoublePrime": {"share": True, "fixed": 0}}
    data = {"path": "m.csv", "intervals": [0, 1, 0], "encounters": "live"}
    analysis, job = tmp_path / "m.json", tmp_path / "job.inp"
    analysis.write_text(
        json.dumps({"version": 1, "data": data, "family": "robust-huggins", "models": [model]})
    )
    cmr(["export", analysis, "-o", job])
    assert fit_file(job).models["neg2lnl"][0] == pytest.approx(fit_file(analysis).models["neg2lnl"][0])
