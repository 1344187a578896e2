"""From what the user asked for to work that can be run. The command line and the Python API both start here."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from jointfx.core.caching import cached_property
from jointfx.execution.store import FORMAT
from jointfx.execution.work import Work
from jointfx.execution.workers import on_one_thread
from jointfx.io.formats.source import Source
from jointfx.io.read import load_analysis, read_study
from jointfx.spec.load import Loaded, load_spec
from jointfx.spec.simulation import SimulationSpec

Command = Literal["analyze", "simulate", "stress"]


@dataclass(frozen=True, eq=False)
class Request:
    command: Command
    spec: str | Path | Mapping[str, Any]
    overrides: tuple[str, ...] = ()
    data: "Source | None" = None  # in place of the spec's own
    chunk_format: int = FORMAT  # older, when older shards are merged

    @cached_property
    def loaded(self) -> Loaded[Any]:
        if self.command == "simulate":
            return load_spec(self.spec, SimulationSpec, self.overrides)
        return load_analysis(self.spec, self.overrides, self.data)

    @property
    def names_output(self) -> bool:
        return self.loaded.spec.output is not None

    @property
    def output(self) -> Path:
        loaded = self.loaded
        folder = loaded.resolve(loaded.spec.output) if self.names_output else Path("results", loaded.name)
        # A stress test shares its spec with the analysis, whose results it must not replace.
        return folder / "stress" if self.command == "stress" else folder

    def plan(self, jobs: int = 1) -> Work[Any]:
        """Read the data and lay out the work."""
        return on_one_thread(self._plan, jobs)

    def _plan(self) -> Work[Any]:
        # Each command imports only its own code.
        if self.command == "simulate":
            from jointfx.workflows.simulate import simulate

            return simulate(self.loaded.spec)
        study, spec = read_study(self.loaded, self.data)
        if self.command == "stress":
            from jointfx.workflows.stress import stress

            return stress(study, spec, self.chunk_format)
        from jointfx.workflows.analyze import analyze
        from jointfx.workflows.comparisons import analyze_comparisons

        workflow = analyze_comparisons if study.comparisons else analyze
        return workflow(study, spec, self.chunk_format)
