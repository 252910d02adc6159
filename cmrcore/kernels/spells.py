"""The pass that turns capture histories into m-arrays."""

import numpy as np
from numpy.typing import NDArray

from cmrcore.kernels.compiler import kernel
from cmrcore.kernels.layout import UNMARKED
from cmrcore.support.arrays import Flags, Floats, Integers


@kernel
def count_spells(
    codes: NDArray[np.int8],
    counts: Floats,
    lost: Flags,
    injected: Flags,
    records: Integers,
    track_records: Integers,
    track_spells: Integers,
    release: NDArray[np.int16],
    capture: NDArray[np.int16],
    count: Floats,
    place: Integers,
) -> None:
    """Fill in each track's m-array, as spells. `records` is in track order, cut at `track_records`.

    `place` is scratch, by release and capture, and starts at -1.
    """
    occasions = codes.shape[1]
    found = np.empty(occasions + 2, np.int64)
    spells = 0
    for track in range(len(track_records) - 1):
        for position in range(track_records[track], track_records[track + 1]):
            record = records[position]
            found[0], ends = UNMARKED, 1
            for occasion in range(occasions):
                found[ends] = occasion
                ends += codes[record, occasion] > 0
            if not lost[record] and found[ends - 1] < occasions - 1:
                found[ends] = occasions
                ends += 1
            for end in range(1 + injected[record], ends):
                start, stop = found[end - 1], found[end]
                if place[start + 1, stop] < track_spells[track]:
                    place[start + 1, stop] = spells
                    release[spells], capture[spells], count[spells] = start, stop, 0.0
                    spells += 1
                count[place[start + 1, stop]] += counts[record]
        track_spells[track + 1] = spells
