import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cmrcore
from cmrcore.assessment.gof.advice import interpretation
from cmrcore.assessment.gof.overall import total_test
from cmrcore.assessment.gof.recaptures import recapture_arrays
from cmrcore.assessment.gof.release import replicate_sums
from cmrcore.assessment.gof.statistics import assess
from cmrcore.data.frames import histories_from_frame
from cmrcore.design.selection import grouped
from cmrformats import read_histories
from cmrformats.examples import FOLDER
from engine import counted

DESIGN = {"occasions": 7, "groups": 2, "releases": 25, "truth": {"Phi": 0.8, "p": 0.4}, "losses": 0.1}


def row(gof, test, group=None, time=None):
    groups = gof["group"].isna() if group is None else gof["group"] == group
    times = gof["time"].isna() if time is None else gof["time"] == time
    [found] = gof[(gof["test"] == test) & groups & times].to_dict("records")
    return found


def observed(results, test, time, group="1"):
    cells = results.gof_tables.query("test == @test and time == @time and group == @group")
    return cells["observed"].to_numpy().reshape(2, -1)


def test_flamingo_m_array_gives_test_2_of_the_paper_and_says_why_test_3_is_absent():
    histories = read_histories(FOLDER / "flamingo" / "flamingo_marray.inp", groups=2)
    results = cmrcore.fit_tests(histories)
    # Lebreton et al. 1992, Table 35.
    assert [row(results.gof, "TEST2", group)["statistic"] for group in "12"] == pytest.approx(
        [9.4066, 6.5762], abs=1e-4
    )
    assert total_test(histories)[:2] == (pytest.approx(15.9828, abs=1e-3), 6)
    assert not results.gof["test"].str.contains("3").any()
    assert "TEST 3 is left out" in results.warnings[0] == total_test(histories).notes[0].text


@pytest.mark.parametrize(
    ("method", "test", "statistic", "df"),
    [
        ("release", "3.SR", 6.7776 + 4.9845, 10),  # RELEASE's listings
        ("release", "TEST1", 2.615, 11),
        ("fisher", "total", 18.3077, 21),
        ("ucare", "2.Ct", 4.284 + 3.25, 6),  # R2ucare's
    ],
)
def test_dipper_agrees_with_the_other_programs(reference_data, method, test, statistic, df):
    found = row(cmrcore.fit_tests(read_histories(reference_data / "dipper.inp", groups=2), method).gof, test)
    assert (found["statistic"], found["df"]) == (pytest.approx(statistic, abs=0.005), df)


def test_wolf_agrees_with_r2ucare_where_pooling_is_heavy(reference_data):
    gof = cmrcore.fit_tests(read_histories(reference_data / "r2ucare_wolf.inp"), "ucare", permutations=0).gof
    found = [row(gof, test) for test in ("3.SR", "3.Sm", "2.Ct", "2.CL")]
    assert [one["statistic"] for one in found] == pytest.approx([65.414, 22.977, 64.451, 27.888], abs=0.005)
    assert [one["df"] for one in found] == [29, 25, 31, 30]
    assert found[2]["z"] == pytest.approx(-5.641, abs=0.002)


def test_the_dippers_c_hat_is_the_papers_with_releases_sums_beside_it(reference_data):
    results = cmrcore.fit_tests(read_histories(reference_data / "dipper.inp", groups=2))
    verdict, others, *_ = interpretation(results.gof)
    assert "11.76 / 10" in verdict and "not rejected (P = 0.3)" in verdict  # Lebreton et al. 1992, Table 12
    assert "59.28 / 21" in others and "18.31 / 21" in others
    assert not results.warnings


def test_tables_agree_with_counting_the_animals_one_by_one():
    histories = cmrcore.simulate(**DESIGN)
    results = cmrcore.fit_tests(histories, "ucare")
    for group, occasion in itertools.product(range(2), range(1, 5)):
        survival, capture = np.zeros((2, 2, 2))
        for codes, count, lost in itertools.compress(
            zip(histories.codes, histories.counts, histories.lost, strict=True),
            histories.group_index == group,
        ):
            before, now, after = codes[:occasion].any(), codes[occasion], codes[occasion + 1 :].any()
            if now and (after or not lost):
                survival[int(not before), int(not after)] += count
            if after and (before or now):
                capture[now, 1 - codes[occasion + 1]] += count
        assert (observed(results, "3.SR", occasion + 1, str(group + 1)) == survival).all()
        assert (observed(results, "2.Ct", occasion + 1, str(group + 1)) == capture).all()


