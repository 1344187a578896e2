"""What the records of every command share. A number that is undefined or infinite is written as null."""

import math
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, Literal, SupportsFloat

from pydantic import ConfigDict, Field
from pydantic.json_schema import SkipJsonSchema

from jointfx.core.documented import Documented
from jointfx.version import __version__

LIBRARIES = ("numba", "numpy", "pandas", "scipy")


class Record(Documented):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="null", serialize_by_alias=True)


def number(value: SupportsFloat) -> float | None:
    """For a record, in which None stands for NaN."""
    return None if math.isnan(value) else float(value)


class Count(Record):
    """Participants or values, by arm."""

    what: str
    """A reason for leaving participants out, or a column's name."""
    treated: int
    control: int
    other: int = 0
    """In another arm, or in none."""


class FileChecksum(Record):
    path: str | None  # as in the spec; None for a DataFrame
    sha256: str


class Provenance(Record):
    jointfx: str
    libraries: dict[str, str]
    data_sha256: str | None
    """Of the data file; of several, a digest of theirs."""
    data_files: list[FileChecksum] = []
    """If there are several."""


class Results(Record):
    """What the results of every command share."""

    schema_version: Literal[1] = 1
    attachments: SkipJsonSchema[dict[str, dict[str, Any]]] = Field(default={}, exclude=True, repr=False)
    """Bulk tables saved beside results.json: by file stem, then by column."""


_version = cache(version)


def provenance(data_sha256: str | None = None, data_files: Sequence[FileChecksum] = ()) -> Provenance:
    libraries = {name: _version(name) for name in LIBRARIES}
    return Provenance(jointfx=__version__, libraries=libraries, data_sha256=data_sha256, data_files=list(data_files))
