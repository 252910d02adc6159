"""Times that are not whole dates: Session 3, second, 2015.08, Jan-21."""

import re
from collections.abc import Sequence

from cmrformats.tabular.dates import MONTH_NAME, month_number
from cmrformats.tabular.grid import plain_name

MONTH_AND_SHORT_YEAR = rf"(?i)({MONTH_NAME})[-/._' ]?([0-9]{{2}})"
YEAR_POINT_MONTH = r"((?:19|20)[0-9]{2})[._](0?[1-9]|1[0-2])"
TWO_NUMBERS = r"(\D*)([0-9]{1,4})(\D+)([0-9]{1,3})"

_ORDINALS = (
    *("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth"),
    *("eleventh", "twelfth", "thirteenth", "fourteenth", "fifteenth", "sixteenth", "seventeenth"),
    *("eighteenth", "nineteenth", "twentieth"),
)
_CARDINALS = (
    *("one", "two", "three", "four", "five", "six"),
    *("seven", "eight", "nine", "ten", "eleven", "twelve"),
)
_NUMERALS = {word: str(number) for words in (_ORDINALS, _CARDINALS) for number, word in enumerate(words, 1)}


def with_numerals(text: str) -> str:
    """`second visit` and `2nd visit` as `2 visit`."""
    if re.search(r"[0-9]", text):
        return re.sub(r"(?i)(?<=[0-9])(st|nd|rd|th)(?![a-z])", "", text)
    return re.sub(r"[A-Z]?[a-z]+|[A-Z]+", lambda word: _NUMERALS.get(word[0].lower(), word[0]), text)


def as_numbers(texts: Sequence[str]) -> list[str] | None:
    """The numbers of labels that differ in nothing else, such as Session 1 and Session 2."""
    parts = [re.fullmatch(r"(\D*)([0-9]{1,4})(\D*)", with_numerals(text)) for text in texts]
    words = {each and (plain_name(each[1]), plain_name(each[3])) for each in parts}
    if len(words) > 1 or None in words or any(text.startswith("-") for text in texts):
        return None
    return [each[2] for each in parts if each]


def as_pairs(texts: Sequence[str]) -> list[tuple[int, int]] | None:
    """The numbers of labels such as 4.9 and 4.10, or S1V2."""
    parts = [re.fullmatch(TWO_NUMBERS, text) for text in texts]
    words = {each and (plain_name(each[1]), each[3].lower()) for each in parts}
    if len(words) > 1 or None in words:
        return None
    return [(int(each[2]), int(each[4])) for each in parts if each]


def as_months(texts: Sequence[str], by: str | None) -> list[str] | None:
    """Months as dates, if nothing else can be meant: 2015.5 may be a time, and Jan-21 a day."""
    if (parts := _all_parts(YEAR_POINT_MONTH, texts)) and (
        by == "month" or any(len(m) == 2 for _, m in parts)
    ):
        # Beside 2015.09, 2015.1 is 2015.10 that has been a number.
        october = "1" if any(m.startswith("0") for _, m in parts) and "." in texts[0] else None
        return [f"{year}-{10 if month == october else month}-1" for year, month in parts]
    if (parts := _all_parts(MONTH_AND_SHORT_YEAR, texts)) and (by in ("month", "year") or _are_years(parts)):
        return [f"1 {month} {year}" for month, year in parts]
    return None


def rival_of_months(texts: Sequence[str]) -> str | None:
    """What else these months may be, if that gives other intervals or another order."""
    if parts := _all_parts(r"((?:19|20)[0-9]{2})[-/._]?(0?[1-9]|1[01])", texts):
        years = {year for year, _ in parts}
        restart = len(years) > 1 and years == {year for year, number in parts if int(number) == 1}
        return "a session's number within the year" if restart else None
    if parts := _all_parts(MONTH_AND_SHORT_YEAR, texts):
        days = [(month_number(month), int(number)) for month, number in parts]
        months = sorted(days, key=lambda day: day[::-1])
        if all(1 <= number <= 31 for _, number in days) and months not in (days, sorted(days)):
            return "a day of a month"
    return None


def _all_parts(pattern: str, texts: Sequence[str]) -> list[tuple[str, str]]:
    parts = [re.fullmatch(pattern, text) for text in texts]
    return [(each[1], each[2]) for each in parts if each] if all(parts) else []


def _are_years(parts: list[tuple[str, str]]) -> bool:
    """Unlike days, years follow each other closely, and several months share one."""
    numbers = sorted({int(number) for _, number in parts})
    if numbers[0] == 0 or numbers[-1] > 31:
        return True
    return len(numbers) < len(set(parts)) and numbers[-1] - numbers[0] <= 2 * (len(numbers) - 1)
