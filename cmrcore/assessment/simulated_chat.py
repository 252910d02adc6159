"""c-hat from data that are simulated from a fit: the parametric bootstrap, and the median c-hat."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cmrcore.data.histories import MISSED, SEEN, Histories
from cmrcore.design.pooling import distinct_histories
from cmrcore.fitting.fitted import Fit
from cmrcore.fitting.optimiser import Climber
from cmrcore.fitting.search import ascend
from cmrcore.inference.saturated import lack_of_fit, multinomials
from cmrcore.settings.analysis import Chat
from cmrcore.support.arrays import Flags, Floats, Integers, distinct_rows
from cmrcore.support.executors import Executor
from cmrcore.support.messages import InputError, Note, notice

_REPLICATES_PER_TASK = 20
_NEAR = 1.5  # the factor around a first guess at the median c-hat
_RIDGE = 1e-4  # keeps the logistic slope finite when the replicates do not overlap


def bootstrap_chat(fit: Fit, deviance: float, spec: Chat, executor: Executor) -> tuple[float, Note]:
    simulated = _simulate(fit, np.ones(spec.replicates), spec.seed, executor)[:, 0]
    if not simulated.mean() > 1e-6:
        raise InputError(f"{fit.model.name} leaves no deviance for c-hat. Name a smaller model.")
    larger = int((simulated >= deviance).sum())
    said = f"{larger} of {spec.replicates} simulated deviances reach the observed {deviance:.2f}"
    return deviance / simulated.mean(), notice(
        f"The bootstrap test of {fit.model.name} has P = {(larger + 1) / (spec.replicates + 1):.3g}: {said}."
    )


def median_chat(fit: Fit, observed: float, spec: Chat, executor: Executor) -> tuple[float, Note]:
    """The true c at which half of all studies have a larger deviance per df than was `observed`.

    A quarter of the studies cover a wide range of c, and the rest lie around what those suggest.
    """
    wide = np.geomspace(1, max(3, 3 * observed), spec.replicates // 4 + 1)
    studies = _simulate(fit, wide, spec.seed, executor)
    guess = wide[min(int((studies[:, 0] <= observed * studies[:, 1]).sum()), len(wide) - 1)]
    near = np.geomspace(max(1, guess / _NEAR), guess * _NEAR, spec.replicates - len(wide))
    deviance, df, dispersion = np.vstack([studies, _simulate(fit, near, spec.seed, executor, len(wide))]).T
    larger = deviance > observed * df
    if larger.all():
        return 1.0, notice("Every simulated deviance per df is above the observed one, even with c = 1.")
    found = _halfway(np.log(dispersion), larger) if larger.any() else None
    if found is None or found[0] > np.log(dispersion.max()):
        raise InputError(
            f"no median c-hat up to {dispersion.max():.1f} was found: the data are too sparse for it, or the "
            "replicates too few. Give more `replicates`, or use the bootstrap."
        )
    value = float(np.exp(found[0]))
    said = f"{value * found[1]:.2g}, from {spec.replicates} studies"
    return value, notice(f"The median c-hat has a Monte Carlo error of {said}.")


def _halfway(x: Floats, outcome: Flags) -> tuple[float, float] | None:
    """Where a rising logistic regression passes one half, and the standard error of that."""
    from scipy.special import expit

    matrix, line = np.column_stack([np.ones(len(x)), x - x.mean()]), np.zeros(2)
    for _ in range(50):
        chance = expit(matrix @ line)
        information = matrix.T * (chance * (1 - chance)) @ matrix + _RIDGE * np.eye(2)
        line += np.linalg.solve(information, matrix.T @ (outcome - chance) - _RIDGE * line)
    if not line[1] > 0:
        return None
    crossing = -line[0] / line[1]
    slopes = np.array([1, crossing]) / line[1]
    return float(x.mean() + crossing), float(np.sqrt(slopes @ np.linalg.solve(information, slopes)))


def _simulate(fit: Fit, truths: Floats, seed: int, executor: Executor, first: int = 0) -> Floats:
    """For each true c: the deviance of a study, its df, and the c that whole clusters came to."""
    if (fit.design.tracks.histories.counts % 1).any():
        raise InputError("a simulation needs whole numbers of animals, but some counts are fractional.")
    numbered = list(enumerate(truths.tolist(), first))
    tasks = [numbered[at : at + _REPLICATES_PER_TASK] for at in range(0, len(truths), _REPLICATES_PER_TASK)]
    batches = executor.map(partial(_replicates, fit, seed), tasks, "Simulating c-hat", fit.design.is_small)
    return np.concatenate(list(batches))


def _replicates(fit: Fit, seed: int, truths: Sequence[tuple[int, float]]) -> Floats:
    """The same animals are released again, so the design is reused."""
    design, family, observed = fit.design, fit.design.family, fit.design.tracks.histories
    ages, track = design.variables.initial_ages, design.tracks.of_record
    multinomial, informative = multinomials(family, observed, ages)
    unreleased = observed.lost & (observed.first == observed.last)
    # Animals may share a cluster only if they agree in all that a simulation takes as given.
    starts = family.starts(observed)
    opening = observed.codes[np.arange(observed.records), starts] * family.conditions_on_release
    given = [multinomial, track, unreleased, starts, opening, *observed.dot_keys]
    kinds, examples = distinct_rows(given, observed.records)
    animals = np.bincount(kinds, observed.counts).astype(np.int64)
    rates, losses = design.all_probabilities(fit.coefficients), _loss_rates(observed, unreleased)
    climber, start = Climber(design.metric), design.start if fit.curvature.flat else fit.coefficients
    found = []
    for replicate, truth in truths:
        rng = np.random.default_rng([seed, replicate])
        kind, sizes = _clusters(animals, truth, rng)
        records = examples[kind]
        simulated = replace(observed.take(records), counts=sizes, lost=unreleased[records])
        codes = family.simulate(simulated, rates, track[records], rng)
        simulated = _with_losses(replace(simulated, codes=codes), losses, rng)
        numbers, first = distinct_histories(
            simulated, [track[records], simulated.lost, *_given(fit, records)]
        )
        pooled = simulated.pooled(numbers, first)
        again = family.observe(design, pooled, track[records[first]])
        summit = ascend(again, again.log_likelihood, climber, start)
        own_ages = None if ages is None else ages[records[first]]
        deviance, df = lack_of_fit(again, summit.point, fit.npar, pooled, own_ages)
        telling = sizes[informative[records]]
        found.append((deviance, df, telling @ telling / telling.sum()))
    return np.array(found)


def _given(fit: Fit, records: Integers) -> list[Floats | Flags]:
    ages = fit.design.variables.initial_ages
    return [fit.design.tracks.histories.injected[records], *([] if ages is None else [ages[records]])]


def _clusters(animals: Integers, dispersion: float, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """The kind and size of clusters that each share one history. The average animal's has `dispersion`."""
    small = int(dispersion)
    in_large = rng.binomial(animals, dispersion - small)
    size = np.tile([small, small + 1], len(animals))
    whole, left = np.divmod(np.column_stack([animals - in_large, in_large]).ravel(), size)
    kind = np.arange(len(animals)).repeat(2)
    sizes = np.concatenate([size.repeat(whole), left[left > 0]])
    return np.concatenate([kind.repeat(whole), kind[left > 0]]), sizes.astype(np.float64)


def _recaptures(histories: Histories) -> Flags:
    alive = histories.codes == SEEN if histories.data_type == "live-dead" else histories.codes > MISSED
    return np.asarray(alive & (np.arange(histories.occasions) > histories.first[:, None]))


def _loss_rates(histories: Histories, unreleased: Flags) -> Floats:
    """The share of each occasion's recaptures that were not released again."""
    lost = np.bincount(histories.last, histories.counts * (histories.lost & ~unreleased), histories.occasions)
    return np.asarray(lost / np.maximum(histories.counts @ _recaptures(histories), 1))


def _with_losses(animals: Histories, rates: Floats, rng: np.random.Generator) -> Histories:
    """Those that are `lost` already go at their first capture, and the others at these rates."""
    if not (rates.any() or animals.lost.any()):
        return animals
    ends = _recaptures(animals) & (rng.random(animals.codes.shape) < rates)
    ends[animals.lost, animals.first[animals.lost]] = True
    gone = ends.cumsum(axis=1) > ends
    return replace(
        animals, codes=np.where(gone, np.minimum(animals.codes, MISSED), animals.codes), lost=ends.sum(1) > 0
    )
