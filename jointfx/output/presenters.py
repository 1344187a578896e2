"""How the results of each command are shown."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from jointfx.output.blocks import Block, TextBlock
from jointfx.output.content import analysis_report, simulation_report
from jointfx.output.plots.forest import forest_plot
from jointfx.output.plots.performance import performance_plot
from jointfx.results.analysis import AnalysisResults
from jointfx.results.base import Results


@dataclass(frozen=True)
class Presenter:
    summary: Callable[[Any], Iterable[TextBlock]]
    report: Callable[[Any], Iterable[Block]]
    plot: Callable[[Any], Any]  # gives a matplotlib figure
    plot_name: str


def presenter(results: Results) -> Presenter:
    if isinstance(results, AnalysisResults):
        return Presenter(analysis_report.summary, analysis_report.report, forest_plot, "forest")
    return Presenter(simulation_report.summary, simulation_report.report, performance_plot, "performance")
