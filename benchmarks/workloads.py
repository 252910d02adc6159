"""The benchmarks' simulated studies, written as MARK input files with an analysis file beside each."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from trapping import intervals, trap

SEED = 1992


class Workload(NamedTuple):
    animals: int
    occasions: int
    model: dict
    covariates: str = ""  # "constant" for weight and wing, or "varying" for one weight per occasion
    neg2lnl: float | None = None  # as the peers give it
    family: str = "cjs"
    sessions: int = 0  # of equal length, where the population is trapped
    states: int = 0


RINGING = {"Phi": "~time * sex + I(Age == 0)", "p": "~time + sex"}
COVARIATES = {"Phi": "~time + I(Age == 0) + sex + weight + wing", "p": "~time + sex + weight"}
ABUNDANCE = {"Phi": "~time + sex", "p": "~sex", "pent": "~time", "N": "~sex"}
LONG_TERM = {"Phi": "~sex * time * factor(pmin(Age, 5))", "p": "~sex * time * factor(pmin(Age, 3))"}
WEIGHT = {"Phi": "~sex + weight", "p": "~sex + weight"}
SITES = {"S": "~stratum + time + sex", "p": "~stratum + time", "Psi": "~-1 + stratum:tostratum"}
MOVING = SITES | {"S": SITES["S"] + " + weight", "Psi": SITES["Psi"] + " + wing"}
HUGGINS = {"p": {"formula": "~time + c + sex + weight + wing", "share": True}}
ROBUST = {"S": "~time + sex", "p": {"formula": "~session + c + sex", "share": True}, "f0": "~session * sex"}
ROBUST_HUGGINS = {"S": "~sex + wing", "p": {"formula": "~session + c + sex + weight", "share": True}}

WORKLOADS = {
    "ringing": Workload(20_000, 20, RINGING, neg2lnl=71267.8137),
    "covariates": Workload(20_000, 12, COVARIATES, "constant", 62863.0331),
    "abundance": Workload(5_000, 15, ABUNDANCE, neg2lnl=17292.0893, family="popan"),
    "ringing10x": Workload(200_000, 20, RINGING),
    "covariates10x": Workload(200_000, 12, COVARIATES, "constant", 654768.0690),
    "million": Workload(1_000_000, 20, COVARIATES, "constant", 4067438.6843),
    "longterm": Workload(100_000, 60, LONG_TERM),
    "occasions": Workload(20_000, 20, WEIGHT, "constant"),
    "occasions10x": Workload(20_000, 200, WEIGHT, "constant"),
    "varying": Workload(20_000, 20, WEIGHT, "varying"),
    "varying10x_animals": Workload(200_000, 20, WEIGHT, "varying"),
    "varying10x_occasions": Workload(20_000, 200, WEIGHT, "varying"),
    "sites": Workload(10_000, 12, SITES, "", 49602.7013, "multistate", states=3),
    "sites10x": Workload(100_000, 12, SITES, "", 537846.4313, "multistate", states=3),
    "sites_covariates": Workload(5_000, 10, MOVING, "constant", 28787.2837, "multistate", states=3),
    "sites_covariates10x": Workload(50_000, 10, MOVING, "constant", 165839.0516, "multistate", states=3),
    "archipelago": Workload(50_000, 30, SITES, "", 349725.4514, "multistate", states=10),
    "huggins": Workload(20_000, 8, HUGGINS, "constant", family="huggins", sessions=1),
    "huggins10x": Workload(200_000, 8, HUGGINS, "constant", family="huggins", sessions=1),
    "robust": Workload(20_000, 24, ROBUST, family="robust", sessions=6),
    "robust10x": Workload(200_000, 24, ROBUST, family="robust", sessions=6),
    "robust_huggins": Workload(20_000, 24, ROBUST_HUGGINS, "constant", family="robust-huggins", sessions=6),
    "robust_huggins10x": Workload(
        200_000, 24, ROBUST_HUGGINS, "constant", family="robust-huggins", sessions=6
    ),
}


def simulate(animals, occasions, with_covariates, rng):
    male = rng.random(animals) < 0.5
    weight, wing = rng.normal(size=(2, animals)).round(4) * with_covariates
    first = rng.integers(0, occasions, animals)
    survival, capture = rng.normal(0.9, 0.35, occasions), rng.normal(0.0, 0.35, occasions)
    seen = first[:, None] == np.arange(occasions)
    alive = np.ones(animals, bool)
    for t in range(occasions - 1):
        phi = expit(survival[t] - 0.2 * male - 0.5 * (first == t) + 0.3 * weight - 0.15 * wing)
        alive &= (first > t) | (rng.random(animals) < phi)
        caught = rng.random(animals) < expit(capture[t] + 0.3 * male + 0.2 * weight)
        seen[:, t + 1] |= (first <= t) & alive & caught
    return seen, male, weight, wing


def simulate_states(animals, shape, with_covariates, rng):
    """Each history holds 0, or the state from 1."""
    occasions, states = shape
    male = rng.random(animals) < 0.5
    weight, wing = rng.normal(size=(2, animals)).round(4) * with_covariates
    first, state = rng.integers(0, occasions, animals), rng.integers(0, states, animals)
    survival, capture = rng.normal(0.9, 0.3, occasions), rng.normal(0.0, 0.3, occasions)
    survival_there, capture_there = rng.normal(0.0, 0.4, (2, states))
    moves = rng.normal(-0.8 - np.log(states), 0.4, (states, states))
    seen = (first[:, None] == np.arange(occasions)) * (state[:, None] + 1)
    alive = np.ones(animals, bool)
    for t in range(occasions - 1):
        marked = first <= t
        alive &= ~marked | (
            rng.random(animals) < expit(survival[t] + survival_there[state] - 0.2 * male + 0.3 * weight)
        )
        odds = (moves[state] + 0.3 * wing[:, None]) * (np.arange(states) != state[:, None])
        state = np.where(marked, (odds + rng.gumbel(size=odds.shape)).argmax(1), state)
        caught = marked & alive & (rng.random(animals) < expit(capture[t] + capture_there[state]))
        seen[caught, t + 1] = state[caught] + 1
    return seen, male, weight, wing


def simulate_trapping(animals, lengths, with_covariates, rng):
    """The first `animals` that were caught, out of twice as many."""
    male = rng.random(2 * animals) < 0.5
    weight, wing = rng.normal(size=(2, 2 * animals)).round(4) * with_covariates
    first = -1 + 0.3 * male + 0.4 * weight
    seen = trap(rng, 2 * animals, lengths, expit(first), expit(first + 0.4), expit(1.2 + 0.3 * wing))[0]
    kept = np.flatnonzero(seen.any(axis=1))[:animals]
    return seen[kept], male[kept], weight[kept], wing[kept]


def write(name, folder, workload=None):
    """Returns the analysis file."""
    workload, rng = workload or WORKLOADS[name], np.random.default_rng(SEED)
    lengths = [workload.occasions // workload.sessions for _ in range(workload.sessions)]
    simulator, layout = (simulate_trapping, lengths) if lengths else (simulate, workload.occasions)
    if workload.states:
        simulator, layout = simulate_states, (workload.occasions, workload.states)
    seen, male, weight, wing = simulator(workload.animals, layout, bool(workload.covariates), rng)
    covariates = {"weight": weight, "wing": wing} if workload.covariates == "constant" else {}
    if workload.covariates == "varying":
        drift = rng.normal(0, 0.3, (workload.occasions, workload.animals))
        covariates = {f"weight{time}": weight + change for time, change in enumerate(drift, start=1)}
    symbols = np.frombuffer(b"0ABCDEFGHIJ" if workload.states else b"01", np.uint8)
    histories = symbols[seen.astype(int)].view(f"S{workload.occasions}").ravel().astype(str)
    record = "{} {:d} {:d}" + " {:.4f}" * len(covariates) + ";\n"
    columns = (column.tolist() for column in (histories, 1 - male, 1 * male, *covariates.values()))
    Path(folder, f"{name}.inp").write_text("".join(map(record.format, *columns)))
    data = {"path": f"{name}.inp", "groups": {"sex": ["Female", "Male"]}, "covariates": list(covariates)}
    data |= {"intervals": intervals(lengths)} if len(lengths) > 1 else {}
    analysis = Path(folder, f"{name}.json")
    analysis.write_text(json.dumps({"data": data, "family": workload.family, "models": [workload.model]}))
    return analysis
