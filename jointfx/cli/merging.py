"""`jointfx merge`: plan the shards' work again, and finish it from their chunks."""

from pathlib import Path

from jointfx.cli.running import deliver, require_writable
from jointfx.errors import InputError
from jointfx.execution.manifest import Manifest, latest_run
from jointfx.execution.run import finish
from jointfx.execution.software import differences, software
from jointfx.execution.store import Store
from jointfx.request import Plan, Request


def merge_shards(output: Path, spec: Path | None, data: str | None, *, format: str, report: bool) -> None:
    sharded = latest_run(output)
    manifest = sharded.manifest
    sharded.require_shards()
    require_writable(output)
    spec = spec or Path(manifest.spec)
    plan = _plan_again(output, manifest, spec, data)
    store = Store(output, plan.work)
    if store.folder != sharded.folder:
        changed = "The data are not those" if plan.data_sha256 != manifest.data_sha256 else f"{spec} is not the spec"
        raise InputError(
            f"{changed} that the shards in {output} were run with, so nothing was merged. "
            "Undo the change, or run the shards again."
        )
    count = len(plan.work.sizes)
    chunks = store.load(range(count))
    sharded.require_shards(chunks, count)
    deliver(finish(plan.work, chunks), store, format, report and manifest.report)


def _plan_again(output: Path, manifest: Manifest, spec: Path, data: str | None) -> Plan:
    if mismatch := differences(software(), manifest.software):
        raise InputError(
            f"{output}: the shards were run with {mismatch}. Merge with that software, or run the shards again."
        )
    if not spec.exists():
        raise InputError(f"{spec}: the shards' spec is not there. Say where it is now with --spec FILE.")
    if data is None and manifest.data == "-":
        raise InputError(
            f"{output}: the shards read their data from standard input, and no copy is kept. "
            "Give the same data again, with --data FILE or --data -."
        )
    if data is None and manifest.data and not Path(manifest.data).exists():
        raise InputError(f"{manifest.data}: the shards' data are not there. Say where they are now with --data FILE.")
    return Request(manifest.command, spec, manifest.overrides).plan(data or manifest.data)
