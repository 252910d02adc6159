"""Sums over replicates, which add up across blocks, and the means and Monte Carlo errors that they give."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cmrcore.analyses.planning.replicates import Block, Experiment, Failures
from cmrcore.inference.criteria import CRITERIA, criteria
from cmrcore.kernels.sequence import residual_sums
from cmrcore.support.arrays import Floats, Integers

SELECTED = "selected"
NO_RSS = "some survival or capture rate has no estimate, so there is no RSS."


class Measure(NamedTuple):
    quantity: str
    criterion: str | None = None
    model: str | None = None
    test: str | None = None
    method: str | None = None


@dataclass(frozen=True, eq=False)
class Tally:
    """Power sums hold the number of known values, their sum, the sum of their squares, and so on."""

    measures: dict[Measure, Floats]  # power sums
    errors: Floats  # model x target x power sums, of the estimate less the truth
    standard_errors: Floats
    coverage: Floats
    failures: Failures

    def __add__(self, other: "Tally") -> "Tally":
        measures = dict(self.measures)
        for measure, sums in other.measures.items():
            measures[measure] = measures.get(measure, 0) + sums
        return Tally(
            measures,
            self.errors + other.errors,
            self.standard_errors + other.standard_errors,
            self.coverage + other.coverage,
            self.failures + other.failures,
        )

    def to_json(self) -> list[Any]:
        arrays = (np.array(list(self.measures.values())), self.errors, self.standard_errors, self.coverage)
        return [list(self.measures), list(self.failures.items()), *(array.tolist() for array in arrays)]

    @staticmethod
    def from_json(record: list[Any]) -> "Tally":
        labels, failures, *arrays = record
        sums, errors, standard_errors, coverage = map(np.array, arrays)
        measures = {Measure(*label): row for label, row in zip(labels, sums, strict=True)}
        return Tally(
            measures, errors, standard_errors, coverage, Counter({tuple(key): n for key, n in failures})
        )


def reported_models(experiment: Experiment) -> list[tuple[str, int | None]]:
    """Those whose estimates are summarised, each with its position; None is whichever was selected."""
    each = [(name, position) for position, name in enumerate(experiment.models)]
    if len(each) < 2:
        return [*each]
    return [*each, (SELECTED, None)] if experiment.plan.estimates == "all" else [(SELECTED, None)]


def tally(experiment: Experiment, block: Block) -> Tally:
    plan, targets = experiment.plan, experiment.targets
    scores = criteria(block.neg2lnl, block.npar, block.ess[:, None], block.chat_used[:, None], plan.aicc)
    names = [*CRITERIA, *(f"Q{name}" for name in CRITERIA if experiment.inflates)]
    choices = {name: _best(scores[name]) for name in names if len(experiment.models) > 1}
    scored = np.ascontiguousarray(block.estimators[:, targets.scored])
    rss = residual_sums(block.values[0], scored, targets.truth[targets.scored])

    sums = np.zeros((3, len(models := reported_models(experiment)), len(targets.truth), 5))
    for row, (_, position) in enumerate(models):
        chosen = _best(scores[f"Q{plan.criterion}"]) if position is None else np.full(len(rss), position)
        sums[:, row] = _estimator_sums(block, chosen, targets.truth)
    undefined = (np.isnan(rss) & ~np.isnan(block.neg2lnl)).sum(axis=0).tolist()
    failures = Counter(
        {(model, NO_RSS): count for model, count in zip(experiment.models, undefined, strict=True)}
    )
    measures = dict(_measures(experiment, block, choices, rss))
    return Tally(measures, sums[0], sums[1, ..., :3], sums[2, ..., :3], block.failures + failures)


def _estimator_sums(block: Block, chosen: Integers, truth: Floats) -> list[Floats]:
    """For the estimates of the model chosen in each replicate."""
    cells = np.arange(len(chosen))[:, None], block.estimators[chosen]
    estimate, se, lcl, ucl = (np.where(chosen[:, None] < 0, np.nan, values[cells]) for values in block.values)
    covered = np.where(np.isnan(lcl) & np.isnan(ucl), np.nan, ~((truth < lcl) | (truth > ucl)))
    return [_power_sums(values, 4) for values in (estimate - truth, se, covered)]


def _measures(
    experiment: Experiment, block: Block, choices: dict[str, Integers], rss: Floats
) -> Iterator[tuple[Measure, Floats]]:
    plan = experiment.plan
    if experiment.has_marrays:
        yield Measure("chat", method=plan.chat.gof), _power_sums(block.chat)
    if plan.chat.method:
        yield Measure("chat_used", method=plan.chat.method), _power_sums(block.chat_used)
    for (test, method), p_values in block.p_values.items():
        rejected = np.where(np.isnan(p_values), np.nan, p_values <= plan.alpha)
        yield Measure("rejection", test=test, method=method), _power_sums(rejected)
    rules = {"MINRSS": _best(rss)} | choices if choices else {}
    if experiment.true_model is not None:
        rules["TRUERSS"] = np.full(len(rss), experiment.true_model)
    for rule, chosen in rules.items():
        yield Measure("rss", rule), _power_sums(_of_chosen(rss, chosen))
    for rule, chosen in rules.items():
        if rule == "TRUERSS":
            continue
        counts = np.bincount(chosen[chosen >= 0], minlength=len(experiment.models)).astype(np.float64)
        sums = np.stack([np.full(len(counts), counts.sum()), counts, counts], axis=1)
        for model, row in zip(experiment.models, sums, strict=True):
            yield Measure("selection", rule, model), row
    for rule, chosen in choices.items():
        excess = _of_chosen(block.npar, chosen) - _of_chosen(block.npar, rules["MINRSS"])
        for sign, size in enumerate(("smaller", "equal", "larger"), start=-1):
            matches = np.where(np.isnan(excess), np.nan, np.sign(excess) == sign)
            yield Measure("size", rule, method=size), _power_sums(matches)


def _of_chosen(values: Floats, chosen: Integers) -> Floats:
    return np.where(chosen < 0, np.nan, values[np.arange(len(values)), chosen])


def _best(scores: Floats) -> Integers:
    """Each replicate's model with the least score, the first on a tie; or -1 if no model has a score."""
    known = np.isfinite(scores)
    return np.where(known.any(axis=1), np.where(known, np.round(scores, 7), np.inf).argmin(axis=1), -1)


def _power_sums(values: Floats, highest: int = 2) -> Floats:
    known = np.isfinite(values)
    values, power = np.where(known, values, 0), known.astype(np.float64)
    sums = []
    for _ in range(highest + 1):
        sums.append(power.sum(axis=0))
        power *= values
    return np.stack(sums, axis=-1)


def mean_and_error(sums: Floats) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        return sums[..., 1] / sums[..., 0], np.sqrt(_variance(sums) / sums[..., 0])


def deviation_and_error(sums: Floats) -> tuple[Floats, Floats]:
    """The error rests on the fourth moment, because estimates are often far from normal."""
    with np.errstate(all="ignore"):
        count, variance = sums[..., 0], _variance(sums)
        mean, square, cube, fourth = (sums[..., power] / count for power in range(1, 5))
        central = fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4
        spread = np.maximum(central - variance**2 * (count - 3) / (count - 1), 0) / count
        return np.sqrt(variance), np.where(variance == 0, 0, np.sqrt(spread / (4 * variance)))


def _variance(sums: Floats) -> Floats:
    count = np.where(sums[..., 0] > 1, sums[..., 0], np.nan)
    return np.asarray(np.maximum(sums[..., 2] - sums[..., 1] ** 2 / count, 0) / (count - 1))
