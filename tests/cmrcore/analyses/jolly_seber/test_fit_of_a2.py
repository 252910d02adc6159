import numpy as np
import pandas as pd
from pytest import approx

import cmrcore
from engine import row, rows, simulated


def test_every_table_of_the_independent_calculation(reference_data):
    animals = pd.read_csv(reference_data / "two_ages.csv", dtype={"ch": str})
    results = cmrcore.jolly(animals, young="stage == 'young'")
    expected = pd.read_csv(reference_data / "two_ages_expected.csv")
    assert results.gof["time"].notna().sum() == len(expected)
    for table in expected.itertuples():
        found = row(results.gof, test=table.test, time=table.time)
        assert list(found[["statistic", "df", "sufficient"]]) == approx(
            [table.statistic, table.df, table.sufficient], abs=1e-4
        )
        cells = rows(results.gof_tables, test=table.test, time=table.time)["observed"]
        assert cells.tolist() == [float(count) for count in table.pooled.replace("/", "").split()]
    tests = results.tests[results.tests["method"] == "chisq"].set_index("test")[["statistic", "df"]]
    assert tests.loc["fit of A2"].tolist() == approx([23.834, 22], abs=1e-3)
    for model in "B2", "D2":
        added = tests.loc["fit of A2"] + tests.loc[f"{model} vs A2"]
        assert tests.loc[f"fit of {model}"].tolist() == approx(added.tolist())


def test_the_g_statistics_add_up_to_the_deviance_of_a2():
    """With four occasions and many animals, no table is pooled."""
    animals = simulated(2, 3000, 4, entry=[0.4, 0.3, 0.2, 0.1])
    animals = animals.assign(young=np.arange(len(animals)) % 2)
    gof = row(cmrcore.jolly(animals, young="young == 1", method="g").gof, test="total", group=None)
    settings = {"design": {"first": "young * (Age == 0)"}, "p": "~time"}
    fitted = cmrcore.fit(animals, Phi="~time * first", **settings).models["neg2lnl"][0]
    assert gof["statistic"] == approx(fitted - finest_model(animals), abs=1e-4)


def finest_model(animals):
    """-2 ln L when each release has its own chances of next capture, for young, new adults and old."""
    spells = []
    for history, young in animals.to_numpy():
        seen = [time for time, code in enumerate(history) if code == "1"]
        spells += [(a, young if a == seen[0] else 2, b) for a, b in zip(seen, [*seen[1:], -1], strict=True)]
    counts = pd.DataFrame(spells).value_counts()
    return -2 * (counts * np.log(counts / counts.groupby(level=[0, 1]).transform("sum"))).sum()
