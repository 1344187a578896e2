"""Phrases that messages and reports share."""

import difflib
from collections.abc import Iterable, Sequence
from itertools import islice

from jointfx.core.errors import InputError

_LONGEST_QUOTE = 60
_MOST_PROBLEMS = 30


def quoted(value: object) -> str:
    """A user's text in quotes, cut short and without characters that would act on a terminal."""
    text = str(value)
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:_LONGEST_QUOTE])
    return f'"{shown}..."' if len(text) > _LONGEST_QUOTE else f'"{shown}"'


def listed(values: Sequence[object], most: int = 12) -> str:
    """A user's values, each in quotes."""
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(quoted, values[:most])) + rest


def in_prose(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def duration(seconds: float) -> str:
    """To one digit, which is all that a forecast deserves."""
    unit, length = ("hours", 3600) if seconds > 7200 else ("minutes", 60) if seconds > 120 else ("seconds", 1)
    return f"{float(f'{max(seconds / length, 2):.1g}'):,.0f} {unit}"


def with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nearest(word: object, choices: Iterable[str]) -> str | None:
    by_folded = {choice.casefold()[:_LONGEST_QUOTE]: choice for choice in islice(choices, 5000)}
    matches = difflib.get_close_matches(str(word).casefold()[:_LONGEST_QUOTE], by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def suggestion(word: object, choices: Sequence[str]) -> str:
    """The cure for an unknown word: the nearest choice, or else all of them."""
    if (match := nearest(word, choices)) is not None:
        return f"Did you mean {quoted(match)}?"
    return f"Choose from {listed(choices, 25)}." if choices else "There is nothing to choose from."


def refusal(problems: Sequence[str]) -> InputError:
    """One error that reports every problem."""
    problems = list(dict.fromkeys(problems))
    if len(problems) == 1:
        return InputError(problems[0])
    lines = ["- " + problem.replace("\n", "\n  ") for problem in problems[:_MOST_PROBLEMS]]
    rest = [f"... and {len(problems) - _MOST_PROBLEMS:,} more."] if len(problems) > _MOST_PROBLEMS else []
    return InputError("\n".join([f"{len(problems):,} problems:", *lines, *rest]))
