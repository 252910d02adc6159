"""Numbering distinct rows, for the floors that may load numba. It is several times faster than pandas."""

from collections.abc import Sequence

import numpy as np

from cmrcore.kernels.compiler import kernel
from cmrcore.support.arrays import Array, Integers

_SCRAMBLE, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)  # Knuth's multiplicative hash


def number_rows(columns: Sequence[Array], rows: int) -> tuple[Integers, Integers]:
    """What `distinct_rows` gives, for columns of numbers."""
    keys = np.empty((len(columns), rows), np.int64)
    for key, column in zip(keys, columns, strict=True):
        if column.dtype.kind == "f":  # by their bits, so 0 and NaN must have one form each
            np.add(column, 0.0, out=key.view(np.float64))
            key[column != column] = -1
        else:
            key[:] = column
    numbers, first = np.empty(rows, np.int64), np.empty(rows, np.int64)
    count = _number(keys, np.zeros(2 << rows.bit_length(), np.int32), numbers, first)
    return numbers, first[:count]


@kernel
def _number(keys: Integers, places: Integers, numbers: Integers, first: Integers) -> int:
    """`places` is a hash table of numbers from 1, whose length is a power of 2."""
    count, mask = 0, len(places) - 1
    for row in range(len(numbers)):
        mixed = np.uint64(0)
        for column in range(len(keys)):
            mixed = (mixed + np.uint64(keys[column, row])) * _SCRAMBLE
            mixed ^= mixed >> _HALF
        place = np.int64(mixed * _SCRAMBLE >> _HALF) & mask
        while places[place]:
            other, differs = first[places[place] - 1], False
            for column in range(len(keys)):
                differs |= keys[column, other] != keys[column, row]
            if not differs:
                break
            place = (place + 1) & mask
        if not places[place]:
            first[count] = row
            count += 1
            places[place] = count
        numbers[row] = places[place] - 1
    return count