def test_release_merges_the_smallest_column_into_its_smaller_neighbour():
    missed = {"1010000": 20, "1001000": 1, "1000010": 8, "1000001": 12}
    caught = {"0110000": 20, "0101000": 1, "0100010": 8, "0100001": 10}
    results = cmrcore.fit_tests(counted(missed | caught))
    table = observed(results, "2.C", 2)
    assert table.tolist() == [[20, 9, 12], [20, 9, 10]]
    assert results.gof_tables.query("test == '2.C' and time == 2")["col"].tolist()[:3] == ["3", "4 to 6", "7"]
    peer = stats.chi2_contingency(table, correction=False)
    found = row(results.gof, "2.C", "1", 2)
    assert [found["statistic"], found["df"], found["p_value"]] == pytest.approx([peer[0], 2, peer[1]])


def test_the_two_fisher_rules_differ_as_their_programs_do():
    table = np.array([[0.0, 4.0], [4.0, 5.0]])
    assert stats.chi2.sf(assess(table, "ucare").statistic, 1) == pytest.approx(
        stats.fisher_exact(table).pvalue
    )
    as_far = stats.hypergeom(13, 4, 4).pmf([0, 3, 4]).sum()  # the first cell's expectation is 16 / 13
    assert stats.chi2.sf(assess(table, "fisher").statistic, 1) == pytest.approx(as_far)
    lopsided = np.array([[0.0, 2.0], [3.0, 1.0]])
    assert assess(lopsided * 400, "fisher").statistic > 700  # a P too small to hold still gives a number


def test_a_sampled_exact_p_agrees_with_enumeration():
    counts = {"1100": 1, "1110": 3, "0100": 5, "0110": 1, "1010": 1, "0010": 6, "0011": 1, "0111": 2}
    results = cmrcore.fit_tests(counted(counts), permutations=40_000)
    outcomes = []
    for time in (2, 3):
        table = observed(results, "3.SR", time).astype(int)
        law = stats.hypergeom(table.sum(), table[0].sum(), table[:, 0].sum())
        shifts = range(law.support()[0] - table[0, 0], law.support()[1] - table[0, 0] + 1)
        tables = [table + shift * np.array([[1, -1], [-1, 1]]) for shift in shifts]
        outcomes.append(
            [(stats.chi2_contingency(one, correction=False)[0], law.pmf(one[0, 0])) for one in tables]
        )
    found = row(results.gof, "3.SR")
    exact = sum(
        p * q for (x, p), (y, q) in itertools.product(*outcomes) if x + y >= found["statistic"] - 1e-9
    )
    assert found["p_exact"] == pytest.approx(exact, abs=0.01)
    assert 0.05 < exact < 0.95


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["release", "release", "g", "g", "ucare"])))
def test_a_study_sums_the_same_tables(seed, method):
    histories = cmrcore.simulate(**DESIGN, seed=seed)
    every, sufficient = replicate_sums(recapture_arrays(histories)[None], method)[0].sum(axis=0)
    gof = cmrcore.fit_tests(histories, method, permutations=0).gof
    chosen = gof[gof["time"].notna() & gof["group"].notna() & gof["sufficient"]]
    assert tuple(every) == pytest.approx(total_test(histories, method)[:2])
    assert tuple(sufficient) == pytest.approx((chosen["statistic"].sum(), chosen["df"].sum()))


def test_g_is_the_likelihood_ratio_statistic():
    table = np.array([[0.0, 4.0, 9.0], [4.0, 5.0, 2.0]])
    peer = stats.chi2_contingency(table, lambda_="log-likelihood")
    assert assess(table, "g")[:2] == pytest.approx((peer.statistic, peer.dof))


def test_by_earlier_history_gives_the_papers_made_up_table():
    released = {
        "111": [1, 0, 2, 0, 2],
        "101": [3, 2, 1, 4, 8],
        "011": [5, 4, 4, 3, 8],
        "001": [8, 10, 6, 9, 24],
    }
    futures = ["1000", "0100", "0010", "0001", "0000"]
    counts = {past + futures[at]: count for past in released for at, count in enumerate(released[past])}
    gof = cmrcore.fit_tests(counted(counts), by="history").gof
    found = [row(gof, test, "1", 3) for test in ("3.S", "3.SR", "3.Sm")]
    assert [one["statistic"] for one in found] == pytest.approx([7.7986, 0.6893, 7.1361], abs=1e-4)  # R's
    assert [one["df"] for one in found] == [12, 3, 9]
    assert found[0]["p_exact"] == pytest.approx(0.825, abs=0.03)  # R's chisq.test, simulate.p.value


