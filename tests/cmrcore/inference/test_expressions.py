import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cmrcore import CmrWarning, InputError, fit
from engine import column, rows, simulated, with_sexes

ANIMALS = with_sexes(simulated(3, animals=900, occasions=5))
GAPS = np.array([0.5, 1, 2, 1])


def test_a_value_that_varies_in_time_comes_for_each_time():
    derive = {
        "yearly": "Phi^4",
        "through": "cumprod(Phi^interval)",
        "gap": "Phi[sex == 'M'] - Phi[sex == 'F']",
    }
    fits = fit(ANIMALS, Phi="~sex + time", intervals=list(GAPS), derive=derive)
    male, female = (rows(fits.real, parameter="Phi", sex=sex) for sex in "MF")
    yearly = rows(fits.derived, quantity="yearly", sex="M")
    assert list(yearly["time"]) == list(male["time"])
    assert list(yearly["se"]) == approx(list(4 * male["estimate"] ** 3 * male["se"]))
    assert column(fits.derived, quantity="through", sex="F") == approx(
        list(np.cumprod(female["estimate"] ** GAPS))
    )
    gap = male["estimate"].to_numpy() - female["estimate"].to_numpy()
    assert column(fits.derived, quantity="gap", group=None) == approx(list(gap))


def test_a_constant_model_enters_the_average_of_every_time():
    fits = fit(ANIMALS, Phi=["~1", "~time"], derive={"same": "Phi^1"})
    assert column(fits.derived, "time", model="Phi(~1)p(~1)") == approx([np.nan], nan_ok=True)
    for name in ("time", "estimate", "se", "weight_used"):
        assert column(fits.averaged, name, quantity="same") == approx(
            column(fits.averaged, name, parameter="Phi")
        )


def test_abundance_is_summed_over_groups_and_corrected_by_a_design_variable():
    marked = pd.DataFrame({"time": range(1, 6), "marked": [0.5, 0.6, 0.7, 0.8, 0.9]})
    derive = {
        "all": "sum(N_t, over = group)",
        "true": "N_t / marked",
        "growth": "N_t[time > 1] / N_t[time < 5]",
    }
    fits = fit(ANIMALS, family="popan", Phi="~sex", design_tables=[marked], derive=derive)
    female, male = (np.array(column(fits.derived, quantity="N_t", sex=sex)) for sex in "FM")
    assert column(fits.derived, quantity="all", group=None) == approx(list(female + male))
    assert column(fits.derived, quantity="true", sex="M") == approx(list(male / marked["marked"]))
    assert column(fits.derived, quantity="growth", sex="M") == approx(list(male[1:] / male[:-1]))
    pair = column(fits.derived, "index", quantity="N_t", time=3)
    both = fits.derived_vcov[fits.derived_vcov["row"].isin(pair) & fits.derived_vcov["col"].isin(pair)]
    assert column(fits.derived, "se", quantity="all", time=3) == approx([both["value"].sum() ** 0.5])


def test_captures_go_with_the_capture_probability_of_their_own_occasion():
    fits = fit(ANIMALS, p="~time", derive={"size": "n / p"})
    caught = [(ANIMALS["ch"].str[occasion] == "1").sum() for occasion in range(1, 5)]
    assert column(fits.derived) == approx(list(caught / rows(fits.real, parameter="p")["estimate"]))


def test_a_gap_in_a_variable_is_refused_only_where_it_is_used():
    tables = [pd.DataFrame({"time": [2, 3, 4, 5], "effort": [1.0, 2, 3, 4]})]
    assert len(fit(ANIMALS, design_tables=tables, derive={"rate": "p / effort"}).derived) == 4
    with pytest.raises(InputError, match="missing value at time 1"):
        fit(ANIMALS, design_tables=tables, derive={"rate": "Phi / effort"})


def test_a_product_of_rates_over_unequal_intervals_is_pointed_out():
    for expression, said in (("prod(Phi)", True), ("prod(Phi^interval)", False)):
        notices = fit(ANIMALS, intervals=list(GAPS), derive={"all": expression}).notices
        assert any("prod(Phi^interval)" in text for text in notices) == said


