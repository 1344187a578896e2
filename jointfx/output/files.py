"""Save results in a folder, all together or not at all, and open them again."""

import json
import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from jointfx.core.errors import InputError, JointfxError, RunError
from jointfx.core.folders import scratch_folder
from jointfx.core.wording import quoted
from jointfx.estimators import ESTIMATORS
from jointfx.output.formats import columns_csv, named_tables, plain_data, rows_csv, to_json
from jointfx.output.plots import PLOT_FORMATS
from jointfx.output.presenters import presenter
from jointfx.output.report import report_html
from jointfx.results.base import Results
from jointfx.results.saved import Place, Saved, read_results
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import explain
from jointfx.spec.simulation import SimulationSpec

# trial.csv is not among these: it is data, and may be what the new results were made from.
_BULK = ("draws.csv", *(f"{stem}.csv" for each in ESTIMATORS.values() for stem in each.draw_files), "replicates.csv")


def replace_files(folder: Path, contents: Mapping[str, Iterable[str | bytes]], outdated: Iterable[str] = ()) -> None:
    """Write `contents` (the pieces of each file, by name) and remove the `outdated` files.

    Everything is on disk before anything is replaced. Then every old file leaves before any new one arrives, the
    first of `contents` leaving first and arriving last: where it is present, its companions are its own.
    """
    folder.mkdir(parents=True, exist_ok=True)
    staging = scratch_folder(folder, ".saving-")
    try:
        for name, pieces in contents.items():
            _write_file(staging / name, pieces)
        old = [name for name in dict.fromkeys([*contents, *outdated]) if (folder / name).is_file()]
        leaving = [(folder / name, staging / f"{name}.old") for name in old]
        arriving = [(staging / name, folder / name) for name in reversed(list(contents))]
        with _signals_held():
            _move_all(leaving + arriving)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _write_file(path: Path, pieces: Iterable[str | bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(piece.encode() if isinstance(piece, str) else piece for piece in pieces)
        file.flush()
        os.fsync(file.fileno())  # a network file system may report a full disk no sooner than this


def _move_all(moves: Iterable[tuple[Path, Path]]) -> None:
    with ExitStack() as undo:
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM. A signal mask would not do: another thread could still take the signal."""
    held: list[int] = []
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if in_main_thread and signal.getsignal(n) is not None]
    handlers = {number: signal.signal(number, lambda received, _: held.append(received)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in held:
            signal.raise_signal(received)


_ANALYSED = (
    "estimates.csv",
    "sensitivity.csv",
    "interactions.csv",
    "endpoints.csv",
    "visits.csv",
    *_BULK,
    *(f"{stem}.{format}" for stem in ("forest", "endpoints", "visits") for format in PLOT_FORMATS),
)
_SIMULATED = ("summary.csv", "planning.csv", "replicates.csv", *(f"performance.{format}" for format in PLOT_FORMATS))
_COMPANIONS = {"analysis": _ANALYSED, "simulation": _SIMULATED, "stress": _SIMULATED}


def save_results(results: Results, folder: Path, report: bool = True, plot_formats: Sequence[str] = ()) -> list[Path]:
    """Replace the folder's earlier results, if any, and return the files written."""
    contents: dict[str, Iterable[str | bytes]] = {"results.json": [to_json(results)]}
    contents |= {f"{stem}.csv": [rows_csv(rows)] for stem, rows in named_tables(results).items()}
    contents |= {f"{stem}.csv": columns_csv(columns) for stem, columns in results.attachments.items()}
    contents |= _report_and_plots(results, plot_formats) if report else {}
    earlier = _earlier_results(folder)  # without them, a file with a companion's name is the user's own
    outdated = ["report.html", *_COMPANIONS[earlier["kind"]]] if earlier else []
    if earlier == plain_data(results):  # the bulk tables are still theirs, and loaded results cannot make them again
        outdated = [name for name in outdated if name not in _BULK]
    return _write(folder, contents, outdated)


def save_report(results: Results, folder: Path, plot_formats: Sequence[str] = ()) -> list[Path]:
    """Write the report and the plots, and touch no other file."""
    if _earlier_results(folder) and plain_data(open_results(folder)) != plain_data(results):
        raise InputError(f"{folder} holds other results, whose report would be lost. Name another folder with --out.")
    return _write(folder, _report_and_plots(results, plot_formats))


def open_results(path: Path) -> Results:
    """From a results.json or its folder."""
    results = read_results(path / "results.json" if path.is_dir() else path, ESTIMATORS)
    with showing(results):
        list(presenter(results).summary(results, True))
    return results


@contextmanager
def showing(results: Results) -> Iterator[None]:
    """The records do not check the spec, nor that all parts agree. So if a file cannot be shown, it is at fault."""
    try:
        yield
    except (JointfxError, OSError, MemoryError):
        raise
    except Exception as error:
        if not isinstance(results, Saved):
            raise
        raise results.refusal(*_fault(results, error)) from error


def _fault(results: Any, error: Exception) -> tuple[Place, str]:
    model = SimulationSpec if results.kind == "simulation" else AnalysisSpec
    own = {("comparisons", at, "spec"): one.spec for at, one in enumerate(getattr(results, "comparisons", ()))}
    for place, spec in ({("spec",): results.spec} | own).items():
        try:
            filled = model.model_validate(spec).model_dump()
        except ValidationError as invalid:
            for keys, problem in explain(invalid, spec):
                if not problem.startswith("unknown key"):  # a later release's does no harm
                    return (*place, *keys), problem.rstrip(".")
            continue
        for lost in _lost_keys(spec, filled, place):
            if isinstance(error, KeyError) and error.args == lost[-1:]:
                return lost, "Field required"
    return (), f"its parts do not agree, so it cannot be shown ({type(error).__name__}: {quoted(error)})"


def _lost_keys(saved: Any, filled: Any, place: Place) -> Iterator[Place]:
    if isinstance(saved, dict) and isinstance(filled, dict):
        for key in filled:
            yield from _lost_keys(saved[key], filled[key], (*place, key)) if key in saved else [(*place, key)]


def _report_and_plots(results: Results, plot_formats: Sequence[str]) -> dict[str, Iterable[str | bytes]]:
    shown, formats = presenter(results), plot_formats or ["svg"]
    with showing(results):
        # A figure for each format, so that no file's bytes depend on which were drawn before it.
        plots = {
            f"{stem}.{each}": [plot(results).export(each)] for stem, plot in shown.plots.items() for each in formats
        }
        return {"report.html": [report_html(results)], **plots}


def _write(folder: Path, contents: Mapping[str, Iterable[str | bytes]], outdated: Iterable[str] = ()) -> list[Path]:
    try:
        replace_files(folder, contents, outdated)
    except OSError as error:
        raise RunError(
            f"{folder}: the results could not be saved ({error.strerror or error}). Earlier results are unchanged.\n"
            "Make room there, close any of its files that are open in Excel, check that you may write to it, "
            "or choose another folder with `--out`."
        ) from error
    return [folder / name for name in contents]


def _earlier_results(folder: Path) -> dict[str, Any] | None:
    try:
        content = json.loads((folder / "results.json").read_bytes())
        return content if content["kind"] in _COMPANIONS else None
    except (OSError, ValueError, LookupError, TypeError):
        return None
