"""POPAN's full likelihood where rates depend on individual covariates, which the animals never seen lack.

It is the conditional likelihood, times a binomial for the n seen of each group's N. Taking the covariates of
the animals seen to be distributed as they were observed, the chance of being seen is n / H, where H sums
1 / P(seen) over them. If no covariate has any effect, this is the full likelihood exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import Histories
from cmrcore.design.design import Design, Expansion, total
from cmrcore.design.dual import Dual
from cmrcore.families.popan import CONDITIONAL, FULL, Population, SuperPopulation, populations
from cmrcore.kernels.cjs import recaptures
from cmrcore.kernels.layout import UNMARKED, Layout
from cmrcore.kernels.links import LOG
from cmrcore.kernels.popan import N, first_captures
from cmrcore.support.arrays import Floats, sums_by
from cmrcore.support.messages import warning

_OUR_OWN = warning(
    "The animals never seen have no covariates, so each animal seen stands for 1 / P(seen) like it. This "
    "likelihood can be compared with the full one, but it has not been checked against MARK's."
)


@dataclass
class _Groups:
    design: Design
    coefficients: Floats

    def __post_init__(self) -> None:
        tracks = self.design.tracks
        parts = [part.first_captures.sum(1) for part in populations(self.design, self.coefficients)]
        self.chance = Dual.concatenate(parts)  # of being seen, by track
        self.seen = tracks.caught_by_group
        self.members = 1.0 * (tracks.group == np.arange(len(self.seen))[:, None])
        self.stood_for = (tracks.caught / self.chance).combine(self.members)  # H
        self.examples = self.members.argmax(axis=1)
        self.never_seen = self.design.rates("N", self.coefficients, self.examples)[:, 0, 0]

    def binomial(self) -> Expansion:
        from scipy.special import digamma, gammaln, polygamma, xlog1py

        n, h, f0 = self.seen, self.stood_for.value, self.never_seen.value
        value = gammaln(n + f0 + 1) - gammaln(f0 + 1) + n * np.log(n / h) + xlog1py(f0, -n / h)
        by_f0 = digamma(n + f0 + 1) - digamma(f0 + 1) + np.log1p(-n / h)
        by_h = f0 / (h - n) - (n + f0) / h
        dh, df0 = self.stood_for.jacobian, self.never_seen.jacobian
        # Under the log link f0 is as curved as it is steep.
        layout = self.design.layout
        logged = layout.cell_link[layout.cells[layout.track_class[self.examples], N, 0, 0]] == LOG
        bend = polygamma(1, n + f0 + 1) - polygamma(1, f0 + 1) + np.where(logged & (f0 > 0), by_f0 / f0, 0)
        cross = dh.T * (1 / (h - n) - 1 / h) @ df0
        hessian = df0.T * bend @ df0 + cross + cross.T + dh.T * ((n + f0) / h**2 - f0 / (h - n) ** 2) @ dh
        return Expansion(value.sum(), by_h @ dh + by_f0 @ df0, hessian + self._curvature_of_h(by_h))

    def _curvature_of_h(self, by_group: Floats) -> Floats:
        """The kernel has the Hessian of ln P(seen): that is all that conditioning on being seen adds."""
        design, slopes = self.design, self.chance.log().jacobian
        each = by_group[design.tracks.group] / self.chance.value
        hessian: Floats = slopes.T * (each * design.tracks.caught) @ slopes
        for sign in (1, -1):
            weights = np.maximum(sign * each, 0).repeat(np.diff(design.layout.track_spells))
            layout = design.layout._replace(spell_count=design.layout.spell_count * weights)
            given_seen, plain = (
                total(form, [first_captures], self.coefficients, 0.0, design.jobs).hessian
                for form in (_without_size(layout), _with_none_unseen(layout))
            )
            hessian += sign * (given_seen - plain)
        return hessian


def _without_size(layout: Layout) -> Layout:
    return layout._replace(cells=np.ascontiguousarray(layout.cells[:, :N]))


def _with_none_unseen(layout: Layout) -> Layout:
    cells = layout.cells.copy()
    cells[:, N] = 0  # the cell that is fixed at 0
    return layout._replace(cells=cells)


def _log_orderings(design: Design) -> float:
    """Of each group's first captures on each occasion."""
    from scipy.special import gammaln

    layout, occasions = design.layout, design.tracks.histories.occasions
    place = design.tracks.group.repeat(np.diff(layout.track_spells)) * occasions + layout.spell_capture
    return float(gammaln(sums_by(place, layout.spell_count * (layout.spell_release == UNMARKED)) + 1).sum())


@dataclass(frozen=True, eq=False)
class UnequalPopulation(SuperPopulation):
    def conform(self, histories: Histories) -> Histories:
        return super().conform(histories).with_notes(_OUR_OWN)

    @np.errstate(all="ignore")
    def log_likelihood(self, design: Design, coefficients: Floats, barrier: float) -> Expansion:
        kernels = [recaptures, first_captures]
        found = total(_without_size(design.layout), kernels, coefficients, barrier, design.jobs)
        if not np.isfinite(found.value):
            return found
        found = found.plus(_Groups(design, coefficients).binomial())
        return found._replace(value=found.value - _log_orderings(design))

    def populations(self, design: Design, coefficients: Floats) -> Iterator[Population]:
        """A group's N is shared among its animals, in proportion to how many each stands for."""
        groups = _Groups(design, coefficients)
        scale = (groups.never_seen + groups.seen) / groups.stood_for
        for part in populations(design, coefficients):
            part.size = scale[design.tracks.group[part.tracks]] * part.seen / groups.chance[part.tracks]
            yield part


EMPIRICAL = replace(
    UnequalPopulation(**vars(FULL)),
    likelihood="empirical",
    etypes=(),
    parameters=tuple(
        each if each.never_seen else replace(each, no_covariates="") for each in FULL.parameters
    ),
)
FORMS = FULL, CONDITIONAL, EMPIRICAL
