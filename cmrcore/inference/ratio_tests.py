"""Likelihood ratio tests between fitted models, and the fit test of a reduced model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from cmrcore.design.assembly import build_design
from cmrcore.design.design import Design
from cmrcore.design.models import Model, find_model
from cmrcore.design.variables import Variables
from cmrcore.fitting.fitted import Fit
from cmrcore.inference.estimates import Confidence
from cmrcore.inference.nesting import is_at_an_edge, is_nested
from cmrcore.settings.analysis import Alternative, Analysis, CovariateTest, FitTest, RatioTest
from cmrcore.support.messages import InputError, Note, at_key, notice, warning
from cmrcore.support.tables import TESTS, Row, make_table

# A general model that has been fitted; and its fit test: the statistic, its df, and notes.
FitOfModel = Callable[[Variables, FitTest, Model], tuple[Fit, tuple[float, float, list[Note], float]]]
SCHEMA = {**TESTS, "p_se": float, "p_bonferroni": float, "p_holm": float, "approximation": float}


def chi_square(method: str, statistic: float, df: float) -> Row:
    return {"method": method, "statistic": statistic, "df": df, "p_value": _chi_square_tail(df, statistic)}


def _chi_square_tail(df: float, statistic: float) -> float:
    """With whole df it is a short sum, and importing scipy would add a tenth to the time of a small job."""
    if not (0 < statistic < math.inf and 0 < df < 1000 and df % 1 == 0):
        from scipy.special import chdtrc

        return float(chdtrc(df, statistic))
    half, powers = statistic / 2, (df / 2 - step for step in range(1, int(df // 2) + 1))
    terms = (math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return min(math.fsum(terms) + df % 2 * math.erfc(math.sqrt(half)), 1.0)


def variance_ratio(method: str, statistic: float, df: float, df2: float | None) -> Row:
    from scipy.special import fdtrc

    tail = _chi_square_tail(df, statistic * df) if df2 is None else fdtrc(df, df2, statistic)
    return {"method": method, "statistic": statistic, "df": df, "df2": df2, "p_value": float(tail)}


def one_sided(row: Row, sign: float, alternative: Alternative) -> Row:
    if alternative == "two-sided":
        return row
    agrees = sign > 0 if alternative == "greater" else sign < 0
    return row | {"p_value": row["p_value"] / 2 if agrees else 1 - row["p_value"] / 2}


def with_ratio_tests(
    tables: dict[str, pd.DataFrame],
    analysis: Analysis,
    models: Sequence[Model],
    variables: Variables,
    confidence: Confidence,
    fit_of_model: FitOfModel,
) -> tuple[pd.DataFrame, list[Note]]:
    """The covariate tests already made, and then these."""
    tester, rows = _Tester(tables, models, variables, confidence, fit_of_model, []), []
    for position, test in enumerate(analysis.tests):
        if not isinstance(test, CovariateTest):
            with at_key("tests", position):
                rows += tester.ratio(test) if isinstance(test, RatioTest) else tester.fit(test)
    made = make_table(SCHEMA, rows)
    return pd.concat([tables["tests"], made], ignore_index=True) if "tests" in tables else made, tester.notes


@dataclass
class _Tester:
    tables: dict[str, pd.DataFrame]
    models: Sequence[Model]
    variables: Variables
    confidence: Confidence
    fit_of_model: FitOfModel
    notes: list[Note]

    def fitted(self, name: str, *models: Model) -> list[tuple[float, int]] | None:
        table = self.tables["models"].set_index("model")
        for model in models:
            if model.name not in table.index:
                self.notes.append(
                    notice(f"The test '{name}' is left out, as {model.name} is not in this run.")
                )
                return None
            if not table["converged"][model.name]:
                self.notes.append(
                    warning(f"The test '{name}' is left out, as {model.name} did not converge.")
                )
                return None
        return [(table["neg2lnl"][model.name], table["npar"][model.name]) for model in models]

    def has_one_class(self, model: Model) -> bool:
        real = self.tables["real"]
        shares = real[(real["model"] == model.name) & (real["parameter"] == "pi")]
        return bool((shares["status"] == "confounded").all())

    def ratio(self, test: RatioTest) -> list[Row]:
        reduced, general = find_model(test.reduced, self.models), find_model(test.general, self.models)
        name = test.name or f"{reduced.name} vs {general.name}"
        designs = build_design(reduced, self.variables), build_design(general, self.variables)
        if not test.nested and not is_nested(*designs):
            advice = "Compare them by AICc; or if you know that it is, state 'nested: true'."
            if is_nested(*designs[::-1]):
                advice = "They are nested the other way round: swap them."
            raise InputError(
                f"{reduced.name} is not nested in {general.name}, so their likelihood ratio has no "
                f"chi-square distribution. {advice}"
            )
        if not (found := self.fitted(name, reduced, general)):
            return []
        statistic, df = self.difference(name, *found)
        if df < 1:
            raise InputError(
                f"{general.name} has no more identifiable parameters than {reduced.name}: nothing is tested."
            )
        if len({len(design.random) + len(design.animal_effects) for design in designs}) > 1:
            self.notes.append(
                notice(f"The test '{name}' is of a variance at 0, so its P-value is conservative.")
            )
        if is_at_an_edge(*designs):
            said = f"In the test '{name}' only the reduced model fixes some value at an end of its range."
            self.notes.append(notice(f"{said} If that is what is tested, the P-value is conservative."))
        if general.family.mixtures and self.has_one_class(reduced) and not self.has_one_class(general):
            said = f"The test '{name}' asks whether there are classes, so its statistic is not chi-square"
            self.notes.append(warning(f"{said} and its P-value is only a rough guide."))
        rows = [chi_square("lrt", statistic, df)]
        if self.confidence.chat > 1:
            rows.append(variance_ratio("F", statistic / df / self.confidence.chat, df, self.confidence.df))
        sign = 0.0 if test.alternative == "two-sided" else self.sign(reduced, general, designs, df)
        return [one_sided(row, sign, test.alternative) | {"test": name} for row in rows]

    def difference(
        self, name: str, reduced: tuple[float, int], general: tuple[float, int]
    ) -> tuple[float, int]:
        if reduced[0] < general[0] - 1e-3:
            self.notes.append(
                warning(
                    f"In the test '{name}' the general model fits worse, so it is not at its best. Give it "
                    "'start'."
                )
            )
            return math.nan, general[1] - reduced[1]
        return max(reduced[0] - general[0], 0), general[1] - reduced[1]

    def sign(self, reduced: Model, general: Model, designs: tuple[Design, Design], df: int) -> float:
        beta = self.tables["beta"].set_index(["parameter", "term"])
        added = beta[
            (beta["model"] == general.name) & ~beta.index.isin(beta.index[beta["model"] == reduced.name])
        ]
        if df != 1 or len(added) != 1:
            raise InputError(
                f"a one-sided test needs {general.name} to add exactly one term to {reduced.name}."
            )
        if is_nested(*designs) and not is_nested(*designs, without=added.index[0]):
            raise InputError(
                f"{reduced.name} is not {general.name} with {':'.join(added.index[0])} at 0, so the sign of "
                "that coefficient is not the side of the test. Write the general model as the reduced one "
                "plus a term, as in p: {formula: ~c, share: true}, or test both sides."
            )
        return float(added["estimate"].iloc[0])

    def fit(self, test: FitTest) -> list[Row]:
        model = find_model(test.model, self.models)
        name = test.name or f"fit of {model.name}"
        general, (overall, overall_df, notes, _) = self.fit_of_model(self.variables, test, model)
        if not (found := self.fitted(name, model)):
            return []
        statistic, df = self.difference(name, found[0], (general.neg2lnl, general.npar))
        self.notes += [note for note in notes if note not in self.notes]
        if not overall_df and df:
            said = f"No table tests {general.model.name}, so the test '{name}' is the likelihood ratio alone."
            self.notes.append(warning(said))
        parts = [
            ("global", overall, overall_df),
            ("lrt", statistic, df),
            ("gof", overall + statistic, overall_df + df),
        ]
        return [chi_square(*part) | {"test": name} for part in parts if part[2] > 0]
