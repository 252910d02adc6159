"""A model and its data as a job file, in the form that RMark hands to MARK."""

import re
from collections.abc import Iterator
from dataclasses import replace

from cmrcore.data.encounters import unfolded
from cmrcore.data.summaries import file_groups
from cmrcore.design.design import Design
from cmrcore.design.index_matrices import Entry, IndexMatrices, Real, index_matrices
from cmrcore.design.pims import FIXED_SHARES
from cmrcore.design.variables import BUILT_INS
from cmrcore.support.messages import InputError, Note, listing, warning
from cmrformats.histories.count_columns import group_labels
from cmrformats.histories.features import lettered
from cmrformats.histories.inp import wrapped
from cmrformats.histories.mark_syntax import inert
from cmrformats.histories.release import chmatrix
from cmrformats.mark_job.entries import FUNCTIONS
from cmrformats.mark_job.estimate import LINKS, MIRRORED
from cmrformats.mark_job.etypes import etype_of
from cmrformats.mark_job.pims import sheets, within_sessions


def job_text(name: str, design: Design) -> tuple[str, list[Note]]:
    etype, family = etype_of(design.family), design.family
    if design.tracks.histories.injected.any():
        raise InputError("MARK has no injections. Leave those animals out with select.where.")
    by_cohort = [each.name for each in family.parameters if not (each.timeless or within_sessions(each))]
    triangular = by_cohort if etype.triangular else []
    matrices = index_matrices(design, triangular)
    names = _covariate_names(list(matrices.covariates), [*design.tracks.histories.groups, *family.variables])
    legend = [f"/* {short} = {inert(text)} */" for text, short in names.items() if short != text]
    histories = unfolded(matrices.histories(names))
    histories = replace(histories, symbols=lettered(histories.symbols))
    statements = [*_model(_title(name), matrices, names, triangular), "proc stop"]
    header = "".join(map(wrapped, [*legend, "proc title Exported by cmrcore;"]))
    model = "".join(wrapped(f"{text};") for text in statements)
    notes = [*_respellings(name, design), *_other_meanings(matrices)]
    return header + chmatrix(histories, etype.name, family.mixtures) + model, notes


def _respellings(name: str, design: Design) -> Iterator[Note]:
    """A warning of the labels that would have broken the job's syntax."""
    histories = design.tracks.histories
    ids = [] if histories.ids is None else map(str, histories.ids)
    labels = [*group_labels(histories), *map(":".join, design.terms), *ids]
    written = [(name, _title(name)), *((label, inert(label)) for label in labels)]
    written += zip(histories.symbols, lettered(histories.symbols), strict=True)
    if changes := [
        f"{old!r} as {new!r}" for old, new in dict.fromkeys(written) if old.split() != new.split()
    ]:
        yield warning(f"A job needs some labels respelt: {listing(changes)}.")


def _other_meanings(matrices: IndexMatrices) -> Iterator[Note]:
    for members in matrices.sets:
        if any(real.link for real in members) and any(real.value for real in members):
            yield warning(f"{members[0].parameter} {FIXED_SHARES} MARK may fit this job differently.")
            return


def _title(name: str) -> str:
    return inert(name)[:160].replace("{", "(").replace("}", ")")


def _covariate_names(covariates: list[str], reserved: list[str]) -> dict[str, str]:
    """MARK takes names of up to 10 characters, whatever their case."""
    names: dict[str, str] = {}
    taken = {name.lower() for name in (*reserved, *BUILT_INS, *FUNCTIONS)}
    for position, text in enumerate(covariates, start=1):
        usable = re.fullmatch(r"(?ai)(?!x\d|col\d)[a-z]\w{0,9}", text) and text.lower() not in taken
        names[text] = text if usable else f"x{position}"
        taken.add(text.lower())
    return names


def _model(
    title: str, matrices: IndexMatrices, names: dict[str, str], triangular: list[str]
) -> Iterator[str]:
    reals, terms = matrices.reals, matrices.design.terms
    links = [_link(real) for real in reals]
    used = {link for link, real in zip(links, reals, strict=True) if real.link}
    # One link for all would not apply to a count or a rate.
    plain = all(
        matrices.design.family.parameter(real.parameter).probability and not real.place for real in reals
    )
    shared = used.pop() if len(used) == 1 and plain else None
    yield f"proc estimate link={shared or 'Parm-Specific'} NOLOOP varest=2ndPart"
    yield f"model={{ {title} }}"
    if fixed := [f"parm({index})={_number(real.value)}" for real, index in reals.items() if not real.link]:
        yield from [f"fixed={len(fixed)}", *fixed]
    yield from _pims(matrices, triangular)
    yield f"design matrix constraints={len(reals)} covariates={len(terms)}"
    yield from (" ".join(_entry(entry, names) for entry in _signed(real)) for real in reals)
    if not shared:
        yield from [f"links={len(links)}", *links]
    yield from (f"blabel({column})={inert(':'.join(term))}" for column, term in enumerate(terms, start=1))
    yield from (f"rlabel({index})={real.parameter} {index}" for real, index in reals.items())


def _link(real: Real) -> str:
    if real.place:
        return f"mlogit({real.place[0]})"
    if real.link and real.link not in LINKS:
        raise InputError(f"{real.parameter} has the {real.link} link, and a job has only {', '.join(LINKS)}.")
    return LINKS[real.link or "logit"]


def _pims(matrices: IndexMatrices, triangular: list[str]) -> Iterator[str]:
    """In MARK's order: by parameter, then group, then state or session."""
    histories = matrices.design.tracks.histories
    letters = dict(zip(histories.symbols, lettered(histories.symbols), strict=True))
    for parameter in matrices.design.family.parameters:
        form = "Triang" if parameter.name in triangular else "Square"
        form = "STriang" if form == "Triang" and "mixture" in parameter.by_slot else form
        for group, place in enumerate(file_groups(histories)[1].argsort(), start=1):
            for sheet in sheets(parameter, histories.occasions):
                tables = matrices.pims[parameter.name][place][sheet.slots][..., sheet.columns].tolist()
                rows = [row[cohort:] for table in tables for cohort, row in enumerate(table)]
                title = sheet._replace(states=tuple(map(letters.__getitem__, sheet.states))).title(parameter)
                yield f"group={group} {title} rows={len(rows)} cols={len(sheet.columns)} {form}"
                yield from (" ".join(map(str, row)) for row in rows)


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
