"""Long tables whose sessions come round again each year."""

import itertools

import pytest

NIGHTS = "id,year,session,night\n" + "".join(
    f"{animal},{year},{session},{night}\n"
    for animal, year, session, night in itertools.product("ab", (2001, 2002), (1, 3), (1, 2))
)
DATES = "id,year,session,date\n" + "".join(
    f"a,{year},{month},{year}-0{month}-0{day}\n"
    for year, month, day in itertools.product((2001, 2002), (1, 3), (1, 2))
)


@pytest.mark.parametrize("session", ["session", "year"])
def test_occasions_that_recur_within_a_session_are_not_pooled(refusal, session):
    assert "session: [year, session]" in refusal(NIGHTS, columns={"session": session, "date": "night"})


def test_they_can_be_pooled_on_request(read):
    assert read(NIGHTS, columns={"session": "session", "date": "night", "variables": ["year"]}).occasions == 4


@pytest.mark.parametrize(
    ("content", "second", "between"),
    [
        (NIGHTS, "session", [1, 1, 1]),
        (NIGHTS.replace("session", "month"), "month", [2, 10, 2]),
        (DATES, "session", [59, 306, 59]),
    ],
)
def test_a_year_and_a_session_make_a_session_together(read, content, second, between):
    histories = read(content, columns={"session": ["year", second]})
    assert histories.intervals.tolist() == [0, *(each for gap in between for each in (gap, 0))]
    assert read(content, **histories.plan).times.tolist() == histories.times.tolist()


def test_a_long_break_within_a_session_is_warned_of(read, warned):
    assert "58 days pass after 2001-01-02" in warned(read(DATES, columns={"session": "year"}))
    assert not warned(read(DATES, columns={"session": ["year", "session"]}))
