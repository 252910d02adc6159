"""Random expressions against their twin, and the pairings that are easy to get wrong."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cmrcore
from cmrcore.inference.expressions import named_expressions
from cmrcore.running.saved import rerun, saved_analysis
from derive_twin import Refused, Twin, disagreement, random_tree, text
from engine import column, rows, simulated, with_sexes

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ANIMALS = with_sexes(simulated(5, animals=1500, occasions=6, survival=0.8))
ANIMALS = ANIMALS.assign(site=np.where(ANIMALS.index % 3, "a", "b"), freq=1)
SESSIONS = {
    "family": "robust-huggins",
    "intervals": [0, 1, 0, 2, 0],
    "p": {"formula": "~session + time", "share": True},
    "GammaDoublePrime": {"share": True, "fix": [{"where": "time > 0", "value": 0.1}]},
}
# The twin pairs rows, and knows nothing of these.
GUARDS = ("uses no estimate", "one group with those of several")


def expressions_for(results, twin, count):
    """Those that have a value, each with the twin's. The twin must refuse the rest too."""
    design, rng, found = saved_analysis(results).fit("m").design, np.random.default_rng(1), {}
    own = design.family.derived(design)
    for tree in (random_tree(rng, twin, 2) for _ in range(count)):
        try:
            accepted = named_expressions(design, own, {"x": text(tree)}, [], "m")
        except cmrcore.InputError as error:
            if any(guard in str(error) for guard in GUARDS):
                continue
            accepted = False
        if accepted:
            found[text(tree)] = twin.expected(tree)
        else:
            with pytest.raises(Refused):
                twin.expected(tree)
    return found


@pytest.mark.parametrize(
    "settings",
    [{"family": "popan", "intervals": [1, 2, 0.5, 1, 3], "Phi": "~sex + Time", "p": "~site"}, SESSIONS],
    ids=lambda settings: settings["family"],
)
def test_random_expressions_agree_with_joins_of_the_result_tables(settings):
    results = cmrcore.fit(
        ANIMALS, name="m", groups=["sex", "site"], design={"effort": "1 + time / 7"}, **settings
    )
    expected = expressions_for(results, Twin(results, "m", ANIMALS), 16)
    assert len(expected) > 8
    derived = rerun(results, {"derive": {f"x = {each}": each for each in expected}}).derived
    for each, table in expected.items():
        assert disagreement(table, rows(derived, quantity=f"x = {each}")) is None, each


def test_a_constant_rate_leaves_the_result_the_times_of_its_first_term():
    fits = cmrcore.fit(ANIMALS, p=["~1", "~time"], derive={"x": "p * cumprod(Phi)"})
    assert column(fits.averaged, "time", quantity="x") == [2, 3, 4, 5, 6]
    assert column(fits.averaged, "weight_used", quantity="x") == approx([1] * 5)


def test_one_sex_goes_with_both_at_its_own_site():
    derive = {"x": "Phi[time == 1] / Phi[time == 1 & sex == 'M']"}
    fits = cmrcore.fit(ANIMALS, Phi="~sex * site", derive=derive)
    survival = np.reshape(column(fits.real, parameter="Phi", time=1), (2, 2))
    assert column(fits.derived) == approx(list((survival / survival[1]).ravel()))


@pytest.mark.parametrize(
    ("expression", "said"),
    [
        ("sum(n / p[time > 5])", "has one time, so"),
        ("Phi[time != 2] * p[time != 5]", "do not run in step"),
        ("sum(n / p[time == 6]) + sum(Phi * p)", None),
    ],
)
def test_a_pairing_that_may_be_chance_is_pointed_out(expression, said):
    warnings = cmrcore.fit(ANIMALS, p="~Time", derive={"x": expression}).warnings
    assert [said in warning for warning in warnings] == [True] * bool(said)


def test_counts_at_other_times_are_not_cut_to_those_in_common():
    with pytest.raises(cmrcore.InputError, match="data pair by time"):
        cmrcore.fit(ANIMALS, derive={"x": "n[time > 1] / Phi"})


def test_a_logarithm_is_not_confounded_for_being_undefined_at_other_values():
    fits = cmrcore.fit(
        ANIMALS, derive={"x": "log(Phi - p)", "y": "log(p - Phi + 0.3 * 2)", "z": "log(Phi - 0.7)"}
    )
    assert set(fits.derived["status"]) == {"ok"}


def test_tables_and_counts_are_chosen_by_session():
    areas = pd.DataFrame({"session": [1, 2, 4], "area": [1.0, 2, 5]})
    traps = pd.DataFrame({"session": [1, 1, 2, 2, 4, 4], "time": [1, 2] * 3, "traps": np.arange(1.0, 7)})
    derive = {
        "density": "N_t / area",
        "rate": "p / traps",
        "second": "sum(n[session == 2]) / N_t[session == 2]",
    }
    fits = cmrcore.fit(ANIMALS, design_tables=[areas, traps], derive=derive, **SESSIONS)
    sizes = column(fits.derived, quantity="N_t")
    assert column(fits.derived, quantity="density") == approx(list(sizes / areas["area"]))
    assert column(fits.derived, quantity="rate") == approx(
        list(column(fits.real, parameter="p") / traps["traps"])
    )
    assert column(fits.derived, quantity="second") == approx(
        [ANIMALS["ch"].str[2:4].str.count("1").sum() / sizes[1]]
    )
    with pytest.raises(cmrcore.InputError, match="Name `session` too"):
        cmrcore.fit(ANIMALS, derive={"x": "n[time == 2] / N_t"}, **SESSIONS)


@pytest.mark.parametrize(
    ("histories", "p", "status"),
    [
        (["100", "010", "001"], {"share": True}, "boundary"),
        (["100", "010", "001", "110", "011"], "~time", "confounded"),
    ],
)
def test_nothing_is_shown_that_is_made_from_a_size_without_an_estimate(histories, p, status):
    data = pd.DataFrame({"ch": histories, "freq": 10})
    derived = cmrcore.fit(data, family="huggins", p=p, derive={"x": "log(N)"}).derived
    assert set(derived["status"]) == {status} and derived["estimate"].isna().all()
