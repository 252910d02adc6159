"""Small seeded studies, whose likelihoods have ridges, corners and second maxima."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cmrcore
from engine import column, rows, simulated

FAMILIES = {
    "cjs": {},
    "full": {"family": "popan", "pent": "~time"},
    "conditional": {"family": "popan", "likelihood": "conditional", "pent": "~time"},
}


def fit(family, seed, **parameters):
    rng = np.random.default_rng(seed)
    occasions, animals = rng.integers(3, 7), rng.choice([15, 40, 100, 300])
    frame = simulated(
        seed, animals, occasions, rng.uniform(0.4, 1, occasions), rng.uniform(0.15, 0.95, occasions)
    )
    return cmrcore.fit(frame, encounters="live", **FAMILIES[family], **parameters)


def formulas(seed):
    phi, p = [("~time", "~time"), ("~time", "~1"), ("~1", "~time"), ("~time", "~1")][seed % 4]
    return {"Phi": phi, "p": p}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 6, 10])
def test_a_model_of_factors_has_the_same_fit_under_every_link(family, seed):
    usual = fit(family, seed, **formulas(seed))
    for link in ("sin", "cloglog", "identity"):
        other = fit(
            family, seed, **{name: {"formula": text, "link": link} for name, text in formulas(seed).items()}
        )
        assert list(other.models.loc[0, ["neg2lnl", "npar"]]) == approx(
            list(usual.models.loc[0, ["neg2lnl", "npar"]]), abs=2e-3
        )
        assert column(other.real, "status") == column(usual.real, "status"), link
        assert column(other.real, status="ok") == approx(column(usual.real, status="ok"), rel=5e-3), link
        assert other.real["lcl"].isna().equals(usual.real["lcl"].isna()), link


@pytest.mark.parametrize(
    ("family", "seed", "link"),
    [
        *(("cjs", seed, "logit") for seed in (0, 23, 227)),
        *(("cjs", seed, "sin") for seed in (8, 114)),
        *(("conditional", seed, "logit") for seed in (16, 20, 23)),
        *(("full", seed, "logit") for seed in (23, 42, 114)),
    ],
)
def test_fixing_a_boundary_estimate_at_its_limit_costs_what_the_interval_claims(family, seed, link):
    specs = {name: {"formula": text, "link": link} for name, text in formulas(seed).items()}
    fits = fit(family, seed, **specs)
    edges = rows(fits.real, status="boundary").drop_duplicates("index").query("parameter in ['Phi', 'p']")
    limits = edges.assign(limit=edges["lcl"].where(edges["estimate"] == 1, edges["ucl"])).query(
        "0 < limit < 1"
    )
    assert len(limits) == len(edges) > 0
    for name, time, limit in limits[["parameter", "time", "limit"]].itertuples(index=False):
        fix = {"where": f"time == {time}" if specs[name]["formula"] == "~time" else "TRUE", "value": limit}
        held = fit(family, seed, **specs | {name: specs[name] | {"fix": [fix]}})
        assert held.models["neg2lnl"][0] - fits.models["neg2lnl"][0] == approx(1.96**2, abs=0.05), (
            name,
            time,
        )


def test_one_far_value_of_a_covariate_does_not_hold_its_slope_at_0():
    records = [("100", 1, 999)]
    for x in (-1, 0, 1):
        seen = 0.5 / (1 + np.exp(-0.8 - 0.4 * x))
        shares = {"111": seen**2, "110": seen * (1 - seen), "101": seen**2, "100": 1 - seen - seen**2}
        records += [(history, round(1500 * share), x) for history, share in shares.items()]
    fits = cmrcore.fit(pd.DataFrame(records, columns=["ch", "freq", "x"]), Phi="~x")
    assert column(fits.beta, term="x") == approx([0.4], abs=0.01)
