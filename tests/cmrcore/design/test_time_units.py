"""The unit of time changes Phi's scale and the labels, and nothing else."""

import pytest
from pytest import approx

from cmrcore import InputError, fit
from engine import counted, rows, simulated

FRAME = simulated(3, 500, 7)
MARRAY = counted(
    {"1000": 30, "1100": -20, "1010": -5, "0100": 25, "0110": -22, "0101": -6, "0010": 20, "0011": -19}
)


@pytest.mark.parametrize("unit", ["1/12", "1/3", "1/365.25", "0.1"])
@pytest.mark.parametrize("p", ["~age", "~I(Age >= 2 * {})", "~I(age == 3 * {})", "~I(time <= 1981 + 2 * {})"])
def test_fractional_intervals_give_the_model_of_whole_ones(unit, p):
    length = eval(unit)
    whole = fit(FRAME, begin_time=1981, p=p.format(1)).models
    scaled = fit(FRAME, begin_time=1981, intervals=[length] * 6, p=p.format(unit)).models
    assert list(scaled.loc[0, ["neg2lnl", "npar"]]) == approx(list(whole.loc[0, ["neg2lnl", "npar"]]))


@pytest.mark.parametrize(("length", "link"), [(0.01, "logit"), (1 / 52, "logit"), (365, "identity")])
def test_a_rate_per_unit_near_its_limit_is_not_on_the_boundary(length, link):
    fits = fit(FRAME, intervals=[length] * 6, Phi={"link": link})
    assert set(fits.real["status"]) == set(fits.beta["status"]) == {"ok"}
    assert fits.real["estimate"][0] ** length == approx(fit(FRAME).real["estimate"][0], rel=1e-4)


def test_abundance_that_boundary_estimates_settle_is_not_called_confounded():
    fits = fit(counted({"1111": 5, "1110": 3, "1100": 3, "1000": 4}), family="popan", encounters="live")
    first = rows(fits.derived, quantity="N_t", time=1).iloc[0]
    assert (first["status"], first["estimate"]) == ("boundary", approx(15, abs=1e-3))


@pytest.mark.parametrize(
    ("settings", "warned"), [({"family": "popan"}, True), ({"Phi": "~Age"}, True), ({"p": "~td"}, False)]
)
def test_an_marray_cannot_give_abundance_or_age(settings, warned):
    assert any("m-array" in text for text in fit(MARRAY, **settings).warnings) == warned


@pytest.mark.parametrize(("occasions", "warned"), [([3, 4, 5, 6], True), ([1, [2, 3], 4], False)])
def test_leaving_out_early_occasions_warns_that_age_restarts(occasions, warned):
    warnings = fit(FRAME, select={"occasions": occasions}, p="~Age").warnings
    assert any("age now counts" in text for text in warnings) == warned


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pent": "~1"}, "family: popan"),
        ({"family": "popan", "pent": {"fix": [{"value": 0.25}]}}, "sum to 1.5"),
    ],
)
def test_entry_probabilities_that_cannot_be_say_why(settings, message):
    with pytest.raises(InputError, match=message):
        fit(FRAME, **settings)
