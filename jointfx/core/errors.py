"""What jointfx tells its user when something is wrong or deserves a look."""

from dataclasses import dataclass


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
