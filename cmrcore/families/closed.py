"""Closed populations (Otis et al. 1978): p up to an animal's first capture, and c after it.

Huggins' (1989) likelihood is conditional on being caught. The full one also has f0, the number never caught.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from math import lgamma
from typing import cast

import numpy as np

from cmrcore.data.histories import MISSED, SEEN, Histories
from cmrcore.data.misses import check_common_dots, check_misses_before_marking
from cmrcore.data.sessions import LONG_BREAK, Sessions
from cmrcore.design.design import Design, Expansion
from cmrcore.design.family import ALWAYS, Entries, Etype, Family, Guess, Parameter
from cmrcore.design.quantities import Quantities
from cmrcore.design.tracks import Tracks
from cmrcore.families.abundance import Census, catches, horvitz_thompson
from cmrcore.families.chains import START, Arc, Chain, ChainFamily, rate
from cmrcore.families.chains.family import Observed, observed_in
from cmrcore.support.arrays import Floats, Integers
from cmrcore.support.messages import Note, warning

UNCAUGHT, CAUGHT = "uncaught", "caught"  # so far in the session


def first_capture(source: Hashable) -> list[Arc]:
    return [Arc(source, CAUGHT, rate("p"), SEEN), Arc(source, UNCAUGHT, 1 - rate("p"), MISSED)]


TRAPPING = [
    *first_capture(UNCAUGHT),
    Arc(CAUGHT, CAUGHT, rate("c"), SEEN),
    Arc(CAUGHT, CAUGHT, 1 - rate("c"), MISSED),
]


class _Counted(Observed):
    census: Census


@dataclass(frozen=True, eq=False)
class Closed(ChainFamily):
    """The chain gives Huggins' likelihood. With f0 it `counts_unseen`, and a `Census` adds the rest."""

    conditions_on_release: bool = False
    abundances: tuple[str, ...] = ("f0", "N", "N_t")
    options: tuple[str, ...] = ("mixtures",)
    conditional_form: str = ""  # the family to use instead, where this one needs too much of the uncaught

    def sessions(self, histories: Histories) -> Sessions:
        return Sessions.single(histories)

    def chain(self, histories: Histories) -> Chain:
        return Chain((UNCAUGHT, CAUGHT), [first_capture(START)], [TRAPPING], seen=[CAUGHT])

    def mixed(self, classes: int) -> Family:
        """Like p, pi also describes the animals that were never caught."""
        family = super().mixed(classes)
        pi, *others = family.parameters
        return replace(
            family, parameters=(replace(pi, no_covariates=self.parameter("p").no_covariates), *others)
        )

    def conform(self, histories: Histories) -> Histories:
        if histories.injected.any():
            raise histories.refusal(
                int(histories.injected.argmax()),
                f"this animal was injected, and the {self.name} family counts only animals caught from the "
                "population. Leave out the injected animals, or use family popan.",
            )
        check_misses_before_marking(histories)
        if self.counts_unseen:
            check_common_dots(histories, f"Use family {self.conditional_form}, or split the group.")
        return histories if self.has_sessions else histories.with_notes(*_long_breaks(histories))

    def observe(self, design: Design, histories: Histories, track: Integers) -> Design:
        design = super().observe(design, histories, track)
        if not self.counts_unseen:
            return design
        observed = _Counted(*observed_in(design))
        observed.census = Census.of(design, histories, track, self.sessions(histories))
        return replace(design, observed=observed)

    def log_likelihood(self, design: Design, coefficients: Floats, barrier: float) -> Expansion:
        given = super().log_likelihood(design, coefficients, barrier)
        if not self.counts_unseen:
            return given
        return given.plus(_census(design).log_likelihood(design, coefficients))

    def structure(self, design: Design, coefficients: Floats) -> Floats:
        products = super().structure(design, coefficients)
        return products + _census(design).structure(design, coefficients) if self.counts_unseen else products

    def derived(self, design: Design) -> dict[str, Quantities]:
        histories = design.tracks.histories
        sessions = self.sessions(histories)
        name, times = ("N_t", histories.times[sessions.first]) if self.has_sessions else ("N", _TIMELESS)
        if self.counts_unseen:
            return {"derived": _census(design).quantities(design, name, times)}
        return {"derived": horvitz_thompson(design, sessions, name, times)}

    def guess(self, tracks: Tracks) -> Guess:
        """The constant p at which those caught would be caught as often as they were."""
        histories = tracks.histories
        caught, p = self._catches(histories), 0.5
        sessions, captures = self.sessions(histories), _captures(histories)
        lengths = sessions.last - sessions.first + 1
        for _ in range(30):
            p = float(np.clip(captures / (caught * lengths / (1 - (1 - p) ** lengths)).sum(), 0.05, 0.9))
        return {"p": p, "c": p, "f0": max(1.0, float(np.mean(caught / ((1 - p) ** -lengths - 1))))}

    def sample_size(self, histories: Histories) -> float:
        return _captures(histories) if self.has_sessions else histories.counts.sum() * histories.occasions

    @property
    def conditions_on_handling(self) -> bool:
        return True

    def log_orderings(self, histories: Histories) -> float:
        return sum(map(lgamma, self._catches(histories).ravel() + 1)) if self.counts_unseen else 0.0

    def entries(self, rate: Callable[[str], Floats], groups: Histories) -> Entries:
        return Entries(rate("N"), {"N": rate("N")[:, :1]})

    def _catches(self, histories: Histories) -> Floats:
        groups = len(histories.group_labels)
        return catches(histories, self.sessions(histories), histories.group_index, groups)


