"""MARK's data types. Each family declares its own; here is what sets them apart in a job."""

from typing import Any

from cmrcore.design.family import Family
from cmrcore.families import every_family, forms_of
from cmrcore.support import limits
from cmrcore.support.messages import InputError, listing

# One p for each class serves every occasion of a session, and recaptures too.
STEADY_CAPTURE = ("HetClosed", "HugHet", "RDHet", "RDHHet")
MIXED = (*STEADY_CAPTURE, "CJSMixture", "FullHet", "HugFullHet", "RDFullHet", "RDHFHet")
# Survival has a row for each cohort.
TRIANGULAR = (
    *("Live", "CJSMixture", "Multistrata", "Dead", "Brownie", "Both"),
    *("Robust", "RDHet", "RDFullHet", "RDHuggins", "RDHHet", "RDHFHet"),
)


def find_etype(word: str) -> tuple[str, Family]:
    """In MARK's spelling, and with its family."""
    known = []
    for family in every_family():
        for etype in family.etypes:
            if etype.lower() == word.lower():
                return etype, family
            known.append(etype)
    names = listing(dict.fromkeys(known), len(known))
    raise InputError(f"the data type {word[:40]} cannot be fitted. Those that can are {names}.")


def analysis_keys(word: str, mixtures: int | None = None) -> dict[str, Any]:
    """MARK's own windows write `mixtures` for every data type, so it counts only in those that have any."""
    etype, family = find_etype(word)
    if etype not in MIXED:
        return {"family": family.name}
    if mixtures is not None and not 2 <= mixtures <= limits.MIXTURES:
        raise InputError(f"{etype} needs from 2 to {limits.MIXTURES} mixtures, not {mixtures}.")
    return {"family": family.name, "mixtures": mixtures or 2}


def etype_of(family: Family) -> str:
    mixed = bool(family.mixtures)
    for etype in family.etypes:
        if (etype in MIXED) == mixed and etype not in STEADY_CAPTURE:
            return etype
    if family.etypes:
        raise InputError(f"{family.name} with mixtures cannot be written as a job. Remove `mixtures`.")
    if any(form.etypes for form in forms_of(family.name)):
        form = f"the {family.likelihood} likelihood of {family.name}"
        raise InputError(f"MARK does not have {form}. Remove `likelihood`.")
    raise InputError(f"a job cannot hold a {family.name} model. `cmr convert` writes the data alone.")
