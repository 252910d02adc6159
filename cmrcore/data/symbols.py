"""Histories as text, such as `10.1`, `A0BB` or `pond,0,river`, to and from their codes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cmrcore.data.histories import MISSED, NOT_SAMPLED, PRESENCE, SEEN, Histories
from cmrcore.support import limits
from cmrcore.support.arrays import Integers
from cmrcore.support.messages import InputError, listing

Refusal = Callable[[int, str], InputError]  # from a record's position and a message

RESTORE_ZEROS = "Store the histories as text, or state `occasions` to have the zeros put back."

_MOST_SYMBOLS = int(np.iinfo(np.int8).max)
_OTHER = 9
_CODES = np.full(256, _OTHER, np.int8)
_CODES[list(b"01.")] = MISSED, SEEN, NOT_SAMPLED
_FROM_A_SPREADSHEET = r"^\d[.,]\d+[eE]\+?\d+$|^\d[eE]\+\d+$"


class Coded(NamedTuple):
    codes: NDArray[np.int8]  # records x occasions
    symbols: tuple[str, ...]


def parse_histories(texts: pa.Array, refusal: Refusal, occasions: int | None = None) -> Coded:
    """One character for each occasion, or words between commas. `occasions` puts dropped zeros back."""
    lengths = pc.binary_length(texts).to_numpy()
    if not lengths.all():
        raise refusal(int(lengths.argmin()), "the history is missing.")
    characters = np.frombuffer(_joined(texts), np.uint8)
    codes, symbols = _CODES[characters], PRESENCE
    if codes.max() == _OTHER:
        _check_not_numbers(texts, refusal)
        if "," in texts[0].as_py():
            return _separated(texts, refusal, occasions)
        codes, symbols = _lettered(characters, texts, refusal)
    _check_longest(lengths, refusal)
    if (lengths != (occasions or lengths[0])).any():
        return _padded(texts, lengths, refusal, occasions)
    if lengths[0] < 2:
        raise refusal(0, f"the history '{texts[0]}' has one occasion. Write it without spaces, as in 0101.")
    return Coded(codes.reshape(len(texts), -1), symbols)


def first_state(coded: Coded) -> tuple[int, str]:
    """The first record with a symbol other than 1, and that symbol."""
    states = np.array([False, *(symbol != "1" for symbol in coded.symbols), False])[coded.codes]
    row, occasion = np.unravel_index(states.argmax(), states.shape)
    return int(row), coded.symbols[coded.codes[row, occasion] - 1]


def symbol_codes(labels: Sequence[str]) -> Coded:
    """The code of each of these labels, which may repeat. `0` is not seen, and `.` not sampled."""
    symbols = tuple(sorted(set(labels) - {"0", "."})) or PRESENCE
    if len(symbols) > _MOST_SYMBOLS:
        raise InputError(f"{len(symbols):,} different states are over the limit of {_MOST_SYMBOLS}.")
    codes = {"0": MISSED, ".": NOT_SAMPLED} | {symbol: code for code, symbol in enumerate(symbols, 1)}
    return Coded(np.array([codes[label] for label in labels], np.int8), symbols)


def with_symbols(histories: Histories, declared: Sequence[str], where: str) -> Histories:
    """Recode for the symbols that `where` declares, which may include some that were never seen."""
    labels = ["0", *histories.symbols, "."]
    for code, symbol in enumerate(histories.symbols, 1):
        if symbol not in declared:
            for row in np.flatnonzero((histories.codes == code).any(axis=1))[:1]:
                message = f"the code '{symbol}' is not among {where}, {listing(declared)}."
                raise histories.refusal(int(row), f"{message} Correct one or the other.")
            labels[code] = "0"
    codes, symbols = symbol_codes([*declared, *labels])
    if symbols == histories.symbols:
        return histories
    return replace(histories, codes=codes[len(declared) :][histories.codes], symbols=symbols)


def _joined(texts: pa.Array) -> pa.Buffer:
    whole = pa.LargeListArray.from_arrays([0, len(texts)], texts)
    return pc.binary_join(whole, pa.scalar("", texts.type))[0].as_buffer()


def _first_match(texts: pa.Array, pattern: str) -> int:
    return int(pc.index(pc.match_substring_regex(texts, pattern), True).as_py())


def _check_not_numbers(texts: pa.Array, refusal: Refusal) -> None:
    if (row := _first_match(texts, _FROM_A_SPREADSHEET)) >= 0 and re.search("[+,]", texts[row].as_py()):
        raise refusal(
            row,
            f"a spreadsheet has turned the history into the number {texts[row]}, losing its digits and "
            "leading zeros. Go back to the original, and store the histories as text.",
        )


def _check_longest(lengths: Integers, refusal: Refusal) -> None:
    if (longest := int(lengths.max())) > limits.OCCASIONS:
        message = f"a history of {longest:,} occasions is over the limit of {limits.OCCASIONS:,}."
        raise refusal(int(lengths.argmax()), message)


def _lettered(characters: NDArray[np.uint8], texts: pa.Array, refusal: Refusal) -> Coded:
    if (row := _first_match(texts, "[^0-9A-Za-z.]")) >= 0:
        text = texts[row].as_py()
        message = f"the history '{text[:60]}' has the code '{re.sub('[0-9A-Za-z.]', '', text)[0]}'"
        raise refusal(row, f"{message}. Use 0, 1 and . alone, or a letter or digit for each state.")
    present = np.zeros(256, bool)
    present[characters] = True
    table = np.zeros(256, np.int8)
    table[present], symbols = symbol_codes([chr(byte) for byte in np.flatnonzero(present)])
    return Coded(table[characters], symbols)


def _separated(texts: pa.Array, refusal: Refusal, occasions: int | None) -> Coded:
    if (row := _first_match(texts, r"(^|,)\s*(NA\s*)?(,|$)")) >= 0:
        message = f"the history '{texts[row].as_py()[:60]}' has an occasion without a code"
        raise refusal(row, f"{message}. Write 0 for not seen, or . for not sampled.")
    split = pc.split_pattern(texts, ",")
    lengths = pc.list_value_length(split).to_numpy()
    _check_longest(lengths, refusal)
    if (lengths != (occasions or lengths[0])).any():
        return _padded(texts, lengths, refusal, occasions)
    words = split.flatten().dictionary_encode()
    codes, symbols = symbol_codes([word.strip() for word in words.dictionary.to_pylist()])
    return Coded(codes[words.indices.to_numpy()].reshape(len(texts), -1), symbols)


def _padded(texts: pa.Array, lengths: Integers, refusal: Refusal, occasions: int | None) -> Coded:
    like_numbers = pc.all(pc.match_substring_regex(texts, r"^[1-9]\d*$|^0$")).as_py()
    if like_numbers and occasions and lengths.max() <= occasions:
        return parse_histories(pc.utf8_lpad(texts, occasions, "0"), refusal)
    commonest_first = np.bincount(lengths)[lengths].argmax()
    usual = occasions or int(lengths[commonest_first])
    row = int(np.argmax(lengths > usual if like_numbers and occasions else lengths != usual))
    remedy = "Give every history one code for each occasion."
    if like_numbers and not occasions:
        remedy = f"A spreadsheet may have dropped leading zeros. {RESTORE_ZEROS}"
    history = texts[row].as_py()[:60]
    raise refusal(row, f"the history '{history}' has {lengths[row]} occasions, not {usual}. {remedy}")
