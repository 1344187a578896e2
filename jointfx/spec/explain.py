"""pydantic's validation errors, in the words of someone who wrote a spec."""

import re
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from jointfx.core.wording import nearest, quoted, suggestion
from jointfx.spec.base import BARE_VALUE, UnknownKey
from jointfx.spec.document import KeyPath

_BOUNDS = {
    "greater_than": ("gt", "is too small: it must be above"),
    "greater_than_equal": ("ge", "is too small: it must be at least"),
    "less_than": ("lt", "is too large: it must be below"),
    "less_than_equal": ("le", "is too large: the limit is"),
}
_NEEDS_KEYS = "keys and values are needed here, as in {key: value}."
_FIXED = {
    "model_type": _NEEDS_KEYS,
    "model_attributes_type": _NEEDS_KEYS,
    "dict_type": _NEEDS_KEYS,
    "tuple_type": "a list is needed here, as in [a, b].",
    "list_type": "a list is needed here, as in [a, b].",
    "bool_parsing": "write true or false.",
    "bool_type": "write true or false.",
    "string_type": "one name or value is needed here. Put it in quotes if it holds any of : , [ ] { } #.",
}
# Keys that ask for an analysis that jointfx lacks. The nearest known key would be a wrong cure.
_UNSUPPORTED = {
    r"(delayed|late)?(entry|enter)(time|age|column)?|(left)?trunc(ation|ated)?(time)?|t?start(time)?|time[01]|t0": (
        "Delayed entry (left truncation) is not supported: everyone is at risk from time 0. If the times count from "
        "randomization, remove the key."
    ),
    r"time2|t?stop(time)?|(interval|left)cens\w*": (
        "Times that come as intervals are not supported. Give one time from randomization in `column`, and its "
        "`status`."
    ),
    r"competing\w*": (
        "Competing risks have no model here. For the time to the first event of any kind, list them all in the "
        "`event` of `status`."
    ),
    r"(case|sampling|survey)?weights?": "Weights are not supported: every participant counts once. Remove the key.",
}


def explain(error: ValidationError, values: Any) -> Iterator[tuple[KeyPath, str]]:
    """The key and the message of each problem in `values`."""
    details = error.errors(include_url=False)[:200]
    misspelt = {
        (*detail["loc"][:-1], nearest(detail["loc"][-1], detail["input"].known))
        for detail in details
        if isinstance(detail["input"], UnknownKey)
    }
    for detail in details:
        if detail["type"] != "missing":
            yield _written_path(detail["loc"], values), _message(detail)
        elif detail["loc"] not in misspelt:
            yield _written_path(detail["loc"][:-1], values), f"the key {quoted(detail['loc'][-1])} is missing. Add it."


def _written_path(location: KeyPath, node: Any) -> KeyPath:
    """Drop the parts of pydantic's location that nobody typed: branches of unions, keys of short forms."""
    path = []
    for part in location:
        in_list = isinstance(node, list) and isinstance(part, int) and part < len(node)
        if part != BARE_VALUE and (in_list or (isinstance(node, dict) and part in node)):
            path.append(part)
            node = node[part]
    return tuple(path)


def _message(detail: ErrorDetails) -> str:
    kind, value, context = detail["type"], detail["input"], detail.get("ctx", {})
    if isinstance(value, UnknownKey):
        key = detail["loc"][-1]
        if key == BARE_VALUE:
            return "--set cannot add a key here. To set an item of a list, give its number, counted from 0."
        if re.search(r"\S:\S", str(key)):
            return "unknown key. Put a space after the colon."
        word = re.sub(r"[ _.-]", "", str(key).casefold())
        unsupported = (cure for pattern, cure in _UNSUPPORTED.items() if re.fullmatch(pattern, word))
        return f"unknown key. {next(unsupported, None) or suggestion(key, value.known)}"
    if kind == "too_long":
        return f"the list is past the limit of {context['max_length']:,} items. Drop some."
    if kind == "value_error":
        return str(context["error"])
    if kind in ("literal_error", "union_tag_invalid"):
        choices = re.findall(r"'([^']*)'", context.get("expected") or context["expected_tags"])
        word = context.get("tag", value)
        return f"{quoted(word)} is not one of the choices. {suggestion(word, choices)}"
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        return f"{quoted(value)[1:-1]} {words} {context[name]:,}."
    return _FIXED.get(kind, f"{detail['msg'][:1].lower()}{detail['msg'][1:]}.")
