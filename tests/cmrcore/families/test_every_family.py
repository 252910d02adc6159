"""What must hold for any family: right derivatives, probabilities that sum to 1, and the truth recovered."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

from cmrcore.api import analysis_from_keywords
from cmrcore.data.frames import histories_from_frame
from cmrcore.design.assembly import build_design
from cmrcore.families import FAMILIES
from cmrcore.fitting.fit import fit_model
from cmrcore.fitting.identifiability import irregular_point
from cmrcore.fitting.optimiser import Climber
from cmrcore.fitting.search import ascend, restricted
from cmrcore.inference.saturated import multinomials
from cmrcore.running.run import PreparedAnalysis


def every(symbols, occasions):
    return ["".join(codes) for codes in itertools.product("0" + symbols, repeat=occasions)][1:]


def with_deaths(live):
    """Each of these live histories in pairs, never found dead and found dead in each interval it can be."""
    return [
        "".join(f"{code}{t == death:d}" for t, code in enumerate(history))
        for history in live
        for death in range(history.rindex("1"), len(history) + 1)
    ]


UNCERTAIN = {
    "states": ["A", "B", "dead"],
    "events": ["0", "A", "B", "U"],
    "initial": ["pi", "_", 0],
    "transition": [[["S", 0, "_"], [0, "S", "_"], [0, 0, 1]], [["_", "Psi", 0], ["Psi", "_", 0], [0, 0, 1]]],
    "observation": [[["_", "p", 0, "q"], ["_", 0, "p", "q"], [1, 0, 0, 0]]],
}
UNEQUAL = {"intervals": [1, 2, 0.5]}
SESSIONS = {"intervals": [0, 1, 0, 2, 0], "GammaDoublePrime": {"share": True}}
LIVE = every("1", 4)
PAIRED = {"intervals": [1, 2, 0.5, 1]}
RINGED = with_deaths(["1000", "0100", "0010", "0001"])
COLLARED = ["11000000", "10110000", "10101100", "10101011", "10101010", "00001100", "00001011", "00001010"]
VISITED = [
    {"FirstFound": found, "LastPresent": found if fate else checked, "LastChecked": checked, "Fate": fate}
    for found, checked in itertools.combinations(range(1, 6), 2)
    for fate in (0, 1)
]

# By name: every history that could happen, and the analysis. `sex` and `weight` can be used.
CASES = {
    "cjs": (LIVE, {"Phi": "~sex + Age", "p": "~td + weight", **UNEQUAL}),
    "cjs-mixtures": (every("1", 7), {"family": "cjs", "mixtures": 2, "Phi": "~sex", "p": "~mixture"}),
    "cjs-animal-effect": (every("1", 5), {"family": "cjs", "Phi": "~sex", "p": "~(1 | animal)"}),
    "popan": (LIVE, {"Phi": "~sex", "pent": "~time", "p": "~weight", "likelihood": "conditional", **UNEQUAL}),
    "multistate": (
        every("ABC", 4),
        {"S": "~stratum + weight", "p": "~stratum + td", "Psi": "~stratum + tostratum + Age", **UNEQUAL},
    ),
    "multistate-logit": (
        every("ABC", 3),
        {"family": "multistate", "Psi": {"formula": "~stratum + I(weight * toC)", "link": "logit"}},
    ),
    "multistate-fixed": (
        every("ABC", 3),
        {
            "family": "multistate",
            "Psi": {"subtract_stratum": list("BBA"), "fix": [{"where": "A & toC", "value": 0.1}]},
        },
    ),
    "multievent": (every("ABU", 4), {"structure": UNCERTAIN, "S": "~weight", "p": "~stratum", **UNEQUAL}),
    "pradel-recruitment": (LIVE, {"Phi": "~weight", "f": "~Time", "p": "~td", **UNEQUAL}),
    "pradel-lambda": (LIVE, {"Lambda": {"formula": "~sex", "start": 2.0}, "p": "~weight", **UNEQUAL}),
    "pradel-seniority": (LIVE, {"Gamma": "~time", "Phi": "~sex", **UNEQUAL}),
    "closed": (LIVE, {"p": {"formula": "~Time + c + sex", "share": True}}),
    "huggins": (LIVE, {"p": "~weight + Time", "c": "~sex"}),
    "huggins-mixtures": (
        every("1", 6),
        {"family": "huggins", "mixtures": 2, "p": {"formula": "~mixture + sex", "share": True}},
    ),
    "robust": (every("1", 6), {"S": "~sex", "p": {"formula": "~session", "share": True}, **SESSIONS}),
    "robust-huggins": (
        every("1", 6),
        {"S": "~weight", "p": {"formula": "~weight", "share": True}, **SESSIONS},
    ),
    "link-barker": (LIVE, {"f": "~weight"}),
    "known-fate": (COLLARED, {"S": "~sex + weight + Age", **PAIRED}),
    "recovery": (RINGED, {"S": "~weight + Age", "r": "~sex + Time", **PAIRED}),
    "brownie": (RINGED, {"S": "~weight", "f": "~sex + Time", **PAIRED}),
    "burnham": (with_deaths(LIVE), {"S": "~Age", "p": "~td", "r": "~weight", "F": "~sex", **PAIRED}),
    "nest": (VISITED, {"S": "~sex + weight + Time"}),
}
every_case = pytest.mark.parametrize("case", CASES)


def prepared_with_truth(case):
    texts, settings = CASES[case]
    frame = pd.DataFrame(itertools.product(texts, "FM", [-0.7, 0.4]), columns=["ch", "sex", "weight"])
    if isinstance(texts[0], dict):  # the columns of a nest
        frame = pd.DataFrame(frame.pop("ch").tolist()).join(frame)
    analysis = analysis_from_keywords({"family": case, "groups": ["sex"], **settings})
    prepared = PreparedAnalysis.of(histories_from_frame(frame), analysis, {})
    design = build_design(prepared.models[0], prepared.variables)
    return prepared, design, irregular_point(design, 3, 0.6)


def sets_of(design):
    """Each record's multinomial, among animals of its weight."""
    histories = design.tracks.histories
    keys = {"set": multinomials(design.family, histories, None)[0], "weight": histories.variables["weight"]}
    keys["start"] = design.family.starts(histories)
    return pd.DataFrame(keys).groupby(list(keys)).ngroup().to_numpy()


