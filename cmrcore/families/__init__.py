"""The registry of families. Each is imported when it is first asked for."""

from collections.abc import Iterator
from pkgutil import resolve_name

from cmrcore.data.histories import DataType
from cmrcore.design.family import Etype, Family
from cmrcore.settings.analysis import FAMILY_KEYS, Analysis
from cmrcore.support.messages import InputError, listing, suggestion

# Each name leads to a family, or to a tuple of its forms, of which the first is the default.
FAMILIES = {
    "cjs": "cmrcore.families.cjs:CJS",
    "popan": "cmrcore.families.popan_covariates:FORMS",
    "closed": "cmrcore.families.closed:CLOSED",
    "huggins": "cmrcore.families.closed:HUGGINS",
    "robust": "cmrcore.families.robust:ROBUST",
    "robust-huggins": "cmrcore.families.robust:ROBUST_HUGGINS",
    "multistate": "cmrcore.families.multistate:MULTISTATE",
    "multievent": "cmrcore.families.multievent:MULTIEVENT",
    "pradel-recruitment": "cmrcore.families.pradel:RECRUITMENT",
    "pradel-lambda": "cmrcore.families.pradel:LAMBDA",
    "pradel-seniority": "cmrcore.families.pradel:SENIORITY",
    "link-barker": "cmrcore.families.pradel:LINK_BARKER",
    "known-fate": "cmrcore.families.deaths.known_fate:KNOWN_FATE",
    "recovery": "cmrcore.families.deaths.recovery:RECOVERY",
    "brownie": "cmrcore.families.deaths.recovery:BROWNIE",
    "burnham": "cmrcore.families.deaths.burnham:BURNHAM",
    "nest": "cmrcore.families.deaths.nest:NEST",
}


def find_family(name: str, likelihood: str | None = None) -> Family:
    if name.lower() not in FAMILIES:
        raise InputError(f"there is no family '{name}'. {suggestion(name, FAMILIES)}", key=("family",))
    forms = {family.likelihood: family for family in forms_of(name.lower())}
    if likelihood is not None and likelihood not in forms:
        hint = suggestion(likelihood, forms)
        raise InputError(f"the family {name} has no likelihood '{likelihood}'. {hint}", key=("likelihood",))
    return forms[likelihood] if likelihood else next(iter(forms.values()))


def family_of(analysis: Analysis) -> Family:
    family = find_family(analysis.family, analysis.likelihood)
    for key in FAMILY_KEYS:
        if getattr(analysis, key) and key not in family.options:
            takers = dict.fromkeys(other.name for other in every_family() if key in other.options)
            message = f"the {family.name} family does not take `{key}`, which is for {listing(takers)}."
            raise InputError(f"{message} Remove it, or change the family.", key=(key,))
    family = family.configured(analysis)
    return family.mixed(analysis.mixtures) if analysis.mixtures else family


def every_family() -> Iterator[Family]:
    """Every form of every family, in the order of the registry."""
    for name in FAMILIES:
        yield from forms_of(name)


def etype_called(word: str) -> tuple[Etype, Family] | None:
    """MARK's data type of this name, in any letter case. No family after its own is imported."""
    pairs = ((etype, family) for family in every_family() for etype in family.etypes)
    return next((pair for pair in pairs if pair[0].name.lower() == word.lower()), None)


def families_for(data_type: DataType, sessions: bool) -> list[Family]:
    """The default form of each family that takes such data."""
    defaults = (forms_of(name)[0] for name in FAMILIES)
    return [family for family in defaults if (family.data_type, family.has_sessions) == (data_type, sessions)]


def forms_of(name: str) -> tuple[Family, ...]:
    found = resolve_name(FAMILIES[name])
    return found if isinstance(found, tuple) else (found,)
