"""The JSON Schema of a spec, for editors and validators."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # it would only repeat the key


def spec_schema(model: type[BaseModel]) -> dict[str, Any]:
    """It accepts the short forms. Rules that relate one key to another are left to `jointfx check`."""
    return {"$schema": _Generator.schema_dialect, **model.model_json_schema(schema_generator=_Generator)}
