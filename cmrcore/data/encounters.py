"""The types of data: telling which one some histories are, and the form in which the engine takes each.

Live-dead histories are read as they are written, two codes to an occasion, because a file may hold records
that no animal could have. `folded` checks them, and gives one code to an occasion.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmrcore.data.histories import DEAD, MISSED, NOT_SAMPLED, PRESENCE, SEEN, DataType, Histories, as_pairs
from cmrcore.data.symbols import Coded, first_state
from cmrcore.support.arrays import Flags, Floats, distinct_rows
from cmrcore.support.messages import InputError, Note, listing, warning

FATES = ("1", "2")  # the symbols of SEEN and DEAD
TELLING_HISTORIES = 5  # fewer distinct ones often look like live-dead data by chance
DESCRIPTIONS: dict[DataType, str] = {
    "live": "live recaptures",
    "multistate": "multistate histories",
    "live-dead": "live-dead histories (known fates, dead recoveries, or both with recaptures)",
    "nest": "nest survival data",
    "other": "data of a type that can be inspected and converted, but not analysed",
}

# The share of the distinct histories that may be faulty pairs, if the data are to be taken as live-dead
# unasked, to draw a warning, and to be taken so for a family that expects it.
_SLIPS, _DOUBTFUL, _EXPECTED = 0.1, 0.17, 0.34
_WORTH_POOLING = 10_000  # records
_MAY_BE_PAIRS = warning(
    "These histories could also be pairs of live and dead codes. They are taken as live recaptures; "
    "state 'encounters: live' to confirm it."
)


def with_guessed_type(histories: Histories) -> Histories:
    """Mark histories that have states, or that read as pairs of live and dead codes."""
    if histories.symbols != PRESENCE:
        return replace(histories, data_type="multistate").with_notes(*_stray_states(histories))
    if histories.occasions < 4 or not (pairs := _distinct_pairs(histories)).within(_DOUBTFUL):
        return histories
    if pairs.sound >= TELLING_HISTORIES and pairs.within(_SLIPS):
        return replace(histories, data_type="live-dead")
    return histories.with_notes(_MAY_BE_PAIRS)


def with_doubt_on_pairs(histories: Histories) -> Histories:
    """For a table whose header already says that each code is an occasion."""
    guessed = with_guessed_type(histories) if histories.data_type == "live" else histories
    return histories.with_notes(_MAY_BE_PAIRS) if guessed.data_type != histories.data_type else guessed


def _stray_states(histories: Histories) -> list[Note]:
    """One odd code among many ones is a slip, such as O for 0."""
    if "1" not in histories.symbols:
        return []
    ones = np.count_nonzero(histories.codes == histories.symbols.index("1") + 1)
    if np.count_nonzero(histories.codes > 0) - ones > ones / 50:
        return []
    others = listing(symbol for symbol in histories.symbols if symbol != "1")
    return [
        warning(f"The code {others} is rare, but makes these multistate data. Correct it if it is a slip.")
    ]


def as_stated(histories: Histories, stated: DataType | None) -> Histories:
    """Apply the key `encounters`, which overrides a guess but cannot change what the codes are."""
    if stated is None:
        return histories
    notes = tuple(note for note in histories.notes if note != _MAY_BE_PAIRS)
    if stated != histories.data_type:
        histories = unfolded(histories)
        codes_suit = histories.symbols == PRESENCE or stated == "multistate"
        if "nest" in (stated, histories.data_type) or not codes_suit:
            raise wrong_type(histories, f"`encounters` says {stated}. Correct one or the other.")
        if stated == "live-dead" and histories.occasions % 2:
            message = f"histories of {histories.occasions} codes cannot be pairs of live and dead codes."
            raise InputError(f"{message} Give each occasion both, as in 100011.", histories.source)
    return replace(histories, data_type=stated, notes=notes)


def as_expected(histories: Histories, expected: DataType) -> Histories:
    """Take histories of 0 and 1 as the type that a family expects, if they can be. Others are unchanged."""
    if histories.data_type != "live":
        return histories
    suits = expected == "multistate" or (
        expected == "live-dead" and _distinct_pairs(histories).within(_EXPECTED)
    )
    return as_stated(histories, expected) if suits else histories


def wrong_type(histories: Histories, advice: str) -> InputError:
    """A refusal that says what the data are, and shows why, before the advice on what to do."""
    what = DESCRIPTIONS[histories.data_type]
    if histories.data_type == "multistate" and histories.symbols != PRESENCE and histories.codes.any():
        row, symbol = first_state(Coded(histories.codes, histories.symbols))
        shown = f"the history '{histories.text(np.array([row]))[0][:60]}' has the code '{symbol}'"
        states = listing(histories.symbols)
        advice += " If the code is a slip or a count, write 0 or 1." * ("1" in histories.symbols)
        return histories.refusal(row, f"{shown}, so these are {what}, with the states {states}. {advice}")
    if histories.data_type == "other":
        return InputError(f"etype={histories.etype} marks {what}.", histories.source)
    if histories.paired and "dates" not in histories.plan and "died" not in histories.plan:
        advice += " If they are live recaptures, state 'encounters: live' under data, or --encounters live."
    return InputError(f"these are {what}. {advice}", histories.source)


def engine_form(histories: Histories) -> Histories:
    """Live-dead histories folded, and nests without the visits that follow a success."""
    if histories.data_type == "nest":
        return replace(histories, codes=np.where(histories.codes == MISSED, NOT_SAMPLED, histories.codes))
    return folded(_pooled(histories) if histories.paired else histories)


def _pooled(histories: Histories) -> Histories:
    """A ringing scheme has millions of records, but few that differ. Each keeps the line of its first."""
    if histories.records < _WORTH_POOLING or {*histories.variables} - {*histories.groups}:
        return histories
    bits = np.packbits(histories.codes, axis=1)
    words = np.pad(bits, ((0, 0), (0, -bits.shape[1] % 8))).view(np.int64)
    numbers, first = distinct_rows([*words.T, *histories.dot_keys, histories.handling_key], histories.records)
    pooled = histories.pooled(numbers, first)
    return replace(pooled, lines=first + 1) if pooled.lines is None else pooled


def folded(histories: Histories) -> Histories:
    """k pairs as k + 1 occasions: SEEN at an occasion, or DEAD in the interval that ends at it."""
    if not histories.paired:
        return histories
    _check_pairs(histories)
    codes = np.zeros((histories.records, histories.occasions // 2 + 1), np.int8)
    codes[:, :-1] = histories.codes[:, ::2]
    codes[:, 1:][histories.codes[:, 1::2] == SEEN] = DEAD
    return replace(histories, codes=codes, symbols=FATES, intervals=histories.stated_intervals)


def unfolded(histories: Histories) -> Histories:
    """The inverse of `folded`."""
    if histories.data_type != "live-dead" or histories.paired:
        return histories
    pairs = replace(histories, codes=as_pairs(histories.codes), symbols=PRESENCE)
    return with_intervals(pairs, histories.intervals)


def with_intervals(histories: Histories, intervals: Floats) -> Histories:
    """Between a pair's two codes lies its interval, and no time passes before the next pair."""
    if histories.paired:
        intervals = np.insert(intervals, np.arange(1, len(intervals)), 0.0)
    return replace(histories, intervals=intervals)


