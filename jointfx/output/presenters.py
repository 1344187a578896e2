"""How the results of each command are shown."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from jointfx.output.blocks import Block, TextBlock
from jointfx.output.content import analysis_report, simulation_report
from jointfx.output.content.visits import visits_plot
from jointfx.output.plots.forest import endpoints_plot, forest_plot
from jointfx.output.plots.performance import performance_plot
from jointfx.results.analysis import AnalysisResults
from jointfx.results.base import Results


@dataclass(frozen=True)
class Presenter:
    summary: Callable[[Any, bool], Iterable[TextBlock]]  # with the legend and the diagnostics, or without
    report: Callable[[Any], Iterable[Block]]
    plots: dict[str, Callable[[Any], Any]]  # by file stem, the main one first; each gives a matplotlib figure

    def plot(self, results: Results) -> Any:
        return next(iter(self.plots.values()))(results)


def presenter(results: Results) -> Presenter:
    if not isinstance(results, AnalysisResults):
        return Presenter(simulation_report.summary, simulation_report.report, {"performance": performance_plot})
    further = {"endpoints": endpoints_plot} if results.endpoints and results.design.secondary else {}
    further |= {"visits": visits_plot} if results.visits else {}
    return Presenter(analysis_report.summary, analysis_report.report, {"forest": forest_plot, **further})
