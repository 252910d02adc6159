"""From MARK's data types to the families that declare them, and back."""

from typing import Any

from cmrcore.design.family import Etype, Family
from cmrcore.families import etype_called, every_family, forms_of
from cmrcore.support import limits
from cmrcore.support.messages import InputError


def find_etype(word: str) -> tuple[Etype, Family]:
    if found := etype_called(word):
        return found
    names = [etype.name for family in every_family() for etype in family.etypes]
    raise InputError(f"the data type {word[:40]} cannot be fitted. Those that can are {', '.join(names)}.")


def analysis_keys(etype: Etype, family: Family, mixtures: int | None) -> dict[str, Any]:
    """MARK's own windows write `mixtures` for every data type, so it counts only in those that have any."""
    if not etype.mixed:
        return {"family": family.name}
    if mixtures is not None and not 2 <= mixtures <= limits.MIXTURES:
        raise InputError(f"{etype.name} needs from 2 to {limits.MIXTURES} mixtures, not {mixtures}.")
    return {"family": family.name, "mixtures": mixtures or 2}


def etype_of(family: Family) -> Etype:
    for etype in family.etypes:
        if etype.mixed == bool(family.mixtures) and not etype.steady_capture:
            return etype
    if family.etypes:
        raise InputError(f"{family.name} with mixtures cannot be written as a job. Remove `mixtures`.")
    if any(form.etypes for form in forms_of(family.name)):
        form = f"the {family.likelihood} likelihood of {family.name}"
        raise InputError(f"MARK does not have {form}. Remove `likelihood`.")
    raise InputError(f"a job cannot hold a {family.name} model. `cmr convert` writes the data alone.")
