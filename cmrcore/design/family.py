"""What a family of models declares. The rest of the engine asks it, and never tests its name."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmrcore.data.histories import DataType, Histories
from cmrcore.design.quantities import Quantities
from cmrcore.formulas.values import Column, Factor, raw
from cmrcore.settings.analysis import Analysis, ParameterSpec
from cmrcore.support import limits
from cmrcore.support.arrays import Flags, Floats, Integers
from cmrcore.support.messages import InputError
from cmrcore.support.tables import Columns

if TYPE_CHECKING:
    from cmrcore.design.design import Design, Expansion
    from cmrcore.design.tracks import Tracks

PROBABILITY_LINKS = ("logit", "identity", "log", "loglog", "cloglog", "probit", "sin")
SHARED_LINKS = ("mlogit", *PROBABILITY_LINKS)
SLOT = "<slot>"  # the source of a variable that tells a parameter's slots apart; no column has this name
ALWAYS = -limits.OCCASIONS  # the lead of a parameter that does not wait for an animal's start

Codes = NDArray[np.int8]  # record x occasion
Rates = Mapping[str, Floats]  # by parameter: track x occasion x slot x td
Guess = Mapping[str, float | Floats]  # a rough value of each parameter, or of each of its slots


class Share(NamedTuple):
    """Probabilities that come out of one row, and so share a multinomial logit."""

    members: tuple[tuple[str, int], ...]  # parameter and slot
    total: float = 1.0


class Cohort(NamedTuple):
    """The fates of the animals of one release, with at least one animal. "Never again" is the last."""

    group: int
    occasion: int
    observed: Floats
    expected: Floats
    labels: Sequence[str]


class Entries(NamedTuple):
    """What some true rates mean for a population. Arrays are group x occasion."""

    animals: Floats  # those expected to enter unmarked; negative where the rates ask for the impossible
    derived: Mapping[str, Floats]  # true values: NaN where there is none, and one column if timeless


class Etype(NamedTuple):
    """One of MARK's data types, and what sets it apart in a job."""

    name: str
    triangular: bool = False  # survival has a row for each cohort
    mixed: bool = False
    steady_capture: bool = False  # one p for each class serves all of a session, and recaptures too


