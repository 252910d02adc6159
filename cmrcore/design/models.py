"""One model: a family, and a formula or a matrix for each of its parameters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from cmrcore.design.family import Family
from cmrcore.design.predictors import FormulaPredictor, MatrixPredictor, Predictor
from cmrcore.settings.analysis import (
    Matrix,
    ParameterSpec,
)
from cmrcore.support.messages import InputError, Key, suggestion


@dataclass(frozen=True)
class Model:
    name: str
    family: Family
    parameters: dict[str, ParameterSpec]  # every parameter of the family; with its formula, unless a matrix
    matrix: Matrix | None = None
    keys: dict[str, Key] = field(default_factory=dict)  # where each parameter was stated
    npar: int | None = None  # as stated, in place of the count of those identifiable
    starts: int | None = None  # of the search; by default as many as the first climb calls for
    animal_effects: dict[str, str] = field(default_factory=dict)  # by parameter, the name in `(1 | name)`

    @property
    def shared(self) -> dict[str, str]:
        """The parameters that stand under another's formula, and that other."""
        return shared_parameters(self.family, self.parameters)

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

    def _spec(self, name: str) -> ParameterSpec:
        if name not in self.shared:
            return self.parameters[name]
        owner = self.parameters[self.shared[name]]
        return owner.model_copy(update={"fix": owner.fix + self.parameters[name].fix})

    def with_formula(self, parameter: str, formula: str) -> "Model":
        spec = self.parameters[parameter].model_copy(update={"formula": formula, "start": None})
        parameters = self.parameters | {parameter: spec}
        return replace(self, name=automatic_name(parameters), parameters=parameters)


def find_name(name: str, names: Iterable[str]) -> str:
    """Names match whatever their spaces."""
    known = {compact(candidate): candidate for candidate in names}
    if compact(name) not in known:
        raise InputError(f"there is no model '{name}'. {suggestion(name, known.values())}")
    return known[compact(name)]


def find_model(name: str, models: Sequence[Model]) -> Model:
    by_name = {model.name: model for model in models}
    return by_name[find_name(name, by_name)]


def compact(text: str) -> str:
    return "".join(text.split())


def automatic_name(parameters: dict[str, ParameterSpec]) -> str:
    return "".join(f"{name}({compact(spec.formula or '')})" for name, spec in parameters.items())


def shared_parameters(family: Family, specs: dict[str, ParameterSpec]) -> dict[str, str]:
    return {each.covers: each.name for each in family.parameters if each.covers and specs[each.name].share}
