"""The real parameters of a model in MARK's terms: one for each row of its design matrix, in that order."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.design.pims import set_totals
from cmrcore.design.quantities import Quantities
from cmrcore.design.real import real_parameter
from cmrcore.design.rows import Rows
from cmrcore.formulas.evaluation import evaluate, parse_expression
from cmrcore.formulas.values import as_numbers
from cmrcore.kernels.links import CODES, FIXED, MLOGIT, from_links
from cmrcore.settings.analysis import Matrix
from cmrcore.support.arrays import Flags, Floats, Integers


def covariate_values(design: Design, chosen: Mapping[str, float]) -> dict[str, float]:
    """Each individual covariate's mean over the animals, unless a value was chosen for it."""
    animal = _animal(design, chosen)
    names = [
        str(name) for name, kind in design.variables.histories.variables.dtypes.items() if kind.kind == "f"
    ]
    return {name: float(as_numbers(animal.lookup(name))[0]) for name in names}


def matrix_reals(design: Design, matrix: Matrix, chosen: Mapping[str, float]) -> tuple[Quantities, Flags]:
    """Also which of them the data bear on. The others are given with the dropped coefficients at 0."""
    numbers = range(1, len(matrix.design) + 1)
    fixed = np.array([matrix.fixed.get(number, np.nan) for number in numbers])
    free = np.isnan(fixed)
    links = np.where(free, [CODES[link] for link in matrix.links], FIXED)
    written = written_rows(design, matrix, chosen) * free[:, None]
    rows = design.basis.internal(written)
    floor, ceiling = _ranges(design, matrix)
    offset = np.where(free, 0, fixed - floor)
    sets = np.unique([matrix.sets.get(number, 0) for number in numbers], return_inverse=True)[1]
    totals = set_totals(matrix, design.family, design.variables.histories.occasions)
    left = np.where(free, [totals.get(matrix.sets.get(number, -1), 1.0) for number in numbers], 1)

    def function(coefficients: Floats, which: Integers) -> Dual:
        values, slopes = from_links(links, rows @ coefficients + offset)
        shared = _shared_out(Dual(values, slopes[:, None] * rows), links == MLOGIT, sets, which)
        return shared * left[which] + floor[which]

    return Quantities({}, np.arange(len(rows)), function, floor, ceiling), design.basis.estimable(written)


def _shared_out(raw: Dual, odds: Flags, sets: Integers, which: Integers) -> Dual:
    """Odds become probabilities within their set of the multinomial logit."""
    if not odds[which].any():
        return raw[which]
    sums = Dual.constant(np.zeros(sets.max() + 1), raw.jacobian.shape[1])
    np.add.at(sums.value, sets[odds], raw.value[odds])
    np.add.at(sums.jacobian, sets[odds], raw.jacobian[odds])
    return raw[which] / (sums[sets[which]] * (1.0 * odds[which]) + 1)


def _animal(design: Design, chosen: Mapping[str, float]) -> Rows:
    at = {name: np.array([value]) for name, value in chosen.items()}
    return Rows(design.variables, np.zeros(1, np.int64), at=at)


def written_rows(design: Design, matrix: Matrix, chosen: Mapping[str, float]) -> Floats:
    animal = _animal(design, chosen)
    entries, texts = pd.factorize(np.array(matrix.design, object).ravel())
    values = np.array([as_numbers(evaluate(parse_expression(text), animal))[0] for text in texts])
    return np.asarray(values[entries].reshape(len(matrix.design), -1))


def _ranges(design: Design, matrix: Matrix) -> tuple[Floats, Floats]:
    """A count that groups share has the floor of the first of them, as in MARK."""
    floor, ceiling = np.zeros(len(matrix.design)), np.ones(len(matrix.design))
    groups = list(design.variables.histories.group_labels)
    for name, pims in matrix.pims.items():
        reals = real_parameter(design, name)
        by_group = dict(zip(reals.labels["group"].tolist(), reals.lower[reals.index], strict=True))
        for group, pim in reversed(pims.items()):
            rows = np.fromiter(_indices(pim), np.int64) - 1
            floor[rows] = by_group.get(groups.index(group), 0) if group in groups else 0
            ceiling[rows] = reals.upper.max(initial=1)
    return floor, ceiling


def _indices(pim: Any) -> Iterator[int]:
    for part in pim.values() if isinstance(pim, dict) else pim:
        yield from [part] if isinstance(part, int) else _indices(part)
