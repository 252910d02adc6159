"""How often the log-linear, two-age, return-rate and pooled ANODEV tests reject a true model at 5%.

python benchmarks/open_model_test_size.py [REPLICATES]
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import cmrcore
from jolly_errors import Population, simulate

SIZES = {
    "large": Population((), size=1000, entries=300, young=100, capture=0.5, loss=0, occasions=6),
    "small": Population((), size=170, entries=50, young=17, capture=0.5, loss=0, occasions=6),
}


def p_values(population: Population, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    animals = simulate(population, rng)[0]
    adults = animals[animals["born_young"] == 0]
    for test in cmrcore.loglinear(adults, trap=True).tests.itertuples():
        yield f"log-linear: {test.test}, {test.method}", test.p_value
    ages = cmrcore.jolly(animals, young="born_young == 1")
    for test in ages.gof[ages.gof["time"].isna() & ages.gof["group"].isna()].itertuples():
        yield f"A2: {test.test}", test.p_value
    for test in ages.tests[ages.tests["test"].isin(["fit of B2", "fit of D2"])].itertuples():
        yield f"{test.test}, {test.method}", test.p_value
    halves = adults.assign(half=rng.choice(["a", "b"], len(adults)))
    for test in cmrcore.return_rates(halves, groups=["half"]).tests.itertuples():
        yield f"return rates: {test.test}", test.p_value
    yield from anodev(adults, rng)


def anodev(animals: pd.DataFrame, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    """Each animal counts twice, so that c is 2. Survival does not vary."""
    noise = pd.DataFrame({"time": range(1, 7), "noise": rng.normal(size=6)})
    test = {"type": "covariate", "model": "t", "covariate": "noise", "permutations": 0}
    settings = {"name": "t", "Phi": "~time", "chat": "gof", "tests": [test], "design_tables": [noise]}
    tests = cmrcore.fit(animals[["ch"]].assign(freq=2), **settings).tests.set_index("method")["p_value"]
    yield "ANODEV, pooled if c-hat is above 1", tests.get("anodev_pooled", tests.get("anodev", np.nan))


def main(replicates: int) -> None:
    warnings.simplefilter("ignore", cmrcore.CmrWarning)
    rows = [
        (size, test, p_value <= 0.05)
        for number, (size, population) in enumerate(SIZES.items())
        for seed in range(replicates)
        for test, p_value in p_values(population, np.random.default_rng([number, seed]))
        if not np.isnan(p_value)
    ]
    rejected = pd.DataFrame(rows, columns=["size", "test", "rejected"]).groupby(["test", "size"], sort=False)
    print(rejected["rejected"].agg(["mean", "size"]).unstack().round(3).to_string())
    print(f"Monte Carlo error of a 5% rate: {np.sqrt(0.05 * 0.95 / replicates):.3f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
