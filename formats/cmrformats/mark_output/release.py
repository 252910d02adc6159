"""RELEASE's summary of TEST 2 and TEST 3, in the columns from which RMark's `release.gof` reads it."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from cmrcore.data.results import Results
from cmrformats.mark_output import signature

_TESTS = {"3.SR": "TEST 3.SR", "3.Sm": "TEST 3.Sm", "TEST3": "TEST 3", "TEST2": "TEST 2"}


def release_listing(results: Results, groups: list[str]) -> str:
    """`groups` are the labels of the groups, in the order of the file."""
    sums = results.gof[results.gof["time"].isna()]
    places: dict[str, str | None] = {str(number): label for number, label in enumerate(groups, start=1)}
    places = places | {"Total": None} if len(groups) > 1 else {"1": None}
    lines = [f" {signature()}", ""]
    lines += [f" Fit of the time-dependent model, by the method '{results.analysis['method']}'", ""]
    lines += [f"{'':27}{'Chi-square':>11}{'df':>5}{'P':>11}", *_components(sums, places), ""]
    lines += [" Goodness of fit (TEST 2 + TEST 3) by group", ""]
    lines += [f"{'Group':>24}{'Chi-square':>17}{'df':>6}{'P':>10}", " " + "-" * 56]
    for place, group in places.items():
        statistic, df, p_value = _outcome(sums, "total", group)
        lines.append(f"{place:>24}{statistic:17.4f}{df:6}{p_value:>10}")
    return "\n".join([*lines, ""])


def _components(sums: pd.DataFrame, places: dict[str, str | None]) -> Iterator[str]:
    for place, group in places.items():
        for test, title in _TESTS.items():
            # Only the sums have the words that RMark looks for, which must occur once.
            whose = "All Groups" if place == "Total" else f"Group {place}"
            name = f" {whose} {title}" if "." not in test else f"   {title}"
            statistic, df, p_value = _outcome(sums, test, group)
            yield f"{name:27}{statistic:11.4f}{df:5}{p_value:>11}"


def _outcome(sums: pd.DataFrame, test: str, group: str | None) -> tuple[float, int, str]:
    rows = sums[(sums["test"] == test) & (sums["group"].isna() if group is None else sums["group"] == group)]
    if rows.empty or not rows["df"].iloc[0]:
        return 0.0, 0, "NA"
    row: Any = rows.iloc[0]
    return row["statistic"], int(row["df"]), f"{row['p_value']:.4f}"
