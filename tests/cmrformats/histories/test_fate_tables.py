"""Tables that date deaths. The expected histories are worked out by the rules in docs/fate-tables.md."""

import pytest

from cmrcore import InputError
from cmrformats import fit_file, read_histories, write_histories

COLLARS = """id,sex,collared,end date,fate
a,F,2021-01-01,2021-03-31,alive
b,M,2020-12-20,2021-02-01,dead
c,F,2021-01-15,2021-03-10,censored
d,M,2021-02-03,2021-02-20,dead
"""
NESTS = """nest,Date found,Last active,Last checked,Fate
n1,2021-05-03,2021-05-20,2021-05-20,hatched
n2,2021-05-05,2021-05-09,2021-05-12,depredated
n3,2022-05-04,2022-05-04,2022-05-08,abandoned
"""
RINGS = """ring,ringing date,recovery date,age
r1,2001-06-10,2002-02-01,chick
r2,2001-07-02,,adult
r3,2003-06-20,2004-06-15,chick
"""
ENCOUNTERS = "id,year,fate\na,2001,ringed\na,2002,seen\na,2002,shot\nb,2002,ringed\nb,2003,seen\n"


def test_known_fates_count_whole_intervals(read, rows, warned):
    histories = read(COLLARS, dates={"by": "month"})
    assert rows(histories) == [("a", "101010", 1, "F"), ("b", "101100", 1, "M"), ("c", "001000", 1, "F")]
    assert (histories.data_type, histories.begin_time) == ("live-dead", 1)
    assert histories.stated_intervals.tolist() == [1, 1, 1]
    assert "line 5" in warned(histories) and "1 death(s)" in warned(histories)


def test_the_month_in_which_a_study_ends_does_not_count(read, warned):
    histories = read(
        COLLARS.replace("03-31", "03-10") + "e,F,2021-01-01,2021-03-05,dead\n", dates={"by": "month"}
    )
    assert histories.text().tolist() == ["1010", "1011", "0010", "1010"]
    assert "2 death(s)" in warned(histories)


def test_much_censoring_within_intervals_is_warned_of(read, warned):
    assert "biased low" not in warned(read(COLLARS, dates={"by": "month"}))
    assert "biased low" in warned(read(COLLARS + "e,F,2021-01-01,2021-03-05,alive\n", dates={"by": "month"}))


def test_years_count_from_the_first_interval_that_is_kept(read):
    assert read(COLLARS, dates={"by": "month", "unit": "year"}).begin_time == 2021


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (COLLARS.replace("id,", "animal,").replace("d,M", "b,M"), "line 5: 'b' enters while"),
        (
            RINGS + "".join(f"r{n},2001-06-10,,adult\n" for n in range(3, 20)),
            "line 5: 'ring' is that of an earlier row",
        ),
        (RINGS.replace("age", "condition").replace("15,chick", "15,Alive"), "line 4: 'condition' says"),
        (
            "ringed,recovered\n"
            + "2001-06-10,2002-02-01\n" * 9
            + "2001-06-10,2001-06-20\n"
            + "2002-06-10,2002-07-01\n" * 5,
            "last year is not complete",
        ),
        (ENCOUNTERS, "use family burnham"),
    ],
)
def test_rows_that_would_bias_survival_are_warned_of(read, warned, content, said):
    assert said in warned(read(content))


def test_sound_tables_draw_no_warning(read, warned):
    with_ages = "plot,AgeFound,found,last present,last checked,fate\n" + "".join(
        f"p{n},{n},1,5,5,0\n" for n in range(9)
    )
    assert [warned(read(content)) for content in (COLLARS, NESTS, RINGS, with_ages)] == [""] * 4


@pytest.mark.parametrize(
    ("content", "families"),
    [
        ("entry,exit,dead\n" + "0,2,1\n0,4,0\n" * 10, "--family known-fate."),
        (RINGS, "study: recovery, brownie."),
        (NESTS, "--family nest."),
        (ENCOUNTERS, "burnham if one marks the dead"),
    ],
)
def test_a_fit_without_a_model_names_the_families_that_suit(tmp_path, content, families):
    (tmp_path / "data.csv").write_text(content)
    with pytest.raises(InputError, match=families):
        fit_file(tmp_path / "data.csv")


def test_known_fates_between_listed_days(read):
    histories = read(COLLARS, dates={"occasions": ["2021-01-15", "2021-02-05", "2021-03-01"]})
    assert histories.text().tolist() == ["1010", "1100", "1010", "0011"]
    assert histories.stated_intervals.tolist() == [21, 24]


@pytest.mark.parametrize(
    ("name", "died", "lived"), [("event", 1, 0), ("survived", 0, 1), ("dead", "yes", "no")]
)
def test_numbered_spells_are_as_in_survival_analysis(read, name, died, lived):
    histories = read(f"id,start,stop,{name}\na,0,2,{lived}\na,3,4,{died}\nb,1,2.5,{died}\n")
    assert histories.text().tolist() == ["10100000", "00000011", "00101100"]
    assert histories.begin_time == 0