@dataclass(frozen=True, eq=False)
class Parameter:
    """It has a value for each group, occasion and *slot*: a state, a pair of states or a mixture class."""

    name: str
    first: int = 0  # the first occasion that labels it, from 0
    trailing: int = 0  # 1 if it describes the interval that starts at its occasion
    only: tuple[int, ...] | None = None  # its occasions, where they are not all those in between
    lead: int | None = None  # how many occasions after an animal's start it first applies; `first` if None
    leads: tuple[int, ...] = ()  # for each of its occasions, where they differ
    timeless: bool = False  # one value for the whole study
    links: tuple[str, ...] = PROBABILITY_LINKS  # the first is the default
    formula: str = "~1"
    built_ins: tuple[str, ...] = ("time", "age", "cohort", "td")
    no_covariates: str = ""  # what to do instead, if it cannot depend on individual covariates
    probability: bool = True  # otherwise any positive number
    per_unit_time: bool = False  # raised to the length of the interval
    detection: bool = False  # 0 where a history has a dot
    never_seen: bool = False  # a number of animals, reported with those seen added
    # The family's own variables. A factor among them is also a column of `real`.
    by_slot: Mapping[str, Column] = field(default_factory=dict)
    by_occasion: Mapping[str, Column] = field(default_factory=dict)  # may also redefine `time` and `Time`
    shares: tuple[Share | None, ...] = ()  # by slot. Without any, a multinomial logit runs over the occasions
    covers: str | None = None  # the parameter that `share: true` puts under the same formula
    options: tuple[str, ...] = ()  # the keys beside `formula` that only some parameters take
    mark_name: str = ""  # in MARK's jobs, where it is not `name`
    meaning: str = ""  # for the title of a figure

    @property
    def slots(self) -> int:
        return next((len(raw(column)) for column in self.by_slot.values()), 1)

    @property
    def waits(self) -> int:
        return ALWAYS if self.timeless else self.first if self.lead is None else self.lead

    @property
    def labels(self) -> dict[str, type]:
        """The columns that it adds to `real`."""
        return {
            name: float if column.measures else str
            for name, column in (dict(self.by_occasion) | dict(self.by_slot)).items()
            if isinstance(column, Factor) and name != "time"
        }

    @property
    def sums_to_one(self) -> bool:
        """Whether it is one of several probabilities that together must stay within 1."""
        if not self.shares:
            return "mlogit" in self.links
        return any(share and (len(share.members) > 1 or share.total < 1) for share in self.shares)

    def occasions(self, occasions: int) -> Integers:
        if self.only is not None:
            return np.array(self.only, np.int64)
        return np.arange(1) if self.timeless else np.arange(self.first, occasions - self.trailing)

    def intervals(self, histories: Histories, occasions: Integers) -> Floats:
        """The length of the interval that each of these occasions labels, by its start or by its end."""
        return histories.intervals[occasions + self.trailing - 1]

    @property
    def even_shares(self) -> Floats:
        """By slot, its value if all the outcomes of its row were equally likely."""
        shares = map(self.share_of, range(self.slots))
        return np.array([share.total / (len(share.members) + 1) if share else 0.5 for share in shares])

    def share_of(self, slot: int) -> Share | None:
        return self.shares[slot] if self.shares else None


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """Only the name, the parameters and the abstract methods are required. The defaults are those of CJS."""

    name: str
    parameters: tuple[Parameter, ...]
    likelihood: str = "conditional"  # tells apart the forms of one name
    compares_as: str = ""  # the same in families whose likelihoods can be compared with each other
    data_type: DataType = "live"
    etypes: tuple[Etype, ...] = ()  # the first that suits a model is the one exported
    conditions_on_release: bool = True  # an animal counts only from its first release
    fixed_totals: bool = True  # each multinomial's total is given, which costs a degree of freedom
    losses_apart: bool = False  # in the saturated model, lost animals are multinomials of their own
    has_sessions: bool = False  # intervals of 0 join occasions
    options: tuple[str, ...] = ()  # the analysis keys that only some families take
    least_starts: int = 1  # more, where even ample data can leave a second maximum
    mixtures: int = 0  # hidden classes, as `mixed` sets them
    unmixed: "Family | None" = None
    # Its counts of animals, which get no estimate unless identified, and a profile even if derived.
    abundances: tuple[str, ...] = ()
    knows_fates: bool = False  # an animal is watched throughout each interval that counts for it
    has_entries: bool = False  # its parameters say how many animals enter
    survival_and_capture: tuple[str, ...] = ()  # their names, if nothing else decides an animal's history
    has_fitted_counts: bool = False  # its test of fit is Pearson's, on `fitted_counts`

    # What follows from its fields.

    def position(self, parameter: str) -> int:
        return [candidate.name for candidate in self.parameters].index(parameter)

    def parameter(self, name: str) -> Parameter:
        return self.parameters[self.position(name)]

    @property
    def variables(self) -> dict[str, str]:
        """Its own built-in variables, and the property of a design cell that each comes from."""
        timed = {name: "time" for parameter in self.parameters for name in parameter.by_occasion}
        return timed | {name: SLOT for parameter in self.parameters for name in parameter.by_slot}

    @property
    def labels(self) -> dict[str, type]:
        """The columns that it adds to `real` and `derived`."""
        return {name: kind for parameter in self.parameters for name, kind in parameter.labels.items()}

    @property
    def samples_population(self) -> bool:
        """Whether the animals of a planned study come by `entries`, and not as releases."""
        return self.has_sessions or not self.conditions_on_release

    @property
    def is_open(self) -> bool:
        """Whether animals may die between any two occasions, as the fit tests take for granted."""
        return not self.has_sessions and any(parameter.per_unit_time for parameter in self.parameters)

    @property
    def counts_unseen(self) -> bool:
        """Whether a parameter is a number of animals. The likelihood then depends on how they are grouped."""
        return any(each.never_seen or each.name in self.abundances for each in self.parameters)

    @property
    def hides_states(self) -> bool:
        """Whether the symbols of a history are events, which need not show the state."""
        return "structure" in self.options

    # What every family defines. `ChainFamily` has all five from its chain.

    @abstractmethod
    def observe(self, design: "Design", histories: Histories, track: Integers) -> "Design":
        """The design made ready for these histories, which belong to its tracks but may be simulated."""

    @abstractmethod
    def log_likelihood(self, design: "Design", coefficients: Floats, barrier: float) -> "Expansion":
        """With its gradient and Hessian. `barrier` weighs a penalty that keeps probabilities in range."""

    @abstractmethod
    def log_probabilities(self, design: "Design", coefficients: Floats) -> Floats:
        """Of each record's history."""

    @abstractmethod
    def structure(self, design: "Design", coefficients: Floats) -> Floats:
        """Cross-products of the Jacobian of the cell probabilities. Their rank is the parameter count."""

    @abstractmethod
    def simulate(
        self, histories: Histories, rates: Rates, track: Integers, rng: np.random.Generator
    ) -> Codes:
        """New codes for each record, given what the likelihood conditions on. No animal is lost.

        `rates` are as `Design.all_probabilities` gives them, and `track` is each record's row there.
        """

    # Suiting it to the settings and the data, in the order in which a run asks.

    def configured(self, settings: Analysis) -> "Family":
        """With its `options` applied. This settles the names of the parameters."""
        return self

    def mixed(self, classes: int) -> "Family":
        """With hidden classes of animals. Only a family with `mixtures` among its options is asked."""
        raise NotImplementedError

    def recoded(self, histories: Histories) -> Histories:
        """With its own meaning given to the symbols, before any are selected or pooled."""
        return histories

    def conform(self, histories: Histories) -> Histories:
        """The data as it takes them, or a refusal."""
        if not self.sample_size(histories):
            message = "no animal was released before the last occasion, so there is nothing to estimate."
            raise InputError(message, histories.source)
        return histories

    def shaped(self, histories: Histories, specs: Mapping[str, ParameterSpec]) -> "Family":
        """`for_data`, which is written for one class, and then the mixture classes."""
        if self.unmixed is None:
            return self.for_data(histories, specs)
        return self.unmixed.for_data(histories, specs).mixed(self.mixtures)

    def for_data(self, histories: Histories, specs: Mapping[str, ParameterSpec]) -> "Family":
        """With the slots and occasions that the parameters have in these data and this model."""
        return self

    def integrating(self) -> "Family | None":
        """The form of it that can integrate over a random effect for each animal, if there is one."""
        return None

    def design_variables(self, histories: Histories) -> dict[str, str]:
        """Expressions that formulas can name, as if they stood under `design`."""
        return {}

    def starts(self, histories: Histories) -> Integers:
        """The first occasion that matters to each record."""
        return histories.first * self.conditions_on_release

    def unneeded(self, histories: Histories, records: Integers, occasions: Integers) -> Flags:
        """Where a time-varying covariate may be missing, as the record's probability does not use it."""
        return np.zeros(len(records), bool)

    # Help for the search.

    def guess(self, tracks: "Tracks") -> Guess:
        """Starting values. A parameter left out starts in the middle of its range."""
        return {}

    def has_walls(self, design: "Design") -> bool:
        """Whether its likelihood needs the barrier, whatever the links."""
        return False

    def pass_work(self, design: "Design") -> float:
        """About how many operations one evaluation of the likelihood takes."""
        return 20.0 * design.tracks.histories.occasions * len(design.tracks) * (len(design.start) + 30)

    def empty_cells(self, design: "Design") -> list[Flags]:
        """Sets of design cells that the data may force to 0, the largest first."""
        return []

    def relabelled(self, design: "Design", coefficients: Floats) -> list[Floats]:
        """Coefficients to report in place of these if they fit as well, the preferred first."""
        return []

    # The sample size, and the saturated model from which deviances are measured.

    def sample_size(self, histories: Histories) -> float:
        """The n of AICc: by default, the releases."""
        at_the_end = histories.codes[:, -1] > 0
        return float(histories.counts @ (histories.captures - (histories.lost | at_the_end)))

    def multinomials(self, histories: Histories) -> tuple[Integers, Flags]:
        """For the saturated model: each record's multinomial, and whether it tells anything."""
        if not self.conditions_on_release:
            return histories.group_index, np.ones(histories.records, bool)
        cohort = histories.group_index * histories.occasions + histories.first
        return cohort, histories.first < histories.occasions - 1

    @property
    def conditions_on_handling(self) -> bool:
        """Whether the saturated model is given each animal's dots, and whether it was lost or injected."""
        return self.conditions_on_release

    def log_orderings(self, histories: Histories) -> float:
        """The part of the multinomial coefficients that its likelihood keeps, and so the saturated one."""
        return 0.0

    def saturated(self, histories: Histories, pooled: bool) -> tuple[float, int] | None:
        """-2 ln L and the parameters of the saturated model, where it is not that of `multinomials`."""
        return None

    # Results beyond its parameters.

    def doubts(self, design: "Design", coefficients: Floats) -> Iterable[str]:
        """What the user should be warned of in these estimates."""
        return ()

    def derived(self, design: "Design") -> dict[str, Quantities]:
        """Further estimates, by table: `derived` or `real`."""
        return {}

    def predicted(self, design: "Design", at: Mapping[str, Column]) -> list[Quantities]:
        """Rows of `predictions` beside the real parameters, at these values of the covariates."""
        return []

    def further_tables(self, design: "Design", coefficients: Floats, wanted: Analysis) -> dict[str, Columns]:
        """The tables that it gives on request."""
        return {}

    def animal_posteriors(self, design: "Design", coefficients: Floats) -> tuple[Floats, Floats]:
        """Record x effect: the mean and standard deviation of each such effect, in standard deviations."""
        raise NotImplementedError

    def expected(self, design: "Design", coefficients: Floats) -> "Design":
        """The design with the data that these coefficients lead one to expect."""
        raise InputError(
            f"this {self.name} model gives errors from the observed information only. Remove this.",
            key=("ci", "information"),
        )

    # Tests of fit.

    def check_fit_tests(self) -> None:
        """Refuses if the tests on contingency tables would reject data that its models fit."""
        return

    def fitted_counts(self, design: "Design", coefficients: Floats) -> Iterator[Cohort]:
        """Only a family that `has_fitted_counts` is asked."""
        raise NotImplementedError

    # Planning a study.

    def entries(self, rate: Callable[[str], Floats], groups: Histories) -> Entries:
        """`rate` gives a parameter, or the population size N, by group and occasion and per unit of time."""
        raise InputError(f"the {self.name} family does not say how animals enter, so it cannot be planned.")

    def monitored(self, releases: Histories, visits: int) -> Histories:
        """Records that hold only their release, with any schedule of visits that `simulate` reads there."""
        return releases
