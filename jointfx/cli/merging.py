"""`jointfx merge`: find the shards, and the inputs that they were run with."""

from contextlib import chdir
from pathlib import Path

from jointfx.cli.running import deliver, require_writable
from jointfx.core.errors import InputError
from jointfx.execution.manifest import latest_run
from jointfx.workflows.merge import merge
from jointfx.workflows.request import Request


def merge_shards(
    output: Path, spec: Path | None, data: str | None, *, format: str, report: bool, plot_formats: tuple[str, ...] = ()
) -> None:
    sharded = latest_run(output)
    manifest, chunks = sharded.manifest, sharded.load()
    require_writable(output)
    if data is None and manifest.data == "-":
        raise InputError(
            f"{output}: the shards read their data from standard input, and no copy is kept. "
            "Give the same data again, with --data FILE or --data -."
        )
    # Results quote paths as they were typed, so the shards' command is repeated in their folder if that is there.
    folder = Path(manifest.working_folder)
    if not (folder.is_dir() and (folder / manifest.spec).exists()):
        folder = Path.cwd()
    spec_path, data_path = _locate("spec", spec, manifest.spec, folder), data
    if data != "-" and (data or manifest.data):
        data_path = _locate("data", data, manifest.data or "", folder)
    with chdir(folder):
        results = merge(
            Request(manifest.command, spec_path, manifest.overrides, data_path, manifest.format), sharded, chunks
        )
    deliver(results, sharded.store, format, report and (manifest.report or bool(plot_formats)), (), plot_formats)


def _locate(option: str, given: str | Path | None, recorded: str, folder: Path) -> str:
    """An input's path as seen from `folder`."""
    if given is not None:
        return str(given if folder == Path.cwd() else Path(given).absolute())
    if not (folder / recorded).exists():
        raise InputError(f"{recorded}, the shards' {option}, is no longer there. Name it with --{option} FILE.")
    return recorded
