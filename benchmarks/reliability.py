"""Fit seeded, awkward studies, and compare each fit with the best of 20 random starts.

Usage: python benchmarks/reliability.py [STUDIES] [FIRST_SEED] [FAMILY]

Without a family, the studies are by turns for cjs and popan.
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import cmrcore
import trapping
from cmrcore.analyses.planning.fates import Entrants, follow
from cmrcore.design.assembly import build_design
from cmrcore.fitting.identifiability import irregular_point
from cmrcore.fitting.optimiser import Climber, usable
from cmrcore.fitting.search import ascend
from cmrcore.inference.advice import BARELY_DETERMINED, SEVERAL_MAXIMA
from cmrcore.running.saved import saved_analysis
from cmrcore.support.executors import available_cores, single_threaded_blas

KINDS = (
    "ordinary",
    "tiny",
    "sparse",
    "empty occasions",
    "no recaptures",
    "p near 1",
    "separated",
    "wild scales",
)
RANDOM_STARTS = 20
TOLERANCE = 0.001
MAKERS = {family: partial(trapping.awkward_study, family) for family in trapping.FAMILIES}


def simulate_fates(first, survival, capture, rng):
    """The histories of animals first released at `first`, given each interval's survival and capture."""
    animals, intervals = len(first), len(survival)
    rates = np.zeros((3, animals, intervals + 1, 2))
    rates[0, :, :-1], rates[1, :, 1:] = survival[:, None], capture[:, None]
    rates[1, np.arange(animals), first] = 1
    fates = follow(Entrants(first, np.ones(animals, np.int64), *rates, np.zeros(intervals)), rng.binomial)
    return fates.events[np.argsort(fates.record)]


def make_study(seed):
    """A kind of trouble, the data, and the settings of one model. One study in a hundred is very long."""
    rng = np.random.default_rng(seed)
    kind = "300 occasions" if seed % 100 >= 98 else KINDS[seed // 2 % len(KINDS)]
    popan, long = seed % 2 == 1, kind == "300 occasions"
    occasions = 300 if long else int(rng.integers(3, 11))
    animals = int(rng.integers(3, 15) if kind == "tiny" else rng.integers(30, 400))
    survival = rng.uniform(0.93, 0.99, occasions - 1) if long else rng.uniform(0.3, 0.95, occasions - 1)
    low, high = {"sparse": (0.03, 0.15), "p near 1": (0.97, 1), "no recaptures": (0, 0)}.get(kind, (0.2, 0.8))
    capture = rng.uniform(low, high, occasions - 1)
    first = rng.integers(0, occasions, animals)
    codes = simulate_fates(first, survival, capture, rng)
    if kind == "empty occasions":
        codes[:, rng.choice(occasions, max(1, occasions // 4), replace=False)] = 0
    codes[0, 0] = 1
    x = rng.normal(size=animals)
    if kind == "separated":
        x = abs(x) * np.where(codes.sum(axis=1) > 1, 1, -1)
    if kind == "wild scales":
        x = (x + rng.choice([0, 1e3, 1e6])) * 10.0 ** rng.integers(-8, 9)
    frame = pd.DataFrame(
        {"ch": ["".join(map(str, row)) for row in codes], "sex": rng.choice(["F", "M"], animals)}
    )
    frame["freq"] = np.where(rng.random(animals) < rng.choice([0, 0.1]), -1, 1)
    settings = {"family": "popan" if popan else "cjs", "groups": ["sex"], "encounters": "live"}
    if kind in ("separated", "wild scales"):
        frame["x"] = x
        settings |= {"likelihood": "conditional"}
    if rng.random() < 0.3:
        unit = 10.0 ** rng.integers(-1, 3) if kind == "wild scales" else 1
        settings["intervals"] = list(unit * rng.uniform(0.3, 3, occasions - 1).round(2))
    return kind, frame, settings | _formulas(rng, popan, long, "x" in frame)


def _formulas(rng, popan, long, covariate):
    shapes = ["~1", "~sex", "~Time"] + ["~time", "~sex + time", "~sex * time"] * (not long)
    marked = [] if popan else ["~I(Age > 1) + sex", "~td + Time"]
    formulas = {name: str(rng.choice(shapes + marked)) for name in ("Phi", "p")}
    if covariate:
        formulas["Phi"] += str(rng.choice([" + x", " + x + I(x^2)", " + sex * x"]))
    if rng.random() < 0.2:
        links = ["sin", "probit", "loglog", "cloglog", "log", "identity"]
        formulas["p"] = {"formula": formulas["p"], "link": str(rng.choice(links))}
    return formulas | ({"pent": str(rng.choice(shapes[:4]))} if popan else {})


def best_of_random_starts(results, seed):
    prepared = saved_analysis(results)
    design = build_design(prepared.models[0], prepared.variables)
    climber, best = Climber(design.metric), np.inf
    for start in range(RANDOM_STARTS):
        point = irregular_point(design, 10_000 + RANDOM_STARTS * seed + start, 1 + start % 4)
        summit = ascend(design, design.log_likelihood, climber, point)
        if usable(summit.expansion):
            best = min(best, -2 * design.log_likelihood(summit.point).value)
    return best


def judge(seed, maker=make_study):
    """The kind of study, the verdict, and the seconds that the fit took."""
    kind, frame, settings = maker(seed)
    with warnings.catch_warnings(), single_threaded_blas():
        warnings.simplefilter("ignore", cmrcore.CmrWarning)
        began = time.perf_counter()
        results = cmrcore.fit(frame, jobs=1, **settings)
        seconds = time.perf_counter() - began
        return kind, verdict_on(results, seed), seconds


def verdict_on(results, seed):
    """In capitals if it is a fault."""
    row = results.models.iloc[0]
    if str(row["message"]).startswith("failed"):
        return "CRASHED"
    if not row["converged"]:
        return "flagged: no maximum"
    estimates = pd.concat(
        [results.tables[name] for name in ("beta", "real", "derived") if name in results.tables]
    )
    if estimates.loc[estimates["status"] == "ok", ["estimate", "se"]].isna().any(axis=None):
        return "MISSING NUMBER"
    if row["neg2lnl"] <= best_of_random_starts(results, seed) + TOLERANCE:
        return "best"
    flags = str(row["message"])
    if SEVERAL_MAXIMA in flags or BARELY_DETERMINED in flags:
        return "lower: flagged as doubtful"
    return "lower: flagged as boundary" if "boundary" in flags else "LOWER, NOT FLAGGED"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="?", type=int, default=2000)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    parser.add_argument("family", nargs="?", choices=MAKERS)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.studies)
    maker = MAKERS.get(arguments.family, make_study)
    with ProcessPoolExecutor(available_cores()) as pool:
        outcomes = list(pool.map(partial(judge, maker=maker), seeds, chunksize=10))
    print(pd.Series(Counter(outcome[:2] for outcome in outcomes)).unstack(fill_value=0).to_string())
    print(f"slowest fit: {max(outcome[2] for outcome in outcomes):.1f} s")
    for seed, (kind, verdict, _) in zip(seeds, outcomes, strict=True):
        if verdict != "best":
            print(f"seed {seed}: {kind}, {verdict}")
    sys.exit(any(outcome[1].isupper() for outcome in outcomes))
