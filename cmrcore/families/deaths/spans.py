"""Survival over many intervals: the product of S at mean covariates."""

from collections.abc import Mapping, Sequence

import numpy as np

from cmrcore.design.cells import own_intervals
from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.design.quantities import Quantities, join
from cmrcore.design.real import real_parameter
from cmrcore.design.rows import Rows
from cmrcore.formulas.values import Column
from cmrcore.support.arrays import Floats, Integers, distinct_rows


def overall_survival(design: Design) -> list[Quantities]:
    """Through the whole study, for the groups in which that has one meaning."""
    records, occasions = representatives(design), design.family.parameter("S").occasions
    if not len(records):
        return []
    span = occasions(design.tracks.histories.occasions)
    rows = survival_rows(design, records.repeat(len(span)), np.tile(span, len(records)))
    owners = np.arange(len(records)).repeat(len(span))
    return [products(design, "S_overall", records, np.full(len(records), np.nan), [(rows, owners, {})])]


def representatives(design: Design) -> Integers:
    """A record of each group. If S depends on age or cohort, it is of the first occasion and the only age."""
    histories, ages = design.tracks.histories, design.variables.initial_ages
    records, sources = design.tracks.class_record, design.cells["S"].encoder.sources
    if sources & {"age", "cohort"}:
        records = records[histories.first[records] == 0]
    groups, first = np.unique(histories.group_index[records], return_index=True)
    if "age" in sources and ages is not None:
        own = [ages[records[histories.group_index[records] == group]] for group in groups]
        first = first[np.array([np.ptp(each) == 0 for each in own], bool)]
    return records[first]


def survival_rows(design: Design, records: Integers, occasions: Integers) -> Rows:
    zeros = np.zeros(len(records), np.int64)
    return Rows(design.variables, records, design.family.parameter("S"), occasions, zeros, zeros)


def products(
    design: Design,
    name: str,
    records: Integers,
    times: Floats,
    steps: Sequence[tuple[Rows, Integers, Mapping[str, Column]]],
) -> Quantities:
    """One for each record and time. A step is some rows of S, the product of each, and variables to set."""
    rates = join([real_parameter(design, "S", rows, at) for rows, _, at in steps])
    predictor = design.cells["S"].encoder.predictor
    powers = np.zeros((len(records), len(rates)))
    lengths = np.concatenate([own_intervals(predictor, rows) for rows, _, _ in steps])
    np.add.at(powers, (np.concatenate([product for _, product, _ in steps]), rates.index), lengths)
    index, first = distinct_rows(list(powers.T), len(records))
    powers = powers[first]

    def function(coefficients: Floats, which: Integers) -> Dual:
        survival = rates(coefficients)
        unknown = np.isnan(survival.value)
        known = Dual(np.fmax(survival.value, 1e-300), np.nan_to_num(survival.jacobian))
        return known.log().combine(powers[which]).exp() * np.where(powers[which] @ unknown, np.nan, 1)

    groups = design.tracks.histories.group_index[records]
    labels = {"quantity": np.full(len(records), name, object), "group": groups, "time": times}
    return Quantities(labels, index, function, np.zeros(len(first)), np.ones(len(first)))
