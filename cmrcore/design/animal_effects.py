"""Telling a random effect with one animal to a level from the others. It is integrated by quadrature."""

from collections.abc import Mapping

from cmrcore.data.histories import Histories
from cmrcore.formulas.terms import parse_formula
from cmrcore.settings.analysis import ParameterSpec
from cmrcore.support.messages import InputError

DEVIATION = "sigma"  # the parameter under which the standard deviations stand among the coefficients
_EACH_ANIMAL = ("id", "animal")  # unless the data have a variable of that name
_MOST = 2


def animal_effects(histories: Histories, specs: Mapping[str, ParameterSpec]) -> dict[str, str]:
    """By parameter, the name in its `(1 | name)`."""
    found = {
        parameter: term[0].word
        for parameter, spec in specs.items()
        for term in (parse_formula(spec.formula).random if spec.formula else ())
        if len(term) == 1 and term[0].kind == "name" and _tells_animals_apart(histories, term[0].word)
    }
    if len(found) > _MOST:
        raise InputError(f"at most {_MOST} parameters can have a random effect for each animal. Remove one.")
    return found


def _tells_animals_apart(histories: Histories, name: str) -> bool:
    if name not in histories.variables:
        return name in _EACH_ANIMAL
    column = histories.variables[name]
    return bool((histories.counts == 1).all() and column.is_unique and column.notna().all())