def test_nests_of_several_years_share_their_days(read, rows):
    assert rows(read(NESTS)) == [
        ("n1", 1, 18, 18, 0, 1, 2021),
        ("n2", 3, 7, 10, 1, 1, 2021),
        ("n3", 2, 2, 6, 1, 1, 2022),
    ]


def test_a_nesting_season_may_span_new_year(read, rows, refusal):
    nests = "found,last present,last checked,success\n28/12/2020,05/01/2021,05/01/2021,1\n"
    assert rows(read(nests)) == [(1, 9, 9, 0, 1)]
    nests += "02/01/2022,03/01/2022,06/01/2022,0\n"
    assert "first_month" in refusal(nests)
    assert rows(read(nests, dates={"first_month": 7}))[1] == (6, 7, 10, 1, 1, 2021)


def test_reversed_nest_fates_are_warned_of(read, warned):
    nests = "FirstFound,LastPresent,LastChecked,Fate\n" + "1,5,9,0\n" * 12 + "1,5,9,1\n"
    assert "the other way round" in warned(read(nests))


def test_recovery_years_start_with_the_ringing(read):
    histories = read(RINGS)
    assert histories.text().tolist() == ["11000000", "10000000", "00001001"]
    assert (histories.begin_time, histories.plan["dates"]) == (2001, {"by": "year", "first_month": 6})
    assert read(RINGS, dates={"first_month": 1}).text()[0] == "10010000"


def test_recoveries_by_year(read):
    assert read("year banded,year recovered\n1963,1964\n1964,0\n1963,NA\n").text().tolist() == [
        "1001",
        "0010",
        "1000",
    ]


def test_live_and_dead_encounters(read, rows):
    assert rows(read(ENCOUNTERS, encounters="live-dead")) == [("a", "101100", 1), ("b", "001010", 1)]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (COLLARS.replace("censored", "slipped"), {}, "line 4: it is not plain what the fate 'slipped'"),
        (COLLARS, {"died": ["daed"]}, "no row has the fate daed"),
        (COLLARS.replace("2021-03-31", ""), {}, "line 2: end date is missing"),
        (COLLARS.replace("2021-03-31", "2020-03-31"), {}, "line 2: end date is before collared"),
        (COLLARS.replace("2021-03-31", "2201-03-31"), {}, "over the limit"),
        (COLLARS.replace("d,M", "b,M"), {}, "line 5: 'b' enters while"),
        ("id,entry,exit,dead\na,1,1,1\n", {}, "no whole unit of time"),
        (NESTS, {"dates": {"by": "week"}}, "followed by day"),
        (NESTS, {"format": "csv"}, "layout is `nests`"),
        (RINGS.replace("2002-02-01", "2000-02-01"), {}, "line 2: recovery date is before"),
        (RINGS.replace("2002-02-01", "winter"), {}, "line 2: 'winter' is not a date"),
        (ENCOUNTERS + "a,2003,seen\n", {"died": ["shot"]}, "line 4: 'a' is dead here, but has a later"),
        (ENCOUNTERS + "c,2003,shot\n", {"died": ["shot"]}, "line 7: 'c' is dead here, but was never"),
    ],
)
def test_refusals(refusal, content, keys, message):
    assert message in refusal(content, **keys)


@pytest.mark.parametrize("content", [COLLARS, NESTS, RINGS])
def test_the_plan_and_a_conversion_give_the_same(read, tmp_path, content):
    histories = read(content)
    assert read(content, **histories.plan).to_frame().equals(histories.to_frame())
    for name in ("out.parquet", "out.csv"):
        write_histories(histories, tmp_path / name)
        again = read_histories(tmp_path / name, encounters=histories.data_type if name == "out.csv" else None)
        assert again.to_frame().equals(histories.to_frame())
        assert name == "out.csv" or again.times.tolist() == histories.times.tolist()


def test_a_log_of_checks_gives_known_fates(tmp_path):
    """Of 8 weeks at risk, one ends in a death. An animal's last check opens no further week."""
    checks = {"a": "++++", "b": "++x", "c": "++", "d": " +++"}
    log = [
        f"{name},2021-01-{4 + 7 * week:02},{'dead' if sign == 'x' else 'alive'}\n"
        for name, signs in checks.items()
        for week, sign in enumerate(signs)
        if sign != " "
    ]
    (path := tmp_path / "log.csv").write_text("id,date,fate\n" + "".join(log))
    fits = fit_file(path, family="known-fate", dates={"by": "week"})
    assert fits.real["estimate"][0] == pytest.approx(7 / 8)


def test_an_unknown_fate_is_not_quietly_alive(read, warned):
    table = ENCOUNTERS + "b,2003,hit by car\n"
    assert "'hit by car'" in warned(read(table, encounters="live-dead"))
    assert read(table, died=["shot", "hit by car"]).text().tolist() == ["101100", "001011"]
