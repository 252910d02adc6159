"""Simulate seeded studies of the families beyond CJS and POPAN, sparse ones too, and judge each fit.

Usage: python benchmarks/random_studies.py [STUDIES] [FIRST_SEED] [FAMILY ...]

A fit must not crash, and must reach the best of 20 random starts or be flagged.
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

import cmrcore
from cmrcore.api import analysis_from_keywords
from cmrcore.data.frames import histories_from_frame
from cmrcore.design.assembly import build_design
from cmrcore.fitting.identifiability import irregular_point
from cmrcore.running.run import PreparedAnalysis
from cmrcore.support.executors import available_cores, single_threaded_blas
from reliability import verdict_on

PLAIN = ["~1", "~sex", "~Time", "~time", "~sex + time"]
ANIMAL = [*PLAIN, "~x", "~x + sex"]
MARKED = [*ANIMAL, "~I(Age > 0)"]
BY_STATE = ["~1", "~stratum", "~stratum + sex", "~stratum + time", "~stratum + x", "~stratum * time"]
UNCERTAIN = {
    "states": ["A", "B", "dead"],
    "events": ["0", "A", "B", "U"],
    "initial": ["pi", "_", 0],
    "transition": [[["S", 0, "_"], [0, "S", "_"], [0, 0, 1]], [["_", "Psi", 0], ["Psi", "_", 0], [0, 0, 1]]],
    "observation": [
        {"columns": ["missed", "A", "B"], "matrix": [["_", "p", 0], ["_", 0, "p"], [1, 0, 0]]},
        [[1, 0, 0, 0], [0, "delta", 0, "_"], [0, 0, "delta", "_"]],
    ],
}


def shared(*formulas):
    return [{"formula": formula, "share": True} for formula in formulas]


TRAPS = [*shared("~1", "~time", "~c", "~sex + time", "~time + c"), "~1", "~Time"]
SESSIONS = {
    "S": PLAIN,
    "GammaDoublePrime": [*shared("~1", "~time"), "~1", {"fix": [{"value": 0}], "share": True}],
    "p": shared("~1", "~session", "~c + session", "~sex + time"),
}
# For each kind of study, the alternatives of each setting. One of each is drawn.
STUDIES = {
    "multistate": {
        "S": BY_STATE,
        "p": BY_STATE[:5],
        "Psi": [
            "~1",
            "~stratum",
            "~-1 + stratum:tostratum",
            "~-1 + stratum:tostratum + x",
            "~stratum + time",
        ],
    },
    "multievent": {"structure": [UNCERTAIN], **dict.fromkeys(("S", "Psi", "p", "delta"), BY_STATE[:4])},
    "cjs-mixtures": {
        "family": ["cjs"],
        "mixtures": [2],
        "Phi": ["~1", "~mixture", "~time"],
        "p": ["~mixture", "~mixture + time"],
    },
    "closed": {"p": TRAPS, "f0": ["~sex"]},
    "closed-mixtures": {
        "family": ["closed"],
        "mixtures": [2],
        "p": shared("~mixture", "~mixture + time", "~mixture + c"),
        "f0": ["~sex"],
    },
    "huggins": {"p": TRAPS + shared("~x", "~x + c")},
    "robust": SESSIONS | {"f0": ["~session * sex"]},
    "robust-huggins": SESSIONS | {"S": ANIMAL},
    "pradel-recruitment": {"Phi": ANIMAL, "p": PLAIN, "f": PLAIN},
    "pradel-lambda": {"Phi": PLAIN, "p": ANIMAL, "Lambda": PLAIN},
    "pradel-seniority": {"Phi": ANIMAL, "p": PLAIN, "Gamma": PLAIN},
    "link-barker": {"Phi": PLAIN, "p": PLAIN, "f": ANIMAL},
    "known-fate": {"S": MARKED},
    "recovery": {"S": MARKED, "r": PLAIN},
    "brownie": {"S": MARKED, "f": PLAIN},
    "burnham": {"S": MARKED, "p": PLAIN, "r": PLAIN[:3], "F": PLAIN[:2]},
    "nest": {"S": ANIMAL},
}


def releases(kind, rng, animals, occasions):
    """Records that say only when and how each animal enters the study."""
    first = rng.integers(0, occasions - 1, animals)
    first[0] = 0
    if kind == "nest":
        last = rng.integers(first + 1, occasions)
        visits = {"FirstFound": first + 1, "LastPresent": last + 1, "LastChecked": last + 1, "Fate": 0}
        return pd.DataFrame(visits), {}
    if kind in ("known-fate", "recovery", "brownie", "burnham"):
        later = "10" if kind == "known-fate" else "00"
        texts = ["00" * at + "10" + later * (occasions - at - 1) for at in first]
        return pd.DataFrame({"ch": texts}), {"encounters": "live-dead"}
    if kind.startswith("robust"):
        within = int(rng.integers(2, 5))
        sessions = max(3, occasions - 2)
        first, occasions = first % sessions * within, sessions * within
        data = {"intervals": ([0] * (within - 1) + [1]) * sessions}
        data["intervals"].pop()
    else:
        data = {"intervals": list(rng.choice([0.5, 1, 2], occasions - 1))} if rng.random() < 0.25 else {}
    symbols = {"multistate": "ABCD"[: rng.integers(2, 5)], "multievent": "AB"}.get(kind, "1")
    texts = [f"{'0' * at}{symbols[row % len(symbols)]}".ljust(occasions, "0") for row, at in enumerate(first)]
    return pd.DataFrame({"ch": texts}), data | ({"encounters": "live"} if symbols == "1" else {})


def make_study(kind, seed):
    """Whether it is sparse, its histories, and the settings of one model."""
    rng, sparse = np.random.default_rng([seed, list(STUDIES).index(kind)]), seed % 3 == 0
    animals = int(rng.integers(10, 60) if sparse else rng.integers(100, 600))
    frame, data = releases(kind, rng, animals, int(rng.integers(4, 9)))
    frame = frame.assign(sex=np.resize(["F", "M"], animals), x=rng.integers(-2, 3, animals) / 2)
    settings = {name: choices[rng.integers(len(choices))] for name, choices in STUDIES[kind].items()}
    settings = {"family": kind, "groups": ["sex"], **data, **settings}
    template = histories_from_frame(frame, None, data.get("encounters"))
    prepared = PreparedAnalysis.of(template, analysis_from_keywords(settings), {})
    design = build_design(prepared.models[0], prepared.variables)
    rates = design.all_probabilities(irregular_point(design, seed, 1.5))
    for parameter in design.family.parameters:  # the rough guesses of a template are far too low
        if parameter.probability and not parameter.sums_to_one and rates[parameter.name].max() < 0.6:
            rates[parameter.name] **= 0.25 if parameter.per_unit_time else 0.6 if sparse else 0.25
    if "Lambda" in rates:
        rates["Lambda"] = np.maximum(rates["Lambda"], rates["Phi"])
    if kind == "brownie":
        rates["f"] = np.minimum(rates["f"], 0.9 * (1 - rates["S"].max()))
    histories = prepared.histories
    codes = design.family.simulate(histories, rates, design.tracks.of_record, rng)
    return sparse, replace(histories, codes=codes), settings


def judge(task):
    with warnings.catch_warnings(), single_threaded_blas():
        warnings.simplefilter("ignore", cmrcore.CmrWarning)
        _, histories, settings = make_study(*task)
        began = time.perf_counter()
        try:
            results = cmrcore.fit(histories, jobs=1, **settings)
        except cmrcore.InputError as error:
            return f"refused: {error.message[:40]}", 0.0
        seconds = time.perf_counter() - began
        return verdict_on(results, task[1]), seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="?", type=int, default=200)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    parser.add_argument("families", nargs="*", default=STUDIES)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.studies)
    failed = False
    with ProcessPoolExecutor(available_cores()) as pool:
        for kind in arguments.families:
            verdicts, seconds = zip(
                *pool.map(judge, [(kind, seed) for seed in seeds], chunksize=5), strict=True
            )
            faults = [seed for seed, verdict in zip(seeds, verdicts, strict=True) if verdict.isupper()]
            tally = "; ".join(f"{number} {verdict}" for verdict, number in Counter(verdicts).most_common())
            slowest = f"slowest fit {max(seconds):.1f} s (seed {seeds[np.argmax(seconds)]})"
            print(f"{kind}: {tally}; {slowest}" + f"; see seeds {faults}" * bool(faults), flush=True)
            failed |= bool(faults)
    sys.exit(failed)
