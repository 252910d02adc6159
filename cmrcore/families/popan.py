"""POPAN: a super-population that enters over time (Schwarz and Arnason 1996), and so abundance."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cmrcore.data.histories import SEEN, Histories
from cmrcore.data.misses import check_common_dots, check_misses_before_marking
from cmrcore.design.design import Design, Expansion
from cmrcore.design.dual import Dual
from cmrcore.design.family import SHARED_LINKS, Codes, Entries, Etype, Guess, Parameter, Rates
from cmrcore.design.quantities import Quantities
from cmrcore.design.tracks import Tracks
from cmrcore.families.cjs import CAPTURE, CJS, SURVIVAL, Recaptures, rough_rates
from cmrcore.kernels.cjs import recaptures
from cmrcore.kernels.links import MLOGIT
from cmrcore.kernels.popan import PENT, first_captures
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import InputError


@dataclass
class Population:
    """The populations behind some tracks. Arrays are track x occasion."""

    design: Design
    coefficients: Floats
    tracks: Integers
    seen: Floats

    def rates(self, parameter: str) -> Dual:
        return self.design.rates(parameter, self.coefficients, self.tracks)

    @cached_property
    def survival(self) -> Dual:
        return self.rates("Phi")

    @cached_property
    def entry(self) -> Dual:
        layout = self.design.layout
        multinomial = layout.cell_link[layout.cells[layout.track_class[self.tracks], PENT, 1:, 0]] == MLOGIT
        raw = self.rates("pent")[:, 1:, 0]
        direct, odds = raw * ~multinomial, raw * multinomial
        first = ((1 - direct.sum(1)) / (1 + odds.sum(1)))[:, None]
        return Dual.concatenate([first, direct + odds * first], axis=1)

    @cached_property
    def first_captures(self) -> Dual:
        capture = self.rates("p")[:, :, 0]
        stays = (1 - capture) * self.survival[:, :, 0]
        return _accumulated(self.entry, stays) * capture

    @cached_property
    def size(self) -> Dual:
        if "N" in self.design.cells:
            return self.rates("N")[:, 0, 0] + self.seen
        return self.seen / self.first_captures.sum(1)

    @cached_property
    def derived(self) -> Dual:
        """Abundance, net entries, gross entries and the gross total, side by side."""
        entries = self.entry * self.size[:, None]
        unmarked, released = self.survival[:, :-1, 0], self.survival[:, :-1, -1]
        caught, added = (counts[self.tracks, :-1] for counts in self.design.tracks.captures_and_additions)
        # Those just released are carried by their own survival, which differs if it depends on td.
        handled = released * (caught + added) - unmarked * caught
        arrivals = Dual.concatenate([entries[:, :1], entries[:, 1:] + handled], axis=1)
        gross = entries[:, 1:] * _gross_per_net(unmarked)
        total = (entries[:, 0] + gross.sum(1))[:, None]
        return Dual.concatenate([_accumulated(arrivals, unmarked), entries[:, 1:], gross, total], axis=1)


def _accumulated(arrivals: Dual, stays: Dual) -> Dual:
    """x[0] = arrivals[0], and x[j + 1] = x[j] stays[j] + arrivals[j + 1]."""
    value, jacobian = arrivals.value.copy(), arrivals.jacobian.copy()
    for j in range(value.shape[1] - 1):
        value[:, j + 1] += value[:, j] * stays.value[:, j]
        jacobian[:, j + 1] += (
            jacobian[:, j] * stays.value[:, j, None] + value[:, j, None] * stays.jacobian[:, j]
        )
    return Dual(value, jacobian)


def _gross_per_net(survival: Dual) -> Dual:
    """ln S / (S - 1), for animals that enter evenly over the interval."""
    loss = 1 - survival.value
    small = loss < 1e-5
    ratio = np.where(small, 1 + loss / 2 + loss**2 / 3, -np.log(survival.value) / loss)
    return survival.chain(ratio, np.where(small, -0.5 - 2 * loss / 3, (ratio - 1 / survival.value) / loss))


def populations(design: Design, coefficients: Floats) -> Iterator[Population]:
    """In batches, to bound the memory of their Jacobians."""
    batch = max(1, 1_000_000 // (design.tracks.histories.occasions * (len(coefficients) + 1)))
    for first in range(0, len(design.tracks), batch):
        tracks = np.arange(first, min(first + batch, len(design.tracks)))
        yield Population(design, coefficients, tracks, design.tracks.caught[tracks])


@np.errstate(all="ignore")
def _first_capture_shares(design: Design, coefficients: Floats) -> Floats:
    firsts = np.concatenate([part.first_captures.value for part in populations(design, coefficients)])
    return np.asarray(np.nan_to_num(firsts / firsts.sum(1, keepdims=True)))


def _group_totals(design: Design, coefficients: Floats, of: Callable[[Population], Dual]) -> Dual:
    assert isinstance(design.family, SuperPopulation)
    groups = np.arange(len(design.tracks.histories.group_labels))[:, None]
    parts = [
        of(population).combine(1.0 * (design.tracks.group[population.tracks] == groups))
        for population in design.family.populations(design, coefficients)
    ]
    return Dual.stack(parts).sum()


def _sampling_covariance(design: Design, of: Callable[[Population], Dual], coefficients: Floats) -> Floats:
    """Horvitz and Thompson's: each animal seen stands for 1 / P(seen), and might not have been seen."""
    from scipy.linalg import block_diag

    blocks = [0.0] * len(design.tracks.histories.group_labels)
    for population in populations(design, coefficients):
        each = of(replace(population, seen=population.seen + 1)).value - of(population).value
        weights = population.seen * (1 - population.first_captures.value.sum(1))
        for group in range(len(blocks)):
            blocks[group] += each.T * (weights * (design.tracks.group[population.tracks] == group)) @ each
    return np.asarray(block_diag(*blocks))


