"""Closed-form estimates for the treatment-control models, from the binomial terms of the likelihood.

Terms and parameters alternate: r / R goes with survival, m / (m + z) with capture, and the last r / R with
the product of the two. A parameter depends on its own term and on at most the next two, so over all the
models it has no more than four estimators: that in which 0, 1, 2 or 3 of those terms are kept by group.
"""

import numpy as np

from cmrcore.kernels.compiler import inlined, kernel
from cmrcore.support.arrays import Floats, Integers

VERSIONS = 4

Estimate = tuple[float, float]  # with its variance


@inlined
def _survival(recaptured: Estimate, caught: Estimate, recaptured_next: Estimate) -> Estimate:
    (rate, rate_variance), (share, share_variance), (later, later_variance) = (
        recaptured,
        caught,
        recaptured_next,
    )
    scale = share + (1 - share) / later
    variance = (
        scale**2 * rate_variance
        + (rate * (1 - 1 / later)) ** 2 * share_variance
        + (rate * (1 - share) / later**2) ** 2 * later_variance
    )
    return rate * scale, variance


@inlined
def _capture(caught: Estimate, recaptured: Estimate) -> Estimate:
    (share, share_variance), (rate, rate_variance) = caught, recaptured
    total = 1 - share + share * rate
    variance = (rate**2 * share_variance + (share * (1 - share)) ** 2 * rate_variance) / total**4
    return share * rate / total, variance


@inlined
def _proportion(proportions: Floats, variances: Floats, row: int, term: int) -> Estimate:
    return proportions[row, term], variances[row, term]


@kernel
def closed_forms(successes: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Estimates and standard errors as replicates x version x group x term; NaN where there is none.

    The arguments are replicates x group x term, with the groups' total as an extra last group.
    """
    replicates, pooled, terms = len(trials), trials.shape[1] - 1, trials.shape[2]
    estimates = np.empty((replicates, VERSIONS, pooled, terms))
    errors = np.empty_like(estimates)
    for replicate in range(replicates):
        shares = successes[replicate] / trials[replicate]
        variances = shares * (1 - shares) / trials[replicate]
        for version, group, term in np.ndindex(VERSIONS, pooled, terms):
            found = _proportion(shares, variances, group if version > 0 else pooled, term)
            if term < terms - 1:
                second = _proportion(shares, variances, group if version > 1 else pooled, term + 1)
                if term % 2:
                    found = _capture(found, second)
                else:
                    third = _proportion(shares, variances, group if version > 2 else pooled, term + 2)
                    found = _survival(found, second, third)
            defined = np.isfinite(found[0])
            estimates[replicate, version, group, term] = found[0] if defined else np.nan
            errors[replicate, version, group, term] = np.sqrt(found[1]) if defined else np.nan
    return estimates, errors


@kernel
def residual_sums(estimates: Floats, estimators: Integers, truth: Floats) -> Floats:
    """Replicate x model: the sum of squared relative errors, where `estimators` is model x true value."""
    sums = np.zeros((len(estimates), len(estimators)))
    scale = 1 / truth
    for replicate, model in np.ndindex(sums.shape):
        total = 0.0
        for target in range(len(truth)):
            total += (estimates[replicate, estimators[model, target]] * scale[target] - 1) ** 2
        sums[replicate, model] = total
    return sums
