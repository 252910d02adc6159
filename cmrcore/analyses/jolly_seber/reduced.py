"""Models B, C, D, A2, B2 and D2, each fitted to one group as a model of the CJS family."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from cmrcore.analyses.jolly_seber.comparisons import Fitted
from cmrcore.analyses.jolly_seber.population import Count, Population
from cmrcore.analyses.jolly_seber.series import Estimated
from cmrcore.analyses.jolly_seber.totals import GroupTotals, as_histories
from cmrcore.design.dual import Dual
from cmrcore.design.quantities import Quantities
from cmrcore.design.variables import Variables
from cmrcore.fitting.fit import fit_model
from cmrcore.fitting.fitted import Fit
from cmrcore.inference.estimates import Confidence, estimate
from cmrcore.running.model_lists import expand_models
from cmrcore.settings.analysis import Analysis, Matrix, ModelList
from cmrcore.support.arrays import Array, Flags, Floats, Integers


class Form(NamedTuple):
    survival_varies: bool
    capture_varies: bool


ONE_AGE = {"B": Form(False, True), "C": Form(True, False), "D": Form(False, False)}
TWO_AGES = {"A2": Form(True, True), "B2": Form(False, True), "D2": Form(False, False)}
FORMS = ONE_AGE | TWO_AGES


@dataclass(frozen=True, eq=False)
class ReducedModel:
    name: str
    totals: GroupTotals

    @cached_property
    def _columns(self) -> dict[str, Integers]:
        """The design column of each rate, by interval."""
        form, steps = FORMS[self.name], np.arange(self.totals.occasions - 1)
        adult = steps * form.survival_varies
        young = adult + (adult[-1] + 1) * (self.name in TWO_AGES)
        return {"Phi": adult, "Phi_young": young, "p": young[-1] + 1 + steps * form.capture_varies}

    @cached_property
    def fit(self) -> Fit:
        adult, young, capture = ((columns + 1).tolist() for columns in self._columns.values())
        cohorts, size = range(len(adult)), capture[-1]
        survival = {"adult": [adult], "young": [[young[cohort], *adult[cohort + 1 :]] for cohort in cohorts]}
        matrix = Matrix(
            pims={"Phi": survival, "p": {"adult": [capture], "young": [capture]}},
            design=np.where(np.eye(size), "1", "0").tolist(),
            labels=[f"{'Phi' if column < capture[0] - 1 else 'p'}:{column}" for column in range(size)],
            links=["logit"] * size,
        )
        [model] = expand_models(Analysis(models=[ModelList(name=self.name, matrix=matrix)]))
        return fit_model(model, Variables(as_histories(self.totals)))

    def fitted(self) -> Fitted:
        with np.errstate(all="ignore"):
            return Fitted(self._population(self.fit.coefficients).binomials(), self.fit.npar)

    def estimates(self) -> dict[str, Estimated]:
        t, last = self.totals, self.totals.occasions - all(FORMS[self.name])
        known = {
            name: self._by_occasion(name, self._is_estimated[columns])
            for name, columns in self._columns.items()
        }
        rates = {"Phi": range(last - 1), "Phi_young": range(last - 1), "p": range(1, last)}
        if self.name not in TWO_AGES:
            del rates["Phi_young"]
        found = {
            name: self._rate_estimates(name, occasions).only(known[name]) for name, occasions in rates.items()
        }
        # With nothing caught and a capture rate of its own, an occasion's U is 0 / 0.
        counted = known["p"] & ((t.n > 0) | (not FORMS[self.name].capture_varies))
        counts: dict[str, tuple[Callable[[Population], Count], Floats, Array]] = {
            "M": (lambda population: population.marked, t.m + t.z, known["p"]),
            "U": (lambda population: population.unmarked, t.u, counted),
            "N": (lambda population: population.abundance, t.n + t.z, counted),
        }
        for name, (count, least, defined) in counts.items():
            found[name] = self._count_estimates(count, least, range(1, last)).only(defined)
        finite = np.isfinite(found["U"].estimate)
        entries = self._count_estimates(lambda population: population.entries, t.n - np.inf, range(2, last))
        return found | {"B": entries.only(finite & np.roll(finite & known["Phi"], 1))}

    @cached_property
    def _is_estimated(self) -> Flags:
        """By column. The engine drops one that no released animal reaches."""
        design = self.fit.design
        return np.isin(np.arange(len(design.labels)), design.basis.kept)

    @staticmethod
    def _by_occasion(name: str, by_interval: Array) -> Array:
        """With the neighbour's value at the one occasion that has no such rate."""
        return np.pad(by_interval, (1, 0) if name == "p" else (0, 1), mode="edge")

    def _rate(self, name: str, point: Floats) -> Dual:
        basis = self.fit.design.basis
        rows = np.zeros((len(self._is_estimated), len(point)))
        rows[basis.kept] = basis.to_reported
        rows = rows[self._by_occasion(name, self._columns[name])]
        logit = rows @ point
        return Dual(logit, rows).chain(expit(logit), expit(logit) * expit(-logit))

    def _population(self, point: Floats) -> Population:
        lengths = np.append(self.totals.intervals, 1)
        adult, young = (self._rate(name, point) ** lengths for name in ("Phi", "Phi_young"))
        return Population(self.totals, adult, young, self._rate("p", point), self.fit.covariance)

    def _rate_estimates(self, name: str, occasions: range) -> Estimated:
        zeros = np.zeros(self.totals.occasions)
        return self._estimates(
            lambda point: Count(self._rate(name, point), zeros), zeros, zeros + 1, occasions
        )

    def _count_estimates(
        self, count: Callable[[Population], Count], least: Floats, occasions: range
    ) -> Estimated:
        return self._estimates(
            lambda point: count(self._population(point)), least, np.full(len(least), np.inf), occasions
        )

    def _estimates(
        self, at: Callable[[Floats], Count], lower: Floats, upper: Floats, occasions: range
    ) -> Estimated:
        quantities = Quantities(
            {},
            np.arange(len(lower)),
            lambda point, which: at(point).estimate[which],
            lower,
            upper,
            lambda point: np.diag(at(point).chance),
        )
        found = estimate(self.fit, quantities, Confidence(), most=0)
        # A count that does not move with the rates is one of which nothing was caught.
        status = np.where(found.status == "fixed", "boundary", found.status)
        value = np.where(status == "confounded", np.nan, found.estimate)
        root = found.root if np.isfinite(upper).all() else None
        return Estimated(occasions, value, found.se, found.lcl, found.ucl, status, root)
