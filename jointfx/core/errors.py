"""What jointfx tells its user when something is wrong or deserves a look."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace


class JointfxError(Exception):
    """An error whose message is meant for the user."""


class InputError(JointfxError):
    """Bad usage, spec or data (exit status 2). The message names the place, the cause and the cure."""


class RunError(JointfxError):
    """The input was fine but the work could not be finished (exit status 1)."""


@dataclass(frozen=True)
class CodedWarning:
    """A warning that travels with the results. Scripts may rely on `code`, but not on the wording of `message`."""

    code: str
    message: str


def of_comparisons(by_name: Mapping[str, Sequence[CodedWarning]]) -> list[CodedWarning]:
    """Once if every comparison has it; otherwise with the names of those that do."""
    merged = []
    for warning in dict.fromkeys(warning for own in by_name.values() for warning in own):
        names = [name for name, own in by_name.items() if warning in own]
        prefix = f"Comparison {', '.join(names)}: " * (len(names) < len(by_name))
        merged.append(replace(warning, message=prefix + warning.message))
    return merged
