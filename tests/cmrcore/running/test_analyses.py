"""Whole analyses: model lists, the data and design settings, scattered runs, and refusals."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cmrcore.running.run
import cmrformats
from cmrcore import CmrWarning, InputError, fit
from cmrcore.api import analysis_from_keywords
from cmrcore.running.run import run_analysis
from cmrcore.running.saved import merge_results
from engine import SET_A, column, counted, dipper, row, rows, simulated, with_sexes

ANIMALS = with_sexes(simulated(1, 400, occasions=5))
EFFORT = pd.DataFrame({"time": [2, 3, 4, 5], "effort": [1.0, 4.0, 2.0, 3.0]})


def deviance(frame, **settings):
    return fit(frame, **settings).models["neg2lnl"][0]


def assert_identical(found, expected):
    assert set(found.tables) == set(expected.tables)
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(found.tables[name], table, check_exact=True, obj=name)


def test_lists_are_crossed_named_and_ranked():
    fits = fit(
        ANIMALS, models=[{"name": "mine"}, {"Phi": ["~1", "~sex * time"], "p": ["~1", {"link": "sin"}]}]
    )
    names = [f"Phi({phi})p(~1){repeat}" for phi in ("~1", "~sex*time") for repeat in ("", "#2")]
    assert column(fits.models, "model") == ["mine", *names]
    assert fits.models["AICc"].round(6).is_monotonic_increasing
    assert column(fits.models, "Phi")[-1] == "~sex * time"
    assert "mine" in repr(fits)


@pytest.mark.parametrize(
    "settings", [{}, {"family": "popan", "likelihood": "conditional"}], ids=["cjs", "popan"]
)
@pytest.mark.parametrize("formulas", ["~weight", ["~weight", "~time", "~1"]], ids=["one", "several"])
def test_tables_are_byte_identical_for_any_number_of_jobs(settings, formulas, tmp_path):
    frame = simulated(1, 9000, occasions=4).assign(weight=lambda data: np.sin(data.index))
    written = []
    for jobs in (1, 3):
        cmrformats.write_results(fit(frame, Phi=formulas, jobs=jobs, **settings), tmp_path / str(jobs))
        written.append({path.name: path.read_bytes() for path in (tmp_path / str(jobs)).glob("*.parquet")})
    assert "real_vcov.parquet" in written[0]
    assert written[0] == written[1]


@pytest.mark.parametrize("family", ["cjs", "popan"])
def test_merged_parts_equal_a_whole_run(family, tmp_path):
    settings = {
        "family": family,
        "models": [{"name": name, "Phi": f"~{name}", "p": "~sex"} for name in ("time", "Time", "1", "td")],
        "chat": {"value": 1.3, "df": 20},
        "derive": {"two": "Phi[time == 1982 & td == 1] * Phi[time == 1983 & td == 1]"},
        "tests": [
            {"type": "lrt", "reduced": "1", "general": "time"},
            {"type": "covariate", "model": "time", "covariate": "Time", "permutations": 20},
        ],
        "residuals": True,
    }
    analysis, parts = analysis_from_keywords(settings), []
    for position, only in enumerate([["td", "time"], ["1"], ["Time"]]):
        cmrformats.write_results(run_analysis(dipper(), analysis, only=only), tmp_path / str(position))
        parts.append(cmrformats.read_results(tmp_path / str(position)))
    whole, merged = run_analysis(dipper(), analysis), merge_results(parts[::-1])
    assert_identical(merged, whole)
    assert sorted(merged.notes) == sorted(whole.notes)

    assert "missing" in " ".join(merge_results(parts[:2]).warnings)
    with pytest.raises(InputError, match="once"):
        merge_results([*parts, parts[0]])
    with pytest.raises(InputError, match="chat"):
        merge_results(
            [parts[0], run_analysis(dipper(), analysis_from_keywords(settings | {"chat": 2}), only=["1"])]
        )


def test_one_failing_model_does_not_lose_the_others(monkeypatch):
    working = cmrcore.running.run.fit_model

    def failing(model, *others):
        if model.name == "Phi(~time)p(~1)":
            raise np.linalg.LinAlgError("singular")
        return working(model, *others)

    expected = fit(ANIMALS, Phi=["~1", "~sex"])
    monkeypatch.setattr(cmrcore.running.run, "fit_model", failing)
    with pytest.warns(CmrWarning, match="could not be fitted"):
        fits = fit(ANIMALS, Phi=["~time", "~1", "~sex"])
    failed = fits.models.iloc[-1]
    assert not failed["converged"]
    assert "singular" in failed["message"]
    assert failed[["AICc", "weight"]].isna().all()
    pd.testing.assert_frame_equal(fits.averaged, expected.averaged)
    assert column(cmrcore.rerank(fits, criterion="AIC").models, "converged") == [True, True, False]


def test_a_model_too_large_for_aicc_has_none_and_cannot_rank_first():
    tiny = counted({"11110": 1, "10100": 1})
    fits = fit(tiny, Phi=["~time", "~1"], encounters="live")
    assert column(fits.models, "ess") == [6, 6]
    assert column(fits.models, "npar") == [2, 5]
    assert fits.models["weight"][0] == 1
    assert fits.models.loc[1, ["AICc", "delta", "weight"]].isna().all()
    assert "too small for AICc" in " ".join(fits.warnings)
    assert fit(tiny, Phi=["~time", "~time + Time"], encounters="live").models["weight"].isna().all()


def test_levels_sort_by_value_unless_they_are_ordered():
    def terms(site, **settings):
        return column(fit(ANIMALS.assign(site=site), Phi="~site", **settings).beta, "term", parameter="Phi")[
            1:
        ]

    site = np.array(["10", "9", "100"])[ANIMALS.index % 3]
    assert terms(site, groups=["site"]) == ["site10", "site100"]
    assert terms(site, levels={"site": [100, 9, 10]}) == ["site9", "site10"]
    assert terms(pd.Categorical(site, ["10", "100", "9"])) == ["site100", "site9"]


def test_groups_join_their_variables_with_a_dot():
    fits = fit(
        ANIMALS.assign(site=np.where(ANIMALS.index % 3, "n", "s")), groups=["sex", "site"], Phi="~group"
    )
    assert column(fits.beta, "term", parameter="Phi")[1:] == ["groupF.s", "groupM.n", "groupM.s"]
    assert list(row(fits.real, group="M.n", parameter="p", time=2)[["sex", "site"]]) == ["M", "n"]


@pytest.mark.parametrize(
    "name",
    [
        "age",
        "time",
        "Time",
        "cohort",
        "td",
        "status",
        "model",
        "estimate",
        "term",
        "at",
        "row",
        "history",
        "observed",
        "place",
        "weight",
    ],
)
def test_a_group_variable_never_overwrites_a_built_in_or_a_result_column(name):
    settings = {"Phi": ["~group", "~group + Age + x"], "residuals": True, "predict": {"x": 1}}
    frame = ANIMALS.assign(x=np.sin(ANIMALS.index))
    usual, fits = (
        fit(frame, groups=["sex"], **settings),
        fit(frame.rename(columns={"sex": name}), groups=[name], **settings),
    )
    kept = f"data_{name}" if f"data_{name}" in fits.real else name
    assert (kept != name) == any(kept in notice for notice in fits.notices)
    for table in ("real", "averaged", "predictions", "expected_marray", "history_probabilities"):
        pd.testing.assert_frame_equal(
            fits.tables[table], usual.tables[table].rename(columns={"sex": kept}), obj=table
        )


def test_initial_age_may_use_a_column_called_age():
    frame = ANIMALS.assign(age=ANIMALS.index % 2 * 3.0)
    fits = fit(frame, Phi="~Age", initial_age="age")
    assert column(fits.real, "age", parameter="Phi", time=1) == [0, 3]
    assert fits.models["neg2lnl"][0] == approx(deviance(frame, Phi="~I(Age + data_age)"))


def test_selection_takes_animals_first_and_then_occasions():
    selected = fit(
        ANIMALS, begin_time=2001, select={"where": "sex == 'F' & cohort != 2002", "occasions": [[1, 2], 3, 5]}
    )
    kept = ANIMALS[(ANIMALS["sex"] == "F") & ~ANIMALS["ch"].str.startswith("01")]
    by_hand = pd.DataFrame({"ch": [max(ch[:2]) + ch[2] + ch[4] for ch in kept["ch"]]})
    assert column(selected.real) == approx(column(fit(by_hand, intervals=[2, 2]).real))
    assert column(selected.real, "time") == [2001, 2003, 2003, 2005]


def test_a_level_that_selection_removes_is_not_the_reference():
    frame = ANIMALS.assign(site=np.array(["a", "b", "c"])[ANIMALS.index % 3])
    fits = fit(frame, Phi="~site", select={"where": "site != 'a'"})
    assert column(fits.beta) == approx(column(fit(frame[frame["site"] != "a"], Phi="~site").beta))


@pytest.mark.parametrize(
    "table",
    [
        EFFORT,
        EFFORT[::-1],
        EFFORT.astype({"time": str}),
        EFFORT.rename(columns=str.upper),
        pd.concat([EFFORT, pd.DataFrame({"time": [1, 9], "effort": [np.nan, 5]})]),
        pd.concat([EFFORT.assign(sex="M"), EFFORT.assign(sex="F")]),
        EFFORT.assign(unused=np.nan),
    ],
    ids=["plain", "reversed", "text", "capitals", "spare rows", "by sex", "spare column"],
)
def test_a_design_table_is_joined_by_its_keys(table):
    expected = deviance(
        ANIMALS, p="~effort", design={"effort": "ifelse(time == 2, 1, ifelse(time == 3, 4, time - 2))"}
    )
    assert deviance(ANIMALS, p="~effort", design_tables=[table]) == approx(expected)


def test_a_design_value_is_not_needed_where_the_parameter_is_fixed():
    p = {"formula": "~effort", "fix": [{"where": "time == 5", "value": 0.5}]}
    assert deviance(ANIMALS, p=p, design_tables=[EFFORT[:3]]) == deviance(
        ANIMALS, p=p, design_tables=[EFFORT]
    )


def test_a_fix_that_matches_nothing_is_not_passed_over_in_silence():
    with pytest.warns(CmrWarning, match="'time == 1987' holds for no p"):
        fit(ANIMALS, p={"fix": [{"where": "time == 1987", "value": 1}]})


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"phi": "~1"}, "Did you mean 'Phi'"),
        ({"pent": "~1"}, "not a parameter of the cjs"),
        ({"critrion": "AIC"}, "Did you mean 'criterion'"),
        ({"family": "POPAN5"}, "popan"),
        ({"Phi": "~sx"}, "Did you mean 'sex'"),
        ({"Phi": {"link": "logti"}}, "logit"),
        ({"Phi": {"link": "mlogit"}}, "cannot have the link"),
        ({"Phi": {"formla": "~1"}}, "Did you mean 'formula'"),
        ({"Phi": []}, "Phi: there are 0 entries"),
        ({"Phi": ["~1", "~time"], "name": "both"}, "list of several"),
        ({"models": [{"name": "a b"}, {"name": "ab"}]}, "two models are named"),
        ({"Phi": ["~1"] * 101, "p": ["~1"] * 100}, "limit"),
        ({"intervals": [1] * 5}, "5 intervals, but 5 occasions need 4"),
        ({"intervals": [1, 0, 1, 1]}, "robust design"),
        ({"intervals": [1, -1, 1, 1]}, "intervals"),
        ({"groups": ["sexx"]}, "Did you mean 'sex'"),
        ({"levels": {"sex": ["F"]}}, "'M'"),
        ({"select": {"where": "cohort > 9"}}, "no animal"),
        ({"select": {"where": "time > 1"}}, "cohort"),
        ({"select": {"occasions": [1, 6]}}, "from 1 to 5"),
        ({"select": {"occasions": [2, 1]}}, "rising"),
        ({"initial_age": "sex"}, "text"),
        ({"design": {"time": "1"}}, "already a variable"),
        ({"design": {"a": "b", "b": "a"}, "Phi": "~a"}, "itself"),
        ({"design_tables": [EFFORT], "Phi": "~effort"}, "no value of 'effort' for time = 1"),
        ({"design_tables": [pd.concat([EFFORT, EFFORT])], "p": "~effort"}, "two rows for time = 2"),
        ({"design_tables": [EFFORT.rename(columns={"time": "year"})]}, "column to join on"),
        ({"p": {"fix": [{"value": 1.5}]}}, "probability"),
        ({"p": {"fix": [{"value": 0.5}, {"where": "time == 2", "value": 0.4}]}}, "already fixed"),
        ({"p": {"fix": [{"where": "time == 3", "value": 0}]}}, "history ..1.. impossible"),
        ({"p": {"fix": [{"where": "time == 3", "value": 1}]}}, "history ..0.. impossible"),
        ({"Phi": {"fix": [{"where": "time == 2", "value": 0}]}}, "impossible"),
        ({"Phi": {"start": 1.5}}, "between 0 and 1"),
        ({"Phi": {"start": {"Intercept": 0}}}, r"Did you mean '\(Intercept\)'"),
        ({"Phi": {"link": "identity", "start": {"(Intercept)": 2}}}, "start"),
        ({"chat": 0}, "chat"),
        ({"chat": "fletcher"}, "name the model"),
        ({"chat": {"method": "deviance", "model": "none"}}, "no model 'none'"),
        ({"ci": {"level": 95}}, "level"),
        ({"jobs": -1}, "jobs"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_bad_settings_are_refused_by_name(settings, said):
    with pytest.raises(InputError, match=said):
        fit(ANIMALS, **settings)


@pytest.mark.parametrize(
    ("frame", "settings", "said"),
    [
        (counted({"110": 1, "11": 1}), {}, "row 2"),
        (counted({"000": 5}), {}, "no animal was ever seen"),
        (counted({"1": 5}), {}, "one occasion"),
        (counted({"001": 5}), {}, "no animal was released"),
        (counted({"100": -5, "010": -2}), {}, "no animal was released"),
        (SET_A[:0], {}, "no rows"),
        (SET_A.assign(mass=[1, 2, None, 4, 5, 6]), {"Phi": "~mass"}, "row 3: the value of 'mass' is missing"),
        (SET_A.assign(mass=[1, 2, np.inf, 4, 5, 6]), {"Phi": "~mass"}, "row 3.*mass"),
        (SET_A.assign(site=[*"aab", None, *"bb"]), {"p": "~site"}, "row 4.*site"),
        (SET_A.assign(mass1=range(6), mass2=range(6)), {"p": "~mass"}, "no column 'mass3'"),
    ],
    ids=range(10),
)
def test_bad_data_are_refused_with_their_place(frame, settings, said):
    with pytest.raises(InputError, match=said):
        fit(frame, **settings)


def test_a_group_with_no_releases_gets_no_estimate_of_its_own():
    frame = pd.concat([SET_A.assign(sex="F"), counted({"001": 5}, sex="M")])
    fits = fit(frame, Phi="~sex")
    assert fits.models["npar"][0] == 2
    assert not rows(fits.real, sex="M", parameter="Phi", status="ok").size
