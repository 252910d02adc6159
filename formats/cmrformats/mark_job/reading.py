"""A job file's models as the keys of an analysis."""

import re
from pathlib import Path
from typing import Any

from cmrcore.data.histories import Histories
from cmrcore.design.family import Etype, Family
from cmrcore.design.models import compact
from cmrcore.design.pims import set_totals
from cmrcore.families import family_of, forms_of
from cmrcore.formulas.evaluation import parse_expression
from cmrcore.running.preparation import suited
from cmrcore.settings.analysis import Analysis, Matrix, ParameterSpec
from cmrcore.settings.validation import validate
from cmrcore.support.messages import InputError
from cmrformats.histories.count_columns import covariate_names, group_labels
from cmrformats.histories.document import COMMENT
from cmrformats.histories.mark_syntax import Statement, split_statements
from cmrformats.mark_job.entries import covariate_spellings
from cmrformats.mark_job.estimate import Estimate
from cmrformats.mark_job.etypes import analysis_keys, find_etype
from cmrformats.mark_job.pims import laid_out, subtractions
from cmrformats.places import at_line
from cmrformats.tabular.reading import PARQUET, WORKBOOK
from cmrformats.text import decode, read_bytes


def read_job_model(path: Path, histories: Histories) -> dict[str, Any] | None:
    """None if the file has no model."""
    data = read_bytes(path)
    if data.startswith((PARQUET, *WORKBOOK)):
        return None
    return job_model(decode(data, str(path))[0], str(path), histories)


def job_model(text: str, file: str, histories: Histories) -> dict[str, Any] | None:
    text = re.sub(COMMENT, lambda comment: " " + "\n" * comment[0].count("\n"), text)
    sections = _sections(text, file)
    if not sections:
        return None
    stated = re.search(r"(?i)\bproc\s+chmatrix\b[^;]*?\bmixtures\s*=\s*([0-9]{1,9})", text)
    with at_line(file, None):
        etype, family = find_etype(histories.etype or "Live")
        analysis = analysis_keys(etype, family, int(stated[1]) if stated else None)
        settings = validate(Analysis, analysis | {"models": [{}]})
        family = family_of(settings)
    taken, groups = suited(histories, settings, family), group_labels(histories)
    covariates = covariate_spellings(covariate_names(histories), _for_data(family, taken, {}))
    analysis["models"] = []
    for section in sections:
        estimate = Estimate(family, len(groups), covariates, file, iter(section))
        estimate.read()
        with at_line(file, section[0].line):
            name = _unused_name(estimate.name or "model", analysis["models"])
            analysis["models"].append({"name": name} | _model(estimate, etype, taken, groups))
            keys = _reporting(estimate, [covariates.get(name, name) for name in covariate_names(histories)])
            if any(analysis.get(key, value) != value for key, value in keys.items()):
                raise InputError("the models of one job must share icvalues and chat. Split it in two.")
            analysis |= keys
    return analysis | _form_for_covariates(family, analysis["models"], covariate_names(histories))


def _form_for_covariates(
    family: Family, models: list[dict[str, Any]], covariates: list[str]
) -> dict[str, str]:
    """Another likelihood with the same parameters, if that of the data type cannot take the covariates."""
    if not covariates or not all(parameter.no_covariates for parameter in family.parameters):
        return {}
    texts = {text for model in models for row in model["matrix"].design for text in row}
    if not any(parse_expression(text).names for text in texts):
        return {}
    names = [parameter.name for parameter in family.parameters]
    for form in forms_of(family.name):
        if form.likelihood != family.likelihood and [each.name for each in form.parameters] == names:
            return {"likelihood": form.likelihood}
    return {}


def _model(estimate: Estimate, etype: Etype, histories: Histories, groups: list[str]) -> dict[str, Any]:
    specs = subtractions(estimate.pims, estimate.family, histories.symbols)
    family = _for_data(estimate.family, histories, specs)
    pims = laid_out(estimate.pims, family, etype, histories.occasions, groups, estimate.file)
    matrix = validate(Matrix, estimate.matrix(pims))
    set_totals(matrix, family, histories.occasions)  # refuses sets that are not the family's
    return specs | {"matrix": matrix}


def _for_data(family: Family, histories: Histories, keys: dict[str, dict[str, Any]]) -> Family:
    specs = {parameter.name: ParameterSpec(**keys.get(parameter.name, {})) for parameter in family.parameters}
    return family.shaped(histories, specs)


def _sections(text: str, file: str) -> list[list[Statement]]:
    """The statements of each `proc estimate`. The records before the first are passed over unread."""
    first = re.search(r"(?i)\bproc\s+estimate\b", text)
    if first is None:
        return []
    sections: list[list[Statement]] = []
    skipped = "\n" * text.count("\n", 0, first.start())  # so that lines keep their numbers
    for statement in split_statements(skipped + text[first.start() :], file):
        procedure = re.match(r"proc (\w+)", statement.text.lower())
        if procedure and procedure[1] == "stop":
            break
        if procedure and procedure[1] == "estimate":
            sections.append([])
        if sections and not (procedure and procedure[1] == "title"):
            sections[-1].append(statement)
    return sections


def _unused_name(name: str, models: list[dict[str, Any]]) -> str:
    taken = {compact(model["name"]) for model in models}
    return f"{name}#{len(models) + 1}" if compact(name) in taken else name


def _reporting(estimate: Estimate, covariates: list[str]) -> dict[str, Any]:
    """What the job asks to be reported, beyond the fit."""
    keys: dict[str, Any] = {}
    if estimate.profile_chat is not None:
        keys |= {"ci": "profile", "chat": estimate.profile_chat}
    if estimate.covariate_values is not None:
        if len(estimate.covariate_values) != len(covariates):
            raise InputError(f"icvalues needs one value for each of the {len(covariates)} covariates.")
        keys["predict"] = dict(zip(covariates, estimate.covariate_values, strict=True))
    return keys
