"""`jointfx merge`: plan the shards' work again, check that it is theirs, and finish it from their chunks."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jointfx.core.errors import CodedWarning, InputError
from jointfx.execution.run import finish
from jointfx.execution.shards import ShardedRun
from jointfx.execution.store import differences, software
from jointfx.execution.work import PLACES, Chunk
from jointfx.execution.workers import allowed_cores
from jointfx.workflows import old_shards
from jointfx.workflows.request import Request

EFFORT = (
    ("missing", "imputations"),
    ("bootstrap", "draws"),
    ("super_learner", "repeats"),
    ("stress", "replicates"),
    ("stress", "draws"),
    ("stress", "imputations"),
)
"""Keys whose defaults may differ between versions. The shards' values stand."""


def merge(request: Request, sharded: ShardedRun, chunks: Mapping[int, Chunk]) -> Any:
    manifest, work = sharded.manifest, request.plan(allowed_cores())
    written = request.loaded.spec.model_dump(mode="json", exclude_unset=True, exclude=PLACES)
    if work.data_sha256 != manifest.data_sha256:
        raise _changed("The data are not those", sharded)
    theirs = manifest.settings or old_shards.recover_settings(sharded, chunks, work, written)
    if theirs is None or old_shards.restricted(written, theirs) != written:
        raise _changed("The spec is not the one", sharded)
    left_out = [
        (section, key) for section, key in EFFORT if key in theirs.get(section, {}).keys() - written.get(section, {})
    ]
    if any(work.settings[section][key] != theirs[section][key] for section, key in left_out):
        defaults = [f"{section}.{key}={json.dumps(theirs[section][key])}" for section, key in left_out]
        work = replace(request, overrides=(*request.overrides, *defaults)).plan(allowed_cores())
    if old_shards.restricted(work.settings, theirs) != theirs:
        raise _changed("The spec is not the one", sharded)
    results = finish(work, old_shards.labelled(chunks, work) if manifest.format == 1 else chunks, allowed_cores())
    if sharded.is_current:
        return results
    return results.model_copy(update={"warnings": [_earlier_version(sharded, theirs), *results.warnings]})


def _changed(what: str, sharded: ShardedRun) -> InputError:
    # Format 1 did not record how many chunks there are, and its checksum covers them and the spec together.
    or_else = ", or their last chunks are missing" if sharded.manifest.chunks is None and "spec" in what else ""
    return InputError(
        f"{what} that the shards in {sharded.store.output} were run with{or_else}, so nothing was merged. "
        "Undo the change, or run the shards again."
    )


def _earlier_version(sharded: ShardedRun, settings: Mapping[str, Any]) -> CodedWarning:
    manifest, uncorrected = sharded.manifest, ""
    theirs = manifest.software
    if manifest.format == 1 and manifest.command == "analyze" and settings.get("strata"):
        uncorrected += " Those draws lack the correction for small strata, so percentile intervals may be too narrow."
    if manifest.format < 3 and manifest.command == "analyze" and settings["missing"]["method"] == "impute":
        uncorrected += (
            " The imputations are made as that version made them, to match its draws. They can bias every row if a "
            "covariate is missing or a predictor is skewed: run the analysis again for corrected ones."
        )
    return CodedWarning(
        "earlier_version",
        f"The shards were computed by jointfx {theirs['jointfx']}, and merged by {software()['jointfx']}; they had "
        f"{differences(software(), theirs)}. The draws or simulated trials are theirs, and all else is computed here."
        f"{uncorrected} They are kept: remove the folder `chunks` when you no longer need them.",
    )
