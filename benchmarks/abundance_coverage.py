"""How often 95% intervals hold a closed population's size: python benchmarks/abundance_coverage.py"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import cmrcore
from trapping import caught, intervals, trap

SIZES = (100, 1000)
CLOSED, SESSIONS = [5], [3, 3, 3, 3]
SHARED = {"share": True}
# The sessions, the effect of first capture and that of weight on logit p, and the model.
CASES = {
    "closed M0": (CLOSED, 0, 0, {"family": "closed", "p": SHARED}),
    "closed Mb": (CLOSED, 0.8, 0, {"family": "closed"}),
    "huggins M0": (CLOSED, 0, 0, {"family": "huggins", "p": SHARED}),
    "huggins weight": (CLOSED, 0, 0.5, {"family": "huggins", "p": SHARED | {"formula": "~weight"}}),
    "robust": (SESSIONS, 0, 0, {"family": "robust", "p": SHARED}),
    "robust-huggins": (SESSIONS, 0, 0, {"family": "robust-huggins", "p": SHARED}),
}
LEVEL = -0.85  # p = 0.3


def replicate(case, size, seed):
    lengths, response, slope, settings = CASES[case]
    rng = np.random.default_rng([size, seed])
    weight = rng.normal(size=size)
    first = LEVEL + slope * weight
    seen, present = trap(rng, size, lengths, expit(first), expit(first + response))
    frame = caught(seen, **({"weight": weight} if slope else {}))
    if len(lengths) > 1:
        settings = settings | {"intervals": intervals(lengths), "starts": 1}
    for method in ("wald", "profile"):
        sizes = cmrcore.fit(frame, ci=method, encounters="live", jobs=1, **settings).derived
        # An upper limit alone is missing when it is infinite. Having no interval counts as a miss.
        covered = (sizes["lcl"] <= present) & ~(sizes["ucl"] < present)
        yield {"case": case, "animals": size, "method": method, "covered": covered.mean()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    seeds = range(parser.parse_args().replicates)
    warnings.simplefilter("ignore", cmrcore.CmrWarning)
    runs = (replicate(case, size, seed) for case in CASES for size in SIZES for seed in seeds)
    found = pd.DataFrame(row for run in runs for row in run)
    print(found.pivot_table("covered", "case", ["animals", "method"], sort=False).round(3).to_string())
    print(f"Monte Carlo error of a 95% rate: {np.sqrt(0.05 * 0.95 / len(seeds)):.3f}")
