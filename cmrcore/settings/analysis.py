"""An analysis as the user states it: the keys of the analysis file, less those that name files."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from cmrcore.settings.base import Number, Spec, Text, as_list
from cmrcore.settings.shorthands import ByLevel, fixes
from cmrcore.settings.structure import Structure
from cmrcore.support import limits

Seed = Annotated[int, Field(ge=0)]
Replicates = Annotated[int, Field(ge=0, le=limits.REPLICATES)]
Mixtures = Annotated[int, Field(ge=2, le=limits.MIXTURES)]
Starts = Annotated[int, Field(ge=1, le=1000)]
Link = Literal["logit", "identity", "log", "loglog", "cloglog", "probit", "sin", "mlogit"]
GofMethod = Literal["release", "fisher", "g", "ucare"]
IntervalMethod = Literal["wald", "profile", "lognormal", "bootstrap"]
Split = Literal["cohort", "history"]
TestNames = Annotated[list[str], BeforeValidator(as_list, json_schema_input_type=str | list[str])]
Alternative = Literal["two-sided", "greater", "less"]


# The keys that only some families take, and those that only some parameters do.
FAMILY_KEYS = ("mixtures", "nesting_period", "structure", "decode")
PARAMETER_KEYS = ("share", "subtract_stratum")


class Select(Spec):
    where: Text | None = None
    """Keep the animals for which this is true."""
    occasions: list[int | list[int]] | None = None
    """The occasions to keep, from 1. A nested list pools."""


class Data(Spec):
    groups: int | list[Text] | dict[str, list[Text]] | None = None
    """The columns of a table that form groups; for count columns, their number or their labels."""
    levels: dict[str, list[Text]] = {}
    """The order of a factor's levels. The first is the reference."""
    begin_time: Number | None = None
    begin_times: ByLevel | None = None
    """The time of the first occasion for each level of a group variable, where they differ."""
    intervals: list[Annotated[Number, Field(ge=0)]] | None = None
    initial_age: Text | ByLevel | None = None
    """Age at first capture: a number, an expression of the animal's variables, or a number for each level."""
    age_unit: Annotated[Number, Field(gt=0)] | None = None
    """How much older an animal grows in one unit of time. The default is 1."""
    select: Select | None = None
    encounters: Literal["live", "multistate", "live-dead", "nest"] | None = None
    """The type of data, in place of the guess that is made from the histories."""
    states: list[Text] | None = None
    """Every state of multistate histories, where some are never seen."""


class Fix(Spec):
    where: Text = "TRUE"
    value: Annotated[Number, Field(ge=0)]


class ParameterSpec(Spec):
    """One parameter's part of a model. A bare formula stands for `{formula: ...}`."""

    formula: str | None = None
    link: Link | None = None
    fix: list[Fix] = []
    fixed: Annotated[Number | dict[str, Any] | None, Field(exclude=True)] = None
    """RMark's form of `fix`: a number, or as in `{time: [1982, 1983], value: 0}`."""
    start: dict[str, Number] | Number | None = None
    """Starting coefficients by term, or one starting value on the real scale."""
    interval: Text | None = None
    """The length of each interval, where it is not the data's: survival over it is Phi ^ interval."""
    share: bool | None = None
    """On `p`, the formula covers `c` too; on `GammaDoublePrime`, `GammaPrime`."""
    subtract_stratum: list[Text] | dict[Text, Text] | None = None
    """On `Psi`: for each state, the destination that is found by subtraction, as in `{A: B}`."""

    @model_validator(mode="before")
    @classmethod
    def _from_formula(cls, value: object) -> object:
        if isinstance(value, Mapping) and value.get("fixed") is not None:
            if value.get("fix"):
                raise ValueError("give either `fix` or `fixed`")
            return {**value, "fix": fixes(value["fixed"]), "fixed": None}
        return {"formula": value} if isinstance(value, str) else value


