"""What a family gets from declaring a chain."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from cmrcore.data.histories import NOT_SAMPLED, Histories
from cmrcore.design.design import Design, Expansion
from cmrcore.design.dual import Dual
from cmrcore.design.family import Codes, Family, Rates
from cmrcore.families.chains.automaton import SEEN, compile_chain
from cmrcore.families.chains.declaration import Chain
from cmrcore.families.chains.mixtures import by_class, chain_by_class, proportions, relabellings
from cmrcore.families.chains.passes import Pass
from cmrcore.families.chains.paths import Paths, cut
from cmrcore.families.chains.quadrature import IntegratedPass
from cmrcore.families.chains.walks import Walks, simulate
from cmrcore.kernels.chain import OPEN, Automaton
from cmrcore.kernels.chances import Programs
from cmrcore.settings.analysis import Analysis
from cmrcore.support import limits
from cmrcore.support.arrays import Flags, Floats, Integers, distinct_rows, sums_by
from cmrcore.support.messages import InputError
from cmrcore.support.tables import Columns

_PROBE_VALUES = 4_000_000  # scores held at one time
_QUADRATURE_ERROR = 0.05  # in -2 ln L
_SIMULATED_PROBES = 20  # for each coefficient


class Observed(NamedTuple):
    """A chain's part of a design."""

    chain: Chain
    histories: Histories
    track: Integers  # of each record
    record: Integers  # of each path
    sign: Floats  # -1 for the path on which a record is conditioned
    paths: Pass
    weights: Floats
    walls: Pass | None = None  # paths that were not observed, and whose probabilities could turn negative
    wall_counts: Floats | float = 1.0  # negative for the paths on which those are conditioned


