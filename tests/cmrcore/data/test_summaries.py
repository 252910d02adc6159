from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from cmrcore.data.frames import histories_from_frame
from cmrcore.data.summaries import m_arrays, totals


def test_an_occasion_without_captures():
    histories = histories_from_frame(pd.DataFrame({"ch": ["1001", "1010", "1000"], "freq": [3, 2, 5]}))
    assert totals(histories).R[0, :3].tolist() == [10, 0, 2]
    assert m_arrays(histories)[0, 0, 1:].tolist() == [0, 2, 3]


def test_against_counting_one_record_at_a_time():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "ch": ["".join(rng.choice(list("001."), 5)) for _ in range(200)],
            "freq": rng.choice([1, 2.5, -3], 200),
            "injected": rng.random(200) < 0.2,
            "sex": rng.choice(["F", "M"], 200),
        }
    )
    histories = replace(histories_from_frame(frame), groups=("sex",))
    expected = {name: np.zeros((2, 5)) for name in totals(histories)._fields}
    arrays = np.zeros((2, 5, 5))
    for history, freq, injected, sex in frame.itertuples(index=False):
        group, seen = "FM".index(sex), [time for time, code in enumerate(history) if code == "1"]
        for release, recapture in pairwise(seen):
            arrays[group, release, recapture] += abs(freq)
            expected["z"][group, release + 1 : recapture] += abs(freq)
        for time in seen:
            first, last = time == seen[0], time == seen[-1]
            added, lost = first and injected, last and freq < 0
            counted = {"n": not added, "m": not first, "u": first and not added, "R": not lost, "r": not last}
            for name, applies in (counted | {"losses": lost, "injections": added}).items():
                expected[name][group, time] += abs(freq) * applies
    np.testing.assert_equal(totals(histories)._asdict(), expected)
    np.testing.assert_equal(m_arrays(histories), arrays)
