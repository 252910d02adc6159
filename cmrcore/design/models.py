"""Expanding an analysis's model lists into single, named models."""

import difflib
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from cmrcore.data.histories import Histories
from cmrcore.design.animal_effects import animal_effects
from cmrcore.design.family import Family
from cmrcore.design.predictors import FormulaPredictor, MatrixPredictor, Predictor
from cmrcore.families import every_family, find_family
from cmrcore.formulas.terms import parse_formula
from cmrcore.settings.analysis import (
    FAMILY_KEYS,
    PARAMETER_KEYS,
    Analysis,
    Data,
    Matrix,
    ModelList,
    Parameter,
)
from cmrcore.support import limits
from cmrcore.support.messages import InputError, Key, at_key, listing, suggestion


@dataclass(frozen=True)
class Model:
    name: str
    family: Family
    parameters: dict[str, Parameter]  # every parameter of the family; with its formula, unless a matrix
    matrix: Matrix | None = None
    keys: dict[str, Key] = field(default_factory=dict)  # where each parameter was stated
    npar: int | None = None  # as stated, in place of the count of those identifiable
    starts: int | None = None  # of the search; by default as many as the first climb calls for
    animal_effects: dict[str, str] = field(default_factory=dict)  # by parameter, the name in `(1 | name)`

    @property
    def shared(self) -> dict[str, str]:
        """The parameters that stand under another's formula, and that other."""
        return _shared(self.family, self.parameters)

    def predictors(self) -> list[Predictor]:
        parameters = self.family.parameters
        if self.matrix:
            return [MatrixPredictor(each, self.parameters[each.name], self.matrix) for each in parameters]
        return [
            FormulaPredictor(
                each, self._spec(each.name), owner, self.animal_effects.get(owner or each.name, "")
            )
            for each in parameters
            for owner in [self.shared.get(each.name, "")]
        ]

    def _spec(self, name: str) -> Parameter:
        if name not in self.shared:
            return self.parameters[name]
        owner = self.parameters[self.shared[name]]
        return owner.model_copy(update={"fix": owner.fix + self.parameters[name].fix})

    def with_formula(self, parameter: str, formula: str) -> "Model":
        spec = self.parameters[parameter].model_copy(update={"formula": formula, "start": None})
        parameters = self.parameters | {parameter: spec}
        return replace(self, name=_automatic_name(parameters), parameters=parameters)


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
                    seen[name := _compact(model.name)] += 1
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


def family_of(analysis: Analysis) -> Family:
    family = find_family(analysis.family, analysis.likelihood)
    for key in FAMILY_KEYS:
        if getattr(analysis, key) and key not in family.options:
            takers = dict.fromkeys(other.name for other in every_family() if key in other.options)
            raise InputError(
                f"the {family.name} family does not take this. It is for {listing(takers)}.", key=(key,)
            )
    family = family.configured(analysis)
    return family.mixed(analysis.mixtures) if analysis.mixtures else family


def find_name(name: str, names: Iterable[str]) -> str:
    """Names match whatever their spaces."""
    known = {_compact(candidate): candidate for candidate in names}
    if _compact(name) not in known:
        raise InputError(f"there is no model '{name}'. {suggestion(name, known.values())}")
    return known[_compact(name)]


def find_model(name: str, models: Sequence[Model]) -> Model:
    by_name = {model.name: model for model in models}
    return by_name[find_name(name, by_name)]


def _compact(text: str) -> str:
    return "".join(text.split())


def _automatic_name(parameters: dict[str, Parameter]) -> str:
    return "".join(f"{name}({_compact(spec.formula or '')})" for name, spec in parameters.items())


def _sequence(entry: ModelList, histories: Histories | None) -> list[ModelList]:
    from cmrcore.analyses.planning.sequence import sequence_models

    if entry.parameters or entry.name or entry.matrix or histories is None:
        raise InputError("a sequence names its own models, from the data. Give it an entry to itself.")
    return sequence_models(histories)


def _hint(name: str, family: Family) -> str:
    for other in every_family():
        if name in (parameter.name for parameter in other.parameters):
            return f"It needs 'family: {other.name}' with the {other.likelihood} likelihood."
    own = [parameter.name for parameter in family.parameters]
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
    lists = [entry.parameters.get(name, [Parameter()]) for name in defaults]
    if entry.matrix:
        beside = {"interval", "subtract_stratum"}
        if any(specs != [Parameter(**specs[0].model_dump(include=beside))] for specs in lists):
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
        shared = _shared(family, parameters)
        for name, spec in parameters.items():
            with at_key(*keys[name]):
                _check_keys(family, name, spec, shared.get(name))
                parse_formula(spec.formula or defaults[name])
            if not spec.formula and name not in shared:
                parameters[name] = spec.model_copy(update={"formula": defaults[name]})
        yield Model(entry.name or _automatic_name(parameters), family, parameters, keys=keys, npar=entry.npar)


def _shared(family: Family, specs: dict[str, Parameter]) -> dict[str, str]:
    return {each.covers: each.name for each in family.parameters if each.covers and specs[each.name].share}


def _check_keys(family: Family, name: str, spec: Parameter, owner: str | None) -> None:
    own = family.parameter(name)
    for key in PARAMETER_KEYS:
        if getattr(spec, key) and key not in (*own.options, *["share"] * bool(own.covers)):
            raise InputError(f"in the {family.name} family {name} does not take `{key}`. Remove it.")
    if owner and spec != Parameter(fix=spec.fix):
        raise InputError(
            f"`share` on {owner} puts {name} under its formula, so {name} can have only `fix`. Remove one or "
            "the other."
        )
