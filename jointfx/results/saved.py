"""Read a `results.json` of this or any earlier release.

A field added to a record needs a default, and a key added to the spec must be read with `results.spec.get`.
"""

import json
import math
from collections.abc import Callable
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from pydantic import ValidationError, model_serializer

from jointfx.core.errors import InputError
from jointfx.results.analysis import AnalysisResults
from jointfx.results.base import Results
from jointfx.results.simulation import SimulationResults, StressResults

# Each takes the content of a file to the next `schema_version`; the first, from 1 to 2.
MIGRATIONS: list[Callable[[dict[str, Any]], dict[str, Any]]] = []


class _Saved(Results):
    """Written out as it was read: with the fields that this release does not know, and none that it would add."""

    _content: dict[str, Any]

    @model_serializer
    def _as_read(self) -> dict[str, Any]:
        return self._content


class _Analysis(_Saved, AnalysisResults): ...


class _Simulation(_Saved, SimulationResults): ...


class _Stress(_Saved, StressResults): ...


_RECORDS: dict[str, type[_Saved]] = {"analysis": _Analysis, "simulation": _Simulation, "stress": _Stress}


def read_results(file: Path) -> Results:
    cure = "Name a results.json as jointfx wrote it, or its folder."
    try:
        content = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. {cure} Shards need `jointfx merge` first.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is damaged, or is not JSON ({error}). {cure}") from error
    version = content.get("schema_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > len(MIGRATIONS) + 1:
        raise InputError(f"{file} is from a later release (schema_version {version}). Upgrade jointfx to open it.")
    if not isinstance(version, int) or version < 1 or str(content.get("kind")) not in _RECORDS:
        raise InputError(f"{file} holds no results: it lacks a known `schema_version` or `kind`. {cure}")
    for migrate in MIGRATIONS[version - 1 :]:
        content = migrate(content)
    try:
        results = _validated(_RECORDS[content["kind"]], json.loads(json.dumps(content), object_hook=_with_infinities))
    except ValidationError as error:
        place, problem = ".".join(map(str, error.errors()[0]["loc"])), error.errors()[0]["msg"]
        raise InputError(f"{file} is damaged at `{place}`: {problem}. {cure}") from error
    results._content = content
    return results


def _with_infinities(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has null for infinity. Where there is an interval, a null limit or estimate can have been nothing else."""
    if "conf_low" in row and any(row.get(key) is not None for key in ("interval", "conf_low", "conf_high")):
        lost = {key: end for key, end in (("conf_low", -math.inf), ("conf_high", math.inf)) if row.get(key) is None}
        if row.get("interval") and row.get("estimate") is None and len(lost) == 1:
            (row["estimate"],) = lost.values()
        row |= lost
    return row


def _validated(record: type[_Saved], content: dict[str, Any]) -> _Saved:
    """A number that was not finite is null in the file, even in a field that cannot be None."""
    try:
        return record.model_validate(content)
    except ValidationError as error:
        for *parents, key in (
            one["loc"] for one in error.errors() if (one["type"], one["input"]) == ("float_type", None)
        ):
            reduce(getitem, parents, content)[key] = math.nan  # type: ignore[arg-type, index]
        return record.model_validate(content)
