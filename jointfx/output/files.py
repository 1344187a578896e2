"""Save results in a folder."""

import json
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from jointfx.core.errors import RunError
from jointfx.output.formats import columns_csv, rows_csv, to_json
from jointfx.output.presenters import presenter
from jointfx.output.replace import replace_files
from jointfx.output.report import report_html
from jointfx.output.tables import named_tables
from jointfx.results.analysis import Results

_SIMULATED = ("summary.csv", "planning.csv", "replicates.csv", "report.html", "performance.svg")
# trial.csv is not among these: it is data, and may be what the new results were made from.
_COMPANIONS = {
    "analysis": ("estimates.csv", "sensitivity.csv", "draws.csv", "report.html", "forest.svg"),
    "simulation": _SIMULATED,
    "stress": _SIMULATED,
}


def save_results(results: Results, folder: str | PathLike[str], report: bool = True) -> list[Path]:
    """Replace the folder's earlier results, if any, and return the files written."""
    folder = Path(folder)
    contents = _contents(results, report)
    try:
        replace_files(folder, contents, outdated=_earlier_files(folder))
    except OSError as error:
        raise RunError(
            f"{folder}: the results could not be saved ({error.strerror or error}). Earlier results are unchanged.\n"
            "Make room there, check that you may write to it, or choose another folder with `--out`."
        ) from error
    return [folder / name for name in contents]


def _contents(results: Results, report: bool) -> dict[str, Iterable[str]]:
    contents: dict[str, Iterable[str]] = {"results.json": [to_json(results)]}
    contents |= {f"{stem}.csv": [rows_csv(rows)] for stem, rows in named_tables(results).items()}
    contents |= {f"{stem}.csv": columns_csv(columns) for stem, columns in results.attachments.items()}
    if report:
        shown = presenter(results)
        contents |= {"report.html": [report_html(results)], shown.plot_file: [shown.plot(results).svg()]}
    return contents


def _earlier_files(folder: Path) -> tuple[str, ...]:
    """The names that an earlier run may have written. Without its results.json, such a file is the user's own."""
    try:
        return _COMPANIONS[json.loads((folder / "results.json").read_bytes())["kind"]]
    except (OSError, ValueError, LookupError, TypeError):
        return ()