class Matrix(Spec):
    """A model in MARK's terms. Real parameters are numbered from 1, one per row of `design`."""

    pims: dict[str, dict[Text, list[list[int]]]]
    """By parameter and group: one row, or one row per cohort, each ending at the last occasion.

    Such rows for each state, move or mixture class follow one another.
    """
    design: list[list[Text]]
    """Numbers, or expressions of individual covariates."""
    labels: list[str]
    """One `parameter:term` per column."""
    links: list[Link]
    fixed: dict[int, Number] = {}
    start: list[Number] | None = None
    sets: dict[int, int] = {}
    """For each real parameter with the multinomial logit, the number of its set."""
    names: list[str] = []
    """A label for each real parameter."""


Alternatives = Annotated[
    list[ParameterSpec],
    Field(min_length=1),
    BeforeValidator(as_list, json_schema_input_type=str | ParameterSpec | list[str | ParameterSpec]),
]


class ModelList(Spec):
    """One entry under `models`. Any other key is a parameter of the family; lists are crossed."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Alternatives] = Field(init=False)

    name: Text | None = None
    matrix: Matrix | None = None
    npar: Annotated[int, Field(ge=0, le=limits.DESIGN_COLUMNS)] | None = None
    """The number of parameters to count, in place of the number that are identifiable."""
    sequence: Literal["treatment-control"] | None = None
    """RELEASE's nested models H0, H1phi, H2p, ..."""

    @property
    def parameters(self) -> Mapping[str, list[ParameterSpec]]:
        return self.__pydantic_extra__


class TableChoice(Spec):
    """How the tables of the fit tests are made."""

    gof: GofMethod = "release"
    without: TestNames | None = None
    """Tests to leave out, such as `3.SR`. By default, those that the models explain."""
    by: Split | None = None
    """Test each cohort apart, or give TEST 3 a row for each earlier history."""


class OverallTest(TableChoice):
    tables: Literal["sufficient", "all"] | None = None
    """Which tables are summed: those whose expected counts are all 2 or more, or all."""

    @property
    def only_sufficient(self) -> bool:
        """Fisher's test is made for sparse tables, and hardly any table by history is sufficient."""
        if self.tables:
            return self.tables == "sufficient"
        return self.gof in ("release", "g") and self.by != "history"


class Chat(OverallTest):
    """The variance inflation factor: a value, or how to estimate it."""

    value: Annotated[Number, Field(gt=0)] | None = None
    df: Annotated[Number, Field(gt=0)] | None = None
    method: Literal["gof", "deviance", "fletcher", "bootstrap", "median"] | None = None
    model: Text | None = None
    replicates: Annotated[Replicates, Field(ge=2)] = 200
    seed: Seed = 1

    @model_validator(mode="before")
    @classmethod
    def _from_scalar(cls, value: object) -> object:
        if isinstance(value, str):
            return {"method": value}
        return {"value": value} if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.value is None) == (self.method is None):
            raise ValueError("give either a value or a method")
        if self.method not in (None, "gof") and self.model is None:
            raise ValueError(f"name the model to estimate it from: {{method: {self.method}, model: NAME}}")
        if self.method is None and self.model is not None:
            raise ValueError("this c-hat does not come from a model, so remove `model`")
        if self.method != "gof" and (self.tables or self.without or self.by):
            raise ValueError("`tables`, `without` and `by` are for the method gof, so remove them")
        if self.method and self.df is not None:
            raise ValueError("the method settles the degrees of freedom, so remove `df`")
        return self


class Intervals(Spec):
    method: IntervalMethod = "wald"
    information: Literal["observed", "expected"] = "observed"
    """Which information matrix the standard errors come from."""
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    replicates: Annotated[int, Field(ge=20, le=limits.RESAMPLES)] = 1000
    """Of the bootstrap over animals."""
    seed: Seed = 1
    profiles_boundary: ClassVar[bool] = True

    @model_validator(mode="before")
    @classmethod
    def _from_method(cls, value: object) -> object:
        return {"method": value} if isinstance(value, str) else value


class NestingPeriod(Spec):
    """A bare number stands for `{days: ...}`."""

    days: Annotated[int, Field(ge=1)]
    first_age: Number = 1
    """`NestAge` on the first of those days."""

    @model_validator(mode="before")
    @classmethod
    def _from_days(cls, value: object) -> object:
        return value if isinstance(value, dict | cls) else {"days": value}


