"""Expanding an analysis's model lists into single, named models."""

import difflib
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from cmrcore.data.histories import Histories
from cmrcore.design.animal_effects import animal_effects
from cmrcore.design.family import Family
from cmrcore.design.models import Model, automatic_name, compact, shared_parameters
from cmrcore.families import every_family, family_of
from cmrcore.formulas.terms import parse_formula
from cmrcore.settings.analysis import (
    PARAMETER_KEYS,
    Analysis,
    Data,
    ModelList,
    ParameterSpec,
)
from cmrcore.support import limits
from cmrcore.support.messages import InputError, Key, at_key, listing, suggestion


def expand_models(analysis: Analysis, histories: Histories | None = None) -> list[Model]:
    """Without `histories` the models are only named, and there can be no `sequence`."""
    family = family_of(analysis)
    count = sum(math.prod(map(len, entry.parameters.values())) for entry in analysis.models)
    if count > limits.MODELS:
        message = (
            f"the lists cross to {count:,} models, past the limit of {limits.MODELS:,}. Split the analysis."
        )
        raise InputError(message, key=("models",))
    models: list[Model] = []
    seen: Counter[str] = Counter()
    for position, entry in enumerate(analysis.models):
        with at_key("models", position):
            for part in _sequence(entry, histories) if entry.sequence else [entry]:
                for model in _crossed(part, family, ("models", position)):
                    seen[name := compact(model.name)] += 1
                    if seen[name] > 1 and part.name is not None:
                        raise InputError(f"two models are named '{model.name}'. Rename one.")
                    model = model if histories is None else _for_data(model, histories)
                    name = f"{model.name}#{seen[name]}" if seen[name] > 1 else model.name
                    models.append(replace(model, name=name, starts=analysis.starts))
    return models


def _for_data(model: Model, histories: Histories) -> Model:
    family = model.family.shaped(histories, model.parameters)
    effects = animal_effects(histories, model.parameters)
    if effects and (integrating := family.integrating()):
        return replace(model, family=integrating, animal_effects=effects)
    return replace(model, family=family)


def _sequence(entry: ModelList, histories: Histories | None) -> list[ModelList]:
    from cmrcore.assessment.sequence import sequence_models

    if entry.parameters or entry.name or entry.matrix or histories is None:
        raise InputError("a sequence names its own models, from the data. Give it an entry to itself.")
    return sequence_models(histories)


def _hint(name: str, family: Family) -> str:
    own = [parameter.name for parameter in family.parameters]
    for other in every_family():
        if name in (parameter.name for parameter in other.parameters):
            needs = f"It needs 'family: {other.name}' with the {other.likelihood} likelihood."
            return f"{needs} This one has {listing(own)}."
    keys = difflib.get_close_matches(
        name, [*ModelList.model_fields, *Analysis.model_fields, *Data.model_fields]
    )
    if name in keys:
        return "It belongs outside the list of models."
    return suggestion(name, [*own, *keys])


def _crossed(entry: ModelList, family: Family, key: Key) -> Iterator[Model]:
    defaults = {parameter.name: parameter.formula for parameter in family.parameters}
    for name in entry.parameters:
        if name not in defaults:
            message = f"'{name}' is not a parameter of the {family.name} {family.likelihood} likelihood."
            raise InputError(f"{message} {_hint(name, family)}", key=(*key, name))
    lists = [entry.parameters.get(name, [ParameterSpec()]) for name in defaults]
    if entry.matrix:
        beside = {"interval", "subtract_stratum"}
        if any(specs != [ParameterSpec(**specs[0].model_dump(include=beside))] for specs in lists):
            raise InputError("a model has either a matrix or formulas, not both.")
        parameters = {name: specs[0] for name, specs in zip(defaults, lists, strict=True)}
        keys: dict[str, Key] = dict.fromkeys(defaults, (*key, "matrix"))
        yield Model(entry.name or "matrix", family, parameters, entry.matrix, keys, entry.npar)
        return
    if entry.npar is not None and math.prod(map(len, lists)) > 1:
        raise InputError("this count is on a list of several models. Split the list.", key=(*key, "npar"))
    if entry.name is not None and math.prod(map(len, lists)) > 1:
        message = f"the name '{entry.name}' is on a list of several models. Remove it, or split the list."
        raise InputError(message, key=(*key, "name"))
    for choice in itertools.product(*map(enumerate, lists)):
        parameters, keys = {}, {}
        for name, options, (option, spec) in zip(defaults, lists, choice, strict=True):
            keys[name] = (*key, name, *[option] * (len(options) > 1)) if name in entry.parameters else key
            parameters[name] = spec
        shared = shared_parameters(family, parameters)
        for name, spec in parameters.items():
            with at_key(*keys[name]):
                _check_keys(family, name, spec, shared.get(name))
                parse_formula(spec.formula or defaults[name])
            if not spec.formula and name not in shared:
                parameters[name] = spec.model_copy(update={"formula": defaults[name]})
        yield Model(entry.name or automatic_name(parameters), family, parameters, keys=keys, npar=entry.npar)


def _check_keys(family: Family, name: str, spec: ParameterSpec, owner: str | None) -> None:
    own = family.parameter(name)
    for key in PARAMETER_KEYS:
        if getattr(spec, key) and key not in (*own.options, *["share"] * bool(own.covers)):
            raise InputError(f"in the {family.name} family {name} does not take `{key}`. Remove it.")
    if owner and spec != ParameterSpec(fix=spec.fix):
        raise InputError(
            f"`share` on {owner} puts {name} under its formula, so {name} can have only `fix`. Remove one or "
            "the other."
        )
