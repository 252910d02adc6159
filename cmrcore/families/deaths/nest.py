"""Nest survival (Dinsmore, White and Knopf): daily survival, from visits that need not be daily."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import DEAD, NOT_SAMPLED, SEEN, Histories
from cmrcore.data.nests import visits_of
from cmrcore.design.design import Design
from cmrcore.design.family import Codes, Etype, Guess
from cmrcore.design.quantities import Quantities, join
from cmrcore.design.tracks import Tracks
from cmrcore.families.chains import Chain, ChainFamily
from cmrcore.families.cjs import per_unit_time
from cmrcore.families.deaths.common import IN_PLAIN_SIGHT, SURVIVAL
from cmrcore.families.deaths.spans import overall_survival, products, representatives, survival_rows
from cmrcore.formulas.values import Column, from_series, raw
from cmrcore.settings.analysis import Analysis, NestingPeriod
from cmrcore.support.arrays import Flags, Integers, distinct_rows
from cmrcore.support.messages import InputError

_AGE, _FIRST_AGE = "NestAge", "AgeDay1"


@dataclass(frozen=True, eq=False)
class Nest(ChainFamily):
    period: NestingPeriod | None = None
    uses_age: bool = False  # some formula names NestAge, and leaves its meaning to this family

    def configured(self, settings: Analysis) -> "Nest":
        if settings.data.select and settings.data.select.occasions:
            raise InputError(
                "a failure between two visits has no day, so nests cannot be cut to some days. Choose them "
                "by the day of finding, as in select: {where: cohort <= 20}.",
                key=("data", "select", "occasions"),
            )
        if settings.chat.method:
            message = "nests have no test of fit, and their deviance does not measure dispersion."
            raise InputError(f"{message} Give chat as a number, or remove it.", key=("chat",))
        specs = [spec for entry in settings.models for spec in entry.parameters.get("S", ())]
        texts = " ".join([*(spec.formula or "" for spec in specs), *settings.design.values()])
        redefined = _AGE in settings.design or _FIRST_AGE in settings.design
        uses_age = _AGE in re.findall(r"[\w.]+", texts) and not redefined
        if uses_age and settings.data.begin_times:
            raise InputError(
                f"{_AGE} counts days from one start for all nests. Remove this, and add each group's delay "
                "to its days.",
                key=("data", "begin_times"),
            )
        return replace(self, period=settings.nesting_period, uses_age=uses_age)

    def conform(self, histories: Histories) -> Histories:
        if not self.sample_size(histories):
            message = "no nest was visited after the day it was found, so there is nothing to estimate."
            raise InputError(message, histories.source)
        if self.period and self.period.days >= histories.occasions:
            power = f"S[time == {histories.times[0]:g}] ^ {self.period.days}"
            raise InputError(
                f"the visits span only {histories.occasions - 1} days. Shorten it, or if survival is "
                f"constant, add derive: {{success: {power!r}}}.",
                key=("nesting_period",),
            )
        histories = _with_first_age(histories)
        if self.uses_age and _AGE in histories.variables:
            raise InputError(
                f"the column {_AGE} has one value for each nest, which would not rise from day to day. If it "
                "is the age when found, call it AgeFound.",
                histories.source,
            )
        if self.uses_age and not any(
            re.match(f"{_FIRST_AGE}$|{_AGE}", name) for name in histories.variables.columns
        ):
            raise InputError(
                f"{_AGE} needs each nest's age in days, in a column called AgeFound, or {_FIRST_AGE} for its "
                "age on day 1.",
                histories.source,
            )
        return histories

    def design_variables(self, histories: Histories) -> dict[str, str]:
        return {_AGE: f"{_FIRST_AGE} + Time"}

    def chain(self, histories: Histories) -> Chain:
        return IN_PLAIN_SIGHT

    def horizons(self, histories: Histories) -> Integers:
        return histories.last

    def unneeded(self, histories: Histories, records: Integers, occasions: Integers) -> Flags:
        return np.asarray(occasions >= histories.last[records])

    def monitored(self, releases: Histories, visits: int) -> Histories:
        """Each nest is found as its period starts, and is last visited as that or the season ends."""
        found, days = releases.first[:, None], np.arange(releases.occasions)
        end = np.minimum(found + self.period.days, days[-1]) if self.period else days[-1]
        visited = (days >= found) & (days <= end) & ((days - found) % visits == 0) | (days == end)
        first_age = (self.period.first_age if self.period else 1.0) - releases.elapsed[releases.first]
        variables = releases.variables.assign(**{_FIRST_AGE: first_age})
        return replace(
            releases, codes=np.where(visited, SEEN, NOT_SAMPLED).astype(np.int8), variables=variables
        )

    def recorded(self, histories: Histories, events: Codes) -> Codes:
        """Each nest is visited on the days that its history shows, until it is found to have failed."""
        visited = super().recorded(histories, events)
        rows, codes = np.arange(histories.records), np.full_like(visited, NOT_SAMPLED)
        present = histories.occasions - 1 - (visited[:, ::-1] == SEEN).argmax(axis=1)
        codes[rows, histories.first] = codes[rows, present] = SEEN
        failed = rows[(visited == DEAD).any(axis=1)]
        codes[failed, (visited[failed] == DEAD).argmax(axis=1)] = DEAD
        return codes

    def sample_size(self, histories: Histories) -> float:
        """The days survived, and one for each failure."""
        found, present, _, failed = visits_of(histories)
        return float(histories.counts @ (present - found + failed))

    def guess(self, tracks: Tracks) -> Guess:
        """Mayfield's estimate."""
        histories = tracks.histories
        found, present, checked, failed = visits_of(histories)
        exposure = histories.counts @ (present - found + failed * (checked - present + 1) / 2)
        return {"S": per_unit_time(1 - (histories.counts @ failed + 0.5) / (exposure + 1), histories)}

    def saturated(self, histories: Histories, pooled: bool) -> tuple[float, int]:
        """As in MARK, each distinct record has a parameter of its own."""
        covariates = [] if pooled else [raw(from_series(each)) for _, each in histories.variables.items()]
        keys = [histories.group_index, *visits_of(histories), *covariates]
        return 0.0, len(distinct_rows(keys, histories.records)[1])

    def derived(self, design: Design) -> dict[str, Quantities]:
        parts = overall_survival(design) + (_period_survival(design, self.period, {}) if self.period else [])
        return {"derived": join(parts)} if parts else {}

    def predicted(self, design: Design, at: Mapping[str, Column]) -> list[Quantities]:
        """Unless the point holds still a clock that must run through the period."""
        if not self.period or not at.keys().isdisjoint([_AGE, _FIRST_AGE, "Time", "Age"]):
            return []
        return [
            replace(part, labels={"parameter": part.labels["quantity"], **part.labels})
            for part in _period_survival(design, self.period, at)
        ]


