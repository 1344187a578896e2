"""YAML text to plain values and the line of each, keeping scalars as they were typed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from jointfx.core.errors import InputError
from jointfx.core.wording import quoted

KeyPath = tuple[str | int, ...]

MAX_DEPTH = 20
MAX_VALUES = 100_000  # with every alias written out

_QUOTED_PATH = re.compile(r'(\b(?:data|path|output)"?[ \t]*:[ \t]*)"([^"\n]*)"')
_JSON_ESCAPE = re.compile(r"\\(\\|/|u[0-9a-fA-F]{4})")
_PLAIN_NUMBER = re.compile(r"-?\d{1,18}(\.\d{1,18})?")


@dataclass
class Document:
    value: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


def parse_yaml(text: str, source: str) -> Document:
    """Read one YAML document; `source` names it in messages."""
    text = _QUOTED_PATH.sub(_keep_backslashes, text).replace("\N{NO-BREAK SPACE}", " ")
    try:
        return _Builder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), source).build()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, source)) from None
    except (yaml.YAMLError, UnicodeError):
        line = next((n for n, row in enumerate(text.split("\n"), 1) if not "".join(row.split()).isprintable()), 1)
        raise InputError(f"{source}, line {line}: holds a control character. A spec is plain YAML text.") from None


def _keep_backslashes(match: re.Match[str]) -> str:
    r"""In double quotes, YAML would find a tab and a line end in C:\trials\new.csv."""
    key, path = match.groups()
    if "\\" in _JSON_ESCAPE.sub("", path):
        path = path.replace("\\", "\\\\")
    return f'{key}"{path}"'


def _syntax_message(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    rows = text.splitlines() or [""]
    line = min(error.problem_mark.line if error.problem_mark else 0, len(rows) - 1)
    begun = error.context_mark.line if error.context_mark else line
    context = f" ({error.context} that begins in line {begun + 1})" if begun < line else ""
    if "\t" in rows[line]:
        cure = "Indent with spaces, not tabs."
    else:
        cure = "Check the indentation and brackets, and put text that holds : , [ ] { } # or * in single quotes."
    return f"{source}, line {line + 1}: not valid YAML: {error.problem}{context}.\n{cure}"


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style:
        return text
    if text in ("", "~", "null"):
        return None
    if _PLAIN_NUMBER.fullmatch(text):
        number = float(text) if "." in text else int(text)
        if str(number) == text:  # a label can still be had back from it
            return number
    if len(text) > 1 and text[0] + text[-1] in ("\u201c\u201d", "\u2018\u2019"):  # a word processor's quotes
        return text[1:-1]
    return text


class _Builder:
    """Works from parser events, so that it can stop before nesting or aliases have used up anything."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self.events, self.source = events, source
        self.document = Document()
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.size = 0
        self.next = next(events)

    def build(self) -> Document:
        self._take()
        while isinstance(self._take(), yaml.DocumentStartEvent):
            start = self.next
            if (value := self._value(())) is not None:
                if self.document.value is not None:
                    raise self._error(start, "a second YAML document begins. Keep one spec in a file.")
                self.document.value = value
            self._take()
        return self.document

    def _take(self) -> Any:
        event, self.next = self.next, next(self.events, None)
        return event

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.source}, line {event.start_mark.line + 1}: {message}")

    def _value(self, path: KeyPath) -> Any:
        event, size_before = self._take(), self.size
        self.document.lines.setdefault(path, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(event, f"the alias {quoted(event.anchor)} refers to nothing complete above it.")
            value, size = self.anchors[event.anchor]
            self._grow(event, size)
            return value
        if len(path) > MAX_DEPTH:
            raise self._error(event, f"nesting goes past the limit of {MAX_DEPTH} levels. Check the brackets.")
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self._error(event, f"the YAML tag {quoted(event.tag)} has no meaning in a spec. Remove it.")
        self._grow(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        else:
            value = self._mapping(path) if isinstance(event, yaml.MappingStartEvent) else self._sequence(path)
            self._take()
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - size_before
        return value

    def _grow(self, event: Any, size: int) -> None:
        self.size += size
        if self.size > MAX_VALUES:
            limit = f"with its aliases written out, the spec goes past the limit of {MAX_VALUES:,} values."
            raise self._error(event, f"{limit} Shorten it.")

    def _sequence(self, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        while not isinstance(self.next, yaml.SequenceEndEvent):
            items.append(self._value((*path, len(items))))
        return items

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        items: dict[str, Any] = {}
        while not isinstance(self.next, yaml.MappingEndEvent):
            event = self._take()
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain name. Check the brackets.")
            key = str(_scalar(event) or event.value)
            if key in items:
                first = self.document.lines[(*path, key)]
                repeated = f"the key {quoted(key)} is repeated from line {first}. Keep one of them."
                self.document.problems.append(str(self._error(event, repeated)))
            self.document.lines[(*path, key)] = line
            start = self.next
            items[key] = self._rejoined(start, self._value((*path, key)))
        return self._merged(items)

    def _rejoined(self, start: Any, value: Any) -> Any:
        """Undo YAML's reading of `{draws: 20,000}` as the two keys "draws" and "000"."""
        while self._continues_number(start):
            start = self._take()
            if self._value(("",)) is not None:
                raise self._error(start, "a comma here both ends a value and sits in a number. Add a space after it.")
            value = f"{value},{start.value}"
        return value

    def _continues_number(self, before: Any) -> bool:
        after = self.next
        return (
            isinstance(before, yaml.ScalarEvent)
            and isinstance(after, yaml.ScalarEvent)
            and after.start_mark is not None
            and before.end_mark is not None
            and after.start_mark.index == before.end_mark.index + 1
            and before.value[-1:].isdigit()
            and _PLAIN_NUMBER.fullmatch(after.value) is not None
        )

    @staticmethod
    def _merged(items: dict[str, Any]) -> dict[str, Any]:
        bases = items.get("<<")
        bases = [bases] if isinstance(bases, dict) else bases
        if not isinstance(bases, list) or not all(isinstance(base, dict) for base in bases):
            return items
        del items["<<"]
        return {key: value for mapping in (*reversed(bases), items) for key, value in mapping.items()}
