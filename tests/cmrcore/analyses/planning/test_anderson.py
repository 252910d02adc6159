"""The two figures of Anderson, Burnham and White (1994) that their own design does not give."""

import pytest

import cmrcore

DESIGN = {
    "groups": {"group": ["control", "treatment"]},
    "models": [{"sequence": "treatment-control"}],
    "aicc": "anderson1994",
    "estimates": "selected",
    "pool_by": ["clones"],
}
FACTORS = {
    "clones": [1, 2, 4],
    "survival": [0.5, 0.7, 0.9],
    "capture": [0.4, 0.6, 0.8],
    "releases": [50, 100, 300],
}


def pooled(effect, truth, method, **keys):
    design = {"effect": f"(group == 'treatment') * {effect}"}
    chat = {"method": "gof", "gof": method, "tables": "all"}
    return cmrcore.study(**DESIGN, vary=FACTORS, design=design, truth=truth, chat=chat, **keys).pooled


def test_their_mean_c_hat_is_that_of_g_and_not_of_pearsons_statistic():
    """They found the same bias for every number of occasions and true model, so one of each serves."""
    truth, printed = {"Phi": "survival - effect", "p": "capture"}, [1.057, 2.210, 4.689]
    by_g, by_pearson = (
        pooled("0", truth, method, occasions=10, replicates=40).query("quantity == 'chat'")["estimate"]
        for method in ("g", "release")
    )
    assert list(by_g) == pytest.approx(printed, rel=0.025)
    assert (by_pearson < 0.97 * by_g).all()
    assert list(by_pearson) == pytest.approx([1, 2, 4], rel=0.06)


def test_the_rss_in_their_text_lacks_the_extra_half_of_their_table_1():
    truth = {"Phi": "survival - effect", "p": "capture - effect * (time <= 9)"}
    rss = pooled("0.1 * 0.8^Time", truth, "release", occasions=10, replicates=100, true_model="H9phi")
    found = rss.query("quantity == 'rss'").groupby("criterion")["estimate"].agg(list)
    assert found["TRUERSS"] == pytest.approx([0.615, 1.394, 3.267], rel=0.06)
    assert found["QCAIC"] == pytest.approx([0.389, 0.689, 1.415], rel=0.06)
