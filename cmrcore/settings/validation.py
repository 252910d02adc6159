"""Settings into a `Spec`, or else one refusal that names the key at fault."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cmrcore.support.messages import InputError, Key, suggestion

Model = TypeVar("Model", bound=BaseModel)
JsonSchema = dict[str, Any]

_KINDS = {
    "array": "a list",
    "boolean": "true or false",
    "integer": "a whole number",
    "number": "a number",
    "object": "a set of `key: value` pairs",
    "string": "text",
}


def validate(spec: type[Model], settings: Mapping[str, Any]) -> Model:
    try:
        return spec.model_validate(settings)
    except ValidationError as failure:
        faults = [(fault, *_follow(fault, settings)) for fault in failure.errors()]
    if mended := {key: meant for fault, key, value in faults if (meant := _meant(fault, value)) is not None}:
        return validate(spec, _replaced(settings, mended))
    # A misspelt key explains a missing one. Of a value's possible forms, the one that got furthest was meant.
    fault, key, value = max(faults, key=lambda found: _relevance(found[0], found[1]))
    raise InputError(_explain(fault, key, value, spec.model_json_schema()), key=key)


def _meant(fault: ErrorDetails, value: object) -> object:
    """What a value that is not among the choices plainly stands for: `AICc` for `aicc`, or 1.5 for "1.5"."""
    if not isinstance(value, str) or value != fault["input"] or fault["type"] != "literal_error":
        return None
    if re.fullmatch(r"\d{1,9}(\.\d+)?", value):
        return float(value) if "." in value else int(value)
    same = (choice for choice in _choices(fault) if choice.lower() == value.strip().lower())
    return next((choice for choice in same if choice != value), None)


def _replaced(value: Any, changes: Mapping[Key, object], key: Key = ()) -> Any:
    if isinstance(value, Mapping):
        return {name: _replaced(item, changes, (*key, name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_replaced(item, changes, (*key, position)) for position, item in enumerate(value)]
    return changes.get(key, value)


def _choices(fault: ErrorDetails) -> list[str]:
    listed = fault["ctx"].get("expected") or fault["ctx"]["expected_tags"]
    return [choice.strip("'") for choice in re.split(", | or ", listed)]


def _relevance(fault: ErrorDetails, key: Key) -> tuple[bool, int, bool]:
    return fault["type"] == "extra_forbidden", len(key), not _is_wrong_kind(fault)


def _is_wrong_kind(fault: ErrorDetails) -> bool:
    return fault["type"].endswith(("_type", "_parsing", "_from_float"))


def _follow(fault: ErrorDetails, value: Any) -> tuple[Key, Any]:
    """The key and value as the user wrote them, without the steps that pydantic adds."""
    key: Key = ()
    tagged = None
    for part in fault["loc"]:
        if isinstance(value, Mapping) and value.get("type") == part and tagged != key:
            tagged = key  # this step names the form of the value, though a key may be spelt the same
            continue
        in_list = isinstance(value, list | tuple) and isinstance(part, int) and part < len(value)
        if in_list or (isinstance(value, Mapping) and part in value):
            key, value = (*key, part), value[part]
    return key, value


def _explain(fault: ErrorDetails, key: Key, value: Any, schema: JsonSchema) -> str:
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "extra_forbidden":
        known = [name for form in forms_at(schema, key[:-1]) for name in form.get("properties", {})]
        return f"unknown key '{key[-1]}'. {suggestion(str(key[-1]), known)}"
    if kind == "missing":
        return f"the key '{fault['loc'][-1]}' is missing. Add it."
    if kind == "union_tag_not_found":
        return f"the key {context['discriminator']} is missing. Add it."
    if kind in ("literal_error", "union_tag_invalid"):
        given = str(context.get("tag", fault["input"]))
        if key == ("criterion",) and given.upper().startswith("Q"):
            return f"the Q form is used whenever c-hat is above 1. Write {given[1:]}, and state `chat`."
        return f"'{given}' is not allowed. {suggestion(given, _choices(fault))}"
    if kind == "value_error":
        return str(context["error"])
    if kind == "too_short":
        return f"there are {context['actual_length']} entries. Give at least {context['min_length']}."
    if value is None:
        return "there is no value. Give one, or remove the key. (A bare ~ means no value; a constant is ~1.)"
    kinds = dict.fromkeys(
        _KINDS[form["type"]] for form in forms_at(schema, key) if form.get("type") in _KINDS
    )
    wanted = f"expected {' or '.join(kinds)}" if kinds and _is_wrong_kind(fault) else fault["msg"]
    return f"{wanted.replace('Input should be', 'expected')}, not {_shown(value)}{_remedy(fault, value)}"


def _remedy(fault: ErrorDetails, value: object) -> str:
    if fault["type"] == "list_type" and isinstance(value, Mapping):
        return ". Put it in [square brackets], or start it with '- '."
    limit = fault.get("ctx", {}).get("lt") or fault.get("ctx", {}).get("le")
    if limit == 1 and isinstance(value, int | float) and 1 < value < 100:
        return f". For {value:g}%, write {value / 100:g}."
    return ""


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def forms_at(schema: JsonSchema, key: Key) -> list[JsonSchema]:
    """Every form that the value at this key may take."""
    forms = list(_forms(schema, schema))
    for part in key:
        forms = [found for form in forms for found in _forms(_child(form, part), schema)]
    return forms


def _child(form: JsonSchema, part: str | int) -> object:
    if isinstance(part, int):
        return form.get("items")
    return form.get("properties", {}).get(part, form.get("additionalProperties"))


def _forms(node: object, schema: JsonSchema) -> Iterator[JsonSchema]:
    if not isinstance(node, dict):
        return
    if "$ref" in node:
        yield from _forms(schema["$defs"][node["$ref"].rpartition("/")[2]], schema)
    elif choices := node.get("anyOf") or node.get("oneOf"):
        for choice in choices:
            yield from _forms(choice, schema)
    else:
        yield node
