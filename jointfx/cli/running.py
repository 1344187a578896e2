"""What `analyze`, `simulate`, `stress` and `merge` do: plan the work, run it or find it, and hand over the results."""

import errno
import logging
import os
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jointfx.cli.startup import import_plots
from jointfx.cli.streams import progress_bar, show_aside, show_result, spinner, write_result
from jointfx.core.errors import CodedWarning, InputError, RunError
from jointfx.core.folders import check_writable
from jointfx.execution.dask_workers import Cluster
from jointfx.execution.run import finish, run_shard, run_tasks
from jointfx.execution.shards import Manifest, Shard, latest_run, parse_shard
from jointfx.execution.store import Store, software
from jointfx.execution.work import Work
from jointfx.execution.workers import Threads, Workers, allowed_cores
from jointfx.output.files import save_results
from jointfx.output.formats import to_csv, to_json
from jointfx.output.terminal import print_results, print_warnings
from jointfx.workflows.request import Command, Request

log = logging.getLogger("jointfx")


@dataclass(frozen=True)
class Options:
    out: Path | None
    format: str
    no_report: bool
    quiet: bool
    jobs: int | None
    shard: str | None
    scheduler: str | None
    data: str | None = None
    plot_formats: tuple[str, ...] = ()
    explain: bool = False


def run_command(command: Command, spec: Path, overrides: tuple[str, ...], options: Options) -> None:
    shard = None if options.shard is None else parse_shard(options.shard, os.environ)
    workers = _workers(options)
    request = Request(command, spec, overrides, options.data)
    output = options.out or request.output
    writes_files = options.format == "table" or options.out or request.names_output or shard
    if writes_files:
        require_writable(output)
    with spinner("Preparing"):
        work = request.plan(workers.jobs)
    show_aside(lambda console: print_warnings(work.early_warnings, console))
    store = Store.of(output, work) if writes_files else None
    if shard and store:
        _manifest(request, work, shard, options).save(store, shard)
        with _telling_how_to_resume(store), progress_bar(work.unit, options.quiet) as progress:
            run_shard(work, shard, workers, store, progress)
        merge = command_line(["jointfx", "merge", str(output), *["--data", "FILE"] * (options.data == "-")])
        log.info("Shard %d of %d is saved. When all are, run: %s", shard.index, shard.count, merge)
        return
    with _telling_how_to_resume(store):
        with progress_bar(work.unit, options.quiet) as progress:
            chunks = run_tasks(work, workers, store, progress)
        with spinner("Estimating"):
            results = finish(work, chunks, workers.jobs)
        deliver(
            results,
            store,
            options.format,
            not options.no_report,
            work.early_warnings,
            options.plot_formats,
            options.explain,
        )


def deliver(
    results: Any,
    store: Store | None,
    format: str,
    report: bool,
    shown: Iterable[CodedWarning] = (),
    plot_formats: tuple[str, ...] = (),
    explain: bool = False,
) -> None:
    """Files come first, so that they are there even if nobody reads standard output."""
    saved = []
    if store:
        with spinner("Writing"):
            if report:
                import_plots()
            saved = save_results(results, store.output, report, plot_formats)
        if all(warning.code != "earlier_version" for warning in results.warnings):  # those could not be made again
            store.discard()
    try:
        if format == "table":
            show_result(lambda console: print_results(results, console, explain))
        else:
            write_result(to_json(results) if format == "json" else to_csv(results))
    finally:
        new = [warning for warning in results.warnings if warning not in shown]
        show_aside(lambda console: print_warnings(new, console))
    if store:
        log.info("Saved in %s: %s", store.output, ", ".join(path.name for path in saved))
    elif results.attachments:
        unsaved = ", ".join(f"{stem}.csv" for stem in results.attachments)
        log.warning("%s was not written: with --format %s, files need --out DIR.", unsaved, format)


def require_writable(folder: Path) -> None:
    """Find out before the long work, and without leaving an empty folder behind."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
        check_writable(nearest)
    except OSError as error:
        kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else InputError
        raise kind(f"{folder}: cannot write results here: {error.strerror}. Name another folder with --out.") from error


def command_line(words: list[str]) -> str:
    """To be pasted into this system's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _manifest(request: Request, work: Work[Any], shard: Shard, options: Options) -> Manifest:
    return Manifest(
        shards=shard.count,
        software=software(),
        command=request.command,
        working_folder=str(Path.cwd()),
        spec=str(request.spec),
        data=options.data,
        data_sha256=work.data_sha256,
        overrides=request.overrides,
        report=not options.no_report,
        chunks=len(work.tasks),
        settings=work.settings,
    )


def _workers(options: Options) -> Workers:
    jobs = options.jobs or allowed_cores()
    return Threads(jobs) if options.scheduler is None else Cluster(options.scheduler, jobs)


@contextmanager
def _telling_how_to_resume(store: Store | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interruption:
        if store and store.folder.exists():
            interruption.add_note(f"Finished work is saved in {store.output}; the same command goes on from there.")
        raise


def merge_shards(
    output: Path,
    spec: Path | None,
    data: str | None,
    *,
    format: str,
    report: bool,
    plot_formats: tuple[str, ...] = (),
    explain: bool = False,
) -> None:
    from jointfx.workflows.merge import merge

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
    with chdir(folder), spinner("Merging"):
        results = merge(
            Request(manifest.command, spec_path, manifest.overrides, data_path, manifest.format), sharded, chunks
        )
    deliver(
        results, sharded.store, format, report and (manifest.report or bool(plot_formats)), (), plot_formats, explain
    )


def _locate(option: str, given: str | Path | None, recorded: str, folder: Path) -> str:
    """An input's path as seen from `folder`."""
    if given is not None:
        return str(given if folder == Path.cwd() else Path(given).absolute())
    if not (folder / recorded).exists():
        raise InputError(f"{recorded}, the shards' {option}, is no longer there. Name it with --{option} FILE.")
    return recorded
