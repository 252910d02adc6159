"""Small data sets and short cuts shared by the tests of the engine."""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

import cmrformats
from cmrcore.api import analysis_from_keywords
from cmrcore.data.frames import histories_from_frame
from cmrcore.design.assembly import build_design
from cmrcore.running.run import PreparedAnalysis

EXAMPLES = files("cmrformats") / "examples"
CERTAIN = {"fix": [{"value": 1}]}


def counted(counts, **variables):
    """A table from `{history: animals}`."""
    return pd.DataFrame({"ch": list(counts), "freq": list(counts.values()), **variables})


SET_A = counted({"111": 20, "110": 30, "101": 10, "100": 40, "011": 15, "010": 35})
SET_B = counted({"111": 2, "110": 18, "101": 30, "100": 50, "011": 3, "010": 27})


@cache
def dipper(by_sex=True):
    """The m-array of Lebreton et al. (1992), Table 10."""
    histories = cmrformats.read_histories(
        EXAMPLES / "dipper" / "dipper_marray.inp", groups={"sex": ["Male", "Female"]}, begin_time=1981
    )
    return histories if by_sex else histories.to_frame().drop(columns="sex")


def simulated(seed, animals=300, occasions=6, survival=0.7, capture=0.5, entry=None):
    """The animals seen out of a population. Rates broadcast to animal x occasion."""
    rng = np.random.default_rng(seed)
    shape = (animals, occasions)
    born = rng.choice(occasions, animals, p=entry)[:, None]
    age = np.arange(occasions) - born
    dies = (rng.random(shape) >= survival) & (age >= 0)
    alive = (age >= 0) & (dies.cumsum(axis=1) - dies == 0)
    seen = alive & (rng.random(shape) < capture)
    frame = pd.DataFrame({"ch": ["".join(row) for row in np.where(seen, "1", "0")]})
    return frame[seen.any(axis=1)]


def with_sexes(frame):
    return frame.assign(sex=np.where(frame.index % 2, "M", "F"))


def study_of(frame, **settings):
    return PreparedAnalysis.of(
        histories_from_frame(frame, encounters="live"), analysis_from_keywords(settings), {}
    )


def design_of(frame, **settings):
    prepared = study_of(frame, **settings)
    return build_design(prepared.models[0], prepared.variables)


def rows(table, **keys):
    """The rows with these values. None stands for a missing one."""
    for name, value in keys.items():
        table = table[table[name].isna() if value is None else (table[name] == value).fillna(False)]
    return table


def row(table, **keys):
    found = rows(table, **keys)
    assert len(found) == 1, f"{len(found)} rows have {keys}"
    return found.iloc[0]


def column(table, name="estimate", **keys):
    return rows(table, **keys)[name].tolist()
