"""Where the data look as if they meant something other than the models take them to."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmrcore.data.histories import NOT_SAMPLED, Histories, format_number
from cmrcore.data.sessions import Sessions
from cmrcore.design.family import Family
from cmrcore.support.arrays import Flags, Floats, Integers, sums_by
from cmrcore.support.messages import Note, listing, warning

_USUAL_CATCH = 10  # from this many, a catch of none is no chance
_PLACE = (
    r"(?i)(.*[\W_]|study)?(site|plot|grid|area|place|location|locality|region|station|transect|colony"
    r"|population|island|wood|beach|cave|roost|pond|lake|wetland|stream|river|reach)[\W_]?(id|no|name|code)?"
)
_MOST_PLACES = 50
_FIRST_LOOK = 2_000  # records, which settle most studies
_FEWEST_VALUES = 10  # a covariate with fewer may be a code or a dose


class _Gap(NamedTuple):
    """Occasions on which a part of the study caught nothing."""

    where: str
    labels: dict[str, str]  # that its rows of `real` have
    occasions: Integers


def unsampled_occasions(histories: Histories, family: Family, real: pd.DataFrame) -> Iterator[Note]:
    """Zeros say that animals were sought and missed, which drags down any capture rate that covers them."""
    if histories.data_type not in ("live", "multistate") or family.hides_states:
        return
    for gap in _gaps(histories, family):
        if models := _expecting_captures(histories, gap, real):
            yield warning(
                f"Nothing was caught{gap.where} on occasion {listing(gap.occasions + 1)}, but captures are "
                f"expected there by {listing(models, 3)}. If there was no sampling, the estimates are "
                "biased: write dots in the histories, or `fix` the capture probability at 0 there."
            )


def _gaps(histories: Histories, family: Family) -> Iterator[_Gap]:
    """Of the whole study; and besides those, of each group, place or state."""
    everywhere = _blanks(histories, family, np.zeros(histories.records, np.int64), 1)[0]
    if everywhere.any():
        yield _Gap("", {}, np.flatnonzero(everywhere))
    for name, labels, index in _parts(histories):
        for label, blank in zip(labels, _blanks(histories, family, index, len(labels)), strict=True):
            if len(occasions := np.flatnonzero(blank & ~everywhere)):
                yield _Gap(f" in {name} {label}", {name: label} if name == "group" else {}, occasions)
    for code, state in enumerate(histories.symbols if histories.data_type == "multistate" else (), start=1):
        again = (histories.codes == code) & (histories.first[:, None] < np.arange(histories.occasions))
        blank = _amid_catches(histories.counts @ again) & ~(histories.codes == code).any(axis=0)
        if len(occasions := np.flatnonzero((blank & ~everywhere)[1:]) + 1):
            yield _Gap(f" in state {state}", {"stratum": state}, occasions)


def _parts(histories: Histories) -> Iterator[tuple[str, list[str], Integers]]:
    if len(histories.group_labels) > 1:
        yield "group", histories.group_labels, histories.group_index
    for name in map(str, histories.variables):
        if name not in histories.groups and re.fullmatch(_PLACE, name) and histories.data_type == "live":
            index, places = pd.factorize(histories.variables[name], use_na_sentinel=False)
            if 1 < len(places) <= _MOST_PLACES:
                yield name, [each if isinstance(each, str) else format_number(each) for each in places], index


def _blanks(histories: Histories, family: Family, index: Integers, parts: int) -> Flags:
    """Part x occasion. Where animals count from their release, only recaptures show the effort."""
    occasions = np.arange(histories.occasions)
    some = slice(None, None, histories.records // _FIRST_LOOK + 1)
    members = np.arange(parts)[:, None] == index[some]
    blank: Flags = members.astype(float) @ (histories.codes[some] != 0).astype(float) == 0
    for part in np.flatnonzero(blank.any(axis=1)):
        own = np.flatnonzero(index == part)
        codes, counts, first = histories.codes[own], histories.counts[own], histories.first[own]
        catch = np.einsum("i,ij->j", counts, codes > 0)
        blank[part] = (catch == 0) & ~(codes == NOT_SAMPLED).any(axis=0)
        if not family.samples_population:
            blank[part] &= catch.cumsum() > 0
            catch -= sums_by(first[first >= 0], counts[first >= 0], len(occasions))
        blank[part] &= _amid_catches(catch)
    return blank


def _amid_catches(catch: Floats) -> Flags:
    """Whether the nearest catches before and after, as far as there are any, are both large."""
    catches = pd.Series(catch).where(catch > 1e-6)
    return np.asarray(np.fmin(catches.ffill(), catches.bfill()) >= _USUAL_CATCH)


def _expecting_captures(histories: Histories, gap: _Gap, real: pd.DataFrame) -> list[str]:
    rows = real[(real["parameter"] == "p") & (real["status"] != "confounded") & (real["estimate"] > 0.01)]
    for name, label in gap.labels.items():
        rows = rows[rows[name] == label]
    times = pd.DataFrame({"time": histories.times})
    if "session" in rows:
        within = Sessions.joined_by_zeros(histories).within + 1.0
        times = pd.DataFrame({"session": histories.times, "time": within})
    return list(rows.merge(times.iloc[gap.occasions])["model"].unique())


def missing_singles(histories: Histories) -> Iterator[Note]:
    """Where many animals are caught twice, some are caught once."""
    if histories.data_type not in ("live", "multistate") or (histories.captures == 1).any():
        return
    if (twice := histories.counts @ (histories.captures == 2)) >= _USUAL_CATCH:
        yield warning(
            f"No animal was caught only once, though {format_number(twice)} were caught twice. If those "
            "never seen again were left out, survival is too high and abundance too low: put them back."
        )


def stray_values(histories: Histories, covariates: list[str]) -> Iterator[Note]:
    """One value that lies further from the rest than they spread, as does -999 for a missing mass."""
    for name in covariates:
        if name not in histories.variables or histories.variables[name].dtype.kind != "f":
            continue
        values = histories.variables[name].to_numpy()
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        middle = (low + high) / 2
        for stray, is_near in ((low, values <= middle), (high, values >= middle)):
            is_stray = values == stray
            if np.array_equal(is_near, is_stray) and len(np.unique(values[~is_near])) >= _FEWEST_VALUES:
                rest = values[~is_stray]
                said = (
                    f"'{name}' is {format_number(stray)} here and in {is_stray.sum() - 1:,} more, but "
                    f"otherwise from {np.nanmin(rest):g} to {np.nanmax(rest):g}. It is used as it stands. If "
                    "it means missing, or is a slip, correct it or leave those animals out with select.where."
                )
                yield warning(str(histories.refusal(int(is_stray.argmax()), said)))
