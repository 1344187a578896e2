"""Read a `results.json` of this or any earlier release.

A field added to a record needs a default, and a key added to the spec must be read with `results.spec.get`.
"""

import json
import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError, model_serializer

from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.families import FAMILIES
from jointfx.core.wording import quoted
from jointfx.results.analysis import AnalysisResults
from jointfx.results.base import Results
from jointfx.results.simulation import SimulationResults, StressResults
from jointfx.version import __version__

# Each takes the content of a file to the next `schema_version`; the first, from 1 to 2.
MIGRATIONS: list[Callable[[dict[str, Any]], dict[str, Any]]] = []
_NEVER_EMPTY = ("estimates", "analyses", "summary", "scenarios", "answer", "landmarks")

Place = tuple[str | int, ...]


class Saved(Results):
    """Written out as it was read: with the fields that this release does not know, and none that it would add."""

    _file: Path
    _content: dict[str, Any]

    @model_serializer
    def _as_read(self) -> dict[str, Any]:
        return self._content

    def refusal(self, place: Place, cause: str) -> InputError:
        return _refusal(self._file, self._content, place, cause)


class _Analysis(Saved, AnalysisResults): ...


class _Simulation(Saved, SimulationResults): ...


class _Stress(Saved, StressResults): ...


_RECORDS: dict[str, type[Saved]] = {"analysis": _Analysis, "simulation": _Simulation, "stress": _Stress}


def read_results(file: Path, estimators: Collection[str]) -> Saved:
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
        results = _with_placed_warnings(results)
    except ValidationError as error:
        first = error.errors()[0]
        raise _refusal(file, content, first["loc"], first["msg"]) from error
    except RecursionError:
        raise _refusal(file, content, (), "it is nested too deeply") from None
    results._file, results._content = file, content
    for place, cause in (*_unknown_names(results, estimators), *_missing_parts(results)):
        raise results.refusal(place, cause)
    return results


def _with_placed_warnings(results: Saved) -> Saved:
    """Up to 0.3.0, only its message told a warning's subgroup."""
    if not isinstance(results, AnalysisResults):
        return results

    def placed(warning: CodedWarning) -> CodedWarning:
        named = (each.subgroup for each in results.analyses if f"Subgroup {each.subgroup}: " in warning.message)
        return replace(warning, subgroup=warning.subgroup or next(named, None))

    return results.model_copy(update={"warnings": [placed(warning) for warning in results.warnings]})


def _refusal(file: Path, content: dict[str, Any], place: Place, cause: str) -> InputError:
    at = f" at `{'.'.join(map(str, place))}`" * bool(place)
    provenance = content.get("provenance")
    theirs = str(provenance.get("jointfx")) if isinstance(provenance, dict) else ""
    if _release(theirs) > _release(__version__):
        return InputError(
            f"{file} is from a later release, {quoted(theirs)}, and {__version__} cannot read it{at}: {cause}. "
            "Upgrade jointfx to open it."
        )
    return InputError(
        f"{file} is damaged{at}: {cause}. If it was edited, undo that, or run the command that made it again. "
        "If a later release wrote it, upgrade jointfx."
    )


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d{1,9}", version)[:3]]


def _unknown_names(results: Results, estimators: Collection[str]) -> Iterator[tuple[Place, str]]:
    for place, name in _texts(results, ()):
        field = place[-1] if isinstance(place[-1], str) else place[-2]
        is_endpoint = field == "types" or (field == "type" and "covariates" not in place)
        if field in ("estimator", "distrusted") and name.partition("[")[0] not in estimators:
            yield place, f"{quoted(name)} is not a known estimator"
        elif field == "estimand" and name not in ESTIMANDS:
            yield place, f"{quoted(name)} is not a known estimand"
        elif is_endpoint and name not in FAMILIES:
            yield place, f"{quoted(name)} is not a known type of endpoint"


def _texts(node: Any, place: Place) -> Iterator[tuple[Place, str]]:
    """Those of the fields that this release knows."""
    if isinstance(node, str):
        yield place, node
    elif isinstance(node, BaseModel | list):
        for key, child in node if isinstance(node, BaseModel) else enumerate(node):
            yield from _texts(child, (*place, key))


def _missing_parts(results: Results) -> Iterator[tuple[Place, str]]:
    yield from (((field,), "the list is empty") for field in _NEVER_EMPTY if getattr(results, field, None) == [])
    if isinstance(results, AnalysisResults):
        analysed = {(analysis.comparison, analysis.subgroup) for analysis in results.analyses}
        for position, row in enumerate(results.estimates):
            if (row.comparison, row.subgroup) not in analysed:
                yield ("estimates", position), "nothing in `analyses` has its `subgroup` and `comparison`"


def _with_infinities(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has null for infinity. Where there is an interval, a null limit or estimate can have been nothing else."""
    if "conf_low" in row and any(row.get(key) is not None for key in ("interval", "conf_low", "conf_high")):
        lost = {key: end for key, end in (("conf_low", -math.inf), ("conf_high", math.inf)) if row.get(key) is None}
        if row.get("interval") and row.get("estimate") is None and len(lost) == 1:
            (row["estimate"],) = lost.values()
        row |= lost
    return row


def _validated(record: type[Saved], content: dict[str, Any]) -> Saved:
    """A number that was not finite is null in the file, even in a field that cannot be None."""
    try:
        return record.model_validate(content)
    except ValidationError as error:
        for *parents, key in (
            one["loc"] for one in error.errors() if (one["type"], one["input"]) == ("float_type", None)
        ):
            reduce(getitem, parents, content)[key] = math.nan  # type: ignore[arg-type, index]
        return record.model_validate(content)
