"""R's arguments as the keys of a file. R cannot tell a value from a list of one, so the schema decides."""

import re
from functools import cache
from typing import Any

from pydantic import BaseModel

from cmrcli.bridge.values import Formula
from cmrcore.settings.analysis import ParameterSpec
from cmrcore.settings.validation import JsonSchema, forms_at
from cmrcore.support.messages import Key

_NUMBER = r"[0-9]*\.?[0-9]+(e-?[0-9]+)?"
_ACCEPTING = {
    bool: {"boolean"},
    int: {"integer", "number"},
    float: {"number"},
    str: {"string"},
    dict: {"object"},
    list: {"array"},
}


def shaped(settings: dict[str, Any], spec: type[BaseModel]) -> dict[str, Any]:
    return {name: _shaped(value, (name,), _schema(spec)) for name, value in settings.items()}


@cache
def _schema(spec: type[BaseModel]) -> JsonSchema:
    return spec.model_json_schema()


def _shaped(value: Any, key: Key, schema: JsonSchema) -> Any:
    if isinstance(value, Formula):
        value = value.text if _takes_formula(key) else value.text.removeprefix("~")
    if isinstance(value, str) and _is_pattern_entry(key) and re.fullmatch(_NUMBER, value):
        return float(value)
    forms = forms_at(schema, key)
    kinds = {form.get("type") for form in forms}
    if isinstance(value, list) and not value and "object" in kinds and "array" not in kinds:
        return {}
    if "array" in kinds:
        if isinstance(value, dict) and _only_labels(value, [*forms, *forms_at(schema, (*key, 0))]):
            value = list(value.values())
        elif not kinds & _ACCEPTING.get(type(value), kinds):
            value = [value]
    if isinstance(value, dict):
        return {name: _shaped(part, (*key, name), schema) for name, part in value.items()}
    if isinstance(value, list):
        return [_shaped(part, (*key, position), schema) for position, part in enumerate(value)]
    return value


def _is_pattern_entry(key: Key) -> bool:
    """R makes text of the numbers in `c("S", 0, "_")`."""
    return key[0] == "structure" and key[1:2] not in [("states",), ("events",)] and "columns" not in key


def _takes_formula(key: Key) -> bool:
    return key[-1] == "formula" or ("models" in key and key[-1] not in ("where", "interval"))


def _only_labels(value: dict[str, Any], forms: list[JsonSchema]) -> bool:
    """Whether the names are no keys, as in `list(dot = ~1, time = ~time)` or a named vector of intervals."""
    return not any(
        form.get("additionalProperties") or value.keys() & form.get("properties", {}) for form in forms
    )


def holds_parameter(value: object) -> bool:
    """Whether it is a parameter's formula or its list of keys, or several of those."""
    if isinstance(value, dict):
        return bool(value.keys() & ParameterSpec.model_fields) or holds_parameter(list(value.values()))
    if isinstance(value, list):
        return any(map(holds_parameter, value))
    return isinstance(value, Formula) or (isinstance(value, str) and value.lstrip().startswith("~"))
