"""The saturated model, from which deviances are measured. It conditions on all that a fitted model does."""

from dataclasses import replace

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.design.design import Design
from cmrcore.design.family import Family
from cmrcore.design.variables import Variables
from cmrcore.fitting.fitted import Fit
from cmrcore.support.arrays import Array, Flags, Floats, Integers, distinct_rows


def multinomials(family: Family, histories: Histories, ages: Floats | None) -> tuple[Integers, Flags]:
    """The multinomial that each record falls in, and whether it tells anything. `ages` are initial ages."""
    multinomial, informative = family.multinomials(histories)
    given = [*([] if ages is None else [ages]), *histories.dot_keys]
    if family.losses_apart:
        given.append(histories.lost)
    if histories.injected.any():
        given.append(histories.injected)
    if given and family.conditions_on_handling:
        multinomial = distinct_rows([multinomial, *given], histories.records)[0]
    return multinomial, informative


def saturated(family: Family, histories: Histories, ages: Floats | None, pooled: bool) -> tuple[float, int]:
    """-2 ln L and the number of parameters. As in MARK, the first is 0 with individual covariates."""
    if own := family.saturated(histories, pooled):
        return own
    multinomial, informative = multinomials(family, histories, ages)
    counts = histories.counts * informative
    totals = np.bincount(multinomial, counts)
    parameters = int(np.count_nonzero(informative) - family.fixed_totals * np.count_nonzero(totals))
    if not pooled:
        return 0.0, parameters
    height = _n_log_n(counts) - _n_log_n(totals) + family.log_orderings(histories)
    if family.conditions_on_handling and histories.lost.any() and not family.losses_apart:
        of_losses, rates = _losses(histories, multinomial, counts)
        height, parameters = height - of_losses, parameters - rates
    return -2 * height, parameters


def lack_of_fit(
    design: Design, coefficients: Floats, npar: int, histories: Histories, ages: Floats | None
) -> tuple[float, int]:
    """The deviance and its df, for a design that has observed these pooled histories.

    Unlike MARK's, it is 0 for data that are just as expected: neither the number caught nor the losses on
    capture add a constant, which c-hat would take for overdispersion.
    """
    family = replace(design.family, losses_apart=False)
    if family.counts_unseen:
        height = float(histories.counts @ design.family.log_probabilities(design, coefficients))
        npar -= sum(owner in family.abundances for owner, _ in design.terms)
        rates = tuple(each for each in family.parameters if each.name not in family.abundances)
        family = replace(family, parameters=rates, fixed_totals=True)
    else:
        height = design.log_likelihood(coefficients).value
    best, cells = saturated(family, histories, ages, True)
    return -2 * height - best, cells - npar


def _losses(histories: Histories, multinomial: Integers, counts: Floats) -> tuple[float, int]:
    """The part of ln L that says who was released, among animals with one past; and its parameters."""
    past, height, parameters = multinomial, 0.0, 0
    for occasion in range(histories.last[histories.lost].max() + 1):
        seen = histories.codes[:, occasion] > 0
        past = distinct_rows([past, seen * histories.codes[:, occasion]], histories.records)[0]
        ends = histories.lost & (histories.last == occasion)
        lost, released = (np.bincount(past, counts * seen * chosen) for chosen in (ends, ~ends))
        height += _n_log_n(lost) + _n_log_n(released) - _n_log_n(lost + released)
        parameters += int(np.count_nonzero(lost * released))
    return height, parameters


def _n_log_n(counts: Array) -> float:
    positive = counts[counts > 0]
    return float(positive @ np.log(positive))


def fit_statistics(fit: Fit, variables: Variables) -> dict[str, float]:
    """As in the table `models`. The deviance is from the saturated model of these `variables`' records."""
    family, histories = fit.model.family, variables.histories
    best, parameters = saturated(family, histories, variables.initial_ages, variables.pooled)
    return {
        "npar": fit.npar,
        "neg2lnl": fit.neg2lnl,
        "deviance": fit.neg2lnl - best,
        "deviance_df": parameters - fit.npar,
        "ess": family.sample_size(histories),
    }
