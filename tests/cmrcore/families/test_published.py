"""The shipped examples against the tables of Lebreton, Burnham, Clobert and Anderson (1992).

Tolerances are the rounding of the printed figures, or a little more.
"""

from functools import cache

import pytest
from pytest import approx

import cmrcore
import cmrformats
from engine import EXAMPLES, column, dipper, row, rows

# Deviance and parameter count. Of two counts, the first is the exact rank and the second is the paper's.
MODELS = {
    "dipper": {  # Table 12
        "Phi(~time)p(~time)": (656.95, 11),
        "Phi(~time)p(~1)": (659.73, 7),
        "Phi(~flood)p(~1)": (660.10, 3),
        "Phi(~1)p(~1)": (666.84, 2),
    },
    "flamingo": {  # Tables 36 and 37
        "Phi(~sex*time)p(~(td+time)*sex)": (1771.889, 20),
        "Phi(~sex*time)p(~td+time+sex)": (1772.732, 17, 16),
        "Phi(~sex*time)p(~td+time)": (1774.758, 15),
        "Phi(~sex*time)p(~td)": (1797.911, 12),
        "Phi(~sex*time)p(~time)": (1786.359, 14),
        "Phi(~sex+time)p(~td+time)": (1776.074, 12, 11),
        "Phi(~time)p(~td+time)": (1777.404, 10),
        "Phi(~1)p(~td+time)": (1804.436, 7),
        "Phi(~winter)p(~td+time)": (1778.377, 8),
        "Phi(~winter+sex)p(~td+time)": (1777.123, 9),
        "Phi(~winter)p(~time)": (1790.479, 7),
    },
    "lizard": {  # Table 29
        "Phi(~field*(time+last))p(~field*time)": (972.117, 20),
        "Phi(~field*(time+last))p(~field*effort)": (973.994, 16),
        "Phi(~field*(time+last))p(~field+effort)": (975.048, 15),
        "Phi(~field*last+time)p(~field*time)": (973.033, 17, 18),
        "Phi(~field*last+time)p(~field*effort)": (975.769, 12, 11),
        "Phi(~field*last+time)p(~field+effort)": (978.661, 11, 10),
        "Phi(~time+last)p(~field*time)": (974.457, 15, 16),
        "Phi(~time+last)p(~field*effort)": (976.853, 10),
        "Phi(~time+last)p(~field+effort)": (981.580, 9),
        "Phi(~summer+last)p(~field*time)": (975.798, 13),
        "Phi(~summer+last)p(~field*effort)": (979.513, 7),
        "Phi(~summer+last)p(~field+effort)": (984.469, 6),
        "Phi(~summer)p(~field*time)": (987.361, 12),
        "Phi(~summer)p(~field*effort)": (993.051, 6),
        "Phi(~summer)p(~field+effort)": (996.370, 5),
    },
    # The counts of Table 22. The printed m-arrays do not give its deviances; these are a separate fit's.
    "roe-deer": {
        "time": (1396.116, 14),
        "constant": (1413.737, 5),
        "period": (1399.895, 7),
        "density": (1397.962, 8),
    },
}


@cache
def example(name):
    return cmrformats.fit_file(EXAMPLES / name / f"{name}.yaml")


@pytest.mark.parametrize("name", MODELS)
def test_deviances_and_parameter_counts(name):
    models = example(name).models.set_index("model")
    assert models["converged"].all()
    for model, (deviance, npar, *_) in MODELS[name].items():
        assert list(models.loc[model, ["neg2lnl", "npar"]]) == approx([deviance, npar], abs=0.005), model


def test_the_dippers_yearly_estimates_of_table_11():
    real = rows(example("dipper").real, model="Phi(~time)p(~time)", sex="Male", status="ok")
    assert column(real, parameter="Phi") == approx([0.718, 0.435, 0.478, 0.626, 0.599], abs=0.001)
    assert column(real, "se", parameter="Phi") == approx([0.155, 0.069, 0.060, 0.059, 0.056], abs=0.001)
    assert column(real, parameter="p") == approx([0.696, 0.923, 0.913, 0.901, 0.932], abs=0.001)
    assert column(real, "se", parameter="p") == approx([0.166, 0.073, 0.058, 0.054, 0.046], abs=0.001)


def test_the_dippers_tests_of_table_12():
    pairs = [("Phi(~flood)p(~1)", "Phi(~time)p(~1)"), ("Phi(~1)p(~1)", "Phi(~time)p(~1)")]
    tests = [{"type": "lrt", "reduced": reduced, "general": general} for reduced, general in pairs]
    fits = cmrcore.fit(
        dipper(), Phi=["~1", "~flood", "~time"], design={"flood": "time %in% 1982:1983"}, tests=tests
    )
    assert column(fits.tests, "statistic") == approx([0.37, 7.11], abs=0.005)
    assert column(fits.tests, "p_value") == approx([0.9849, 0.2126], abs=5e-4)


def test_the_lizards_survival_of_table_30():
    real = rows(
        example("lizard").real, model="Phi(~summer+last)p(~field*effort)", parameter="Phi", group="D.1"
    )
    assert column(real)[:2] == approx([0.8364, 0.5445], abs=0.001)
    assert column(real, "se")[:2] == approx([0.0520, 0.0491], abs=0.001)


def test_the_flamingos_overdispersed_results_of_tables_37_and_38():
    fits, best = example("flamingo"), "Phi(~winter)p(~td+time)"
    assert row(fits.models, model=best)["QAIC"] == approx(784.53, abs=0.005)
    assert column(fits.tests, "statistic", method="F") == approx([11.261, 5.230], abs=0.002)
    assert column(fits.tests, "p_value", method="F") == approx([0.0031, 0.0332], abs=1e-4)
    real = rows(fits.real, model=best, sex="Male")
    winter = row(real, parameter="Phi", time=1984)
    assert list(winter[["estimate", "se", "lcl", "ucl"]]) == approx([0.785, 0.046, 0.674, 0.866], abs=0.003)
    assert column(real, parameter="p", time=1985) == approx([0.457, 0.657], abs=0.001)