def test_each_cohort_apart_is_the_data_of_that_cohort_alone():
    histories = cmrcore.simulate(**DESIGN | {"groups": 1, "releases": 200})
    gof = cmrcore.fit_tests(histories, by="cohort", permutations=0).gof
    sums = gof[gof["time"].isna() & (gof["cohort"] == 2)].set_index("test")["statistic"]
    cohort = histories.take(histories.first == 1)
    recaptured = cohort.to_frame().assign(ch=lambda table: "00" + table["ch"].str[2:])
    assert sums["TEST2"] == pytest.approx(row(cmrcore.fit_tests(cohort).gof, "TEST2")["statistic"])
    assert sums["TEST3"] == pytest.approx(row(cmrcore.fit_tests(recaptured).gof, "TEST3")["statistic"])
    assert min(sums["TEST2"], sums["TEST3"]) > 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"transients": 0.4}, "less often"),
        ({"truth": {"Phi": 0.8, "p": "0.3 + 0.3 * td"}}, "trap-happy"),
        ({"truth": {"Phi": 0.8, "p": "0.6 - 0.3 * td"}}, "trap-shy"),
    ],
)
@pytest.mark.parametrize("method", ["release", "ucare"])
def test_the_summary_names_the_assumption_that_fails(change, words, method):
    histories = cmrcore.simulate(**DESIGN | {"releases": 500} | change)
    assert words in " ".join(interpretation(cmrcore.fit_tests(histories, method, permutations=0).gof))


def test_a_dot_is_a_zero_for_a_whole_group():
    counts = {"11.10": 5, "10.11": 4, "01.01": 6, "01.00": 7, "11.00": 3, "00011": 5, "00010": 4}
    zeros = {history.replace(".", "0"): count for history, count in counts.items()}
    assert cmrcore.fit_tests(counted(counts)).gof.equals(cmrcore.fit_tests(counted(zeros)).gof)


def test_only_later_dots_keep_animals_apart():
    table = cmrcore.simulate(**DESIGN | {"groups": 1, "releases": 200, "losses": 0}).to_frame()[
        ["ch", "freq"]
    ]
    dotted = table[table["ch"].str[3] == "0"].assign(
        ch=lambda own: own["ch"].str[:3] + "." + own["ch"].str[4:]
    )
    both = pd.concat([table, dotted])
    zeros = both.assign(ch=both["ch"].str.replace(".", "0"))
    together, as_zeros, *apart = (cmrcore.fit_tests(one).gof for one in (both, zeros, table, dotted))
    for test in ("3.SR", "2.C"):
        added = sum(row(gof, test, "1", 3)["statistic"] for gof in apart)
        assert row(together, test, "1", 3)["statistic"] == pytest.approx(added)
        for time in (4, 5):
            assert row(together, test, "1", time)["statistic"] == row(as_zeros, test, "1", time)["statistic"]


@pytest.mark.parametrize(
    ("counts", "method", "words"),
    [
        ({"11": 3, "10": 2}, "release", "3 occasions"),
        ({"110": -3, "100": 2, "011": -1}, "release", "nothing to test"),
        ({"111": 1.5, "110": 2, "011": 2, "010": 1}, "fisher", "whole counts"),
        ({"111": 1}, "pearson", "'pearson' is not allowed"),
    ],
)
def test_what_cannot_be_tested_is_refused(counts, method, words):
    with pytest.raises(cmrcore.InputError, match=words):
        cmrcore.fit_tests(histories_from_frame(counted(counts)), method)


def test_an_occasion_that_one_group_missed_is_no_difference_between_groups():
    histories = ["1" + "".join(later) for later in itertools.product("01", repeat=4)]
    own = {"a": histories, "b": histories, "c": [f"{each[:2]}.{each[3:]}" for each in histories]}
    animals = pd.concat([pd.DataFrame({"ch": ch, "freq": 20, "site": site}) for site, ch in own.items()])
    results = cmrcore.fit_tests(grouped(histories_from_frame(animals.reset_index(drop=True)), ["site"]))
    total = row(results.gof, "TEST1")
    # Of the terms, four before the dot and one at it compare a with b, and two compare all three.
    assert (total["statistic"], total["df"]) == (pytest.approx(0, abs=1e-9), 5 + 2 * 2)
    assert any("later dots are the same" in note.text for note in results.notes)


def test_counts_say_that_they_include_injected_animals():
    animals = counted({"110": 3, "011": 2}).assign(injected=[False, True])
    with pytest.warns(cmrcore.CmrWarning, match="injected animal counts as caught"):
        assert list(cmrcore.fit_tests(animals, count={"n": "caught"}).counts["animals"]) == [3, 5, 2]
