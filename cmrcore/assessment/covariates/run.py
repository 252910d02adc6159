"""One test of a covariate, or of the variance over time, as rows of `tests`, `variance` and their kin."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import stdtr

from cmrcore.assessment.covariates.permutation import permute
from cmrcore.assessment.covariates.process_variance import BANDS, bands, moments, project
from cmrcore.assessment.covariates.years import Years
from cmrcore.fitting.fitted import Fit
from cmrcore.formulas.evaluation import parse_expression
from cmrcore.inference.estimates import Confidence
from cmrcore.inference.mixed_profile import variance_rows
from cmrcore.inference.ratio_tests import SCHEMA, chi_square, variance_ratio
from cmrcore.inference.schemas import SCHEMAS
from cmrcore.settings.analysis import CovariateTest
from cmrcore.support.arrays import Floats
from cmrcore.support.executors import Executor
from cmrcore.support.messages import InputError, Note, notice, warning
from cmrcore.support.tables import Columns, Row, make_table, stack

_SHRUNK = {
    "test": str,
    "mean_model": str,
    "time": float,
    "estimate": float,
    "shrunk": float,
    "se": float,
    "link": float,
}
_BANDS = {"test": str, "time": float, "covariate": float, **dict.fromkeys(BANDS, float)}
_VAGUE = 0.5  # an error of a variance on the link scale that hides a process deviation of 1
_PERMUTATIONS = {"test": str, "replicate": int, "statistic": float, "sign": int}


def covariate_tables(
    test: CovariateTest, years: Years, confidence: Confidence, executor: Executor
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    values = [years.values(parse_expression(covariate)) for covariate in test.covariate]
    made = _Tables(test, years, years.fit(), confidence, executor)
    if not values:
        made.add(test.names[0])
    for name, covariate, own in zip(test.names, test.covariate, values, strict=False):
        made.add(name, covariate, own)
    tests = make_table(SCHEMA, made.tests)
    if len(values) > 1:
        by_method = tests[tests["method"] != "residual"].groupby("method")["p_value"]
        tests["p_bonferroni"] = by_method.transform(lambda p: np.minimum(len(p) * p, 1))
        tests["p_holm"] = by_method.transform(lambda p: _holm(p.to_numpy()))
    variance = make_table(
        {**SCHEMAS["variance"], "sensitivity": float, "se": float, "scale": str}, made.variance
    )
    tables = {"tests": tests, "variance": variance}
    for name, schema, parts in (
        ("shrunk", _SHRUNK, made.shrunk),
        ("bands", _BANDS, made.bands),
        ("permutations", _PERMUTATIONS, made.permutations),
    ):
        if parts:
            tables[name] = make_table(schema, stack(parts))
    return tables, made.notes


def _holm(p_values: Floats) -> Floats:
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.minimum(p_values[order] * np.arange(len(order), 0, -1), 1))
    return np.asarray(stepped[np.argsort(order)])


@dataclass
class _Tables:
    test: CovariateTest
    years: Years
    constant: Fit
    confidence: Confidence
    executor: Executor
    tests: list[Row] = field(default_factory=list)
    variance: list[Row] = field(default_factory=list)
    shrunk: list[Columns] = field(default_factory=list)
    bands: list[Columns] = field(default_factory=list)
    permutations: list[Columns] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def add(self, name: str, covariate: str = "", values: Floats | None = None) -> None:
        term, general = f"I({covariate})", self.years.general
        linear = self.years.fit(term) if covariate else self.constant
        if stuck := [fit.model.name for fit in (general, self.constant, linear) if not fit.converged]:
            self.notes.append(warning(f"The test '{name}' is left out, as {stuck[0]} did not converge."))
            return
        if values is None:
            self._add_variance(name, "constant", self.constant, (), ())
            return
        if linear.npar != self.constant.npar + 1 or general.npar <= linear.npar:
            raise InputError(
                f"the constant, covariate and time models have {self.constant.npar}, {linear.npar} and "
                f"{general.npar} identifiable parameters, so the effect of '{covariate}' cannot be told "
                "from the rest. Simplify the model."
            )
        rows: dict[str, Row] = {
            row["method"]: row | {"test": name} for row in self._tests(name, linear, values)
        }
        self.tests += rows.values()
        self._add_variance(name, "constant", self.constant, (), ())
        self._add_variance(name, "covariate", linear, (term,), (values,))
        if rows["lrt"]["p_value"] < 1 - self.confidence.level <= rows["anodev"]["p_value"]:
            self.notes.append(
                warning(
                    f"For '{name}' the plain likelihood ratio test is significant (P = "
                    f"{rows['lrt']['p_value']:.3g}) but ANODEV is not (P = "
                    f"{rows['anodev']['p_value']:.3g}). Trust ANODEV and the permutation test: the plain "
                    f"test assumes that '{covariate}' explains all the variation over time, and it finds "
                    "effects that are not there when some is left over."
                )
            )

    def _tests(self, name: str, linear: Fit, values: Floats) -> Iterator[Row]:
        years, chat = self.years, self.confidence.chat
        df = years.general.npar - linear.npar
        explained = max(self.constant.neg2lnl - linear.neg2lnl, 0)
        left = max(linear.neg2lnl - years.general.neg2lnl, 1e-12)
        near_left = max(project(years, values).deviance, 1e-12)
        near_explained = max(project(years).deviance - near_left, 0)
        ratio = variance_ratio("F", explained / chat, 1, self.confidence.df)
        anodev = variance_ratio("anodev", explained / left * df, 1, df)
        yield chi_square("lrt", explained, 1) | {"approximation": near_explained}
        if chat > 1:
            yield ratio
        yield chi_square("residual", left, df) | {"approximation": near_left}
        yield anodev | {"approximation": near_explained / near_left * df}
        if fit_df := self.confidence.df:
            pooled = (left + chat * fit_df) / (df + fit_df)
            yield variance_ratio("anodev_pooled", explained / pooled, 1, df + fit_df)
        slope = next(
            b
            for (owner, term), b in zip(linear.design.terms, linear.reported, strict=True)
            if (owner, term) not in self.constant.design.terms
        )
        t = math.copysign(math.sqrt(anodev["statistic"]), slope)
        yield {
            "method": "t",
            "statistic": t,
            "df": df,
            "p_value": stdtr(df, {"less": t, "greater": -t, "two-sided": -abs(t)}[self.test.alternative]),
        }
        yield (anodev if left > chat * df else ratio) | {"method": "conditional"}
        share, near_share = explained / (explained + left), near_explained / (near_explained + near_left)
        yield {"method": "explained", "statistic": share, "approximation": near_share}
        if self.test.permutations:
            yield self._permutation_test(name, values) | {"statistic": explained}

    def _permutation_test(self, name: str, values: Floats) -> Row:
        found = permute(self.years, self.constant, values, self.test, self.executor)
        count = len(found.statistics)
        distribution = {
            "statistic": abs(found.statistics),
            "sign": np.sign(found.statistics).astype(np.int64),
        }
        self.permutations.append(
            {"test": np.full(count, name, object), "replicate": np.arange(1, count + 1), **distribution}
        )
        p_value, error = found.p_value(self.test.alternative)
        return {"method": "permutation", "p_value": p_value, "p_se": error}

    def _add_variance(
        self, name: str, mean_model: str, fit: Fit, terms: tuple[str, ...], values: tuple[Floats, ...]
    ) -> None:
        """Three estimates of the variance around `fit`, which has these `terms` with these `values`."""
        key = {"test": name, "mean_model": mean_model, "parameter": self.years.parameter, "scale": "link"}
        self._add_least_squares(key, fit, values)
        self._add_moments(key, values)
        self._add_mixed_model(key, fit, terms)

    def _add_least_squares(self, key: Row, fit: Fit, values: tuple[Floats, ...]) -> None:
        years, name, mean_model = self.years, key["test"], key["mean_model"]
        projection, df = project(years, *values), years.general.npar - fit.npar
        excess = fit.neg2lnl - years.general.neg2lnl - self.confidence.chat * df
        line = dict(zip(("intercept", "slope"), projection.coefficients[: 1 + len(values)], strict=False))
        sigma2 = excess / projection.sensitivity if projection.sensitivity > 1e-8 else None
        # With no process variance, the deviance is c-hat times a chi-square.
        se = math.inf if sigma2 is None else self.confidence.chat * math.sqrt(2 * df) / projection.sensitivity
        self.variance.append(
            key | {"method": "gls", "sigma2": sigma2, "sensitivity": projection.sensitivity, "se": se} | line
        )
        if se > _VAGUE:
            self.notes.append(
                warning(
                    f"For '{name}' the gls variance around the {mean_model} is barely determined: sampling "
                    f"alone gives it a standard error of {se:.2g}. There are too few animals or times. Read "
                    "the interval of the laplace row."
                )
            )
        if values and sigma2 is not None:
            columns = bands(years, values[0], projection, sigma2)
            self.bands.append({"test": np.full(years.rows.size, name, object)} | columns)

    def _add_moments(self, key: Row, values: tuple[Floats, ...]) -> None:
        if not (found := moments(self.years, values, self.confidence, self.test.scale == "real")):
            said = f"For '{key['test']}' too few times have a standard error for the method of moments."
            self.notes.append(notice(said))
            return
        row, shrunk = found
        self.variance.append(key | {"method": "moments"} | row)
        labels = {name: np.full(len(shrunk["time"]), key[name], object) for name in ("test", "mean_model")}
        self.shrunk.append(labels | shrunk)

    def _add_mixed_model(self, key: Row, fit: Fit, terms: tuple[str, ...]) -> None:
        if fit.design.needs_barrier or not (mixed := self.years.fit(*terms, "(1 | time)")).converged:
            said = f"For '{key['test']}' the {key['mean_model']} mixed model could not be fitted"
            self.notes.append(notice(f"{said}, so it has no row."))
            return
        own = mixed.reported[[owner == self.years.parameter for owner, _ in mixed.design.terms]]
        line = dict(zip(("intercept", "slope"), own[: 1 + len(terms)], strict=False))
        self.variance.append(variance_rows(mixed, self.confidence.rise)[0] | key | line)
