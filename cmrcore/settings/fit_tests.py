"""The options of `cmr gof`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cmrcore.settings.analysis import GofMethod, Replicates, Seed, Split, TestNames
from cmrcore.settings.base import Number, Spec, Text

Method = Literal[GofMethod, "catchability"]
PERMUTATIONS = 1999


class FitTests(Spec):
    method: Method | None = None
    permutations: Replicates = PERMUTATIONS
    seed: Seed = 1
    without: TestNames = []
    by: Split | None = None
    span: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    """Leslie's test is of the animals known to be alive from the first of these times to the second."""
    where: Text | None = None
    rows: Text | None = None
    columns: Text | None = None
    count: dict[str, Text] = {}

    @model_validator(mode="after")
    def _one_kind_of_test(self) -> Self:
        own, catchability = bool(self.rows or self.count), self.method == "catchability"
        if bool(self.rows) != bool(self.columns):
            raise ValueError("a table needs both `rows` and `columns`")
        if self.where is not None and not own:
            raise ValueError(
                "`where` needs `rows` and `columns`, or `count`. To test some animals, use `select`"
            )
        if self.span and not catchability:
            raise ValueError("`span` is for Leslie's test, so give the method `catchability` too")
        if own and catchability:
            raise ValueError("the method `catchability` has its own tables, so remove `rows` and `count`")
        if (self.without or self.by) and (own or catchability):
            raise ValueError("`without` and `by` are for the standard tests, so remove them")
        return self
