"""Population growth from first captures and recaptures together (Pradel 1996; Link and Barker 2005).

The chain carries expected numbers and not probabilities: the whole population, and those of it still
unmarked. Each history is then divided by the number expected to be caught at all.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import MISSED, SEEN, Histories, format_number
from cmrcore.data.misses import check_misses_before_marking
from cmrcore.design.design import Design
from cmrcore.design.dual import Dual
from cmrcore.design.family import Entries, Etype, Guess
from cmrcore.design.quantities import Quantities
from cmrcore.design.real import real_parameter
from cmrcore.design.tracks import Tracks
from cmrcore.families.chains import START, Arc, Chain, ChainFamily, Chance, rate
from cmrcore.families.chains.family import follow, observed_in
from cmrcore.families.chains.paths import Paths
from cmrcore.families.cjs import CAPTURE, SURVIVAL, rough_rates
from cmrcore.kernels.chain import OPEN
from cmrcore.support.arrays import Floats, Integers, distinct_rows
from cmrcore.support.messages import InputError, listing

_SURVIVAL, _CAPTURE = rate("Phi"), rate("p")


@dataclass(frozen=True, eq=False)
class Growth(ChainFamily):
    """Its forms differ in their third parameter."""

    compares_as: str = "growth"
    conditions_on_release: bool = False
    fixed_totals: bool = False
    survival_and_capture: tuple[str, ...] = ("Phi", "p")

    @property
    @abstractmethod
    def over_interval(self) -> Chance:
        """The population's growth."""

    @abstractmethod
    def per_unit_time(self, survival: Dual, third: Dual) -> Dual: ...

    @abstractmethod
    def when_stable(self, survival: float) -> float:
        """The third parameter of a population that does not grow."""

    def conform(self, histories: Histories) -> Histories:
        check_misses_before_marking(histories)
        if histories.injected.any():
            message = (
                "an injected animal has no place in a model of growth. Leave it out, or use family popan."
            )
            raise histories.refusal(int(histories.injected.argmax()), message)
        return super().conform(histories)

    def chain(self, histories: Histories) -> Chain:
        growth = self.over_interval
        demography = [
            Arc("all", "all", growth),
            Arc("all", "unmarked", growth - _SURVIVAL),
            Arc("unmarked", "unmarked", _SURVIVAL),
            Arc("marked", "marked", _SURVIVAL),
            Arc("marked", "dead", 1 - _SURVIVAL),
            Arc("dead", "dead"),
        ]
        capture = [Arc(state, state, event=MISSED) for state in ("all", "dead")]
        for state in ("unmarked", "marked"):
            capture += [Arc(state, "marked", _CAPTURE, SEEN), Arc(state, state, 1 - _CAPTURE, MISSED)]
        return Chain(
            states=("all", "unmarked", "marked", "dead"),
            opening=[[Arc(START, "all"), Arc(START, "unmarked")], capture],
            passage=[demography, capture],
            seen=("marked", "dead"),
        )

    def guess(self, tracks: Tracks) -> Guess:
        survival, capture = rough_rates(tracks)
        return {"Phi": survival, "p": capture, self.parameters[2].name: self.when_stable(survival)}

    def sample_size(self, histories: Histories) -> float:
        return float(histories.counts @ histories.captures)

    @property
    def conditions_on_handling(self) -> bool:
        return True

    def entries(self, rate: Callable[[str], Floats], groups: Histories) -> Entries:
        """N is the population on the first occasion."""
        survival, third = (Dual.constant(rate(each.name)[:, :-1], 0) for each in self.parameters[::2])
        with np.errstate(all="ignore"):
            growth, first = self.per_unit_time(survival, third).value, rate("N")[:, :1]
        if not np.isfinite(growth).all():
            raise InputError(f"a {self.parameters[2].name} of 0 means growth without end. Raise it.")
        sizes = np.hstack([first, growth**groups.intervals]).cumprod(axis=1)
        recruits = sizes[:, 1:] - sizes[:, :-1] * survival.value**groups.intervals
        derived = {"Lambda": np.hstack([growth, np.nan * first])}
        return Entries(np.hstack([first, recruits]), {} if self.parameters[2].name in derived else derived)

    def doubts(self, design: Design, coefficients: Floats) -> Iterator[str]:
        """An occasion without captures would pass for a small population."""
        yield from super().doubts(design, coefficients)
        histories = design.tracks.histories
        empty = ~(histories.codes == SEEN).any(axis=0) & (histories.codes == MISSED).any(axis=0)
        if empty.any():
            empty &= design.all_probabilities(coefficients)["p"].max(axis=(0, 2, 3)) > 1e-3
        if empty.any():
            yield (
                f"no animal was caught at time {listing(map(format_number, histories.times[empty]))}, which "
                "the model takes for a change in numbers. If it was not sampled, fix p there at 0 or leave "
                "it out with select.occasions."
            )

    def derived(self, design: Design) -> dict[str, Quantities]:
        survival, third = (real_parameter(design, each.name) for each in self.parameters[::2])
        index, first = distinct_rows([survival.index, third.index], len(survival.index))

        def function(coefficients: Floats, which: Integers) -> Dual:
            return self.per_unit_time(
                *(own(coefficients, own.index[first[which]]) for own in (survival, third))
            )

        labels = {"quantity": np.full(len(index), "Lambda", object)}
        labels |= {key: survival.labels[key] for key in ("group", "time")}
        return {
            "derived": Quantities(labels, index, function, np.zeros(len(first)), np.full(len(first), np.inf))
        }


