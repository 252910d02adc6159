"""The JSON Schemas of the files that we define. Copies are kept in formats/NAME.schema.json."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from pkgutil import resolve_name
from typing import Any

SCHEMAS = {
    "analysis": "cmrformats.analysis_file:AnalysisFile",
    "design": "cmrformats.design_file:DesignFile",
    "histories": "cmrformats.histories.parquet:Metadata",
    "manifest": "cmrformats.results.manifest:Manifest",
}


def schema_text(name: str) -> str:
    from pydantic import BaseModel
    from pydantic.json_schema import GenerateJsonSchema

    class Described(GenerateJsonSchema):
        """pydantic can find the keys' docstrings itself, but only by parsing the source at every start."""

        def model_schema(self, schema: Any) -> dict[str, Any]:
            described, model = super().model_schema(schema), schema["cls"]
            for owner in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
                for key, text in _docstrings(owner):
                    if field := model.model_fields.get(key):
                        described["properties"][field.alias or key]["description"] = text
            return described

    schema = resolve_name(SCHEMAS[name]).model_json_schema(schema_generator=Described)
    return json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema, indent=2) + "\n"


def _docstrings(model: type) -> Iterator[tuple[str, str]]:
    definition: Any = ast.parse(inspect.getsource(model)).body[0]
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                yield key, inspect.cleandoc(text)
