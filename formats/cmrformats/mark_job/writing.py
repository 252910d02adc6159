"""A model and its data as a job file, in the form that RMark hands to MARK."""

import re
from collections.abc import Iterator

from cmrcore.data.summaries import file_groups
from cmrcore.design.design import Design
from cmrcore.design.index_matrices import Entry, IndexMatrices, Real
from cmrcore.design.variables import BUILT_INS
from cmrcore.families import find_family
from cmrcore.support.messages import InputError, Note, listing, warning
from cmrformats.histories.count_columns import group_labels
from cmrformats.histories.inp import wrapped
from cmrformats.histories.mark_syntax import inert
from cmrformats.histories.release import chmatrix
from cmrformats.mark_job.entries import FUNCTIONS
from cmrformats.mark_job.estimate import LINKS, MIRRORED
from cmrformats.mark_job.reading import FAMILIES


def job_text(name: str, matrices: IndexMatrices) -> str:
    design = matrices.design
    etype = _etype(design)
    names = _covariate_names(list(matrices.covariates), design.tracks.histories.groups)
    legend = [f"/* {short} = {inert(text)} */" for text, short in names.items() if short != text]
    histories = matrices.histories(names)
    statements = [*_model(_title(name), matrices, names), "proc stop"]
    header = "".join(map(wrapped, [*legend, "proc title Exported by cmrcore;"]))
    return header + chmatrix(histories, etype) + "".join(wrapped(f"{text};") for text in statements)


def respellings(name: str, matrices: IndexMatrices) -> list[Note]:
    """A warning of the labels that would have broken the job's syntax."""
    histories = matrices.design.tracks.histories
    ids = [] if histories.ids is None else map(str, histories.ids)
    labels = [*group_labels(histories), *map(":".join, matrices.design.terms), *ids]
    written = {name: _title(name)} | {label: inert(label) for label in labels}
    changes = [f"{old!r} as {new!r}" for old, new in written.items() if old.split() != new.split()]
    return [warning(f"A job needs some labels respelt: {listing(changes)}.")] if changes else []


def _title(name: str) -> str:
    return inert(name)[:160].replace("{", "(").replace("}", ")")


def _etype(design: Design) -> str:
    if design.tracks.histories.injected.any():
        raise InputError("MARK has no injections. Leave those animals out with select.where.")
    if not design.terms:
        raise InputError("every parameter is fixed, so MARK would have nothing to estimate.")
    for cells in design.cells.values():
        if cells.encoder.predictor.parameter.never_seen and not cells.free.all():
            raise InputError("a fixed N cannot be exported. Remove its `fix`.")
    for etype, family in FAMILIES.items():
        if design.family is find_family(family, None):
            return etype
    family = f"the {design.family.likelihood} likelihood of {design.family.name}"
    raise InputError(f"MARK does not have {family}. Remove `likelihood`, or export another model.")


def _covariate_names(covariates: list[str], groups: tuple[str, ...]) -> dict[str, str]:
    """MARK takes names of up to 10 characters, whatever their case."""
    names: dict[str, str] = {}
    taken = {name.lower() for name in (*groups, *BUILT_INS, *FUNCTIONS)}
    for position, text in enumerate(covariates, start=1):
        usable = re.fullmatch(r"(?ai)(?!x\d|col\d)[a-z]\w{0,9}", text) and text.lower() not in taken
        names[text] = text if usable else f"x{position}"
        taken.add(text.lower())
    return names


def _model(title: str, matrices: IndexMatrices, names: dict[str, str]) -> Iterator[str]:
    reals, terms = matrices.reals, matrices.design.terms
    links = [_link(real) for real in reals]
    used = {link for link, real in zip(links, reals, strict=True) if real.link}
    shared = used.pop() if len(used) == 1 and not any(real.place for real in reals) else None
    yield f"proc estimate link={shared or 'Parm-Specific'} NOLOOP varest=2ndPart"
    yield f"model={{ {title} }}"
    if fixed := [f"parm({index})={_number(real.value)}" for real, index in reals.items() if not real.link]:
        yield from [f"fixed={len(fixed)}", *fixed]
    yield from _pims(matrices)
    yield f"design matrix constraints={len(reals)} covariates={len(terms)}"
    yield from (" ".join(_entry(entry, names) for entry in _signed(real)) for real in reals)
    if not shared:
        yield from [f"links={len(links)}", *links]
    yield from (f"blabel({column})={inert(':'.join(term))}" for column, term in enumerate(terms, start=1))
    yield from (f"rlabel({index})={real.parameter} {index}" for real, index in reals.items())


def _link(real: Real) -> str:
    if real.place:
        return f"mlogit({real.place[0] + 1})"
    if real.link and real.link not in LINKS:
        raise InputError(f"{real.parameter} has the {real.link} link, and a job has only {', '.join(LINKS)}.")
    return LINKS[real.link or "logit"]


def _pims(matrices: IndexMatrices) -> Iterator[str]:
    shape = "Triang" if matrices.design.family.conditions_on_release else "Square"
    places = file_groups(matrices.design.tracks.histories)[1]
    for parameter, pims in matrices.pims.items():
        for group, row in enumerate(places.argsort(), start=1):
            pim = pims[row]
            yield f"group={group} {parameter} rows={len(pim)} cols={len(pim[0])} {shape}"
            yield from (" ".join(map(str, indices)) for indices in pim)


def _signed(real: Real) -> list[Entry]:
    sign = -1 if real.link in MIRRORED else 1
    return [tuple((sign * value, covariate) for value, covariate in entry) for entry in real.entries]


def _entry(entry: Entry, names: dict[str, str]) -> str:
    if not entry:
        return "0"
    value, covariate = entry[0]
    if covariate is None:
        text = _number(value)
    else:
        text = names[covariate] if value == 1 else f"product({names[covariate]},{_number(value)})"
    return f"add({text},{_entry(entry[1:], names)})" if entry[1:] else text


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")
