"""Tables that show what was read: the groups, the totals at each occasion, and the m-arrays."""

import numpy as np
import pandas as pd

from cmrcore.data.encounters import unfolded
from cmrcore.data.histories import Histories, tidy_times
from cmrcore.data.summaries import Fates, Totals, fates, file_groups, m_arrays, moves, totals
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.tables import Schema, make_table

_GROUPS: Schema = {
    "position": int,
    "group": str,
    "animals": float,
    "losses": float,
    "injections": float,
    "occasions": int,
    "never_seen": float,
}
_OCCASIONS: Schema = {"group": str, "occasion": int, "time": float, **dict.fromkeys(Totals._fields, float)}
_MARRAY: Schema = {"group": str, "time": float, "released": float, "recaptured": float, "animals": float}
_MOVES: Schema = {"group": str, "stratum": str, "tostratum": str, "animals": float}
_FATES: Schema = {"group": str, "time": float, **dict.fromkeys(Fates._fields, float)}


def inspection_tables(histories: Histories) -> dict[str, pd.DataFrame]:
    """`groups`, `occasions` and `marray`, and what the type of data adds. Groups are in the file's order."""
    histories = unfolded(histories)
    groups, places = file_groups(histories)
    labels = [".".join(levels) for levels in groups]
    order = np.argsort(places)
    present = [labels[place] for place in places[order]]
    tables = {"groups": _groups(histories, labels, places[histories.group_index])}
    if histories.data_type != "nest":
        recaptures = m_arrays(histories)[order]
        total = Totals(*(values[order] for values in totals(histories)))
        tables["occasions"] = _occasions(present, histories.times, total)
        tables["marray"] = _marray(present, histories.times, total, recaptures)
    if histories.data_type == "multistate":
        tables["moves"] = _moves(present, histories.symbols, moves(histories)[order])
    if histories.data_type in ("live-dead", "nest"):
        tables["fates"] = _fates(present, histories, [values[order] for values in fates(histories)])
    return tables


def _groups(histories: Histories, labels: list[str], place: Integers) -> pd.DataFrame:
    seen = histories.first >= 0
    kinds = {
        "animals": seen,
        "losses": seen & histories.lost,
        "injections": seen & histories.injected,
        "never_seen": ~seen,
    }
    counted = {name: np.bincount(place, histories.counts * rows, len(labels)) for name, rows in kinds.items()}
    described = {
        "position": range(1, len(labels) + 1),
        "group": labels,
        "occasions": [histories.occasions] * len(labels),
    }
    return make_table(_GROUPS, described | counted)


def _occasions(labels: list[str], times: Floats, total: Totals) -> pd.DataFrame:
    group, occasion = np.indices(total.n.shape).reshape(2, -1)
    keys = {"group": np.array(labels, object)[group], "occasion": occasion + 1, "time": times[occasion]}
    return make_table(_OCCASIONS, keys | {name: values.ravel() for name, values in total._asdict().items()})


def _marray(labels: list[str], times: Floats, total: Totals, recaptures: Floats) -> pd.DataFrame:
    """One row for each cell. The animals never caught again have no `recaptured` time."""
    cells = np.concatenate([recaptures, (total.R - total.r)[:, :, None]], axis=2)
    upper = np.triu(np.ones((len(times) - 1, len(times) + 1), bool), 1)
    group, release, recapture = np.nonzero(np.broadcast_to(upper, (len(labels), *upper.shape)))
    columns = {
        "group": np.array(labels, object)[group],
        "time": times[release],
        "released": total.R[group, release],
        "recaptured": np.append(times, np.nan)[recapture],
        "animals": cells[group, release, recapture],
    }
    return make_table(_MARRAY, columns)


def _moves(labels: list[str], symbols: tuple[str, ...], counts: Floats) -> pd.DataFrame:
    group, before, after = np.indices(counts.shape).reshape(3, -1)
    states = np.array(symbols, object)
    keys = {"group": np.array(labels, object)[group], "stratum": states[before], "tostratum": states[after]}
    return make_table(_MOVES, keys | {"animals": counts.ravel()})


def _fates(labels: list[str], histories: Histories, counts: list[Floats]) -> pd.DataFrame:
    group, occasion = np.indices(counts[0].shape).reshape(2, -1)
    times = tidy_times(histories.begin_time + np.append(0.0, histories.stated_intervals.cumsum()))
    keys = {"group": np.array(labels, object)[group], "time": times[occasion]}
    return make_table(_FATES, keys | dict(zip(Fates._fields, map(np.ravel, counts), strict=True)))
