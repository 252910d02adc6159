"""A planned study as the user states it: the keys of the design file, less those that name files."""

# ruff: noqa: RUF012  (pydantic copies defaults)

import re
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from cmrcore.settings.analysis import (
    Analysis,
    Chat,
    ChatSetting,
    Correction,
    Criterion,
    Data,
    Intervals,
    IntervalSetting,
    Link,
    Mixtures,
    ModelList,
    PeriodSetting,
    Replicates,
    Seed,
    Starts,
    Test,
)
from cmrcore.settings.base import Number, Spec, Text
from cmrcore.settings.shorthands import ByLevel
from cmrcore.settings.structure import Structure
from cmrcore.support import limits

Probability = Annotated[Number, Field(ge=0, le=1)]
Positive = Annotated[Number, Field(gt=0)]
Deviation = Annotated[Number, Field(ge=0)]
Level = Annotated[float, Field(gt=0, lt=1)]


class Coefficients(Spec):
    formula: str
    beta: dict[str, Number] = {}
    """By term, as in the `beta` table of a fit. Those of `N` give ln N itself, not ln of those never seen."""
    link: Link | None = None


# One number, a list over time, or an expression; one of those for each group, state, destination, class or
# session, in mappings that may be nested; or a formula with coefficients.
OverTime = Number | list[Number] | str
Nested = dict[Text, OverTime | dict[Text, OverTime | dict[Text, OverTime | dict[Text, OverTime]]]]
Stated = Annotated[OverTime | Coefficients | Nested, Field(union_mode="left_to_right")]


class Covariate(Spec):
    """An individual covariate with a normal distribution."""

    mean: Number = 0
    sd: Deviation = 1


class Emigration(Spec):
    leave: Probability
    """The chance that an animal present on one occasion is away on the next."""
    stay_away: Probability | None = None
    """The chance that one away is still away. The default is `leave`: random emigration."""


class Plan(Spec):
    version: Literal[1] = 1
    family: str = "cjs"
    states: Annotated[list[Text], Field(min_length=2, max_length=limits.STATES)] | None = None
    """For `multistate`."""
    mixtures: Mixtures | None = None
    """The number of hidden classes, in the truth and in the models."""
    structure: Structure | None = None
    """For `multievent`: its states, events and pattern matrices."""
    occasions: Annotated[int, Field(ge=2, le=limits.OCCASIONS)] | None = None
    """For live-dead data, the pairs of codes; for nests, the days of the season."""
    begin_time: Number | None = None
    intervals: list[Deviation] | None = None
    """In a robust design, a 0 joins occasions into a session."""
    visits: Annotated[int, Field(ge=1, le=limits.OCCASIONS)] | None = None
    """For `nest`: the days between visits. The default is 1."""
    nesting_period: PeriodSetting | None = None
    """For `nest`: the days for which each nest is followed. By default, to the end of the season."""
    groups: Annotated[int, Field(ge=1, le=limits.GROUPS)] | dict[str, list[Text]] | None = None
    """Their number, or each group's level of each variable: {sex: [Male, Female]}."""
    levels: dict[str, list[Text]] = {}
    initial_age: Text | ByLevel = "0"
    covariates: dict[str, Covariate] = {}
    design: dict[str, Text] = {}

    releases: Stated | None = None
    """The animals newly marked in each group and state, on each occasion that has an interval after it."""
    scale: Positive = 1
    """Multiplies all numbers of animals."""
    truth: dict[str, Stated] = {}
    """The true value of each parameter of the family, and `N` where a whole population is sampled."""
    true_model: Text | None = None
    """The model of a saved fit to simulate from, and the model behind TRUERSS."""
    losses: Stated = 0
    """The chance that a captured animal is not released."""

    heterogeneity: dict[str, Deviation] = {}
    """The standard deviation of a parameter's logit among animals."""
    year_effects: dict[str, Deviation] = {}
    """The standard deviation of a parameter's logit among occasions."""
    transients: Probability = 0
    """The share of animals that leave for good after the occasion on which they enter."""
    emigration: Emigration | None = None
    tag_loss: Probability = 0
    """Per unit of time."""
    clones: Annotated[int, Field(ge=1, le=limits.SIMULATED_ANIMALS)] = 1
    """Animals that share one fate. This is the true overdispersion, c."""

    vary: dict[str, list[Number | str] | dict[Text, dict[str, object]]] = {}
    """Factors, which are crossed. Each sets a key of this file, or a number for expressions to use."""
    seed: Seed = 1
    replicates: Annotated[Replicates, Field(ge=2)] = 1000

    likelihood: str | None = None
    starts: Starts | None = None
    models: list[ModelList] = []
    chat: ChatSetting = Field(default_factory=lambda: Chat(value=1))
    criterion: Criterion = "AICc"
    aicc: Correction = "mark"
    ci: IntervalSetting = Field(default_factory=Intervals)
    tests: list[Test] = []

    alpha: Level = 0.05
    """The level of every test."""
    power: Level = 0.8
    """The power for which to find the number of animals."""
    estimates: Literal["all", "selected"] = "all"
    """Whether a study reports the estimates of every model, or only those of the model selected."""
    pool_by: list[str] | None = None
    """The factors to keep in a study's `pooled` table, which averages over the others."""

    @property
    def analysis(self) -> Analysis:
        """How the data of this study are to be analysed."""
        shared = {name: getattr(self, name) for name in Analysis.model_fields if name in Plan.model_fields}
        return Analysis.model_construct(data=Data(), **shared)


def texts_in(content: object) -> Iterator[str]:
    """Among the values, where expressions stand, and not among the keys."""
    if isinstance(content, dict | list):
        for value in content.values() if isinstance(content, dict) else content:
            yield from texts_in(value)
    elif isinstance(content, str):
        yield content


def words_in(content: object) -> set[str]:
    return {word for text in texts_in(content) for word in re.findall(r"[\w.]+", text)}
