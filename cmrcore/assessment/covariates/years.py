"""The time-dependent model, and its constant and covariate models as subspaces of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmrcore.design.design import total
from cmrcore.design.models import Model
from cmrcore.design.real import first_predictor
from cmrcore.design.rows import Rows
from cmrcore.design.variables import Variables
from cmrcore.fitting.fit import fit_model
from cmrcore.fitting.fitted import Fit
from cmrcore.fitting.optimiser import Climber, Summit
from cmrcore.fitting.search import ascend, restricted
from cmrcore.formulas.evaluation import evaluate
from cmrcore.formulas.syntax import Node, variable
from cmrcore.formulas.terms import parse_formula
from cmrcore.formulas.values import as_numbers
from cmrcore.kernels.cell_sums import cell_sums
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError, suggestion

_TIME = variable("time")


@dataclass(eq=False)
class Years:
    """One parameter's time effects."""

    model: Model
    parameter: str
    variables: Variables
    jobs: int

    @cached_property
    def beside(self) -> list[str]:
        """The parameter's other terms."""
        model, parameter = self.model, self.parameter
        if parameter not in model.parameters:
            raise InputError(
                f"there is no parameter '{parameter}'. {suggestion(parameter, model.parameters)}"
            )
        own = model.family.parameter(parameter)
        within_sessions = "time" in own.by_occasion
        if "mlogit" in own.links or own.never_seen or within_sessions:
            raise InputError(
                f"{parameter} is not one rate for each time, so it cannot be tested in this way."
            )
        formulas = {name: parse_formula(spec.formula or "~1") for name, spec in model.parameters.items()}
        if (_TIME,) not in formulas[parameter].terms:
            raise InputError(
                f"in {model.name}, {parameter} does not depend on time by the term `time`. Name a model "
                f"with {parameter}: ~time."
            )
        if any(formula.random for formula in formulas.values()):
            raise InputError(
                f"{model.name} has a random effect. Name a model without one; the test adds its own."
            )
        terms = [term for term in formulas[parameter].terms if term != (_TIME,)]
        texts = [
            ":".join(node.text if node.kind == "name" else f"({node.text})" for node in term)
            for term in terms
        ]
        for term, text in zip(terms, texts, strict=True):
            if _TIME in term or self.variables.sources(term) == {"time"}:
                raise InputError(
                    f"time must be additive in {parameter}, with no other effect of time, but {model.name} "
                    f"has {text}."
                )
        return texts + [f"offset({node.text})" for node in formulas[parameter].offsets]

    def fit(self, *terms: str) -> Fit:
        """The model with these terms in place of time."""
        model = self.model.with_formula(self.parameter, f"~{' + '.join([*terms, *self.beside]) or '1'}")
        return fit_model(model, self.variables, self.jobs)

    @cached_property
    def general(self) -> Fit:
        return self.fit("time")

    @cached_property
    def rows(self) -> Rows:
        """One for each time at which the parameter is estimated."""
        cells = self.general.design.cells[self.parameter]
        free = cells.rows.take(cells.free)
        rows = free.take(np.unique(free.occasions, return_index=True)[1])
        if rows.size < 4:
            raise InputError(
                f"this test needs at least four intervals, but {self.parameter} has {rows.size}."
            )
        return rows

    @property
    def times(self) -> Floats:
        return self.variables.histories.times[self.rows.occasions]

    def values(self, covariate: Node) -> Floats:
        if not self.variables.sources([covariate]) <= {"time"}:
            raise InputError(
                f"the covariate '{covariate.text}' must have one value for each time, the same for all "
                "animals."
            )
        values = as_numbers(evaluate(covariate, self.rows))
        if not np.isfinite(values).all():
            raise self.rows.missing_value(covariate, int(np.isfinite(values).argmin()))
        if not np.ptp(values):
            raise InputError(
                f"the covariate '{covariate.text}' is constant, so it cannot explain a change over time."
            )
        for name in self.covered:
            cells = self.general.design.cells[name]
            rows = cells.rows.take(cells.free)
            rows = rows.take(np.isin(rows.occasions, self.rows.occasions))
            own = values[np.searchsorted(self.rows.occasions, rows.occasions)]
            if not np.allclose(as_numbers(evaluate(covariate, rows)) - own, 0):
                raise InputError(
                    f"under `share`, '{covariate.text}' is not the same for {self.parameter} and {name} at "
                    f"one time, as Time starts again for {name}. Give the covariate in a design table."
                )
        return values

    @property
    def covered(self) -> list[str]:
        """Under `share` the coefficients of time move these too."""
        return [name for name, owner in self.model.shared.items() if owner == self.parameter]

    @cached_property
    def effects(self) -> Floats:
        """Coefficient x time: what raises the parameter by 1 on the link scale, at that time alone."""
        design = self.general.design
        layout, zero = design.layout, np.zeros(len(design.start))

        def moments(cells: Integers) -> Floats:
            target = np.zeros(len(layout.cell_value))
            target[cells] = 1
            return total(layout._replace(cell_value=target), [cell_sums], zero, 0.0, self.jobs).gradient

        positions = [design.family.position(name) for name in (self.parameter, *self.covered)]
        pulls = np.array(
            [
                moments(layout.cells[:, positions, occasion].astype(np.int64))
                for occasion in self.rows.occasions
            ]
        )
        return np.linalg.solve(design.metric, (pulls - moments(np.zeros(0, np.int64))).T)

    @cached_property
    def others(self) -> Floats:
        """Coefficient x term: every term but the parameter's intercept and times."""
        design = self.general.design
        levels = design.cells[self.parameter].encoder.codings[_TIME].levels or ()
        own = {(self.parameter, term) for term in ("(Intercept)", *(f"time{level}" for level in levels))}
        return np.linalg.inv(design.basis.to_reported)[:, [term not in own for term in design.terms]]

    @cached_property
    def confounded(self) -> Flags:
        """The times at which the other terms can make up for any value, as the last p does for Phi."""
        structure = self.general.structure
        if not structure.deficiency:
            return np.zeros(self.rows.size, bool)
        others = self.others / structure.scale[:, None]
        span = np.hstack([structure.null, others / np.linalg.norm(others, axis=0)])
        effects = self.effects / structure.scale[:, None]
        left = effects - span @ np.linalg.lstsq(span, effects, rcond=1e-6)[0]
        return np.asarray(np.linalg.norm(left, axis=0) < 1e-4 * np.linalg.norm(effects, axis=0))

    @cached_property
    def readings(self) -> tuple[Floats, float]:
        """Time x coefficient, and an offset: the link-scale values of the first series in `real`."""
        changes = np.linalg.pinv(np.hstack([self.effects, self.others]))[: self.rows.size]
        row, offset = first_predictor(self.general.design, self.parameter, int(self.rows.occasions[0]))
        return changes - changes[0] + row, offset

    def directions(self, *covariates: Floats) -> Floats:
        """The subspace of a linear model: intercept, slopes, and then the other terms."""
        return np.hstack(
            [self.effects @ np.column_stack([np.ones(self.rows.size), *covariates]), self.others]
        )

    def maximise(self, origin: Floats, directions: Floats) -> Summit:
        """Over the coefficients `origin + directions @ steps`, starting from no step."""
        design = self.general.design
        climber = Climber(directions.T @ design.metric @ directions)
        likelihood = restricted(design.log_likelihood, origin, directions)
        return ascend(design, likelihood, climber, np.zeros(directions.shape[1]))
