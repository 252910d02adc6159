"""Nest survival (Dinsmore, White and Knopf): daily survival, from visits that need not be daily."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cmrcore.data.histories import DEAD, NOT_SAMPLED, SEEN, Histories
from cmrcore.data.nests import visits_of
from cmrcore.design.design import Design
from cmrcore.design.family import Codes, Guess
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
        return replace(self, period=settings.nesting_period)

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
        age = histories.variables.get("AgeFound")
        if age is not None and age.dtype != "category" and _FIRST_AGE not in histories.variables:
            first_age = {_FIRST_AGE: age - histories.elapsed[histories.first]}
            return replace(histories, variables=histories.variables.assign(**first_age))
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


def _period_survival(design: Design, period: NestingPeriod, at: Mapping[str, Column]) -> list[Quantities]:
    """For a nest begun on each day that leaves room for the period, growing older as it goes."""
    if design.cells["S"].encoder.sources & {"age", "cohort"}:
        return []  # these count from the day of finding, which such a nest does not have
    histories, groups = design.tracks.histories, representatives(design)
    begun = np.arange(histories.occasions - period.days)
    records, begun = groups.repeat(len(begun)), np.tile(begun, len(groups))
    steps = [
        (survival_rows(design, records, begun + day), np.arange(len(records)), {**at, _AGE: np.array([age])})
        for day, age in enumerate(period.first_age + np.arange(period.days))
    ]
    return [products(design, "S_period", records, histories.times[begun], steps)]


NEST = Nest(
    "nest",
    (replace(SURVIVAL, meaning="Daily survival"),),
    data_type="nest",
    etypes=("Nest",),
    options=(
        "nesting_period",
        "visits",
    ),
)
