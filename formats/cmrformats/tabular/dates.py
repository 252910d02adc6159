"""Dates in the spellings that people and spreadsheets use."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.data.symbols import Refusal
from cmrcore.support.messages import Note, warning
from cmrformats.tabular import cells

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH_NAME = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_TIME_OF_DAY = re.compile(r"(?i)[T ]\s*\d{1,2}:\d\d[\d:.]*\s*([ap]m)?\s*(z|utc|gmt|[+-]\d\d(:?\d\d)?)?$")
_YEAR, _MONTH = "(?P<year>(19|20)[0-9]{2})", "(?P<month>0?[1-9]|1[0-2])"
_WHOLE_MONTHS = (
    f"{_YEAR}[-/]{_MONTH}",
    f"{_MONTH}[-/.]{_YEAR}",
    f"{_YEAR}(?=..$){_MONTH}",
    rf"(?i)(?P<month>{MONTH_NAME})[\W_]*(?P<year>[0-9]{{4}})",
    rf"(?i){_YEAR}[\W_]*(?P<month>{MONTH_NAME})",
)
_NO_DATE = r"(?i)^([-?]+|unk(nown)?|none|missing|nat|n\.?d\.?|no date|not recorded|0000-00-00)$"
_ISO = re.compile(r"[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}")
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_ORDERS = ("dmy", "mdy", "ymd")
_SERIAL = r"[1-6][0-9]{4}(\.[0-9]+)?"
_R_ZERO = date(1970, 1, 1)
_SERIAL_ZERO = date(1899, 12, 30)  # day 0 of a spreadsheet, allowing for its 29 February 1900


def is_date(text: str) -> bool:
    return any(_read(text, order) for order in _ORDERS)


def month_number(name: str) -> int:
    return MONTHS.index(name[:3].lower()) + 1


def day_texts(column: pa.Array) -> pa.Array:
    """Without their times of day, few distinct texts are left to be parsed one by one."""
    if cells.matches(column[:1000], ":").any():
        column = pc.replace_substring_regex(column, _TIME_OF_DAY.pattern, "")
    return cells.each_distinct(column, _day_texts)


def _day_texts(texts: pa.Array) -> pa.Array:
    days = pc.replace_substring_regex(texts, _TIME_OF_DAY.pattern, "")
    days = pc.replace_substring_regex(days, r"^([1-6][0-9]{4})[.,][0-9]+$", r"\1")
    return pc.if_else(cells.missing(days) | cells.matches(days, _NO_DATE), "", days)


def hours_of_day(texts: Sequence[str]) -> Iterator[int]:
    """Of the dates that have a time. One that has none may be stored with 00:00."""
    for text in texts:
        if clock := re.search(r"(?i)(\d\d?):(\d\d)[\d:.]*\s*([ap]m)?", text):
            hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "pm") if clock[3] else int(clock[1])
            if hour or int(clock[2]):
                yield hour


def is_season(text: str) -> bool:
    """Two years in a row, such as 2015/16."""
    years = re.fullmatch(r"([0-9]{4})[-/._\u2013]([0-9]{2})?([0-9]{2})", text)
    return years is not None and (int(years[1]) + 1) % 100 == int(years[3])


def parse_dates(texts: Sequence[str], order: str | None, refusal: Refusal) -> list[date]:
    """Day and month stand in one order throughout. If the dates do not show which, it must be stated."""
    readings = {each: [_read(text, each) for text in texts] for each in ([order] if order else _ORDERS)}
    complete = {each: list(filter(None, dates)) for each, dates in readings.items() if all(dates)}
    if not complete:
        place = max(readings.values(), key=lambda dates: sum(map(bool, dates))).index(None)
        like = " like the others" * any(map(any, readings.values()))
        raise refusal(place, f"'{texts[place][:40]}' is not a date{like}. Write it as 2024-01-31.")
    first, *others = complete.values()
    for other in others:
        for place in [place for place, day in enumerate(first) if day != other[place]][:1]:
            message = f"'{texts[place]}' may be {first[place]:%d %B %Y} or {other[place]:%d %B %Y}."
            raise refusal(place, f"{message} State `dates: {{order: ...}}` as {' or '.join(complete)}.")
    return first


def from_origin(texts: Sequence[str], origin: date | None, refusal: Refusal) -> Sequence[str]:
    """Numbers of days as dates, if their day 0 is stated."""
    if origin is None:
        return texts
    dates = list(texts)
    for place, text in enumerate(texts):
        if days := re.fullmatch(r"(-?[0-9]{1,5})([.,][0-9]+)?", text):
            try:
                dates[place] = str(origin + timedelta(int(days[1])))
            except OverflowError:
                raise refusal(place, f"day {text} from `dates.origin` is not in the calendar.") from None
    return dates


def doubts_on_origin(texts: Sequence[str], dates: Sequence[date]) -> Iterator[Note]:
    """Until 2040, R's numbers of days are a spreadsheet's numbers for the years before 1970."""
    counted = [place for place, text in enumerate(texts) if re.fullmatch(_SERIAL, text)]
    if counted and max(dates[place] for place in counted) < _R_ZERO:
        text, day = texts[counted[0]], dates[counted[0]]
        yield warning(
            f"{text} is taken as {day}, as a spreadsheet counts days, but in R it is "
            f"{day + (_R_ZERO - _SERIAL_ZERO)}. State `dates: {{origin: {_R_ZERO}}}` for R's numbers, "
            f"or `dates: {{origin: {_SERIAL_ZERO}}}` for a spreadsheet's."
        )


def _read(text: str, order: str) -> date | None:
    if _ISO.fullmatch(text):
        with suppress(ValueError):
            return date.fromisoformat(text)
    text = _WEEKDAY.sub("", _TIME_OF_DAY.sub("", text[:60])).strip()
    for whole in filter(None, (re.fullmatch(pattern, text) for pattern in _WHOLE_MONTHS)):
        text = f"{whole['year']}-{whole['month']}-1"
    if re.fullmatch(_SERIAL, text):
        return _SERIAL_ZERO + timedelta(int(text[:5]))
    if compact := re.fullmatch(r"((?:18|19|20)[0-9]{2})([0-9]{2})([0-9]{2})", text):
        text = "-".join(compact.groups())
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    if len(parts) != 3:
        return None
    fields = dict(zip(_order_shown(parts) or order, parts, strict=True))
    try:
        month = month_number(fields["m"]) if fields["m"].isalpha() else int(fields["m"])
        year = int(fields["y"])
        if len(fields["y"]) == 2:
            year += 1900 if year >= 69 else 2000
        return date(year, month, int(fields["d"])) if 1000 <= year <= 9999 else None
    except (ValueError, OverflowError):
        return None


def _order_shown(parts: list[str]) -> str | None:
    if parts[0].isalpha():
        return "mdy"
    if len(parts[0]) == 4:
        return "ymd"
    return "dmy" if parts[1].isalpha() else None
