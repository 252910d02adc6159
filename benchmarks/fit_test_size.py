"""How often each overall fit test rejects a true model at the 5% level: python benchmarks/fit_test_size.py"""

import argparse

import numpy as np
import pandas as pd

from cmrcore.analyses.gof.run import run_fit_tests
from cmrcore.analyses.planning.fates import simulate_fates
from cmrcore.data.histories import Histories

OCCASIONS, SURVIVAL, CAPTURE = 7, 0.7, 0.5
METHODS = ("release", "fisher", "ucare")


def true_model_data(releases, rng):
    first = np.repeat(np.arange(OCCASIONS - 1), releases)
    survival, capture = (np.full((OCCASIONS - 1, 2), rate) for rate in (SURVIVAL, CAPTURE))
    nobody = np.zeros(len(first), bool)
    codes = simulate_fates(first, survival, capture, rng)
    variables = pd.DataFrame(index=range(len(first)))
    return Histories(codes, np.ones(len(first)), nobody, nobody, variables, np.ones(OCCASIONS - 1))


def replicate(releases, seed):
    histories = true_model_data(releases, np.random.default_rng([releases, seed]))
    row = {}
    for method in METHODS:
        gof = run_fit_tests(histories, method, 399 if method == "release" else 0, seed).gof
        total = gof[gof["test"] == "total"].iloc[-1]
        row[method], row[f"{method} c-hat"] = total["p_value"] <= 0.05, total["chat"]
        if method == "release":
            row["p_exact"] = total[["p_exact", "p_value"]].dropna().iloc[0] <= 0.05
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    replicates = parser.parse_args().replicates
    sizes = {
        releases: pd.DataFrame([replicate(releases, seed) for seed in range(replicates)]).mean()
        for releases in (10, 50, 500)
    }
    print(pd.DataFrame(sizes).T.rename_axis("releases").round(3).to_string())
    print(f"Monte Carlo error of a 5% rate: {np.sqrt(0.05 * 0.95 / replicates):.3f}")
