from pytest import approx

from cmrcore import fit
from cmrcore.running.collection import collect
from cmrcore.support.executors import Threads
from engine import rows, simulated


def test_averages_over_two_families_keep_the_kind_of_interval():
    fits = [
        fit(simulated(1), family=family, ci="lognormal") for family in ("pradel-lambda", "pradel-recruitment")
    ]
    averaged = rows(collect(fits, ["a", "b"], Threads(1)).averaged, parameter="Phi").iloc[0]
    assert averaged.lcl * averaged.ucl == approx(averaged.estimate**2)
