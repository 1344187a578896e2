"""The Python interface. It imports what it needs when called, so that `import jointfx` and `--help` are quick."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jointfx.core.errors import InputError, to_act_on

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from jointfx.results.base import Results
    from jointfx.workflows.request import Command

FilePath = str | os.PathLike[str]
Spec = FilePath | Mapping[str, Any]


class JointfxWarning(UserWarning):
    """A warning about the data or the results. Its text starts with its code in brackets."""


class _Result:
    def __init__(self, record: Results) -> None:
        self._record = record

    def to_dict(self) -> dict[str, Any]:
        """The content of `results.json`."""
        from jointfx.output.formats import plain_data

        return plain_data(self._record)

    def save(self, dir: FilePath, *, report: bool = True, plot_format: str | Sequence[str] = "svg") -> list[Path]:
        """Write the files that the command would, and return their paths. Plots can be svg, png, pdf or several."""
        from jointfx.output.files import PLOT_FORMATS, save_results

        formats: list[Any] = list(plot_format) if isinstance(plot_format, list | tuple) else [plot_format]
        if not formats or any(format not in PLOT_FORMATS for format in formats):
            raise InputError(f"`plot_format` must be one or a list of {', '.join(PLOT_FORMATS)}, not {plot_format!r}.")
        return save_results(self._record, Path(dir).expanduser(), report, formats)

    def plot(self) -> Figure:
        """The forest plot of an analysis, or the performance plot of a simulation, as a new matplotlib figure."""
        from jointfx.output.presenters import presenter

        with self._showing():
            return presenter(self._record).plot(self._record)

    def _showing(self) -> AbstractContextManager[None]:
        from jointfx.output.files import showing

        return showing(self._record)

    def _table(self) -> pd.DataFrame:
        from jointfx.output.formats import main_table

        return main_table(self._record)

    def __repr__(self) -> str:
        import io

        from rich.console import Console

        from jointfx.output.terminal import print_results

        text = io.StringIO()
        with self._showing():
            print_results(self._record, Console(file=text, width=80, color_system=None, force_jupyter=False))
        return text.getvalue().rstrip()

    def _repr_html_(self) -> str:
        from jointfx.output.report import notebook_html

        with self._showing():
            return notebook_html(self._record)


class AnalysisResult(_Result):
    """What `analyze` returns."""

    @property
    def estimates(self) -> pd.DataFrame:
        """The rows of `estimates.csv`: one per comparison, subgroup, estimand and estimator."""
        return self._table()


class SimulationResult(_Result):
    """What `simulate` and `stress` return."""

    @property
    def summary(self) -> pd.DataFrame:
        """The rows of `summary.csv`: one per scenario, sample size, estimand and estimator."""
        return self._table()


def analyze(spec: Spec, data: pd.DataFrame | FilePath | None = None, *, jobs: int | None = None) -> AnalysisResult:
    """Estimate the treatment effect, as `jointfx analyze` does. Writes no file.

    Args:
        spec: The path of an analysis spec, or a mapping with the same keys.
        data: A DataFrame or the path of a data file, in place of the spec's `data`.
        jobs: How many threads to use; by default, the cores that the process was given. Results do not depend on it.

    Raises:
        InputError: The spec or the data cannot be used.
        RunError: The work could not be finished.
    """
    return AnalysisResult(_run("analyze", spec, data, jobs))


def simulate(spec: Spec, *, jobs: int | None = None) -> SimulationResult:
    """Measure the estimators in the scenarios of a simulation spec, as `jointfx simulate` does.

    Args:
        spec: The path of a simulation spec, or a mapping with the same keys.
        jobs: How many threads to use, as in `analyze`.
    """
    return SimulationResult(_run("simulate", spec, None, jobs))


def stress(spec: Spec, data: pd.DataFrame | FilePath | None = None, *, jobs: int | None = None) -> SimulationResult:
    """Measure the estimators in trials like that of an analysis spec, as `jointfx stress` does.

    The arguments and errors are those of `analyze`.
    """
    return SimulationResult(_run("stress", spec, data, jobs))


def load(path: FilePath) -> AnalysisResult | SimulationResult:
    """Open a `results.json`, or the folder that holds one, from this or any earlier release."""
    from jointfx.output.files import open_results
    from jointfx.results.analysis import AnalysisResults

    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` must be the path of a results.json or its folder, not {type(path).__name__}.")
    record = open_results(_as_path(path))
    return AnalysisResult(record) if isinstance(record, AnalysisResults) else SimulationResult(record)


def _run(command: Command, spec: Spec, data: pd.DataFrame | FilePath | None, jobs: int | None) -> Results:
    from jointfx.execution.run import run
    from jointfx.execution.workers import Threads, allowed_cores
    from jointfx.workflows.request import Request

    _check_arguments(spec, data, jobs)
    workers = Threads(int(jobs or allowed_cores()))
    work = Request(command, _as_path(spec), data=_as_path(data)).plan(workers.jobs)
    early = [f"[{warning.code}] {warning.message}" for warning in to_act_on(work.early_warnings)]
    for text in early:
        warnings.warn(text, JointfxWarning, stacklevel=3)
    results = run(work, workers)
    for warning in to_act_on(results.warnings):
        if (text := f"[{warning.code}] {warning.message}") not in early:
            warnings.warn(text, JointfxWarning, stacklevel=3)
    return results


def _as_path(argument: Any) -> Any:
    return Path(argument).expanduser() if isinstance(argument, str | os.PathLike) else argument


def _check_arguments(spec: object, data: object, jobs: int | None) -> None:
    import pandas as pd

    if not isinstance(spec, str | os.PathLike | Mapping):
        raise InputError(f"`spec` must be a path or a mapping, not {type(spec).__name__}.")
    if not isinstance(data, pd.DataFrame | str | os.PathLike | None):
        raise InputError(f"`data` must be a pandas DataFrame or a path, not {type(data).__name__}.")
    if jobs is not None and (not isinstance(jobs, Real) or jobs < 1 or jobs % 1):  # 2 in R arrives as 2.0
        raise InputError(f"`jobs` must be a whole number from 1, or None for all allowed cores, not {jobs!r}.")
