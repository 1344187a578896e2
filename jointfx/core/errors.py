"""What jointfx tells its user when something is wrong or deserves a look."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import NamedTuple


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
    message: str  # it opens with the subgroup and the comparison, if it has them
    subgroup: str | None = None  # None: the whole trial, or its data
    comparison: str | None = None  # None: every comparison
    is_diagnostic: bool = False  # it changes nothing that the user should do, and is shown only with the diagnostics

    def __post_init__(self) -> None:
        if self.kind and self.kind.is_diagnostic:
            object.__setattr__(self, "is_diagnostic", True)

    @property
    def kind(self) -> "WarningKind | None":
        """None for a code from a later release."""
        return catalogue().get(self.code)

    def of_subgroup(self, name: str) -> "CodedWarning":
        return self if name == "all" else replace(self, message=f"Subgroup {name}: {self.message}", subgroup=name)


class WarningKind(NamedTuple):
    topic: str
    meaning: str
    advice: str
    gist: str | None = None  # for a clinician, where the message opens in a statistician's terms
    is_diagnostic: bool = False  # always; others can be so in a run where they bear on no row


@cache
def catalogue() -> dict[str, WarningKind]:
    """Every warning, by its code. The manual's tables are made from it."""
    import yaml

    quickest = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    topics = yaml.load(files("jointfx.core").joinpath("warnings.yaml").read_text("utf-8"), quickest)
    return {code: WarningKind(topic, **words) for topic, own in topics.items() for code, words in own.items()}


def to_act_on(warnings: Iterable[CodedWarning]) -> list[CodedWarning]:
    return [warning for warning in warnings if not warning.is_diagnostic]


def of_comparisons(by_name: Mapping[str, Sequence[CodedWarning]]) -> list[CodedWarning]:
    """Once if every comparison has it; otherwise for each that does."""
    merged = []
    for warning in dict.fromkeys(warning for own in by_name.values() for warning in own):
        names = [name for name, own in by_name.items() if warning in own]
        if len(names) == len(by_name):
            merged.append(warning)
        else:
            merged += [
                replace(warning, message=f"Comparison {name}: {warning.message}", comparison=name) for name in names
            ]
    return merged
