"""Log-linear models against Rcapture, Jolly's closed form, and a plain Poisson regression."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import xlogy

import cmrcore
from cmrcore import InputError
from command_line import cmr


def study(seed, occasions=5, animals=400, survival=0.9, capture=0.5):
    rng = np.random.default_rng(seed)
    entry = rng.integers(occasions, size=(animals, 1)) * (rng.random((animals, 1)) < 0.3)
    age = np.arange(occasions) - entry
    alive = (age >= 0) & (age < rng.geometric(1 - survival, (animals, 1)))
    caught = alive & (rng.random(alive.shape) < capture)
    return pd.DataFrame({"ch": ["".join(map(str, row)) for row in caught.astype(int) if row.any()]})


def plain_deviance(frame, bounded, trap):
    """With constant p, by a general optimiser on the whole design matrix."""
    k = len(frame["ch"][0])
    w = np.array(list(itertools.product([0, 1], repeat=k))[1:])
    counts = np.array([(frame["ch"] == "".join(map(str, row))).sum() for row in w])
    columns = [np.ones(len(w)), w.sum(axis=1), (w[:, 1:] * w[:, :-1]).sum(axis=1) * trap]
    columns += [~w[:, : j + 1].any(axis=1) for j in range(k - 1)] + [
        ~w[:, j:].any(axis=1) for j in range(1, k)
    ]
    matrix = np.column_stack(columns)

    def deviance(beta):
        mean = np.exp(matrix @ beta)
        return 2 * np.sum(xlogy(counts, counts / mean) - counts + mean), 2 * (mean - counts) @ matrix

    bounds = [(None, None)] * 3 + [(0 if bounded else None, None)] * (2 * k - 2)
    return minimize(deviance, np.zeros(2 * k + 1), jac=True, bounds=bounds, tol=1e-13).fun


@pytest.mark.parametrize(("bounded", "trap"), [(True, False), (False, False), (False, True)])
@pytest.mark.parametrize("seed", range(4))
def test_deviance_is_that_of_a_plain_poisson_regression(seed, bounded, trap):
    frame = study(seed, animals=150)
    found = cmrcore.loglinear(frame, constant_p=True, bounded=bounded, trap=trap)
    assert found.models["deviance"][0] == pytest.approx(plain_deviance(frame, bounded, trap), abs=1e-4)
    assert found.histories["expected"].sum() == pytest.approx(len(frame))
    assert (found.histories["residual"] ** 2).sum() == pytest.approx(found.tests["statistic"][1])


def test_the_free_model_by_time_is_jollys():
    frame, keys = study(1, survival=0.7), {"intervals": [1, 2, 0.5, 1], "begin_time": 1990}
    jolly = cmrcore.jolly(frame, bias_adjustment=False, **keys).jolly.query("model == 'A'")
    both = cmrcore.loglinear(frame, bounded=False, **keys).jolly.merge(jolly, on=["quantity", "time"])
    assert len(both) == 11
    assert both["estimate_x"].to_numpy() == pytest.approx(both["estimate_y"].to_numpy())
    both = both[both["quantity"] != "B"]
    assert both["se_x"].to_numpy() == pytest.approx(both["se_y"].to_numpy())


def test_rcaptures_estimates_and_errors(reference_data):
    table = pd.read_csv(reference_data / "loglinear_expected.csv").replace({"quantity": {"N_t": "N"}})
    omit = {"all": [], "not 111111": ["111111"], "caught twice or more": ["singles"]}
    for (data, p, bounded, kept), rows in table.groupby(["data", "p", "bounded", "histories"]):
        frame = pd.read_csv(reference_data / f"{data}.csv", dtype={"ch": str})
        options = {"constant_p": p == "constant", "bounded": bounded, "omit": omit[kept]}
        plain, trap = (cmrcore.loglinear(frame, trap=trap, **options) for trap in (False, True))
        found = {
            row[:2]: row[2:] for row in plain.jolly[["quantity", "time", "estimate", "se"]].itertuples(False)
        }
        for prefix, results in ("", plain), ("trap ", trap):
            model = results.models.iloc[0].rename({"deviance_df": "df"})
            found |= {(prefix + name, 0): (model[name], 0) for name in ("deviance", "df", "AIC")}
        found["trap coefficient", 0] = trap.beta.set_index("term").loc["trap", ["estimate", "se"]].to_list()
        for row in rows.fillna(0).itertuples():
            ours = np.nan_to_num(found[row.quantity, row.time])
            # R's errors use the weights of the iteration before its last.
            assert ours[0] == pytest.approx(row.estimate, abs=1e-4, rel=1e-6), row
            assert ours[1] == pytest.approx(row.se, abs=1e-4, rel=1e-4), row


def test_groups_are_fitted_apart_and_their_deviances_add():
    parts = [study(seed).assign(sex=sex) for seed, sex in enumerate("FM")]
    whole = cmrcore.loglinear(pd.concat(parts), groups=["sex"], trap=True)
    alone = [cmrcore.loglinear(part, trap=True) for part in parts]
    for column in "deviance", "deviance_df", "npar":
        assert whole.models[column][0] == pytest.approx(sum(one.models[column][0] for one in alone))
    assert whole.jolly.query("sex == 'M'")["estimate"].tolist() == alone[1].jolly["estimate"].tolist()
    assert whole.tests.set_index("test").loc["trap", "df"] == 2


def test_what_only_omitted_histories_could_tell_has_no_estimate():
    found = cmrcore.loglinear(study(2), omit="singles")
    unknown = found.jolly[found.jolly["estimate"].isna()]
    assert set(unknown["quantity"]) == {"Phi", "N", "B"}
    assert unknown.query("quantity == 'Phi'")["time"].tolist() == [1]
    assert found.histories.set_index("history")["expected"].isna().loc[lambda x: x].index.tolist() == [
        "00001",
        "10000",
    ]


@pytest.mark.parametrize(("code", "capture"), [("0", 0), ("1", 1)])
def test_an_occasion_on_which_none_or_all_are_caught(code, capture):
    histories = study(3, survival=0.7)["ch"]
    known_alive = histories.str.contains("^.?1.*1.?$") | (code == "0")
    frame = pd.DataFrame({"ch": histories.mask(known_alive, histories.str[:2] + code + histories.str[3:])})
    found = cmrcore.loglinear(frame, bounded=False)
    at_three = found.jolly.query("time == 3").set_index("quantity")
    assert found.models["converged"][0]
    assert at_three.loc["p", ["estimate", "status"]].tolist() == [capture, "boundary"]
    caught = (frame["ch"].str[2] == "1").sum()
    assert at_three.loc["N", "estimate"] == pytest.approx(caught or np.nan, nan_ok=True)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"ch": ["1100", "0110"], "freq": [3, -1]}, {}, "row 2: .*losses on capture"),
        ({"ch": ["1.10", "0110"]}, {}, "a dot"),
        ({"ch": ["11"]}, {}, "3 occasions or more"),
        ({"ch": ["1" * 70]}, {}, "limit is 20 occasions"),
        ({"ch": ["100", "010"]}, {}, "caught twice"),
        ({"ch": ["110"]}, {"omit": ["11"]}, "Give 3 digits"),
        ({"ch": ["110"]}, {"omit": [11]}, "as text"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(InputError, match=message):
        cmrcore.loglinear(pd.DataFrame(columns), **options)


def test_the_command_writes_a_folder_that_can_be_reported(tmp_path):
    study(1).to_csv(tmp_path / "birds.csv", index=False)
    done = cmr(["loglinear", tmp_path / "birds.csv", "--trap", "--omit", "11111", "-o", tmp_path / "out"])
    assert "Largest Pearson residuals" in done.stdout
    assert pd.read_parquet(tmp_path / "out" / "histories.parquet").query("omitted")["history"].tolist() == [
        "11111"
    ]
    cmr(["report", tmp_path / "out", "-o", tmp_path / "page.html"])
    assert "Traceback" not in cmr(["rerank", tmp_path / "out", "--chat", "2"], 2).output
