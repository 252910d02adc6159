"""How often each fit test rejects a true model at the 5% level: python benchmarks/fit_test_size.py"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from cmrcore.assessment.gof.run import run_fit_tests
from cmrcore.data.frames import histories_from_frame
from cmrcore.data.histories import MISSED, NOT_SAMPLED, Histories
from cmrcore.settings.fit_tests import FitTests

OCCASIONS, SURVIVAL, CAPTURE, STAYING, REPORTING = 7, 0.7, 0.5, 0.7, 0.3
OWN_TABLE = {"where": "caught", "rows": "caught_previous", "columns": "seen_again"}

# Each test's row of `gof`, its data, and its options.
TESTS = {
    "release, sufficient tables": ("total.sufficient", "plain", {}),
    "release, all tables": ("total", "plain", {}),
    "fisher": ("total.fisher", "plain", {}),
    "ucare": ("total", "plain", {"method": "ucare"}),
    "g, all tables": ("total", "plain", {"method": "g"}),
    "dots": ("total.sufficient", "dots", {}),
    "without 3.SR, with transients": ("total.sufficient", "transients", {"without": "3.SR"}),
    "without 2.Ct, trap-happy": ("total.sufficient", "trap", {"without": "2.Ct"}),
    "by cohort": ("total.sufficient", "plain", {"by": "cohort"}),
    "by history": ("TEST3", "plain", {"by": "history"}),
    "own table": ("user", "plain", OWN_TABLE),
    "Carothers": ("Carothers", "plain", {"method": "catchability", "span": (2, 6)}),
    "Leslie": ("Leslie", "plain", {"method": "catchability", "span": (2, 6)}),
    "two states": ("total", "states", {}),
    "dead recoveries": ("total", "recoveries", {}),
}
SAMPLED = ("release, sufficient tables", "by history", "Carothers")  # these runs draw random tables


def simulated(releases, rng, transients=0.0, trap=0.0, moving=0.0):
    first = np.repeat(np.arange(OCCASIONS - 1), releases)
    animals = len(first)
    codes, alive = np.zeros((animals, OCCASIONS), np.int8), rng.random(animals) >= transients
    state = rng.integers(2 if moving else 1, size=animals)
    for occasion in range(OCCASIONS):
        marked = first < occasion
        alive &= ~marked | (rng.random(animals) < SURVIVAL)
        state ^= rng.random(animals) < moving
        chance = CAPTURE + trap * (codes[:, occasion - 1] > MISSED)
        seen = (first == occasion) | marked & alive & (rng.random(animals) < chance)
        codes[seen, occasion] = state[seen] + 1
    nobody, variables = np.zeros(animals, bool), pd.DataFrame(index=range(animals))
    return Histories(codes, np.ones(animals), nobody, nobody, variables, np.ones(OCCASIONS - 1))


def recoveries(ringed, rng):
    first = np.repeat(np.arange(OCCASIONS), ringed)
    death = first + rng.geometric(1 - SURVIVAL, len(first)) - 1
    found = (death < OCCASIONS) & (rng.random(len(first)) < REPORTING)
    pairs = np.full((len(first), OCCASIONS, 2), "0")
    pairs[np.arange(len(first)), first, 0] = pairs[found, death[found], 1] = "1"
    frame = pd.DataFrame({"ch": ["".join(animal.ravel()) for animal in pairs]})
    return histories_from_frame(frame.value_counts().reset_index(name="freq"), encounters="live-dead")


def data_sets(releases, rng):
    plain = simulated(releases, rng)
    unsampled = (rng.random(plain.records) < 0.4) & (plain.first < 4)
    dotted = np.where(unsampled[:, None] & (np.arange(OCCASIONS) == 4), NOT_SAMPLED, plain.codes)
    return {
        "plain": plain,
        "dots": replace(plain, codes=dotted.astype(np.int8)),
        "transients": simulated(releases, rng, transients=0.3),
        "trap": simulated(releases, rng, trap=0.25),
        "states": replace(
            simulated(releases, rng, moving=1 - STAYING), symbols=("A", "B"), data_type="multistate"
        ),
        "recoveries": recoveries(releases, rng),
    }


def replicate(releases, seed, names):
    data, made = data_sets(releases, np.random.default_rng([releases, seed])), {}
    for name in names:
        test, kind, options = TESTS[name]
        if (key := repr((kind, options))) not in made:
            settings = FitTests(permutations=199 * (name in SAMPLED), seed=seed, **options)
            gof = run_fit_tests(data[kind], settings).gof
            made[key] = gof[gof["group"].isna() & (gof["df"] > 0)].set_index("test").to_dict("index")
        if row := made[key].get(test):
            exact = row["p_value"] if np.isnan(row["p_exact"]) else row["p_exact"]
            rejected = {"chi-square": row["p_value"] <= 0.05, "p_exact": exact <= 0.05}
            yield {"test": name, "releases": releases, **rejected, "c-hat": row["statistic"] / row["df"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--only", nargs="+", choices=TESTS, default=TESTS)
    arguments = parser.parse_args()
    replicates = arguments.replicates
    studies = [(releases, seed) for releases in (50, 500) for seed in range(replicates)]
    rows = [row for study in studies for row in replicate(*study, arguments.only)]
    sizes = pd.DataFrame(rows).groupby(["releases", "test"], sort=False)
    print(sizes.mean().round(3).assign(testable=sizes.size()).to_string())
    print(f"Monte Carlo error of a 5% rate: {np.sqrt(0.05 * 0.95 / replicates):.3f}")
