"""A spec file or mapping, with `--set` overrides, to validated settings; or to errors in the words of who wrote it."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from jointfx.core.errors import InputError
from jointfx.core.sections import BARE_VALUE, UnknownKey
from jointfx.core.wording import nearest, quoted, refusal, suggestion
from jointfx.spec.document import MAX_DEPTH, MAX_VALUES, Document, KeyPath, parse_yaml
from jointfx.spec.encoding import ELSE_WESTERN, marked_encoding

_BOUNDS = {
    "greater_than": ("gt", "is too small: it must be above"),
    "greater_than_equal": ("ge", "is too small: it must be at least"),
    "less_than": ("lt", "is too large: it must be below"),
    "less_than_equal": ("le", "is too large: the limit is"),
}
_NEEDS_KEYS = "keys and values are needed here, as in {key: value}."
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
MAX_SPEC_BYTES = 1_000_000
_NOT_WESTERN = re.compile(r"[\udc80-\udcff]{3}")  # Western languages seldom have three accented letters in a row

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


M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True)
class Places:
    """Where each key of a spec was written."""

    source: str
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    overridden: tuple[KeyPath, ...] = ()

    def of(self, path: KeyPath) -> str:
        key = ".".join(quoted(part)[1:-1] for part in path)
        if any(path[: len(start)] == start for start in self.overridden):
            return f"command line, {key}"
        line = next((self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines), None)
        return ", ".join(filter(None, [self.source, f"line {line}" if line else "", key]))


@dataclass(frozen=True)
class Loaded(Generic[M]):
    spec: M
    folder: Path  # what the spec's paths are relative to
    name: str
    places: Places

    def locate(self, *path: str | int) -> str:
        """The place of a key, to open a message with: "trial.yaml, line 7, secondary.0.column"."""
        return self.places.of(path)

    def resolve(self, written: str) -> Path:
        """The file or folder that a path in the spec means, even if it was written on Windows."""
        if not os.path.lexists(self.folder / written):
            written = written.replace("\\", "/")
        return self.folder / os.path.expanduser(written)  # noqa: PTH111 (pathlib raises on an unknown user)


class SpecError(InputError):
    """`rest` is the spec without its faulty keys, if that is valid, so that a caller can look for more problems."""

    def __init__(self, problems: list[str], rest: Loaded[Any] | None) -> None:
        super().__init__(str(refusal(problems)))
        self.problems, self.rest = problems, rest

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:  # so that it can cross to another process
        return InputError, (str(self),)


def load_spec(source: str | Path | Mapping[str, Any], model: type[M], overrides: Sequence[str] = ()) -> Loaded[M]:
    """Read and validate a spec, reporting all of its problems in one InputError."""
    if isinstance(source, Mapping):
        document, folder, name, shown = Document(_plain(source, 0, [MAX_VALUES])), Path(), "spec", "spec"
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        document, folder, name, shown = parse_yaml(_read_text(path), str(path)), path.parent, path.stem, str(path)
    else:
        raise InputError(f"A spec is the path of a YAML file or a mapping, not a {type(source).__name__}.")
    if not isinstance(document.value, dict):
        raise InputError(f"{shown}: this is not a spec. A spec is YAML, with a `key: value` on each line.")
    values, overridden = document.value, []
    for override in overrides:
        keys, value = _parse_override(override)
        values = _replaced(values, keys, value, override)
        overridden.append(keys)
    places = Places(shown, document.lines, tuple(overridden))
    spec, faults = _validate(model, values)
    if spec is not None and not document.problems:
        return Loaded(spec, folder, name, places)
    rest, _ = _validate(model, _without(values, {path for path, _ in faults}))
    problems = document.problems + [f"{places.of(path)}: {message}" for path, message in faults]
    raise SpecError(problems, None if rest is None else Loaded(rest, folder, name, places))


def _validate(model: type[M], values: Any) -> tuple[M | None, list[tuple[KeyPath, str]]]:
    try:
        return model.model_validate(values), []
    except ValidationError as error:
        return None, list(explain(error, values))


def _without(node: Any, faulty: set[KeyPath], path: KeyPath = ()) -> Any:
    if isinstance(node, dict):
        return {key: _without(item, faulty, (*path, key)) for key, item in node.items() if (*path, key) not in faulty}
    if isinstance(node, list):
        return [_without(item, faulty, (*path, n)) for n, item in enumerate(node) if (*path, n) not in faulty]
    return node


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot read the spec: {reason}. Check the path.") from None
    if len(raw) > MAX_SPEC_BYTES:
        raise InputError(f"{path}: larger than the limit of 1 MB for a spec. Give the YAML spec here, not the data.")
    if (marked := marked_encoding(raw)) not in (None, "utf-8-sig"):
        return raw.decode(str(marked), "replace")
    for number, line in enumerate(raw.splitlines(), 1):
        if _NOT_WESTERN.search(line.partition(b"#")[0].decode("utf-8", "surrogateescape")):
            raise InputError(f"{path}, line {number}: the text is in an unknown code page. Save the spec as UTF-8.")
    return raw.decode("utf-8-sig", ELSE_WESTERN)


def _plain(value: Any, depth: int, budget: list[int]) -> Any:
    """A copy of a Python spec in dicts and lists, under the limits of a spec file."""
    budget[0] -= 1
    if depth > MAX_DEPTH or budget[0] < 0:
        raise InputError(f"spec: past the limit of {MAX_DEPTH} levels of nesting or {MAX_VALUES:,} values.")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1, budget) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, depth + 1, budget) for item in value]
    return value


def _parse_override(override: str) -> tuple[KeyPath, Any]:
    key, equals, text = override.partition("=")
    parts = re.split(r"(?<!\\)\.", re.sub(r"\[(\d+)\]", r".\1", key.strip()))
    if not equals or not all(parts) or len(parts) > MAX_DEPTH:
        raise InputError(f"--set {quoted(override)}: write it as key.path=value, for example bootstrap.draws=2000.")
    keys = tuple(int(part) if re.fullmatch(r"0|[1-9]\d{0,8}", part) else part.replace("\\.", ".") for part in parts)
    document = parse_yaml(text, f"--set {quoted(override)}")
    if document.problems:
        raise refusal(document.problems)
    return keys, document.value


def _replaced(node: Any, keys: KeyPath, value: Any, override: str) -> Any:
    """A copy of `node` with one value set. Aliases share their nodes, so none is changed in place."""
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if isinstance(key, int) and isinstance(node, list):
        if key > len(node):
            raise InputError(f"--set {quoted(override)}: that list has {len(node)} items, counted from 0.")
        old = node[key] if key < len(node) else None
        return [*node[:key], _replaced(old, rest, value, override), *node[key + 1 :]]
    if not isinstance(node, dict):
        node = {} if node is None else {BARE_VALUE: node}
    return {**node, str(key): _replaced(node.get(str(key)), rest, value, override)}
