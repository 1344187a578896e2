"""The JSON Schemas that `jointfx schema` prints."""

import json

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from jointfx.results.analysis import AnalysisResults
from jointfx.results.simulation import SimulationResults, StressResults
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.schema import spec_schema
from jointfx.spec.simulation import SimulationSpec


def schema_text(name: str) -> str:
    if name == "results":
        schema = TypeAdapter(AnalysisResults | SimulationResults | StressResults).json_schema(mode="serialization")
    else:
        schema = spec_schema(AnalysisSpec if name == "analysis" else SimulationSpec)
    return json.dumps({"$schema": GenerateJsonSchema.schema_dialect, **schema}, indent=2) + "\n"