def _by_group(
    design: Design, of: Callable[[Population], Dual], key: str, times: dict[str, Floats], floor: Floats
) -> Quantities:
    """`times` names the columns that `of` gives, in their order."""
    names, moments = np.repeat(list(times), [*map(len, times.values())]), np.concatenate([*times.values()])
    groups, width = len(floor), len(names)
    labels = {key: np.tile(names, groups), "group": np.arange(groups).repeat(width)}
    return Quantities(
        labels | {"time": np.tile(moments, groups)},
        np.arange(groups * width),
        lambda coefficients, which: _group_totals(design, coefficients, of)[np.divmod(which, width)],
        floor.repeat(width),
        np.full(groups * width, np.inf),
        None if "N" in design.cells else partial(_sampling_covariance, design, of),
    )


@dataclass(frozen=True, eq=False)
class SuperPopulation(Recaptures):
    def conform(self, histories: Histories) -> Histories:
        check_misses_before_marking(histories)
        if self.counts_unseen:
            check_common_dots(histories, "State 'likelihood: conditional', or split the group.")
        return super().conform(histories)

    def log_likelihood(self, design: Design, coefficients: Floats, barrier: float) -> Expansion:
        return design.total([recaptures, first_captures], coefficients, barrier)

    def populations(self, design: Design, coefficients: Floats) -> Iterator[Population]:
        return populations(design, coefficients)

    def structure(self, design: Design, coefficients: Floats) -> Floats:
        products = super().structure(design, coefficients)
        for population in self.populations(design, coefficients):
            with np.errstate(all="ignore"):
                expected = population.first_captures * population.size[:, None]
            rows = expected[expected.value > 0].log().jacobian
            products += rows.T @ rows
        return products

    def log_probabilities(self, design: Design, coefficients: Floats) -> Floats:
        """Given that the animal was seen at all."""
        histories = design.tracks.histories
        with np.errstate(all="ignore"):
            shares = _first_capture_shares(design, coefficients)
            entered = np.where(
                histories.injected, 0, np.log(shares[design.tracks.of_record, histories.first])
            )
        return entered + super().log_probabilities(design, coefficients)

    def _first_captures(self, design: Design, coefficients: Floats) -> Floats:
        return design.tracks.caught[:, None] * _first_capture_shares(design, coefficients)

    def simulate(
        self, histories: Histories, rates: Rates, track: Integers, rng: np.random.Generator
    ) -> Codes:
        survival, capture, unmarked = (rates[name][:, :, 0, 0].copy() for name in ("Phi", "p", "pent"))
        unmarked[:, 0] = 1 - unmarked.sum(axis=1)
        for occasion in range(histories.occasions - 1):
            unmarked[:, occasion + 1] += (unmarked * (1 - capture) * survival)[:, occasion]
        below = (unmarked * capture).cumsum(axis=1)[track]
        drawn = (below < (1 - rng.random((len(track), 1))) * below[:, -1:]).sum(axis=1)
        codes = np.minimum(histories.codes, 0)
        codes[np.arange(len(track)), np.where(histories.injected, histories.first, drawn)] = SEEN
        return CJS.simulate(replace(histories, codes=codes), rates, track, rng)

    def derived(self, design: Design) -> dict[str, Quantities]:
        times, seen = design.tracks.histories.times, design.tracks.caught_by_group
        timeless = np.array([np.nan])
        columns = {"N_t": times, "B": times[1:], "B_gross": times[1:], "N_gross": timeless}
        tables = {"derived": _by_group(design, lambda whole: whole.derived, "quantity", columns, 0 * seen)}
        if "N" not in design.cells:
            tables["real"] = _by_group(
                design, lambda whole: whole.size[:, None], "parameter", {"N": timeless}, seen
            )
        return tables

    def guess(self, tracks: Tracks) -> Guess:
        survival, capture = rough_rates(tracks)
        stays = (1 - capture) * survival ** tracks.histories.intervals.mean()
        unseen_per_seen = (1 - stays) / capture - 1
        never_seen = max(1.0, tracks.caught_by_group.mean() * unseen_per_seen)
        return {"Phi": survival, "p": capture, "pent": 1 / tracks.histories.occasions, "N": float(never_seen)}

    def sample_size(self, histories: Histories) -> float:
        return float(histories.counts @ (histories.captures - histories.injected))

    def entries(self, rate: Callable[[str], Floats], groups: Histories) -> Entries:
        later = rate("pent")[:, 1:]
        if (total := later.sum(axis=1, keepdims=True)).max() > 1 + 1e-9:
            raise InputError(
                f"these add up to {total.max():g}. Keep the sum within 1: the rest are there at the start.",
                key=("truth", "pent"),
            )
        return Entries(rate("N")[:, :1] * np.hstack([np.maximum(1 - total, 0), later]), {})


# An animal that has not been caught has no cohort, and so no known age.
_PARAMETERS = (
    replace(SURVIVAL, built_ins=("time", "td")),
    replace(CAPTURE, first=0, built_ins=("time", "td")),
    Parameter("pent", first=1, links=SHARED_LINKS, built_ins=("time",), meaning="Probability of entry"),
)
_SIZE = Parameter(
    "N",
    timeless=True,
    links=("log", "identity"),
    formula="~group",
    built_ins=(),
    probability=False,
    never_seen=True,
    meaning="Super-population size",
)
_INSTEAD = "State 'likelihood: conditional' or 'empirical', or make it a group."

CONDITIONAL = SuperPopulation("popan", _PARAMETERS, conditions_on_release=False, has_entries=True)
FULL = replace(
    CONDITIONAL,
    likelihood="full",
    parameters=tuple(replace(parameter, no_covariates=_INSTEAD) for parameter in (*_PARAMETERS, _SIZE)),
    etypes=(Etype("POPAN"),),
    compares_as="super-population",
    fixed_totals=False,
)