def test_entries_take_the_interval_that_ends_at_their_time():
    derive = {
        "rate": "B / interval",
        "all": "sum(B, over = group) / interval",
        "one": "pent[time == 2.5] / interval",
    }
    settings = {"family": "popan", "groups": ["sex"], "intervals": list(GAPS)}
    fits = fit(ANIMALS, derive=derive, **settings)
    female, male = (np.array(column(fits.derived, quantity="B", sex=sex)) for sex in "FM")
    assert column(fits.derived, quantity="rate", sex="M") == approx(list(male / GAPS))
    assert column(fits.derived, quantity="all") == approx(list((female + male) / GAPS))
    assert column(fits.derived, quantity="one", sex="M") == approx(
        column(fits.real, parameter="pent", sex="M", time=2.5)
    )
    growth = "(sum(N_t[time > 1], over = group) / sum(N_t[time < 5], over = group))^(1 / interval)"
    fits = fit(ANIMALS, derive={"growth": growth}, **settings)
    sizes = rows(fits.derived, quantity="N_t").groupby("time")["estimate"].sum().to_numpy()
    assert column(fits.derived, quantity="growth") == approx(list((sizes[1:] / sizes[:-1]) ** (1 / GAPS)))


def test_counts_are_not_divided_by_themselves_in_place_of_those_before():
    with pytest.raises(InputError, match="data pair by time"):
        fit(ANIMALS, derive={"x": "n[time > 1] / n[time < 5] * p"})


def test_the_size_of_a_session_goes_with_each_of_its_occasions():
    derive = {"share": "n / N_t", "of all": "n / sum(N_t, over = group)", "first": "n / p[time == 1]"}
    derive |= {"density": "sum(N_t / area)", "last": "N_t * p[session == 3]"}
    derive |= {"pooled": "sum(N_t) / sum(area)"}
    settings = {"intervals": [0, 0, 2, 0], "design": {"area": "1 + time"}}
    fits = fit(ANIMALS, family="robust-huggins", derive=derive, **settings)
    caught = np.array([[code == "1" for code in history] for history in ANIMALS["ch"]]).sum(axis=0)
    sizes = np.repeat(column(fits.derived, quantity="N_t"), [3, 2])
    assert column(fits.derived, quantity="density") == approx([sizes[0] / 2 + sizes[-1] / 4])
    assert column(fits.derived, quantity="last") == approx(
        list(sizes[3:] * column(fits.real, parameter="p", session=3))
    )
    assert column(fits.derived, quantity="pooled") == approx([(sizes[0] + sizes[-1]) / 6])
    with pytest.raises(InputError, match="follows the occasions within a session"):
        fit(ANIMALS, family="robust-huggins", p="~area", derive={"x": "p / area"}, **settings)
    for name in "share", "of all":
        assert column(fits.derived, quantity=name) == approx(list(caught / sizes))
    assert column(fits.derived, quantity="first") == approx(
        list(caught[[0, 3]] / column(fits.real, parameter="p", time=1))
    )


def test_a_summary_that_comes_to_span_the_groups_says_so():
    reference = "prod(Phi[sex == 'M'])"
    with pytest.warns(CmrWarning, match="runs over all groups together"):
        fit(ANIMALS, Phi="~sex", derive={"x": f"prod(Phi) / {reference}"})
    fits = fit(ANIMALS, Phi="~sex", derive={"x": f"prod(Phi, over = time) / {reference}"})
    female, male = (np.prod(column(fits.real, parameter="Phi", sex=sex)) for sex in "FM")
    assert column(fits.derived, quantity="x") == approx([female / male, 1])
    assert not any("all groups together" in note.text for note in fits.notes)


def test_a_total_of_populations_stays_above_the_animals_seen():
    counts = [9, 5, 4, 5, 2, 1, 2]
    histories = ["111", "110", "101", "011", "100", "010", "001"]
    frame = pd.DataFrame({"ch": histories * 2, "freq": counts + counts[::-1], "sex": [*"FFFFFFFMMMMMMM"]})
    derive = {
        "total": "sum(N, over = group)",
        "density": "(N[sex == 'F'] + N[sex == 'M']) / 8",
        "ratio": "N[sex == 'F'] / N[sex == 'M']",
    }
    p = [{"formula": formula, "share": True} for formula in ("~1", "~sex")]
    fits = fit(frame, family="huggins", p=p, derive=derive)
    for table in (fits.derived, fits.averaged):
        total = rows(table, quantity="total")
        unseen = total["estimate"] - 56
        factor = np.exp(1.96 * np.sqrt(np.log1p((total["se"] / unseen) ** 2)))
        assert list(total["lcl"]) == approx(list(56 + unseen / factor))
        assert column(table, "ucl", quantity="density") == approx(list((56 + unseen * factor) / 8), rel=1e-4)
    assert set(column(fits.derived, "floor", quantity="ratio")) == {0}
