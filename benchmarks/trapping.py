"""Closed populations and robust designs, simulated without the engine."""

import numpy as np
import pandas as pd

FAMILIES = ("closed", "huggins", "robust", "robust-huggins")
KINDS = ("ordinary", "tiny", "sparse", "empty occasions", "no recaptures", "p near 1", "removal", "dots")


def trap(rng, animals, lengths, first, again, survival=0.8, leave=0.2, stay=0.4):
    """Animal x occasion, and the number present in each session. Rates may differ by animal."""
    alive, away, columns, present = np.ones(animals, bool), np.zeros(animals, bool), [], []
    for length in lengths:
        marked = np.zeros(animals, bool)
        present.append(int((alive & ~away).sum()))
        for _ in range(length):
            columns.append(alive & ~away & (rng.random(animals) < np.where(marked, again, first)))
            marked |= columns[-1]
        alive &= rng.random(animals) < survival
        away = rng.random(animals) < np.where(away, stay, leave)
    return np.column_stack(columns), present


def caught(seen, **variables):
    frame = pd.DataFrame({"ch": ["".join(codes) for codes in np.where(seen, "1", "0")], **variables})
    return frame[seen.any(axis=1)]


def intervals(lengths):
    return [float(occasion == 0) for length in lengths for occasion in range(length)][1:]


def awkward_study(family, seed):
    """A kind of trouble, the data, and the settings of one model."""
    rng, kind, robust = np.random.default_rng(seed), KINDS[seed % len(KINDS)], family.startswith("robust")
    lengths = rng.integers(2, 5, rng.integers(2, 6)).tolist() if robust else [int(rng.integers(3, 9))]
    animals = int(rng.integers(3, 15) if kind == "tiny" else rng.integers(30, 400))
    first, again = rng.uniform(*{"sparse": (0.03, 0.12), "p near 1": (0.95, 1)}.get(kind, (0.2, 0.7)), 2)
    seen = trap(rng, animals, lengths, first, again, *rng.uniform([0.4, 0, 0], [0.95, 0.4, 0.8]))[0]
    spoilt = rng.integers(1, seen.shape[1])
    if kind in ("no recaptures", "removal"):
        seen &= seen.cumsum(axis=1) == 1
    seen[:, spoilt] &= kind not in ("empty occasions", "dots")
    seen[:2, 0] = True
    frame = caught(seen, sex=np.resize(["F", "M"], animals), x=rng.normal(size=animals))
    if kind == "dots":
        frame["ch"] = frame["ch"].str[:spoilt] + "." + frame["ch"].str[spoilt + 1 :]
    frame["freq"] = np.where(
        rng.random(len(frame)) < (1 if kind == "removal" else rng.choice([0, 0.1])), -1, 1
    )
    shapes = ["~1", "~sex", "~Time", "~time", "~c", "~time + c", "~sex * time"]
    shapes += ["~session", "~session * time"] * robust + ["~x", "~x + c + Time"] * family.endswith("huggins")
    settings = {"family": family, "groups": ["sex"], "encounters": "live"}
    settings["p"] = {"formula": str(rng.choice(shapes)), "share": bool(rng.random() < 0.8)}
    if robust:
        settings["intervals"] = intervals(lengths)
        settings["S"] = str(rng.choice(["~1", "~sex", "~time", "~x", "~I(Age > 0)"]))
        leaving = str(rng.choice(["~1", "~1", "~time"]))
        settings["GammaDoublePrime"] = {"formula": leaving, "share": bool(rng.random() < 0.5)}
    return kind, frame, settings
