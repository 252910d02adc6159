"""The estimates and the data that a `derive` expression can name, each with all its rows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import DEAD
from cmrcore.design.cells import own_intervals
from cmrcore.design.design import Design
from cmrcore.design.family import SLOT, Parameter
from cmrcore.design.quantities import Quantities
from cmrcore.design.real import real_parameter, real_sources
from cmrcore.design.rows import Rows, grid
from cmrcore.design.variables import Variables
from cmrcore.formulas.evaluation import evaluate
from cmrcore.formulas.syntax import Node, variable
from cmrcore.formulas.values import Factor, as_numbers
from cmrcore.inference.alignment import Kind, Timing
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError, suggestion

_DATA = ("interval", "n", "u")  # unless the user has a variable of that name
# The first and the last period that a value concerns, counted from that of its label.
_MOMENT, _FOLLOWING, _PRECEDING = (0, 0), (0, 1), (-1, 0)


@dataclass(frozen=True)
class Operand:
    source: Quantities | Floats
    rows: Rows
    present: Flags  # the rows that are its own
    timing: Timing
    reach: tuple[int, int] = _MOMENT
    kind: Kind = "estimates"
    is_common: bool = False  # it is the same for every group by its nature


def estimates_of(design: Design, own: Mapping[str, Quantities]) -> dict[str, Quantities | None]:
    """Where each that the family derives stands; None for a parameter."""
    derived = {str(name): part for part in own.values() for name in next(iter(part.labels.values()))}
    return derived | dict.fromkeys(design.cells)


def times_intervals_by_end(design: Design) -> bool:
    return any(each.per_unit_time and not each.trailing for each in design.family.parameters)


def find_operand(
    design: Design,
    estimates: Mapping[str, Quantities | None],
    name: str,
    conditions: tuple[Node, ...],
    used: Collection[str],
) -> Operand:
    variables = design.variables
    if name not in (known := [*estimates, *_DATA, *variables.design, *variables.tables]):
        raise InputError(f"there is no estimate '{name}'. {suggestion(name, known)}")
    if covariates := variables.covariates(conditions):
        raise InputError(f"a condition cannot use the individual covariate '{covariates[0]}'. Use 'predict'.")
    sources = variables.sources(conditions)
    if name in design.cells:
        return _parameter(design, name, sources)
    if derived := estimates.get(name):
        operand = _derived(design, name, derived)
    elif name in variables.design or name in variables.tables:
        operand = _variable(design, name)
    else:
        operand = _intervals(design, used) if name == "interval" else _caught(design, name, SLOT in sources)
    assert operand.rows.parameter
    by_state = bool(operand.rows.parameter.by_slot)
    if not sources <= {"group", "time", *[SLOT] * by_state}:
        raise InputError(f"{name} can be chosen by group{', stratum' * by_state} and time only.")
    clocks = behind(variables, [name for condition in conditions for name in condition.names])
    if operand.timing == Timing.OCCASION and "time" in sources and "session" not in clocks:
        raise InputError(
            f"{name} has a value for each occasion, so `time` counts within each session, as for p. Name "
            f"`session` too: {name}[session == 2] is one session, and {name}[session > 0 & time == 1] the "
            "first occasion of each."
        )
    return operand


def _parameter(design: Design, name: str, sources: frozenset[str]) -> Operand:
    encoder, histories = design.cells[name].encoder, design.variables.histories
    parameter = encoder.predictor.parameter
    rows = grid(
        design.variables,
        design.family,
        parameter,
        real_sources(design, name) | sources,
        np.arange(histories.records),
    )
    timing = Timing.OCCASION if "time" in parameter.by_occasion else Timing.PERIOD
    if parameter.timeless or "time" not in parameter.built_ins:
        timing = Timing.NONE
    reach = _PRECEDING if parameter.first and not parameter.detection else _MOMENT
    reach = _FOLLOWING if parameter.trailing else reach
    return Operand(real_parameter(design, name, rows), rows, np.ones(rows.size, bool), timing, reach)


def _derived(design: Design, name: str, derived: Quantities) -> Operand:
    histories, labels = design.variables.histories, derived.labels
    occasions = np.searchsorted(histories.times, np.nan_to_num(labels["time"], nan=-np.inf))
    states = np.array([*map(histories.symbols.index, labels["stratum"])]) if "stratum" in labels else None
    present, intervals = next(iter(labels.values())) == name, list(range(histories.occasions - 1))
    own = np.unique(occasions[present])
    reach = (
        _FOLLOWING
        if own.tolist() == intervals
        else _PRECEDING
        if (own - 1).tolist() == intervals
        else _MOMENT
    )
    timing = Timing.NONE if np.isnan(labels["time"][present]).all() else Timing.PERIOD
    return Operand(derived, _rows(design, name, labels["group"], occasions, states), present, timing, reach)


def _variable(design: Design, name: str) -> Operand:
    """In a robust design it follows the sessions, unless it depends on both `session` and `time`."""
    variables = design.variables
    sources, made_of = variables.sources([variable(name)]), behind(variables, [name])
    if not sources <= {"group", "time"}:
        raise InputError(f"only a variable of group and time can enter a calculation, unlike '{name}'.")
    timed = not made_of.isdisjoint(["time", "Time"])
    within = design.family.has_sessions and timed and "session" in made_of
    for parameter, cells in design.cells.items() if timed and not within else ():
        predictor = cells.encoder.predictor
        used = behind(variables, [name for node in predictor.nodes for name in node.names])
        if "time" in predictor.parameter.by_occasion and name in used:
            raise InputError(
                f"'{name}' follows the occasions within a session in the formula of {parameter}, but in "
                "a calculation it would follow the sessions. Make it depend on `session`."
            )
    rows = _rows(design, name, *_grid(design, variables.histories.occasions), within=within)
    numbers, timing = as_numbers(evaluate(variable(name), rows)), Timing.OCCASION if within else Timing.PERIOD
    return Operand(numbers, rows, np.ones(rows.size, bool), timing, _MOMENT, "data", "group" not in sources)


def behind(variables: Variables, names: Collection[str]) -> set[str]:
    """These variables, and all that they are made from."""
    found, waiting = set[str](), list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += variables.design[name].names if name in variables.design else ()
            waiting += variables.tables[name].keys if name in variables.tables else ()
    return found


def _intervals(design: Design, used: Collection[str]) -> Operand:
    """Those of the rates that the expression names, since a rate may state its own."""
    histories, by_end = design.variables.histories, times_intervals_by_end(design)
    groups, intervals = _grid(design, histories.occasions - 1)
    rows = _rows(design, "interval", groups, intervals + by_end)
    present = histories.intervals[intervals] > 0  # there is none within a session
    predictors = {name: cells.encoder.predictor for name, cells in design.cells.items()}
    named = [each for name, each in predictors.items() if name in used and each.parameter.per_unit_time]
    stated = [each for each in predictors.values() if each.spec.interval is not None]
    found = [own_intervals(each, rows) for each in named or stated[:1]] or [histories.intervals[intervals]]
    if np.ptp(found, axis=0)[present].any():
        raise InputError("its rates have different intervals. Give the one that is meant under `design`.")
    is_common = not np.ptp(found[0].reshape(-1, histories.occasions - 1), axis=0).any()
    return Operand(
        found[0], rows, present, Timing.PERIOD, _PRECEDING if by_end else _FOLLOWING, "intervals", is_common
    )


def _caught(design: Design, name: str, by_state: bool) -> Operand:
    histories, family = design.variables.histories, design.family
    by_state &= histories.data_type == "multistate" and not family.hides_states
    codes = max(int(histories.codes.max()), len(histories.symbols)) + 1
    counts = np.zeros((len(histories.group_labels), histories.occasions, codes))
    for occasion in range(histories.occasions):
        first = histories.first == occasion
        caught = (first if name == "u" else histories.codes[:, occasion] > 0) & ~(first & histories.injected)
        places = histories.group_index[caught], histories.codes[caught, occasion]
        np.add.at(counts[:, occasion], places, histories.counts[caught])
    if histories.data_type in ("live-dead", "nest"):  # the dead are found, and not caught
        counts[:, :, DEAD] = 0
    counts = counts[:, :, 1 : len(histories.symbols) + 1] if by_state else counts.sum(axis=2)
    groups, occasions, *states = np.indices(counts.shape).reshape(counts.ndim, -1)
    rows = _rows(design, name, groups, occasions, states[0] if by_state else None, family.has_sessions)
    timing = Timing.OCCASION if family.has_sessions else Timing.PERIOD
    return Operand(counts.ravel(), rows, np.ones(rows.size, bool), timing, _MOMENT, "data")


def _grid(design: Design, times: int) -> tuple[Integers, Integers]:
    return np.divmod(np.arange(len(design.variables.histories.group_labels) * times), times)


def _rows(
    design: Design,
    name: str,
    groups: Integers,
    occasions: Integers,
    states: Integers | None = None,
    within: bool = False,
) -> Rows:
    """They know `session`. If they run `within` the sessions, `time` counts there."""
    variables, parameter = design.variables, Parameter(name)
    if clocks := next(
        (each.by_occasion for each in design.family.parameters if "time" in each.by_occasion), {}
    ):
        parameter = replace(parameter, by_occasion=clocks if within else {"session": clocks["session"]})
    if states is not None:
        symbols = variables.histories.symbols
        parameter = replace(parameter, by_slot={"stratum": Factor(np.arange(len(symbols)), symbols)})
    records = np.unique(variables.histories.group_index, return_index=True)[1][groups]
    zeros = np.zeros(len(occasions), np.int64)
    return Rows(variables, records, parameter, occasions, zeros, zeros if states is None else states)
