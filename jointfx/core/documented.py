"""A pydantic model whose JSON Schema describes each field by the docstring under it.

pydantic's `use_attribute_docstrings` does the same, but by parsing every model's source at the start of every run.
"""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from itertools import pairwise

from pydantic import BaseModel, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema


class Documented(BaseModel):
    @classmethod
    def __get_pydantic_json_schema__(cls, schema: CoreSchema, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        described = handler(schema)
        properties = handler.resolve_ref_schema(described)["properties"]
        own_and_inherited = [model for model in reversed(cls.__mro__) if issubclass(model, Documented)]
        docstrings = {name: text for model in own_and_inherited for name, text in _field_docstrings(model)}
        for name, field in cls.model_fields.items():
            if docstrings.get(name) and (key := field.alias or name) in properties:
                properties[key]["description"] = docstrings[name]
        return described


def _field_docstrings(model: type) -> Iterator[tuple[str, str | None]]:
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(model))).body
    assert isinstance(definition, ast.ClassDef)
    for statement, following in pairwise([*definition.body, None]):
        match statement, following:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                yield name, inspect.cleandoc(text)
            case ast.AnnAssign(ast.Name(name)), _:
                yield name, None
