"""From what the user asked for to work that can be run. The command line and the Python API both start here."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from jointfx.execution.work import Work
from jointfx.execution.workers import on_one_thread
from jointfx.io.read import load_analysis, read_study
from jointfx.spec.load import Loaded, load_spec
from jointfx.spec.simulation import SimulationSpec

Command = Literal["analyze", "simulate", "stress"]


@dataclass(frozen=True)
class Plan:
    work: Work[Any]
    data_sha256: str | None = None


class Request:
    """A command, its validated spec, and the data to read if not the spec's own."""

    def __init__(
        self,
        command: Command,
        spec: str | Path | Mapping[str, Any],
        overrides: tuple[str, ...] = (),
        data: str | Path | pd.DataFrame | None = None,
    ) -> None:
        self.command, self.overrides, self.data = command, overrides, data
        self.loaded: Loaded[Any] = (
            load_spec(spec, SimulationSpec, overrides)
            if command == "simulate"
            else load_analysis(spec, overrides, data)
        )

    @property
    def names_output(self) -> bool:
        return self.loaded.spec.output is not None

    @property
    def output(self) -> Path:
        loaded = self.loaded
        folder = loaded.resolve(loaded.spec.output) if self.names_output else Path("results", loaded.name)
        # A stress test shares its spec with the analysis, whose results it must not replace.
        return folder / "stress" if self.command == "stress" else folder

    def plan(self) -> Plan:
        """Read the data and lay out the work."""
        return on_one_thread(self._plan)

    def _plan(self) -> Plan:
        # Each command imports only its own code, and only once the input has proved sound.
        if self.command == "simulate":
            from jointfx.workflows.simulate import plan_simulation

            return Plan(plan_simulation(self.loaded.spec))
        study, spec = read_study(self.loaded, self.data)
        if self.command == "stress":
            from jointfx.workflows.stress import plan_stress

            return Plan(plan_stress(study, spec), study.sha256)
        from jointfx.workflows.analyze import plan_analysis

        return Plan(plan_analysis(study, spec), study.sha256)