def test_every_family_has_a_case():
    assert {settings.get("family", case) for case, (_, settings) in CASES.items()} == set(FAMILIES)


@every_case
def test_derivatives_equal_differences(case):
    _, design, point = prepared_with_truth(case)
    barrier, step = 0.1 * design.needs_barrier, 1e-5
    _, gradient, hessian = design.log_likelihood(point, barrier)
    for column, nudge in enumerate(step * np.eye(len(point))):
        ahead, behind = (design.log_likelihood(point + side * nudge, barrier) for side in (1, -1))
        assert (ahead.value - behind.value) / (2 * step) == pytest.approx(gradient[column], 1e-6, 1e-4)
        assert (ahead.gradient - behind.gradient) / (2 * step) == pytest.approx(hessian[column], 1e-6, 1e-4)


@every_case
def test_the_probabilities_of_all_histories_sum_to_one(case):
    _, design, point = prepared_with_truth(case)
    chances = np.exp(design.family.log_probabilities(design, point))
    assert np.bincount(sets_of(design), chances) == pytest.approx(1, abs=1e-7)


@every_case
def test_simulated_data_give_the_truth_back(case):
    prepared, design, truth = prepared_with_truth(case)
    truth[design.animal_columns] = 0  # the simulator is given each animal's rates
    histories, rng = design.tracks.histories, np.random.default_rng(1)
    records = rng.choice(histories.records, 12_000)
    animals = replace(histories.take(records), counts=np.ones(len(records)))
    codes = design.family.simulate(
        animals, design.all_probabilities(truth), design.tracks.of_record[records], rng
    )
    frame = replace(animals, codes=codes).variables.assign(codes=[row.tobytes() for row in codes])
    first = (
        frame.reset_index().groupby(["codes", "sex", "weight"], observed=True)["index"].agg(["first", "size"])
    )
    pooled = replace(
        replace(animals, codes=codes).take(first["first"].to_numpy()), counts=first["size"].to_numpy(float)
    )
    fit = fit_model(replace(prepared.models[0], starts=2), prepared.variables.over(pooled, None, False))
    # Numbers of animals are not simulated, since a simulator is told how many were seen.
    counts = [each.name for each in design.family.parameters if each.no_covariates and not each.probability]
    free = [name in counts for name, _ in design.terms]
    directions = np.eye(len(truth))[:, free]
    at_truth = restricted(fit.design.log_likelihood, truth, directions)
    climber = Climber(directions.T @ design.metric @ directions)
    height = ascend(fit.design, at_truth, climber, np.zeros(sum(free))).value
    assert fit.converged
    assert fit.npar == len(truth)
    assert 1e-3 < chi2.sf(-2 * height - fit.neg2lnl, len(truth) - sum(free)) < 1