class _Recruitment(Growth):
    over_interval = (_SURVIVAL.per_unit_time + rate("f")).over_interval(_SURVIVAL)

    def per_unit_time(self, survival: Dual, third: Dual) -> Dual:
        return survival + third

    def when_stable(self, survival: float) -> float:
        return 1 - survival


class _Seniority(Growth):
    over_interval = _SURVIVAL * rate("Gamma") ** -1

    def per_unit_time(self, survival: Dual, third: Dual) -> Dual:
        return survival / third

    def when_stable(self, survival: float) -> float:
        return survival


class _Lambda(Growth):
    """Lambda may fall below Phi, as in MARK, but never so far that first captures would be negative."""

    over_interval = rate("Lambda")

    def per_unit_time(self, survival: Dual, third: Dual) -> Dual:
        return third

    def when_stable(self, survival: float) -> float:
        return 1.0

    def observe(self, design: Design, histories: Histories, track: Integers) -> Design:
        design = super().observe(design, histories, track)
        unobserved = np.ones((len(design.tracks), histories.occasions), bool)
        unobserved[track, histories.first] = False
        own, occasion = np.nonzero(unobserved)
        zeros = np.zeros_like(own)
        firsts = Paths(
            np.eye(histories.occasions, dtype=np.int8), occasion, own, zeros, occasion, zeros + OPEN, zeros
        )
        if len(firsts):  # those that fixed values forbid are no danger
            firsts = firsts.take(np.isfinite(follow(design, firsts).logs(design, design.start, False).value))
        if not len(firsts):
            return design
        # As shares of all that are caught. As expected numbers they would reward growth without end.
        tracks, counts = np.unique(firsts.track, return_counts=True)
        caught = replace(self._conditions(histories, track).take(0 * tracks), track=tracks)
        walls = follow(design, Paths.joined([firsts, caught]))
        wall_counts = np.append(np.ones(len(firsts)), -counts).astype(np.float64)
        return replace(design, observed=observed_in(design)._replace(walls=walls, wall_counts=wall_counts))

    def doubts(self, design: Design, coefficients: Floats) -> Iterator[str]:
        yield from super().doubts(design, coefficients)
        rates = (real_parameter(design, name) for name in ("Phi", "Lambda"))
        survival, growth = (own(coefficients).value[own.index] for own in rates)
        if (growth < survival - 1e-6).any():
            yield (
                "Lambda is below Phi in some interval, which means negative recruitment. The family "
                "pradel-recruitment rules that out."
            )


_TIMED = replace(SURVIVAL, built_ins=("time",))  # an animal not yet caught has no cohort or age
_BOTH = _TIMED, replace(CAPTURE, first=0, built_ins=("time", "td"))
_POSITIVE = replace(_TIMED, links=("log", "identity", "logit", "sin"), probability=False)
_F = replace(_POSITIVE, name="f", per_unit_time=False, meaning="Recruits for each animal")
_LAMBDA = replace(_POSITIVE, name="Lambda", meaning="Population growth")

RECRUITMENT = _Recruitment("pradel-recruitment", (*_BOTH, _F), etypes=(Etype("PradRec"),))
LAMBDA = _Lambda("pradel-lambda", (*_BOTH, _LAMBDA), etypes=(Etype("PradLambda"),))
SENIORITY = _Seniority(
    "pradel-seniority",
    (*_BOTH, replace(_TIMED, name="Gamma", meaning="Seniority")),
    etypes=(Etype("PradSen"),),
)
LINK_BARKER = replace(RECRUITMENT, name="link-barker", etypes=(Etype("LinkBarker"),))
