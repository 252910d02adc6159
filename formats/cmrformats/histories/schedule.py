"""From the dates or times in a table to occasions, and the intervals between them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cmrcore.data.histories import Histories, format_number, tidy_times
from cmrcore.data.symbols import Refusal
from cmrcore.support import limits
from cmrcore.support.arrays import Array, Floats, Integers
from cmrcore.support.messages import InputError, Note, listing, notice, suggestion, warning
from cmrformats.data_source import Dates
from cmrformats.histories.time_units import first_day, period_of, times_of_days
from cmrformats.tabular import cells, times
from cmrformats.tabular.dates import doubts_on_origin, from_origin, is_date, is_season, parse_dates
from cmrformats.tabular.grid import Grid

NUMBER = r"[0-9]{1,4}(\.[0-9]+)?"
YEAR = r"(18|19|20)[0-9]{2}"
_KEY = ("data", "dates")
_DAYS_IN = {"week": 7, "month": 28}


class Schedule(NamedTuple):
    occasion: Integers  # of each text, from 0; -1 if it falls in none
    moment: Integers  # of each text: its day's ordinal if it is a date, and else its occasion
    times: Floats
    notes: list[Note]

    def applied_to(self, histories: Histories) -> Histories:
        intervals = tidy_times(np.diff(self.times))
        return replace(histories, begin_time=float(self.times[0]), intervals=intervals).with_notes(
            *self.notes
        )


def schedule(texts: Sequence[str], rule: Dates, refusal: Refusal) -> Schedule:
    """The texts are dates; or years or occasion numbers, which are times as they stand; or labels."""
    if rule.labels:
        return _by_label(texts, rule.labels, refusal)
    texts = from_origin(texts, rule.origin, refusal)
    if all(map(is_season, texts)):
        texts = [text[:4] for text in texts]
    if months := times.as_months(texts, rule.by):
        by = rule.by or (None if rule.occasions or rule.first_month else "month")
        found = _by_date(months, rule.model_copy(update={"order": None, "by": by}), refusal)
        return found._replace(notes=[_about_months(texts), *_doubts_on_months(texts, rule), *found.notes])
    if _are_dates(texts):
        found = _by_date(texts, rule, refusal)
        return found._replace(notes=[*_doubts_on_months(texts, rule), *found.notes])
    if rule.occasions or rule.unit or rule.first_month or rule.by not in (None, "year"):
        raise InputError(f"times such as {texts[0]} are not dates, so this rule cannot apply.", key=_KEY)
    return _undated(texts, refusal)


def _about_months(texts: Sequence[str]) -> Note:
    said = f"Times such as {texts[0]} are taken as months."
    after_point = {text.partition(".")[2] for text in texts}
    if "1" not in after_point or "10" in after_point:
        return notice(said)
    if any(month.startswith("0") for month in after_point):
        return notice(f"{said} Beside a month such as .09, the month .1 is October.")
    return warning(f"{said} The month .1 is January, but a spreadsheet also saves .10 so. Check it.")


def _doubts_on_months(texts: Sequence[str], rule: Dates) -> Iterator[Note]:
    if not (rule.by or rule.occasions or rule.first_month) and (other := times.rival_of_months(texts)):
        yield warning(
            f"{texts[0]} is taken as a month of a year, as `dates: {{by: month}}` states. If it is {other}, "
            "list the occasions in order under `dates.labels`, and state `intervals`."
        )


def row_schedule(table: Grid, texts: pa.Array, rule: Dates) -> Schedule:
    encoded = texts.dictionary_encode()
    which = encoded.indices.to_numpy()

    def refusal(place: int, message: str) -> InputError:
        return table.refusal(int(np.argmax(which == place)), message)

    found = schedule(encoded.dictionary.to_pylist(), rule, refusal)
    return found._replace(occasion=found.occasion[which], moment=found.moment[which])


def _are_dates(texts: Sequence[str]) -> bool:
    """One odd text is then refused as a date, and not the many as numbers."""
    decimals = all(re.fullmatch(r"[0-9]{1,4}\.[0-9]{1,3}", text) for text in texts)
    if decimals or not any(map(is_date, texts[:50])):
        return False
    numbers = sum(re.fullmatch(NUMBER, text) is not None for text in texts)
    return numbers <= len(texts) / 2 or all(map(is_date, texts))


def check_occasions(found: Schedule, refusal: Refusal) -> None:
    if not 2 <= len(found.times) <= limits.OCCASIONS:
        message = f"the dates make {len(found.times):,} occasion(s), not from 2 to {limits.OCCASIONS:,}."
        raise refusal(0, f"{message} Choose another period with `dates: {{by: ...}}`.")


def _by_date(texts: Sequence[str], rule: Dates, refusal: Refusal) -> Schedule:
    dates = parse_dates(texts, rule.order, refusal)
    found = _listed(dates, rule) if rule.occasions else _by_period(dates, rule)
    found.notes.extend([*doubts_on_origin(texts, dates), *_doubtful_spellings(texts, dates)])
    if max(dates) > date.today():
        found.notes.append(warning(f"The date {max(dates)} is in the future. Give years four digits."))
    days = np.unique(found.moment[found.occasion >= 0])
    if (stray := _stray(days, 5 * 365)) is not None:
        said = f"The date {date.fromordinal(days[stray])} lies far from the others, but makes an occasion."
        found.notes.append(warning(f"{said} If it is a slip, or stands for no date, correct it."))
    return found


def _doubtful_spellings(texts: Sequence[str], dates: list[date]) -> Iterator[Note]:
    if all(re.fullmatch("19(0[1-9]|1[0-2])[0-9]{2}|(19|20)[0-9]{3}", text) for text in texts):
        yield warning(f"{texts[0]} is taken as {dates[0]}. If it is not, write dates as 2024-01-31.")
    # A spreadsheet that expects the other order converts the dates that it can, and leaves the rest as text.
    converted = [day for text, day in zip(texts, dates, strict=True) if re.match("[0-9]{4}-", text)]
    left = [day for text, day in zip(texts, dates, strict=True) if re.match("[0-9]{1,2}[/.][0-9]", text)]
    if converted and left and max(day.day for day in converted) <= 12 < min(day.day for day in left):
        said = "The dates up to the 12th of a month are stored in another way than the later ones."
        yield warning(f"{said} A spreadsheet may have swapped their day and month, as in {converted[0]}.")


def _stray(moments: Array, least: float) -> int | None:
    """The first or last, if it is farther from the others than `least`, and than twice their span."""
    if len(moments) < 4:
        return None
    steps, span = np.diff(moments), moments[-1] - moments[0]
    return next((end for end in (0, -1) if steps[end] > max(least, 2 * (span - steps[end]))), None)


def _undated(texts: Sequence[str], refusal: Refusal) -> Schedule:
    is_number = [re.fullmatch(NUMBER, text) is not None for text in texts]
    if all(is_number) and not cells.counts_after_point(pa.array(texts)):
        _check_years(texts, refusal)
        return _by_number(texts)
    if numbers := times.as_numbers(texts):
        return _by_number(numbers)
    if (pairs := times.as_pairs(texts)) and not re.fullmatch(r"\d\d?[-/]\d\d?", texts[0]):
        occasion = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
        ordered = listing(texts[place] for place in np.unique(occasion, return_index=True)[1])
        said = f"The occasions are put in the order of their two numbers, and 1 apart: {ordered}."
        notes = [warning(f"{said} State `intervals`, with 0 within a session of a robust design.")]
        return Schedule(occasion, occasion, np.arange(1.0, occasion.max() + 2), notes)
    if np.mean(is_number) >= 0.5 and not all(is_number):
        place = is_number.index(False)
        raise refusal(place, f"'{texts[place][:40]}' is not a number like the other times.")
    remedy = "Write dates as 2024-01-31, or list the occasions in order: `dates: {labels: [...]}`."
    if re.fullmatch(times.MONTH_AND_SHORT_YEAR, texts[0]):
        remedy += " If it is a month and a year, state `dates: {by: month}` or `dates: {by: year}`."
    raise refusal(
        0, f"'{texts[0][:40]}' is not a date, and the order of {listing(texts, 4)} is not plain. {remedy}"
    )


def _check_years(texts: Sequence[str], refusal: Refusal) -> None:
    is_year = [re.match(YEAR, text) is not None for text in texts]
    years = [float(text) for text in itertools.compress(texts, is_year)]
    if len(years) >= len(texts) / 2 and max(years) - min(years) < 100:
        for place in [place for place, text in enumerate(texts) if abs(float(text) - years[0]) > 500][:1]:
            message = f"'{texts[place]}' is not a year like the other times."
            raise refusal(place, f"{message} Correct it, or leave it empty if it is unknown.")


def _by_label(texts: Sequence[str], labels: list[str], refusal: Refusal) -> Schedule:
    places = {label.casefold(): place for place, label in enumerate(labels)}
    if len(places) < len(labels):
        raise InputError("an occasion is listed twice.", key=(*_KEY, "labels"))
    occasion = np.array([places.get(text.casefold(), -1) for text in texts])
    for place in np.flatnonzero(occasion < 0)[:1]:
        raise refusal(
            place, f"'{texts[place][:40]}' is not in `dates.labels`. {suggestion(texts[place], labels)}"
        )
    notes = [notice("The listed occasions are taken as 1 apart, unless `intervals` is stated.")]
    return Schedule(occasion, occasion, np.arange(1.0, len(labels) + 1), notes)


def _by_number(texts: Sequence[str]) -> Schedule:
    numbers, notes = np.array([float(text) for text in texts]), []
    early, late = numbers < 35, (numbers >= 65) & (numbers < 100)
    if (early | late).all() and numbers.min() < 10 and numbers.max() >= 90:
        if any(text.startswith("0") for text in texts):
            numbers += np.where(late, 1900, 2000)
            notes.append(notice(f"The times are taken as the years {numbers.min():g} to {numbers.max():g}."))
        else:
            notes.append(warning("If the times are years that pass 2000, write them with four digits."))
    distinct, occasion = np.unique(numbers, return_inverse=True)
    ends_a_year = distinct[-1] in (12, 31) or 50 <= distinct[-1] <= 53 or 355 <= distinct[-1] <= 366
    if (
        ends_a_year
        and len(distinct) > 2
        and distinct[0] <= distinct[-1] / 12
        and np.diff(distinct).max() > distinct[-1] / 2
    ):
        notes.append(
            warning("If the times start again, as at New Year, list them in order under `dates.labels`.")
        )
    elif _may_be_two_numbers(texts, distinct):
        said = f"Times such as {texts[0]} are taken as numbers, up to {np.diff(distinct).max():.6g} apart."
        remedy = "write them as dates, or list them in order under `dates.labels` and state `intervals`."
        notes.append(warning(f"{said} If each joins two, such as a month and a day, {remedy}"))
    elif (stray := _stray(distinct, 50)) is not None:
        said = f"The time {distinct[stray]:g} lies far from all the others, but makes an occasion."
        notes.append(warning(f"{said} If it is a slip, or stands for no time, correct it."))
    return Schedule(occasion, occasion, distinct, [*notes, *_gaps(distinct, "time")])


def _may_be_two_numbers(texts: Sequence[str], distinct: Floats) -> bool:
    """As 28.5 and 0528 may be a day in May, and 2015.3 a third session. Such times leap."""
    if len(distinct) > 1 and (distinct % 101 == 1).all() and distinct[0] > 1:
        return True  # the seasons 1516 and 1617
    if len(distinct) < 3 or (steps := np.diff(distinct)).max() < 3 * steps.min():
        return False
    pointed = all(re.fullmatch(r"[0-9]+\.(0?[1-9]|1[0-2])", text) for text in texts)
    joined = all(
        re.fullmatch(r"(0?[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])|0[0-9]{3}|[0-9]{2}(0[1-9]|1[0-2])", text)
        for text in texts
    )
    lost_its_zero = {"1", "9", "11"} <= {text.partition(".")[2] for text in texts}
    return (
        lost_its_zero
        or (pointed and len(set(distinct // 1)) > 1)
        or (joined and len(set(distinct // 100)) > 1)
    )


def _by_period(dates: list[date], rule: Dates) -> Schedule:
    by, first_month = rule.period, rule.first_month or 1
    unit = rule.unit or by
    periods, occasion = np.unique([period_of(day, by, first_month) for day in dates], return_inverse=True)
    starts = np.array([[first_day(period, by, first_month).toordinal()] for period in periods.tolist()])
    said = f"Each {by} with records from {min(dates)} to {max(dates)} is an occasion"
    notes = [
        notice(f"{said}, and survival is per {unit}; `dates` changes that."),
        *(_gaps(periods, by) if rule.by else []),
    ]
    if by in _DAYS_IN:
        notes += _cut_trips(np.array([day.toordinal() for day in dates]), occasion, by)
    if by == "year" and not rule.first_month:
        notes += cut_seasons({day.month for day in dates})
    return Schedule(
        occasion, np.array([day.toordinal() for day in dates]), times_of_days(starts, unit), notes
    )


def cut_seasons(months: set[int]) -> Iterator[Note]:
    """The pause at New Year is much shorter than another in a calendar year, or there is none."""
    if 1 < len(months) <= 9 and np.diff(sorted(months)).max() >= 2 * (min(months) + 12 - max(months)):
        said = "The records run from one year into the next, so each season is cut in two at New Year. State"
        yield warning(f"{said} the month in which a year starts: `dates: {{first_month: ...}}`.")


def _cut_trips(days: Integers, occasion: Integers, by: str) -> Iterator[Note]:
    """Where a period holds at most one short run of days, as a rule, that run is meant as the occasion."""
    days, places = np.unique(days, return_index=True)
    first = np.flatnonzero(np.diff(days, prepend=-np.inf) > 2)
    last = np.append(first[1:], len(days)) - 1
    is_cut = occasion[places[first]] != occasion[places[last]]
    are_trips = 1 < len(first) <= occasion.max() + 1 and (days[last] - days[first] < _DAYS_IN[by]).all()
    if are_trips and is_cut.any():
        start, end = (date.fromordinal(days[each[is_cut.argmax()]]) for each in (first, last))
        yield warning(
            f"The days from {start} to {end} look like one trip, but the end of a {by} cuts them into two "
            "occasions. To keep each trip whole, list its first and last day under `dates.occasions`."
        )


def _gaps(periods: Floats | Integers, name: str) -> list[Note]:
    if not len(steps := np.diff(periods)) or (steps == 1).all():
        return []
    lengths = listing(map(format_number, steps.round(6)), 20)
    return [notice(f"A {name} without records is taken as not sampled, so the intervals are {lengths}.")]


def listed_days(rule: Dates) -> Integers:
    """The first and last day of each of the stated occasions, as ordinals."""
    if rule.by:
        raise InputError("give either `by` or `occasions`.", key=_KEY)
    spans = [span if isinstance(span, tuple) else (span, span) for span in rule.occasions or []]
    starts, ends = (days := np.array([[day.toordinal() for day in span] for span in spans])).T
    if (ends < starts).any() or (starts[1:] <= ends[:-1]).any():
        raise InputError("the occasions must be in order, and must not overlap.", key=(*_KEY, "occasions"))
    return days


def _listed(dates: list[date], rule: Dates) -> Schedule:
    """An occasion's time is the middle of its days."""
    spans, days = listed_days(rule), np.array([day.toordinal() for day in dates])
    occasion = np.searchsorted(spans[:, 0], days, side="right") - 1
    unit = rule.unit or "day"
    notes = [notice(f"Survival is per {unit}; `dates: {{unit: ...}}` changes that.")]
    return Schedule(
        np.where(days <= spans[occasion, 1], occasion, -1), days, times_of_days(spans, unit), notes
    )