def _with_first_age(histories: Histories) -> Histories:
    numbers = histories.variables.select_dtypes(exclude="category")
    found = [name for name in numbers.columns if re.fullmatch(r"(?i)age[ _.]?found", name)]
    if not found or _FIRST_AGE in histories.variables:
        return histories
    first_age = {_FIRST_AGE: numbers[found[0]] - histories.elapsed[histories.first]}
    return replace(histories, variables=histories.variables.assign(**first_age))


def _period_survival(design: Design, period: NestingPeriod, at: Mapping[str, Column]) -> list[Quantities]:
    """For a nest begun on each day that leaves room for the period, growing older as it goes."""
    if design.cells["S"].encoder.sources & {"age", "cohort"}:
        return []  # these count from the day of finding, which such a nest does not have
    histories, groups = design.tracks.histories, representatives(design)
    begun = np.arange(histories.occasions - period.days)
    records, begun = groups.repeat(len(begun)), np.tile(begun, len(groups))
    nest, day = np.divmod(np.arange(len(records) * period.days), period.days)
    # Setting the age on day 1 also reaches the user's own variables that are made from it.
    if _FIRST_AGE in design.variables.covariates(design.cells["S"].encoder.predictor.nodes):
        name, ages = _FIRST_AGE, period.first_age - histories.elapsed[begun[nest]]
    else:
        name, ages = _AGE, period.first_age + day
    steps = [
        (
            survival_rows(design, records[nest[own]], begun[nest[own]] + day[own]),
            nest[own],
            {**at, name: ages[own][:1]},
        )
        for own in (ages == age for age in np.unique(ages))
    ]
    return [products(design, "S_period", records, histories.times[begun], steps)]


NEST = Nest(
    "nest",
    (replace(SURVIVAL, meaning="Daily survival"),),
    data_type="nest",
    etypes=(Etype("Nest"),),
    options=("nesting_period", "visits"),
)
