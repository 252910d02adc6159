"""A million ringed birds over 40 years, fitted from one record for each bird and from the recovery matrix.

Usage: python benchmarks/rings.py
"""

import dataclasses
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.special import expit

import cmrcore
import cmrformats
from workloads import SEED

BIRDS, YEARS, REPEATS = 1_000_000, 40, 7
MODEL = {"family": "recovery", "S": "~time + I(Age == 0)", "r": "~Time"}


def simulate(rng):
    """Each bird's year of ringing, and that of its recovery or else YEARS."""
    ringed, found, alive = rng.integers(0, YEARS, BIRDS), np.full(BIRDS, YEARS), np.ones(BIRDS, bool)
    for year, effect in enumerate(rng.normal(0.8, 0.3, YEARS)):
        dies = alive & (ringed <= year) & (rng.random(BIRDS) > expit(effect - 0.7 * (ringed == year)))
        found[dies & (rng.random(BIRDS) < expit(-2 - 0.02 * year))] = year
        alive &= ~dies
    return ringed, found


def write(folder):
    ringed, found = simulate(np.random.default_rng(SEED))
    pairs = np.stack([year[:, None] == np.arange(YEARS) for year in (ringed, found)], axis=2)
    text = pairs.reshape(BIRDS, -1).view(np.uint8) + np.uint8(ord("0"))
    ends = np.broadcast_to(np.frombuffer(b" 1;\n", np.uint8), (BIRDS, 4))
    (folder / "birds.inp").write_bytes(np.hstack([text, ends]).tobytes())
    counts = np.bincount(ringed * (YEARS + 1) + found, minlength=YEARS * (YEARS + 1)).reshape(YEARS, -1)
    rows = [*(row[year:-1] for year, row in enumerate(counts)), counts.sum(axis=1)]
    lines = ["recovery matrix group=1", *(" ".join(map(str, row)) for row in rows)]
    (folder / "matrix.inp").write_text(";\n".join(lines) + ";\n")


def timed(file):
    """CPU seconds to read, and the median of the warm fits; and -2 ln L."""
    began = time.process_time()
    histories, seconds = cmrformats.read_histories(file, groups=1), []
    reading = time.process_time() - began
    for _ in range(REPEATS + 1):
        fresh, began = dataclasses.replace(histories), time.process_time()
        neg2lnl = cmrcore.fit(fresh, jobs=1, **MODEL).models["neg2lnl"][0]
        seconds.append(time.process_time() - began)
    return reading, statistics.median(seconds[1:]), neg2lnl


def main():
    with tempfile.TemporaryDirectory() as scratch:
        write(folder := Path(scratch))
        found = {name: timed(folder / f"{name}.inp") for name in ("matrix", "birds")}
    print("| Input | Reading, s | Fit, s | -2 ln L |\n|---|--:|--:|--:|")
    for name, (reading, fitting, neg2lnl) in found.items():
        print(f"| {name} | {reading:.2f} | {fitting:.3f} | {neg2lnl:.4f} |")
    if abs(found["matrix"][2] - found["birds"][2]) > 1e-3:
        sys.exit("the two likelihoods differ")


if __name__ == "__main__":
    main()
