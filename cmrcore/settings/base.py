"""What all settings are built from."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _as_text(value: object) -> object:
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int | float):
        from cmrcore.data.histories import format_number  # which loads pandas, and `cmr --help` need not

        return format_number(value)
    return value


def as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


# A label or an expression. YAML reads a bare one as a number or a truth value.
Text = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float | bool)]
Number = Annotated[float, Field(allow_inf_nan=False)]


class Spec(BaseModel):
    """A part of an analysis. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
