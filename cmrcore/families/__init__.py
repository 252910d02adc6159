"""The families of models. Nothing outside this package branches on which one it has."""

from cmrcore.design.family import Family
from cmrcore.families.cjs import CJS
from cmrcore.families.popan import POPAN, POPAN_CONDITIONAL
from cmrcore.support.messages import InputError, suggestion

FAMILIES = (CJS, POPAN, POPAN_CONDITIONAL)


def find_family(name: str, likelihood: str | None = None) -> Family:
    forms = {family.likelihood: family for family in FAMILIES if family.name == name.lower()}
    if not forms:
        hint = suggestion(name, dict.fromkeys(family.name for family in FAMILIES))
        raise InputError(f"there is no family '{name}'. {hint}", key=("family",))
    if likelihood is not None and likelihood not in forms:
        hint = suggestion(likelihood, forms)
        raise InputError(f"the family {name} has no likelihood '{likelihood}'. {hint}", key=("likelihood",))
    return forms[likelihood] if likelihood else next(iter(forms.values()))
