"""The `data:` block of an analysis file: where the histories are, and what the file does not say itself."""

from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import ConfigDict, Field

from cmrcore.settings.analysis import Data
from cmrcore.settings.base import Spec, Text
from cmrcore.support import limits
from cmrformats.popan.metadata import PopanMetadata

if TYPE_CHECKING:
    from cmrcore.design.family import Family


class Columns(Spec):
    """A table's own names for the columns that have a special meaning."""

    ch: Text | None = None
    freq: Text | None = None
    id: Text | None = None
    date: Text | Annotated[list[Text], Field(min_length=2, max_length=3)] | None = None
    """A date, year or occasion; or the columns of the year, the month and perhaps the day."""
    session: Text | Annotated[list[Text], Field(min_length=2, max_length=2)] | None = None
    """The primary session of a robust design, or its year and then that. `date` gives the occasion in it."""
    detected: Text | None = None
    """Whether the animal was caught, in a long table that also has rows for misses."""
    state: Text | None = None
    """The state at each capture of a long table."""
    entry: Text | None = None
    """When an animal of known fate was first at risk."""
    exit: Text | None = None
    """When it died, or was last known to be alive."""
    first_found: Text | None = None
    last_present: Text | None = None
    last_checked: Text | None = None
    recovered: Text | None = None
    """When a ringed animal was found dead, if it was. `date` is then that of its ringing."""
    fate: Text | None = None
    occasions: Annotated[list[Text], Field(min_length=2, max_length=limits.OCCASIONS)] | None = None
    """The columns of a wide table that are its occasions, in order."""
    variables: list[Text] = Field(default_factory=list)
    """Columns that are ordinary variables, whatever their names suggest."""


class Dates(Spec):
    """How the dates of a long or wide table become occasions."""

    order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read a date such as 01/02/2024."""
    by: Literal["day", "week", "month", "year"] | None = None
    """One occasion for each of these periods."""
    occasions: (
        Annotated[list[date | tuple[date, date]], Field(min_length=2, max_length=limits.OCCASIONS)] | None
    ) = None
    """Instead of `by`: the day, or the first and last day, of each occasion."""
    unit: Literal["day", "week", "month", "year"] | None = None
    """The unit of time, which survival is per. The default is `by`, or else a day."""
    first_month: Annotated[int, Field(ge=1, le=12)] | None = None
    """The month in which a year starts, for seasons that span New Year."""
    origin: date | None = None
    """Day 0, where the dates are numbers of days: 1970-01-01 for R's, 1899-12-30 for a spreadsheet's."""
    labels: Annotated[list[Text], Field(min_length=2, max_length=limits.OCCASIONS)] | None = None
    """The occasions in order, where they are written as words such as spring and autumn."""

    @property
    def period(self) -> str:
        """What makes one occasion, where they are not listed."""
        return self.by or ("year" if self.first_month else "day")


class DataSource(Data):
    model_config = ConfigDict(populate_by_name=True)

    path: str
    format: Annotated[str | None, Field(alias="from")] = None
    """The file's format. The default is to tell it from the content."""
    covariates: list[Text] | None = None
    """The names of the columns after the counts, or after the history where there is no header."""
    occasions: Annotated[int, Field(ge=2, le=limits.OCCASIONS)] | None = None
    """The length of a history. Stating it restores leading zeros that a spreadsheet dropped."""
    encoding: str | None = None
    """The code page of a file that is not Unicode, such as cp1250."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where a number such as 1,234 leaves it in doubt."""
    sheet: Text | None = None
    """The sheet of a workbook."""
    columns: Columns = Field(default_factory=Columns)
    dates: Dates = Field(default_factory=Dates)
    lost: list[Text] | None = None
    """The values of a long table's fate column that mean that the animal was not released."""
    died: list[Text] | None = None
    """The values of the fate column that mean that the animal was found dead, or that the nest failed."""
    records: Text | None = None
    """A condition on a table's columns. Only the rows for which it is true are read."""
    no_mark: list[Text] | None = None
    """The values of a long table's id column that stand for an animal without a mark."""
    popan: PopanMetadata | None = None
    _family: str | None = None

    def for_family(self, name: object) -> Self:
        """A long table is then searched for the columns that this family needs."""
        source = self.model_copy()
        source._family = name if isinstance(name, str) else self._family
        return source

    @property
    def expects_sessions(self) -> bool:
        return (family := self._found_family()) is not None and family.has_sessions

    @property
    def expects_known_fates(self) -> bool:
        return (family := self._found_family()) is not None and family.knows_fates

    @property
    def expected_type(self) -> str | None:
        return self.encounters or (family.data_type if (family := self._found_family()) else None)

    def _found_family(self) -> "Family | None":
        """An unknown one is refused with the rest of the analysis."""
        if self._family is None:
            return None
        from cmrcore.families import FAMILIES, find_family

        return find_family(self._family) if self._family.lower() in FAMILIES else None

    @property
    def group_columns(self) -> list[str]:
        return list(self.groups) if isinstance(self.groups, list | dict) else []


DATA_KEYS = {*DataSource.model_fields, "from"}
