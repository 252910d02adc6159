"""The rows and columns of the results that a person should see first, on the terminal or in the report."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from cmrcli.condensing import cell_keys, condensed, without_ok
from cmrcli.meanings import meanings
from cmrcore.data.histories import format_number
from cmrcore.data.results import Results
from cmrcore.design.family import Family
from cmrcore.design.models import find_name
from cmrcore.inference.criteria import CRITERIA
from cmrcore.running.saved import fitted_family
from cmrcore.support.messages import listing

_DECIMALS = dict.fromkeys(
    ("neg2lnl", "deviance", "delta", "weight", "statistic", *CRITERIA, *(f"Q{name}" for name in CRITERIA)),
    3,
) | {"slope": 6, "z": 2}
_ESTIMATES = {
    "real": "Estimates",
    "derived": "Derived estimates",
    "predictions": "Predictions",
    "jolly": "Estimates",
}
_NEGATIVE = "neg2lnl is negative as it leaves out a constant, as in MARK. Only its differences matter."
_WHOLE_TABLES = {"tests": "Tests", "sequence_tests": "Tests of the sequence", "variance": "Process variance"}
# For those who check a paper's formulas. They stay in the result folder.
_WORKINGS = ["approximation", "npar", "neg2lnl", "AIC", "intercept", "sensitivity", "se"]


class Section(NamedTuple):
    name: str  # of the table that it comes from
    title: str
    table: pd.DataFrame
    decimals: dict[str, int] = _DECIMALS
    remarks: tuple[str, ...] = ()

    @property
    def label(self) -> str | None:
        """In a table of estimates, the column that names what each row estimates."""
        labels = (name for name in ("parameter", "quantity") if name in self.table)
        return next(labels, None) if self.name in _ESTIMATES else None


def describe_data(results: Results) -> str:
    data = results.data
    if data is None:
        return ""
    first, last = (format_number(time) for time in data.times[[0, -1]])
    groups = f"; groups {listing(data.group_table['group'])}" if len(data.group_table) > 1 else ""
    count = format_number(round(data.counts[data.first >= 0].sum(), 2))
    records, extent = "capture histories", f"{data.occasions} occasions"
    if data.data_type == "nest":
        records, extent = "nests", f"{data.occasions} days"
    elif data.data_type == "live-dead":
        records, extent = "live-dead histories", f"{len(data.stated_intervals)} intervals"
    elif not data.intervals.all():
        extent += f" in {(data.intervals > 0).sum() + 1} sessions"
    return f"{count} {records}, {extent} ({first} to {last}){groups}"


def legend(section: Section, results: Results) -> str:
    """What the names in a table of estimates stand for."""
    names, known = section.table[section.label].unique() if section.label else (), meanings(results)
    said = [f"{name}: {known[name][0].lower()}{known[name][1:]}" for name in names if name in known]
    return "; ".join(said) + "." * bool(said)


def criterion_of(results: Results) -> str:
    """The column by which the models are ranked."""
    return "Q" * bool((results.models["chat"] > 1).any()) + str(results.analysis.get("criterion", "AICc"))


def shown_model(results: Results, name: str | None = None) -> str | None:
    """The model called `name`, or else the first that has estimates: in a ranking, the best."""
    if "models" in results.tables:
        names = list(results.models["model"][results.models["converged"]])
    else:
        estimates = [results.tables[table] for table in _ESTIMATES if table in results.tables]
        names = list(estimates[0]["model"].unique()) if estimates else []
    return next(iter(names), None) if name is None else find_name(name, names)


def sections(results: Results, model: str | None) -> Iterator[Section]:
    """The estimates are those of `model`."""
    for section in _sections(results, model):
        if len(section.table):
            yield section._replace(table=section.table.loc[:, section.table.notna().any()])


def _sections(results: Results, model: str | None) -> Iterator[Section]:
    tables = results.tables
    if not {"gof", "models", *_ESTIMATES} & set(tables):
        yield from (Section(name, name.capitalize(), table) for name, table in tables.items())
        return
    if "gof" in tables:
        yield _fit_test_section(tables["gof"])
    if "models" in tables:
        yield _model_section(results)
    # Where the family counts animals, their number is the answer.
    family = fitted_family(results)
    first = ["derived"] if family and family.abundances else []
    for name in dict.fromkeys([*first, *_ESTIMATES]):
        if name in tables and model is not None:
            rows = tables[name][tables[name]["model"] == model].drop(columns="model")
            if name == "derived" and family:  # Lambda is derived even where it is a parameter
                repeated = {each.name for each in family.parameters} - set(results.analysis.get("derive", ()))
                rows = rows[~rows["quantity"].isin(repeated)]
            if rows.empty:
                continue
            shown = rows if name == "jolly" else condensed(rows, cell_keys(results, name))
            held = _covariates(results, family, model) if family and name == "real" else []
            remarks = (f"These are at the mean of {listing(held)}.",) * bool(held)
            yield Section(name, f"{_ESTIMATES[name]} of {model}", shown, remarks=remarks)
            if held:  # only here does the covariate's effect show
                yield coefficients(results, model)
    for name, title in _WHOLE_TABLES.items():
        if name in tables:
            table = tables[name].drop(columns=_WORKINGS, errors="ignore")
            if "scale" in table:
                own = table["term"].mask(table["test"].notna())
                table = table.assign(term=own, scale=table["scale"].mask(table["scale"] == "link"))
            yield Section(name, title, without_ok(table) if "status" in table else table)


def coefficients(results: Results, model: str | None) -> Section:
    beta = results.beta[results.beta["model"] == model].drop(columns="model")
    return Section("beta", "Coefficients, on the link scale", without_ok(beta))


def _covariates(results: Results, family: Family, model: str) -> list[str]:
    """The individual covariates that the model's formulas name, directly or through a design variable."""
    data = results.data
    if data is None or not (own := [str(name) for name in data.variables if name not in data.groups]):
        return []
    row = results.models[results.models["model"] == model].iloc[0]
    text = " ".join(str(row.get(each.name)) for each in family.parameters)
    text = re.sub(r"\([^()]*\|[^()]*\)", "", text)  # the factor of a random effect is not held at a mean
    for name, expression in reversed((family.design_variables(data) | results.analysis["design"]).items()):
        text += f" {expression}" * _mentions(text, name)
    names = (name for column in own for name in (column, column.rstrip("0123456789.")))
    return [name for name in dict.fromkeys(names) if name and _mentions(text, name)]


def _mentions(text: str, name: str) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", text))


def _model_section(results: Results) -> Section:
    models, criterion = results.models, criterion_of(results)
    title = f"Models, with c-hat {models['chat'].max():.3f}" if (models["chat"] > 1).any() else "Models"
    columns = ["model", "npar", "neg2lnl", "deviance", criterion, "delta", "weight"]
    # Negative, the likelihood is on another scale than the saturated model's. Equal, there is no such model.
    if (models["deviance"] < 0).any() or (models["deviance"] == models["neg2lnl"]).any():
        columns.remove("deviance")
    columns += [] if models["converged"].all() else ["converged"]
    return Section(
        "models", title, models[columns], remarks=(_NEGATIVE,) * bool((models["neg2lnl"] < 0).any())
    )


def _fit_test_section(gof: pd.DataFrame) -> Section:
    from cmrcore.assessment.gof.advice import interpretation

    sums = gof[gof["time"].isna() & gof["group"].isna()][
        ["test", "statistic", "df", "p_value", "p_exact", "z"]
    ]
    return Section("gof", "Fit tests, summed over groups", sums, remarks=tuple(interpretation(gof)))
