"""A swept parameter, and arithmetic on it such as `0.35 * s`. The text is parsed and walked, never executed."""

import ast
import keyword
import math
import operator
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from jointfx.core.sections import Many, Number, Section
from jointfx.core.wording import quoted
from jointfx.spec.columns import distinct, not_empty

MAX_LENGTH = 200
MAX_POINTS = 200
OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class FormulaError(ValueError):
    """Says what is wrong with a formula and how to mend it."""


def evaluate(amount: float | str, parameters: Mapping[str, float]) -> float:
    """A number as it is, or the value of a formula."""
    if not isinstance(amount, str):
        return amount
    try:
        value = _walk(_parse(amount), parameters)
    except FormulaError as error:
        raise FormulaError(f"{quoted(amount)} {error}") from None
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise FormulaError(f"{quoted(amount)} has no finite value. Does it divide by zero, or take a negative's root?")
    return value


def names_in(amount: float | str) -> set[str]:
    """The names that a valid formula mentions."""
    if not isinstance(amount, str):
        return set()
    return {node.id for node in ast.walk(_parse(amount)) if isinstance(node, ast.Name)}


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"is too long. Keep a formula within {MAX_LENGTH} characters.")
    try:
        return ast.parse(text.strip().replace("\N{MINUS SIGN}", "-"), mode="eval").body
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        raise _not_arithmetic() from None


def _walk(node: ast.expr, parameters: Mapping[str, float]) -> float:
    match node:
        case ast.Constant(value=int(number) | float(number)) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name) if name in parameters:
            return parameters[name]
        case ast.Name(id=name):
            raise FormulaError(f"uses {name}, which is not swept. Write a number, or add `sweep: {{{name}: [...]}}`.")
        case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
            return OPERATORS[type(op)](_walk(operand, parameters))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
            return OPERATORS[type(op)](_walk(left, parameters), _walk(right, parameters))
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument], keywords=[]):
            return math.sqrt(_walk(argument, parameters))
    raise _not_arithmetic()


def _not_arithmetic() -> FormulaError:
    return FormulaError("is neither a number nor a formula. Write it like 0.15 or 0.35 * s, with + - * / and sqrt().")


_NUMBER = TypeAdapter(Number)


def _amount(value: Any) -> float | str:
    try:
        return _NUMBER.validate_python(value)
    except ValidationError:
        if not isinstance(value, str):
            raise ValueError("a number, or a formula such as 0.35 * s, is needed here.") from None
        return value


class Steps(Section):
    """Evenly spaced values, both ends included."""

    start: Number = Field(alias="from")
    to: Number
    step: Number

    @model_validator(mode="after")
    def _leads_to_the_end(self) -> Self:
        if self.step == 0 or not 0 <= (self.to - self.start) / self.step < MAX_POINTS:
            raise ValueError(f"`step` must lead from `from` to `to` in at most {MAX_POINTS} values. Change it.")
        return self

    def values(self) -> list[float]:
        count = math.floor((self.to - self.start) / self.step + 1e-9) + 1
        decimals = 9 - math.floor(math.log10(abs(self.step)))
        return [round(self.start + index * self.step, decimals) + 0.0 for index in range(count)]


def _spelled_out(values: Any) -> Any:
    return Steps.model_validate(values).values() if isinstance(values, Mapping) else values


def _one_parameter(sweep: dict[str, tuple[float, ...]]) -> dict[str, tuple[float, ...]]:
    if len(sweep) > 1:
        raise ValueError("one parameter can be swept. Write a scenario for each value of the other.")
    for name, values in sweep.items():
        if not (name.isidentifier() and name.isascii()) or keyword.iskeyword(name) or name == "sqrt":
            raise ValueError(f"{quoted(name)} cannot stand in a formula. Choose a plain name such as s or rho.")
        if len(values) > MAX_POINTS:
            raise ValueError(f"{len(values):,} values are past the limit of {MAX_POINTS}. Give fewer.")
    return sweep


Amount = Annotated[float | str, PlainValidator(_amount, json_schema_input_type=float | str)]
Values = Annotated[
    Many[Number],
    BeforeValidator(_spelled_out, json_schema_input_type=Many[Number] | Steps),
    AfterValidator(distinct),
    AfterValidator(not_empty),
]
Sweep = Annotated[dict[str, Values], AfterValidator(_one_parameter)]