@dataclass(frozen=True, eq=False)
class ChainFamily(Family):
    """Has its likelihood, parameter count, history probabilities and simulator from `chain`."""

    @abstractmethod
    def chain(self, histories: Histories) -> Chain: ...

    def whole_chain(self, histories: Histories) -> Chain:
        """With its mixture classes, if it has any."""
        chain = self.chain(histories)
        return chain_by_class(chain, self.parameters, self.mixtures) if self.mixtures else chain

    def mixed(self, classes: int) -> Family:
        parameters = (proportions(classes), *by_class(self.parameters, classes))
        return replace(
            self, parameters=parameters, mixtures=classes, unmixed=self, least_starts=4 * classes + 4
        )

    def integrating(self) -> Family:
        return self

    def relabelled(self, design: Design, coefficients: Floats) -> list[Floats]:
        """Mixture classes in rising order, and standard deviations positive."""
        positive = np.where(
            np.isin(np.arange(len(coefficients)), design.animal_columns), abs(coefficients), coefficients
        )
        periods = self.class_periods(design.tracks.histories)
        ordered = relabellings(design, positive, self.mixtures, periods) if self.mixtures else []
        return ordered + [positive] * bool((positive != coefficients).any())

    def class_periods(self, histories: Histories) -> Integers:
        """For each occasion, the period through which an animal keeps its mixture class."""
        return np.zeros(histories.occasions, np.int64)

    def has_walls(self, design: Design) -> bool:
        return observed_in(design).walls is not None

    def horizons(self, histories: Histories) -> Integers:
        """The last occasion on which each record could have been observed, if it had not been lost."""
        return np.full(histories.records, histories.occasions - 1)

    def last_chances(self, histories: Histories) -> Integers:
        """The occasion by which each record is known to be in one of the chain's `seen` states."""
        return self.horizons(histories)

    def paths(self, chain: Chain, histories: Histories, track: Integers) -> Paths:
        """The pieces whose probabilities multiply to those of the histories. `row` is the record."""
        known, stops = _known_events(chain, histories), self.stops(histories)
        return cut(histories.codes, track, self.starts(histories), stops, known, chain.opens_by_chance)

    def observe(self, design: Design, histories: Histories, track: Integers) -> Design:
        chain = replace(self.whole_chain(histories), forgets=not design.animal_effects)
        paths = self.paths(chain, histories, track)
        record, sign = paths.row, np.ones(len(paths))
        if design.animal_effects and len(np.unique(record)) < len(record):
            raise InputError(f"the {self.name} family cannot have a random effect for each animal here.")
        if chain.seen:
            paths = Paths.joined([paths, self._conditions(histories, track)])
            record, sign = np.append(record, np.arange(len(track))), np.append(sign, -np.ones(len(track)))
        earlier: Observed | None = design.observed
        arrays = (
            (earlier.paths.programs, earlier.paths.automaton) if earlier else compile_chain(chain, design)
        )
        planted = _planted(design, paths, *arrays)
        weights = planted.merged(histories.counts[record] * sign)
        return replace(design, observed=Observed(chain, histories, track, record, sign, planted, weights))

    def log_likelihood(self, design: Design, coefficients: Floats, barrier: float) -> Expansion:
        observed = observed_in(design)
        found = observed.paths.expansion(design, coefficients, observed.weights, barrier)
        if observed.walls is None or not barrier:
            return found
        weights = np.full(len(observed.walls.place), barrier / len(design.tracks)) * observed.wall_counts
        return found.plus(observed.walls.expansion(design, coefficients, observed.walls.merged(weights)))

    def pass_work(self, design: Design) -> float:
        paths = observed_in(design).paths
        arcs = len(paths.automaton.arc_node) / (paths.automaton.stage_arcs.shape[1] - 1)
        return float(paths.links * (10 + 2 * arcs) * (len(design.start) + 30))

    def log_probabilities(self, design: Design, coefficients: Floats) -> Floats:
        observed = observed_in(design)
        logs = observed.paths.logs(design, coefficients, jacobian=False).value
        return sums_by(observed.record, logs * observed.sign, observed.histories.records)

    def log_chances_seen(self, design: Design, coefficients: Floats, records: Integers) -> Dual:
        """The logarithm of what these records' probabilities are divided by."""
        observed = observed_in(design)
        return follow(design, self._conditions(observed.histories, observed.track).take(records)).logs(
            design, coefficients
        )

    def structure(self, design: Design, coefficients: Floats) -> Floats:
        observed = observed_in(design)
        products = np.zeros((len(coefficients),) * 2)
        for records, probes in self.probes(design, coefficients):
            logs = follow(design, probes).logs(design, coefficients)
            scores, opens = logs.jacobian, (probes.entry == OPEN) & np.isfinite(logs.value)
            if observed.chain.seen and opens.any():
                scores[opens] -= self.log_chances_seen(design, coefficients, records[opens]).jacobian
            products += scores.T @ scores
        return products

    def simulate(
        self, histories: Histories, rates: Rates, track: Integers, rng: np.random.Generator
    ) -> Codes:
        chain = self.whole_chain(histories)
        seen_by = self.last_chances(histories) if chain.seen else None
        events = simulate(self, chain, histories, rates, track, rng, self.horizons(histories), seen_by)
        return self.recorded(histories, events)

    def recorded(self, histories: Histories, events: Codes) -> Codes:
        """The codes of these records, if the chain gave them these events."""
        return np.where(histories.codes == NOT_SAMPLED, histories.codes, events)

    def further_tables(self, design: Design, coefficients: Floats, wanted: Analysis) -> dict[str, Columns]:
        if wanted.decode and design.animal_effects:
            raise InputError(
                "states cannot be decoded with a random effect for each animal.", key=("decode",)
            )
        return {"states": self._decoded(design, coefficients)} if wanted.decode else {}

    def doubts(self, design: Design, coefficients: Floats) -> Iterator[str]:
        if design.animal_effects:
            observed = observed_in(design)
            paths = cast(IntegratedPass, observed.paths)
            error = 2 * abs(paths.error(design, coefficients, observed.weights))
            if error > _QUADRATURE_ERROR:
                yield (
                    f"animals differ so widely that the integral over them is off by about {error:.2g} in "
                    "-2 ln L. Do not rest a close choice of model on it, or use `mixtures`."
                )

    def animal_posteriors(self, design: Design, coefficients: Floats) -> tuple[Floats, Floats]:
        observed = observed_in(design)
        mean, deviation = cast(IntegratedPass, observed.paths).posteriors(design, coefficients)
        return mean[observed.sign > 0], deviation[observed.sign > 0]

    def _decoded(self, design: Design, coefficients: Floats) -> Columns:
        """Each record's states, from its first capture: their probabilities, and the likeliest sequence."""
        chain, histories, track = observed_in(design)[:3]
        animals, record = design.variables.unpooled or (histories, np.arange(histories.records))
        if animals.codes.size * len(chain.states) > limits.DECODED_STATES:
            message = f"records x occasions x states pass the limit of {limits.DECODED_STATES:,}."
            raise InputError(f"{message} Choose some with select.where.", key=("decode",))
        spans = self.starts(histories), self.stops(histories)
        rates = design.all_probabilities(coefficients)
        walks = Walks(self, chain, histories.intervals, rates, track, histories.codes, *spans)
        likeliest = walks.likeliest()[record]
        row, occasion, state = np.nonzero((likeliest >= 0)[:, :, None] & np.ones(len(chain.states), bool))
        states, classes = zip(*chain.states, strict=True) if self.mixtures else (chain.states, ())
        labels = np.array([self.state_label(histories, name) for name in states], object)
        keys = {
            "row": row + 1,
            "group": animals.group_index[row],
            "history": animals.text().astype(object)[row],
        }
        keys |= {} if animals.ids is None else {"id": animals.ids[row].astype(str)}
        keys |= {"mixture": np.array(classes)[state] + 1.0} if classes else {}
        return keys | {
            "time": histories.times[occasion],
            "stratum": labels[state],
            "probability": walks.posteriors()[record[row], occasion, state],
            "likeliest": likeliest[row, occasion] == state,
        }

    def state_label(self, histories: Histories, state: Hashable) -> str:
        return str(state)

    def stops(self, histories: Histories) -> Integers:
        """The last occasion that tells anything of each record."""
        return np.where(histories.lost, histories.last, self.horizons(histories))

    def _conditions(self, histories: Histories, track: Integers) -> Paths:
        span = self.starts(histories), self.last_chances(histories)
        return Paths.repeating(NOT_SAMPLED, histories.occasions, track, *span, SEEN)

    def probes(self, design: Design, coefficients: Floats) -> Iterator[tuple[Integers, Paths]]:
        """Paths whose probabilities span those of all that could have happened; and a record for each."""
        chain, histories, track = observed_in(design)[:3]
        paths, horizons = self.paths(chain, histories, track), self.horizons(histories)
        keys = [paths.track, paths.start, paths.entry, paths.codes[paths.row, paths.start]]
        keys += [key[paths.row] for key in (horizons, *histories.dot_keys)]
        roots = paths.take(distinct_rows(keys, len(paths))[1])
        events = len(histories.symbols)
        batch = 1 + _PROBE_VALUES // (
            histories.occasions * events * (len(coefficients) + histories.occasions)
        )
        for first in range(0, len(roots), batch):
            part = roots.take(np.arange(first, min(first + batch, len(roots))))
            # Where being seen is the condition, a history opens with a first encounter by its last chance.
            unmarked = (part.entry == OPEN) & bool(chain.seen)
            ends = np.where(unmarked, self.last_chances(histories)[part.row], horizons[part.row])
            yield _next_encounters(part, ends, unmarked, events)
        if not _known_events(chain, histories)[1:].all():
            # Hidden states show only in longer patterns, which are too many to list.
            rng = np.random.default_rng(0)
            records = np.append(paths.row, rng.choice(roots.row, _SIMULATED_PROBES * len(coefficients) + 200))
            records = records[-_PROBE_VALUES // (len(coefficients) + 10 * histories.occasions) :]
            animals = replace(histories.take(records), lost=np.zeros(len(records), bool))
            try:
                codes = self.simulate(animals, design.all_probabilities(coefficients), track[records], rng)
            except InputError:  # a step is negative here, though no observed history is
                yield paths.row, paths
                return
            simulated = self.paths(chain, replace(animals, codes=codes), track[records])
            yield records[simulated.row], simulated


def observed_in(design: Design) -> Observed:
    return cast(Observed, design.observed)


def follow(design: Design, paths: Paths) -> Pass:
    """The pass of this design's chain over other paths."""
    own = observed_in(design).paths
    return _planted(design, paths, own.programs, own.automaton)


def _planted(design: Design, paths: Paths, programs: Programs, automaton: Automaton) -> Pass:
    if not design.animal_effects:
        return Pass.over(paths, programs, automaton)
    own, effects = IntegratedPass.over(paths, programs, automaton), len(design.animal_columns)
    # `links` measures the work, and each is walked once for every node and adaptation of the quadrature.
    return replace(own, effects=effects, links=own.links * 50 * 7 ** (effects - 1))


def _known_events(chain: Chain, histories: Histories) -> Flags:
    return np.isin(np.arange(len(histories.symbols) + 1), list(chain.known_states(len(histories.symbols))))


def _next_encounters(roots: Paths, ends: Integers, unmarked: Flags, events: int) -> tuple[Integers, Paths]:
    """From the start of each root, to each event at each occasion that was sampled, with none between."""
    occasions, own = np.arange(roots.codes.shape[1]), roots.codes[roots.row]
    later = occasions >= (roots.start + (roots.entry != OPEN))[:, None]
    reached = later & (occasions <= ends[:, None]) & (own != NOT_SAMPLED)
    root, stop, event = np.nonzero(reached[:, :, None] & np.ones(events, bool))
    given = (occasions == roots.start[:, None]) & ~unmarked[:, None]
    codes = np.where((own == NOT_SAMPLED) | given, own, 0).astype(np.int8)[root]
    codes[np.arange(len(root)), stop] = event + 1
    return roots.row[root], replace(roots.take(root), codes=codes, row=np.arange(len(root)), stop=stop)