class _Pairs(NamedTuple):
    """How many distinct histories can be pairs of live and dead codes, and how many cannot."""

    sound: int
    faulty: int

    def within(self, share: float) -> bool:
        return self.sound > 0 and self.faulty <= share * (self.sound + self.faulty)


def _distinct_pairs(histories: Histories) -> _Pairs:
    if histories.occasions % 2 or histories.symbols != PRESENCE:
        return _Pairs(0, 0)
    # A sample is enough, if it is spread through a file that may be sorted.
    sample = histories.take(np.arange(0, histories.records, max(histories.records // 2000, 1)))
    counted, faulty = (sample.counts > 0) & (sample.first >= 0), _faulty_pairs(sample)
    return _Pairs(*(len(set(sample.text(counted & rows).tolist())) for rows in (~faulty, faulty)))


def _faulty_pairs(histories: Histories) -> Flags:
    dead = histories.codes[:, 1::2] == SEEN
    after_death = dead.any(axis=1) & (histories.last != 2 * dead.argmax(axis=1) + 1)
    never_released: Flags = (histories.first >= 0) & (histories.first % 2 == 1)
    return np.asarray(after_death | never_released)


def _check_pairs(histories: Histories) -> None:
    faulty = np.flatnonzero(_faulty_pairs(histories) & (histories.counts > 0))
    if faulty.size:
        row = int(faulty[0])
        fault = "two deaths" if (histories.codes[row, 1::2] == SEEN).sum() > 1 else "a sighting after death"
        fault = "a death before any release" if histories.first[row] % 2 else fault
        others = f" {len(faulty) - 1:,} more cannot be right either." * (len(faulty) > 1)
        message = f"the live-dead history '{histories.text(faulty[:1])[0][:60]}' has {fault}."
        raise histories.refusal(row, f"{message}{others} Correct it, or remove the record.")
    if histories.codes.min() == NOT_SAMPLED:
        _check_dots(histories)


def _check_dots(histories: Histories) -> None:
    place = np.arange(1, histories.occasions, 2)
    end = np.where(histories.last % 2, histories.last, histories.occasions)
    at_large = (histories.first[:, None] < place) & (place < end[:, None]) & (histories.first >= 0)[:, None]
    dotted = np.flatnonzero((at_large & (histories.codes[:, 1::2] == NOT_SAMPLED)).any(axis=1))
    if dotted.size:
        message = f"the live-dead history '{histories.text(dotted[:1])[0][:60]}' has a dot for a dead code."
        remedy = "Write 0 there, and if deaths could not be reported then, fix their rate at 0."
        raise histories.refusal(int(dotted[0]), f"{message} {remedy}")
