"""Closed and robust-design likelihoods as the papers write them, one animal at a time.

Kendall et al. (1997): a closed likelihood for each session, times one between sessions with p* = 1 - Q.
"""

import math

import numpy as np

from trapping import caught, trap


def within(text, p, c):
    """The chance of one session's history. A dot was not sampled."""
    chance, marked = 1.0, False
    for symbol, first, again in zip(text, p, c, strict=False):
        rate = 0 if symbol == "." else again if marked else first
        chance *= rate if symbol == "1" else 1 - rate
        marked |= symbol == "1"
    return chance


def between(caught, star, survival, leave, stay, lost):
    """Given the first session with a capture."""
    present, away, dead = 1.0, 0.0, 0.0
    for t in range(caught.index(True) + 1, len(caught)):
        if lost and not any(caught[t:]):
            break
        s = survival[t - 1]
        dead += (1 - s) * (present + away)
        present, away = (
            s * (present * (1 - leave[t - 1]) + away * (1 - stay[t - 1])),
            s * (present * leave[t - 1] + away * stay[t - 1]),
        )
        present, away, dead = (
            (present * star[t], 0, 0) if caught[t] else (present * (1 - star[t]), away, dead)
        )
    return present + away + dead


def log_likelihood(frame, lengths, rates, f0=None):
    """Of one group. `rates(animal)` gives p and c as session x class x occasion, and the rest by session."""
    edges, total, caught = np.append(0, np.cumsum(lengths)), 0.0, np.zeros(len(lengths))
    for animal in frame.itertuples():
        own, lost, count = rates(animal), animal.freq < 0, abs(animal.freq)
        shares = own.get("pi", [[1.0]] * len(lengths))
        parts, missed = [animal.ch[edges[t] : edges[t + 1]] for t in range(len(lengths))], []
        for t, part in enumerate(parts):
            classes = list(zip(shares[t], own["p"][t], own["c"][t], strict=True))
            missed.append(sum(pi * within(part.replace("1", "0"), p, c) for pi, p, c in classes))
            if "1" in part:
                known = part[: part.rindex("1") + 1] if lost and "1" not in "".join(parts[t + 1 :]) else part
                chance = sum(pi * within(known, p, c) for pi, p, c in classes)
                total += count * math.log(chance / (1 - missed[t]) if f0 is None else chance)
                caught[t] += count
        if len(lengths) > 1:
            seen, star = ["1" in part for part in parts], 1 - np.array(missed)
            total += count * math.log(between(seen, star, own["S"], own["leave"], own["stay"], lost))
    for t, uncaught in enumerate(() if f0 is None else f0):
        total += math.lgamma(caught[t] + uncaught + 1) - math.lgamma(uncaught + 1)
        total += uncaught * math.log(missed[t])
    return total


def trapped(rng, animals, lengths, p=0.4, c=0.5, **between):
    """Those caught. `p` and `c` may differ by animal."""
    return caught(trap(rng, animals, lengths, p, c, **between)[0], freq=1)


def intervals(lengths, gaps):
    return [
        step for length, gap in zip(lengths, [*gaps, 0], strict=True) for step in [0] * (length - 1) + [gap]
    ][:-1]
