"""A job's coefficients on the scale from which RMark rebuilds the real parameters, where that is not ours.

There a multinomial logit shares out 1 whatever is fixed beside it, and a job's one link holds for rates too.
"""

import numpy as np

from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.design.pims import set_totals
from cmrcore.formulas.evaluation import parse_expression
from cmrcore.inference.matrix_reals import written_rows
from cmrcore.kernels.links import CODES, from_links, to_links
from cmrcore.settings.analysis import Matrix
from cmrcore.support.arrays import Floats


@np.errstate(all="ignore")
def restated(design: Design, matrix: Matrix, reported: Floats, rate_link: str) -> Dual | None:
    """As a function of the reported coefficients. None if on that scale the matrix is another model."""
    written = written_rows(design, matrix, {})
    free = np.array([real not in matrix.fixed for real in range(1, len(written) + 1)])
    rows = written[:, design.basis.kept] * free[:, None]
    shifts = _shifts(design, matrix, Dual(rows @ reported, rows), rate_link)
    used = free & design.basis.estimable(written)
    wanted = np.column_stack([shifts.value, shifts.jacobian])[used]
    if not wanted.any():
        return Dual(reported, np.eye(len(reported)))
    entries = np.array(matrix.design, object)[:, design.basis.kept]
    named = {text for text in set(entries.ravel()) if parse_expression(text).kind != "number"}
    varies = np.isin(entries, list(named))[used]
    if varies[wanted.any(axis=1)].any() or not np.isfinite(wanted).all():
        return None
    steady = ~varies.any(axis=0)
    change = np.zeros((len(reported), wanted.shape[1]))
    change[steady] = np.linalg.lstsq(rows[used][:, steady], wanted, rcond=None)[0]
    if not np.allclose(rows[used] @ change, wanted, rtol=0, atol=1e-8):
        return None
    return Dual(reported + change[:, 0], np.eye(len(reported)) + change[:, 1:])


def _shifts(design: Design, matrix: Matrix, etas: Dual, rate_link: str) -> Dual:
    """What each row's linear predictor must gain to give the same real parameter."""
    shifts = Dual.constant(np.zeros(len(etas.value)), etas.jacobian.shape[1])
    totals = set_totals(matrix, design.family, design.variables.histories.occasions)
    members: dict[int, list[int]] = {number: [] for number, total in totals.items() if total < 1}
    for real, number in matrix.sets.items():
        if number in members and real not in matrix.fixed:
            members[number].append(real - 1)
    for number, rows in members.items():
        total, odds = totals[number], etas[np.array(rows)].exp().sum(0)
        shift = -(odds * (1 - total) + 1).log() + np.log(total)
        shifts.value[rows], shifts.jacobian[rows] = shift.value, shift.jacobian
    rates = np.flatnonzero(np.array(matrix.links) == "log")
    if rate_link != "log" and len(rates):
        values, links = etas[rates].exp(), np.full(len(rates), CODES[rate_link])
        theirs = to_links(links, values.value)
        sign = -1 if rate_link == "loglog" else 1  # MARK's is exp(-exp(-x))
        shift = values.chain(theirs, 1 / from_links(links, theirs)[1]) * sign - etas[rates]
        shifts.value[rates], shifts.jacobian[rates] = shift.value, shift.jacobian
    return shifts
