"""SELECT: a subset of the animals and of the samples, some of them pooled."""

import re

from cmrcore.data.histories import Histories
from cmrcore.design.selection import arrange
from cmrcore.settings.analysis import Data, Select
from cmrcore.support.messages import InputError
from cmrformats.places import at_line
from cmrformats.popan.conditions import meeting
from cmrformats.popan.paragraphs import Keywords, items, whole_number

SELECT_KEYWORDS = ("TITLE", "INPUT", "ATTRIBUTES", "BEGIN", "END", "OMIT", "POOL")


def chosen_animals(keywords: Keywords, histories: Histories, first_sample: int) -> Histories:
    if "ATTRIBUTES" not in keywords:
        return histories
    with keywords.value("ATTRIBUTES") as condition:
        met = meeting(condition, histories, first_sample)
        if not met.any():
            raise InputError(f"no animal meets the condition {condition[:60]}.")
    return histories.take(met)


def select(keywords: Keywords, histories: Histories, first_sample: int) -> Histories:
    histories = chosen_animals(keywords, histories, first_sample)
    pools = _pools(keywords, first_sample, first_sample + histories.occasions - 1)
    with at_line(keywords.paragraph.file, keywords.paragraph.line):
        if len(pools) < 2:
            raise InputError("this SELECT paragraph leaves fewer than 2 samples.")
        occasions: list[int | list[int]] = [[sample - first_sample + 1 for sample in pool] for pool in pools]
        return arrange(histories, Data(select=Select(occasions=occasions)))


def _pools(keywords: Keywords, first: int, last: int) -> list[list[int]]:
    """The samples behind each of the new ones."""
    begin = keywords.whole_number("BEGIN", first, last, default=first)
    end = keywords.whole_number("END", begin, last, default=last)
    with keywords.value("OMIT", "") as text:
        kept = sorted(set(range(begin, end + 1)) - set(_samples(text, first, last)))
    pools = {sample: [sample] for sample in kept}
    with keywords.value("POOL", "") as text:
        if not re.fullmatch(r"(\([^()]+\)[\s,]*)*", text):
            raise InputError(f"cannot read '{text[:40]}'. Put each pool in brackets: POOL = (1, 2)(5:7).")
        for written in re.findall(r"\([^()]+\)", text):
            pool = _samples(written, begin, end)
            apart = not pool or pool != [sample for sample in kept if pool[0] <= sample <= pool[-1]]
            if apart or any(pools.pop(sample, None) != [sample] for sample in pool):
                raise InputError(
                    f"the pool {written} must list neighbouring samples, not omitted or pooled already."
                )
            pools[pool[0]] = pool
    return sorted(pools.values())


def _samples(text: str, first: int, last: int) -> list[int]:
    """From a list such as (2, 5:7)."""
    samples: set[int] = set()
    for item in items(re.sub(r" ?: ?", ":", " ".join(text.split()))):
        start, _, end = item.partition(":")
        lowest = whole_number(start, first, last)
        samples.update(range(lowest, whole_number(end or start, lowest, last) + 1))
    return sorted(samples)
