"""Inverse links, each with its complement and two derivatives."""

import math
from statistics import NormalDist

import numpy as np

from cmrcore.kernels.compiler import inlined, kernel
from cmrcore.kernels.elementary import exponential
from cmrcore.support.arrays import Floats, Integers

LOGIT, IDENTITY, LOG, LOGLOG, CLOGLOG, PROBIT, SIN, MLOGIT, FIXED = range(9)
CODES = {
    "logit": LOGIT,
    "identity": IDENTITY,
    "log": LOG,
    "loglog": LOGLOG,
    "cloglog": CLOGLOG,
    "probit": PROBIT,
    "sin": SIN,
    "mlogit": MLOGIT,
}

# The value, one minus it (computed apart, to stay exact near 1), its slope and its curvature.
Rate = tuple[float, float, float, float]


@np.vectorize
def _probit(value: float) -> float:
    return NormalDist().inv_cdf(value) if 0 < value < 1 else math.nan


def on_link_scales(value: Floats) -> Floats:
    """The links themselves, along a new first axis by code. A multinomial logit has none for a lone value."""
    with np.errstate(all="ignore"):
        logit, hazards = np.log(value / (1 - value)), (np.log(-np.log(value)), np.log(-np.log1p(-value)))
        return np.array(
            [
                logit,
                value,
                np.log(value),
                *hazards,
                _probit(value),
                np.arcsin(2 * value - 1),
                value * np.nan,
                value,
            ]
        )


def to_links(links: Integers, values: Floats) -> Floats:
    """Each value on the scale of its own link."""
    return np.take_along_axis(on_link_scales(values), links[None], axis=0).squeeze(0)


def from_links(links: Integers, etas: Floats) -> tuple[Floats, Floats]:
    """The inverse of each value's own link, and its slope."""
    values, slopes = np.empty((2, etas.size))
    inverse_links(links.flatten(), etas.flatten(), values, slopes)
    return values.reshape(etas.shape), slopes.reshape(etas.shape)


@inlined
def inverse_link(link: int, eta: float) -> Rate:
    if link != LOGIT:
        return _other_links(link, eta)
    odds = exponential(eta)
    rest = 1 / (1 + odds)
    value = odds * rest
    return value, rest, value * rest, value * rest * (rest - value)


@kernel
def _other_links(link: int, eta: float) -> Rate:
    if link == FIXED:
        return eta, 1 - eta, 0.0, 0.0
    if link == IDENTITY:
        return eta, 1 - eta, 1.0, 0.0
    if link == SIN:
        angle = eta / 2 + math.pi / 4
        return math.sin(angle) ** 2, math.cos(angle) ** 2, math.cos(eta) / 2, -math.sin(eta) / 2
    if link == PROBIT:
        density = math.exp(-eta * eta / 2) / math.sqrt(2 * math.pi)
        return math.erfc(-eta / math.sqrt(2)) / 2, math.erfc(eta / math.sqrt(2)) / 2, density, -eta * density
    power = math.exp(min(eta, 700.0))
    if link in (LOG, MLOGIT):  # the caller normalises a multinomial logit
        return power, -math.expm1(eta), power, power
    escape, hit = math.exp(-power), -math.expm1(-power)
    slope = power * escape
    if link == CLOGLOG:
        return hit, escape, slope, slope * (1 - power)
    return escape, hit, -slope, -slope * (1 - power)


@kernel
def log_rate(link: int, eta: float) -> tuple[float, float, float]:
    """The inverse link's logarithm and its two derivatives, exact where the rate is too small for a float."""
    if link == LOGLOG:
        hazard = -math.exp(min(eta, 300.0))
        return hazard, hazard, hazard
    if eta < -40 and link in (LOGIT, LOG, CLOGLOG):
        return eta, 1.0, 0.0
    if eta < -30 and link == PROBIT:  # Mills' ratio, by its continued fraction
        slope = -eta
        for depth in range(8, 0, -1):
            slope = depth / slope - eta
        return -eta * eta / 2 - math.log(slope * math.sqrt(2 * math.pi)), slope, -slope * (eta + slope)
    value, rest, slope, curvature = inverse_link(link, eta)
    if value == 0:
        return -math.inf, 0.0, 0.0
    slope /= value
    return math.log1p(-rest) if value > 0.5 else math.log(value), slope, curvature / value - slope * slope


@kernel
def interval_rate(link: int, eta: float, length: float) -> Rate:
    """A rate per unit of time raised to the length of the interval."""
    if length == 1:
        return inverse_link(link, eta)
    logarithm, slope, curvature = log_rate(link, eta)
    power, slope = math.exp(length * logarithm), length * slope
    return power, -math.expm1(length * logarithm), power * slope, power * (slope * slope + length * curvature)


@kernel
def log_rates(links: Integers, etas: Floats, values: Floats, slopes: Floats) -> None:
    for row in range(len(etas)):
        values[row], slopes[row], _ = log_rate(links[row], etas[row])


@kernel
def inverse_links(links: Integers, etas: Floats, values: Floats, slopes: Floats) -> None:
    for row in range(len(etas)):
        values[row], _, slopes[row], _ = inverse_link(links[row], etas[row])
