"""What every spec is made of, and its JSON Schema. An estimator declares its own settings as such a section.

YAML scalars reach a model as they were typed, and the field decides what they are: `010` is ten to an `Integer` and
the text "010" to a `Label`. A validator reports a problem by raising ValueError with the cause and the cure;
`load_spec` adds the place.
"""

import math
import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from jointfx.core.documented import Documented
from jointfx.core.wording import quoted, suggestion

MAX_PARTICIPANTS = 1_000_000
MAX_ENDPOINTS = 20
MAX_ORDINAL_LEVELS = 30
MAX_DRAWS = 10_000_000
BARE_VALUE = "<value>"  # holds a section's short form once `--set` has added a key beside it
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
T = TypeVar("T")
# What people write that is not a choice: a pattern, the choice to take in its place, and how.
_INSTEAD = (
    (
        "surv(ival)?|tte|timetoevent|eventtime|time|cox|censored",
        "time_to_event",
        "Write `type: time_to_event`.",
    ),
    (
        "counts|rate|poisson|neg(ative)?bin(omial)?|recurrent(events?)?",
        "count",
        "Write `type: count`, with the time in which the events were counted under `exposure`.",
    ),
    ("hr", "hazard_ratio", "Write `hazard_ratio`."),
    ("rmst", "rmst_difference", "Write `rmst_difference`."),
)


def _number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError("a number is needed here.")
    text = str(value).strip().replace("\N{MINUS SIGN}", "-")
    if text == "000":
        raise ValueError("in a [list], a comma starts the next item. Write 1000, not 1,000.")
    if _THOUSANDS.fullmatch(text):
        text = text.replace(",", "")
    try:
        if math.isfinite(number := float(text)):
            return int(text) if text.isdecimal() else number
    except ValueError:
        pass
    raise ValueError(f"{quoted(value)} is not a number. Write it like 0.95, 20000 or 2e4.")


def _integer(value: Any) -> int:
    number = _number(value)
    if number != int(number):
        raise ValueError(f"{quoted(value)} is not a whole number.")
    return int(number)


def _label(value: Any) -> str:
    if isinstance(value, Mapping | list | tuple) or value is None:
        raise ValueError("one name or value is needed here. Put it in quotes if it holds any of : , [ ] { } #.")
    if isinstance(value, bool):
        return str(value).lower()
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


class _OneOrMore:
    """Lets a list of one be written without its brackets."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self._as_list, handler(source))

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        array = handler(schema)
        forms = array.get("anyOf", [array])
        return {"anyOf": [*forms, *(form["items"] for form in forms if "items" in form)]}

    @staticmethod
    def _as_list(value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [] if value is None else [value]


@dataclass(frozen=True, eq=False)
class one_of:
    """`Annotated[str, one_of(REGISTRY)]` is the name of any part that is registered when the spec is read."""

    registry: Mapping[str, object]

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self._registered, handler(source))

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        return {"enum": list(self.registry), "type": "string"}

    def _registered(self, name: Any) -> str:
        if not isinstance(name, str) or name not in self.registry:
            raise ValueError(f"{quoted(name)} is not one of the choices. {self._cure(name)}")
        return name

    def _cure(self, name: Any) -> str:
        word = re.sub(r"[ _-]", "", str(name).casefold())
        cures = (cure for pattern, choice, cure in _INSTEAD if choice in self.registry and re.fullmatch(pattern, word))
        return next(cures, None) or suggestion(name, list(self.registry))


Number = Annotated[float, BeforeValidator(_number)]
Integer = Annotated[int, BeforeValidator(_integer)]
Label = Annotated[str, BeforeValidator(_label), WithJsonSchema({"type": ["string", "number", "boolean"]})]
Many = Annotated[tuple[T, ...], _OneOrMore()]
# Bounds come before the parser so that they reach the JSON Schema.
Share = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_number)]
Duration = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Positive = Annotated[int, Field(ge=1, le=MAX_DRAWS), BeforeValidator(_integer)]
Draws = Annotated[int, Field(ge=0, le=MAX_DRAWS), BeforeValidator(_integer)]
Seed = Annotated[int, Field(ge=0), BeforeValidator(_integer)]
SampleSize = Annotated[int, Field(ge=4, le=MAX_PARTICIPANTS), BeforeValidator(_integer)]
Folds = Annotated[int, Field(ge=2, le=1000), BeforeValidator(_integer)]


@dataclass(frozen=True)
class UnknownKey:
    """Stands in for the value of an unknown key, so that its error can name the known ones."""

    known: tuple[str, ...]


class Section(Documented):
    """A mapping in a spec. A key without a value takes its default."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    shorthand: ClassVar[str | None] = None
    """The key that a value given in place of the whole mapping belongs to."""

    @model_validator(mode="before")
    @classmethod
    def _as_mapping(cls, value: Any) -> Any:
        if isinstance(value, BaseModel):
            return value
        if not isinstance(value, Mapping):
            return {cls.shorthand: value} if cls.shorthand else value
        known = tuple(field.alias or name for name, field in cls.model_fields.items())
        items = ((cls.shorthand if key == BARE_VALUE and cls.shorthand else str(key), v) for key, v in value.items())
        return {key: v if key in known else UnknownKey(known) for key, v in items if v is not None or key not in known}

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: CoreSchema, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        mapping = super().__get_pydantic_json_schema__(schema, handler)
        if cls.shorthand is None:
            return mapping
        short = handler.resolve_ref_schema(mapping)["properties"][cls.shorthand]
        return {"anyOf": [mapping, short]}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # it would only repeat the key


def spec_schema(model: type[BaseModel]) -> dict[str, Any]:
    """It accepts the short forms. Rules that relate one key to another are left to `jointfx check`."""
    return {"$schema": _Generator.schema_dialect, **model.model_json_schema(schema_generator=_Generator)}
