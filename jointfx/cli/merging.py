"""`jointfx merge`: plan the shards' work again, and finish it from their chunks."""

from contextlib import chdir
from pathlib import Path

from jointfx.cli.running import deliver, require_writable
from jointfx.core.errors import InputError
from jointfx.execution.manifest import Manifest, latest_run
from jointfx.execution.run import finish
from jointfx.execution.software import differences, software
from jointfx.execution.store import Store
from jointfx.workflows.request import Plan, Request


def merge_shards(
    output: Path, spec: Path | None, data: str | None, *, format: str, report: bool, plot_formats: tuple[str, ...] = ()
) -> None:
    sharded = latest_run(output)
    manifest = sharded.manifest
    sharded.require_shards()
    require_writable(output)
    plan = _plan_again(output, manifest, spec, data)
    store = Store(output, plan.work)
    if store.folder != sharded.folder:
        changed = "The data are not those" if plan.data_sha256 != manifest.data_sha256 else "The spec is not the one"
        raise InputError(
            f"{changed} that the shards in {output} were run with, so nothing was merged. "
            "Undo the change, or run the shards again."
        )
    count = len(plan.work.sizes)
    chunks = store.load(range(count))
    sharded.require_shards(chunks, count)
    deliver(
        finish(plan.work, chunks), store, format, report and (manifest.report or bool(plot_formats)), (), plot_formats
    )


def _plan_again(output: Path, manifest: Manifest, spec: Path | None, data: str | None) -> Plan:
    """Results quote paths as they were typed, so the shards' command is repeated in their folder if that is there."""
    if mismatch := differences(software(), manifest.software):
        raise InputError(
            f"{output}: the shards were run with {mismatch}. Merge with that software, or run the shards again."
        )
    if data is None and manifest.data == "-":
        raise InputError(
            f"{output}: the shards read their data from standard input, and no copy is kept. "
            "Give the same data again, with --data FILE or --data -."
        )
    folder = Path(manifest.working_folder)
    if not (folder.is_dir() and (folder / manifest.spec).exists()):
        folder = Path.cwd()
    spec_path, data_path = _locate("spec", spec, manifest.spec, folder), data
    if data != "-" and (data or manifest.data):
        data_path = _locate("data", data, manifest.data or "", folder)
    with chdir(folder):
        return Request(manifest.command, spec_path, manifest.overrides, data_path).plan()


def _locate(option: str, given: str | Path | None, recorded: str, folder: Path) -> str:
    """An input's path as seen from `folder`."""
    if given is not None:
        return str(given if folder == Path.cwd() else Path(given).absolute())
    if not (folder / recorded).exists():
        raise InputError(f"{recorded}, the shards' {option}, is no longer there. Name it with --{option} FILE.")
    return recorded
