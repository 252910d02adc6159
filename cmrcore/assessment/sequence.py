"""RELEASE's treatment-control models H0, H1phi, H2p, ...: as formulas, and in closed form.

Model number s keeps the first s binomial terms of the likelihood by group, and pools the groups in the rest.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from cmrcore.assessment.gof.recaptures import binomial_terms, recapture_arrays
from cmrcore.data.histories import Histories, format_number
from cmrcore.kernels.sequence import VERSIONS, closed_forms
from cmrcore.settings.analysis import ModelList
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError
from cmrcore.support.tables import make_table

PRODUCT = "Phi*p"  # the last survival and the last capture, which cannot be told apart


def sequence_names(histories: Histories) -> list[str]:
    if len(histories.group_table) < 2:
        raise InputError(
            "the treatment-control sequence compares groups, and there is only one. State groups."
        )
    steps = range(1, 2 * histories.occasions - 2)
    return ["H0", *(f"H{step // 2 + 1}{'phi' if step % 2 else 'p'}" for step in steps)]


def sequence_models(histories: Histories) -> list[ModelList]:
    """Time-dependent models, each of which adds one more difference from the first group."""
    times = [format_number(time) for time in histories.times]
    others = [_quoted(label) for label in histories.group_table["group"][1:]]

    def formula(separate: list[str]) -> str:
        differences = (f"I(time == {time} & group == {group})" for time in separate for group in others)
        return " + ".join(["~time", *differences])

    return [
        ModelList.model_validate(
            {"name": name, "Phi": formula(times[: (step + 1) // 2]), "p": formula(times[1 : step // 2 + 1])}
        )
        for step, name in enumerate(sequence_names(histories))
    ]


def _quoted(label: str) -> str:
    quote = "'" if '"' in label else '"'
    if quote in label or "\\" in label:
        raise InputError(f"a formula cannot name the group {label}. Take out its backslash or quotes.")
    return quote + label + quote


@dataclass(frozen=True, eq=False)
class ClosedForms:
    """Every model of the sequence, for each of some replicates. Nothing keeps an estimate below 1."""

    successes: Floats  # replicate x group x term, with the total as an extra last group
    trials: Floats
    intervals: Floats

    @staticmethod
    def of(recaptures: Floats, intervals: Floats) -> "ClosedForms":
        successes, trials = (
            np.concatenate([counts, counts.sum(axis=1, keepdims=True)], axis=1)
            for counts in binomial_terms(recaptures)
        )
        return ClosedForms(successes, trials, intervals)

    @property
    def neg2lnl(self) -> Floats:
        """Replicate x model."""
        failures, trials = self.trials - self.successes, self.trials
        logs = special.xlogy(self.successes, self.successes) + special.xlogy(failures, failures)
        return _by_model(2 * (special.xlogy(trials, trials) - logs))

    @property
    def npar(self) -> Floats:
        """A term counts if some released animal could have been among its trials."""
        possible = self.trials > 0
        possible[..., 1::2] = np.logical_or.accumulate(possible[..., :-1:2], axis=-1)
        return _by_model(possible.astype(np.float64))

    @property
    def releases(self) -> Floats:
        return np.asarray(self.trials[:, -1, ::2].sum(axis=1))

    @cached_property
    def estimates(self) -> tuple[Floats, Floats]:
        """Estimates and their errors, as replicate x estimator; see `estimators`."""
        estimates, errors = closed_forms(self.successes, self.trials)
        for interval in np.flatnonzero(self.intervals[:-1] != 1):
            survival, length = estimates[..., 2 * interval].copy(), self.intervals[interval]
            estimates[..., 2 * interval] **= 1 / length
            errors[..., 2 * interval] *= (
                estimates[..., 2 * interval] / np.where(survival, survival, 1) / length
            )
        return estimates.reshape(len(estimates), -1), errors.reshape(len(errors), -1)

    def estimators(self, group: Integers, term: Integers) -> Integers:
        """Model x parameter: the column of `estimates` for the parameters that go with these terms."""
        groups, terms = self.trials.shape[1] - 1, self.trials.shape[2]
        version = np.clip(np.arange(terms + 1)[:, None] - term, 0, VERSIONS - 1)
        return np.asarray((version * groups + group) * terms + term)


def _by_model(values: Floats) -> Floats:
    """A sum over terms, some by group and the rest pooled."""
    pooled = values[:, -1]
    changes = np.cumsum(values[:, :-1].sum(axis=1) - pooled, axis=1)
    return np.asarray(pooled.sum(axis=1, keepdims=True) + np.pad(changes, ((0, 0), (1, 0))))


def sequence_tables(histories: Histories) -> dict[str, pd.DataFrame]:
    forms = ClosedForms.of(recapture_arrays(histories)[None], histories.intervals)
    names = sequence_names(histories)
    return {"sequence": _estimates(forms, names, histories), "sequence_tests": _tests(forms, names)}


def _estimates(forms: ClosedForms, names: list[str], histories: Histories) -> pd.DataFrame:
    last = forms.trials.shape[2] - 1
    kinds = {"Phi": range(0, last, 2), "p": range(1, last, 2), PRODUCT: range(last, last + 1)}
    labels = histories.group_table["group"].to_numpy(object)
    cells = [cell for name in kinds for cell in itertools.product([name], range(len(labels)), kinds[name])]
    parameter, group, term = map(np.array, zip(*cells, strict=True))
    estimators = forms.estimators(group, term).ravel()
    columns = {
        "parameter": parameter,
        "group": labels[group],
        "time": histories.times[(term + 1 + (term == last)) // 2],
    }
    columns = {name: np.tile(column, len(names)) for name, column in columns.items()}
    columns |= {"model": np.repeat(names, len(cells))}
    columns |= {
        name: values[0, estimators] for name, values in zip(("estimate", "se"), forms.estimates, strict=True)
    }
    schema = {"model": str, "parameter": str, "group": str, "time": float, "estimate": float, "se": float}
    return make_table(schema, columns)


def _tests(forms: ClosedForms, names: list[str]) -> pd.DataFrame:
    """Each model's likelihood ratio test against the next."""
    neg2lnl, npar = forms.neg2lnl[0], forms.npar[0]
    statistic, df = np.maximum(-np.diff(neg2lnl, append=np.nan), 0), np.diff(npar, append=np.nan)
    columns = {"model": names, "npar": npar, "neg2lnl": neg2lnl, "against": [*names[1:], None]}
    columns |= {
        "statistic": statistic,
        "df": df,
        "p_value": special.chdtrc(np.where(df > 0, df, np.nan), statistic),
    }
    schema = {"model": str, "npar": int, "neg2lnl": float, "against": str, "statistic": float, "df": float}
    return make_table(schema | {"p_value": float}, columns)
