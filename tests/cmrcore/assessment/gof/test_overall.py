import pytest

import cmrcore
from cmrformats import read_histories

DESIGN = {"occasions": 6, "releases": 400, "truth": {"Phi": 0.8, "p": 0.5}}
TRANSIENTS = {"Phi": "~I(time == cohort)", "p": "~1"}


def estimate(histories, chat, **model):
    results = cmrcore.fit(histories, chat=chat, **model or {"Phi": "~1"})
    return " ".join([*results.notices, *results.warnings])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "1.176, by the method 'gof', on 10 df"),
        ({"tables": "all"}, "2.823, by the method 'gof', on 21 df"),
        ({"tables": "all"}, "c-hat may be too high"),
        ({"gof": "fisher"}, "0.872, by the method 'gof', on 21 df"),
    ],
)
def test_a_key_chooses_the_dippers_sum(reference_data, keys, words):
    assert words in estimate(
        read_histories(reference_data / "dipper.inp", groups=2), {"method": "gof"} | keys
    )


def test_without_a_sufficient_table_there_is_no_c_hat():
    said = estimate(cmrcore.simulate(**DESIGN | {"releases": 4}), "gof")
    assert "give no c-hat" in said and "taken as 1" in said


def test_c_hat_leaves_out_what_an_age_effect_explains(reference_data):
    histories = read_histories(reference_data / "f_age.inp")
    assert "0.765, by the method 'gof', on 10 df" in estimate(histories, "gof", **TRANSIENTS)
    assert "20.069, by" in estimate(histories, "gof")
    assert "20.069, by" in estimate(histories, {"method": "gof", "without": []}, **TRANSIENTS)


@pytest.mark.parametrize(
    ("change", "model", "general"),
    [
        ({"transients": 0.4}, TRANSIENTS, "I(time == cohort)"),
        ({"truth": {"Phi": 0.8, "p": "0.3 + 0.4 * td"}}, {"Phi": "~1", "p": "~td"}, "time*td"),
        ({"truth": {"Phi": "1 / (1 + exp(-Age))", "p": 0.5}}, {"Phi": "~Age", "p": "~1"}, "time*cohort"),
    ],
)
def test_the_true_model_fits_where_the_constant_one_does_not(change, model, general):
    results = cmrcore.fit(
        cmrcore.simulate(**DESIGN | change),
        models=[{"name": "true"} | model, {"name": "constant"}],
        tests=[{"type": "gof", "model": name, "name": name} for name in ("true", "constant")],
    )
    p_values = results.tests.query("method == 'gof'").set_index("test")["p_value"]
    assert p_values["constant"] < 1e-4 and p_values["true"] > 0.01
    assert general in " ".join(results.notices)