class RatioTest(Spec):
    type: Literal["lrt"]
    name: Text | None = None
    reduced: Text
    general: Text
    alternative: Alternative = "two-sided"
    """One-sided tests are about the sign of the one coefficient that `general` adds."""
    nested: bool = False
    """Vouches that the models are nested, where the check cannot see it."""


class FitTest(OverallTest):
    """The fit of a model: the test of the global model, plus the likelihood ratio between the two."""

    type: Literal["gof"]
    name: Text | None = None
    model: Text


class CovariateTest(Spec):
    """The tests of a covariate with the process variance, or that variance alone."""

    type: Literal["covariate", "variance"]
    name: Text | None = None
    model: Text
    parameter: str = "Phi"
    covariate: Annotated[list[str], BeforeValidator(as_list, json_schema_input_type=str | list[str])] = []
    scale: Literal["link", "real"] = "link"
    """Of the variance by the method of moments."""
    alternative: Alternative = "two-sided"
    permutations: Replicates = 9999
    seed: Seed = 1

    @model_validator(mode="after")
    def _covariate_by_type(self) -> Self:
        if self.type == "covariate" and not self.covariate:
            raise ValueError("the key 'covariate' is missing. Add it, or write `type: variance`")
        if self.type == "variance" and self.covariate:
            raise ValueError("for the variance around a covariate, write `type: covariate`")
        return self

    @property
    def names(self) -> list[str]:
        """What each covariate's rows are called in `tests`."""
        if not self.covariate:
            return [self.name or f"{self.parameter}: variance"]
        if self.name is not None and len(self.covariate) == 1:
            return [self.name]
        return [f"{self.name or self.parameter}: {covariate}" for covariate in self.covariate]


ChatSetting = Annotated[
    Chat, BeforeValidator(lambda value: value, json_schema_input_type=float | Literal["gof"] | Chat)
]
Criterion = Literal["AIC", "AICc", "BIC", "CAIC"]
Correction = Literal["mark", "anderson1994"]
IntervalSetting = Annotated[
    Intervals,
    BeforeValidator(lambda value: value, json_schema_input_type=IntervalMethod | Intervals),
]
Points = (
    dict[str, Annotated[list[Any], BeforeValidator(as_list, json_schema_input_type=Any)]]
    | list[dict[str, Any]]
)
PeriodSetting = Annotated[
    NestingPeriod, BeforeValidator(lambda value: value, json_schema_input_type=int | NestingPeriod)
]
Test = Annotated[RatioTest | FitTest | CovariateTest, Field(discriminator="type")]


class Analysis(Spec):
    version: Literal[1] = 1
    data: Data = Field(default_factory=Data)
    family: str = "cjs"
    likelihood: str | None = None
    """For `popan`: `full` (MARK's, the default) or `conditional` (POPAN-5's)."""
    mixtures: Mixtures | None = None
    """The number of hidden classes of animals. It adds the parameter `pi` and the variable `mixture`."""
    structure: Structure | None = None
    """For `multievent`: its states, events and pattern matrices."""
    design: dict[str, Text] = {}
    """New variables, evaluated in order for each parameter."""
    models: Annotated[list[ModelList], Field(min_length=1)]
    chat: ChatSetting = Field(default_factory=lambda: Chat(value=1))
    criterion: Criterion = "AICc"
    aicc: Correction = "mark"
    """Which small-sample correction AICc uses."""
    ci: IntervalSetting = Field(default_factory=Intervals)
    tests: list[Test] = []
    derive: dict[str, str] = {}
    """Named expressions of real parameters, such as `Phi[time == 1986] * p[time == 1987]`."""
    predict: Points = {}
    """Covariate values at which to give real parameters: lists to be crossed, or a list of points."""
    real_columns: list[str] = []
    """Design variables to show beside the real parameters."""
    starts: Starts | None = None
    """How many starting points to search from. By default, as many as the first climb calls for."""
    nesting_period: PeriodSetting | None = None
    """For `nest`: also give the survival of a nest over this many days."""
    decode: bool | None = None
    """Also give each animal's most likely states, and their probabilities."""
    residuals: bool = False
    """Also give expected m-arrays and the probability of each history."""