def _long_breaks(histories: Histories) -> Iterator[Note]:
    intervals = histories.intervals
    if (ratio := intervals.max() / np.median(intervals)) >= LONG_BREAK:
        yield warning(
            f"The interval after occasion {intervals.argmax() + 1} is {ratio:.0f} times the usual one, but "
            "the population is taken as closed throughout. For several sessions, use family robust or "
            "robust-huggins; for one of them, select.occasions."
        )


def _census(design: Design) -> Census:
    return cast(_Counted, design.observed).census


def _captures(histories: Histories) -> float:
    return float(histories.counts @ histories.captures)


def three_etypes(plain: str, mixed: str, steady: str, triangular: bool = False) -> tuple[Etype, ...]:
    """MARK has each closed likelihood without mixtures, with them, and with one p for each class."""
    return (
        Etype(plain, triangular),
        Etype(mixed, triangular, mixed=True),
        Etype(steady, triangular, mixed=True, steady_capture=True),
    )


def with_f0(conditional: Closed, name: str, etypes: tuple[Etype, ...], f0: Parameter) -> Closed:
    """The full likelihood, in which p is also that of the animals never caught."""
    instead = f"Use family {conditional.name}, or make it a group."
    parameters = [
        replace(each, lead=ALWAYS, no_covariates=instead) if each.name in ("p", "f0") else each
        for each in (*conditional.parameters, f0)
    ]
    return replace(
        conditional,
        name=name,
        parameters=tuple(parameters),
        likelihood="full",
        etypes=etypes,
        fixed_totals=False,
        conditional_form=conditional.name,
    )


_TIMELESS = np.array([np.nan])
FIRST_CAPTURE = Parameter(
    "p",
    built_ins=("time",),
    detection=True,
    by_slot={"c": np.zeros(1)},
    covers="c",
    meaning="Probability of first capture",
)
RECAPTURE = Parameter(
    "c",
    first=1,
    built_ins=("time",),
    detection=True,
    by_slot={"c": np.ones(1)},
    meaning="Recapture probability",
)
NEVER_CAUGHT = Parameter(
    "f0",
    timeless=True,
    links=("log", "identity"),
    built_ins=(),
    probability=False,
    meaning="Animals never caught",
)

HUGGINS = Closed(
    "huggins", (FIRST_CAPTURE, RECAPTURE), etypes=three_etypes("Huggins", "HugFullHet", "HugHet")
)
CLOSED = with_f0(HUGGINS, "closed", three_etypes("Closed", "FullHet", "HetClosed"), NEVER_CAUGHT)
