"""How often 95% intervals hold a closed population's size: python benchmarks/abundance_coverage.py

In a robust design, it is the size at the second session.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

from cmrcore.api import analysis_from_keywords
from cmrcore.data.frames import histories_from_frame
from cmrcore.fitting.fit import fit_model
from cmrcore.inference.estimates import Confidence, estimate
from cmrcore.inference.profile import Profiler
from cmrcore.running.run import PreparedAnalysis
from cmrcore.support.executors import single_threaded_blas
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
        settings = settings | {"intervals": intervals(lengths)}
    # Only the size is wanted, and `cmrcore.fit` would profile every other estimate too.
    prepared = PreparedAnalysis.of(
        histories_from_frame(frame, encounters="live"), analysis_from_keywords(settings), {}
    )
    fit = fit_model(prepared.models[0], prepared.variables)
    sizes, session = fit.design.family.derived(fit.design)["derived"], min(1, len(lengths) - 1)
    found = estimate(fit, sizes, Confidence())
    size_of = (
        found.estimate[session],
        found.se[session],
        0 if found.sampling is None else found.sampling[session, session],
    )
    limits = {"wald": (found.lcl[session], found.ucl[session])}
    profiler = Profiler(fit, sizes, Confidence().rise)
    limits["profile"] = (
        profiler.interval(session, *size_of) if found.status[session] == "ok" else limits["wald"]
    )
    for method, (lower, upper) in limits.items():
        yield {"case": case, "animals": size, "method": method, "covered": lower <= present[session] <= upper}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    seeds = range(parser.parse_args().replicates)
    runs = (replicate(case, size, seed) for case in CASES for size in SIZES for seed in seeds)
    with single_threaded_blas():
        found = pd.DataFrame(row for run in runs for row in run)
    print(found.pivot_table("covered", "case", ["animals", "method"], sort=False).round(3).to_string())
    print(f"Monte Carlo error of a 95% rate: {np.sqrt(0.05 * 0.95 / len(seeds)):.3f}")
